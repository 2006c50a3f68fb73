"""Planted models, and what the ranking counts."""

import numpy as np
import polars as pl
import pytest
from scipy.signal import lfilter

from streamcov.cli.select import METHODS
from streamcov.engine.monitors import Layout
from streamcov.engine.settings import CommitteeSettings, MonitorSettings
from streamcov.errors import RunError
from streamcov.jobs.select.choice import choose
from streamcov.jobs.select.search import windows_for
from streamcov.progress import unseen
from streamcov.stats.ranking import Performance
from tests import naive


@pytest.fixture
def chosen(tmp_path):
    def chosen(columns, methods=METHODS, max_lags=6, **given):
        pl.DataFrame(columns).write_parquet(path := tmp_path / "history.parquet")
        return choose({"source": str(path)} | given, methods, max_lags, 0.5, unseen)

    return chosen


def regression(rows=2000, columns=12, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, columns))
    y = X[:, [2, 5, 11]] @ [2, -1.5, 1] + rng.normal(size=rows)
    return {f"x{j}": X[:, j] * 10.0 ** (j - 6) + j for j in range(columns)} | {"y": y}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("past", [[], [0.7], [0.5, -0.3], [0.4, 0.2, -0.35], [0, 0, 0, 0, 0.5]])
def test_an_autoregressive_order_is_recovered(chosen, past, seed):
    noise = np.random.default_rng(seed).normal(size=3000)
    choice = chosen({"y": lfilter([1], [1, *np.negative(past)], noise)})
    assert choice.settings.model.lags == len(past)


@pytest.mark.parametrize("methods", [METHODS, ["forward"], ["lasso-ols"], ["adaptive-lasso"]])
def test_a_sparse_model_is_recovered_whatever_its_units(chosen, methods):
    settings = chosen(regression(), methods, 2, targets=["y"]).settings
    assert (settings.model.features, settings.model.lags) == (("x2", "x5", "x11"), 0)
    assert not settings.model.projection and not settings.monitor.ridge


def test_a_feature_that_only_the_lags_reveal_is_found_among_random_walks(chosen):
    rng = np.random.default_rng(0)
    push, walks = rng.normal(size=3000), rng.normal(size=(5, 3000)).cumsum(axis=1)
    columns = {"y": np.cumsum(push + rng.normal(size=3000) / 2), "push": push}
    model = chosen(
        columns | {f"w{j}": w for j, w in enumerate(walks)}, targets=["y"]
    ).settings.model
    assert (model.features, model.lags) == (("push",), 1)


@pytest.mark.parametrize(("drift", "windows"), [(0, (499, 999)), (0.05, (99,))])
def test_a_drifting_slope_gets_a_short_window_and_a_steady_one_a_long(chosen, drift, windows):
    x, steps, noise = np.random.default_rng(0).normal(size=(3, 6000))
    columns = {"x": x, "y": (1 + drift * steps.cumsum()) * x + 0.3 * noise}
    assert chosen(columns, max_lags=0, targets=["y"]).settings.monitor.window in windows


def test_ridge_wins_on_many_features_and_a_short_window(chosen):
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(2000, 2))
    X = factors @ rng.normal(size=(2, 30)) + 0.3 * rng.normal(size=(2000, 30))
    columns = {f"x{j}": X[:, j] for j in range(30)} | {"y": factors[:, 0] + rng.normal(size=2000)}
    choice = chosen(columns, ["ridge", "every-feature"], 0, targets=["y"], window=199)
    assert choice.settings.monitor.ridge > 0 and choice.backtest["default"].blind == 0
    with pytest.raises(RunError, match="no candidate can alert"):
        chosen(columns, ["every-feature"], 0, targets=["y"], window=199)


def test_the_rest_has_no_say_in_the_choice(chosen):
    columns = regression()
    changed = columns | {"y": np.r_[columns["y"][:1000], 1e6 * columns["x0"][1000:]]}
    first, second = (chosen(data, max_lags=1, targets=["y"]) for data in (columns, changed))
    assert first.ranking == second.ranking and first.backtest != second.backtest


def test_given_settings_are_kept_and_a_committee_gets_room(chosen):
    given = {"lags": 2, "alpha": 0.05, "rule": "qtilde", "members": 2, "features": ["x2", "x3"]}
    choice = chosen(regression(), targets=["y"], **given)
    model, monitor = choice.settings.model, choice.settings.monitor
    assert (model.features, model.lags, monitor.rule, monitor.members) == (("x2",), 2, "qtilde", 2)
    assert choice.backtest["default"].judged == 1000 - 2 - 2 * monitor.window > 150


