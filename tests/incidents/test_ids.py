"""An incident has one id from its opening to its end, and the severity of its worst row."""

import re
from collections import Counter

import numpy as np
import polars as pl
import pytest

from streamcov import backtest
from tests.driver import events_in, resumed
from tests.release import cases
from tests.state.runs import TWO_FAULTS, two_faults

RECORDS = cases.faulty_records()


@pytest.mark.parametrize("case", ["plain", "checks", "joint, with holes", "separately", "spans"])
def test_ids_are_unique_in_a_store_and_are_those_of_a_backtest(case, tmp_path):
    for start in range(0, len(RECORDS), 250):
        with resumed(tmp_path / "s.db", **cases.settings_of(case)) as driver:
            driver.send(RECORDS[start : start + 250])
    events = events_in(tmp_path / "s.db", "incident/")
    assert max(Counter((event["id"], event["state"]) for event in events).values()) == 1
    opened = [event["id"] for event in events if event["state"] == "open"]
    assert {event["id"] for event in events} == {*opened}
    assert len(opened) > 3 and all(re.fullmatch("[0-9a-f]{16}", each) for each in opened)
    frame = pl.DataFrame(RECORDS, infer_schema_length=None, strict=False)
    found = backtest(frame, **cases.backtest_settings_of(case)).incidents["id"].to_list()
    assert found[: len(opened)] == opened


def test_two_incidents_that_open_on_one_row_have_different_ids():
    incidents = backtest(pl.DataFrame(two_faults(200)), **TWO_FAULTS).incidents
    together = incidents.filter(pl.col("first_row").is_duplicated())
    assert sorted(together["check"]) == ["missing", "spike"]
    assert incidents["id"].is_unique().all()


def test_an_incident_has_the_severity_of_its_worst_row_also_while_it_is_open():
    values = np.random.default_rng(0).uniform(size=400)
    values[[200, 203, 206, 390, 395]] += 5, 50, 20, 100, 900
    result = backtest(pl.DataFrame({"v": values}), window=99, margin=1, frozen=True)
    severity = result.verdicts["severity"]
    assert result.incidents["end_row"].is_null().to_list() == [False, True]
    assert result.incidents["severity"].to_list() == [severity[203], severity[395]]
