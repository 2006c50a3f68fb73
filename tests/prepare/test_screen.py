"""A wild value or time is never learnt, and a stream that cannot alert says so."""

import itertools

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from polars.testing import assert_frame_equal

from streamcov import Monitor, Pipeline, backtest
from streamcov.engine.kernels.wild import EXTREMES, find_wild
from tests.services import START

WILD = 4294967295, 65535, -9999, 3.4e38
PRESETS = {"markets": {}, "sensors": {}, "process": {"window": 499}, "metrics": {}}
ROWS = 1500


def healthy(preset, seed):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(ROWS, 2))
    values = 50 * np.exp(noise.cumsum(axis=0) / 100) if preset == "markets" else 50 + noise
    return pl.DataFrame({"t": START + 300 * np.arange(ROWS), "a": values[:, 0], "b": values[:, 1]})


def opens_or_is_deaf(frame, row, **settings):
    """Put a huge fault at `row`. Return whether it alerts, and whether the stream said it can't."""
    fault = pl.when(pl.int_range(len(frame)).is_between(row, row + 14)).then(1.8).otherwise(1)
    result = Pipeline(time="t", **settings).update_many(frame.with_columns(pl.col("a") * fault))
    states = [e["state"] for e in result.events if e["kind"] == "status" and e["row"] <= row + 14]
    rows = result.verdicts.filter(pl.col("row").is_between(row, row + 14))
    return "alert" in rows["status"], states[-1:] == ["deaf"]