def test_keys_one_after_another_are_each_split_and_share_one_model(chosen):
    columns = regression(3000) | {"site": np.repeat(["007", "b", "c"], 1000)}
    columns["y"] += np.repeat([0, 1e4, -50], 1000)
    choice = chosen(columns, max_lags=1, targets=["y"], key="site")
    assert choice.settings.model.features == ("x2", "x5", "x11")
    assert {name: s.rows for name, s in choice.backtest.items()} == dict.fromkeys(
        ["007", "b", "c"], 500
    )


def test_words_gaps_and_constants_stay_out_of_the_model(chosen):
    columns = regression() | {"note": ["fine"] * 2000, "stuck": np.full(2000, 0.1)}
    columns["rare"] = np.where(np.arange(2000) % 4, np.nan, columns["y"])
    choice = chosen(columns, max_lags=1, targets=["y"])
    assert choice.settings.model.features == ("x2", "x5", "x11") and choice.chosen_on == 1000


def test_a_spike_and_a_stuck_spell_do_not_decide(chosen):
    columns = regression(6000)
    columns["y"][2900], columns["y"][1200:1400] = 1e9, 0
    model = chosen(columns, max_lags=1, targets=["y"]).settings.model
    assert {"x2", "x5", "x11"} <= set(model.features)


@pytest.mark.parametrize("alpha", [0.5, 0.05, 0.01, 0.002, 0.0001])
def test_all_windows_have_the_same_guaranteed_coverage(alpha):
    windows = windows_for(CommitteeSettings(10**6, alpha))
    coverages = [MonitorSettings(window, alpha).guaranteed(1 - alpha) for window in windows]
    assert len(windows) >= 3 and coverages == pytest.approx([1 - alpha] * len(windows), abs=1e-12)


def test_the_score_is_the_mean_threshold_and_blind_windows_count_against_it():
    X, Y = np.random.default_rng(0).uniform(size=(2, 59, 1))
    *_, costs = naive.judge(list(zip(X, Y, strict=True)), (X[0], Y[0]))
    seeing, blind = (X, Y), (np.r_[X[:-3], [[30], [-30], [40]]], Y)
    settings = MonitorSettings(59, 0.05)
    always, half = (
        Performance.of([seeing, other], settings, Layout(1, 1)) for other in (seeing, blind)
    )
    assert (always.score, always.threshold) == pytest.approx((costs[:57].mean(), costs[56]))
    assert (half.blind, half.threshold, half.score) == (0.5, always.threshold, 32 * always.score)


def test_a_spike_does_not_spoil_the_proposals(chosen):
    columns = regression(columns=40)
    columns["y"][300] = 9999
    model = chosen(columns, ["lasso-ols"], 0, targets=["y"]).settings.model
    assert model.features == ("x2", "x5", "x11")


def test_keys_with_opposite_slopes_still_get_their_features(chosen):
    columns = regression(4000) | {"site": np.repeat(["a", "b"], 2000)}
    columns["y"] *= np.repeat([1, -1], 2000)
    model = chosen(columns, ["forward"], 0, targets=["y"], key="site").settings.model
    assert model.features == ("x2", "x5", "x11")


def test_without_an_intercept_a_column_of_ones_is_kept(chosen):
    columns = regression() | {"one": np.ones(2000)}
    choice = chosen(columns, ["forward"], 1, targets=["y"], intercept=False)
    assert choice.settings.model.features == ("x2", "x5", "x11", "one")


def test_a_model_that_sees_only_while_nothing_happens_does_not_win(chosen):
    choice = chosen({"y": (np.random.default_rng(0).random(2000) < 0.005).astype(float)})
    assert choice.settings.model.lags == choice.backtest["default"].blind == 0


def test_a_scale_by_name_is_used_and_kept(chosen):
    scale = {"y": 1.0, "x11": 1e5}
    choice = chosen(regression(), ["forward"], 0, targets=["x11", "y"], scale=scale)
    assert choice.settings.model.scale == scale and choice.ranking[0].performance.score < 5


def test_a_season_costs_its_rows_only_once(chosen):
    y = np.random.default_rng(0).normal(size=1400)
    assert chosen({"y": y}, max_lags=0, season=400).backtest["default"].judged > 100


def test_features_of_any_size_give_a_config_that_is_valid(chosen):
    x, y = np.random.default_rng(0).normal(size=(2, 1000))
    assert chosen({"x": 1e80 * x, "y": y}, ["ridge"], 0, targets=["y"]).settings.monitor.ridge


def test_a_season_and_own_lags_are_kept_while_the_lags_are_chosen(chosen):
    noise = np.random.default_rng(0).normal(size=(2, 2000))
    a, b = lfilter([1], [1, -0.3, 0.4, *[0] * 9, -0.3], noise)
    model = chosen({"a": a, "b": b}, max_lags=3, season=12, own_lags=True).settings.model
    assert (model.lags, model.season, model.own_lags) == (2, 12, True)
