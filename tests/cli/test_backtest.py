import csv
import gzip
import os
import re
import subprocess
from importlib.metadata import version

import numpy as np
import polars as pl
import pytest
import typer
from msgspec.structs import fields
from numpy.testing import assert_array_equal
from river import datasets

from streamcov import Monitor
from streamcov.cli import app
from streamcov.config.settings import TABLES
from tests.environment import ROOT
from tests.processes import (
    ANY_PORT,
    COMMAND,
    PATIENCE,
    as_csv,
    as_json_lines,
    price_records,
    spawned,
    streamcov,
    strict_json,
    summary,
)


@pytest.fixture
def prices(tmp_path):
    (tmp_path / "prices.csv").write_text(as_csv(price_records(300)))
    return tmp_path / "prices.csv"


def read_csv(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize(
    ("window", "rule", "judged", "covered"),
    [
        (19, "qbar", 930, [263, 476, 642, 796]),
        (39, "qbar", 910, [220, 405, 585, 754]),
        (19, "qtilde", 930, [242, 448, 624, 788]),
        (39, "qtilde", 910, [206, 390, 566, 746]),
    ],
)
def test_the_papers_tables(shared, window, rule, judged, covered):
    flags = (
        f"--transform returns --window {window} --rule {rule} --alpha 0.2 --levels 0.2,0.4,0.6,0.8"
    )
    result = summary(shared / "data" / "aerospace.csv", *flags.split())["default"]
    assert (result["rows"], result["judged"], result["alerts"]) == (
        950,
        judged,
        judged - covered[3],
    )
    assert [level["covered"] for level in result["frequencies"]] == covered


def test_out_holds_the_monitors_verdicts_on_rivers_own_reading_of_the_data(tmp_path):
    result = summary("dataset:sp500", "--window", 99, "--out", tmp_path / "out.csv")["default"]
    expected = Monitor(99).update_many(None, [list(x.values()) for x, _ in datasets.SP500Stocks()])
    rows = read_csv(tmp_path / "out.csv")
    assert list(rows[0])[:9] == [
        "row",
        "time",
        "stream",
        "status",
        "cost",
        "threshold",
        "p_value",
        "incident",
        "predicted_AAPL",
    ]
    assert [int(row["row"]) for row in rows] == list(range(1257))
    assert (rows[0]["time"], rows[0]["stream"], result["alerts"]) == ("2013-02-11", "default", 10)
    assert [row["status"] for row in rows] == list(expected.status)
    names = [name for name in rows[0] if re.match("cost|threshold|p_value|predicted_", name)]
    numbers = np.array([[float(row[name] or "nan") for name in names] for row in rows])
    assert_array_equal(
        numbers, np.c_[expected.cost, expected.threshold, expected.p_value, expected.prediction]
    )


def test_csv_json_lines_and_standard_input_agree(tmp_path):
    records = price_records(40_000, keys=["007", "b"])  # several blocks
    flags = ["--key", "symbol", "--time", "t", "--transform", "returns", "--window", 99]
    outputs = []
    for content in (as_csv(records), as_json_lines(records)):
        (tmp_path / "data").write_text(content)
        for source, options in ((tmp_path / "data", {}), ("-", {"input": content})):
            summary(source, *flags, "--out", tmp_path / "out.csv", **options)
            outputs.append((tmp_path / "out.csv").read_text())
    assert len(set(outputs)) == 1
    assert outputs[0].count("\n") == 40_001 and outputs[0].count(",007,") == 20_000


@pytest.mark.parametrize(
    "config",
    [path for path in sorted((ROOT / "configs").glob("*.toml")) if "dataset:" in path.read_text()],
    ids=lambda path: path.name,
)
def test_each_config_with_data_runs_as_it_is(config, tmp_path):
    result = summary("--config", config, cwd=tmp_path)["default"]
    assert 0 < result["alerts"] < 0.03 * result["judged"]
    assert result["blind"] < 0.01 * result["judged"]


def test_flags_override_the_config(prices):
    (prices.parent / "c.toml").write_text('[source]\nsource = "prices.csv"\n[monitor]\nwindow = 99')
    assert summary("--config", prices.parent / "c.toml")["default"]["judged"] == 201
    assert (
        summary("--config", prices.parent / "c.toml", "--window", 199)["default"]["judged"] == 101
    )


def test_the_log_names_the_targets_and_bad_records_without_a_flood(tmp_path):
    (tmp_path / "d.csv").write_text("v,note\n" + "1,a\n2,b\nx,c\n" * 500)
    result = streamcov("backtest", tmp_path / "d.csv", "--json")
    assert strict_json(result.stdout)["streams"]["default"]["skipped"] == 500
    assert "targets: 'v' (left out: 'note')" in result.stderr
    assert "row 2 (default) skipped: 'v' is 'x', not a number" in result.stderr
    assert result.stderr.count("\n") < 60


def test_a_flag_can_name_a_column_that_has_a_comma(tmp_path):
    (tmp_path / "d.csv").write_text("Temp, C;b;c\n1;2;x\n")
    assert summary(tmp_path / "d.csv", "--targets", '"Temp, C",b')["default"]["skipped"] == 0


def test_a_guess_at_the_encoding_is_logged_once(tmp_path):
    (tmp_path / "d.csv").write_text("°C,note\n1,é\n2,é\n", "cp1252")
    log = streamcov("backtest", tmp_path / "d.csv").stderr
    assert log.count("Windows-1252") == 1 and "targets: '°C'" in log


def test_blindness_is_logged_once_with_its_remedy():
    others = "AMZN,IBM,INTC,JNJ,JPM,KO,MSFT,WMT,XOM"
    result = streamcov("backtest", "dataset:sp500", "--features", others, "--alpha", 0.05)
    assert result.stderr.count("blind") == result.stderr.count("qtilde") == 1


def test_only_the_first_few_blind_streams_are_named(tmp_path):
    rows = "".join(f"{key},{i % 7},{i % 3}\n" for i in range(30) for key in "abcdefghij")
    (file := tmp_path / "d.csv").write_text("key,x,y\n" + rows)
    flags = "--key=key", "--features=x", "--min-window=5"
    assert all(stream["blind"] for stream in summary(file, *flags).values())
    log = streamcov("backtest", file, *flags).stderr
    assert (log.count(") blind"), log.count("more streams are blind")) == (5, 1)


def test_a_short_file_says_how_many_rows_were_needed(prices):
    result = streamcov("backtest", prices, "--window", 500, "--transform", "diff", "--json")
    assert "needs 502 good rows in a stream, and the most was 300" in result.stderr
    assert strict_json(result.stdout)["streams"]["default"]["frequencies"][0]["observed"] is None


def test_users_text_stays_text(tmp_path):
    (tmp_path / "d.csv").write_text("t,k,v\n-5,=1+1,1\n@x,[/red]\x1b[2J,x\n")
    flags = ["backtest", tmp_path / "d.csv", "--key", "k", "--time", "t", "--out"]
    result = streamcov(*flags, tmp_path / "out.csv")
    assert r"[/red]\x1b[2J" in result.stdout and "\x1b" not in result.stdout + result.stderr
    rows = read_csv(tmp_path / "out.csv")
    assert (rows[0]["time"], rows[0]["stream"], rows[1]["time"]) == ("-5", "'=1+1", "'@x")
    streamcov(*flags, tmp_path / "out.jsonl")
    assert strict_json((tmp_path / "out.jsonl").read_text().splitlines()[0])["stream"] == "=1+1"


def test_a_name_that_the_locale_lacks_is_escaped(tmp_path):
    (tmp_path / "d.csv").write_text("k,v\n東,1\n", "utf-8")
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert (
        r"\u6771" in streamcov("backtest", tmp_path / "d.csv", "--key", "k", env=environment).stdout
    )


def test_doubtful_input_gets_a_warning():
    assert "taken as the header" in streamcov("backtest", "-", input="0.7\n0.8\n").stderr
    live = ["run", "-", "--publish", ANY_PORT]
    log = streamcov(*live, "--time", "dates", input='{"date": "x", "v": 1}').stderr
    assert "the first records have no 'dates'; did you mean 'date'?" in log


def test_a_json_lines_file_may_start_with_a_cut_line(tmp_path):
    (tmp_path / "d.jsonl").write_text('1.5}\n{"v": 1}\n')
    result = summary(tmp_path / "d.jsonl")["default"]
    assert (result["rows"], result["skipped"]) == (2, 1)


def test_a_failed_backtest_leaves_the_old_output_alone(prices):
    prices.write_text(prices.read_text() + "late,AA,oops,1\n")
    out = prices.with_name("out.csv")
    out.write_text("precious")
    result = streamcov("backtest", prices, "--on-bad-record=fail", "--time=t", "--out", out)
    assert result.returncode == 1 and "row 300: 'bid' is 'oops'" in result.stderr
    assert out.read_text() == "precious"
    assert {path.name for path in prices.parent.iterdir()} == {"out.csv", "prices.csv"}


def test_the_version_is_the_packages():
    result = spawned("--version")
    assert (result.returncode, result.stdout) == (0, f"streamcov {version('streamcov')}\n")


def test_a_pipe_of_nothing_but_bad_records_is_a_failure():
    result = streamcov("backtest", "-", "--targets", "price", input='{"price": "x"}\n' * 3)
    assert result.returncode == 1 and "all 3 records were bad" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("backtest", "no source is given"),
        ("backtest nothing.csv", "cannot read nothing.csv: No such file"),
        ("backtest .", "Is a directory"),
        ("backtest empty.csv", "has no records"),
        ("backtest dataset:sp50", "did you mean 'dataset:sp500'?"),
        ("backtest pull+tcp://127.0.0.1:*", "needs a source that ends"),
        (
            "backtest prices.csv --targets bidd",
            "targets: there is no column 'bidd'; did you mean 'bid'?",
        ),
        ("backtest - --key symbl", "did you mean 'symbol'?"),
        ("backtest prices.csv --features bid,ask", "no numeric column to watch"),
        ("backtest prices.csv --alpha 0.001", "needs a window of at least 999 rows; window is 250"),
        ("backtest prices.csv --window many", "window must be a whole number"),
        ("backtest prices.csv --levels 0.5,x", "levels must be numbers"),
        ("backtest prices.csv --targets bid,ask --lags 200", "the model has 401 coefficients"),
        ("backtest prices.csv --windw 9", "--window"),
        ("backtest prices.csv --config nothing.toml", "cannot read nothing.toml"),
        ("backtest prices.csv --out ./prices.csv", "will not overwrite"),
        ("backtest prices.csv --out nowhere/out.csv", "cannot write nowhere/out.csv"),
        ("backtest prices.csv --out out.doc", "must end in .csv or .parquet or .jsonl"),
        ("backtest prices.csv --report out.pdf", "must end in .html"),
        ("backtest prices.csv --scale 1,x", "scale must be numbers"),
        ("backtest prices.csv --open-after 7", "open_after must be alerts/verdicts"),
        ("run prices.csv --publish tcp://127.0.0.1:99999", "is not an endpoint"),
        (
            "run prices.csv --publish tcp://127.0.0.1:* --wait-for-subscribers 1 --time when",
            "no column",
        ),
        ("run tcp://127.0.0.1:1 --publish tcp://127.0.0.1:*", "a feed starts with pull+"),
        ("watch 5556", "is not an endpoint"),
        ("feed prices.csv", "--to"),
        ("feed pull+tcp://127.0.0.1:* --to tcp://127.0.0.1:1", "only streamcov run reads"),
    ],
)
def test_a_wrong_call_gets_one_line_and_exit_code_2(prices, arguments, message):
    prices.with_name("empty.csv").touch()
    piped = {"input": prices.read_text()} if "-" in arguments.split() else {}
    result = streamcov(*arguments.split(), cwd=prices.parent, **piped)
    assert (result.returncode, result.stdout) == (2, "")
    (line,) = result.stderr.splitlines()
    assert message in line


