"""The store in one process: what it restores, what it keeps, and what it refuses."""

import contextlib
import json
import os
import shutil
import sqlite3
import tempfile
from pathlib import Path

import msgspec
import numpy as np
import pytest

from streamcov.errors import RunError, UsageError
from streamcov.sources.feeds.receipts import Receipts
from streamcov.sources.feeds.repeats import Repeats
from streamcov.state import database, journal
from streamcov.state.change import REMEMBERED
from streamcov.state.events import page_of, stored_events
from streamcov.transport.commands import Command
from tests.driver import events_in as events
from tests.state.runs import RICH, feed, records, run


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state ?#%.db"


@pytest.mark.parametrize(
    "settings",
    [
        {},
        RICH,
        {"frozen": True, "scale": [1, 2, 3]},
        {"ridge": 0.1, "lags": 1, "min_window": 9},
        {"own_lags": True, "season": 7, "lags": 1, "scale": "auto", "window": 59},
        {"frozen": True, "lags": 1, "scale": "auto", "min_window": 1},
        {"early": True, "min_window": 8, "alpha": 0.04},
        {"members": 3, "scale": "auto", "min_window": 20},
    ],
)
@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 500])
def test_a_run_broken_anywhere_goes_on_to_the_bit(tmp_path, settings, seed):
    data, rng = records(2000), np.random.default_rng(seed)
    whole, broken = feed(tmp_path / "whole", data, **settings), []
    for part in np.split(np.array(data), sorted([3, *rng.integers(3, 2000, size=25)])):
        batches = [batch.tolist() for batch in np.array_split(part, 3)]
        broken += feed(tmp_path / "broken", *batches, **settings)
    assert broken == whole == list(stored_events(tmp_path / "broken", ("",)))


def test_the_default_targets_stay_as_they_were_chosen(path):
    feed(path, [{"k": "a", "y": 1}])
    (body,) = feed(path, [{"k": "a", "new": 5, "y": 2}])
    assert json.loads(body)["observed"] == {"y": 2}


def test_a_silent_stream_is_still_silent_after_a_restart(path):
    feed(path, [{"k": "a", "y": 1}])
    for batch in ([], [], [{"k": "a", "y": 1}]):
        feed(path, batch, clock=10, silent_after=5)
    assert [event["state"] for event in events(path, "status/")] == ["silent", "resumed"]


def test_records_that_come_before_any_target_are_still_counted_after_a_restart(path):
    for batch in ([{"k": "a", "y": "none yet"}], [{"k": "b"}], [{"k": "a", "y": 1}]):
        feed(path, batch)
    with run(path) as driver:
        counts = {name: (s.rows, s.skipped) for name, s in driver.pipeline.summaries().items()}
    assert counts == {"a": (2, 1), "b": (1, 1)}


def test_a_stream_that_takes_a_dropped_ones_key_starts_afresh(path):
    data = [record for record in records(900) if record["k"] in ("a", "b")]
    later = [record | {"k": {"a": "c", "b": "b"}[record["k"]]} for record in data]
    with run(path, **RICH) as driver:
        for start in range(0, 300, 20):
            driver.send(data[start : start + 20])
        driver.loop.obey(Command("forget", "a"))
    for start in range(300, len(data), 30):
        feed(path, later[start : start + 30], **RICH)
    feed(
        other := path.with_name("other.db"),
        [r for r in data[:300] if r["k"] == "b"],
        later[300:],
        **RICH,
    )
    with run(path, **RICH) as found, run(other, **RICH) as expected:
        assert found.pipeline.summaries() == expected.pipeline.summaries()
        assert len(found.pipeline.keys.names) == 2
        assert all(summary.judged for summary in found.pipeline.summaries().values())


def journalled(path):
    with database.reading(path) as connection:
        rows = connection.execute("SELECT data FROM journal ORDER BY stop").fetchall()
    return [msgspec.msgpack.decode(data, type=journal.Entry) for (data,) in rows]


