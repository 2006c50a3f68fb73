import subprocess
import sys
import tomllib

import numpy as np
import polars as pl
import pytest

from tests.processes import ANY_PORT, PATIENCE, streamcov, strict_json, summary


@pytest.fixture
def history(tmp_path):
    """Six noisy copies of one factor, which drives a target with an awkward name."""
    rng = np.random.default_rng(0)
    factor = rng.normal(size=1200)
    columns = {f"x{j}": 10**j * (factor + rng.normal(size=1200)) for j in range(6)}
    columns['y "é"\\'] = factor + rng.normal(size=1200) / 2
    (tmp_path / "data").mkdir()
    pl.DataFrame(columns).write_csv(tmp_path / "data/history.csv")
    return tmp_path / "data/history.csv"


TARGET = "--targets", '"y ""é""\\"'


def test_the_config_runs_as_it_is_and_gives_the_backtest_that_was_shown(history, tmp_path):
    (tmp_path / "configs").mkdir()
    (tmp_path / "base.toml").write_text(f'[publish]\npublish = "{ANY_PORT}"\n')
    arguments = "data/history.csv", *TARGET, "-c", "base.toml", "--out", "configs/best.toml"
    result = streamcov("select", *arguments, "--json", cwd=tmp_path)
    shown, config = strict_json(result.stdout), tmp_path / "configs/best.toml"
    assert shown["config"] == tomllib.loads(config.read_text(encoding="utf-8"))
    assert shown["config"]["source"] == {"source": "../data/history.csv"}
    assert shown["candidates"][0]["components"] == len(shown["config"]["model"]["projection"]) == 1

    header, *lines = history.read_bytes().splitlines(keepends=True)
    (tmp_path / "rest.csv").write_bytes(b"".join([header, *lines[shown["chosen_on"] :]]))
    assert summary(tmp_path / "rest.csv", "-c", config) == shown["backtest"]["streams"]
    run = streamcov("run", "--config", config)
    assert run.returncode == 0 and "1,200" in run.stdout


def test_without_out_the_config_is_printed_after_the_tables(history):
    result = streamcov("select", history, *TARGET, "--method", "forward", "--max-lags", 0)
    tables, _, config = result.stdout.partition("which --out saves:")
    assert "forward" in tables and "guaranteed" in tables
    assert tomllib.loads(config)["model"]["targets"] == ['y "é"\\']


@pytest.mark.parametrize(("method", "code"), [("forward,ridge,components", 0), ("lasso", 2)])
def test_only_the_lassos_need_the_extra(history, method, code):
    program = "import sys; sys.modules['sklearn'] = None; from streamcov.cli import main; main()"
    command = [sys.executable, "-c", program, "select", history, *TARGET, "--method", method]
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert result.returncode == code
    assert result.stderr.endswith("pip install '.[select]'\n") == bool(code)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--method", "laso"], "did you mean 'lasso'"),
        (["--split", 1], "split must be between"),
        (["--alpha", 0.001], "needs 1009 good rows, and the shorter has 600"),
        (["--targets", "x9"], "no column 'x9'"),
        (["--out", "best.yaml"], "must end in .toml"),
    ],
)
def test_a_wrong_call_is_one_line_and_spares_the_old_config(history, tmp_path, flags, words):
    (config := tmp_path / "best.toml").write_text("old")
    result = streamcov("select", history, "--out", config, *flags, cwd=tmp_path)
    assert result.returncode == 2 and words in result.stderr.splitlines()[-1]
    assert config.read_text() == "old"
