"""The report in headless Chromium, with no network."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from playwright.sync_api import expect

import streamcov
from streamcov.sources.files import tables
from streamcov.views.report import page as page_module
from tests.processes import PATIENCE, summary
from tests.streams import related
from tests.views import pages
from tests.views.pages import PHONE, shades, trace, values

START = 1_735_689_600  # 2025-01-01


@pytest.fixture
def view(browser, tmp_path):
    """Opens a result's report. The test fails if the page errs, asks for anything or pops up."""
    contexts, troubles = [], []

    def view(result=None, **device):
        if result:
            result.report(tmp_path / "report.html")
        contexts.append(browser.new_context(offline=True, **device))
        page, url = contexts[-1].new_page(), (tmp_path / "report.html").as_uri()
        page.set_default_timeout(PATIENCE * 1000)
        pages.watch(page, troubles, lambda asked: asked == url)
        page.goto(url)
        page.wait_for_selector("body[data-shown]")
        return page

    yield view
    for context in contexts:
        context.close()
    assert troubles == []


def column(page, table, place):
    return [
        text.strip() for text in page.locator(f"#{table} td:nth-child({place})").all_text_contents()
    ]


def test_the_page_tells_and_draws_what_the_backtest_found(view, tmp_path):
    flags = ["--window", 99, "--report", tmp_path / "report.html", "--out", tmp_path / "o.parquet"]
    counts, page = summary("dataset:sp500", *flags)["default"], view()
    verdicts = pl.read_parquet(tmp_path / "o.parquet")
    assert page.inner_text("body").startswith("Doubtful: the rows are far from exchangeable")
    assert "1,158 judged rows, 10 alerted (0.864%), making 8 incidents" in page.inner_text("header")
    assert_allclose(values(page, "#shared", "threshold"), verdicts["threshold"], rtol=1e-3)
    assert column(page, "coverage", 3) == [f"{f['observed']:.2%}" for f in counts["frequencies"]]
    worst = verdicts.sort(pl.col("cost") / pl.col("threshold"), nulls_last=True, descending=True)[0]
    assert f"worst alert, at {worst['time'][0]}, " in page.inner_text("header")
    severity = (worst["cost"] / worst["threshold"]).sqrt()[0]
    assert column(page, "incidents", 1)[0] == f"{severity:.3g}"
    assert "window = 99" in page.inner_text("pre")
    pages.assert_can_be_read_in_light_and_dark(page)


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
        rows = [row for a, b in shades(page, "#history", name) for row in range(a, b + 1)]
        assert rows == marked.arg_true().to_list() != []
    highs = verdicts["predicted_y"] + 100 * verdicts["threshold"].sqrt()
    highest = highs.filter(highs.is_finite()).max()
    assert np.nanmax(values(page, "#history", "band")) == pytest.approx(highest, abs=0.1)

    page.evaluate("Plotly.Fx.hover('history', [{curveNumber: 1, pointNumber: 150}])")
    told = page.text_content("#history .hovertext")
    assert "expected 1" in told and "band 9" in told
    expected, _, high = trace(page, "#history", "reading")["customdata"][150]
    assert [expected, high] == pytest.approx([verdicts["predicted_y"][150], highs[150]], abs=0.1)


def test_the_band_is_the_one_that_alerts_under_a_preset_and_lone_alerts_recede(view):
    level = 50 + np.random.default_rng(0).normal(size=4000)
    level[3000:3030] += 25
    frame = pl.DataFrame({"t": START + 60 * np.arange(4000), "v": level})[:2000]
    frame = frame.with_columns(v=level[1200:3200])
    result = streamcov.backtest(frame, time="t", preset="metrics")
    page, alerts = view(result), result.verdicts["status"] == "alert"
    _, low, high = np.array(trace(page, "#history", "reading")["customdata"], float).T
    is_outside = (frame["v"].to_numpy() < low) | (frame["v"].to_numpy() > high)
    assert is_outside[1800] and not np.any(is_outside & ~alerts.to_numpy())
    assert shades(page, "#history", "blind") == [] and "No cost passed" not in page.content()
    assert len(shades(page, "#history", "incident")) == len(result.incidents) > 0

    page = view(streamcov.backtest(frame, time="t", alpha=0.05, open_after="4/4"))
    lone, loud = (trace(page, "#history", name) for name in ("lone alert", "alert"))
    assert lone["marker"]["size"] < loud["marker"]["size"] and len(lone["x"]) > len(loud["x"])
    assert min(loud["y"]) > 60


