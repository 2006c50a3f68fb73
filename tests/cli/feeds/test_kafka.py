"""Runs against librdkafka's mock cluster, which serves the real protocol on loopback."""

import json
import time
from types import SimpleNamespace

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition

from streamcov.config.settings import Settings
from streamcov.sources.feeds import kafka_link
from streamcov.sources.opening import open_source
from streamcov.sources.source import Stored
from tests.cli.feeds.runs import ENVIRONMENT, SECRET, log_of
from tests.driver import events_in, of_state
from tests.processes import ANY_PORT, announced, eventually, streamcov
from tests.receivers import Receiver

TOPIC = "readings"


class Cluster:
    def __init__(self):
        self._producer = Producer({"test.mock.num.brokers": 1, "log_level": 3})
        (broker,) = self._producer.list_topics(TOPIC, 10).brokers.values()
        self.address = f"{broker.host}:{broker.port}"
        self.url = f"kafka://{self.address}/{TOPIC}"

    def send(self, values, partition=0, **fields):
        for value in values:
            data = value if isinstance(value, bytes | None) else json.dumps(value)
            self._producer.produce(TOPIC, data, partition=partition, **fields)
        assert self._producer.flush(30) == 0

    def committed(self, group):
        consumer = Consumer({"bootstrap.servers": self.address, "group.id": group})
        try:
            places = consumer.committed([TopicPartition(TOPIC, p) for p in range(4)], 10)
            return [place.offset for place in places]
        finally:
            consumer.close()


@pytest.fixture
def cluster():
    return Cluster()


@pytest.fixture
def stored_run(start, cluster, tmp_path):
    """Starts runs on one store, and gives the verdicts in it."""
    store = tmp_path / "s.db"

    def run(*flags):
        more = "--verdicts", "--store", store, "--publish", ANY_PORT
        process = start("run", cluster.url, *flags, *more)
        announced(process, "publishing on")
        return process

    run.store, run.verdicts = store, lambda: events_in(store, "verdict/")
    return run


def values_in(verdicts):
    return sorted(value for event in verdicts for value in event["observed"].values())


def test_each_record_is_judged_once_across_kills_and_the_group_shows_no_lag(cluster, stored_run):
    flags, count = ("--key", "key", "--kafka", "group.id=lag", "--rate", 4000), 0
    for _ in range(4):
        for partition in range(3):  # the fourth stays quiet
            numbers = range(count, count := count + 700)
            arrays = [[{"v": v} for v in numbers[at : at + 50]] for at in range(0, 600, 50)]
            singles = [{"v": v} for v in numbers[600:]]
            cluster.send([*arrays, None, [], *singles, None], partition, key=f"k{partition}")
        run = stored_run(*flags)
        eventually(lambda goal=count - 1500: len(stored_run.verdicts()) > goal)
        run.kill()
        run.wait()
    run = stored_run(*flags)
    eventually(lambda: cluster.committed("lag") == [4 * 115] * 3 + [0])
    log_of(run)
    assert values_in(verdicts := stored_run.verdicts()) == [*range(count)]
    assert {event["stream"] for event in verdicts} == {"k0", "k1", "k2"}


def test_a_start_at_the_latest_keeps_what_a_quiet_partition_gets_while_it_is_down(
    cluster, stored_run
):
    flags = "--targets", "v", "--kafka", "auto.offset.reset=latest"
    cluster.send([{"v": -1}], 2)
    run = stored_run(*flags)
    cluster.send([{"v": 1}], 0)
    eventually(stored_run.verdicts)
    run.kill()
    run.wait()
    cluster.send([{"v": 2}], 2)
    run = stored_run(*flags)
    eventually(lambda: len(stored_run.verdicts()) > 1)
    log_of(run)
    assert values_in(stored_run.verdicts()) == [1, 2]


def test_the_topic_key_and_timestamp_are_columns_and_bad_messages_are_skipped(cluster, stored_run):
    huge = {"value": 1, "pad": "x" * 3000}
    cluster.send([b"21.5", b"{", huge, *[{"value": 3}] * 40], key=b"\xffa", timestamp=1750000000000)
    cluster.send([{"value": 4, "key": "own", "timestamp": 1750000001}])
    run = stored_run("--key", "topic,key", "--max-message-mb", 0.002)
    eventually(lambda: len(stored_run.verdicts()) == 44)
    log = log_of(run)
    first, *_, last = stored_run.verdicts()
    assert (first["stream"], first["time"]) == ("readings/\\xffa", 1750000000000)
    assert (first["observed"], last["observed"]) == ({"value": 21.5}, {"value": 4})
    assert (last["stream"], last["time"]) == ("readings/own", 1750000001)
    assert "not valid JSON" in log and "max_message_mb is 0.002" in log


