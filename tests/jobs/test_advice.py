import numpy as np
import polars as pl
import pytest
from scipy.signal import lfilter

from streamcov import backtest


def advice(caplog, values, **settings):
    backtest(pl.DataFrame(values), **settings)
    return " ".join(line for line in caplog.messages if "exchangeable" in line)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("rows", [450, 1000, 9000])
def test_independent_rows_get_none_even_with_heavy_tails_and_faults(caplog, seed, rows):
    y = noise(rows, 3, seed=seed)
    y[300:305] += 50
    for values in (y, np.exp(y[:, :1]), y[:, :1] / y[:, 1:2], (y[:, :1] > 1.5) * 1.0):
        assert advice(caplog, values) == ""


@pytest.mark.parametrize(
    ("values", "symptom", "preset"),
    [
        (noise(3000, 1) + np.arange(3000)[:, None] / 200, "a trend", "metrics"),
        (lfilter([1], [1, -0.8], noise(3000, 4), axis=0), "autocorrelation", "sensors"),
        (np.exp(noise(3000, 1).cumsum(axis=0) / 100), "autocorrelation", "markets"),
        (
            noise(3000, 1) * np.exp(lfilter([0.2], [1, -0.97], noise(3000, 1, seed=1), axis=0)),
            "(clustered alerts)",
            "markets --transform none",
        ),
    ],
)
def test_it_names_the_symptom_and_the_preset(caplog, values, symptom, preset):
    text = advice(caplog, values)
    assert symptom in text and f"try --preset {preset}" in text


def test_a_preset_or_a_model_that_has_dealt_with_it_gets_none(caplog):
    values = lfilter([1], [1, -0.8], noise(3000, 4), axis=0)
    assert advice(caplog, values, preset="sensors") == advice(caplog, values, lags=1) == ""


MORE_LAGS = "try --lags 10 --min-window 1000"


def sensors(swing, seed):
    """Ten machines with three sensors each, which slowly swing by so many times their noise."""
    rng = np.random.default_rng(seed)
    angles = np.arange(5000)[:, None, None] / 900 + rng.uniform(0, 2 * np.pi, (10, 3))
    values = swing * np.sin(angles) + rng.normal(size=angles.shape)
    return pl.DataFrame(values.reshape(-1, 3)).with_columns(machine=np.arange(50_000) % 10)


@pytest.mark.parametrize("seed", range(3))
def test_the_advice_on_drifting_sensors_removes_most_false_incidents(caplog, seed):
    before = backtest(sensors(7, seed), preset="sensors", key="machine").incidents
    assert MORE_LAGS in caplog.text
    caplog.clear()
    after = backtest(sensors(7, seed), preset="sensors", key="machine", lags=10, min_window=1000)
    assert len(after.incidents) <= len(before) / 5 and MORE_LAGS not in caplog.text


def test_real_faults_of_steady_sensors_bring_no_such_advice(caplog):
    frame = sensors(0, 0).with_columns(pl.nth(0) + 6 * (pl.row_index() // 500 == 40))
    assert len(backtest(frame, preset="sensors", key="machine").incidents) >= 10
    assert MORE_LAGS not in caplog.text


def test_mixed_machines_get_only_the_advice_of_a_key(caplog):
    frame = sensors(7, 0).with_columns(
        time=pl.row_index() // 10, machine=pl.format("m{}", "machine")
    )
    backtest(frame, preset="sensors", time="time")
    assert "--key machine" in caplog.text and "try --" not in caplog.text


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("swing", "walk"), [(3, 0), (3, 0.02), (0, 0), (0, 0.1)])
def test_a_daily_cycle_is_pointed_out_but_is_no_doubt(caplog, swing, walk, seed):
    times = 1.75e9 + 120.0 * np.arange(5000)
    values = swing * np.sin(times / 86_400 * 2 * np.pi) + noise(5000, seed=seed)
    frame = pl.DataFrame({"t": times, "v": values + walk * noise(5000, seed=9 + seed).cumsum()})
    page = backtest(frame, preset="sensors", time="t")._repr_html_()
    assert ("try --season 1d" in caplog.text) == (swing > 0) and "daily cycle" not in page


def test_the_daily_cycle_of_a_fast_fleet_is_seen_too(caplog):
    rows = np.arange(180_000)
    times = 1.75e9 + 10.0 * (rows // 5)
    values = 3 * np.sin(times / 86_400 * 2 * np.pi) + noise(len(rows))
    backtest(
        pl.DataFrame({"t": times, "k": rows % 5, "v": values}), preset="sensors", time="t", key="k"
    )
    assert "try --season 1d" in caplog.text


def test_chance_incidents_under_process_bring_advice_that_removes_most(caplog):
    frame = pl.DataFrame(noise(4000, 5))
    before = backtest(frame, preset="process").incidents
    assert "try --open-after 3/5" in caplog.text
    caplog.clear()
    after = backtest(frame, preset="process", open_after="3/5").incidents
    assert len(after) < len(before) / 3 and "open-after" not in caplog.text


def test_a_flag_among_the_targets_is_suggested_as_when(caplog):
    running = np.arange(2000) // 100 % 2
    backtest(pl.DataFrame({"running": running, "heat": 9 * running + noise(2000)}))
    assert "'running' seems to say when a machine runs" in caplog.text
