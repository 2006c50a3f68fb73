"""What `Monitor` and `Committee` have in common: they judge one stream, and can be pickled."""

import abc
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from msgspec.structs import astuple
from numpy.typing import ArrayLike

from streamcov.engine.coverage import frequencies
from streamcov.engine.kernels.tally import Tally
from streamcov.engine.machine import Machine
from streamcov.engine.monitors import SavedStream
from streamcov.engine.results import FittedVerdicts, Frequency, JointVerdicts, Verdict, Verdicts
from streamcov.engine.settings import (
    NO_ONE_FIT,
    SIGNS,
    CommitteeSettings,
    Direction,
    MonitorSettings,
)
from streamcov.engine.shapes import Shapes, arrivals, floats

_NO_FEATURES = np.zeros(0)


class BaseMonitor(abc.ABC):
    def __init__(self, settings: MonitorSettings, direction: Direction = "both") -> None:
        self._settings, self._direction = settings, direction
        self._tally = Tally.empty(1, len(settings.counted_levels))
        self._machine: Machine | None = None
        self._will_screen = bool(settings.reject_above)  # the warm-up, at its end

    def update(self, x: ArrayLike | None, y: ArrayLike) -> Verdict:
        """Judge an arrival, then let it into the window."""
        verdict = self._judge(x, y, True)
        if self._will_screen:
            self._screen_if_warm()
        return verdict

    def check(self, x: ArrayLike | None, y: ArrayLike) -> Verdict:
        """Judge an arrival, and change nothing."""
        return self._judge(x, y, False)

    def update_many(
        self, X: ArrayLike | None, Y: ArrayLike, *, coefficients: bool = False
    ) -> Verdicts:
        """`update` on each row of `X` and `Y` in turn, in one compiled loop.

        With `coefficients`, the result has that field too: the `coef` that judged each row. It
        also has their classical `standard_errors`, which are NaN under `ridge`.
        """
        if coefficients and (
            self._settings.is_joint or isinstance(self._settings, CommitteeSettings)
        ):
            raise ValueError(NO_ONE_FIT)
        xs, ys = arrivals(X, Y)
        if not len(ys):
            none = np.zeros(0)
            columns = none.astype(str), none.astype(bool), none, none, none, ys
            if self._settings.is_joint:
                return JointVerdicts(*columns, np.column_stack([ys, xs]))
            return FittedVerdicts(*columns, none, none) if coefficients else Verdicts(*columns)
        machine, parts = self._machine_for(xs.shape[1:], ys.shape[1:], True), []
        while len(ys):
            due = machine.window.warm_up - machine.window.stored.item()
            stop = max(due, 1) if self._will_screen else len(ys)
            parts.append(machine.many(xs[:stop], ys[:stop], coefficients))
            xs, ys = xs[stop:], ys[stop:]
            self._screen_if_warm()
        if len(parts) == 1:
            return parts[0]
        return type(parts[0])(*map(np.concatenate, zip(*map(astuple, parts), strict=True)))

    def frequencies(self) -> list[Frequency]:
        """For each level, how often its threshold has covered the arrivals."""
        return [*frequencies(self._settings, self._tally.histogram, self._tally.lately)[0]]

    @abc.abstractmethod
    def to_bytes(self) -> bytes: ...

    @classmethod
    @abc.abstractmethod
    def from_bytes(cls, data: bytes) -> Self: ...

    def __reduce__(self) -> tuple[Callable[[bytes], Self], tuple[bytes]]:
        return self.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        arguments = self._settings.arguments
        arguments |= {} if self._direction == "both" else {"direction": self._direction}
        listed = ", ".join(f"{name}={value!r}" for name, value in arguments.items())
        return f"{type(self).__name__}({listed})"

    def _screen_if_warm(self) -> None:
        if self._will_screen and self._machine and self._machine.window.rebuilt[0]:
            self._will_screen = False
            self._machine.screen()

    def _counts(self) -> tuple[list[int], list[int]]:
        tally = self._tally
        return tally.histogram[0].tolist(), tally.recent[0, : tally.judged[0]].tolist()

    def _restore(
        self, shapes: Shapes | None, stream: SavedStream, histogram: list[int], recent: list[int]
    ) -> Self:
        if shapes is not None:
            self._machine_for(shapes.x, shapes.y, True).restore([0], [stream])
            self._will_screen &= not stream.windows[0][0].rebuilt
        tally = self._tally
        tally.histogram[0], tally.recent[0, : len(recent)] = histogram, recent
        tally.lately[0] = np.bincount(np.array(recent, int), minlength=len(histogram))
        tally.judged[0] = sum(histogram)
        return self

    def _judge(self, x: Any, y: Any, learning: bool) -> Verdict:
        x = _NO_FEATURES if x is None else floats(x, "x")
        y_shape = () if isinstance(y, float) else (y := floats(y, "y")).shape
        machine = self._machine
        if machine is None or x.shape != machine.shapes.x or y_shape != machine.shapes.y:
            machine = self._machine_for(x.shape, y_shape, learning)
            x, y = x.reshape(machine.shapes.x), np.reshape(y, machine.shapes.y)
        return machine.one(x, y, learning)

    def _machine_for(self, x: tuple[int, ...], y: tuple[int, ...], keep: bool) -> Machine:
        """Return the machine for these shapes. With `keep`, a first arrival fixes them."""
        shapes = Shapes.of(x, y, self._settings.intercept, self._settings.is_joint)
        machine = self._machine or Machine(
            self._settings, shapes, self._tally, SIGNS[self._direction]
        )
        machine.shapes.require(shapes)
        if keep:
            self._machine = machine
        return machine
