"""Each check gives the alerts and the severities of its naive twin."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from streamcov import backtest
from streamcov.checks import BAND_CHECKS, BY_CODE, ERROR_CHECKS, RAW_CHECKS
from streamcov.config import alerts
from tests.checks import naive

PERIOD = 40


def troubled(seed, rows=900):
    """A cycle with heavy tails, spikes, a step that ends, a quiet spell and a lost cycle."""
    rng = np.random.default_rng(seed)
    noise, cycle = rng.standard_t(4, rows), 5 * np.sin(2 * np.pi * np.arange(rows) / PERIOD)
    noise[600:680] /= 10
    cycle[600:680], cycle[800:850] = 0, -cycle[800:850]
    values = 100 + cycle + noise
    values[rng.choice(rows, 6)] += rng.normal(0, 40, 6)
    values[400:440] += 25
    return values.tolist()


def assert_like_twin(verdicts, twin, check):
    twin = np.array(twin, float)
    is_judged = verdicts["status"].is_in(["ok", "alert"]).to_numpy()
    assert_allclose(verdicts["severity"].to_numpy(), np.where(is_judged, twin, np.nan), rtol=1e-7)
    assert (verdicts["check"] == check).fill_null(False).to_list() == (twin > 1).tolist()
    assert 0 < (twin > 1).sum() < len(twin) / 2


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "more", [{"alpha": 0.01, "margin": 0.1}, {"alpha": 0.1, "margin": 0, "delay": 20}]
)
@pytest.mark.parametrize("check", [check.name for check in BAND_CHECKS])
def test_a_band_check_agrees_with_its_twin(check, more, seed):
    values, settings = troubled(seed), {"window": 150, "min_window": 100} | more
    found = backtest(pl.DataFrame({"v": values}), checks=[check], season=PERIOD, **settings)
    twin = naive.band_check(check, values[PERIOD:], values[:-PERIOD], **settings)
    assert_like_twin(found.verdicts, [None] * PERIOD + twin, check)


@pytest.mark.parametrize("margin", [0, 0.3])
def test_cost_agrees_with_its_twin(margin):
    values, settings = troubled(0)[330:520], {"window": 29, "alpha": 0.1, "margin": margin}
    found = backtest(pl.DataFrame({"v": values}), **settings)
    assert_like_twin(found.verdicts, naive.cost(values, **settings), "cost")


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("margin", [0, 0.5])
@pytest.mark.parametrize("check", [check.name for check in RAW_CHECKS])
def test_a_raw_check_agrees_with_its_twin(check, margin, seed):
    rng, values = np.random.default_rng(seed), []
    for run in range(400):
        length = int(rng.integers(20, 150)) if run % 60 == 50 else int(rng.geometric(0.7))
        values += [None if rng.random() < 0.2 or run % 120 == 110 else rng.normal()] * length
    frame = pl.DataFrame({"v": values, "other": rng.normal(size=len(values))}, strict=False)
    found = backtest(frame, checks=[check], window=29, alpha=0.1, margin=margin).verdicts
    if check == "stuck":  # without the check missing, a record with a hole is skipped
        found, values = found.filter(pl.col("status") != "skipped"), [*filter(None, values)]
    twin = np.array(getattr(naive, check)(values, 29, margin))
    lively = getattr(naive, check)(range(len(values)), 29, margin)  # the other column's
    assert_like_twin(found, np.maximum(twin, lively), check)


def test_the_codes_that_stores_keep_never_change():
    released = "cost", "value", "spike", "level", "season", "noise", "stuck", "missing"
    assert [BY_CODE[code].name for code in range(1, 10)] == [*released, "surprise"]
    assert len(BY_CODE) == len(ERROR_CHECKS + BAND_CHECKS + RAW_CHECKS)


def test_the_settings_know_each_check_by_its_shape():
    settings = alerts.AlertSettings(alerts.CHECKS)
    assert {*alerts.CHECKS} == {check.name for check in BY_CODE.values()}
    assert settings.band_checks == [check.name for check in BAND_CHECKS]
    raw = [name for name in alerts.CHECKS if alerts.AlertSettings((name,)).finds_outages]
    assert raw == [check.name for check in RAW_CHECKS]
