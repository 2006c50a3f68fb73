"""The monitors of many streams, which have one set of settings and share one compiled loop."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from streamcov.engine.arena import Arena
from streamcov.engine.kernels.backlog import Backlog
from streamcov.engine.kernels.blame import PARTS
from streamcov.engine.kernels.blocks import Blocks
from streamcov.engine.kernels.conformal import Conformal
from streamcov.engine.kernels.fit import Regression, WindowFit
from streamcov.engine.kernels.jit import Flags, Floats, Integers, cell, compile_for
from streamcov.engine.kernels.joint import Joint
from streamcov.engine.kernels.lazy.state import SHORTEST, Lazy, spare_places
from streamcov.engine.kernels.loop import (
    REPLAY,
    UPDATE,
    Engine,
    Extras,
    Gate,
    Results,
    Route,
    Stream,
    advance,
    list_costs,
)
from streamcov.engine.kernels.member import Member, Options
from streamcov.engine.kernels.pinned import Repeated, pin
from streamcov.engine.kernels.ranks import Ranks
from streamcov.engine.kernels.ridge import Ridge
from streamcov.engine.kernels.tally import Tally
from streamcov.engine.kernels.vote import Ballot
from streamcov.engine.kernels.window import Window, windows_kept
from streamcov.engine.settings import CommitteeSettings, MonitorSettings
from streamcov.overlap import in_parallel

_NONE = np.zeros(0, np.int64)
_ALL_PRESENT = np.zeros((1, 0), bool)
NO_GATE = Gate(cell(), cell())
NO_EXTRAS = Extras(np.zeros((0, 0), np.int8), np.zeros((0, 0, 0)), np.zeros((0, 0, 0, 0)))
IN_TURN = Route(_NONE, _NONE, np.zeros(0, bool), _ALL_PRESENT, NO_GATE, NO_EXTRAS)
LEAST_SHARE = 2000  # arrivals, for which a thread is worth its start
_SMALL_ARRAYS = 2400  # bytes of them and of padding, in each fit
_code: dict[tuple[object, tuple[type, ...]], Callable[..., None]] = {}


class Layout(NamedTuple):
    """The shape of an arrival. Each of its fits has a matrix of features, and one of targets."""

    features: int
    targets: int
    height: int = 1  # rows in each matrix, which are several only in the paper's general form
    fits: int = 1
    lagged: int = 0  # the features end with so many earlier values of every target

    def shaped(self, xs: Floats, ys: Floats) -> tuple[Floats, Floats]:
        """Return arrivals in the shape that the loop takes."""
        start = len(ys), self.fits, self.height
        x_shape, y_shape = (*start, self.features), (*start, self.targets)
        return _contiguous(xs.reshape(x_shape)), _contiguous(ys.reshape(y_shape))

    def predicted(self, is_joint: bool) -> tuple[int, int, int]:
        """Return the shape of an arrival's prediction."""
        if is_joint:
            return 1, len(PARTS), self.targets + self.features - self.lagged * self.targets
        return self.fits, self.height, self.targets


class SavedWindow(Struct, frozen=True, array_like=True):
    rows: bytes  # little-endian float64: each row's features, then its targets
    rebuilt: int  # how many of those observations the last fresh fit saw
    passed: int = 0


class SavedBacklog(Struct, frozen=True, array_like=True):
    """A saved backlog. Each ring has its features, its targets and its count of rows added."""

    delayed: tuple[bytes, bytes, int]
    withheld: tuple[bytes, bytes, int]
    counts: tuple[int, ...]  # the backlog's `counters`


class SavedStream(Struct, frozen=True):
    """A stream's saved state, which a replay rebuilds exactly. Change it only with a migration."""

    windows: list[list[SavedWindow]]  # [member][fit]
    alpha: float
    turn: int = 0
    backlog: SavedBacklog | None = None


