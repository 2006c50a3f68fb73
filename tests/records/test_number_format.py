"""Numbers as people write them."""

import math
import re

import polars as pl
import pytest
from numpy.testing import assert_array_equal

from streamcov.config.settings import SourceSettings
from streamcov.errors import UsageError
from streamcov.records.number_format import NumberFormat
from streamcov.records.objects import Objects
from streamcov.records.table import Table


def numbers(cells, decimal=None, usual=None, beside="text", key=None):
    frame = pl.DataFrame({"v": cells, "other": [beside] * len(cells)})
    return Table(frame, {}, NumberFormat(SourceSettings(decimal=decimal, key=key), usual)).numbers(
        "v"
    )


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1,234,567", 1234567),
        ("1.234.567", 1234567),
        ("12,34,567.5", 1234567.5),
        ("1 234,5", 1234.5),
        ("0,123", 0.123),
        ("1234,567", 1234.567),
        ("1,5E-03", 0.0015),
        ("US$ 12.50", 12.5),
        ("-€3,5", -3.5),
        ("£-3.5", -3.5),
        ("(3.5%)", -3.5),
        ("3.5-", -3.5),
        ("12,5 zł", 12.5),
    ],
)
def test_a_cell_that_shows_its_notation_is_read(cell, number):
    assert numbers([cell]).tolist() == [number]


@pytest.mark.parametrize(
    "cell",
    [
        "1,5",
        "12,34.5",
        "1 2",
        "1.2.3",
        "31.01.2024",
        "2024-01",
        "(3",
        "--3",
        "A12",
        "1.5 ms",
        "10²",
    ],
)
def test_a_cell_that_is_no_number_in_its_columns_notation_is_not_forced_into_one(cell):
    assert_array_equal(numbers(["1.25", "2.5", cell]), [1.25, 2.5, math.nan])


def test_a_point_is_not_taken_for_a_decimal_comma():
    assert_array_equal(numbers(["1,25", "2,5", "1.5", "1.500"]), [1.25, 2.5, math.nan, 1500])


@pytest.mark.parametrize(
    ("cell", "context", "number", "warns"),
    [
        ("1.234", {}, 1.234, False),
        ("1.234", {"usual": ","}, 1.234, True),
        ("1.234", {"usual": ",", "beside": "0.5"}, 1.234, False),
        ("1.234", {"beside": "0,5"}, 1234, True),
        ("1.234", {"beside": "0,5", "key": "other"}, 1.234, False),
        ("1.234", {"beside": "192.168.100.101"}, 1.234, False),
        ("1.234", {"decimal": ","}, 1234, False),
        ("1,234", {"usual": ","}, 1.234, True),
        ("1,234", {"beside": "0,5"}, 1.234, False),
        ("1,234", {"beside": "0.5"}, 1234, True),
        ("1,234", {"decimal": "."}, 1234, False),
    ],
)
def test_a_cell_that_reads_both_ways_follows_its_context(caplog, cell, context, number, warns):
    assert numbers([cell, "987"], **context).tolist() == [number, 987]
    assert ("set decimal" in caplog.text) == warns


def test_with_no_context_the_message_gives_both_readings_and_the_setting():
    message = "'v' has '1,234', which could be 1234 or 1.234; set decimal"
    with pytest.raises(UsageError, match=re.escape(message)):
        numbers(["987", "1,234"])


def test_a_columns_mark_is_settled_by_the_first_batch_that_shows_it_and_then_kept():
    number_format = NumberFormat(SourceSettings())
    read = [Objects([{"v": v}], {}, number_format).numbers("v")[0] for v in ("7", "1,5", "2.000")]
    assert read == [7, 1.5, 2000]


def test_a_field_in_another_case_never_stands_in_for_one_that_the_feed_has_sent():
    number_format = NumberFormat()
    records = [{"p": 1, "P": 50}, {"P": 60}]
    assert_array_equal(
        [Objects([r], {}, number_format).numbers("p")[0] for r in records], [1, math.nan]
    )
