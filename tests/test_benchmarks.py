"""The scorers follow their rules, and the recommended configs find faults."""

import importlib
import itertools
import math
import runpy
from datetime import datetime

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

from streamcov import backtest
from tests.environment import ROOT


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module


def flagged(count, *rows):
    return np.isin(np.arange(count), rows)


def sigmoid(position):
    return 2 / (1 + math.exp(5 * position)) - 1


def test_the_nab_score_is_the_sum_of_its_rules(load):
    corpora, windows = load("corpora"), [(10, 20), (300, 399), (800, 849)]
    anomalous = flagged(1000, *(row for a, b in windows for row in range(a, b + 1)))
    detected = flagged(1000, 15, 149, 150, 350, 360, 498, 799)
    score = corpora.nab_score([(corpora.Series("", None, anomalous, windows), detected)])
    total = sigmoid(-0.5) / sigmoid(-1) - 1 + 0.11 * (-1 + sigmoid(1) - 1)
    assert score == pytest.approx((100 * (total + 2) / 4, 1, 2, 3))


def test_the_skab_score_pools_the_rows_after_training(load):
    corpora = load("corpora")
    first = corpora.Series("", None, flagged(404, 0, 400, 401), []), flagged(404, 1, 401, 402)
    second = corpora.Series("", None, flagged(403, 400), []), flagged(403, 400)
    assert corpora.skab_score([first, second]) == pytest.approx((2 / 3, 1 / 4, 1 / 3))


@pytest.mark.parametrize(("needed", "among", "close"), [(1, 1, 20), (3, 10, 2), (2, 10, 12)])
def test_the_peers_get_the_products_own_incident_rule(load, needed, among, close):
    frame = pl.DataFrame({"y": np.random.default_rng(0).normal(size=3000)})
    rule = {"open_after": f"{needed}/{among}", "close_after": close}
    verdicts = backtest(frame, window=49, alpha=0.1, **rule).verdicts
    alerts = (verdicts["status"] == "alert").to_numpy()
    assert_array_equal(
        load("detection").incidents(alerts, needed, among, close), verdicts["incident"]
    )


def test_the_gaussian_interval_is_exact_on_normal_noise_and_fails_on_heavy_tails(load):
    calibration, rng = load("calibration"), np.random.default_rng(0)
    X = rng.normal(size=(8000, 10))
    normal, heavy = (
        calibration.Stream(rng.normal(size=(8000, 2)), X),
        calibration.Stream(rng.standard_t(3, 8000)),
    )
    assert calibration.gaussian_interval(normal, 0.05)[0].mean() == pytest.approx(0.05, abs=0.007)
    assert calibration.window_quantile(normal, 0.05)[0].mean() > 0.07
    assert calibration.gaussian_interval(heavy, 0.01)[0].mean() > 0.02
    rate, power = np.mean(calibration.monitor(heavy, 0.01), axis=1)
    assert rate < 0.012 and power > 0.4


def test_the_sensors_config_holds_an_incident_open_for_the_length_of_a_fault():
    rng = np.random.default_rng(0)
    values = lfilter([1], [1, -0.3], rng.normal(size=(2000, 5)), axis=0) * [1, 1e3, 1e-3, 5, 1]
    values[1200:1500, 2] += 6e-3
    incident = backtest(pl.DataFrame(values), ROOT / "configs/sensors.toml").verdicts["incident"]
    assert incident[1215:1500].all() and not incident[:1200].any() and not incident[1600:].any()


def test_the_metrics_config_finds_an_early_spike_and_a_late_one():
    values = np.random.default_rng(0).gamma(4, size=6000)
    values[[200, 5000]] = 40
    result = backtest(pl.DataFrame({"load": values}), ROOT / "configs/server-metrics.toml")
    assert result.verdicts["status"][[200, 5000]].to_list() == ["alert"] * 2
    assert result.summary["streams"]["default"]["alerts"] < 25


def test_the_nab_scores_are_those_that_the_docs_give(load, shared):
    corpora, detection = load("corpora"), load("detection")
    corpus = list(corpora.nab(shared / "data/nab"))
    blind = corpora.nab_score((s, np.arange(len(s.values)) % 500 == 0) for s in corpus)
    opened = (
        (s, detection.openings(detection.in_incident(s, "server-metrics.toml"))) for s in corpus
    )
    score = corpora.nab_score(opened).score
    assert round(blind.score, 2) == 25.36 and score > 55.9
    assert (
        f"| `server-metrics.toml` | {score:.1f} |"
        in (ROOT / "docs/reference/detection.md").read_text()
    )


def test_the_skab_scores_are_those_that_the_docs_give(load, shared):
    corpora, detection = load("corpora"), load("detection")
    corpus = list(corpora.skab(shared / "data/skab"))
    f1, false, _ = corpora.skab_score((s, detection.in_incident(s, "sensors.toml")) for s in corpus)
    statuses = backtest(corpus[0].values, ROOT / "configs/sensors.toml").verdicts["status"]
    assert f1 > 0.72 and false < 0.153 and "warmup" not in statuses[400:]
    assert (
        f"| `sensors.toml` | {f1:.3f} | {false:.1%} |"
        in (ROOT / "docs/reference/detection.md").read_text()
    )


