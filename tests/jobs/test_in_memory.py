"""`streamcov.backtest` on each kind of frame."""

import subprocess
import sys

import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from polars.testing import assert_frame_equal

from streamcov import Monitor, backtest
from streamcov.sources.files import tables
from tests.processes import PATIENCE, summary

X, NOISE = np.random.default_rng(0).normal(size=(2, 300))
DATA = {"x": X, "y": 2 * X + NOISE, "note": ["fine"] * 300}
SETTINGS = {"features": ["x"], "window": 99, "alpha": 0.05}
EXPECTED = Monitor(99, 0.05).update_many(X, DATA["y"])
DAYS = pd.date_range("2024-01-01", periods=300, tz="Europe/Zurich", name="day")


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (pd.DataFrame, pd.DataFrame),
        (lambda data: pd.DataFrame(data).convert_dtypes(), pd.DataFrame),
        (pl.DataFrame, pl.DataFrame),
        (pl.LazyFrame, pl.DataFrame),
        (pa.table, pa.Table),
        (pa.record_batch, pa.Table),
    ],
)
def test_verdicts_come_back_in_the_kind_of_frame_that_was_given(monkeypatch, make, kind):
    monkeypatch.setattr(tables, "CELLS", 500)
    verdicts = backtest(make(DATA), **SETTINGS).verdicts
    assert type(verdicts) is kind
    verdicts = nw.from_native(verdicts)
    assert verdicts["status"].to_list() == list(EXPECTED.status)
    assert_array_equal(verdicts["predicted_y"].to_numpy(), EXPECTED.prediction)


@pytest.mark.parametrize(
    "index", [DAYS, pd.Index([7, 3, 3] * 100), pd.MultiIndex.from_arrays([["a"] * 300, DAYS])]
)
def test_a_pandas_index_is_kept_and_the_frame_is_left_alone(index):
    frame = pd.DataFrame(DATA, index)
    verdicts = backtest(frame, **SETTINGS).verdicts
    pd.testing.assert_index_equal(verdicts.index, index)
    pd.testing.assert_frame_equal(frame, pd.DataFrame(DATA, index))
    assert_array_equal(verdicts["cost"], EXPECTED.cost)


def test_an_index_of_dates_is_the_time_column_and_may_be_newest_first():
    verdicts = backtest(pd.DataFrame(DATA, DAYS)[::-1], **SETTINGS).verdicts
    assert list(verdicts["time"]) == list(verdicts.index) == list(DAYS[::-1])
    assert_array_equal(verdicts.sort_index()["cost"], EXPECTED.cost)


def test_a_setting_can_name_a_level_of_the_index():
    frame = pd.concat({"007": pd.DataFrame(DATA), "7": pd.DataFrame(DATA)}, names=["symbol"])
    verdicts = backtest(frame, key="symbol", **SETTINGS).verdicts
    assert_array_equal(verdicts.loc["7", "cost"], EXPECTED.cost)


def test_a_pandas_column_may_mix_words_with_numbers_and_have_a_number_for_a_name():
    verdicts = backtest(pd.DataFrame({0: ["halted", None, *X]}), window=99).verdicts
    assert_array_equal(verdicts["cost"][2:], Monitor(99).update_many(None, X).cost)


@pytest.mark.parametrize("saved", [False, True])
def test_columns_of_odd_types_are_left_out_and_a_nameless_index_can_be_the_time(tmp_path, saved):
    days = pd.date_range("2024", periods=300, tz="+05:30")
    odd = {"month": pd.period_range("2000", periods=300, freq="M"), "lists": [[1]] * 300}
    data = frame = pd.DataFrame(DATA | odd, days)[::-1]
    if saved:
        frame.to_parquet(data := tmp_path / "d.parquet")
    verdicts = backtest(data, time="index", **SETTINGS).verdicts
    assert_array_equal(verdicts["cost"].to_numpy()[::-1], EXPECTED.cost)
    assert verdicts["time"].to_list() == list(days[::-1])


@pytest.mark.parametrize("saved", [False, True])
def test_names_with_several_levels_are_joined(tmp_path, saved):
    data = frame = pd.DataFrame({("Close", "A"): X, ("Close", "B"): DATA["y"]}, DAYS)
    if saved:
        frame.rename_axis(columns=["Price", "Ticker"]).to_csv(data := tmp_path / "d.csv")
    verdicts = backtest(data, time="day", **SETTINGS | {"features": ["Close A"]}).verdicts
    assert_array_equal(verdicts["predicted_Close B"], EXPECTED.prediction)


def test_a_series_is_a_frame_of_one_column():
    verdicts = backtest(pd.Series(X, DAYS), window=99).verdicts
    assert_array_equal(verdicts["predicted_value"], Monitor(99).update_many(None, X).prediction)


@pytest.mark.slow
def test_pandas_needs_no_pyarrow():
    code = """if True:
        import sys
        class Hider:
            def find_spec(name, *_):
                if name == "pyarrow":
                    raise ModuleNotFoundError(name)
        sys.meta_path.insert(0, Hider)
        import pandas as pd, streamcov
        days = pd.date_range("2024", periods=400, tz="UTC")
        frame = pd.DataFrame({"k": ["a", "b"] * 200, "v": range(400)}, days)
        print(streamcov.backtest(frame, key="k", window=99).verdicts["cost"].count())"""
    assert subprocess.check_output([sys.executable, "-c", code], timeout=PATIENCE) == b"202\n"


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".jsonl"])
def test_a_path_gives_what_the_command_prints_and_writes(tmp_path, suffix):
    path, config, out = tmp_path / "d.csv", tmp_path / "c.toml", tmp_path / f"out{suffix}"
    rows = 60_000  # several batches, and newest first
    values = np.random.default_rng(0).normal(size=(rows, 2))
    pl.DataFrame(values, ["a", "b"]).with_columns(t=rows - pl.row_index()).write_csv(path)
    config.write_text('[source]\ntime = "t"\n[monitor]\nwindow = 999\nalpha = 0.05')
    result = backtest(path, config, window=99)
    streams = summary(path, "--config", config, "--window", 99, "--out", out)
    assert result.summary == {"streams": streams}
    read = {".csv": pl.read_csv, ".jsonl": pl.read_ndjson}.get(suffix)
    written = read(out, schema=result.verdicts.schema) if read else pl.read_parquet(out)
    assert_frame_equal(written, result.verdicts, check_exact=True)
    assert written["row"].to_list() == list(range(rows))


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (X, {}, "must be a path, or a pandas, polars or Arrow frame; got ndarray"),
        (pl.DataFrame(DATA).clear(), {}, "the frame has no records"),
        (pl.DataFrame(DATA), {"windw": 9}, "did you mean 'window'"),
        (pl.DataFrame(DATA), {"targets": ["x"], "features": ["X"]}, "give it one role"),
        (pl.DataFrame(DATA), {"open_after": "11/10"}, "no more alerts than verdicts"),
        (pl.DataFrame(DATA), {"close_after": 0}, "close_after must be at least 1"),
        (pl.DataFrame(DATA), {"scale": [1, 0]}, "scale must be positive"),
        (pl.DataFrame(DATA), {"scale": "std"}, "scale must be .*'auto'"),
    ],
)
def test_a_wrong_call_is_a_value_error_that_names_the_cause(data, settings, message):
    with pytest.raises(ValueError, match=message):
        backtest(data, **settings)
