"""One table, saved in every way that people save it, against a monitor fed by hand."""

import csv
import datetime
import gzip
import io
import json
import re

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from numpy.testing import assert_array_equal

import streamcov
from streamcov import text
from streamcov.errors import RunError, UsageError

RNG = np.random.default_rng(0)
NAMES = ["date", "symbol", "price", "change", "volume"]
ROWS = [
    [
        datetime.date(2024, 1, 1) + datetime.timedelta(i // 2),
        ("007", "Zürich")[i % 2],
        round(1000 + 30 * RNG.normal(), 2),
        round(RNG.normal(), 3),
        int(RNG.integers(900, 200_000)),
    ]
    for i in range(240)
]
SETTINGS = {"time": "date", "key": "symbol", "window": 19, "alpha": 0.1}
GERMAN = str.maketrans(",.", ".,")


def saved(separator=",", number=str, date=str, names=NAMES, rows=ROWS, pad="", **dialect):
    file = io.StringIO()
    cells = ([date(row[0]), row[1], *map(number, row[2:])] for row in rows)
    writer = csv.writer(file, delimiter=separator, lineterminator="\n", **dialect)
    writer.writerows([pad + cell + pad for cell in row] for row in [names, *cells])
    return file.getvalue()


def json_lines(rows=ROWS, names=NAMES, number=lambda value: value):
    records = (dict(zip(names, [*r[:2], *map(number, r[2:])], strict=True)) for r in rows)
    return "".join(json.dumps(record, default=str) + "\n" for record in records)


def parquet(rows=ROWS):
    pl.DataFrame(rows, NAMES, orient="row").write_parquet(file := io.BytesIO())
    return file.getvalue()


def workbook(rows=ROWS, cover=False, number=lambda value: value):
    with xlsxwriter.Workbook(file := io.BytesIO(), {"default_date_format": "d/m/yy"}) as book:
        if cover:
            book.add_worksheet("Cover").write_column(0, 0, ["Prices", 2024, 12])
        sheet = book.add_worksheet("Data")
        sheet.write(0, 0, "Daily prices" * cover)
        for line, row in enumerate([NAMES, *([*r[:2], *map(number, r[2:])] for r in rows)]):
            sheet.write_row(3 * cover + line + line // 50, 2 * cover, row)
    return file.getvalue()


@pytest.fixture(params=[1000, text.BLOCK])
def backtest(request, tmp_path, monkeypatch):
    def backtest(content, **settings):
        monkeypatch.setattr(text, "BLOCK", request.param)
        (tmp_path / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
        return streamcov.backtest(tmp_path / "data", **SETTINGS | settings).verdicts

    return backtest


def assert_right(verdicts):
    assert verdicts["stream"].to_list() == [row[1] for row in ROWS]
    for first in (0, 1):
        expected = streamcov.Monitor(19, 0.1).update_many(None, [r[2:] for r in ROWS[first::2]])
        assert_array_equal(verdicts["cost"][first::2], expected.cost)
        assert_array_equal(verdicts.select("^predicted_.*$")[first::2], expected.prediction)
        assert verdicts["status"][first::2].to_list() == list(expected.status)


FORMS = {
    "clean": saved(),
    **{code: saved().encode(code) for code in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    "utf-16 with no mark": saved("\t").encode("utf-16-le"),
    **{repr(end): saved().replace("\n", end) for end in ("\r\n", "\r", "\r\r\n")},
    **{f"separator {separator!r}": saved(separator) for separator in ";\t|"},
    "sep line": "sep=;\n" + saved(";"),
    "sep line of an unusual kind": "\ufeffsep=^\r\n" + saved("^"),
    "decimal commas": saved(";", lambda value: str(value).translate(GERMAN)),
    "quoted decimal commas": saved(",", lambda value: str(value).translate(GERMAN)),
    "thousands": saved(",", "{:,}".format),
    "German thousands": saved(";", lambda value: f"{value:,} €".translate(GERMAN)).encode("cp1252"),
    "French thousands": saved(";", lambda v: f"{v:,}".replace(",", "\u202f").replace(".", ",")),
    "Swiss thousands": saved(";", lambda value: f"CHF {value:,}".replace(",", "'")),
    "dollars": saved(",", lambda value: f"${value:,}".replace("$-", "-$")),
    "accounts": saved(",", lambda value: f"$({-value:,})" if value < 0 else f"${value:,} "),
    "percent": saved(",", lambda value: f"{value:+}%".replace("-", "−")),
    "title": "Daily prices, in francs\n\n" + saved(),
    "padded title": "Daily prices;;;;\nRows;240;;;\n;;;;\n" + saved(";"),
    "comments": "# date, symbol and more\n# exported 2024-05-01\n" + saved(),
    "group names": ",,Trading,,\n" + saved(),
    "empty rows": re.sub(r"(-\d5,007.*\n)", r"\1,,,,\n\n , , , , \n", saved()) + ",,,,\n",
    "padding": saved(pad="  "),
    "padded quotes": saved(quoting=csv.QUOTE_ALL).replace('","', '" , "'),
    "trailing separators": saved().replace("\n", ",\n").replace(",\n", "\n", 1),
    "capitals": saved(names=[name.upper() for name in NAMES]),
    "wrapped name": saved(names=[*NAMES[:4], "volume\n(shares)"]),
    "gzip": gzip.compress(saved(";").encode("utf-16")),
    "json lines": json_lines(),
    "json in capitals": json_lines(names=[name.title() for name in NAMES]),
    "json of text": json_lines(number="${:,}".format),
    "json gzip": gzip.compress(json_lines().encode()),
    "parquet": parquet(),
    "parquet gzip": gzip.compress(parquet()),
    "xlsx": workbook(),
    "xlsx with a cover and a title": workbook(cover=True),
    "xlsx with some text": workbook(number=lambda v: f"{v:,}".translate(GERMAN) if v < 990 else v),
    "xlsx gzip": gzip.compress(workbook()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_verdicts_of_the_clean_numbers(backtest, form):
    assert_right(backtest(FORMS[form]))


DATES = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%-m/%-d/%y"),
    *("%d %b %Y", "%d-%b-%y", "%b %d, %Y", "%A, %B %-d, %Y", "%s", "%Y%m%d %H%M%S"),
    *("%Y-%m-%dT%H:%M:%S.%fZ", "%Y-%m-%d %H:%M:%S-05:00", "%m/%d/%Y 4:00 PM", "%d.%m.%Y 17:30"),
    *("%d%b%Y", "%Y-%b-%d", "%a %b %d %H:%M:%S %Y", "%a %d/%m/%Y", "%d. %m. %Y", "16:05 %d/%m/%Y"),
    "%Y-%m-%d_%H-%M-%S",
]


@pytest.mark.parametrize("spelling", DATES)
def test_a_file_that_is_newest_first_is_judged_oldest_first(backtest, caplog, spelling):
    verdicts = backtest(saved(date=lambda day: day.strftime(spelling), rows=ROWS[::-1]))
    assert verdicts["row"].to_list() == list(range(240))
    assert_right(verdicts.reverse())
    assert [r.message for r in caplog.records if r.name.startswith("streamcov.sources")] == [
        "'date' shows that the rows are newest first; judging them oldest first"
    ]


@pytest.mark.parametrize("form", [json_lines, parquet, workbook])
def test_every_format_can_be_newest_first(backtest, form):
    assert_right(backtest(form(ROWS[::-1])).reverse())


def test_each_key_may_be_newest_first_in_its_own_block(backtest):
    verdicts = backtest(saved(rows=ROWS[-2::-2] + ROWS[::-2]))
    assert_right(verdicts.sort("time", "stream"))


def test_a_bad_row_of_a_reversed_file_keeps_its_number(backtest, caplog):
    lines = saved(rows=ROWS[::-1]).splitlines(keepends=True)
    verdicts = backtest("".join([*lines[:8], "cut,short\n", *lines[8:]]))
    assert verdicts.filter(status="skipped")["row"].to_list() == [7]
    assert "row 7 (default) skipped: it has 2 fields" in caplog.text


@pytest.mark.parametrize("spelling", ["%m/%Y", "%b %Y", "%Y-%m", "%YM%m"])
def test_months_can_be_newest_first(backtest, spelling):
    months = [datetime.date(2000 + i // 24, i // 2 % 12 + 1, 1) for i in range(240)]
    rows = [[month.strftime(spelling), *row[1:]] for month, row in zip(months, ROWS, strict=True)]
    assert_right(backtest(saved(rows=rows[::-1])).reverse())


@pytest.mark.parametrize("last", ["2023-12-31,007,1.200,oops,NA", "Source: the exchange"])
def test_the_last_line_of_a_reversed_file_does_not_choose_the_targets(backtest, last):
    assert_right(backtest(saved(rows=ROWS[::-1]) + last).reverse()[1:])


def test_seconds_with_four_decimals_are_not_taken_for_a_month_and_a_year(backtest, caplog):
    rows = [[f"{i / 7:.4f}", *row[1:]] for i, row in enumerate(ROWS)]
    assert_right(backtest(saved(rows=rows[::-1])).reverse())
    assert "out of order" not in caplog.text and "not checked" not in caplog.text


def test_a_total_is_not_taken_for_data(backtest, caplog):
    verdicts = backtest(saved(rows=[*ROWS, ["Total", "007", 1e9, 1, 1]]))
    assert verdicts["status"][-1] == "skipped" and "its time is 'Total'" in caplog.text


def test_times_that_cannot_be_read_are_said_not_to_be_checked(backtest, caplog):
    assert_right(backtest(saved(date=lambda day: f"{day.day}-déc.-23")))
    assert "in 240 of 240 rows, so their order is not checked" in caplog.text


def test_stray_times_are_judged_as_they_come_and_counted(backtest, caplog):
    rows = [list(row) for row in ROWS]
    rows[50][0], rows[91][0], rows[200][0] = ROWS[0][0], ROWS[89][0], "N/A"
    assert_right(backtest(saved(rows=rows)))
    assert "1 out of order and 1 repeated, the first at row 50" in caplog.text
    assert "'date' cannot be read as a time in 1 of 240 rows" in caplog.text


def test_dates_that_run_backwards_are_noticed_when_time_is_not_set(backtest, caplog):
    backtest(saved(rows=ROWS[::-1]), time=None)
    assert "'date' runs newest first; set time" in caplog.text


def test_dates_whose_direction_is_ambiguous_ask_for_day_first(backtest):
    content = "date,symbol,v\n" + "".join(f"{i}/{13 - i}/2024,a,{i}\n" for i in range(1, 13))
    with pytest.raises(UsageError, match="set day_first"):
        backtest(content)
    for day_first, first_judged in ((False, 9), (True, 0)):
        verdicts = backtest(content, day_first=day_first, window=9)
        assert verdicts["cost"].is_not_null().arg_max() == first_judged


@pytest.mark.parametrize("gap", ["", "NA", "N/A", "null", "#N/A", "-", "NaN", "#DIV/0!", "halted"])
def test_gaps_and_a_stray_word_spoil_only_their_rows(backtest, gap):
    extra = [[*ROWS[0][:2], gap, 1, 1]] * (1 if gap == "halted" else 5)
    verdicts = backtest(saved(rows=extra + ROWS))
    assert set(verdicts["status"][: len(extra)]) == {"skipped"}
    assert_right(verdicts[len(extra) :])


def test_a_workbooks_sheet_can_be_named(backtest, caplog):
    backtest(workbook(cover=True))
    assert "reading the longest sheet, 'Data'; set sheet to read 'Cover'" in caplog.text
    assert backtest(workbook(cover=True), sheet="cover", time=None, key=None).height == 2
    with pytest.raises(UsageError, match="no sheet 'Dta'; did you mean 'Data'"):
        backtest(workbook(), sheet="Dta")


@pytest.mark.parametrize("form", ["gzip", "parquet", "xlsx", "parquet gzip"])
def test_a_file_that_was_cut_short_is_refused(backtest, form):
    with pytest.raises((UsageError, RunError), match=r"data (is damaged|cannot be read)"):
        backtest(FORMS[form][:-100])
