"""Backtests and runs against a real Prometheus, and against servers that misbehave."""

import itertools
import json
import signal
import time
from datetime import datetime
from urllib.parse import parse_qs, urlsplit

import httpx
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from streamcov import backtest
from streamcov.sources.feeds.promql import instant_selectors
from tests.cli.feeds.runs import ENVIRONMENT, SECRET, log_of
from tests.driver import events_in, of_state
from tests.processes import ANY_PORT, announced, eventually, free_port, streamcov
from tests.prometheus import Prometheus, Server, minutes_until_now
from tests.receivers import Receiver

pytestmark = pytest.mark.xdist_group("prometheus")
COUNT = 12_000  # steps, which is more than one reply may have
MODEL = {"every": "1m", "window": 99, "alpha": 0.01}
ODD = 'a,b="c" é'


@pytest.fixture(scope="module")
def past(tmp_path_factory):
    """A server with eight days of `load`, in which one series stops and another starts."""
    times, rng = minutes_until_now(COUNT + 2)[:-2], np.random.default_rng(0)
    spans = {"web": slice(None), "old": slice(0, 5000), "new": slice(9000, None)}
    points = {
        host: [*zip(times, rng.normal(50, 1, COUNT).tolist(), strict=True)][span]
        for host, span in spans.items()
    }
    series = {f'load{{host="{host}",job="node"}}': own for host, own in points.items()}
    series["hits_total"] = series["hits"] = [(t, 7 * i) for i, t in enumerate(times[-100:])]
    odd = [(times[-3], "NaN"), (times[-2], "+Inf"), (times[-1], 1.5)]
    series[f"odd{{name={json.dumps(ODD, ensure_ascii=False)}}}"] = odd
    with Prometheus(tmp_path_factory.mktemp("prometheus")) as server:
        server.backfill(series)
        server.points = points
        yield server.start()


def judged(server, query, history="9d", **settings):
    return backtest(server.url, query=query, history=history, **MODEL | settings).verdicts


@pytest.mark.parametrize(
    ("query", "name"),
    [("load", "host={},job=node"), ("sum by (host) (load) * 1  # all", "host={}")],
)
def test_a_backtest_judges_each_sample_once_and_none_after_a_series_stops(past, query, name):
    verdicts = judged(past, query)
    assert verdicts["stream"].n_unique() == 3
    for host, points in past.points.items():
        expected = backtest(pl.DataFrame(points, ["t", "value"], orient="row"), time="t", window=99)
        own = verdicts.filter(stream=name.format(host))
        assert own["time"].dt.epoch("s").to_list() == [t for t, _ in points]
        columns = ["status", "observed_value", "threshold"]
        assert_frame_equal(own[columns], expected.verdicts[columns])


def test_small_replies_give_the_same_and_one_step_past_the_limit_is_refused(past):
    whole = judged(past, "load", "10h").filter(pl.col("row") > 10)
    paged = judged(past, "load", "10h", max_message_mb=0.002)
    assert set(paged["observed_value"]) >= set(whole["observed_value"])
    assert not paged["time", "stream"].is_duplicated().any()
    with pytest.raises(ValueError, match="over max_message_mb"):
        judged(past, "load", "10h", max_message_mb=0.0001)


def test_names_come_from_the_key_or_from_all_labels(past):
    assert set(judged(past, "load", "1h", key="job,host")["stream"]) == {"node/web", "node/new"}
    assert set(judged(past, "sum(load)", "1h")["stream"]) == {"default"}
    assert set(judged(past, '{__name__=~"hits.*"}', "1h")["stream"]) == {"hits", "hits_total"}
    odd = judged(past, "odd", "1h")
    assert set(odd["stream"]) == {f"name={json.dumps(ODD, ensure_ascii=False)}"}
    assert odd["status"].to_list() == ["skipped", "skipped", "warmup"]
    with pytest.raises(ValueError, match="several series are named 'node'"):
        judged(past, "load", "1h", key="job")


def test_a_series_that_stops_is_not_repeated_under_an_offset(past):
    verdicts = judged(past, 'load{host="old"} offset 2m', "9d")
    assert verdicts["observed_value"].to_list() == [value for _, value in past.points["old"]]


def test_a_scalar_and_a_long_query_are_answered(past):
    assert len(judged(past, 'scalar(load{host="web"})', "1h")) > 50
    assert len(judged(past, 'load{host=~"web%s"}' % ("|nobody" * 1000), "1h")) > 50


