"""What the tests of the report and of the dashboard ask of any page in Chromium."""

import numpy as np

PHONE = {"viewport": {"width": 390, "height": 800}, "has_touch": True, "is_mobile": True}
_SMALL_TARGETS = """(all) => all
    .filter((e) => e.checkVisibility() && !e.closest('svg'))
    .filter((e) => Math.min(e.offsetWidth, e.offsetHeight) < 44).map((e) => e.outerHTML)"""
_CONTRASTS = """(all) => {
    const pen = new OffscreenCanvas(1, 1).getContext('2d');
    const light = (color) => {
        pen.fillStyle = color;
        pen.fillRect(0, 0, 1, 1);
        const [r, g, b] = [...pen.getImageData(0, 0, 1, 1).data].map((c) => (c / 255) ** 2.2);
        return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
    };
    const ground = (e) => {
        const color = getComputedStyle(e).backgroundColor;
        return /^rgba|\\//.test(color) ? ground(e.parentElement) : color;
    };
    return all.map((e) => light(getComputedStyle(e).color) / light(ground(e)));
}"""


def watch(page, troubles, is_ours):
    """Note whatever the page errs in, pops up or asks of another host."""
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("dialog", lambda dialog: troubles.append(dialog) or dialog.dismiss())
    page.on("console", lambda line: line.type == "error" and troubles.append(line.text))
    page.on("request", lambda request: is_ours(request.url) or troubles.append(request.url))


def trace(page, chart, name):
    return next(t for t in page.locator(chart).first.evaluate("(e) => e.data") if t["name"] == name)


def values(page, chart, name):
    return np.array(trace(page, chart, name)["y"], float)


def shades(page, chart, name):
    shapes = page.locator(chart).first.evaluate("(e) => e.layout.shapes ?? []")
    return [[shape["x0"], shape["x1"]] for shape in shapes if shape["name"] == name]


def assert_fits_a_phone(page):
    """Also with text that is half as large again."""
    for size in ("100%", "150%"):
        page.evaluate("(size) => (document.documentElement.style.fontSize = size)", size)
        page.evaluate("dispatchEvent(new Event('resize'))")
        page.wait_for_function("() => document.documentElement.scrollWidth <= 390")
        assert page.locator("a, button, input, select").evaluate_all(_SMALL_TARGETS) == []
    page.evaluate("document.documentElement.style.fontSize = ''")


def assert_can_be_read_in_light_and_dark(page):
    for scheme in ("dark", "light"):
        page.emulate_media(color_scheme=scheme)
        ratios = np.array(page.locator("h1, h2, p, td, th, a, button").evaluate_all(_CONTRASTS))
        assert np.maximum(ratios, 1 / ratios).min() > 4.5
