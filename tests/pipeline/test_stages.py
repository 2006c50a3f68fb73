"""What the pipeline promises any stage, and what it asks of each."""

import math
import sys

import numpy as np
import polars as pl
import pytest
from msgspec import json
from msgspec.structs import astuple
from numpy.testing import assert_array_equal

from streamcov import Monitor
from streamcov.config.settings import Settings
from streamcov.core.block import NO_RECORD
from streamcov.core.events import KINDS
from streamcov.core.snapshots import Part
from streamcov.core.stage import Stage
from streamcov.errors import UsageError
from streamcov.pipeline import learners
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.prepare.lags import Lags
from streamcov.records.objects import Objects
from streamcov.records.reader import Reader
from streamcov.records.table import Table
from streamcov.sinks.table import result_rows
from tests.driver import SMALL, Driver, events_in, of_state, process, resumed
from tests.release import cases

RECORDS = cases.faulty_records()
ADDED = [case for case, settings in cases.LATER_CASES.items() if "preset" not in settings]
CASES = {case: cases.settings_of(case) for case in [*cases.CASES, *ADDED]}
NEWER = {  # than the releases
    "surprise": {"checks": ["surprise", "value"], "averages": [1, 4], "season": "1m"}
    | {"reject_above": 9, "min_change": "1%"},
    "rest": {"when": "x>1.2", "pause": "00:05-00:07", "lags": 1, "checks": ["cost", "stuck"]},
    "spans at rest": {"when": "x>1.1", "pause": "00:05-00:06", "every": "4s", "aggregate": "max"},
    "time means": {"when": "x>1.1", "every": "4s", "aggregate": "time_mean", "window": "3m"},
    "counts": {"every": "3s", "aggregate": "count", "features": [], "open_after": "1/1"},
    "rates": {"transform": "rate", "targets": ["y"], "features": [], "late": "skip"},
    "angles": {"angles": ["y"], "checks": ["cost", "spike"]},
}
CASES |= {case: cases.BASE | settings for case, settings in NEWER.items()}
ADDED += NEWER


def new_pipeline(settings):
    return BatchPipeline(reader := Reader(settings), KINDS), reader


@pytest.mark.parametrize("case", CASES)
def test_streams_that_move_to_other_keys_of_another_pipeline_go_on_to_the_bit(case):
    (unbroken, whole), (moving, reader) = (new_pipeline(Settings.of(CASES[case])) for _ in range(2))
    expected, events = unbroken.process(whole.read(Objects(RECORDS, {}))).events, ()
    for start in range(0, len(RECORDS), 60):
        events += moving.process(reader.read(Objects(RECORDS[start : start + 60], {}))).events
        old, moving, keys = moving, BatchPipeline(reader, KINDS), moving.keys.all()
        moving.watch(old.targets)
        moving.restore(keys[::-1], [old.keys.names[key] for key in keys], old.save(keys))
    assert json.encode(events) == json.encode(expected)


@pytest.mark.parametrize("case", ADDED)
def test_no_stage_changes_the_block_that_it_is_given(case):
    line, reader = new_pipeline(Settings.of(CASES[case]))
    given = []

    def contents(block):
        return [column.tobytes() for column in astuple(block) if isinstance(column, np.ndarray)]

    def watched(process):
        def keep_a_copy(block):
            given.append((block, contents(block)))
            return process(block)

        return keep_a_copy

    line.watch(reader.peek(Objects(RECORDS, {})).targets)
    for stage in line.stages:
        if isinstance(stage, Stage):
            stage.process = watched(stage.process)
    line.process(reader.read(Objects(RECORDS, {})))
    assert given and all(contents(block) == before for block, before in given)


@pytest.mark.parametrize("case", CASES)
def test_a_dropped_stream_leaves_nothing_to_the_next_one_under_its_key(case):
    used, fresh = (Driver(Settings.of(CASES[case])) for _ in range(2))
    used.send(RECORDS[::-1])
    used.pipeline.drop(used.pipeline.keys.all())
    for driver in (used, fresh):
        driver.send(RECORDS)
    for column in ("status", "threshold", "incident", "blind"):
        assert_array_equal(getattr(used.verdicts[-1], column), getattr(fresh.verdicts[-1], column))
    assert used.pipeline.keys.names == fresh.pipeline.keys.names
    assert repr(used.pipeline.summaries()) == repr(fresh.pipeline.summaries())


@pytest.mark.parametrize("case", ADDED)
def test_a_store_goes_on_to_the_bit_from_its_snapshots_and_journal(case, tmp_path):
    (unbroken := Driver(Settings.of(CASES[case]))).send(RECORDS)
    for start in range(0, len(RECORDS), 110):
        with resumed(tmp_path / "state.db", **CASES[case]) as driver:
            driver.send(RECORDS[start : start + 30])
            driver.send(RECORDS[start + 30 : start + 110])
    assert events_in(tmp_path / "state.db") == unbroken.events
    assert of_state(unbroken.events, "closed")


