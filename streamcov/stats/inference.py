"""Ordinary least squares with its standard errors, tests and intervals."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from streamcov.engine.kernels.jit import Floats
from streamcov.engine.monitor import Monitor
from streamcov.engine.results import Value
from streamcov.engine.shapes import Shapes, arrivals, floats
from streamcov.engine.solution import Solution
from streamcov.stats import inputs
from streamcov.stats.bootstrap import simultaneous_intervals
from streamcov.stats.deletion import deleted_residuals, influences
from streamcov.stats.table import summary

Method = Literal["student", "normal", "sandwich", "markov", "hoeffding"]


class Fit:
    """What `ols` and `summarize` return. A number with no meaning is NaN, and `notes` says why.

    With several targets, each array that depends on the target has a last axis for them,
    before any axis for low and high.

    Attributes:
        terms, targets: The names of the coefficients, intercept first, and of the targets.
        coef: The coefficients; those of least norm if the design is singular.
        stderr, t, p_value: Their standard errors, and Student's two-sided tests of no effect.
        r2: The share of variation explained. With no constant, variation is measured from 0.
        sigma2: The unbiased estimate of the noise variance, RSS/(rows − rank).
        loo_error: The mean cost of an observation under the fit to the others.
        residuals, leverage: One for each row.
        rank, singular: The design's rank, decided as a monitor does whatever the units, and whether
            it is less than the number of terms.
        condition: The design's largest singular value over its smallest, in your units and with any
            penalty. Offsets and mixed units make it huge, but the fit keeps the data's digits.
        notes: Sentences that say why any number is missing.
    """

    def __init__(
        self,
        xs: Floats,
        ys: Floats,
        intercept: bool,
        ridge: float,
        x_names: Sequence[str] = (),
        y_names: Sequence[str] = (),
    ) -> None:
        shapes = Shapes.of(xs.shape[1:], ys.shape[1:], intercept)
        (height, features), (_, targets) = shapes.matrices
        rows = len(ys) * height
        X, Y = xs.reshape(rows, features), ys.reshape(rows, targets)
        solution = Solution.of(X, Y, intercept, ridge / height)
        self._solution, self._height, self._ridge = solution, height, ridge
        self._one_target = len(shapes.x) == 2 or not shapes.y
        self._x_names = x_names
        self.terms = (["intercept"] if intercept else []) + _named(x_names, features, "x")
        self.targets = _named(y_names, targets, "y")

        self.coef, self.residuals = self._shaped(solution.coef), self._shaped(solution.residuals)
        self.leverage: Floats = np.square(solution.coordinates).sum(axis=1)
        self.rank = solution.coordinates.shape[1]
        self.singular = self.rank < len(self.terms)
        self.condition = math.inf if self.singular else _condition(X, solution, len(ys) * ridge)
        squares = np.square(solution.residuals).sum(axis=0)
        r2 = 1 - squares / _variation(Y, solution)
        self.r2: Value = self._shaped(np.where(r2 < 1e-13, 0.0, r2))  # less is only rounding

        self._freedom = rows - self.rank
        is_meaningful = self._freedom and not ridge and not solution.swamped
        self._variance = squares / self._freedom if is_meaningful else np.full(targets, np.nan)
        known = solution.determined & (not ridge and not solution.swamped)
        self._spread = np.where(known, np.linalg.norm(solution.to_terms, axis=1), np.nan)[:, None]
        stderr = self._spread * np.sqrt(self._variance)
        t = solution.coef / np.where(stderr > 0, stderr, np.nan)
        self.sigma2: Value = self._shaped(self._variance)
        self.stderr, self.t = self._shaped(stderr), self._shaped(t)
        self.p_value = self._shaped(2 * special.stdtr(self._freedom, -np.abs(t)))

        # The penalty is for each observation, so a fit to one fewer has less of it.
        penalty = ridge * (len(ys) - 1)
        lighter = Solution.of(X, Y, intercept, penalty / rows) if ridge else solution
        self._deleted = deleted_residuals(X, Y, height, lighter, penalty)
        self.loo_error: Value = self._shaped(np.square(self._deleted).sum(axis=0) / len(ys))
        self.notes = list(self._notes())

    def conf_int(
        self,
        alpha: float = 0.05,
        method: Method = "student",
        *,
        noise_sd: float | None = None,
        noise_bound: float | None = None,
    ) -> Floats:
        """A low and a high end for each coefficient, which miss it with probability `alpha`.

        `noise_sd` is for "normal" and "markov", and `noise_bound` for "hoeffding". Without them
        the estimated deviation and the largest residual stand in, and the level is approximate.
        """
        inputs.require_probability(alpha=alpha)
        inputs.require_choice("method", method, get_args(Method))
        inputs.require_size(noise_sd=noise_sd, noise_bound=noise_bound)
        if noise_sd is not None and method not in ("normal", "markov"):
            raise ValueError(f"noise_sd is for the methods normal and markov, not {method}")
        if noise_bound is not None and method != "hoeffding":
            raise ValueError(f"noise_bound is for the method hoeffding, not {method}")
        estimated = np.sqrt(self._variance)
        stderr = self._spread * (estimated if noise_sd is None else noise_sd)
        match method:
            case "student":
                radius = stderr * self._quantile(alpha)
            case "normal":
                radius = stderr * -special.ndtri(alpha / 2)
            case "sandwich":  # HC3
                radius = np.linalg.norm(self._influences(), axis=0) * -special.ndtri(alpha / 2)
            case "markov":
                radius = stderr / math.sqrt(alpha)
            case "hoeffding":
                bound = self._noise_bound(noise_bound)
                radius = self._spread * bound * math.sqrt(2 * math.log(2 / alpha))
        return self._around(self._solution.coef, radius)

    def simultaneous(self, alpha: float = 0.05, **options: Any) -> Floats:
        """As `conf_int`, but all the intervals hold at once. See `simultaneous_intervals`.

        It resamples the jackknife's pseudo-values, which with no features are the data itself.
        """
        inputs.require_probability(alpha=alpha)
        pseudo_values = (len(self._deleted) // self._height - 1) * self._influences()
        known = np.isfinite(pseudo_values).all(axis=0)
        radius = np.full(known.shape, np.nan)
        if known.any():
            intervals = simultaneous_intervals(pseudo_values[:, known], alpha, **options)
            radius[known] = (intervals.high - intervals.low) / 2
        return self._around(self._solution.coef, radius)

    def predict(self, x: ArrayLike | None = None) -> Value:
        """The fit at one row of features or several. NaN outside a singular design's span.

        A frame's columns are matched by name.
        """
        predictions: Value = self._shaped(self._at(x)[0])
        return predictions

    def mean_interval(self, x: ArrayLike | None = None, alpha: float = 0.05) -> Floats:
        """Student's confidence interval for the true line at `x`."""
        return self._interval(x, alpha, noise=0)

    def prediction_interval(self, x: ArrayLike | None = None, alpha: float = 0.05) -> Floats:
        """Student's interval for a new observation at `x`. It needs normal noise at any size."""
        return self._interval(x, alpha, noise=1)

    def summary(self, alpha: float = 0.05, method: Method = "student") -> str:
        """A table to print."""
        return summary(self, self.conf_int(alpha, method), f"{100 * (1 - alpha):g}% {method}")

    def __repr__(self) -> str:
        return self.summary()

    def _interval(self, x: ArrayLike | None, alpha: float, noise: int) -> Floats:
        """Return Student's interval at `x`, with `noise` times the noise variance added."""
        predictions, distances = self._at(x)
        variance = self._variance * (noise + distances)
        return self._around(predictions, self._quantile(alpha) * np.sqrt(variance))

    def _noise_bound(self, given: float | None) -> Value:
        residuals = self._solution.residuals
        if given is None:
            return np.where(self._freedom, np.abs(residuals).max(axis=0), np.nan)
        least = math.sqrt(np.square(residuals).mean(axis=0).max())  # no noise has smaller squares
        if given < least:
            raise ValueError(f"the residuals show that noise_bound must be at least {least:.3g}")
        return given

    def _quantile(self, alpha: float) -> float:
        inputs.require_probability(alpha=alpha)
        return -float(special.stdtrit(self._freedom, alpha / 2))

    def _influences(self) -> Floats:
        changes = influences(self._solution, self._deleted, self._height)
        return np.where(np.isnan(self._spread), np.nan, changes)

    def _at(self, x: ArrayLike | None) -> tuple[Floats, Floats]:
        features = len(self.terms) - self._solution.intercept
        given = np.zeros(0) if x is None else floats(inputs.by_name(x, self._x_names), "x")
        is_one = given.ndim < 2 and given.size == features
        rows = given.reshape(1, features) if is_one else given
        rows = rows[:, None] if rows.ndim == 1 == features else rows
        if rows.shape[1:] != (features,):
            raise ValueError(
                f"each x must have one value for each feature, {features} in all; "
                f"got shape {given.shape}"
            )
        inputs.require_usable(rows, "x")
        predictions, distances = self._solution.at(rows)
        return (predictions[0], distances[0]) if is_one else (predictions, distances)

    def _around(self, centre: Floats, radius: Floats) -> Floats:
        return np.stack([self._shaped(centre - radius), self._shaped(centre + radius)], axis=-1)

    def _shaped(self, values: Floats) -> Any:
        """Drop the last axis, which is the targets', if y was one number."""
        if not self._one_target:
            return values
        return values.item() if values.ndim == 1 else values[..., 0]

    def _notes(self) -> Iterator[str]:
        solution = self._solution
        if self._ridge:
            yield (
                "Ridge biases the coefficients, so they have no standard errors, tests or "
                "intervals, and the noise variance has no unbiased estimate."
            )
        if self.singular:
            free = ", ".join(np.array(self.terms)[~solution.determined])
            yield (
                f"The design is singular, with rank {self.rank} for {len(self.terms)} terms, so "
                f"the coefficients are the minimum-norm solution. The data does not determine "
                f"{free}, for which there is no standard error, test or interval."
            )
        if solution.swamped:
            yield "A huge value swamps the other rows, so the noise cannot be measured; drop it."
        elif not self._ridge and not self._freedom:
            yield "The terms use up all the rows, so the noise cannot be measured."
        for target in np.array(self.targets)[np.isnan(self.r2).reshape(-1)]:
            yield f"{target} is constant, so it has no R²."
        for target in np.array(self.targets)[self._variance == 0]:
            yield f"The fit to {target} is exact, so there is nothing to test."
        if np.isnan(self._deleted).any():
            yield (
                "Some row cannot be predicted from the others, so there is no leave-one-out error, "
                "and no sandwich or simultaneous interval."
            )


