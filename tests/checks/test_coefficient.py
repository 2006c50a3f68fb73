"""The check `coefficient`: its sums written out, its rates, and the life of its incident."""

import importlib
import re

import numpy as np
import polars as pl
import pytest

from streamcov import Pipeline, backtest
from tests.environment import ROOT

MODEL = {"targets": "y", "features": ["w", "x"], "window": 499, "checks": ["cost", "coefficient"]}
START, DAY = 1_500_000_000 // 86_400 * 86_400, 86_400


def pair(*spells, noise=0.5, seed=0):
    """Each spell is a number of days, and the coefficient of x during them."""
    beta = np.repeat([b for _, b in spells], [days for days, _ in spells])
    w, x, errors = np.random.default_rng(seed).standard_t(5, (3, len(beta)))
    times = START + DAY * np.arange(len(beta))
    return pl.DataFrame({"t": times, "w": w, "x": x, "y": 0.3 * w + beta * x + noise * errors})


def changes(frame, **settings):
    found = backtest(frame, time="t", **MODEL | settings).incidents
    return found.filter(check="coefficient").to_dicts()


def test_it_alerts_when_the_larger_sum_passes_its_limit():
    frame, model = pair((900, 0.9), (150, 0.4)), {"features": "x", "checks": ["coefficient"]}
    verdicts = backtest(frame, **MODEL | model).verdicts[499:]
    errors = (verdicts["observed_y"] - verdicts["predicted_y"]).to_list()
    sums, expected, square, mean, variance = np.zeros(2), [], 0.0, 0.0, 0.0
    for n, (x, error) in enumerate(zip(frame["x"][499:], errors, strict=True), 1):
        x -= mean
        if n > 10:
            v = 0.6 * np.clip(x / variance**0.5, -2, 2) * np.clip(error / square**0.5, -2, 2)
            sums = np.maximum(sums + np.array([v, -v]) - np.log(np.cosh(v)), 0)
            x, error = (
                np.clip(a, -8 * s**0.5, 8 * s**0.5) for a, s in ((x, variance), (error, square))
            )
        expected.append(sums.max() / 8.5)
        square += max(1 / n, 1 - 0.5 ** (1 / 30)) * (error**2 - square)
        share = max(1 / n, 1 - 0.5 ** (1 / 250))
        mean, variance = mean + share * x, (1 - share) * (variance + share * x**2)
    alarm = next(at for at, share in enumerate(expected) if share > 1)
    assert verdicts["severity"][:alarm].to_list() == pytest.approx(expected[:alarm])
    assert verdicts["status"].to_list().index("alert") == alarm


def test_a_fall_to_under_half_is_found_in_time_with_few_false_alarms(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    risk = importlib.import_module("risk")
    found = risk.changes(risk.pairs(0.4, seed=0))
    assert found.filter(pl.col("delay").is_between(0, 249))["stream"].n_unique() >= 90
    assert found.filter(pl.col("delay") < 0)["stream"].n_unique() <= 15
    assert found.filter(pl.col("delay") >= 0, reason="recovered").is_empty()


@pytest.mark.parametrize("noise", [0.5, 0.05])
@pytest.mark.parametrize(
    "more", [{}, {"volatility": True, "reject_above": 25, "scale": 7.0}], ids=str
)
def test_one_incident_names_the_feature_its_values_and_the_day(noise, more):
    frame = pair((1000, 0.9), (1500, 0.4), noise=noise)
    frame[990, "y"] += 30  # whose own incident must not hide the change
    (found,) = changes(frame, **more)
    assert (found["cause"], found["reason"]) == ("x", "relearned")
    assert (found["expected"], found["observed"]) == pytest.approx((0.9, 0.4), abs=0.12)
    words = re.match(
        r"the coefficient of x went from \S+ to \S+ at about row (\d+), 2020-", found["text"]
    )
    assert abs(int(words[1]) - 1000) < 40


def test_it_recovers_once_the_coefficient_is_back_and_stays_open_under_frozen():
    (found,) = changes(pair((1000, 0.9), (200, 0.4), (900, 0.9)))
    assert found["reason"] == "recovered" and 1200 < found["end_row"] < 1450
    (found,) = changes(pair((1000, 0.9), (3000, 0.4)), frozen=True)
    assert found["reason"] is None


@pytest.mark.parametrize("last", [1.6, -0.5])
def test_a_second_move_is_no_recovery_and_is_told_by_the_same_incident(last):
    (found,) = changes(pair((1000, 0.9), (200, 0.4), (1500, last)))
    assert (found["reason"], found["observed"]) == ("relearned", pytest.approx(last, abs=0.1))


def test_an_open_change_does_not_hide_that_of_another_feature():
    frame = pair((1000, 0.9), (900, 0.4))
    frame = frame.with_columns(y=pl.col("y") - pl.col("w") * (pl.int_range(pl.len()) >= 1250))
    first, second = changes(frame)
    assert (first["cause"], first["reason"], second["cause"]) == ("x", "relearned", "w")
    assert second["row"] < 1350 and second["observed"] == pytest.approx(-0.7, abs=0.1)


@pytest.mark.parametrize("seed", range(10))
def test_a_change_among_correlated_features_never_recovers(seed):
    frame = pair((2200, 0.0), noise=0.4, seed=seed).with_columns(
        x=0.9 * pl.col("w") + 0.44 * pl.col("x")
    )
    frame = frame.with_columns(y=pl.col("y") + pl.col("x") * (pl.int_range(pl.len()) < 1000) / 2)
    reasons = [found["reason"] for found in changes(frame) if found["row"] >= 1000]
    assert reasons and "recovered" not in reasons


def test_the_severity_is_of_the_changes_size_and_not_of_its_age():
    small, large = (changes(pair((1000, 0.9), (1500, 0.4), noise=n))[0] for n in (0.5, 0.05))
    assert 2 < small["severity"] < 6 < 20 < large["severity"] and small["alerts"] < 40


def test_an_outlier_during_the_change_has_its_own_incident():
    frame = pair((1000, 0.9), (400, 0.4))
    frame[1300, "y"] += 50
    incidents = backtest(frame, **MODEL).incidents
    assert incidents.filter(row=1300)["check"].to_list() == ["cost"]
    assert incidents.filter(check="coefficient")["reason"].to_list() == [None]


def test_it_pages_once_and_goes_on_after_being_saved_at_any_row():
    frame = pair((800, 0.9), (700, 0.4)).with_columns(z=pl.col("w") + pl.col("t") % 7)
    settings = MODEL | {
        "targets": ["z", "y"],
        "checks": ["coefficient", "stuck"],
        "min_severity": 1.5,
    }
    whole, pipeline, events = (
        Pipeline(**settings).update_many(frame).events,
        Pipeline(**settings),
        [],
    )
    for part in frame.iter_slices(97):
        events += pipeline.update_many(part).events
        pipeline = Pipeline.from_bytes(pipeline.to_bytes())
    assert events == whole
    (opened,) = (e for e in events if e["kind"] == "page" and e["state"] == "open")
    assert "the coefficient of x for y went from" in opened["text"]
