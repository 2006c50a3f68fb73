"""Ranks every proposal with every number of lags and every window."""

import itertools
import math
from collections.abc import Collection, Sequence
from fractions import Fraction
from typing import Any

from msgspec import Struct
from msgspec.structs import asdict, replace

from streamcov.config.model import ModelSettings
from streamcov.config.settings import Settings
from streamcov.engine.kernels.window import LARGEST
from streamcov.engine.settings import MAX_WINDOW, CommitteeSettings
from streamcov.jobs.select.parts import FirstPart
from streamcov.jobs.select.proposals import proposals, rounded, whole_penalty
from streamcov.prepare.fits import Fits
from streamcov.progress import Progress
from streamcov.stats.ranking import Performance

MULTIPLES = (1, 2, 3, 5, 10, 20, 30, 50, 100, 200, 300, 500, 1000)  # N + 1 = one of these ÷ alpha
SHORTEST, LONGEST = 19, 2000  # beyond these, only where alpha or another setting needs it
HEATS, FINAL = 6, 48  # sample windows that a candidate is tried on: at first, and as a finalist
FINALISTS = 10  # for each length of window
NEAR = 1.01  # a simpler candidate wins if its score is within this factor of the best


class Candidate(Struct, frozen=True):
    model: ModelSettings
    monitor: CommitteeSettings

    @property
    def complexity(self) -> tuple[int, bool]:
        model = self.model
        columns = len(model.features) + len(model.offsets) * len(model.targets)
        return columns, bool(self.monitor.ridge)


class Ranked(Struct, frozen=True):
    candidate: Candidate
    methods: list[str]  # that proposed it
    performance: Performance

    def row(self) -> dict[str, Any]:
        model, monitor = self.candidate.model, self.candidate.monitor
        return {
            "methods": self.methods,
            "features": model.features,
            "components": len(model.projection) or None,
            "ridge": monitor.ridge,
            "lags": model.lags,
            "window": monitor.window,
        } | asdict(self.performance)


def windows_for(monitor: CommitteeSettings) -> list[int]:
    """Return windows whose N + 1 is a multiple of 1/alpha, so that all guarantee one coverage."""
    alpha = Fraction(monitor.member.alpha).limit_denominator(10 * MAX_WINDOW)
    served = (monitor.shortest(1 - Fraction(str(level))) for level in monitor.levels or ())
    least = max(SHORTEST, monitor.min_window or 0, *served)
    first = math.ceil((least + 1) * alpha)
    multiples = sorted({first, *(k for k in MULTIPLES if k > first)})
    windows = [math.ceil(k / alpha) - 1 for k in multiples]
    return [w for w in windows if w <= min(max(LONGEST, 3 * windows[0] + 2), MAX_WINDOW)]


def candidates(
    part: FirstPart,
    settings: Settings,
    methods: Collection[str],
    lags: Sequence[int],
    windows: Sequence[int],
) -> dict[Candidate, list[str]]:
    pool, monitor = replace(settings.model, scale="none"), settings.monitor  # the part is scaled
    proposed = [("", pool)]
    if pool.features and not pool.projection:
        proposed = list(proposals(part, pool, methods, lags, monitor.intercept))
    found: dict[Candidate, list[str]] = {}
    for count in lags:
        models = [(method, replace(model, lags=count), 0.0) for method, model in proposed]
        if "ridge" in methods and (model := replace(pool, lags=count)).width(1):
            models.append(("ridge", model, whole_penalty(part, model)))
        for (method, model, penalty), window in itertools.product(models, windows):
            ridge = monitor.ridge or rounded(min(penalty / window, LARGEST))
            width = monitor.intercept + model.width(len(model.targets))
            if width and (ridge or 2 * width < window):  # any wider would always be blind
                candidate = Candidate(model, replace(monitor, window=window, ridge=ridge))
                named = found.setdefault(candidate, [])
                if method and method not in named:
                    named.append(method)
    return found


def ranked(part: FirstPart, found: dict[Candidate, list[str]], progress: Progress) -> list[Ranked]:
    """Rank the candidates, best first. All are tried on a few windows, and finalists on many."""
    needed = max(each.monitor.window + each.model.reach for each in found)

    def tried(entrants: Sequence[Candidate], count: int, stage: str) -> list[Ranked]:
        moments, results = part.moments(count, needed), []
        for done, each in enumerate(entrants):
            progress(stage, done / len(entrants))
            length = each.monitor.window + each.model.reach
            designs = (part.design(rows[-length:], each.model) for rows in moments)
            fits = Fits(each.model, each.monitor, len(each.model.targets), each.model.is_separate)
            windows, layout = ((fits.features(X), Y) for X, Y in designs), fits.layout
            results.append(
                Ranked(each, found[each], Performance.of(windows, each.monitor.member, layout))
            )
        return sorted(results, key=_order)

    by_window: dict[int, list[Candidate]] = {}
    for result in tried(list(found), HEATS, "comparing"):
        by_window.setdefault(result.candidate.monitor.window, []).append(result.candidate)
    finalists: list[Candidate] = []
    for group in by_window.values():  # the simplest is the baseline that the others must beat
        finalists += [*group[:FINALISTS], min(group, key=lambda each: each.complexity)]
    results = tried(list(dict.fromkeys(finalists)), FINAL, "ranking")
    best = results[0].performance
    near = (r for r in results if r.performance.score <= NEAR * best.score)
    winner = min(near, key=lambda r: (r.candidate.complexity, r.performance.threshold))
    return [winner, *(result for result in results if result is not winner)]


def _order(result: Ranked) -> tuple[float, tuple[int, bool]]:
    return result.performance.score, result.candidate.complexity
