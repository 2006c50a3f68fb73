"""Each record's time and stream."""

import time
from datetime import UTC, date, datetime

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from streamcov.config.settings import Settings
from streamcov.records.objects import Objects
from streamcov.records.reader import Reader
from streamcov.records.table import Table
from streamcov.sources.opening import open_source

NOON = datetime(2024, 3, 2, 12, tzinfo=UTC)


def read(batch, live=False, **settings):
    return Reader(Settings.of({"targets": ["v"]} | settings), live=live).read(batch)


@pytest.mark.parametrize(
    "cell",
    [
        "2024-03-02T12:00:00",
        "2024-03-02T13:00:00+01:00",
        "2024-03-02 12:00:00Z",
        "02.03.2024 12:00",
        1709380800,
        "1709380800",
    ],
)
def test_a_messages_time_is_parsed(cell):
    parsed = read(Objects([{"t": cell, "v": 1}, {"v": 1}], {}), time="t", day_first=True)
    assert_array_equal(parsed.time, [NOON.timestamp(), np.nan])
    alone = read(Objects([{"t": cell, "v": 1}], {}), time="t", day_first=True)
    assert alone.time.tolist() == [NOON.timestamp()]


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_a_typed_time_is_in_seconds_whatever_its_unit(unit):
    times = pl.Series([NOON], dtype=pl.Datetime(unit, "UTC")).dt.convert_time_zone("Asia/Tokyo")
    table = Table(pl.DataFrame({"t": times, "day": [date(2024, 3, 2)], "v": [1]}), {})
    assert read(table, time="t").time.tolist() == [NOON.timestamp()]
    assert read(table, time="day").time.tolist() == [NOON.timestamp() - 12 * 3600]


def test_with_no_time_column_only_a_live_record_has_a_time():
    before, batch = time.time(), Objects([{"v": 1}], {})
    assert before <= read(batch, live=True).time[0] <= time.time()
    assert np.isnan(read(batch).time[0])


def test_a_files_times_are_read_as_its_dates_show_even_if_it_is_newest_first(tmp_path):
    (path := tmp_path / "d.csv").write_text("t,v\n13/01/1970,3\n12/01/1970,2\n02/01/1970,1\n")
    with open_source(Settings.of({"source": str(path), "time": "t"}), live=False) as source:
        (parsed,) = map(Reader(source.settings, source.numbering).read, source.batches)
    assert (parsed.row.tolist(), (parsed.time / 86_400).tolist()) == ([2, 1, 0], [1, 11, 12])


@pytest.mark.parametrize(
    ("keys", "streams"),
    [
        (["b", " a", "a ", "", "b"], ["b", "a", "a", "default", "b"]),
        ([7, 1, 7], ["7", "1", "7"]),
        ([1, 1.0, True, "1", None, [1]], ["1", "1.0", "True", "1", "default", "default"]),
    ],
)
def test_a_key_is_its_text_without_padding(keys, streams):
    batches = [Objects([{"k": key, "v": 1} for key in keys], {})]
    if len(set(map(type, keys))) == 1:
        batches.append(Table(pl.DataFrame({"k": keys, "v": 1}), {}))
    for parsed in (read(batch, key="k") for batch in batches):
        assert parsed.streams == list(dict.fromkeys(streams))
        assert [parsed.streams[code] for code in parsed.stream] == streams
        assert parsed.bad.tolist() == [stream == "default" for stream in streams]