@pytest.mark.parametrize("device", [{}, PHONE])
def test_the_axis_is_real_time_with_a_break_at_a_hole_and_names_the_transform(view, device):
    seconds = START + 3600 * np.r_[0:300, 1020:1320]
    price = np.exp(np.random.default_rng(0).normal(size=600).cumsum() / 100)
    frame = pl.DataFrame({"t": 1000 * seconds, "p": price})
    settings = {"transform": "log_returns", "timezone": "Asia/Tokyo"}
    page = view(streamcov.backtest(frame, time="t", **settings), **device)
    times = trace(page, "#history", "reading")["x"]
    assert times[299:302] == ["2025-01-13T20:00:00", None, "2025-02-12T21:00:00"]
    assert page.text_content("#history .ytitle") == "p (log return)"
    assert page.text_content("#history .xtitle") == "time, Asia/Tokyo"
    assert "worst alert, at 2025-0" in page.inner_text("header")
    chart, ticks = page.locator("#history").bounding_box(), page.locator("#history .xtick text")
    boxes = sorted(
        (box["x"], box["x"] + box["width"]) for box in (t.bounding_box() for t in ticks.all())
    )
    edges = [chart["x"], *np.ravel(boxes), chart["x"] + chart["width"]]
    assert len(boxes) > 1 and edges == sorted(edges) and "Jan" in ticks.first.text_content()


def test_idle_time_is_marked(view):
    is_on = np.arange(900) // 100 != 5
    frame = pl.DataFrame({"on": is_on * 1, "v": np.random.default_rng(0).normal(size=900) * is_on})
    assert shades(view(streamcov.backtest(frame, when="on")), "#history", "idle") == [[500, 599]]


def test_the_strips_show_which_sensor_carries_each_incident(view):
    Z = np.c_[related(500, 5), np.arange(500) >= 490]
    Z[350:370, 1] += 30
    Z[420:440, 3] -= 30
    frame = pl.DataFrame(Z, ["a", "<b>b", "c", "d", "e", "valve"])
    page = view(streamcov.backtest(frame, rule="joint", window=299, frozen=True, features=["d"]))
    for rows, name in ((range(350, 370), "&lt;b&gt;b"), (range(420, 440), "d"), ([490], "valve")):
        strip = trace(page, "#shared", name)
        shares = dict(zip(strip["x"], strip["marker"]["opacity"], strict=True))
        assert min(shares[row] for row in rows) > 0.4 and min(shares) >= 299
    assert "valve" in column(page, "incidents", 4)[-1]


def test_a_long_run_is_thinned_and_keeps_its_extremes(view, tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "CELLS", 150_000)
    data = np.random.default_rng(0).normal(size=500_000)
    data[[123_457, 400_001]] = 77, -55
    page = view(streamcov.backtest(pl.DataFrame({"v": data})))
    spans = np.append(data, [data[-1]] * (-len(data) % 256)).reshape(-1, 256)
    extremes = np.c_[spans.min(axis=1), spans.max(axis=1)].ravel()
    assert_allclose(values(page, "#history", "reading"), extremes, atol=1e-4)
    assert {77, -55} < {*values(page, "#history", "alert")}
    assert "far past its threshold" in page.inner_text("h1")
    assert (tmp_path / "report.html").stat().st_size < 3e6


def test_among_hundreds_of_streams_the_faulty_one_comes_first(view, monkeypatch):
    monkeypatch.setattr(page_module, "BUDGET", 150_000)
    data = np.random.default_rng(0).uniform(size=(300, 150, 2))
    data[177, 100:, 1] += np.arange(50) ** 2
    keys = np.repeat([f"pump {i}" for i in range(300)], 150)
    frame = pl.DataFrame(data.reshape(-1, 2), ["heat", "flow"]).with_columns(k=keys)
    page = view(streamcov.backtest(frame, key="k", window=99))
    assert "by their worst severity: pump 177 (" in page.inner_text("header")
    names = column(page, "streams", 1)
    assert len(names) == 300 and names[0] == "pump 177"
    assert page.input_value("#target") == "flow"
    charted = page.locator("#streams a").count()
    assert 40 < charted < 300 and f"only the first {charted} have charts" in page.inner_text("body")
    page.get_by_role("button", name="Show all 300").click()
    page.click("#streams [data-of='40']")
    page.wait_for_selector("body[data-shown='40']")
    page.select_option("#target", "heat")
    extremes = np.sort(data[int(names[40][5:]), :, 0].reshape(-1, 2)).ravel()
    assert_allclose(values(page, "#history", "reading"), extremes, atol=1e-4)


def test_users_text_stays_text(view):
    text = "</script><img src=x onerror=alert(1)><a href='x'>{{7*7}}</a>%{y}"
    data = np.append(np.arange(40) % 3, [50.0, 60.0])
    frame = pl.DataFrame({text: data, "k": [text, "<b>"] * 21, "t": ["<a href='x'>t</a>"] * 42})
    frame = frame.with_columns(calm=np.arange(42.0) % 5)  # with two targets, the cause is named
    page = view(streamcov.backtest(frame, key="k", time="t", window=19, alpha=0.05))
    assert page.locator("img, svg a, td b b, a[href=x]").count() == 0
    for place in ("#streams", "#incidents", "header"):
        assert text in page.text_content(place)
    assert page.text_content("#history .ytitle").startswith(text[:29])


