"""The incident machine and its naive twin, on random findings. Its kernels run as Python here."""

import math
import random

import numpy as np
import pytest

from streamcov.checks import BY_CODE
from streamcov.checks.shapes.evidence import OUTAGE
from streamcov.checks.shapes.examiner import Assessment, Finding, nothing_found
from streamcov.config.settings import Settings
from streamcov.incidents import machine
from streamcov.incidents.gate import Outcomes
from streamcov.incidents.state import Incidents, State
from tests.incidents import naive

CODES = {check.name: code for code, check in BY_CODE.items()}
CHANGES, DECISIONS = (None, "open", "recovered", "relearned"), ("learn", "withhold", "relearn")
COLUMNS = 3


def findings(rng):
    """Yield each row's alert, its recovery statistic, whether it is withheld, and its outages."""
    rate, lengths = 0.0, [0] * COLUMNS
    for row in range(1500):
        rate = rng.choice([0, 0.05, 0.3, 0.9]) if rng.random() < 0.05 else rate
        check, cost = rng.choice(["cost"] * 5 + ["spike", "level"]), rng.random()
        alert = naive.Alert(row, cost, 1 + rng.random(), check, rng.randrange(COLUMNS), 0.0, 0.8)
        fail_together = rng.random() < 0.005
        for j, length in enumerate(lengths):
            goes_on = rng.random() < (0.9 if length else 0.01) or (fail_together and j > 0)
            lengths[j] = (length + 1) * goes_on
        runs = {
            j: (naive.Alert(row, cost, length / 3, "missing", j), length)
            for j, length in enumerate(lengths)
            if length > 3
        }
        statistic = rng.random() if rng.random() < 0.9 else None
        is_withheld, silent = rng.random() < rate, {j for j in range(COLUMNS) if lengths[j]}
        yield (
            row,
            cost,
            alert if rng.random() < rate else None,
            statistic,
            is_withheld,
            runs,
            silent,
        )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("quorum", "among", "close_after", "relearn_after"),
    [(1, 1, 10, 0), (1, 5, 1, 3), (2, 12, 3, 6), (3, 4, 20, 8), (4, 10, 7, 1)],
)
def test_it_agrees_with_its_twin(quorum, among, close_after, relearn_after, seed):
    settings = {"targets": [*"abc"], "checks": ["missing"], "open_after": f"{quorum}/{among}"}
    (stage := Incidents(Settings.of(settings))).reserve(1)
    state = State._make(array.view(np.recarray) for array in stage.state)
    drift_after, told = close_after * (1 + seed), []
    rules = machine.Rules(among, close_after, False, relearn_after, drift_after)
    twin = naive.Machine(quorum, among, close_after, relearn_after, drift_after)
    for number, cost, alert, statistic, is_withheld, runs, silent in findings(random.Random(seed)):
        outcomes, outages = Outcomes.empty(1), np.zeros(COLUMNS, OUTAGE).view(np.recarray)
        row = machine.Row(0, number, cost, outcomes.changes[0], outcomes.incidents[0])
        seen = Assessment(nothing_found(), 0.5, False)
        if alert:
            finding = Finding(CODES[alert.check], alert.cause, 0, 0, alert.centre, alert.tolerance)
            seen = Assessment(finding, alert.severity, False)
        outages.is_gap[[*silent]] = True
        for j, (outage, length) in runs.items():
            outages[j].check, outages[j].rows = CODES[outage.check], length
            outages[j].severity = outage.severity

        now = math.nan if statistic is None else statistic
        change = machine.follow_readings(state, rules, row, seen, now)
        decision = machine.decide(state, rules, row, change, is_withheld)
        machine.follow_columns(state, rules, row, outages, np.zeros(COLUMNS))
        for change, incident in zip(row.changes[row.changes > 0], row.incidents, strict=False):
            numbers = incident[["cause", "first_row", "alerts", "worst_cost", "severity"]].item()
            told.append((CHANGES[change], BY_CODE[incident["check"]].name, *numbers))

        assert DECISIONS[decision] == twin.verdict(alert, statistic, is_withheld)
        twin.columns(number, cost, runs, silent)
        assert told == twin.told
    assert {(change, check == "missing") for change, check, *_ in told} >= {
        (change, is_outage) for change in ("open", "recovered") for is_outage in (False, True)
    }
