"""What a backtest gathers beside its verdicts: scores, coverage tests, doubts and the notebook."""

import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from streamcov import backtest
from streamcov.sources.files import tables
from tests.environment import ROOT
from tests.processes import streamcov, strict_json

CALM = {"window": 99, "frozen": True, "close_after": 2, "time": "time"}


def labelled():
    """Hourly. One fault shows 3 rows late, one never shows, and one spike has no label."""
    value, fault = np.arange(579.0) % 5 + 0.5, np.zeros(579, int)
    fault[200:220] = fault[400:410] = 1
    value[203:220] = value[300] = 50
    times = pd.date_range("2025-01-01", periods=579, freq="h")
    return pd.DataFrame({"time": times, "value": value, "fault": fault})


@pytest.mark.parametrize("words", [{0: 0, 1: 1}, {0: "Normal", 1: "leak"}, {0: None, 1: True}])
def test_incidents_are_scored_against_labels(words, monkeypatch):
    monkeypatch.setattr(tables, "CELLS", 700)
    frame = labelled().assign(fault=lambda frame: frame["fault"].map(words))
    result = backtest(frame, labels="fault", **CALM)
    score, days = result.summary["labels"], (578 - 99) / 24
    assert [score[name] for name in ("found", "missed", "false_incidents")] == [1, 1, 1]
    assert (score["delay_rows"], score["delay_seconds"]) == (3, 3 * 3600)
    assert score["false_incidents_per_day"] == pytest.approx(1 / days)
    assert result.summary["streams"]["default"]["incidents_per_day"] == pytest.approx(2 / days)
    assert "predicted_fault" not in result.verdicts


@pytest.mark.parametrize("more", [{}, {"separately": True}, {"key": "k"}])
def test_spans_are_scored_by_the_labels_of_their_records(more):
    frame = labelled().assign(k="a")
    frame = pd.concat([frame, frame.assign(time=frame["time"] + pd.Timedelta("30min"))])
    result = backtest(frame.sort_values("time"), labels="fault", every="1h", **CALM, **more)
    score = result.summary["labels"]
    assert [score[name] for name in ("found", "missed", "false_incidents")] == [1, 1, 1]
    assert score["delay_seconds"] == 4 * 3600  # a span is judged at its end


def test_a_label_on_one_symbol_marks_the_whole_row():
    frame = labelled().assign(s="a")
    frame = pd.concat([frame, frame.assign(s="b", fault=0, value=np.arange(579) % 3)])
    settings = {"pivot": "s", "values": "value", "labels": "fault"}
    score = backtest(frame.sort_values("time"), **settings, **CALM).summary["labels"]
    assert [score[name] for name in ("faults", "found", "delay_rows")] == [2, 1, 3]


def test_the_terminal_the_json_and_the_report_give_the_score(tmp_path):
    labelled().to_csv(tmp_path / "f.csv", index=False)
    command = "backtest f.csv --time time --window 99 --frozen --labels fault --report r.html"
    words = "1 found and 1 missed, with a median delay of 3 rows or 10,800 s"
    printed = streamcov(*command.split(), cwd=tmp_path).stdout
    assert words in printed and "2 incidents in 20 days, or 0.1 a day" in printed
    assert words in (tmp_path / "r.html").read_text()
    printed = streamcov(*command.split(), "--json", cwd=tmp_path).stdout
    assert strict_json(printed)["labels"]["found"] == 1


def test_the_coverage_tests_are_scipys_likelihood_ratio_tests(monkeypatch):
    monkeypatch.setattr(tables, "CELLS", 7000)
    result = backtest("dataset:sp500", targets="AAPL", transform="none", alpha=0.05)
    assert "coverage_tests" not in result.summary
    rng = np.random.default_rng(0)
    returns = rng.normal(size=(3000, 2)) * np.exp(np.sin(np.arange(3000) / 9))[:, None] / 100
    prices = pd.DataFrame({"k": ["a", "b"] * 3000, "p": np.exp(returns.cumsum(axis=0)).ravel()})
    result = backtest(prices, key="k", transform="log_returns", alpha=0.05)
    for key, rows in result.verdicts.dropna(subset="cost").groupby("stream"):
        hits, found = (rows["status"] == "alert").to_numpy(), result.summary["coverage_tests"][key]
        expected = len(hits) * np.array([239, 12]) / 251
        rate = stats.power_divergence(np.bincount(hits), expected, lambda_=0)
        steps = stats.chi2_contingency(pd.crosstab(hits[:-1], hits[1:]), False, lambda_=0)
        both = stats.chi2.sf(rate.statistic + steps.statistic, 2)
        assert [*found["kupiec"].values()] == pytest.approx([*rate])
        assert [*found["christoffersen"].values()] == pytest.approx([*steps[:2]])
        assert found["conditional_coverage"]["p_value"] == pytest.approx(both) and both < 0.05