def test_a_result_outlives_its_streams():
    line, reader = new_pipeline(Settings.of({"key": "k"}))
    result = line.process(reader.read(Objects([{"k": "old", "v": 1}, {"v": 1}], {})))
    line.drop(line.keys.all())
    line.process(reader.read(Objects([{"k": "new", "v": 1}], {})))
    assert result_rows(result)["stream"].to_list() == ["old", "default"]


class Regrouping(Stage):
    """Drops the odd rows. After each fourth, it makes one of its own."""

    name = "regrouping"

    def process(self, block):
        made = block.select(block.row % 4 == 0)
        made = made.replace(
            y=made.y + 0.5, time=made.time + 1, position=np.full(len(made), NO_RECORD)
        )
        both = block.select(block.row % 2 == 0).joined(made)
        return both.select(np.argsort(both.time))


@pytest.mark.parametrize("cuts", [(), [1, 2, 3, 101]])
def test_a_stage_may_give_more_or_fewer_rows_than_it_takes(monkeypatch, cuts):
    monkeypatch.setattr(learners, "preparation", lambda *_: [Regrouping()])
    values = np.random.default_rng(0).normal(size=200).tolist()
    data = [{"t": 10 * row, "v": value} for row, value in enumerate(values)]
    found = process(data, cuts, time="t", verdicts=True)
    rows = [v for i in range(0, 200, 4) for v in (values[i], values[i] + 0.5, values[i + 2])]
    assert_array_equal(found.thresholds, Monitor(**SMALL).update_many(None, rows).threshold)
    told = [(event["row"], event["time"]) for event in found.events[:3]]
    assert told == [(0, 0), (0, "1970-01-01T00:00:01+00:00"), (2, 20)]


def saved_and_empty():
    line = process([{"v": i % 7} for i in range(70)], lags=1).pipeline
    empty, _ = new_pipeline(line.settings)
    return line.save(line.keys.all())[0], empty


def restored(snapshot, line):
    line.watch(("v",))
    line.restore(line.keys.all(), ["default"], [snapshot])
    return line.save(line.keys.all())[0]


def test_a_stage_that_is_newer_than_a_snapshot_starts_afresh():
    snapshot, empty = saved_and_empty()
    blank = empty.save(empty.keys.all())[0]["blindness"]
    assert snapshot.pop("blindness") != blank
    assert restored(snapshot, empty) == snapshot | {"blindness": blank}


def test_a_stage_upgrades_its_own_earlier_state(monkeypatch):
    snapshot, empty = saved_and_empty()
    monkeypatch.setattr(Lags, "version", 2)
    monkeypatch.setattr(Lags, "upgrade", lambda _, saved, version: saved["lags"][version:])
    old = snapshot | {"lags": Part(1, b"?" + snapshot["lags"].data)}
    assert restored(old, empty) == snapshot | {"lags": Part(2, snapshot["lags"].data)}


@pytest.mark.parametrize(("name", "version"), [("lags", 2), ("unheard of", 1)])
def test_state_of_a_newer_streamcov_is_refused(name, version):
    snapshot, empty = saved_and_empty()
    with pytest.raises(UsageError, match=f"newer streamcov, with .*'{name}'"):
        restored(snapshot | {name: Part(version, b"?")}, empty)


def lines_run(work):
    count = 0

    def trace(frame, event, _):
        nonlocal count
        count += 1
        return trace

    earlier = sys.gettrace()
    sys.settrace(trace)
    try:
        work()
    finally:
        sys.settrace(earlier)
    return count


@pytest.mark.parametrize("as_table", [True, False])
@pytest.mark.parametrize(
    "more", [{}, {"checks": ["cost", "spike", "stuck"], "max_gap": "1d", "delay": 3}]
)
def test_no_python_runs_for_each_key_or_row(as_table, more):
    model = {"key": "k", "time": "t", "targets": ["v"], "transform": "diff", "lags": 1}
    model["threads"] = 1  # only the large batch would start others, at a fixed cost
    settings, counts = Settings.of(model | more | {"scale": "auto", "window": 99}), []
    for keys in (10, 10, 1000):
        line = BatchPipeline(reader := Reader(settings))
        row = np.arange(keys * 110)
        frame = pl.DataFrame({"k": (row % keys).astype(str), "t": row, "v": np.sin(row // keys)})
        batch = Table(frame, {}) if as_table else Objects(frame.to_dicts(), {})
        line.process(reader.read(batch.part(0, keys)))
        rest = batch.part(keys, len(row))
        counts.append(lines_run(lambda: line.process(reader.read(rest))))  # noqa: B023
        assert all(summary.judged == 9 for summary in line.summaries().values())
    assert counts[2] < counts[1] + 100


def test_a_flood_of_bad_records_is_counted_and_only_its_start_is_told():
    found = process([{"v": math.nan}] * 1500, [700, 1000, 1001], targets=["v"])
    told = of_state(found.events, "skipped")
    assert [event["row"] for event in told] == [*range(1001)]
    assert [event["row"] for event in told if event["remedy"]] == [1000]
    assert found.pipeline.summaries()["default"].skipped == 1500