def ols(X: ArrayLike | None, y: ArrayLike, intercept: bool = True, *, ridge: float = 0.0) -> Fit:
    """Least squares on rows of arrays or frames, in the shapes of `Monitor.update_many`.

    Missing values are refused.

    >>> fit = ols([1, 2, 3, 4, 5], [2.1, 3.9, 6.2, 7.8, 10.1])
    >>> fit.coef.round(2), fit.conf_int()[1].round(2)
    (array([0.05, 1.99]), array([1.8 , 2.18]))
    """
    xs, ys = arrivals(X, y)
    inputs.require_size(ridge=ridge)
    inputs.require_usable(ys, "y", fewest=1)
    inputs.require_usable(xs, "X")
    return Fit(xs, ys, bool(intercept), float(ridge), inputs.names_of(X), inputs.names_of(y))


def summarize(monitor: Monitor) -> Fit:
    """The fit to the rows that are now in a monitor's window, oldest first."""
    if not isinstance(monitor, Monitor):
        raise ValueError(f"summarize takes a Monitor; got {type(monitor).__name__}")
    xs, ys = monitor._window()
    if not len(ys):
        raise ValueError("the monitor's window is empty, so there is no fit to summarize")
    return Fit(xs, ys, monitor._settings.intercept, monitor._settings.ridge)


def _named(names: Sequence[str], count: int, letter: str) -> list[str]:
    return list(names) or [letter + (f"{place + 1}" if count > 1 else "") for place in range(count)]


def _condition(X: Floats, solution: Solution, penalty: float) -> float:
    """Return the design's condition number, in the user's units and with any ridge penalty."""
    ones = int(solution.intercept)
    design = np.hstack([np.ones((len(X), ones)), X])
    extra = math.sqrt(penalty) * np.eye(design.shape[1])[ones:]
    largest = np.linalg.norm(np.vstack([design, extra]), 2)
    return float(largest) * float(np.linalg.norm(solution.to_terms, 2))


def _variation(Y: Floats, solution: Solution) -> Floats:
    """Return the sum of squares that R² divides by; centred if the terms can make a constant."""
    coordinates = solution.coordinates
    has_constant = solution.intercept or np.allclose(
        coordinates @ coordinates.sum(axis=0), 1, 0, 1e-10
    )
    squares = np.square(inputs.centred(Y)[0] if has_constant else Y)
    varies = squares.max(axis=0) > solution.basis.noise[len(solution.coef) :] ** 2
    return np.where(varies, squares.sum(axis=0), np.nan)