@pytest.mark.parametrize(
    ("query", "advice"),
    [("hits_total", "rate(hits_total[5m])"), ("hits", "only rise"), ("rate(hits_total[5m])", "")],
)
def test_a_raw_counter_gets_the_advice_to_use_rate(past, query, advice):
    result = streamcov("backtest", past.url, "--query", query, "--every", "1m", "--history", "1h")
    assert advice in result.stderr and ("ask for its rate" in result.stderr) == bool(advice)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("run --query sum(load --every 1m", "1:9: parse error: unclosed left parenthesis"),
        ("run --query load+on()load --every 1m --history 1h", "many-to-many"),
        ("backtest --query lod --every 1m --history 1h", "no series in the last 1h"),
        ("backtest --query load --every 1m", "set history"),
        ("run --query load", "query needs every"),
        ("run --every 1m", "query and a source"),
    ],
)
def test_a_wrong_query_stops_the_run_and_leaves_the_store_free(past, flags, words, tmp_path):
    command, *flags = flags.split()
    more = ["--store", tmp_path / "s.db", "--publish", ANY_PORT] * (command == "run")
    result = streamcov(command, past.url, *flags, *more)
    assert result.returncode == 2 and words in result.stderr
    assert not (tmp_path / "s.db").exists()


def test_a_run_learns_the_past_quietly_and_tells_nothing_of_a_series_that_ended(
    past, start, tmp_path
):
    flags = "--query", "load", "--every", "1m", "--history", "9d", "--preset", "metrics"
    with Receiver() as hook:
        more = "--store", tmp_path / "s.db", "--publish", ANY_PORT, "--notify", hook.url
        run = start("run", past.url, *flags, *more, "--budget", "2/7d")
        learnt = announced(run, "history: learnt")
        eventually(lambda: of_state(events_in(tmp_path / "s.db"), "ready"))
        log_of(run)
    assert learnt == "20,000 records of 3 streams, of which 1 ended long ago"
    assert hook.events == [] and events_in(tmp_path / "s.db", "alert/", "page/") == []
    lasts = {e["stream"]: e for e in events_in(tmp_path / "s.db", "frequency/")}
    assert [name for name, e in lasts.items() if e["now"]["silent"]] == ["host=old,job=node"]


def test_no_step_is_lost_or_judged_twice_across_outages_of_either_side(start, tmp_path):
    def metrics(_):
        time.sleep(0.3)  # so that a sample arrives after its own time
        return 200, f'clock{{host="a"}} {time.time()}\nclock{{host="b"}} {time.time()}\n'

    def verdicts():
        return events_in(store, "verdict/") if store.exists() else []

    def await_more(count):
        before = len(verdicts())
        eventually(lambda: len(verdicts()) >= before + count)

    store, flags = tmp_path / "s.db", ["--query", "clock", "--key", "host", "--every", "1s"]
    flags += "--verdicts", "--silent-after", 3, "--store", store, "--publish", ANY_PORT
    with Server(metrics) as exporter, Prometheus(tmp_path, exporter.address) as server:
        run = start("run", server.url, *flags, "--history", "1m", "--min-severity", 1e9)
        assert "trying again" in announced(run, server.address)
        announced(run, "silent")
        server.start()
        await_more(4)
        run.kill()
        time.sleep(3)
        run = start("run", server.url, *flags, "--history", "1m")
        await_more(8)
        server.stop()
        eventually(lambda: of_state(events_in(store, "status/a/"), "silent"))
        server.start()
        eventually(lambda: verdicts()[-1]["observed"]["value"] > time.time() - 9)
        restarted = time.time()
        eventually(lambda: verdicts()[-1]["observed"]["value"] > restarted - 4)
        log_of(run)
        samples = server.samples('clock{host="a"}')
    own = [event for event in verdicts() if event["stream"] == "a"]
    found = [(datetime.fromisoformat(e["time"]).timestamp(), e["observed"]["value"]) for e in own]
    by_step = {np.ceil(t): value for t, value in samples}  # each step's last sample
    assert found == [each for each in by_step.items() if found[0][0] <= each[0] <= found[-1][0]]
    assert of_state(events_in(store, "status/a/"), "resumed")


def test_a_run_that_was_suspended_calls_no_series_silent(start, tmp_path):
    store, flags = tmp_path / "s.db", ["--query", "vector(1)", "--every", "1s", "--verdicts"]
    with Prometheus(tmp_path) as server:
        more = "--silent-after", 6, "--store", store, "--publish", ANY_PORT
        announced(run := start("run", server.start().url, *flags, *more), "publishing on")
        before = len(eventually(lambda: events_in(store, "verdict/")))
        time.sleep(0.5)  # so that it is between two records
        run.send_signal(signal.SIGSTOP)
        time.sleep(8)
        run.send_signal(signal.SIGCONT)
        eventually(lambda: len(events_in(store, "verdict/")) > before + 8)
        log_of(run)
    assert of_state(events_in(store), "silent") == []