def test_help_offers_every_setting_and_does_not_load_numba():
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1", "COLUMNS": "200"}
    result = streamcov("run", "--help", env=environment)
    names = {field.name for table in TABLES.values() for field in fields(table)}
    names -= {"source", "labels"}  # an argument, and a setting of backtest alone
    plain = re.sub(r"\x1b\[[0-9;]*m", "", result.stdout)
    assert {f"--{name.replace('_', '-')}" for name in names} <= set(plain.split())
    assert "typer" in result.stderr and "numba" not in result.stderr


@pytest.mark.parametrize("command", ["backtest", "run"])
def test_help_begins_with_the_common_flags(command):
    plain = re.sub(r"\x1b\[[0-9;]*m", "", streamcov(command, "--help").stdout)
    flags = re.findall(r"^\W (--[\w-]+)", plain.partition("─ Source ─")[0], re.MULTILINE)
    assert flags[:5] == ["--preset", "--config", "--time", "--key", "--targets"]
    assert len(flags) < 15


def test_no_help_shows_a_switch_as_taking_a_value():
    for command in [[], *([name] for name in typer.main.get_command(app).commands)]:
        page = streamcov(*command, "--help").stdout
        assert "Usage" in page and "<bool>" not in page


def test_a_terminal_gets_a_progress_bar_with_the_log_above_it(prices):
    ours, theirs = os.openpty()
    environment = os.environ | {"TERM": "xterm"}
    command = [*COMMAND, "backtest", prices, "--json"]
    output = subprocess.check_output(command, stderr=theirs, env=environment, timeout=PATIENCE)
    shown = os.read(ours, 100_000).decode()
    os.close(ours), os.close(theirs)
    assert "100%" in shown and "targets: 'bid', 'ask'" in shown
    assert strict_json(output)["streams"]["default"]["rows"] == 300


def test_a_backtest_reads_any_format_from_a_pipe(prices):
    pl.read_csv(prices).write_parquet(prices.with_suffix(".parquet"))
    content = gzip.compress(prices.with_suffix(".parquet").read_bytes())
    output = subprocess.check_output([*COMMAND, "backtest", "-", "--json"], input=content)
    assert strict_json(output)["streams"] == summary(prices)
