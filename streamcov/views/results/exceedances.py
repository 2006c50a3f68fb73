"""A backtest's coverage tests: of its alerts, of each side of its band, and of each quantile."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
from msgspec import field
from msgspec.structs import asdict

from streamcov.checks.shapes.filters import by_target
from streamcov.config.settings import Settings
from streamcov.core.block import Floats
from streamcov.core.keys import TargetsOf
from streamcov.engine.kernels.ranks import alerting_ranks
from streamcov.pipeline.quantiles import quantile_name
from streamcov.pipeline.results import BatchResult
from streamcov.views.results.breaches import BoundTests, Breaches, RateTests, interval_score
from streamcov.views.results.breaches import Test as Test  # a pickled `Backtest` names it here

LEVEL = 0.05  # below which a p-value counts against a stream
MOST_BOUNDS = 20  # that get a sentence
CAVEAT = (
    "Both tests take the verdicts to be independent, but their windows overlap, so the p-values "
    "are approximate."
)
_EDGES = {"down": "lower", "up": "upper"}


class CoverageTests(RateTests, frozen=True):
    """One stream's tests. Those that it inherits are of the band, on the `side` that can alert."""

    side: str = "both"
    bounds: dict[str, BoundTests] = field(default_factory=dict)  # by their columns in `--out`
    interval_scores: dict[str, float] = field(default_factory=dict)  # by target


class Exceedances:
    def __init__(self, settings: Settings) -> None:
        self._route_of, self._routes, self._names = settings.route_of, settings.routes, list[str]()
        self._cost, self._band = Breaches(), Breaches()
        self._bounds = defaultdict[str, Breaches](Breaches)
        self._is_conformal = any(route.monitor.is_conformal for route in self._routes)
        levels = (level for route in self._routes for level in route.monitor.quantiles)
        self._signs = {quantile_name(level): -1 if level <= 0.5 else 1 for level in levels}
        self._targets: tuple[str, ...] = ()
        self._targets_of: TargetsOf = lambda _: ()

    @staticmethod
    def suit(settings: Settings) -> bool:
        """Return whether the settings suggest market data, which these tests are for."""
        routes = settings.routes
        return any(
            r.model.volatility or r.model.takes_ratios or r.monitor.has_knots for r in routes
        )

    def add(self, result: BatchResult) -> None:
        block, self._names, self._targets_of = result.verdicts, result.names, result.targets_of
        at, self._targets = np.flatnonzero(~np.isnan(block.threshold)), result.targets
        at = at[np.argsort(block.key[at], kind="stable")]
        key, observed, nothing = block.key[at], block.observed[at], np.zeros(len(at))
        self._cost.add(key, is_over := block.cost[at] > block.threshold[at], nothing)

        def count(name: str, beyond: Floats, is_breach: np.ndarray) -> None:
            for j, target in enumerate(self._targets):
                self._bounds[f"{name}_{target}"].add(key, is_breach[:, j], beyond[:, j])

        if self._is_conformal or len(self._targets) == 1:
            lower, upper = (edge[at] for edge in block.band)
            for name, beyond in (("lower", lower - observed), ("upper", observed - upper)):
                count(name, beyond, (beyond > 0) & is_over[:, None])  # a tie is covered
            is_outside = ((observed < lower) | (observed > upper)).any(axis=1)
            self._band.add(key, is_outside & is_over, nothing)
        for k, name in enumerate(block.quantile_names):
            if name in self._signs and block.quantiles is not None:
                beyond = self._signs[name] * (observed - block.quantiles[at, :, k])
                count(name, beyond, beyond > 0)

    def tests(self) -> dict[str, CoverageTests]:
        return {
            name: self._of_stream(key, own)
            for key, name in enumerate(self._names)
            if self._cost.has(key) and self.suit(own := self._routes[self._route_of(name)])
        }

    def _of_stream(self, key: int, settings: Settings) -> CoverageTests:
        monitor, stream, targets = settings.monitor, self._names[key], self._targets
        ways = by_target(settings.alerts.direction, "both", stream, self._targets_of(stream))
        bounds, scores, rates = dict[str, BoundTests](), dict[str, float](), list[float]()

        def test(column: str, rate: float, tail: float) -> BoundTests | None:
            if column in self._bounds and self._bounds[column].has(key):
                bounds[column] = self._bounds[column].tests(key, rate, tail)
            return bounds.get(column)

        # A band that several targets share, or that of `surprise`, has no set rate for an edge.
        has_edges = monitor.is_conformal or (len(targets) == 1 and not monitor.is_joint)
        has_edges &= "surprise" not in settings.alerts.checks
        for target, way in zip(targets, ways, strict=True):
            parts = len(targets) * (1 if way != "both" and monitor.is_conformal else 2)
            rate, tail = _rate_of_one(parts, settings), monitor.alpha / parts
            if has_edges:
                lower, upper = (test(f"{edge}_{target}", rate, tail) for edge in _EDGES.values())
                rates.append(2 * rate if way == "both" else rate)
                if lower and upper:
                    scores[target] = interval_score(lower, upper, tail)
            for level, mass in zip(monitor.quantile_levels, map(abs, monitor.tails), strict=True):
                test(f"{quantile_name(level)}_{target}", _rounded(mass, monitor.window), mass)

        side = ways[0] if has_edges and len(set(ways)) == 1 else "both"
        if has_edges and monitor.is_conformal:
            main = self._band.tests(key, sum(rates), 0)
        elif (edge := f"{_EDGES.get(side)}_{targets[0]}") in bounds:
            main = bounds[edge]
        else:
            main, side = self._cost.tests(key, _rate_of_one(1, settings), 0), "both"
        shared = {name: value for name, value in asdict(main).items() if name != "pinball"}
        return CoverageTests(**shared, side=side, bounds=bounds, interval_scores=scores)


