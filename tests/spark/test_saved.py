"""A shard's state, as a checkpoint holds it. The fixture of each version is never rewritten."""

from pathlib import Path

import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamcov.config.settings import Settings

VALUES = {"key": "k", "time": "t", "targets": ["y"], "window": 19, "alpha": 0.1}
SETTINGS = Settings.of(VALUES | {"transform": "diff", "scale": "auto"})
RECORDS = pl.select(place=pl.int_range(120)).with_columns(
    (pl.col("place") ** 3 % 101 + pl.col("place") % 17 // 16 * 150.0).alias("0"),
    key=pl.lit("a"),
    stream=pl.lit("a"),
    is_local=False,
    time="place",
)


def shard(data=None):
    from streamcov.spark.shard import Shard

    return Shard(SETTINGS, data)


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


def test_damaged_state_is_refused():
    with pytest.raises(ValueError, match="damaged"):
        shard(shard().to_bytes()[:-1])
