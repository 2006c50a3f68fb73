"""Files and configs as bytes, and what is read from them."""

import re
import time

import numpy as np
import pytest

from streamcov import text
from streamcov.config.files import load_settings
from streamcov.config.settings import Settings
from streamcov.errors import UsageError
from streamcov.records.objects import Objects
from streamcov.sources.opening import open_source
from streamcov.sources.pace import paced
from tests.processes import as_csv, as_json_lines, parse


@pytest.fixture(params=[2, 7, text.BLOCK])
def read(request, tmp_path, monkeypatch):
    """Each record of some bytes as (k, v), or else why it is unreadable, at several block sizes."""

    def read(content):
        monkeypatch.setattr(text, "BLOCK", request.param)
        (tmp_path / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
        with open_source(Settings.of({"source": str(tmp_path / "data")})) as source:
            return [
                batch.unreadable.get(i) or (batch.cell("k", i), batch.numbers("v")[i])
                for batch in source.batches
                for i in range(len(batch))
            ]

    return read


@pytest.mark.parametrize(
    "content",
    [
        "k,v\n007,1.5\nZürich,-2e3\n",
        "k,v\n007,1.5\nZürich,-2e3",
        "Title\n\nK;V\n007;1,5\n;\nZürich;-2.000,0\n",
        "# k\tv\n007\t1.5\nZürich\t-2e3\n",
        "\ufeffk,v\r\n007,1.5\r\nZürich,-2e3\r\n",
        "k,v\r007,1.5\rZürich,-2e3\r",
        "\n k , v \n\n007, 1.5 \n  \nZürich,-2e3\n\n",
        '"k","v"\n"007","1.5"\n"Zürich", "-2e3"\n',
        ",k,v,\n0,007,1.5,\n1,Zürich,-2e3,\n",
        'k,note,v\n007,"a, ""b""\nc",1.5\nZürich,5" pipe,-2e3\n',
        "k,v\n007,1.5\nZürich,-2e3\n".encode("utf-16"),
        "k,v\n007,1.5\nZürich,-2e3\n".encode("cp1252"),
        '{"k": "007", "v": 1.5}\n\n{"v": "-2e3", "k": "Zürich"}',
        '[{"k": "007", "v": 1.5}, {"k": "Zürich", "v": -2000}]\n',
    ],
)
def test_the_same_records_are_read_however_they_were_saved(read, content):
    assert read(content) == [("007", 1.5), ("Zürich", -2000)]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("b,1,5", "it has 3 fields and the header has 2"),
        ("b", "it has 1 fields and the header has 2"),
        ('b,"1', "its quotes are not valid CSV"),
        ('"b"x,1', "its quotes are not valid CSV"),
    ],
)
def test_a_malformed_csv_line_spoils_only_itself(read, line, cause):
    assert read(f"k,v\na,1\n{line}\n" + "c,3\n" * 150) == [("a", 1), cause] + [("c", 3)] * 150


def test_two_stray_quotes_do_not_swallow_the_records_between_them(read):
    records = read('k,v\n"a,1\nb,2\nc,3\nd",4\n')
    assert records == ["its quotes are not valid CSV", ("b", 2), ("c", 3), ('d"', 4)]


def test_a_quoted_separator_and_a_short_line_do_not_hide_each_other(read):
    assert read('k,v,w\n"a,b",1,2\nc,3\n') == [("a,b", 1), "it has 2 fields and the header has 3"]


def test_a_long_line_is_refused_among_quoted_ones(read):
    assert read('k,v\n"a",1\n"c",3,5\n') == [("a", 1), "it has 3 fields and the header has 2"]
    assert read('k,v\n"c",3,5\n"a",1\n"a",1\n')[0] == "it has 3 fields and the header has 2"


def test_a_long_line_and_a_short_one_do_not_hide_each_other(read):
    assert [type(record) for record in read("k,v\na,1\nb,2,9\nc\n")] == [tuple, str, str]


