"""What is past a limit is refused in one line that names it."""

import gzip

import polars as pl
import pytest
import xlsxwriter

from streamcov import text
from streamcov.sources.files import json_values, workbook_size
from tests.processes import ANY_PORT, PATIENCE, announced, streamcov, summary


def refusal(*arguments):
    result = streamcov("backtest", *arguments)
    assert result.returncode == 2
    return result.stderr.splitlines()[-1]


@pytest.mark.parametrize("start", [b"", b"a,b\n1,2\n", b'{"a": "', b'[{"a": 1}, {"a": "'])
def test_a_small_gzip_of_one_huge_line(tmp_path, start):
    block = gzip.compress(b"7" * 10**7)
    (path := tmp_path / "bomb").write_bytes(gzip.compress(start) + block * 500)
    assert "the limit of 100 MB" in refusal(path)


def test_a_run_heeds_a_signal_in_the_middle_of_a_long_line(start):
    run = start("run", "-", "--publish", ANY_PORT)
    announced(run, "publishing on")
    run.stdin.write("a,b\n" + "7" * 30_000_000)
    run.stdin.flush()
    run.terminate()
    assert run.wait(PATIENCE) == 0


def test_one_json_array_may_be_longer_than_a_line(tmp_path, monkeypatch):
    for module in (text, json_values):
        monkeypatch.setattr(module, "MAX_LINE", 10**6)
    (path := tmp_path / "f.json").write_text("[" + ",".join(['{"v": 1.5}'] * 300_000) + "]\n")
    assert summary(path)["default"]["rows"] == 300_000


@pytest.mark.parametrize("form", ["csv", "ndjson", "parquet"])
def test_too_many_columns(tmp_path, form):
    frame = pl.DataFrame({f"c{i}": [1.5, 2.5] for i in range(20_001)})
    getattr(frame, f"write_{form}")(tmp_path / "wide")
    assert "the limit of 20,000 columns" in refusal(tmp_path / "wide")


def test_a_workbook_with_a_stray_cell_far_away_or_with_too_many(tmp_path, monkeypatch):
    for name in ("stray", "formatted"):
        with xlsxwriter.Workbook(tmp_path / name) as book:
            (sheet := book.add_worksheet()).write_column("A1", ["v", *range(0, 200, 2)])
            sheet.write("XFD1048576", 1 if name == "stray" else None, book.add_format({"bold": 1}))
    assert "the limit of 25,000,000 cells" in refusal(tmp_path / "stray")
    assert summary(tmp_path / "formatted")["default"]["rows"] == 100
    monkeypatch.setattr(workbook_size, "MAX_CELLS", 100)
    assert "the limit of 100 cells" in refusal(tmp_path / "formatted")
