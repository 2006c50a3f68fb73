"""Our own parsers give a result or a clear error, whatever they are given."""

import contextlib
import json

import numpy as np
import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcov import text
from streamcov.config.durations import seconds_in
from streamcov.config.settings import Settings, SourceSettings
from streamcov.errors import RunError, UsageError
from streamcov.records.composite import with_labels
from streamcov.records.number_format import NumberFormat
from streamcov.records.objects import Objects
from streamcov.records.reader import Reader
from streamcov.records.table import Table
from streamcov.records.times import instants
from streamcov.sources.files.lines import read_lines
from tests.processes import parse


def texts(*pieces, most=12):
    """Mostly of the pieces that a parser knows, so that the search gets deep into it."""
    piece = st.one_of(*[st.sampled_from(pieces)] * 9, st.text(max_size=2))
    return st.lists(piece, max_size=most).map("".join)


NUMBERS = texts(*"0179.,-+e%$()KMB '", "000", "ms", " s", "°C", "€", "inf", "NaN", "e999", most=6)
TIMES = texts(*"019-/:.T Z+%,", "2024", "12", "31", "00", "Jan", "PM", "Mon", "Q4", "W", "%Y")
FILES = texts(*'ab1,;\t|" \n\r#[]{}:*', "1.5", "\n", "2024-01-01", "sep=", '"a"', "NA", most=40)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | NUMBERS | TIMES,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("abkt"), inner),
    max_leaves=8,
)
SETTINGS = st.sampled_from(
    [
        {},
        {"time": "a"},
        {"columns": ["a", "b"]},
        {"separately": True},
        {"separately": True, "checks": ["missing"], "features": ["b"]},
        {"fields": {"a": "a.*.b", "b": "b"}},
    ]
)


def read_all(batches, chosen):
    reader = Reader(chosen)
    for batch in batches:
        parsed = reader.read(with_labels(batch, chosen.source))
        assert np.isfinite(parsed.values[~parsed.bad]).all()
        assert all(map(parsed.fault, np.flatnonzero(parsed.bad).tolist()))


@given(st.lists(NUMBERS, min_size=1, max_size=5), st.sampled_from([None, ".", ","]), st.booleans())
def test_numbers(cells, decimal, is_feed):
    number_format = NumberFormat(SourceSettings(decimal=decimal), feed=is_feed)
    with contextlib.suppress(UsageError):
        numbers = Table(pl.DataFrame({"v": cells}), {}, number_format).numbers("v")
        for cell, number in zip(cells, numbers, strict=True):
            assert any(map(str.isdigit, cell)) or not np.isfinite(number)


@given(st.floats(-1e12, 1e12), st.sampled_from(["{}", "$ {}", "{} ms", "{}%"]), st.booleans())
def test_a_written_number_is_read_back(number, form, has_comma):
    written = f"{number:,.2f}".translate(str.maketrans(",.", ".,") if has_comma else {})
    table = Table(pl.DataFrame({"v": [form.format(written)]}), {}, NumberFormat(SourceSettings()))
    assert table.numbers("v")[0] == float(f"{number:.2f}")


@given(
    st.lists(TIMES, min_size=1, max_size=4), st.booleans(), st.sampled_from(["UTC", "Asia/Tokyo"])
)
def test_times(cells, day_first, zone):
    for batch in (Table(pl.DataFrame({"t": cells}), {}), Objects([{"t": c} for c in cells], {})):
        assert instants(batch, "t", day_first, zone).shape == (len(cells),)


@given(texts(*"0159.smhdwe- ", "min", "inf", most=5))
def test_durations(written):
    try:
        assert 0 < seconds_in("max_gap", written) < np.inf
    except ValueError as error:
        assert str(error).startswith("max_gap must be")


@settings(max_examples=300)
@given(FILES.map(str.encode) | st.binary(max_size=40), st.integers(1, 50), st.booleans(), SETTINGS)
def test_headers_and_files(content, size, is_live, given):
    blocks, chosen = (
        (content[i : i + size] for i in range(0, len(content), size)),
        Settings.of(given),
    )
    with contextlib.suppress(UsageError, RunError):
        tables = read_lines(text.decoded(blocks), chosen, is_live)
        wanted = {name for _, name in chosen.columns()}
        read_all((b for b in tables if not b.is_table or wanted <= {*b.names}), chosen)


@settings(max_examples=200)
@given(
    st.lists(JSON.map(json.dumps).map(str.encode) | st.binary(max_size=20), max_size=4), SETTINGS
)
def test_messages(messages, given):
    given = given | {"key": "k,t"} if len(messages) % 2 else given
    read_all([parse(messages, **given)], Settings.of(given))
