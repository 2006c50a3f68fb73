"""The records and the settings from which the stores in `saved` were made."""

from tests.driver import resumed

MODEL = {"key": "k", "time": "t", "window": 29, "alpha": 0.1, "verdicts": True}
RICH = {"features": ["x"], "transform": "diff", "lags": 2, "scale": "auto", "window": 99}
RICH |= {"adapt": 0.01, "open_after": "2/6", "close_after": 3, "frequency_every": 17}


def records(count):
    """The same on every platform. They have gaps, and a spike that blinds a stream."""
    made = [
        {"k": "ab\0/"[i % 5 % 4], "t": i, "x": i * 37 % 101 / 8, "y": i * i % 103, "z": i % 7}
        for i in range(count)
    ]
    for row in range(3, count, 41):
        made[row]["kyt"[row % 3]] = None
    for row in range(600, count, 700):
        made[row]["x"] = 1e5
    return made


def run(path, **settings):
    return resumed(path, **MODEL | settings)


def feed(path, *batches, clock=0, **settings):
    """One run. Returns its events."""
    with run(path, **settings) as driver:
        for batch in batches:
            driver.send(batch, clock)
    return driver.bodies


TWO_FAULTS = {"time": "t", "targets": ["a", "b"], "window": 49, "alpha": 0.05, "margin": 0.5}
TWO_FAULTS |= {"checks": ["cost", "spike", "stuck", "missing"], "reject_above": 9}
TWO_FAULTS |= {"relearn_after": 60}


def two_faults(count):
    """On row 115, a steps up just as the incident of b's missing values opens."""
    return [
        {"t": i, "a": i * i % 103 + 900 * (i >= 115), "b": None if 100 <= i < 150 else i * 37 % 101}
        for i in range(count)
    ]


PAGED = {"preset": "metrics", "time": "t", "key": "k", "targets": ["v"], "budget": "20/d"}


def paged_fleet(count):
    """Two services are read every five minutes, and both are high from record 1,390 to 1,419."""
    return [
        {"t": 300 * (i // 2), "k": "ab"[i % 2], "v": 500 + i * i % 103 + 900 * (1390 <= i < 1420)}
        for i in range(count)
    ]