@pytest.mark.parametrize(
    "line", ['{"k": "b", "v"', "[" * 100_000, r'{"k": "\ud800"}', "3", "\0"], ids=len
)
def test_a_malformed_json_line_spoils_only_itself(line):
    batch = parse([b'{"v": 1}', line.encode(), b'{"v": NaN}', b"\xff", b'{"v": 3}'])
    assert list(batch.unreadable) == [1, 3]
    assert batch.numbers("v")[[0, 4]].tolist() == [1, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("k,v,v\n", "2 columns called 'v'"),
        (b"BZh9\0\0\n", "not CSV or JSON"),
    ],
)
def test_an_unusable_header_is_refused(read, content, message):
    with pytest.raises(UsageError, match=message):
        read(content)


def test_pace_lets_each_row_through_once_and_not_before_its_time():
    records, started, seen = [{"v": i} for i in range(40)], time.monotonic(), []
    for batch in paced([Objects(records[:25], {}), Objects(records[25:], {})], rate=200):
        seen += batch.cells("v")
        assert len(seen) <= 1 + (time.monotonic() - started) * 200
    assert seen == list(range(40))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_config_loads_under_its_overrides(tmp_path, encoding):
    content = '[source]\nsource = "é.csv"\n[monitor]\nwindow = 99\nalpha = 0.5\n'
    (tmp_path / "c.toml").write_text(content, encoding, newline="\r\n")
    settings = load_settings(tmp_path / "c.toml", {"alpha": 0.1})
    assert (settings.monitor.window, settings.monitor.alpha) == (99, 0.1)
    assert settings.source.source == str(tmp_path / "é.csv")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[monitor]\nwindw = 9", "did you mean 'window'?"),
        ("[moniter]\nwindow = 9", "no table [moniter]; did you mean 'monitor'?"),
        ("[model]\nwindow = 9", "window belongs under [monitor], not [model]"),
        ("window = 9", "window belongs under [monitor]"),
        ('[monitor]\nwindow = "9"', "window must be a whole number; got '9'"),
        ("[source]\nsource = 3", "source must be text"),
        ("[monitor]\nwindow = = 9", "line 2"),
        ('[source]\nsource = "C:\\data.csv"', "write a Windows path in single quotes"),
        ('[source]\nsource = "C:\\Users"', "write a Windows path in single quotes"),
    ],
)
def test_a_wrong_config_is_explained(tmp_path, content, message):
    (tmp_path / "c.toml").write_text(content)
    with pytest.raises(UsageError, match=re.escape(message)):
        load_settings(tmp_path / "c.toml", {})


@pytest.mark.parametrize("name", ["d.csv", "d.jsonl", "uneven.jsonl"])
def test_a_fleets_batches_are_joined_with_every_record_in_its_place(tmp_path, monkeypatch, name):
    monkeypatch.setattr(text, "BLOCK", 2000)
    records = [{"k": i % 100, "v": i} for i in range(9000)]
    lines = (as_csv if name == "d.csv" else as_json_lines)(records).splitlines()
    broken = {} if name == "d.jsonl" else {4321: "a,b,c", 8000: "a,b,c"}
    for row, line in broken.items():
        lines[row - len(records)] = line
    (tmp_path / name).write_text("\n".join(lines))
    with open_source(
        Settings.of({"source": str(tmp_path / name), "key": "k"}), live=False
    ) as source:
        batches = list(source.batches)
    starts = np.cumsum([0, *map(len, batches)]).tolist()
    assert min(map(len, batches[1:-1])) >= 1000
    assert [s + at for s, its in zip(starts, batches, strict=False) for at in its.unreadable] == [
        *broken
    ]
    values = np.concatenate([batch.numbers("v") for batch in batches])
    assert np.delete(values, [*broken]).tolist() == [i for i in range(9000) if i not in broken]
