import numpy as np
import polars as pl
import pytest

from streamcov import backtest
from streamcov.config import presets
from streamcov.config.files import load_settings
from streamcov.errors import UsageError
from streamcov.state.store import opening
from tests.processes import streamcov

FRAME = pl.DataFrame({"y": 100 + np.random.default_rng(0).normal(size=900)})


@pytest.mark.parametrize("name", presets.NAMES)
def test_a_printed_preset_is_a_config_with_the_same_results(name, tmp_path):
    assert f"\n{name} " in "\n" + streamcov("preset").stdout
    (config := tmp_path / "own.toml").write_text(streamcov("preset", name).stdout)
    frame = pl.concat([FRAME, FRAME]).with_columns(t=pl.int_range(1800) * 3600)
    printed, named = backtest(frame, config, time="t"), backtest(frame, preset=name, time="t")
    assert (
        printed.verdicts.equals(named.verdicts) and "warmup" not in named.verdicts["status"][1001:]
    )


def test_a_config_overrides_the_preset_and_flags_override_both(tmp_path):
    (config := tmp_path / "own.toml").write_text(
        'preset = "sensors"\n[monitor]\nalpha = 0.02\ndelay = 7\n[alerts]\nmargin = {spike = 3}'
    )
    settings = load_settings(config, {"delay": 9, "window": 300})
    monitor, alerts = settings.monitor, settings.alerts
    assert (monitor.rule, monitor.alpha, monitor.delay, monitor.warm_up) == ("qtilde", 0.02, 9, 300)
    assert (alerts.margin_of("spike"), alerts.margin_of("level")) == (3, 2)
    assert load_settings(config, {"preset": "markets"}).model.volatility


def test_with_no_time_a_preset_says_what_it_leaves_out_and_a_users_own_season_is_refused(caplog):
    assert "warmup" not in backtest(FRAME, preset="metrics").verdicts["status"][100:]
    assert "preset metrics leaves out season; to use it, set time" in caplog.text
    with pytest.raises(UsageError, match="needs each row's time"):
        backtest(FRAME, preset="sensors", season="1d")


def test_a_refusal_says_which_value_is_the_presets_and_zero_turns_it_off():
    committee = {"preset": "markets", "members": 3}
    with pytest.raises(UsageError, match="preset markets sets reject_above; 0 turns that off"):
        load_settings(None, committee)
    assert load_settings(None, committee | {"reject_above": 0}).monitor.reject_above is None


@pytest.mark.parametrize("name", ["sensor", "../files", 3])
def test_an_unknown_preset_is_refused(name):
    with pytest.raises(UsageError, match="there is no preset"):
        backtest(FRAME, preset=name)


def test_a_store_keeps_the_values_that_its_preset_had(tmp_path, monkeypatch):
    path, text = tmp_path / "state.db", presets.text_of("markets")
    with opening(path, load_settings(None, {"preset": "markets"})) as store:
        store.commit([])
    improved = text.replace("999", "1999").replace("min_window = 250", "delay = 5")
    monkeypatch.setattr(presets, "text_of", lambda _: improved)
    with opening(path, load_settings(None, {"preset": "markets"})) as store:
        monitor = store.settings.monitor
    assert (monitor.window, monitor.min_window, monitor.delay) == (999, 250, 0)
    changed = load_settings(None, {"preset": "markets", "alpha": 0.05})
    with pytest.raises(UsageError, match=r"settings: alpha was 0\.01 and is now 0\.05;"):
        opening(path, changed).__enter__()