def symbols():
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=300)
    close = rng.uniform(20, 400, 20) * np.exp(rng.normal(size=(300, 20)).cumsum(axis=0) / 100)
    wide = pd.DataFrame(close, days.rename("date"), [f"S{i}" for i in range(20)])
    return wide.rename_axis(columns="symbol").stack().rename("close").reset_index()


@pytest.mark.parametrize("order", ["date", "symbol"])
@pytest.mark.parametrize("time", ["date", None])
def test_several_series_as_one_are_doubted_with_the_remedy(order, time):
    frame = symbols().sort_values(order, kind="stable")
    shown = backtest(frame, time=time, targets="close")._repr_html_()
    assert "<h4>Doubtful" in shown and "set --key symbol" in shown
    assert "Doubtful" not in backtest(frame, time=time, key="symbol")._repr_html_()


def test_trades_of_several_symbols_are_doubted_though_their_times_rise():
    frame = symbols().sample(frac=0.7, random_state=0).sort_index()
    frame["date"] = 1.7e12 + 350 * frame.index
    assert "set --key symbol" in backtest(frame, time="date", preset="markets")._repr_html_()


def test_an_hour_or_a_zone_is_not_taken_for_a_key():
    times = pd.date_range("2024-10-20", periods=999, freq="h", tz="America/New_York")
    frame = pd.DataFrame({"date": times.strftime("%Y-%m-%d"), "hour": times.hour})
    frame["v"] = np.random.default_rng(0).normal(size=999)
    assert "Doubtful" not in backtest(frame, targets="v")._repr_html_()
    frame = frame.assign(date=times.tz_localize(None), hour=times.strftime("%Z"))
    assert "Doubtful" not in backtest(frame, time="date")._repr_html_()


@pytest.mark.parametrize(
    ("other", "remedy"),
    [
        (np.where(np.arange(900) % 3, np.arange(900) % 4, np.nan), "--separately"),
        (np.arange(900) % 4 * 1e4, "scale"),
    ],
)
def test_a_doubt_comes_first_and_is_never_green(other, remedy):
    shown = backtest(pd.DataFrame({"a": np.arange(900) % 7 / 2, "b": other}))._repr_html_()
    assert remedy in shown.split("<p>")[1] and "#1a7f55" not in shown


def test_a_backtest_lists_and_plots_its_incidents():
    frame = labelled().rename(columns={"value": "<b>v"})
    result = backtest(frame, targets="<b>v", coefficients=True, **CALM)
    assert result.incidents["row"].tolist() == [203, 300]
    assert result.incidents["time"].tolist() == frame["time"][[203, 300]].tolist()
    assert "<b>" not in result._repr_html_() and "&lt;b&gt;v was 50" in result._repr_html_()
    figure = result.plot()
    lines = {line.name: line.y for line in figure.data}
    assert [*lines["reading"]] == frame["<b>v"].tolist()
    assert lines["intercept"][-1] == pytest.approx(frame["<b>v"][:99].mean())
    assert len(figure.layout.shapes) == 2
    with pytest.raises(ValueError, match="there is no stream 'x'"):
        result.plot("x")


@pytest.mark.slow
def test_the_example_notebook_runs(tmp_path):
    notebook = nbformat.read(ROOT / "examples/hedge_ratio.ipynb", 4)
    where = {"metadata": {"path": tmp_path}}
    nbclient.NotebookClient(notebook, timeout=300, resources=where).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    kinds = {kind for output in outputs for kind in output.get("data", ())}
    assert {"text/html", "application/vnd.plotly.v1+json"} <= kinds
