"""An incident has recovered only if the readings are as they were expected to be before it."""

import numpy as np
import polars as pl
import pytest

from streamcov import backtest
from tests.services import DAY, START, cycle, judged

RELEASED = {"checks": ["value", "spike", "level", "season", "noise"], "averages": []}


def reasons(result, start):
    return result.incidents.filter(pl.col("row") >= start)["reason"].to_list()


@pytest.mark.parametrize("settings", [{}, RELEASED, {"checks": ["spike"]}])
@pytest.mark.parametrize("seed", range(8))
def test_a_service_that_is_back_where_its_season_has_gone_has_recovered(seed, settings):
    values, start = cycle(seed, 9 * DAY), 7 * DAY + 36 * seed
    values[start : start + 12] *= (0, 0.05, 3, 0.5)[seed % 4]
    assert reasons(judged(values, **settings), start)[0] == "recovered"


@pytest.mark.parametrize("factor", [0.05, 0.5, 0.85, 3])
def test_a_service_that_stays_away_has_not(factor):
    values = cycle(0, 9 * DAY)
    values[7 * DAY :] *= factor
    assert reasons(judged(values), 7 * DAY)[0] == "relearned"


def leak(seed, growth):
    noise = np.random.default_rng(seed).normal(0, 8, 21 * DAY)
    return 900 + noise + growth * np.maximum(np.arange(21 * DAY) - 14 * DAY, 0)


@pytest.mark.parametrize("growth", [0.06, 0.15, 0.5])
@pytest.mark.parametrize("seed", range(3))
def test_a_leak_is_one_incident_that_never_recovers(seed, growth):
    assert reasons(judged(leak(seed, growth)), 14 * DAY) in (["relearned"], [None])


def test_a_sudden_fault_does_not_hide_in_a_leaks_incident():
    values = leak(0, 0.06)
    end = judged(values).incidents["end_row"][-1]
    values[end - 100] = 0
    assert judged(values).incidents["row"][-1] == end - 100


@pytest.mark.parametrize("seed", range(4))
def test_a_worn_bearing_has_not_recovered_because_its_machine_stops(seed):
    vibration = np.random.default_rng(seed).normal(2.8, 0.1, 1500)
    vibration[1000:1100] += 2
    vibration[1100:] = np.random.default_rng(seed).normal(0.05, 0.005, 400)
    settings = {"checks": ["level"], "margin": 1, "direction": "up", "delay": 300}
    result = backtest(pl.DataFrame({"v": vibration}), close_after=15, **settings)
    assert reasons(result, 1000) == ["relearned"]


def test_an_outage_of_another_target_does_not_hide_in_a_leaks_incident():
    frame = pl.DataFrame({"t": START + 300 * np.arange(21 * DAY), "memory": leak(0, 0.5)})
    latency = cycle(0, 21 * DAY)
    leaking = backtest(frame, preset="metrics", time="t").incidents["row"][-1] + 30
    latency[leaking : leaking + 12] *= 10
    result = backtest(frame.with_columns(latency=latency), preset="metrics", time="t")
    assert result.incidents.filter(row=leaking)["cause"].to_list() == ["latency"]


@pytest.mark.parametrize("factor", [0.05, 10])
def test_an_hours_outage_of_a_fast_stream_is_one_incident_that_recovers(factor):
    values = cycle(0, 40_000, 10)
    values[35_000:35_360] *= factor
    assert reasons(judged(values, 10), 35_000) == ["recovered"]
