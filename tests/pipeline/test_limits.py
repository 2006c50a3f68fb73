"""The limits on streams and memory."""

import tracemalloc

import pytest

from streamcov.config.settings import Settings
from streamcov.errors import UsageError
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.records.objects import Objects
from streamcov.records.reader import Reader
from tests.driver import of_state, process


@pytest.mark.parametrize("cuts", [(), range(12), [5]])
def test_keys_beyond_the_most_are_refused_and_the_others_go_on(cuts):
    records = [{"k": key, "v": 1} for key in [None, *"abcdabcdcba"]]
    pipeline, *_, events = process(records, cuts, key="k", max_streams=2)
    counts = {name: (s.rows, s.skipped) for name, s in pipeline.summaries().items()}
    assert counts == {"default": (6, 6), "a": (3, 0), "b": (3, 0)}
    assert of_state(events, "skipped")[1]["reason"] == (
        "there is no room for a stream 'c': max_streams is 2"
    )


def test_windows_beyond_the_memory_limit_are_refused():
    records = [{"k": i, "v": 1} for i in range(10)]
    pipeline, *_, events = process(records, key="k", window=10_000, max_memory_mb=2.9)
    assert list(pipeline.summaries()) == [*"0123", "default"]
    assert "4 windows fill max_memory_mb" in events[0]["reason"]


def test_one_window_that_is_too_large_is_refused_before_it_is_made():
    with pytest.raises(UsageError, match=r"one window needs 64,000\.0\d MB, and max_memory_mb"):
        process([{"v": 1}], window=10**9)


def test_a_key_or_a_time_cannot_be_huge():
    records = [{"k": "x" * 1001, "v": 1, "t": "y" * 5000}, {"k": "a", "t": 10**30}]
    *_, (long, late) = process(records, key="k", time="t")
    assert (long["stream"], len(long["time"]), late["time"]) == ("default", 1000, str(10**30))
    assert "longer than 1000 characters" in long["reason"]


@pytest.mark.parametrize(
    ("window", "features", "ridge"), [(49, 0, 0), (250, 4, 0), (250, 40, 0), (5000, 9, 0.1)]
)
def test_the_estimate_of_a_streams_memory_is_near_the_truth(window, features, ridge):
    names = [f"x{i}" for i in range(features)]
    settings = {"window": window, "ridge": ridge, "features": names, "key": "k", "alpha": 0.1}
    records = [dict.fromkeys(["y", *names], 1.0) | {"k": str(k)} for k in range(50)]
    process(records[:1], **settings)
    tracemalloc.start()
    pipeline = BatchPipeline(reader := Reader(Settings.of(settings)))
    pipeline.process(reader.read(Objects(records, {})))
    measured = tracemalloc.get_traced_memory()[0] / len(records)
    tracemalloc.stop()
    assert 0.9 <= pipeline.bytes_per_key / measured <= 1.5
