"""Files as loggers, exchanges and dashboards export them."""

import gzip
import io
import json
import zipfile

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamcov import backtest
from streamcov.config.settings import Settings
from streamcov.errors import RunError, UsageError
from streamcov.records.reader import Reader
from streamcov.sources.files import json_values
from streamcov.sources.opening import open_source
from streamcov.sources.validation import checked_batches
from tests.driver import resumed
from tests.processes import as_json_lines, parse, streamcov

NAN = np.nan


@pytest.fixture
def read(tmp_path):
    """A file's one batch, parsed."""

    def read(content, **settings):
        (path := tmp_path / "file").write_bytes(
            content.encode() if type(content) is str else content
        )
        with open_source(Settings.of(settings | {"source": str(path)}), live=False) as source:
            reader = Reader(source.settings, source.numbering)
            first, *_ = [*map(reader.read, checked_batches(source, reader))]
        return first

    return read


def values(parsed):
    return np.where(parsed.bad[:, None], NAN, parsed.values).tolist()


@pytest.mark.parametrize(
    "top",
    [
        '"TOA5","Site","CR1000","7","OS","prog","9","Ten"\n'
        '"t","a","b"\n"TS","V","Deg C"\n"","Smp","Avg"\n',
        "t,a,b\nUTC,1,m s-1\n",
        "t,a,b\n,[kW],%\n",
    ],
)
def test_lines_of_units_under_the_header_are_no_records(read, top):
    body = "2024-01-01,ERR,ERR\n" + "".join(f"2024-01-0{d},{d}.5,7\n" for d in range(2, 8))
    parsed = read(top + body, time="t")
    assert parsed.targets == ("a", "b") and parsed.bad.tolist() == [True] + [False] * 6


def test_counters_and_ids_are_no_default_targets(read, caplog):
    caplog.set_level("INFO")
    rows = [(900 + i, "ab"[i % 2], 50 * (i % 2) + i // 2, i + i // 7, i / 2) for i in range(20)]
    text = "n,k,seq,nearly,v\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    assert read(text, key="k").targets == ("nearly", "v")
    assert "a row counter or an id: 'n', 'seq'" in caplog.text
    assert read('{"temp": 20.1, "uv_index": 3, "index": 0}').targets == ("temp", "uv_index")
    assert read(text, key="k", exclude="NEARLY").targets == ("v",)
    assert read(text, targets="n").targets == read("n\n" + "\n".join("1234567")).targets == ("n",)
    with pytest.raises(UsageError, match="exclude: there is no column 'nerly'; did you mean"):
        read(text, exclude="nerly")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2.40 s", "180 ms", "175ms", "900 µs", "0", "3 kg", "4%"], None),
        (
            ["180 ms", "2.40 s", "175ms", "900 µs", "0", "3 kg", "4%"],
            [180, 2400, 175, 0.9, 0, NAN, NAN],
        ),
        (["21,1 °C", "-3,5 °C", "70,2 °F"], [21.1, -3.5, NAN]),
        (["747.00K", "1.5M", "980", "$2.1B", "(1.2K)"], [747e3, 1.5e6, 980, 2.1e9, -1200]),
        (["293.1 K", "294.2 K"], [293.1, 294.2]),
        (["1.50 K", "2.25 K", "1.5 Mil"], [1500, 2250, 1.5e6]),
        (["512 B", "300 B", "1.5 KiB", "2 MB"], [512, 300, 1536, 2e6]),
        (["1,013.2 hPa", "1,001.5 hPa", "99 kPa"], [1013.2, 1001.5, 990]),
        (["5 m", "7 m", "30 mm", "2 km", "1 min"], [5, 7, 0.03, 2000, NAN]),
        (["20 µg/m³", "21 µg/m³", "1.2 mg/m³"], [20, 21, 1200]),
        (["2 m²", "3 m²", "1 km²"], [2, 3, NAN]),
        (["1.5", "2.5", "404 error", "1e3"], [1.5, 2.5, NAN, 1000]),
    ],
)
def test_units_in_cells_are_converted_or_else_bad(read, cells, expected):
    found = np.ravel(values(read("k;v\n" + "".join(f"a;{c}\n" for c in cells), targets="v")))
    assert_allclose(found, expected or [2400, 180, 175, 0.9, 0, NAN, NAN])


def test_codes_that_look_like_units_are_no_default_targets(read):
    assert read("bar,seat,t\n1m,3A,21.5 °C\n1m,4A,21.7 °C\n").targets == ("t",)