def test_tls_a_path_prefix_and_headers_reach_the_server(past, certificate, tmp_path):
    web = {"tls_server_config": dict.fromkeys(("cert_file", "key_file"), str(certificate))}
    (tmp_path / "web.yml").write_text(json.dumps(web))
    flags = "--query", "vector(1)", "--every", "1m", "--history", "1h"
    own = f"--web.config.file={tmp_path}/web.yml", "--web.route-prefix=/mimir"
    with Prometheus(tmp_path, flags=own) as server:
        url = f"prometheuss://{server.start().address}/mimir"
        eventually(
            lambda: not streamcov("backtest", url, *flags, "--ca-file", certificate).returncode
        )
        assert "CERTIFICATE_VERIFY_FAILED" in streamcov("backtest", url, *flags).stderr

    def proxy(request):
        if request.headers["X-Scope-OrgID"] != SECRET:
            return 401, f"no tenant {request.headers['X-Scope-OrgID']}"
        return 200, httpx.get(f"http://{past.address}{request.path}", trust_env=False).text

    with Server(proxy) as server:
        command = "backtest", f"prometheus://ada:hunter2@{server.address}", *flags, "--headers"
        report = "--report", tmp_path / "r.html"
        good = streamcov(*command, "X-Scope-OrgID=${FEED_SECRET}", *report, env=ENVIRONMENT)
        bad = streamcov(*command, "X-Scope-OrgID=wrong-tenant")
    assert good.returncode == 0 and "hunter2" not in (tmp_path / "r.html").read_text()
    assert bad.returncode == 2 and "HTTP 401" in bad.stderr and "wrong-tenant" not in bad.stderr


def reply_to(request, hosts="ab", **more):
    asked = {name: values[0] for name, values in parse_qs(urlsplit(request.path).query).items()}
    times = np.arange(float(asked["start"]), float(asked["end"]) + 1, 60).tolist()
    result = [{"metric": {"h": h}, "values": [[t, "1"] for t in times]} for h in hosts]
    return 200, json.dumps({"status": "success", "data": {"result": result}} | more)


def of_mock(server):
    return backtest(f"prometheus://{server.address}", query="x", every="1m", history="1h").verdicts


def test_a_partial_reply_is_asked_for_again():
    calls = itertools.count()
    with Server(lambda r: reply_to(r) if next(calls) else reply_to(r, "a", warnings=["down"])) as s:
        assert of_mock(s)["stream"].value_counts()["count"].to_list() == [60, 60]


def test_no_step_is_taken_that_the_servers_clock_has_not_reached():
    with Server(reply_to) as server:
        server.behind = 600
        # The usual 30 s of delay, less the second that a Date header may have dropped.
        assert 600 + 29 <= time.time() - of_mock(server)["time"].max().timestamp() < 700


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (lambda: itertools.repeat("[" * 100_000), "over max_message_mb"),
        (lambda: "<html>", "is not"),
    ],
)
def test_an_endless_or_foreign_reply_is_refused(body, words):
    with Server(lambda _: (200, body())) as server, pytest.raises(ValueError, match=words):
        of_mock(server)


def test_a_server_that_is_down_from_the_start_is_notified_even_with_paging(start):
    flags = "--query", "up", "--every", "1s", "--silent-after", 1, "--budget", "2/7d"
    with Receiver() as hook:
        url = f"prometheus://127.0.0.1:{free_port()}"
        run = start("run", url, *flags, "--publish", ANY_PORT, "--notify", hook.url)
        assert eventually(lambda: hook.events)[0]["state"] == "silent"
        log_of(run)


@pytest.mark.parametrize(
    ("query", "selectors"),
    [
        ('a{x="} b"} / on (job) group_left (c) d:e_5m', ['a{x="} b"}', "d:e_5m"]),
        ("sum without (a) (b) > bool 1e3 or order unless android", ["b", "order", "android"]),
        ('rate(a{b="c"} [5m]) + d offset 1h + e @ 100 + f # g\n [5m:1m]', ["d"]),
        ('label_replace({__name__="a"}, "b", "$1", "c", "(.*)")', ['{__name__="a"}']),
    ],
)
def test_the_instant_selectors_of_a_query(query, selectors):
    assert [each["selector"] for each in instant_selectors(query)] == selectors