def test_the_journal_has_each_records_time(path):
    times = ["1970-01-02T00:00:00.5", "1970-01-02T03:00:00+02:00", "soon"]
    feed(path, [{"k": "a", "y": 0}], [{"k": "a", "y": 1, "t": time} for time in times])
    (entry,) = journalled(path)
    np.testing.assert_array_equal(entry.array(1)["time"], [86_400.5, 90_000, np.nan])
    assert entry.labels == times


@pytest.mark.parametrize("restarts", [1, 40])
def test_the_journal_stays_short_with_idle_streams_and_small_batches(path, restarts):
    data = [{"k": f"idle {i}" if i < 20 else "busy", "y": i * i % 103} for i in range(2000)]
    for part in np.split(np.array(data), restarts):
        feed(path, *([record] for record in part), verdicts=False)
    assert sum(len(entry.labels) for entry in journalled(path)) < 300


def test_many_small_entries_are_joined_and_still_replayed(path, tmp_path):
    data = [{"k": i % 40, "y": i * i % 103} for i in range(3000)]
    found = feed(path, *([record] for record in data[:2550]))
    assert len(journalled(path)) < journal.SMALL < sum(len(e.labels) for e in journalled(path)) / 5
    assert found + feed(path, data[2550:]) == feed(tmp_path / "whole", data)


def test_thousands_of_unacknowledged_messages_are_known_again(path):
    sent = [(i, 7 * i) for i in range(1, REMEMBERED + 501)]
    with run(path, position=(position := Receipts())) as driver:
        for some in (sent[:9000], sent[9000:]):
            for receipt in some:
                position.add(receipt, 0)
            driver.send(records(1))
    with run(path) as driver:
        receipts = Repeats(driver.store.receipts)
    assert [receipts.knows(mark) for mark in sent[499:502]] == [False, True, True]
    assert receipts.knows(sent[-1]) and not receipts.knows((sent[-1][0], 0))


def test_a_backup_as_the_docs_take_it_is_a_store(path, tmp_path):
    data, backup = records(300), tmp_path / "backup.db"
    feed(path, data[:100], data[100:200])
    with database.reading(path) as connection:
        connection.execute("VACUUM INTO ?", (str(backup),))
    assert feed(backup, data[200:]) == feed(path, data[200:])
    with database.reading(backup) as connection:
        assert connection.execute("PRAGMA journal_mode").fetchone() == ("wal",)


@pytest.mark.slow
@pytest.mark.parametrize("size", [100, 3000])
def test_retention_bounds_the_file_and_spares_the_alerts(path, size):
    data, sizes = records(12_000), []
    for start in range(0, len(data), 3000):
        batches = [data[i : i + size] for i in range(start, start + 3000, size)]
        feed(path, *batches, retention_mb=1, alpha=0.04)
        sizes.append(path.stat().st_size)
    assert max(sizes) < 1.4e6 and sizes[-1] < 1.05 * sizes[1]
    alerts, verdicts = events(path, "alert/a/"), events(path, "verdict/a/")
    assert [alert["seq"] for alert in alerts] == list(range(1, len(alerts) + 1)) != []
    assert [v["seq"] for v in verdicts] == list(range(verdicts[0]["seq"], verdicts[-1]["seq"] + 1))
    assert verdicts[0]["row"] > 8000


def test_numbers_go_on_when_retention_has_dropped_every_event(path):
    feed(path, [{"k": "a", "y": 1}] * 3, retention_mb=1e-6)
    assert events(path) == []
    assert json.loads(feed(path, [{"k": "a", "y": 1}])[0])["seq"] == 4


