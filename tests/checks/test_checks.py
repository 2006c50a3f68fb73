"""The band checks and the filters."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

from streamcov.errors import UsageError
from tests.story import alerts_of, brief, story

OVERLAP = {"value": 0, "spike": 0, "level": 12, "season": 12, "noise": 48}


def noise(rows, seed=0):
    return np.random.default_rng(seed).normal(size=rows)


def naive_statistic(check, y, t, season):
    if check == "spike" and t >= 24:
        return y[t] - np.median(y[t - 24 : t])
    if check == "level" and t >= 11:
        return y[t - 11 : t + 1].mean()
    if check == "season" and t >= 11 + season:
        return np.mean(y[t - 11 : t + 1] - y[t - 11 - season : t + 1 - season])
    if check == "noise" and t >= 48:
        return math.log(np.abs(np.diff(y[t - 48 : t + 1])).mean())
    return y[t] if check == "value" else None


def naive_alerts(check, y, window, min_window, alpha, margin, delay, season=0):
    learnt, waiting, alerts, part, was_out = [], [], [], math.ceil(window / 16), False
    for t in range(len(y)):
        if (statistic := naive_statistic(check, y, t, season)) is None:
            continue
        if len(learnt) < min_window:
            learnt.append(statistic)
            continue
        count = min(len(learnt), window)
        kept = sorted(learnt[max((len(learnt) - 1) // part - 16, 0) * part :])
        assert count <= len(kept) <= 17 * part
        k = 2 if alpha * (count + 1) >= 4 else 1
        low, high = kept[k - 1], kept[-k]
        slack = (margin + 3 * OVERLAP[check] / count) * (high - low) / (2 if was_out else 1)
        reach = (high - low) / 2 + slack
        is_near_baseline = check == "season" and abs(statistic) <= reach
        if was_out := not (low - slack <= statistic <= high + slack or is_near_baseline):
            alerts.append(t)
        waiting.append(statistic)
        if len(waiting) > max(delay, OVERLAP[check]):
            learnt.append(waiting.pop(0))
    return alerts


@pytest.mark.parametrize("check", OVERLAP)
@pytest.mark.parametrize(("margin", "delay", "alpha"), [(0, 0, 0.01), (0.2, 60, 0.02)])
def test_a_check_alerts_as_its_definition_says(check, margin, delay, alpha):
    y = np.random.default_rng(1).standard_t(4, 3000).round(3) + 1e-7 * np.arange(3000) ** 0.5
    y[900:960] += 6
    y[1700:1800] *= 8
    settings = {"window": 330, "min_window": 120, "alpha": alpha, "margin": margin, "delay": delay}
    settings |= {"season": 30} if check == "season" else {}
    verdicts, _ = story({"y": y}, checks=[check], **settings)
    assert alerts_of(verdicts) == naive_alerts(check, y, **settings) != []
    assert set(verdicts.filter(status="alert")["check", "cause"].rows()) == {(check, "y")}


@pytest.mark.parametrize("draw", ["standard_normal", "standard_cauchy", "standard_exponential"])
def test_the_check_value_keeps_alpha_on_any_distribution(draw):
    y = getattr(np.random.default_rng(0), draw)(100_000)
    verdicts, _ = story({"y": y}, checks=["value"], margin=0, window=399)
    assert 0.008 < len(alerts_of(verdicts)) / len(y) < 0.0105


def faulty(kind):
    t, y = np.arange(4000), noise(4000)
    if kind == "value":  # a new low of a skewed metric
        y = 50 + np.exp(y)
        y[3500] = 45
    elif kind == "spike":  # inside the usual range
        y += 40 * np.sin(t / 300)
        y[3500] += 15
    elif kind == "level":
        y[3500:] += 2
    elif kind == "season":  # the day's peak fails to come
        y += 30 * (t % 100 < 50) * (t < 3500)
    else:
        y[3500:] *= 0.3
    return y


@pytest.mark.parametrize("kind", OVERLAP)
def test_each_check_finds_its_fault_and_says_what_it_saw(kind):
    settings = {"window": 2999, "alpha": 0.001} | ({"season": 100} if kind == "season" else {})
    columns = {"other": noise(4000, 9), "y": faulty(kind)}
    _, (first, *_) = story(columns, checks=[kind], margin=0.15, **settings)
    assert 3500 <= first["row"] < 3550 and (first["check"], first["cause"]) == (kind, "y")
    assert first["text"].startswith("y ") and first["text"].endswith(f"({kind} check).")
    assert (first["observed"] > first["expected"]) == (kind in ("spike", "level"))


def test_with_features_the_checks_watch_the_residuals():
    x = 100 * lfilter([1], [1, -0.99], noise(3000, 1))
    y = 3 * x + noise(3000)
    y[2500:] += 3
    _, (first, *_) = story(
        {"x": x, "y": y}, features=["x"], checks=["level"], margin=0.3, window=999, delay=50
    )
    assert 2500 <= first["row"] < 2512
    assert first["expected"] == pytest.approx(3 * x[first["row"]], abs=0.5)


@pytest.mark.parametrize("shape", [np.full(900, 0.1), 1e9 + np.arange(900) % 7 / 10])
def test_a_stream_with_no_noise_never_alerts(shape):
    checks = [*OVERLAP, "stuck", "missing"]
    verdicts, _ = story({"y": shape}, checks=checks, season=7, margin=0)
    assert set(verdicts["status"][400:]) == {"ok"}


def test_rare_values_that_the_cost_rule_rejects_stay_in_the_bands():
    counts = np.random.default_rng(0).binomial(1, 0.04, 20_000) * 1.0
    verdicts, incidents = story({"y": counts}, preset="sensors")
    assert (verdicts["cost"] > 9 * verdicts["threshold"]).sum() > 300 and incidents == []


def test_the_cost_rules_numbers_are_the_same_under_any_checks_and_filters():
    columns = {"a": noise(2000), "b": noise(2000, 1) ** 3}
    plain, _ = story(columns)
    other, _ = story(columns, checks=["spike", "cost"], direction="up", min_change=1, margin=0.2)
    assert other["cost", "threshold", "p_value"].equals(plain["cost", "threshold", "p_value"])
    assert alerts_of(other) != alerts_of(plain)


@pytest.mark.parametrize("check", ["cost", "value", "spike"])
@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        ({}, [300, 320, 340, 360]),
        ({"direction": "up"}, [300, 340]),
        ({"direction": {"B": "down"}}, [300, 320, 360]),
        ({"min_change": 50}, [300, 360]),
        ({"min_change": {"a": 50}, "direction": {"b": "up"}}, [300, 340]),
    ],
)
def test_the_filters_let_through_only_the_changes_that_matter(check, filters, expected):
    a, b = np.sin(np.arange(400.0)), np.cos(np.arange(400.0))
    a[[300, 320]], b[[340, 360]] = [100, -40], [40, -100]
    verdicts, _ = story({"a": a, "b": b}, checks=[check], margin=0.5, reject_above=4, **filters)
    assert alerts_of(verdicts) == expected


def test_a_harmless_drop_does_not_take_the_blame_for_a_rise_beside_it():
    a, b = noise(400), noise(400, 1)
    a[350], b[350] = -100, 20
    _, incidents = story({"a": a, "b": b}, direction="up", margin=0.5)
    assert brief(incidents[:1], "cause", "observed") == [(350, "b", 20)]


def test_a_margin_widens_the_band_of_the_cost_rule():
    plain, _ = story(columns := {"y": np.random.default_rng(0).standard_t(2, 9000)})
    wide, _ = story(columns, margin={"cost": 0.25})
    beyond = plain["cost"].sqrt() > plain["threshold"].sqrt() * (1 + 2 * 0.25)
    assert alerts_of(wide) == beyond.arg_true().to_list() != alerts_of(plain)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"checks": ["spikes"]}, "checks must be a list, each item .*'spike'"),
        ({"checks": []}, "at least one"),
        ({"checks": ["season"]}, "needs a season"),
        ({"margin": {"spik": 1}}, "no check 'spik'; did you mean 'spike'"),
        ({"min_change": -1}, "zero or positive"),
        ({"direction": {"why": "up"}}, "direction: there is no target 'why'"),
        ({"hold": True}, "one cost alert must not open an incident"),
        ({"hold": True, "checks": ["level"], "margin": 0}, "would shrink without end"),
        ({"hold": True, "open_after": "3/9", "members": 2, "alpha": 0.1}, "void a committee's"),
        ({"volatility": True, "ridge": 1}, "ridge is not defined with volatility"),
        ({"checks": ["missing"], "ridge": 1}, "ridge is not defined"),
    ],
)
def test_settings_that_make_no_sense_are_refused(settings, message):
    with pytest.raises(UsageError, match=message):
        story({"y": [1.0], "z": [2.0]}, **settings)
