"""A shard's state, as a checkpoint holds it. The fixture of each version is never rewritten."""

from pathlib import Path

import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamcov.config.settings import Settings
from tests.state.runs import TWO_FAULTS, two_faults

VALUES = {"key": "k", "time": "t", "targets": ["y"], "window": 19, "alpha": 0.1}
SETTINGS = Settings.of(VALUES | {"transform": "diff", "scale": "auto"})
RECORDS = pl.select(place=pl.int_range(120)).with_columns(
    (pl.col("place") ** 3 % 101 + pl.col("place") % 17 // 16 * 150.0).alias("0"),
    key=pl.lit("a"),
    stream=pl.lit("a"),
    is_local=False,
    time="place",
)


def shard(data=None, settings=SETTINGS):
    from streamcov.spark.shard import Shard

    return Shard(settings, data)


@pytest.mark.parametrize("version", [1, 2])
def test_every_version_goes_on_as_if_it_had_never_stopped(version):
    """Each fixture is the shard after the first 70 records."""
    restored = shard((Path(__file__).parent / f"saved/shard-{version}.bin").read_bytes())
    ((result, pipeline),) = shard(restored.to_bytes()).process(RECORDS[70:], False)
    ((whole, unbroken),) = shard().process(RECORDS, False)
    found, expected = result.verdicts, whole.verdicts
    assert found.row.tolist() == [*range(70, 120)] and found.alert.any()
    assert_array_equal(found.status, expected.status[70:])
    assert_array_equal(found.incident, expected.incident[70:])
    assert_allclose(found.threshold, expected.threshold[70:], rtol=1e-12)
    assert pipeline.summaries() == unbroken.summaries()
    assert restored.seqs == {"alert/a/": 4}


def test_two_incidents_that_were_open_in_version_2_end_as_they_would_have():
    """This fixture is the shard after the first 125 records."""
    records = pl.DataFrame(two_faults(300)).select(
        pl.col("a").cast(float).alias("0"),
        pl.col("b").cast(float).alias("1"),
        key=pl.lit("default"),
        stream=pl.lit("default"),
        is_local=False,
        place="t",
        time="t",
    )
    saved, endings = (Path(__file__).parent / "saved/shard-2-incidents.bin").read_bytes(), []
    for data, rest in ((saved, records[125:]), (None, records)):
        ((result, _),) = shard(data, Settings.of(TWO_FAULTS)).process(rest, True)
        closed = (e for e in result.events if e.details.get("state") == "closed")
        endings.append([(e.row, e.details["first_row"], e.details["text"]) for e in closed])
    assert endings[0] == endings[1] and [first for _, first, _ in endings[0]] == [115, 115]


def test_damaged_state_is_refused():
    with pytest.raises(ValueError, match="damaged"):
        shard(shard().to_bytes()[:-1])