def sentences(by_stream: Mapping[str, CoverageTests]) -> Iterator[str]:
    """Yield the results in words, for one stream or for all together."""
    if not (tests := [*by_stream.values()]):
        return
    sides = {each.side for each in tests}
    rate = f"the rate of {sides.pop()}side breaches" if sides in ({"down"}, {"up"}) else "the rate"
    if len(tests) == 1:
        yield (
            f"Kupiec's test of {rate} gives p = {tests[0].kupiec.p_value:.2g}, and "
            f"Christoffersen's of independence p = {tests[0].christoffersen.p_value:.2g}."
        )
    else:
        kupiec, christoffersen = _failures(tests)
        yield (
            f"At the {LEVEL:.0%} level, {kupiec:,} of {len(tests):,} streams fail Kupiec's test of "
            f"{rate}, and {christoffersen:,} Christoffersen's of independence."
        )
    for column in [*dict.fromkeys(name for each in tests for name in each.bounds)][:MOST_BOUNDS]:
        yield _of_bound(column, [each.bounds[column] for each in tests if column in each.bounds])
    if scores := [score for each in tests for score in each.interval_scores.values()]:
        yield f"The band's mean interval score is {np.mean(scores):.4g}."
    yield CAVEAT


def _of_bound(column: str, tests: list[BoundTests]) -> str:
    rows, breaches = sum(t.judged for t in tests), sum(t.exceedances for t in tests)
    rate, pinball = (
        np.array([t.judged for t in tests]) @ [(t.rate, t.pinball) for t in tests] / rows
    )
    verdict = "{:,} streams fail Kupiec, {:,} Christoffersen".format(*_failures(tests))
    if len(tests) == 1:
        kupiec, christoffersen = tests[0].kupiec.p_value, tests[0].christoffersen.p_value
        verdict = f"Kupiec p = {kupiec:.2g}, Christoffersen p = {christoffersen:.2g}"
    return (
        f"{column}: {breaches:,} breaches in {rows:,} rows ({breaches / rows:.2%}, expected "
        f"{rate:.2%}); {verdict}; pinball loss {pinball:.4g}."
    )


def _failures(tests: list[CoverageTests] | list[BoundTests]) -> tuple[int, int]:
    kupiec = sum(each.kupiec.p_value < LEVEL for each in tests)
    return kupiec, sum(each.christoffersen.p_value < LEVEL for each in tests)


def _rate_of_one(parts: int, settings: Settings) -> float:
    """Return the breach rate of one tail, when the band splits alpha among `parts` tails."""
    monitor = settings.monitor
    if monitor.adapt or monitor.is_committee:
        return monitor.alpha / parts
    if monitor.is_conformal:
        return _rounded(monitor.alpha / parts, monitor.window)
    return _rounded(monitor.alpha, monitor.window) / parts


def _rounded(rate: float, window: int) -> float:
    """Return the rate that a full window gives, or if that is zero the one that was asked for."""
    return alerting_ranks(rate * (1 + 1e-12), window) / (window + 1) or rate
