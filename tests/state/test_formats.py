"""Stores of every format. Each fixture has had 900 of the records. Never rewrite one."""

import contextlib
import json
import shutil
import signal
import sqlite3
import subprocess
import sys
from pathlib import Path

import pytest

from streamcov.errors import RunError, UsageError
from streamcov.state import database
from streamcov.state.database import checksum
from tests.driver import events_in, of_state, resumed
from tests.processes import PATIENCE
from tests.state.runs import PAGED, RICH, TWO_FAULTS, feed, paged_fleet, records, run, two_faults

SETTINGS = RICH | {"verdicts": False}
KILLED = """
import os, signal, sys
from streamcov.state import database
from tests.state.runs import RICH, feed

def die_at(statement):
    if statement.startswith(sys.argv[2]):
        os.kill(os.getpid(), signal.SIGKILL)

def writing(path, connect=database.writing):
    connection = connect(path)
    connection.execute("PRAGMA cache_size = 1")  # so that uncommitted pages reach the log
    connection.set_trace_callback(die_at)
    return connection

database.writing = writing
feed(database.Path(sys.argv[1]), [], **RICH)
"""


def copy_of(version, folder):
    return shutil.copy(Path(__file__).parent / f"saved/store-{version}.db", folder / "state.db")


def version_of(path):
    with database.reading(path) as connection:
        return database.version_of(connection)


def assert_goes_on(path):
    data, whole = records(1200), path.with_name("whole.db")
    feed(whole, data, **SETTINGS)
    feed(path, data[900:1000], **SETTINGS)
    feed(path, data[1000:], **SETTINGS)
    for found, expected in zip(events_in(path), events_in(whole), strict=True):
        names = expected.keys() & {"kind", "stream", "seq", "row", "state", "cost", "threshold"}
        assert [found[name] for name in names] == pytest.approx([expected[name] for name in names])
    assert events_in(path, "alert/")[-1]["row"] > 1100
    assert version_of(path) == database.VERSION


@pytest.mark.parametrize("version", range(1, database.VERSION + 1))
def test_every_format_opens_whole(tmp_path, version):
    assert_goes_on(copy_of(version, tmp_path))


def test_two_incidents_that_were_open_in_format_2_end_as_they_would_have(tmp_path):
    """This fixture has had 125 records."""
    path, data, endings = copy_of("2-incidents", tmp_path), two_faults(300), []
    for store, rest in ((path, data[125:]), (tmp_path / "whole.db", data)):
        with resumed(store, **TWO_FAULTS) as driver:
            driver.send(rest)
        closed = of_state(driver.events, "closed")
        endings.append([[e[name] for name in ("row", "first_row", "text")] for e in closed])
    assert endings[0] == endings[1] and [first for _, first, _ in endings[0]] == [115, 115]


def test_a_page_that_was_open_in_version_0_3_closes_as_it_would_have(tmp_path):
    """This fixture has had 1,410 records."""
    path, data, told = copy_of("2-pages", tmp_path), paged_fleet(1800), []
    for store, rest in ((path, data[1410:]), (tmp_path / "whole.db", data)):
        with resumed(store, **PAGED) as driver:
            driver.send(rest)
        pages = events_in(store, "page/")
        told.append([[page[name] for name in ("id", "row", "state", "streams")] for page in pages])
    assert told[0] == told[1]
    assert [(row < 1410, state) for _, row, state, _ in told[0]] == [
        (True, "open"),
        (False, "closed"),
    ]


@pytest.mark.parametrize("since_0_2", [{}, {"check": "cost", "cause": "y", "text": "y was 9."}])
def test_an_incident_that_an_upgrade_closes_has_every_field(tmp_path, since_0_2):
    opening = {"stream": "b", "state": "open", "first_row": 5, "alerts": 2, "worst_cost": 3.0}
    body = json.dumps(opening | since_0_2)
    with (
        contextlib.closing(sqlite3.connect(path := copy_of(2, tmp_path))) as connection,
        connection,
    ):
        row = "incident/b/", 999, body, checksum(body.encode(), "incident/b/999")
        connection.execute("INSERT INTO events VALUES (NULL, 'incident', ?, ?, ?, ?)", row)
    with run(path, **SETTINGS) as driver:
        driver.send(records(1200)[900:])
    closing, *_, usual = (event for event in driver.events if event["kind"] == "incident")
    assert [*closing] == [*usual] and "closed by an upgrade" in closing["text"]
    assert (closing["first_row"], closing["alerts"], len(closing["id"])) == (5, 2, 16)
    assert closing["cause"] == since_0_2.get("cause") and closing["severity"] > 1


def test_an_incident_that_new_settings_close_is_logged(tmp_path, caplog):
    with resumed(tmp_path / "s.db", **TWO_FAULTS) as driver:
        driver.send(two_faults(125))
    caplog.set_level("INFO", "streamcov")
    caplog.clear()
    with resumed(tmp_path / "s.db", **TWO_FAULTS, lags=1, reconfigure=True) as driver:
        assert caplog.text.count("incident closed") == len(of_state(driver.events, "closed")) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "statement", ["CREATE TABLE journal", "REPLACE INTO streams VALUES (2", "COMMIT"]
)
def test_a_kill_in_the_middle_of_a_migration_leaves_the_old_store_whole(tmp_path, statement):
    path, root = copy_of(1, tmp_path), Path(__file__).parents[2]
    killed = subprocess.run(
        [sys.executable, "-c", KILLED, path, statement], cwd=root, timeout=PATIENCE
    )
    assert (killed.returncode, version_of(path)) == (-signal.SIGKILL, 1)
    assert Path(f"{path}-wal").stat().st_size or statement != "COMMIT"
    assert_goes_on(path)


def test_an_old_store_is_left_as_it_is_by_a_refusal_and_by_reading(tmp_path):
    before = (path := copy_of(1, tmp_path)).read_bytes()
    with pytest.raises(UsageError, match="window was 99"):
        feed(path, [], **SETTINGS | {"window": 98})
    with run(path, **SETTINGS) as driver:
        assert sum(summary.rows for summary in driver.pipeline.summaries().values()) == 900
    assert events_in(path) and path.read_bytes() == before


def test_an_old_store_with_records_missing_is_refused(tmp_path):
    with (
        contextlib.closing(sqlite3.connect(path := copy_of(1, tmp_path))) as connection,
        connection,
    ):
        connection.execute("DELETE FROM streams WHERE id = 1")
    with pytest.raises(RunError, match="some records are missing"):
        feed(path, [], **SETTINGS)


def test_a_stream_that_an_old_store_last_called_silent_still_is(tmp_path):
    body = b'{"state": "silent"}'
    with (
        contextlib.closing(sqlite3.connect(path := copy_of(1, tmp_path))) as connection,
        connection,
    ):
        row = "status/b/", 999, body.decode(), checksum(body, "status/b/999")
        connection.execute("INSERT INTO events VALUES (NULL, 'status', ?, ?, ?, ?)", row)
    feed(path, [], **SETTINGS)
    with run(path, **SETTINGS) as driver:
        driver.send([{"k": key, "x": 1, "y": 2, "z": 3} for key in "ab"])
    assert [event["stream"] for event in of_state(driver.events, "resumed")] == ["b"]