class Monitors:
    """The monitors of streams whose keys count from 0. Verdicts are counted in `tally`, if given.

    The compiled loop checks nothing, so every array reaches it through this class.
    """

    def __init__(
        self,
        settings: MonitorSettings,
        layout: Layout,
        tally: Tally | None = None,
        threads: int = 1,
    ) -> None:
        self._threads = threads
        self.layout, self.is_joint, ballot, size = layout, settings.is_joint, None, 1
        self.predicted, levels = layout.predicted(settings.is_joint), settings.counted_levels
        if isinstance(settings, CommitteeSettings) and settings.is_committee:
            cutoffs = np.array([settings.cutoff(level) for level in levels])
            ballot, size = Ballot(settings.alpha, cutoffs, np.zeros(self.predicted)), settings.size
            settings, levels = settings.member, ()
        member = _member(settings, layout)
        self._arena = Arena(Stream(Repeated([member] * size), cell(), _backlog(settings, layout)))
        self.first = self._arena.first
        flags = settings.rule == "qtilde", settings.is_conformal, settings.frozen, settings.early
        rates = np.array(levels, float), np.array(settings.tails, float)
        options = Options(*rates, settings.alpha, settings.adapt, *flags)
        tally = tally or Tally.empty(0, 0)
        self._engine = Engine(self.first, self._arena.shifts, options, ballot, tally)
        self.pinned = pin(self._engine)

        optional = member.ridge, member.blocks, member.separate, member.joint, member.lazy
        self._variant = tuple(map(type, (*optional, member.conformal, ballot, self.first.backlog)))
        xs, ys = layout.shaped(np.zeros(0), np.zeros(0))
        results = self.results_for(0)
        self.loop = self._compiled(advance, IN_TURN, xs, ys, results, UPDATE)

    def reserve(self, count: int) -> None:
        """Make room for the keys below `count`."""
        if self._arena.reserve(count):
            self._engine = self._engine._replace(shifts=self._arena.shifts)
            self.pinned = pin(self._engine)

    def update(
        self,
        keys: Integers,
        ready: Flags,
        xs: Floats,
        ys: Floats,
        results: Results | None = None,
        absent: Flags | None = None,
        gate: Gate = NO_GATE,
        extras: Extras = NO_EXTRAS,
    ) -> Results:
        """Judge and learn the `ready` arrivals, each stream's in their order.

        `results` is from `results_for`, for a gate that must see the verdicts as they are written.
        `absent` marks the targets that have no value, by arrival. Their separate fits do not learn
        such a row, and the joint rule does not learn it at all.
        `extras` has arrays from `bounds_for` and `coefficients_for`, to be filled where they can.
        """
        xs, ys = self.layout.shaped(xs, ys)
        keys, ready = np.ascontiguousarray(keys, np.int64), np.ascontiguousarray(ready, bool)
        results = results or self.results_for(len(ys))
        if not len(keys) == len(ready) == len(ys) == len(results.status):
            raise ValueError("every arrival needs a key, a flag for whether it is ready, and room")
        if absent is None or not np.count_nonzero(absent):
            absent = _ALL_PRESENT
        elif ys.shape != (*absent.shape, 1, 1) and not (self.is_joint and ys.size == absent.size):
            raise ValueError("only a separate fit, or a target of the joint rule, can be absent")
        else:  # the loop writes rows in their places
            xs, ys, absent = xs.copy(), ys.copy(), np.ascontiguousarray(absent, bool)
        if not len(keys):
            return results
        route = Route(self._grouped(keys), keys, ready, absent, gate, extras)
        if (threads := min(self._threads, len(route.order) // LEAST_SHARE)) > 1:
            self._share_out(threads, route, xs, ys, results)
        else:
            self.loop(self.pinned, route, xs, ys, results, UPDATE)
        return results

    def results_for(self, count: int) -> Results:
        return Results.empty(count, self.predicted)

    def bounds_for(self, count: int) -> Floats:
        """Return room for the bounds of so many arrivals, if these monitors give any."""
        conformal = self.first.members[0].conformal
        return np.full((count, *conformal.bounds.shape), np.nan) if conformal else NO_EXTRAS.bounds

    def coefficients_for(self, count: int, with_errors: bool = True) -> Floats:
        """Return room for the coefficients of so many arrivals."""
        terms, layout = len(self.first.members[0].regressions[0].fit.columns), self.layout
        return np.full((count, 1 + with_errors, layout.fits * layout.targets, terms), np.nan)

    def thresholds(self, key: int) -> Floats:
        """Return the first member's modified costs, ascending; none during the warm-up."""
        view, member = self._arena.view, self.first.members[0]
        window = member.regressions[0].window
        count = min(view(key, window.stored).item(), window.size)
        if not view(key, window.rebuilt).item():
            return np.zeros(0)
        if not (lazy := member.lazy) or not view(key, lazy.is_on).item():
            return np.sort(view(key, member.ranks.modified)[:count])
        self._compiled(list_costs, key)(self.pinned, key)
        return np.sort(view(key, lazy.ranks.modified)[view(key, lazy.order.place)[:count]])

    def save(self, key: int) -> SavedStream:
        view, members = self._arena.view, self.first.members
        windows = [[self._save(key, each.window) for each in m.regressions] for m in members]
        alpha, turn = view(key, members[0].alpha).item(), view(key, self.first.turn).item()
        return SavedStream(windows, alpha, turn, self._save_backlog(key))

    def restore(self, keys: Sequence[int], saved: Sequence[SavedStream]) -> None:
        """Give saved states to streams that have had no arrival."""
        view = self._arena.view
        for turn in range(len(self.first.members) if keys else 0):
            self._replay(keys, turn, [stream.windows[turn] for stream in saved])
        for key, stream in zip(keys, saved, strict=True):
            view(key, self.first.members[0].alpha)[0] = stream.alpha
            view(key, self.first.turn)[0] = stream.turn % len(self.first.members)
            self._restore_backlog(key, stream.backlog)
            for member, (window, *_) in zip(self.first.members, stream.windows, strict=True):
                view(key, member.regressions[0].window.passed)[0] = window.passed

    def clear(self, keys: Iterable[int]) -> None:
        for key in keys:
            self._arena.clear(key)

    def _compiled(self, function: Callable[..., None], *sample: object) -> Callable[..., None]:
        """Compile a function of the engine, and of arguments like these."""
        if (function, self._variant) not in _code:
            _code[function, self._variant] = compile_for(function, self.pinned, *sample)
        return _code[function, self._variant]

    def _grouped(self, keys: Integers) -> Integers:
        """Return an order that has each stream's arrivals together, to keep its window in cache."""
        low, high = keys.item(keys.argmin()), keys.item(keys.argmax())  # quicker than min, for few
        if not 0 <= low <= high < len(self._arena.shifts):
            raise ValueError(f"no room was reserved for the keys from {low} to {high}")
        if low == high:
            return _NONE
        return np.argsort(keys.astype(np.min_scalar_type(high)), kind="stable")  # narrow is quicker

    def _share_out(
        self, threads: int, route: Route, xs: Floats, ys: Floats, results: Results
    ) -> None:
        """Give each thread whole streams. All that a stream writes is its own, but for a ballot."""
        keys, engine = route.keys[route.order], self._engine
        even = len(keys) * np.arange(1, threads) // threads
        starts, ends = (np.searchsorted(keys, keys[even], side) for side in ("left", "right"))
        cuts = np.where(even - starts < ends - even, starts, ends)  # the nearest between streams

        def judge(order: Integers) -> None:
            pinned = self.pinned
            if ballot := engine.ballot:
                own = ballot._replace(prediction=np.zeros(self.predicted))
                pinned = pin(engine._replace(ballot=own))
            self.loop(pinned, route._replace(order=order), xs, ys, results, UPDATE)

        in_parallel(judge, [order for order in np.split(route.order, cuts) if len(order)])

    def _save(self, key: int, window: Window) -> SavedWindow:
        view = self._arena.view
        count = view(key, window.stored).item() * window.height
        rows = view(key, window.columns)[int(window.intercept) :, :count].T
        return SavedWindow(
            _packed(rows), view(key, window.rebuilt).item(), view(key, window.passed).item()
        )

    def _save_backlog(self, key: int) -> SavedBacklog | None:
        if (backlog := self.first.backlog) is None:
            return None
        view = partial(self._arena.view, key)
        delayed, withheld = (
            (_packed(view(xs)[: (n := view(count).item())]), _packed(view(ys)[:n]), n)
            for xs, ys, count in backlog.rings
        )
        return SavedBacklog(delayed, withheld, tuple(view(n).item() for n in backlog.counters))

    def _restore_backlog(self, key: int, saved: SavedBacklog | None) -> None:
        if (backlog := self.first.backlog) is None or saved is None:
            return
        view = partial(self._arena.view, key)
        for rows, (xs, ys, count) in zip(
            backlog.rings, (saved.delayed, saved.withheld), strict=True
        ):
            for array, data in ((rows.xs, xs), (rows.ys, ys)):
                view(array).reshape(-1)[: len(data) // 8] = np.frombuffer(data, "<f8")
            view(rows.added)[0] = count
        for number, count in zip(backlog.counters, saved.counts, strict=True):
            view(number)[0] = count

    def _replay(self, keys: Sequence[int], turn: int, saved: list[list[SavedWindow]]) -> None:
        """Refill one member of each stream."""
        features, targets, height, fits, _ = self.layout
        size, view = 8 * height * (features + targets), self._arena.view
        first, counts = self.first.members[turn].regressions[0].window, []
        for key, (window, *others) in zip(keys, saved, strict=True):
            if any(len(other.rows) != len(window.rows) for other in others):
                raise ValueError("the saved fits of one stream differ in their rows")
            counts.append(len(window.rows) // size)
            view(key, self.first.turn)[0] = turn
            view(key, first.resume_at)[0] = min(window.rebuilt, first.size)
        parts = ([windows[fit].rows for windows in saved] for fit in range(fits))
        shape = sum(counts), height, features + targets
        rows = np.stack([np.frombuffer(b"".join(p), "<f8").reshape(shape) for p in parts], axis=1)
        xs, ys = self.layout.shaped(rows[..., :features], rows[..., features:])
        owners = np.repeat(np.array(keys, np.int64), counts)
        route = Route(_NONE, owners, np.ones(len(ys), bool), _ALL_PRESENT, NO_GATE, NO_EXTRAS)
        self.loop(self.pinned, route, xs, ys, self.results_for(len(ys)), REPLAY)


def footprint(settings: CommitteeSettings, layout: Layout) -> int:
    """Estimate the bytes that a stream takes, without allocating them.

    The lazy sweep's 30 bytes a row are left out, so that it makes no fleet pass its limit.
    """
    width = settings.intercept + layout.features + layout.targets
    grams = 3 if settings.ridge else 1
    copies = windows_kept(width) + 1 + (settings.is_joint and settings.frozen)
    a_row = copies * width + 2 * grams - 1
    matrices = 3 * width**2 if settings.is_joint else (grams + 2) * width * (width - layout.targets)
    a_fit = 8 * (settings.window * layout.height * a_row + matrices) + _SMALL_ARRAYS
    waiting = settings.delay + min(settings.relearn_after or 0, settings.window)
    backlog = 8 * waiting * layout.fits * layout.height * (layout.features + layout.targets)
    knots = 16 * settings.window * settings.has_knots
    return settings.size * (layout.fits * a_fit + 8 * settings.window) + backlog + knots


def _member(settings: MonitorSettings, layout: Layout) -> Member:
    features, targets, height, fits, lagged = layout
    width = settings.intercept + features + targets
    window = Window.empty(settings.window, settings.warm_up, height, width, settings.intercept)
    spare = spare_places(settings.window) if _is_lazy(settings, layout) else 0
    fit = WindowFit.empty(window, 0 if settings.is_joint else targets, settings.ridge, spare)
    if settings.has_knots and targets * height > 1:
        raise ValueError("rule conformal is for one target; use a monitor for each, or rule qtilde")
    knots = settings.window, fits, len(settings.tails)
    frozen_rows = settings.window * settings.frozen
    return Member(
        regressions=Repeated([Regression(window, fit)] * fits),
        ranks=Ranks.empty(settings.window),
        alpha=cell(float),
        ridge=Ridge.empty(fit) if settings.ridge and height == 1 else None,
        blocks=Blocks.empty(fit) if height > 1 else None,
        separate=fits > 1 or None,
        joint=Joint.empty(fit, frozen_rows, targets, lagged) if settings.is_joint else None,
        lazy=Lazy.empty(fit, settings.window, fits) if spare else None,
        conformal=Conformal.empty(*knots) if settings.has_knots else None,
    )


def _is_lazy(settings: MonitorSettings, layout: Layout) -> bool:
    is_plain = settings.frozen or settings.ridge or settings.is_joint or layout.height > 1
    return not (is_plain or settings.has_knots) and settings.window >= SHORTEST


def _backlog(settings: MonitorSettings, layout: Layout) -> Backlog | None:
    if not settings.has_backlog:
        return None
    features, targets, height, fits, _ = layout
    rules = settings.window, settings.delay, settings.reject_above, settings.relearn_after
    return Backlog.empty(*rules, (fits, height, features), (fits, height, targets))


def _packed(values: Floats) -> bytes:
    return values.astype("<f8", "C").tobytes()


def _contiguous(values: Floats) -> Floats:
    """Return contiguous, aligned floats, several times faster than np.require does."""
    values = np.ascontiguousarray(values, float)
    return values if values.flags.aligned else values.copy()