def test_retention_that_has_passed_the_offset_is_notified(cluster, stored_run):
    cluster.send([{"v": 0}])
    run = stored_run("--targets", "v")
    eventually(stored_run.verdicts)
    log_of(run)
    for v in range(1, 16):  # a partition of the mock keeps about 5 MB
        cluster.send([{"v": v, "pad": "x" * 900_000}])
    with Receiver() as hook:
        run = stored_run("--targets", "v", "--notify", hook.url, "--budget", "2/7d")
        (told,) = eventually(lambda: hook.events)
        eventually(lambda: 15 in values_in(stored_run.verdicts()))
        log_of(run)
    dropped = 16 - len(stored_run.verdicts())
    assert f"dropped up to {dropped} unjudged messages from partition 0" in told["text"]
    assert len(of_state(events_in(stored_run.store), "lost")) == 1


def taken(source, count):
    """The next records of an open source."""
    records, deadline = [], time.monotonic() + 30
    while len(records) < count and time.monotonic() < deadline:
        records += next(source.batches).records
    return records


def test_a_partition_that_is_added_later_is_read_from_its_start(cluster, monkeypatch):
    class Growing(Consumer):
        """The mock cannot add partitions, so this hides two at first."""

        hidden = (2, 3)

        def list_topics(self, *arguments):
            listed = super().list_topics(*arguments).topics[TOPIC].partitions
            partitions = {p: listed[p] for p in listed if p not in self.hidden}
            return SimpleNamespace(
                topics={TOPIC: SimpleNamespace(error=None, partitions=partitions)}
            )

    monkeypatch.setattr(kafka_link, "Consumer", Growing)
    monkeypatch.setattr(kafka_link, "LOOK_EVERY", 0.2)
    settings = Settings.of({"source": cluster.url, "kafka": {"auto.offset.reset": "latest"}})
    with open_source(settings) as source:
        cluster.send([{"v": 3}], 3)
        cluster.send([{"v": 0}], 0)
        assert [record["v"] for record in taken(source, 1)] == [0]
        Growing.hidden = ()
        assert [record["v"] for record in taken(source, 1)] == [3]


def test_retention_that_overtakes_a_slow_run_is_a_loss(cluster):
    slow = {"queued.min.messages": 1, "fetch.message.max.bytes": 1000}
    with open_source(Settings.of({"source": cluster.url, "kafka": slow})) as source:
        for v in range(30):
            cluster.send([{"v": v, "pad": "x" * 900_000}])
        seen = []
        while 29 not in seen:
            seen += [record["v"] for record in taken(source, 1)]
        losses = source.position.losses()
    assert len(seen) < 30 and seen == sorted(set(seen))
    assert sum(int(cause.split()[5]) for cause, _ in losses) == 30 - len(seen)


def test_a_topic_that_was_made_again_is_read_from_its_start(cluster):
    cluster.send([{"v": 1}])
    stored = Stored("id", {"topic": TOPIC, "offsets": {"0": [500, 0]}})
    with open_source(Settings.of({"source": cluster.url}), stored=stored) as source:
        assert taken(source, 1)[0]["v"] == 1
        assert "ends before the run's offset" in source.position.losses()[0][0]


def test_the_secrets_of_the_kafka_table_appear_nowhere(cluster, start, tmp_path):
    (tmp_path / "c.toml").write_text(
        '[source.kafka]\nsasl.mechanism = "PLAIN"\n"sasl.username" = "ada"\n'
        'sasl.password = "${FEED_SECRET}"\n"ssl.key.password" = "hunter2hunter2"\n'
    )
    flags = "-c", tmp_path / "c.toml", "--store", tmp_path / "s.db", "--publish", ANY_PORT
    run = start("run", cluster.url, *flags, env=ENVIRONMENT)
    log = next(line for line in run.stderr if "SASL" in line)  # which the mock does not offer
    run.terminate()
    written = (log + run.stderr.read()).encode() + b"".join(map(bytes_of, tmp_path.glob("s.db*")))
    assert SECRET.encode() not in written and b"hunter2" not in written


def bytes_of(path):
    return path.read_bytes()


@pytest.mark.parametrize(
    ("url", "flags", "words"),
    [
        ("kafka://127.0.0.1:1", "", "needs one topic"),
        ("kafka://ada:hunter2@127.0.0.1:1/t", "", "no login"),
        ("kafka://127.0.0.1:1/t", "--kafka sasl.pasword=hunter2", '"sasl.pasword"'),
        ("kafka://127.0.0.1:1/t", "--kafka enable.auto.commit=true", "must be false"),
        ("kafka://127.0.0.1:1/t", "--kafka auto.offset.reset=error", "earliest or latest"),
        ("kafkas://127.0.0.1:1/t", "--kafka security.protocol=plaintext", "has no TLS"),
    ],
)
def test_a_wrong_address_or_property_is_refused(url, flags, words):
    result = streamcov("run", url, *flags.split(), "--publish", ANY_PORT)
    assert result.returncode == 2 and words in result.stderr and "hunter2" not in result.stderr
