"""The report in headless Chromium, with no network."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import streamcov
from streamcov.sources.files import tables
from streamcov.views.report import page as page_module
from tests.processes import PATIENCE, summary
from tests.streams import related


@pytest.fixture
def view(browser, tmp_path):
    """Opens a result's report. The test fails if the page errs, asks for anything or pops up."""
    context, troubles = browser.new_context(offline=True), []
    context.set_default_timeout(PATIENCE * 1000)

    def view(result=None):
        if result:
            result.report(tmp_path / "report.html")
        page, url = context.new_page(), (tmp_path / "report.html").as_uri()
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("dialog", lambda dialog: troubles.append(dialog) or dialog.dismiss())
        page.on("console", lambda line: line.type == "error" and troubles.append(line.text))
        page.on("request", lambda request: request.url != url and troubles.append(request.url))
        page.goto(url)
        page.wait_for_selector("body[data-shown]")
        return page

    yield view
    context.close()
    assert troubles == []


def drawn(page, chart, name):
    """The points of the last trace of that name in a chart's legend."""
    traces = page.evaluate(f"document.getElementById('{chart}').data")
    trace = [t for t in traces if t["name"] == name and t.get("showlegend", True)][-1]
    return np.array(trace["x"], float), np.array(trace["y"], float)


def test_the_page_tells_and_draws_what_the_backtest_found(view, tmp_path):
    flags = ["--window", 99, "--report", tmp_path / "report.html", "--out", tmp_path / "o.parquet"]
    counts, page = summary("dataset:sp500", *flags)["default"], view()
    verdicts = pl.read_parquet(tmp_path / "o.parquet")
    assert page.inner_text("body").startswith("No more alerts than chance")
    assert "Of 1,158 judged rows, 10 alerted (0.864%), making 8 incidents" in page.inner_text(
        "header"
    )
    assert_allclose(drawn(page, "history", "threshold")[1], verdicts["threshold"], rtol=1e-3)
    alerts = np.flatnonzero(np.isfinite(drawn(page, "history", "alert")[1]))
    assert alerts.tolist() == verdicts.filter(status="alert")["row"].to_list()
    for level in counts["frequencies"]:
        running = drawn(page, "frequencies", str(level["level"]))[1]
        assert running[-1] == pytest.approx(level["observed"], abs=1e-5)
    levels, observed = drawn(page, "calibration", "observed")
    ranks = np.round(100 * verdicts["p_value"].drop_nulls().to_numpy())
    assert_allclose(levels, np.arange(1, 100) / 100)
    assert_allclose(observed, [np.mean(ranks > 100 - i) for i in range(1, 100)], atol=1e-6)
    worst = verdicts.sort(pl.col("cost") / pl.col("threshold"), nulls_last=True, descending=True)[0]
    first_row = page.inner_text("#worst tr:nth-child(2)")
    assert worst["time"][0] in first_row and f"{worst['share_AMZN'][0]:.0%} AMZN" in first_row
    assert "window = 99" in page.inner_text("pre")


def test_the_band_is_in_the_users_units_and_incidents_and_blind_spans_are_shaded(view):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(size=400), 1e6 + 100 * rng.normal(size=400)
    x[200] = 50
    result = streamcov.backtest(
        pl.DataFrame({"x": x, "y": y}), features=["x"], scale=100, window=99, alpha=0.01
    )
    page, verdicts = view(result), result.verdicts
    for name, marked in (
        ("blind", verdicts["status"] == "blind"),
        ("incident", verdicts["incident"]),
    ):
        edges, _ = drawn(page, "history", name)
        rows = np.array(marked.arg_true(), float)
        assert set(edges[np.isfinite(edges)]) == {*(rows - 0.5), *(rows + 0.5)} != set()
    highs = verdicts.filter(pl.col("threshold").is_finite())
    highs = highs["predicted_y"] + 100 * highs["threshold"].sqrt()
    assert np.nanmax(drawn(page, "history", "band")[1]) == pytest.approx(highs.max(), abs=0.1)


def test_the_strips_show_which_sensor_carries_each_incident(view):
    Z = np.c_[related(500, 5), np.arange(500) >= 490]
    Z[350:370, 1] += 30
    Z[420:440, 3] -= 30
    frame = pl.DataFrame(Z, ["a", "<b>b", "c", "d", "e", "valve"])
    page = view(streamcov.backtest(frame, rule="joint", window=299, frozen=True, features=["d"]))
    shares = np.array(page.evaluate("document.getElementById('history').data.at(-1).z"), float)
    names = [*filter(None, page.locator("#history .y4tick").all_text_contents())]
    for rows, name in ((slice(350, 370), "<b>b"), (slice(420, 440), "d"), (490, "valve")):
        assert np.all(shares[:, rows].argmax(axis=0) == names.index(name))
    assert np.isnan(shares[:, :299]).all() and drawn(page, "history", "cost")[1][495] > 1000
    assert "broke a relation that had always held. The main cause was valve" in page.content()


