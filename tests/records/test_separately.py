"""Each target as a stream of its own, and what the log says of a mixed fleet."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from prometheus_client import CollectorRegistry, generate_latest

from streamcov import Monitor, backtest
from streamcov.config.settings import Settings
from streamcov.errors import RunError
from streamcov.records.objects import Objects
from streamcov.views.metrics import StreamMetrics
from tests.driver import SMALL, Driver, events_in, process, resumed
from tests.processes import ANY_PORT, as_json_lines, stored, streamcov

FLEET = {"key": "k", "separately": True, "verdicts": True}


def fleet():
    rng, records = np.random.default_rng(1), []
    for i in range(200):
        records.append({"k": "room/1", "temp": rng.normal(20), "req/s": rng.normal(9), "is": "ON"})
        records.append({"k": "plug", "power": rng.normal(80)})
        records[-1] |= {"amps": rng.normal(3)} if i >= 70 else {}
    records[300]["req/s"], records[302]["temp"], records[305]["power"] = 99, "ERR", None
    records[307], records[309] = {"power": 5}, {"k": "bridge", "is": "up"}
    return records


def test_a_late_listing_and_empty_cells_cost_the_other_columns_no_row():
    rng = np.random.default_rng(0)
    Y = np.where(rng.random((600, 3)) < 0.02, np.nan, rng.normal(size=(600, 3)))
    Y[:300, 0] = np.nan
    frame = pd.DataFrame(Y, pd.date_range("2024-01-01", periods=600), [*"abc"])
    found = backtest(frame, separately=True, **SMALL).verdicts
    assert len(found) == np.isfinite(Y).sum()
    for name, column in frame.items():
        own, expected = found[found["stream"] == name], column.dropna()
        assert own.index.equals(expected.index)
        assert_array_equal(own["p_value"], Monitor(**SMALL).update_many(None, expected).p_value)
        assert set(own["cause"].dropna()) == {name}


def test_messages_name_the_users_own_target():
    events = process(fleet(), close_after=1, **FLEET).events
    streams = {"room/1/temp", "room/1/req/s", "plug/power", "plug/amps", "default"}
    assert {event["stream"] for event in events} == streams
    alert, incident = (
        e
        for e in events
        if e["row"] == 300 and e["stream"][-1] == "s" and e["kind"] in ("alert", "incident")
    )
    assert (alert["stream"], alert["observed"]) == ("room/1/req/s", {"req/s": 99})
    assert incident["cause"] == "req/s" and incident["text"].startswith("req/s was 99")
    assert [(e["stream"], e["reason"]) for e in events if e.get("state") == "skipped"] == [
        ("room/1/temp", "'temp' is 'ERR', not a number"),
        ("default", "its key 'k' is missing"),
    ]


@pytest.mark.parametrize("settings", [{}, {"checks": ["cost", "missing"]}, {"season": 3}])
def test_batches_and_restarts_change_nothing(tmp_path, settings):
    records, settings = fleet(), FLEET | settings
    for start in range(0, 400, 7):
        with resumed(tmp_path / "s.db", **SMALL, **settings) as driver:
            driver.send(records[start : start + 7])
    assert events_in(tmp_path / "s.db") == process(records, **settings).events


def test_a_run_resumes_in_a_file_that_has_grown(tmp_path):
    command = ["run", file := tmp_path / "f.jsonl", "--key", "k", "--separately", "--verdicts"]
    for count, store in ((101, "a"), (303, "a"), (400, "a"), (400, "b")):
        file.write_text(as_json_lines(fleet()[:count]))
        assert not streamcov(
            *command, "--store", tmp_path / store, "--publish", ANY_PORT
        ).returncode
    assert stored(tmp_path / "a", "verdict/") == stored(tmp_path / "b", "verdict/")


def test_a_field_that_stops_coming_is_a_dead_channel():
    records = fleet()
    for record in records[320:]:
        record.pop("temp", None)
    events = process(records, checks=["cost", "missing"], **FLEET).events
    (incident,) = (e for e in events if e["kind"] == "incident" and e["check"] == "missing")
    assert (incident["stream"], incident["cause"]) == ("room/1/temp", "temp")


def test_filters_go_by_the_users_own_target():
    records = fleet()
    records[330] |= {"temp": -50, "req/s": -500}
    events = process(records, direction={"Temp": "up"}, min_change={"req/s": 200}, **FLEET).events
    alerts = [(e["row"], e["cause"]) for e in events if e["kind"] == "alert"]
    assert [alert for alert in alerts if alert[0] in (300, 330)] == [(330, "req/s")]


def test_a_bad_value_can_stop_the_run_before_its_record():
    driver = Driver(Settings.of(FLEET | {"on_bad_record": "fail"}))
    result = driver.pipeline.process(driver.reader.read(Objects(fleet(), {})))
    assert "row 302" in str(result.failure) and len(result.parsed.batch) == 302
    assert result.verdicts.row.max() == 301


def test_a_new_field_and_keys_that_look_alike_each_get_one_line(caplog):
    keys = ["pump-1", "Pump_1", "caf\u00e9", "cafe\u0301", "1.10", "11.0"] * 5
    records = [{"k": key, "v": 1.5} | {"w": 2.5, "s": "x"} for key in keys]
    process([{"k": "pump-1", "v": 1.5}, *records], cuts=range(1, 30), key="k")
    assert [line.split(",")[0] for line in caplog.messages if "targets:" not in line] == [
        "'w' is a new numeric field",
        "the keys 'pump-1' and 'Pump_1' differ only in case or punctuation",
        "the keys 'caf\\xe9' and 'cafe\\u0301' differ only in Unicode form",
    ]


def test_the_commonest_cause_of_bad_records_is_named():
    frame = pl.DataFrame({"a": ["x"] + ["1"] * 99, "b": [f"e{i}" for i in range(100)]})
    with pytest.raises(RunError, match=r"all 100 .* most often, 'b' is 'e\d+', not a number$"):
        backtest(frame, targets=["a", "b"])
    with pytest.raises(RunError, match=r"is missing; if records differ .* set separately"):
        backtest(pl.DataFrame({"a": [1.5, None], "b": [None, 2.5]}))


def test_advice_is_not_to_do_what_is_done(caplog):
    Y = np.random.default_rng(2).normal(size=(900, 2))
    Y[100:, 0] *= 1000
    backtest(pl.DataFrame(Y, ["a", "b"]), targets=["a", "b"], scale="auto", **SMALL)
    assert "can hardly alert; set separately" in caplog.text


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "parquet"])
def test_control_characters_reach_neither_a_file_nor_the_metrics(tmp_path, suffix):
    records = [{"k": "a\x1b[2J\x9b\u202e", "v\x07": i % 3 + 99 * (i > 60)} for i in range(70)]
    (file := tmp_path / "f.jsonl").write_text(as_json_lines(records))
    out = tmp_path / f"out.{suffix}"
    streamcov("backtest", file, "--key", "k", "--window", 49, "--alpha", 0.1, "--out", out)
    found = {"csv": pl.read_csv, "jsonl": pl.read_ndjson, "parquet": pl.read_parquet}[suffix](out)
    assert found["stream", "cause"].row(61) == (r"a\x1b[2J\x9b\u202e", r"v\x07")
    assert r"predicted_v\x07" in found.columns
    (registry := CollectorRegistry()).register(StreamMetrics(process(records, key="k").pipeline))
    assert generate_latest(registry).decode().replace("\n", "").isprintable()
