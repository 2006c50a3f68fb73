"""The incidents of channels that are stuck or dead. They are never relearned."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcov.config.alerts import NO_CHECK, STUCK
from streamcov.engine.kernels.jit import kernel
from streamcov.pipeline.alerts import incidents
from streamcov.pipeline.alerts.evidence import Evidence, Finding, nothing_found
from streamcov.pipeline.alerts.incidents import (
    CHANNEL,
    INCIDENT,
    OPENED,
    RECOVERED,
    Changes,
    add_alert,
    begin,
    close,
)
from streamcov.prepare.stage import ArrayState
from streamcov.records.block import Integers

_CHANNEL = np.dtype(
    [
        ("is_open", "i8"),  # whether it has an incident in its own name
        ("joined", "i8"),  # while it is out: 1 + the channel whose incident it is part of
        ("quiet", "i8"),  # rows with a value since it was last out
    ]
)


class State(NamedTuple):
    """Indexed by key, and then by target or feature."""

    channels: NDArray[Any]
    latest: NDArray[Any]


class ChannelIncidents(ArrayState[State]):
    name = "channel incidents"

    def __init__(self, columns: int) -> None:
        super().__init__(State(np.zeros((0, columns), _CHANNEL), np.zeros((0, columns), INCIDENT)))

    def open_ones(self, keys: Integers) -> list[tuple[int, np.void]]:
        at, columns = self.state.channels["is_open"][keys].nonzero()
        return [*zip(keys[at].tolist(), self.state.latest[keys[at], columns], strict=True)]


@kernel
def follow(
    state: State | None,
    readings: incidents.State,
    evidence: Evidence,
    i: int,
    close_after: int,
    changes: Changes,
) -> tuple[Finding, bool]:
    """Returns the newest outage, and whether any has an open incident."""
    found, is_open, shortest = nothing_found(), False, 2**31
    if state is None:
        return found, is_open
    key, outages = evidence.key[i], evidence.outages[i]
    channels, latest = state.channels[key], state.latest[key]
    for j in range(len(channels)):
        channel, outage = channels[j], outages[j]
        if outage.check == NO_CHECK and (j >= evidence.observed.shape[1] or _has(evidence, i, j)):
            channel.joined, channel.quiet = 0, channel.quiet + 1
    for j in range(len(channels)):
        channel, outage = channels[j], outages[j]
        if not outage.rows:
            continue
        seen = (outage.value, math.nan) if outage.check == STUCK else (math.nan, outage.value)
        finding = Finding(int(outage.check), j, seen[0], seen[1], math.nan, math.nan)
        if outage.rows < shortest:
            found, shortest = finding, outage.rows
        if not channel.joined:
            channel.joined = _join(state, readings, evidence, i, finding, changes)
        channel.quiet = 0
    for j in range(len(channels)):
        channel = channels[j]
        if channel.is_open and not channel.quiet and found.check != NO_CHECK:
            add_alert(latest[j], evidence.row[i], evidence.cost[i])
        if changes.kind[i, CHANNEL] == OPENED and changes.incident[i, CHANNEL].cause == j:
            changes.incident[i, CHANNEL] = latest[j]
        elif channel.is_open and channel.quiet >= close_after and not changes.kind[i, CHANNEL]:
            channel.is_open = 0
            for other in channels:  # one that is still out will open its own
                other.joined *= other.joined != 1 + j
            changes.kind[i, CHANNEL], changes.incident[i, CHANNEL] = RECOVERED, latest[j]
        is_open |= channel.is_open > 0
    return found, is_open


@kernel
def _has(evidence: Evidence, i: int, target: int) -> bool:
    return not math.isnan(evidence.observed[i, target])


@kernel
def _join(
    state: State,
    readings: incidents.State,
    evidence: Evidence,
    i: int,
    finding: Finding,
    changes: Changes,
) -> int:
    """Find or open the incident of a channel that is out. Zero if it must wait for the next row."""
    key, j, outages = evidence.key[i], finding.cause, evidence.outages[i]
    channels, incident = state.channels[key], state.latest[key, j]
    has_jumped = readings.progress[key].is_open and readings.latest[key].cause == j
    if not has_jumped:
        if channels[j].is_open:
            return 1 + j
        for other in range(len(channels)):  # channels that went out together are one fault
            joined: int = channels[other].joined
            if joined and abs(outages[other].rows - outages[j].rows) <= 1:
                return joined
    if changes.kind[i, CHANNEL]:
        return 0
    if has_jumped:  # as it failed: that incident goes on as this one, and the others are watched
        if channels[j].is_open:
            changes.kind[i, CHANNEL], changes.incident[i, CHANNEL] = RECOVERED, incident
        state.latest[key, j] = readings.latest[key]
        close(readings.progress[key])
        incident.check = finding.check
        incident.observed, incident.expected = finding.observed, finding.expected
    else:
        begin(incident, finding)
        changes.kind[i, CHANNEL], changes.incident[i, CHANNEL].cause = OPENED, j
    channels[j].is_open, incident.rows, incident.longest = 1, outages[j].rows, outages[j].longest
    return 1 + j