def test_the_markets_preset_keeps_its_rate_and_is_as_sharp_as_garch(load):
    presets = load("presets")
    for (_, prices), alpha in itertools.product(presets.markets(), (0.01, 0.05)):
        bands = presets.our_band(prices, alpha, preset="markets"), presets.garch_band(prices, alpha)
        ours, garch = (presets.market_score(prices, band, alpha) for band in bands)
        assert 1 / 1.35 < ours.rate / alpha < 1.35 and ours.interval < 1.02 * garch.interval
        assert alpha > 0.01 or ours.most <= 5


def test_the_sensors_preset_scores_on_skab_as_the_docs_say(load, shared):
    f1, false, _, healthy = load("presets").skab_score(shared / "data")
    assert f1 > 0.78 and false < 0.12 and healthy < 0.1
    assert (
        f"| `sensors` | {f1:.3f} | {false:.1%} |"
        in (ROOT / "docs/reference/detection.md").read_text()
    )


@pytest.mark.slow
def test_the_metrics_preset_scores_on_services_as_the_docs_say(load, shared):
    services = load("services")
    aiops, cloud = (services.our_score(shared / "data" / name) for name in services.CORPORA)
    nab = services.our_nab_score(shared / "data/nab")
    assert aiops.f1 > 0.75 and cloud.f1 > 0.49 and nab.score > 66
    cells = (f"{score.f1:.3f} | {score.false_a_week:.2f}" for score in (aiops, cloud))
    assert (
        f"| `metrics` | {' | '.join(cells)} | {nab.score:.1f} | {nab.false} |"
        in (ROOT / "docs/reference/detection.md").read_text()
    )


@pytest.mark.parametrize("is_paged", [False, True])
def test_a_few_kills_lose_no_event_action_or_notification(load, tmp_path, is_paged):
    found = load("kills").measure(4, tmp_path, is_paged)
    assert found["events compared"] > 100 and found["notifications due"] > 10
    wrong = "topics that differ", "confirmed and lost", "undelivered", "sent though muted"
    assert [found[name] for name in wrong] == [0] * 4


def test_the_batadal_score_is_the_sum_of_its_rules(load):
    corpora = load("corpora")
    attacks = corpora.Series("", None, flagged(20, *range(2, 6), 10, 11), [(2, 5), (10, 11)])
    score = corpora.batadal_score(attacks, flagged(20, 3, 4, 15))
    assert score == pytest.approx((1 - (1 / 4 + 1) / 2) / 2 + (2 / 6 + 13 / 14) / 4)


def test_the_process_preset_scores_on_both_plants_as_the_docs_say(load, shared):
    joint, page = load("joint"), (ROOT / "docs/reference/detection.md").read_text()
    false, missed = joint.rates(joint.our_alerts(shared / "data", preset="process", window=498))
    score = joint.batadal_score(shared / "data")
    assert false <= 0.02 and np.mean(missed) < 0.05 and score > 0.95
    assert f"| `process` | {false:.1%} | {np.mean(missed):.1%} |" in page and f"{score:.3f}" in page


def test_the_sensors_preset_names_each_fault_of_a_plant_once(load, shared):
    frame, faults = runpy.run_path(str(shared / "reports/plant.py"))["plant"](0)
    faults = [
        load("pumps").Fault(f["pump"], f["sensor"], f["kind"], datetime.fromisoformat(f["from"]))
        for f in faults
    ]
    found, false = load("presets").plant_score(pl.from_pandas(frame), faults)
    assert len(found) == 5 and false <= 3
    for kind, (minutes, incidents) in found.items():
        assert minutes <= (45 if kind == "ramp" else 10) and incidents == 1


@pytest.mark.parametrize("own_lags", [True, False])
def test_a_sensor_that_was_flat_while_learning_does_not_blind_the_others(own_lags):
    values = np.c_[np.random.default_rng(0).normal(size=(1500, 3)), np.full(1500, 5.0)]
    values[600:, 3], values[1000:1100, 0], values[1300:, 3] = 5.01, 8, 50
    result = backtest(pl.DataFrame(values), ROOT / "configs/sensors.toml", own_lags=own_lags)
    assert result.verdicts["incident"][[900, 1050, 1250, 1400]].to_list() == [False, True] * 2
    assert result.summary["streams"]["default"]["blind"] == 0


def test_the_report_expects_the_extra_alerts_of_early(tmp_path):
    frame = pl.DataFrame({"y": np.random.default_rng(0).normal(size=600)})
    backtest(frame, ROOT / "configs/server-metrics.toml").report(tmp_path / "page.html")
    expected = np.maximum(1 / np.arange(101, 601), 0.002).sum()
    assert f"up to {expected:.1f} alerts" in (tmp_path / "page.html").read_text(encoding="utf-8")
