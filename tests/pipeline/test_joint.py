"""The joint rule in the pipeline: lags, features, causes, filters and channels that are out."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from streamcov import backtest
from streamcov.config.settings import Settings
from streamcov.errors import UsageError
from tests import naive
from tests.driver import Driver
from tests.streams import related

NAMES = [*"abcdef"]


def judged(Z, **settings):
    frame = pl.DataFrame(Z, NAMES[: Z.shape[1]], nan_to_null=True)
    return backtest(frame, **{"rule": "joint", "window": 199} | settings).verdicts


def test_a_lags_share_goes_to_its_target_and_a_feature_has_its_own():
    Z = related(400, 4)
    found = judged(Z, targets=["a", "b", "c"], features=["d"], lags=2, alpha=0.3, scale="auto")
    rows = np.c_[Z[2:], Z[1:-1, :3], Z[:-2, :3]]
    alerts = found.filter(status="alert")
    assert len(alerts) > 30
    for alert in alerts.iter_rows(named=True):
        i = alert["row"] - 2
        values, blame = naive.implied(rows[i - 199 : i], rows[i])
        shares = (blame[:4] + np.r_[blame[4:7] + blame[7:], 0]) / blame.sum()
        assert_allclose([alert[f"share_{name}"] for name in "abcd"], shares, atol=1e-8)
        assert_allclose([alert[f"predicted_{name}"] for name in "abc"], values[:3])
        assert alert["cause"] == NAMES[shares.argmax()]


@pytest.mark.parametrize("faulty", ["b", "f"])
def test_an_incident_names_the_column_and_what_the_others_imply(faulty):
    Z, j = related(330, 6), NAMES.index(faulty)
    Z[300:305, j] += 25
    settings = {"rule": "joint", "window": 299, "frozen": True, "features": ["f"]}
    driver = Driver(Settings.of(settings))
    driver.send([dict(zip(NAMES, row, strict=True)) for row in Z.tolist()])
    opened, closed = (event for event in driver.events if event["kind"] == "incident")
    assert (opened["row"], opened["cause"], opened["observed"]) == (300, faulty, Z[300, j])
    assert opened["expected"] == pytest.approx(naive.implied(Z[:299], Z[300])[0][j])
    assert closed["reason"] == "recovered"
    alert = next(event for event in driver.events if event["kind"] == "alert")
    assert [*alert["shares"]] == NAMES and sum(alert["shares"].values()) == pytest.approx(1)


def test_a_filtered_fault_is_not_blamed_on_its_neighbours_and_hides_no_other():
    Z = related(260, 6)
    Z[[210, 230], 0] -= 200
    Z[220, 0] += 200
    Z[230, 1] += 150
    found = judged(Z, frozen=True, direction={"a": "up"})
    assert found["status"][[210, 220, 230]].to_list() == ["ok", "alert", "alert"]
    assert found["cause"][220] == "a"


@pytest.mark.parametrize("frozen", [False, True])
def test_while_sensors_have_no_value_the_rest_get_the_verdicts_of_their_own_columns(frozen):
    Z = related(330, 6)
    Z[:, 5] = 7
    Z[250:, 1] = Z[[20, 260, 300], 3] = Z[270, 5] = np.nan
    Z[280, 2] += 30
    found = judged(Z, lags=1, frozen=frozen, checks=["cost", "missing"])
    rows = np.c_[Z[1:, :5], Z[:-1, :5]]
    whole = rows[~np.isnan(rows).any(axis=1)]
    window = whole[:197] if frozen else whole[-199:]
    for i in range(250, 330):
        present = np.tile(~np.isnan(Z[i - 1 : i + 1, :5]).any(axis=0), 2)
        expected = naive.judge_jointly(window[:, present], rows[i - 1, present], 2 - frozen)
        assert_allclose(found["cost", "threshold", "p_value"].row(i), expected, rtol=1e-7)
    assert found["check", "cause"].row(279) == ("missing", "b")
    assert found["check", "cause"].row(280) == ("cost", "c")
    assert found["predicted_b"][250:].is_null().all()


def test_a_sum_takes_the_place_of_its_missing_part():
    Z = related(260, 4)
    Z[:, 3] = Z[:, 0] + 2 * Z[:, 1]
    Z[[210, 220, 230], [0, 3, 0]] = np.nan
    Z[230, 3] += 500
    found = judged(Z, frozen=True, checks=["cost", "missing"])
    for i, columns in ((210, slice(1, 4)), (220, slice(3)), (230, slice(1, 4))):
        expected = naive.judge_jointly(Z[:199, columns], Z[i, columns], 2)
        assert_allclose(found["cost", "threshold", "p_value"].row(i), expected, rtol=1e-7)
    assert found["status", "cause"].row(230) == ("alert", "d")
    assert found["predicted_d"][230] == pytest.approx(naive.implied(Z[:199, 1:], Z[230, 1:])[0][2])


def test_a_history_with_holes_ends_where_it_was_said_to(caplog):
    Z = related(900, 4)
    Z[:500:20, 0] = np.nan
    Z[500:, 1] += 30
    found = backtest(pl.DataFrame(Z, [*"abcd"], nan_to_null=True), preset="process", window=498)
    assert set(found.verdicts["status"][:500]) == {"warmup"}
    assert set(found.verdicts["status"][500:]) == {"alert"}
    assert "'a' often has no value in the warm-up" in caplog.text


def test_a_filtered_move_of_a_constant_hides_no_fault():
    Z = np.c_[related(260, 4), 0.001 * (np.arange(260) > 220)]
    Z[240, 1] += 100
    found = judged(Z, frozen=True, min_change=1)
    assert found["status"][[230, 240]].to_list() == ["ok", "alert"] and found["cause"][240] == "b"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"own_lags": True, "lags": 1}, "own_lags has no meaning under rule joint"),
        ({"volatility": True}, "volatility has no meaning under rule joint"),
        ({"features": ["a"], "projection": [[1]]}, "projection has no meaning under rule joint"),
        ({"lags": 40}, "on 246 columns.* at least 247 rows"),
    ],
)
def test_settings_that_cannot_serve_are_refused(settings, message):
    with pytest.raises(UsageError, match=message):
        judged(related(10, 6), **settings)