def test_a_long_run_is_thinned_and_keeps_its_extremes(view, tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "CELLS", 150_000)
    values = np.random.default_rng(0).normal(size=500_000)
    values[[123_457, 400_001]] = 77, -55
    result = streamcov.backtest(pl.DataFrame({"v": values}))
    page = view(result)
    traces = page.evaluate("document.getElementById('history').data")
    _, highest, lowest = (np.array(t["y"], float) for t in traces if t["name"] == "v")
    spans = np.append(values, [values[-1]] * (-len(values) % 256)).reshape(-1, 256)
    assert_allclose([highest, lowest], [spans.max(axis=1), spans.min(axis=1)], atol=1e-4)
    marks = next(trace for trace in traces if "customdata" in trace)
    assert sum(marks["customdata"]) == result.summary["streams"]["default"]["alerts"]
    assert "far past its threshold" in page.inner_text("h1")
    assert (tmp_path / "report.html").stat().st_size < 3e6


def test_among_hundreds_of_streams_the_faulty_one_comes_first(view, monkeypatch):
    monkeypatch.setattr(page_module, "BUDGET", 150_000)
    values = np.random.default_rng(0).uniform(size=(300, 150, 2))
    values[177, 100:, 1] += np.arange(50) ** 2
    keys = np.repeat([f"pump {i}" for i in range(300)], 150)
    frame = pl.DataFrame(values.reshape(-1, 2), ["heat", "flow"]).with_columns(k=keys)
    page = view(streamcov.backtest(frame, key="k", window=99))
    assert page.locator("#streams tr").count() == 301
    assert page.inner_text("#streams .chosen").startswith("pump 177")
    assert page.input_value("#target") == "flow"
    assert "only the first 45 have charts" in page.inner_text("body")
    name = page.inner_text("#streams [data-stream='40']")
    page.click("#streams [data-stream='40']")
    page.wait_for_selector("body[data-shown='40']")
    page.select_option("#target", "heat")
    assert_allclose(drawn(page, "history", "heat")[1], values[int(name[5:]), :, 0], atol=1e-4)


def test_users_text_stays_text(view):
    text = "</script><img src=x onerror=alert(1)><a href='x'>{{7*7}}</a>%{y}"
    values = np.append(np.arange(40) % 3, [50.0, 60.0])
    frame = pl.DataFrame({text: values, "k": [text, "<b>"] * 21, "t": ["<a href='x'>t</a>"] * 42})
    frame = frame.with_columns(calm=np.arange(42.0) % 5)  # with two targets, the cause is named
    page = view(streamcov.backtest(frame, key="k", time="t", window=19, alpha=0.05))
    assert page.locator("img, svg a, td b b").count() == 0
    for place in ("#streams", "#worst", "header", "#history .legend"):
        assert text in page.text_content(place)
    assert "<a href='x'>t</a>" in page.locator("#history .xtick").all_text_contents()


@pytest.mark.parametrize(
    ("values", "settings", "headline"),
    [
        (np.arange(5.0), {}, "Nothing was judged"),
        (np.ones(300), {}, "No more alerts"),
        (np.append(np.zeros(299), 1), {}, "Few alerts, but"),
        (np.exp(np.arange(600) / 9), {}, "Far more alerts"),
        (np.arange(60.0) % 7, {"window": 7, "alpha": 0.2}, "The monitor was blind"),
        (np.ones(900), {"adapt": 0.5, "window": 99}, "chance"),
    ],
)
def test_the_headline_fits_the_result(view, values, settings, headline):
    assert headline in view(streamcov.backtest(pl.Series("v", values), **settings)).inner_text("h1")


@pytest.mark.parametrize("width", [380, 1200])
def test_incidents_link_to_their_place_and_a_change_of_beta_is_charted(view, width):
    rng, start = np.random.default_rng(0), np.datetime64("2025-01-01T00:00:00", "ms")
    x = rng.normal(size=2000)
    y = x * np.where(np.arange(2000) < 1000, 0.9, 0.4) + rng.uniform(-0.1, 0.1, 2000)
    frame = pl.DataFrame({"t": start + 60_000 * np.arange(2000), "x": x, "y": y})
    result = streamcov.backtest(frame, time="t", features="x", coefficients=True)
    page = view(result)
    page.set_viewport_size({"width": width, "height": 900})
    page.reload()
    page.wait_for_selector("body[data-shown]")
    assert_allclose(drawn(page, "terms", "coef_x")[1][[999, 1999]], [0.9, 0.4], atol=0.02)
    chart = page.locator("#history").bounding_box()
    ticks = page.locator("#history .xtick text:visible").all()
    boxes = sorted((box["x"], box["x"] + box["width"]) for box in (t.bounding_box() for t in ticks))
    edges = [chart["x"], *np.ravel(boxes), chart["x"] + chart["width"]]
    assert boxes and edges == sorted(edges)

    last = result.incidents.row(-1, named=True)
    assert page.locator("#incidents a").count() == len(result.incidents)
    assert last["text"] in page.inner_text("#incidents tr:last-child")
    page.locator("#incidents a").last.click()
    page.wait_for_selector("body[data-zoomed]")
    low, high = page.evaluate("document.getElementById('history').layout.xaxis.range")
    assert low < last["row"] < high < low + 300