def test_a_page_is_one_topics_range_in_order(path):
    feed(path, records(3000))
    page = json.loads(page_of(path, "verdict/a/", 7, 2**62))
    assert page == events(path, "verdict/a/")[6:1006]
    assert [event["seq"] for event in json.loads(page_of(path, "verdict/%2F/", 2, 3))] == [2, 3]
    assert page_of(path, "' OR 1 --", 1, 9) == "[]"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"window": 30, "alpha": 0.2}, "window was 29 and is now 30, alpha was 0.1 and is now 0.2"),
        ({"targets": ["y"]}, 'targets was unset and is now ["y"]'),
        ({"key": None}, 'key was "k" and is now unset'),
        ({"scale": {"y": 2}}, 'scale was "none" and is now {"y": 2.0}'),
        ({"fields": {"y": "a.b"}}, "fields was unset"),
        ({"close_after": 2}, "close_after was 10"),
    ],
)
def test_another_setting_is_refused_by_name(path, change, message):
    feed(path, records(50))
    before = path.read_bytes()
    with pytest.raises(UsageError) as refusal:
        feed(path, records(5), **change)
    assert message in str(refusal.value) and path.read_bytes() == before


@pytest.mark.slow
def test_a_changed_byte_is_refused_or_is_one_that_does_not_matter(path, tmp_path):
    data = records(700)
    feed(path, *(data[i : i + 50] for i in range(0, 600, 50)))
    sound, history, refused = path.read_bytes(), events(path), 0
    expected = feed(path, data[600:])
    for trial, place in enumerate(np.random.default_rng(0).integers(len(sound), size=150)):
        damaged = sound[:place] + bytes([sound[place] ^ 0x10]) + sound[place + 1 :]
        (copy := tmp_path / f"{trial}.db").write_bytes(damaged)
        try:
            assert feed(copy, data[600:]) == expected
            assert events(copy)[: len(history)] == history
        except (RunError, UsageError):
            refused += 1
            assert copy.read_bytes() == damaged
    assert refused > 75


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        ("DELETE FROM journal", "some records are missing"),
        ("DELETE FROM streams WHERE id = 1", "some streams are missing"),
        ("UPDATE streams SET records = 0", "damaged"),
        ("DELETE FROM run", "no record of their run"),
        ("UPDATE topics SET seq = 1", "damaged"),
        ("DROP TABLE streams", "damaged"),
        ("PRAGMA user_version = 3", "newer streamcov, in format 3"),
        ("PRAGMA application_id = 0", "not a streamcov store"),
    ],
)
def test_a_store_that_was_meddled_with_is_refused(path, harm, message):
    feed(path, records(20), records(20))
    with contextlib.closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(harm)
    with pytest.raises((RunError, UsageError), match=message):
        feed(path)


@pytest.mark.parametrize("size", [0, 1, 50, 4096, 20_000])
def test_a_store_that_is_cut_short_is_refused(path, size):
    feed(path, records(500))
    path.write_bytes(cut := path.read_bytes()[:size])
    with pytest.raises((RunError, UsageError), match=r"damaged|not a streamcov store"):
        feed(path, records(5))
    assert path.read_bytes() == cut


def test_a_deleted_stores_log_does_not_reach_a_new_one(path):
    feed(path, records(20))
    with contextlib.closing(sqlite3.connect(path)) as reader:  # while it is open, the log stays
        reader.execute("SELECT * FROM run").fetchall()
        feed(path, records(20))
        log = Path(f"{path}-wal").read_bytes()
    path.write_bytes(b"")
    Path(f"{path}-wal").write_bytes(log)
    with pytest.raises(RunError, match="it is empty"):
        feed(path)
    path.unlink()
    feed(path, records(1))
    assert [event["row"] for event in events(path)] == [0]


@pytest.mark.skipif(not hasattr(os, "seteuid"), reason="it needs POSIX permissions")
@pytest.mark.parametrize("was_killed", [False, True])
def test_events_are_read_from_a_folder_that_cannot_be_written_to(path, was_killed):
    with tempfile.TemporaryDirectory() as folder, run(path) as driver:
        driver.send(records(300))
        driver.store.close() if not was_killed else shutil.copy(f"{path}-wal", f"{folder}/s-wal")
        copy, user = Path(shutil.copy(path, f"{folder}/s")), os.geteuid()
        expected = events(path)
        Path(folder).chmod(0o555)
        os.seteuid(user or 65534)  # root may write anywhere
        try:
            assert events(copy) == expected != []
        finally:
            os.seteuid(user)
