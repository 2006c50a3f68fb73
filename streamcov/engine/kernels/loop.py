"""The engine's one loop: each arrival goes to its stream, and is judged and then learnt."""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamcov.core.statuses import ALERT, SKIPPED, WARMUP
from streamcov.engine.kernels.backlog import DISCARD, LEARN, RELEARN, Backlog, admit, screen
from streamcov.engine.kernels.coefficients import (
    ESTIMATE,
    STANDARD_ERROR,
    write_coefficients,
    write_standard_errors,
)
from streamcov.engine.kernels.conformal import Conformal
from streamcov.engine.kernels.jit import Flags, Floats, Integers, kernel, release_gil, take_gil
from streamcov.engine.kernels.lanes import LANES, store
from streamcov.engine.kernels.lazy.direct import modified_costs_at
from streamcov.engine.kernels.member import (
    Judgement,
    Member,
    Options,
    adapt,
    judge,
    learn,
    unjudged,
)
from streamcov.engine.kernels.pinned import Repeated, call_back, in_place, shifted
from streamcov.engine.kernels.tally import Tally, count
from streamcov.engine.kernels.vote import Ballot, vote
from streamcov.engine.kernels.window import length, stand_in

CHECK, UPDATE, REPLAY = range(3)  # judge; judge and learn; refill the member whose turn it is
LONG = 1000  # arrivals in a call, from which other threads may run meanwhile


class Stream(NamedTuple):
    members: Repeated[Member]
    turn: Integers  # the member that learns the next arrival
    backlog: Backlog | None


class Engine(NamedTuple):
    first: Stream
    shifts: Integers  # from the first stream's arrays to each stream's, in bytes
    options: Options
    ballot: Ballot | None
    tally: Tally  # it may have no streams, if the caller counts the verdicts


class Gate(NamedTuple):
    """Compiled code that sees each arrival's verdict, and decides whether it is learnt."""

    function: Integers  # a cell with the address of `function(context, arrival, proposal)`, or zero
    context: Integers  # and one with the `id` of that context


class Extras(NamedTuple):
    """What only some callers give or want. An array that is not used is empty."""

    signs: NDArray[np.int8]  # [key, fit]: as in `Conformal`
    bounds: Floats  # [arrival, fit, bound]: the same
    coefficients: Floats  # [arrival, ESTIMATE or STANDARD_ERROR, target, term], as each was judged


@in_place
class Route(NamedTuple):
    """Each arrival's stream and turn. With empty arrays, all go to the first stream in order."""

    order: Integers  # the arrivals to take, which may be only one thread's share
    keys: Integers  # each arrival's stream
    ready: Flags  # any other arrival is only shown to the gate, with the status warmup
    absent: Flags  # [arrival, target]: those with no value; one empty row if there are none
    gate: Gate
    extras: Extras


class Results(NamedTuple):
    status: NDArray[np.int8]
    cost: Floats
    threshold: Floats
    p_value: Floats
    missed: NDArray[np.uint16]
    prediction: Floats  # shaped as the ys; under the joint rule, each is one fit's explanation

    @classmethod
    def empty(cls, n: int, shape: tuple[int, int, int]) -> Self:
        status, missed = np.empty(n, np.int8), np.empty(n, np.uint16)
        return cls(status, np.empty(n), np.empty(n), np.empty(n), missed, np.empty((n, *shape)))

    @property
    def explanations(self) -> Floats:
        """The explanations, as [arrival, part, column]. Only joint has more than a prediction."""
        n, fits, parts, columns = self.prediction.shape
        return self.prediction.reshape(n, parts, fits * columns)