def twin(values):
    """The range grows from the middle values for as long as a next one is within five of it."""
    ordered, outer = sorted(values), min(5, len(values) // 5)
    kept = ordered[outer : len(values) - outer]
    least = 0 if kept[-1] > kept[0] else 200 * max(abs(kept[0]), 1)
    for _ in range(2 * outer):
        far = 5 * max(kept[-1] - kept[0], least)
        kept = [value for value in ordered if kept[0] - far <= value <= kept[-1] + far]
    return [value not in kept for value in values]


@pytest.mark.parametrize("seed", range(30))
def test_the_wild_values_are_those_of_the_definition(seed):
    rng = np.random.default_rng(seed)
    values = rng.standard_t(0.4, size := rng.integers(10, 200)).round(seed % 3) * (
        rng.random(size) < 0.1 + seed / 30
    )
    find_wild(values[:, None], np.empty(EXTREMES), wild := np.empty((size, 1), bool))
    assert wild.ravel().tolist() == twin(values.tolist())


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("preset", PRESETS)
def test_after_any_two_wild_values_a_huge_fault_alerts(preset, seed):
    rng, frame = np.random.default_rng(seed), healthy(preset, seed)
    for row in rng.integers(0, rng.choice([3, 100, 500, 1150]), 2).tolist():
        frame[row, str(rng.choice(["a", "a", "b"]))] = float(rng.choice(WILD))
    assert opens_or_is_deaf(frame, 1200, preset=preset, **PRESETS[preset]) == (True, False)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("more", [{}, {"every": "5m"}, {"season": "2h", "max_gap": "1h"}])
@pytest.mark.parametrize("preset", ["metrics", "sensors"])
def test_after_any_two_wild_times_it_alerts_or_has_said_that_it_cannot(preset, more, seed):
    rng, frame = np.random.default_rng(seed), healthy(preset, seed)
    first = int(rng.integers(0, rng.choice([2, 1150])))
    for row in (first, first + int(rng.choice([1, 1, 30]))):
        frame[row, "t"] += 86_400 * int(rng.choice([-20_000, -30, -1, 1, 9, 30, 30_000]))
    assert any(opens_or_is_deaf(frame, 1200, preset=preset, **more))


@pytest.mark.parametrize("preset", PRESETS)
def test_a_screened_warm_up_is_the_same_however_it_is_cut_and_saved(preset, caplog):
    frames = [healthy(preset, seed)[:700].with_columns(k=pl.lit(seed)) for seed in range(3)]
    frames[0][0, "a"], frames[2][50, "b"], frames[2][620, "a"] = 65535, 1e9, 1e9
    frame, settings = pl.concat(frames).sort("t", "k"), PRESETS[preset] | {"key": "k", "time": "t"}
    expected, parts = backtest(frame, preset=preset, **settings).verdicts, []
    logged = "row 3 (0): the log return of 'a' is " if preset == "markets" else "row 0 (0): 'a' is "
    assert logged in caplog.text
    pipeline = Pipeline(preset=preset, **settings)
    for start, stop in itertools.pairwise([0, 1, 200, 299, 300, 752, 1172, 1498, 1861, 2100]):
        parts.append(pipeline.update_many(frame[start:stop]).verdicts)
        pipeline = Pipeline.from_bytes(pipeline.to_bytes())
    assert_frame_equal(pl.concat(parts), expected, check_exact=True)


@pytest.mark.parametrize(("row", "factor"), [(0, 100), (400, 0.5)])
def test_a_bad_first_price_or_a_split_leaves_the_band_as_it_was(row, factor):
    prices = 50 * np.exp(np.random.default_rng(0).normal(0, 0.005, ROWS).cumsum())
    spoilt = np.r_[prices[: row + 1] / factor, prices[row + 1 :]]
    clean, found = (
        backtest(pl.DataFrame({"p": p}), preset="markets").verdicts for p in (prices, spoilt)
    )
    widths = [(v["upper_p"] - v["lower_p"])[420:] for v in (found, clean)]
    assert (widths[0] / widths[1]).min() > 0.9 and (widths[0] / widths[1]).max() < 1.1


@pytest.mark.parametrize("seed", range(4))
def test_a_stream_that_wakes_from_zeros_finds_a_later_step(seed):
    rng, idle = np.random.default_rng(seed), 600 + 400 * seed
    flow = np.r_[np.zeros(idle), rng.normal(100, 1, 2200)]
    flow[idle + 2000 : idle + 2020] += 50
    for preset in ("sensors", "metrics"):
        assert idle + 2000 in backtest(pl.DataFrame({"v": flow}), preset=preset).incidents["row"]


@pytest.mark.parametrize("frozen", [False, True])
def test_a_bare_monitor_with_reject_above_screens_its_warm_up(frozen, caplog):
    values = np.random.default_rng(0).normal(size=400)
    values[[7, 90, 300]] = 65535, -9999, 30
    whole = Monitor(reject_above=9, frozen=frozen).update_many(None, values)
    clean = Monitor(min_window=248).update_many(None, np.delete(values, [7, 90]))
    assert whole.alert[300] and whole.threshold[250] == pytest.approx(clean.threshold[248])
    assert "65535, -9999 in the warm-up" in caplog.text
    monitor, thresholds = Monitor(reject_above=9, frozen=frozen), []
    for row, value in enumerate(values):
        thresholds.append(monitor.update(None, value).threshold)
        monitor = Monitor.from_bytes(monitor.to_bytes()) if row in (100, 249, 250) else monitor
    assert_array_equal(thresholds, whole.threshold)


@pytest.mark.parametrize("value", [*WILD, 3276.7, -999.9, 2**31 - 1])
@pytest.mark.parametrize("preset", PRESETS)
def test_any_number_of_sentinels_leaves_a_huge_fault_to_alert(preset, value):
    frame = healthy(preset, 0)
    frame[[*range(50, 70), *range(1000, 1008)], "a"] = value
    assert opens_or_is_deaf(frame, 1400, preset=preset, **PRESETS[preset]) == (True, False)


@pytest.mark.parametrize(("rows", "value"), [(range(20), 65535), (range(1100, 1120), 71234.5)])
def test_the_plain_rule_stays_deaf_while_a_burst_of_wild_values_is_in_its_window(rows, value):
    frame = healthy("sensors", 0)
    frame[[*rows], "a"] = value
    assert opens_or_is_deaf(frame, 1400, window=1399 if value == 65535 else 999) == (False, True)


def test_the_log_calls_a_wild_return_a_return_and_not_a_price(caplog):
    close = 100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.01, 600)))
    close[500] = close[499] * np.exp(9)
    backtest(pl.DataFrame({"close": close}), preset="markets")
    assert "row 500 (default): the log return of 'close' is 9, far from all" in caplog.text