@pytest.mark.parametrize(
    ("data", "settings", "headline"),
    [
        (np.arange(5.0), {}, "Nothing was judged"),
        (np.ones(300), {}, "No more alerts"),
        (np.append(np.zeros(299), 1), {}, "Few alerts, but"),
        (np.exp(np.arange(600) / 9), {}, "Far more alerts"),
        (np.arange(60.0) % 7, {"window": 7, "alpha": 0.2}, "The monitor was blind"),
        (np.ones(900), {"adapt": 0.5, "window": 99}, "chance"),
    ],
)
def test_the_headline_fits_the_result(view, data, settings, headline):
    assert headline in view(streamcov.backtest(pl.Series("v", data), **settings)).inner_text("h1")


def faulty():
    """Hourly. Three faults of which the last never shows, and a large spike with no label."""
    value, fault = np.arange(2000.0) % 5 + 0.5, np.zeros(2000, int)
    fault[500:520] = fault[900:905] = fault[1500:1510] = 1
    value[500:520], value[900:905], value[1200] = 20, 8, 90
    frame = pl.DataFrame({"t": START + 3600 * np.arange(2000), "v": value, "fault": fault})
    settings = {"window": 99, "frozen": True, "close_after": 2, "budget": "1/7d"}
    return streamcov.backtest(frame, time="t", labels="fault", **settings)


def test_incidents_come_worst_first_with_their_pages_and_labels_and_can_be_sorted(view):
    page = view(result := faulty())
    severities = result.incidents["severity"].to_list()
    assert column(page, "incidents", 1) == [f"{s:.3g}" for s in sorted(severities)[::-1]]
    assert column(page, "incidents", 5) == ["false", "real", "real"]
    paged = {name for each in result.summary["pages"] for name in each["incidents"]}
    ids = result.incidents.sort("severity", descending=True)["id"]
    assert column(page, "incidents", 4) == ["not " * (i not in paged) + "paged" for i in ids]
    page.locator("#incidents").get_by_role("button", name="start").press("Enter")
    assert column(page, "incidents", 2) == ["2025-01-21 20:00", "2025-02-07 12:00", "2025-02-20"]
    assert column(page, "incidents", 3) == ["21 h", "6 h", "2 h"]

    assert column(page, "faults", 1) == ["missed", "found", "found"]
    assert shades(page, "#history", "labelled fault")[0][0] == "2025-01-21T20:00:00"
    assert "1/7d" in page.inner_text("#budgets") and "faults paged" in page.inner_text("#budgets")
    assert "3 incidents in 79.2 days, or 0.0379 a day" in page.inner_text("header")


def test_on_a_phone_every_incident_can_be_read_and_a_swipe_scrolls_the_page(view):
    page = view(result := faulty(), **PHONE)
    for text in result.incidents["text"]:
        box = page.get_by_role("cell", name=text).bounding_box()
        assert box["x"] > 0 and 300 < box["x"] + box["width"] < 390
    pages.assert_fits_a_phone(page)
    page.locator("#history").scroll_into_view_if_needed()
    axis, top = "document.getElementById('history').layout.xaxis.range", page.evaluate("scrollY")
    before, middle = page.evaluate(axis), page.locator("#history").bounding_box()["y"] + 200
    touch = page.context.new_cdp_session(page)
    for step, kind in enumerate(["touchStart", *["touchMove"] * 9, "touchEnd"]):
        points = [{"x": 200, "y": middle - 15 * step}] * (kind != "touchEnd")
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    page.wait_for_function(f"() => scrollY > {top} + 50")
    assert page.evaluate(axis) == before


def test_an_incident_links_to_its_place_and_a_change_of_beta_is_charted(view):
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    y = x * np.where(np.arange(2000) < 1000, 0.9, 0.4) + rng.uniform(-0.1, 0.1, 2000)
    result = streamcov.backtest(pl.DataFrame({"x": x, "y": y}), features="x", coefficients=True)
    page = view(result)
    assert_allclose(values(page, "#history", "coef_x")[[999, 1999]], [0.9, 0.4], atol=0.02)
    worst = result.incidents.sort("severity").row(-1, named=True)
    assert page.locator("#incidents a").count() == len(result.incidents)
    page.locator("#incidents a").first.click()
    expect(page.locator("#whole")).to_be_visible()
    low, high = page.evaluate("document.getElementById('history').layout.xaxis.range")
    assert low < worst["row"] < high < low + 400