def advance(
    engine: Engine, route: Route, xs: Floats, ys: Floats, results: Results, mode: int
) -> None:
    """Judge arrivals indexed [arrival, fit, row, column], and learn them as `mode` says."""
    thread = release_gil() if len(ys) >= LONG else 0
    for step in range(len(route.order) or len(ys)):
        i = route.order[step] if len(route.order) else step
        key, ready = (route.keys[i], route.ready[i]) if len(route.keys) else (0, True)
        stream: Stream = shifted(engine.first, engine.shifts[key])
        learner, verdict, decision = stream.members[stream.turn[0]], unjudged(WARMUP), LEARN
        x, y, prediction = xs[i], ys[i], results.prediction[i]
        absent, is_whole = route.absent[min(i, len(route.absent) - 1)], True
        if ready:
            for j in range(len(absent)):
                if absent[j] and len(learner.regressions) > 1:
                    stand_in(learner.regressions[j].window, x[j], y[j])
                elif absent[j]:  # the joint rule cannot learn a part of a row
                    is_whole = False
            choose_tails(learner.conformal, route.extras, key)
            verdict = verdict_of(
                stream, engine.ballot, engine.options, x, y, absent, prediction, mode
            )
        write(results, i, verdict)
        if not math.isnan(verdict.cost):
            write_bounds(learner.conformal, route.extras, i)
        if len(route.extras.coefficients) and not math.isnan(verdict.p_value):
            write_fits(learner, route.extras.coefficients[i])

        is_judged = mode == UPDATE and not math.isnan(verdict.p_value)
        if is_judged:
            adapt(learner, engine.options, verdict.status == ALERT)
            decision = screen(stream.backlog, verdict.cost, verdict.threshold)
            if len(engine.tally.judged):
                count(engine.tally, key, verdict.missed)
        if route.gate.function[0]:
            decision = call_back(route.gate.function[0], route.gate.context[0], i, decision)

        # Rows of the warm-up enter at once.
        is_whole &= decision != DISCARD
        enters = mode != CHECK and ready and verdict.status != SKIPPED
        if (is_judged and is_whole) or decision == RELEARN:
            enters = admit(
                stream.backlog, learner, x, y, absent[:0], is_judged and is_whole, decision
            )
        if enters:
            is_replaying = mode == REPLAY and i + 1 < len(ys) and route.keys[i + 1] == key
            learn(learner, engine.options, is_whole or decision == RELEARN, not is_replaying)
            if mode == UPDATE and len(stream.members) > 1:
                stream.turn[0] = (stream.turn[0] + 1) % len(stream.members)
    if thread:
        take_gil(thread)


def list_costs(engine: Engine, key: int) -> None:
    """Write every modified cost of the first member to its lazy sweep's `ranks`, by place."""
    member = shifted(engine.first, engine.shifts[key]).members[0]
    for at in range(0, member.lazy.order.used[0], LANES):
        costs = modified_costs_at(member.regressions, member.separate, engine.options.tilde, at)
        store(member.lazy.ranks.modified, at, costs)


@kernel
def verdict_of(
    stream: Stream,
    ballot: Ballot | None,
    options: Options,
    x: Floats,
    y: Floats,
    absent: Flags,
    prediction: Floats,
    mode: int,
) -> Judgement:
    if ballot is not None:
        only = stream.turn[0] if mode == REPLAY else -1
        return vote(ballot, stream.members, options, x, y, absent, prediction, only)
    return judge(stream.members[0], options, x, y, absent, prediction)


@kernel
def choose_tails(conformal: Conformal | None, extras: Extras, key: int) -> None:
    if conformal is not None and len(extras.signs):
        for j in range(len(conformal.signs)):
            conformal.signs[j] = extras.signs[key, j]


@kernel
def write_bounds(conformal: Conformal | None, extras: Extras, i: int) -> None:
    if conformal is not None and len(extras.bounds):
        into = extras.bounds[i]
        for at in range(into.size):
            into.flat[at] = conformal.bounds.flat[at]


@kernel
def write_fits(member: Member, into: Floats) -> None:
    for j in range(len(member.regressions)):  # each has one target, or the only one has all
        window, fit = member.regressions[j].window, member.regressions[j].fit
        write_coefficients(fit, into[ESTIMATE, j:])
        if len(into) > STANDARD_ERROR:
            write_standard_errors(fit, length(window) * window.height, into[STANDARD_ERROR, j:])


@kernel
def write(results: Results, i: int, verdict: Judgement) -> None:
    results.status[i], results.missed[i] = verdict.status, verdict.missed
    results.cost[i], results.threshold[i] = verdict.cost, verdict.threshold
    results.p_value[i] = verdict.p_value
    if math.isnan(verdict.p_value):
        prediction = results.prediction[i]
        for at in range(prediction.size):
            prediction.flat[at] = math.nan