def test_a_store_keeps_a_columns_unit(tmp_path):
    for cell in ("180 ms", "2.4 s"):
        with resumed(tmp_path / "s.db") as driver:
            driver.send(parse([json.dumps({"v": cell})]))
    assert driver.block.observed.tolist() == [[2400]]


@pytest.mark.parametrize("missing", [[85, -127, "ERR"], ["85.0", "-127", "err"]])
def test_values_that_are_set_as_missing_are_skipped(read, missing):
    parsed = read("a,b\n1,85\n-127,ERR\n2,ERR\n3,ERR\n4,5\n", missing=missing)
    assert parsed.targets == ("a", "b") and parsed.bad.tolist() == [True] * 4 + [False]
    assert parsed.fault(0).text == "'b' is '85', which is set as missing"
    frame = pl.DataFrame({"v": [1, 9.9e37]}, {"v": pl.Float32})
    assert backtest(frame, missing=9.9e37).verdicts["status"].to_list() == ["warmup", "skipped"]


@pytest.mark.parametrize(
    "text",
    [
        "10,1.5,9\n20,2.5,9\n",
        "10;1,5\n20;2,5\n",
        "Time,Price,x\n10,1.5,9\n20,2.5,9\n",
        "10  1.5\n20  2.5\n",
        '[[10, "1.5"],\n [20, "2.5"]]',
        "[10, 1.5]\n[20, 2.5]\n",
    ],
)
def test_columns_names_a_file_with_no_header(read, text):
    parsed = read(text, columns=["t", "v"], time="t")
    assert parsed.time.tolist() == [10, 20] and values(parsed) == [[1.5], [2.5]]


def test_without_columns_the_message_says_that_there_is_no_header(read):
    with pytest.raises(UsageError, match=r"has no header.*Set columns"):
        read("10,1.5\n20,2.5\n", targets="v")


def zipped(**files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def test_a_zip_of_one_file_is_that_file(read):
    parquet = io.BytesIO()
    pl.DataFrame({"v": [1.5]}).write_parquet(parquet)
    for content in ("v\n1.5\n", '{"v": 1.5}', gzip.compress(b"v\n1.5\n"), parquet.getvalue()):
        archive = zipped(**{"d/": "", "d/x": content, "__MACOSX/d/._x": "junk"})
        assert values(read(archive)) == [[1.5]]
    with pytest.raises(UsageError, match="a zip must hold one file, and this has 'a', 'b'"):
        read(zipped(a="v\n1\n", b="v\n2\n"))
    with pytest.raises(RunError, match="damaged or cut short"):
        read(zipped(a="v\n1\n")[:-30])


@pytest.mark.parametrize(
    "text",
    [
        "a b\n1.5 2\n3.5 4\n",
        "   a     b\n 1.5     2  \n 3.5     4\n",
        "# a b\n1.5e+00 2.0e+00\n3.5e+00 4.0e+00\n",
        "a b\n1,5 2\n3,5 4\n",
        '"a" "b"\n"1" 1.5 2\n"2" 3.5 4\n',
        "     a  b\n0  1.5  2\n1  3.5  4\n",
        'name a b\n"pump 1" 1.5 2\n"pump 2" 3.5 4\n',
        "time a b\n2024-01-01 10:00:00 1.5 2\n2024-01-01 10:01:00 3.5 4\n",
    ],
)
def test_columns_may_have_spaces_between_them(read, text):
    parsed = read(text)
    assert parsed.targets == ("a", "b") and values(parsed) == [[1.5, 2], [3.5, 4]]


@pytest.mark.parametrize(
    ("cell", "number"), [("1 234,5", 1234.5), ("21.5 °C", 21.5), ("$ 12", 12), ("USD 2.5", 2.5)]
)
def test_one_column_whose_values_have_spaces_is_not_split(read, cell, number):
    assert values(read(f"Total sales\n{cell}\n{cell}\n")) == [[number]] * 2


RECORDS = [{"k": 'a "[},\n', "v": i + 0.5, "n": {"x": [1, None]}} for i in range(5)]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS, indent=2),
        json.dumps(RECORDS),
        "[" + ",\n".join(map(json.dumps, RECORDS)) + "]\n",
        "\n".join(json.dumps(record, indent=1) for record in RECORDS),
    ],
)
def test_json_may_be_one_array_over_many_lines(read, text):
    assert backtest_values(read, text) == [record["v"] for record in RECORDS]
    for size in (1, 7):
        pieces = (text[at : at + size] for at in range(0, len(text), size))
        found = [value for some in json_values.json_values(pieces, True) for value in some]
        assert [*map(json.loads, found)] == RECORDS


