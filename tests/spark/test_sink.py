"""The ZeroMQ sink, against the messages of `streamcov run`."""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import polars as pl
import pytest

import streamcov
from streamcov.views.dashboard.fleet import Fleet
from streamcov.views.dashboard.view import Query, View
from tests.environment import ROOT
from tests.processes import PATIENCE, free_port, receive_until, stored, subscriber, summary
from tests.processes import streamcov as command
from tests.spark.fleet import MODEL, Inbox, distributed, readings

FLAGS = ["--time=t", "--key=sensor", "--features=x", "--window=39", "--alpha=0.05"]


@pytest.fixture
def endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def until_stopped(client):
    messages = [client.receive(PATIENCE)]
    while messages[-1].get("state") != "stopped":
        messages.append(client.receive(PATIENCE))
    return messages


def of_kinds(messages, *kinds):
    """Without the rows, which a run counts across its streams."""
    chosen = (m for m in messages if m["kind"] in kinds and m["stream"] != "default")
    plain = ({k: v for k, v in m.items() if k not in ("row", "first_row", "id")} for m in chosen)
    return sorted(plain, key=lambda m: (m["kind"], m["stream"]))


def test_a_subscriber_gets_a_runs_messages_once_though_a_batch_is_retried(
    spark, tmp_path, endpoint, sockets
):
    data = readings()
    inbox, plain = Inbox(spark, tmp_path, data), subscriber(sockets, endpoint)
    settings = MODEL | {
        "publish": endpoint,
        "wait_for_subscribers": 2,
        "checkpoint": inbox.checkpoint,
    }
    messages, raw = [], []
    with streamcov.Subscriber(endpoint) as client, ThreadPoolExecutor(2) as pool:
        for batches in ([data[:500], data[500:900]], [data[900:]]):
            heard = (
                pool.submit(until_stopped, client),
                pool.submit(receive_until, plain, state="stopped"),
            )
            with streamcov.spark.publishing(inbox.frame, **settings) as query:
                for batch in batches:
                    inbox.add(batch)
                    query.processAllAvailable()
            assert not query.isActive
            messages, raw = messages + heard[0].result(), raw + heard[1].result()
            inbox.forget_last_commit()

    data.write_parquet(file := tmp_path / "all.parquet")
    run = command("run", file, *FLAGS, "--publish", endpoint, "--store", tmp_path / "s.db")
    assert run.returncode == 0, run.stderr
    kinds = "alert", "incident", "status", "gap"
    assert of_kinds(messages, *kinds) == of_kinds(stored(tmp_path / "s.db"), *kinds)
    ids = {(m["stream"], m["first_row"], m["id"]) for m in raw if m["kind"] == "incident"}
    assert len({each[:2] for each in ids}) == len({each[2] for each in ids}) == len(ids) > 5

    alerts = [json.dumps(m) for m in raw if m["kind"] == "alert"]
    assert len(alerts) > len(set(alerts)) == len(of_kinds(messages, "alert")) > 0
    assert {m["series"] for m in messages if m["kind"] == "frequency"} == {query.id}

    fleet = Fleet()
    for message in messages:
        fleet.update(message)
    shown = {s["stream"]: (s["rows"], s["alerts"]) for s in View(fleet).of(Query())["streams"]}
    assert shown == {name: (s["rows"], s["alerts"]) for name, s in summary(file, *FLAGS).items()}


def test_an_idle_query_has_heartbeats_and_a_flood_of_bad_records_is_counted(
    spark, tmp_path, endpoint, sockets
):
    data = readings(50, keys=("a",)).with_columns(y=pl.lit(None, pl.Float64))
    data = data.with_columns(pl.col("t").cast(pl.Datetime))
    inbox, plain = Inbox(spark, tmp_path, data), subscriber(sockets, endpoint)
    settings = MODEL | {"publish": endpoint, "wait_for_subscribers": 1}
    with streamcov.spark.publishing(inbox.frame, checkpoint=inbox.checkpoint, **settings):
        ready, idle = receive_until(plain, kind="frequency")
        inbox.add(data)
        *before, counted = receive_until(plain, kind="frequency", stream="a")
        (beat,) = receive_until(plain, kind="frequency")
    assert (ready["state"], ready["seq"], idle["rows"], idle["seq"]) == ("ready", 0, 0, 0)
    skipped = [m for m in before if m.get("state") == "skipped"]
    assert [m["remedy"] is None for m in skipped] == [True] * 9 + [False]
    assert [m["time"] for m in skipped[:2]] == ["1970-01-01T00:00:00", "1970-01-01T00:00:00.000001"]
    assert (counted["skipped"], counted["seq"], beat) == (50, 1, counted | {"seq": 0})


def test_subscribers_are_told_of_a_failure(spark, tmp_path, endpoint, sockets):
    inbox, plain = Inbox(spark, tmp_path, readings()), subscriber(sockets, endpoint, "status/")
    inbox.add(readings())
    settings = MODEL | {"publish": endpoint, "wait_for_subscribers": 1, "on_bad_record": "fail"}
    with (
        pytest.raises(Exception, match="'y' is missing"),
        streamcov.spark.publishing(inbox.frame, checkpoint=inbox.checkpoint, **settings) as query,
    ):
        query.awaitTermination(PATIENCE)
    assert receive_until(plain, state="stopped")[-1]["reason"].startswith("it failed")


def test_a_batch_frame_is_refused(spark, tmp_path):
    frame = distributed(spark, readings(10))
    with (
        pytest.raises(ValueError, match="needs a streaming DataFrame"),
        streamcov.spark.publishing(frame, checkpoint=tmp_path, **MODEL),
    ):
        pass


def test_the_example_runs_under_spark_submit_and_watch_follows_it(
    cluster, tmp_path, endpoint, start
):
    data = readings(keys=("a", "b")).select("sensor", time=pl.from_epoch("t"), value="z")
    (folder := tmp_path / "in").mkdir()
    data.write_ndjson(file := folder / "first.json")
    expected = summary(file, "--key=sensor", "--time=time", "--window=199")
    watch = start("watch", endpoint, "--json")
    submit = [Path(sys.executable).with_name("spark-submit"), "--master", cluster]
    submit += ["--conf", "spark.ui.enabled=false", ROOT / "examples/spark_fleet.py"]
    with subprocess.Popen(
        [*submit, folder, tmp_path / "checkpoint", "--publish", endpoint],
        cwd=tmp_path,
        start_new_session=True,
    ) as job:
        try:
            latest = {}
            for message in map(json.loads, watch.stdout):
                if message.get("rows"):
                    latest[message["stream"]] = message
                if sum(its["rows"] for its in latest.values()) == len(data):
                    break
        finally:
            os.killpg(job.pid, signal.SIGINT)
    assert all(its.items() <= latest[name].items() for name, its in expected.items())
    last = next(m for m in map(json.loads, watch.stdout) if m.get("state") == "stopped")
    assert last["reason"] == "it was asked to stop"
