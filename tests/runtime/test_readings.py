"""The ring of latest readings."""

from streamcov.config.settings import Settings
from streamcov.runtime import readings
from streamcov.runtime.excerpts import AGAIN, Excerpts
from streamcov.transport.commands import Command
from tests.driver import SMALL, Driver


def following():
    driver = Driver(Settings.of(SMALL | {"key": "k", "time": "t"}))
    return driver, driver.readings


def test_it_keeps_the_latest_in_order_as_it_wraps_and_grows(monkeypatch):
    monkeypatch.setattr(readings, "LEAST", 4500)
    monkeypatch.setattr(readings, "A_STREAM", 750)
    (driver, ring), count = following(), 0
    for streams in (1, 1, 1, 9, 9, 9, 9, 9):
        driver.send([{"k": i % streams, "t": count + i, "v": (count + i) / 2} for i in range(45)])
        count += 45
        (chart,) = ring.of_stream("0", ())["charts"]
        assert chart["time"] == sorted(chart["time"]) == [2 * v for v in chart["observed"]]
        assert chart["time"][-1] == count - streams and len(chart["time"]) > 20
        assert ring.latest(0)["charts"][0]["time"] == chart["time"][-1:]
    assert chart["time"][0] > 100
    driver.loop.obey(Command("forget", "0"))
    driver.send([{"k": "new", "t": 999, "v": 1.5}])
    assert [ring.of_stream(name, ())["charts"][0]["time"] for name in ("0", "new")] == [[], [999]]


def test_a_long_past_is_thinned_and_keeps_its_extremes():
    driver, ring = following()
    driver.send([{"k": "a", "t": i, "v": {77: -9, 5000: 9}.get(i, i % 3)} for i in range(9000)])
    found = ring.of_stream("a", ())
    (chart,) = found["charts"]
    assert len(chart["time"]) <= readings.POINTS and {77, 5000} < set(chart["time"])
    assert chart["time"][-300:] == [*range(8700, 9000)]
    assert found["incidents"] == [[77, 87], [5000, 5010]]


def test_an_open_incidents_readings_are_stored_again_only_if_there_are_more():
    driver, ring = following()
    driver.send([{"k": "a", "t": i, "v": 99 if i == 79 else i % 3} for i in range(80)])
    (excerpts := Excerpts(ring)).follow(driver.result.events)
    assert [len(excerpts.take(turn * AGAIN, is_last=False)) for turn in range(3)] == [1, 0, 0]
    driver.send([{"k": "a", "t": 80, "v": 99}])
    assert [len(excerpts.take(turn * AGAIN, is_last=False)) for turn in (3, 4)] == [1, 0]