def backtest_values(read, text, **settings):
    return np.ravel(values(read(text, **settings))).tolist()


def test_one_document_is_read_with_fields_and_a_damaged_array_is_an_error(read):
    text = json.dumps({"data": RECORDS}, indent=2)
    assert backtest_values(read, text, fields={"v": "data.*.v"}) == [0.5, 1.5, 2.5, 3.5, 4.5]
    with pytest.raises(UsageError, match="for nested JSON, set fields"):
        read(json.dumps({"data": RECORDS, "more": RECORDS}, indent=2))
    text = json.dumps(RECORDS, indent=2)
    for damaged, words in (
        (text[:-9], "4: it is cut short"),
        (text.replace("2.5", "?"), "2: Expec"),
    ):
        with pytest.raises(RunError, match=f"damaged at record {words}"):
            read(damaged)


@pytest.mark.parametrize(
    ("names", "cells", "time"),
    [
        ("Date,Time", "2025.07.18,11:45", "Date,Time"),
        ("Date,Time", "18/07/2025,11:45:00", ["date", "time"]),
        ("<DATE>,<TIME>", "20250718,114500", "<DATE>,<TIME>"),
        ("y,m,d,h,min", "2025,7,18,11,45", "y,m,d,h,min"),
        ('"Date,Time",Date,Time', "2025-07-18 11:45,x,x", "Date,Time"),
    ],
)
def test_a_time_may_be_several_columns(read, names, cells, time):
    parsed = read(f"{names},v\n{cells},1.5\n", time=time)
    assert parsed.targets == ("v",) and parsed.time.tolist() == [1752839100]


def test_a_key_may_be_several_columns(read):
    records = [{"pump": 3, "sensor": "flow", "v": 1.5}, {"pump": 3, "v": 2.5}]
    for text in ("pump,sensor,v\n3,flow,1.5\n3,,2.5\n", as_json_lines(records)):
        parsed = read(text, key="pump,sensor")
        assert parsed.streams == ["3/flow", "default"] and parsed.targets == ("v",)
        assert parsed.fault(1).text == "its key 'pump,sensor' is missing"
        with pytest.raises(UsageError, match="key: there is no column 'sensr'; did you mean"):
            read(text, key="pump,sensr")


def test_a_wide_table_is_read_as_a_narrow_one_is(read):
    forms = ["1.5", "7", "NA", " 2.125 ", "12%", "3 ms", '"1,234.5"']
    for count in (6, 7):
        names, row = [f"c{i}" for i in range(40)], [forms[i % count] for i in range(40)]
        parsed = read(",".join(names) + "\n" + (",".join(row) + "\n") * 3, targets=names)
        assert_array_equal(
            parsed.values[0], np.resize([1.5, 7, NAN, 2.125, 12, 3, 1234.5][:count], 40)
        )


KLINES = (
    "--columns open_time,open,high,low,close --time open_time --targets close --transform returns"
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "flags", "rows", "alerts"),
    [
        ("sentinel.csv", "--missing=85,-127", 1000, {652: "temp"}),
        ("zigbee.jsonl", "--key topic --separately", 1450, {564: "temperature", 565: "power"}),
        ("toa5.dat", "--time TIMESTAMP", 700, {585: "WaterT"}),
        ("klines.csv", KLINES, 420, {357: "close"}),
        ("klines.zip", KLINES, 420, {357: "close"}),
        ("grafana.csv", "--time Time --targets Latency", 600, {441: "Latency"}),
        ("mt.csv", "--time Date,Time --targets Close --transform returns", 700, {527: "Close"}),
        (
            "influx.csv",
            "--time _time --targets _value --key sensor_id,_field",
            1200,
            {573: "_value"},
        ),
    ],
)
def test_the_reported_exports_give_their_right_results(shared, tmp_path, file, flags, rows, alerts):
    out = tmp_path / "out.parquet"
    result = streamcov("backtest", shared / "reports" / file, *flags.split(), "--out", out)
    assert result.returncode == 0 and "repeated" not in result.stderr
    found = pl.read_parquet(out)
    assert len(found) == rows and {*alerts.items()} <= {*found["row", "cause"].rows()}
