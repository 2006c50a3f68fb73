from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from streamcov.records.objects import Objects
from streamcov.records.table import Table
from streamcov.records.times import instants
from streamcov.records.zones import from_wall_clock, in_seconds, wall_clock

YEAR = datetime(2024, 1, 1, tzinfo=UTC).timestamp() + 1700.0 * np.arange(19_000)


@pytest.mark.parametrize("name", ["Europe/Rome", "America/St_Johns", "Australia/Lord_Howe"])
def test_both_ways_agree_with_datetime_through_a_year(name):
    zone = ZoneInfo(name)
    local = [datetime.fromtimestamp(time, zone).replace(tzinfo=UTC).timestamp() for time in YEAR]
    assert_array_equal(wall_clock(YEAR, name), local)
    meant = [datetime.fromtimestamp(time, UTC).replace(tzinfo=zone).timestamp() for time in YEAR]
    assert_array_equal(from_wall_clock(YEAR, name), meant)


def test_times_beyond_the_calendar_pass_through():
    found = wall_clock(np.array([np.nan, 1e300, -1e300]), "Asia/Tokyo")
    assert_array_equal(found, [np.nan, 1e300, -1e300])


@pytest.mark.parametrize("unit", [1, 1e3, 1e6, 1e9])
def test_a_number_is_seconds_or_a_finer_unit(unit):
    assert in_seconds(YEAR * unit) == pytest.approx(YEAR, abs=1e-6, rel=0)


@pytest.mark.parametrize("as_table", [True, False])
@pytest.mark.parametrize(
    ("label", "hours"),
    [
        ("2024-07-01T12:00:00", 10),
        ("07/01/2024 12:00", 10),
        ("2024-07-01", -2),
        ("2024-07-01T12:00:00Z", 12),
        ("2024-07-01 12:00:00+05:00", 7),
    ],
)
def test_the_zone_is_only_for_times_with_no_offset(as_table, label, hours):
    batch = Table(pl.DataFrame({"t": [label]}), {}) if as_table else Objects([{"t": label}], {})
    expected = datetime(2024, 7, 1, tzinfo=UTC) + timedelta(hours=hours)
    assert instants(batch, "t", False, "Europe/Rome").tolist() == [expected.timestamp()]
