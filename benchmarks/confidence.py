"""Simulations of the conformal bootstrap and the committee, for docs/how-to/confidence.md."""

import numpy as np
import statsmodels.api as sm
from scipy import stats
from speed import Job, race, stream
from tables import heading, row

from streamcov import Committee, Monitor
from streamcov.stats import ols, simultaneous_intervals

REPEATS = 1000
NOISES = {"normal": stats.norm(), "Student t(3)": stats.t(3), "exponential": stats.expon()}


def coverage() -> None:
    heading("data", "rows", "columns", "all covered", "half-width", "Bonferroni: covered", "width")
    rng = np.random.default_rng(0)
    for name, rows, columns, shared in [
        ("normal", 200, 20, 0),
        ("normal", 200, 20, 0.8),
        ("normal", 30, 200, 0),
        ("Student t(3)", 200, 20, 0),
        ("exponential", 30, 200, 0),
        ("exponential", 200, 20, 0),
        ("exponential", 2000, 20, 0),
    ]:
        noise, worst, widths = NOISES[name], [], []
        for _ in range(REPEATS):
            data = noise.rvs((rows, columns + 1), random_state=rng) - noise.mean()
            data = (1 - shared) ** 0.5 * data[:, 1:] + shared**0.5 * data[:, :1]
            found = simultaneous_intervals(data, 0.1, seed=rng)
            worst.append(np.abs(found.mean / found.stderr).max())
            widths.append((found.high - found.mean)[0] / found.stderr[0])
        fixed = stats.t.isf(0.05 / columns, rows - 1)
        ours = f"{np.less(worst, widths).mean():.1%}", f"{np.mean(widths):.2f}"
        theirs = f"{np.less(worst, fixed).mean():.1%}", f"{fixed:.2f}"
        row(name + f", correlation {shared}" * (shared > 0), rows, columns, *ours, *theirs)


def frozen_windows() -> None:
    """A frozen judge's own rate is its share of alerts on evenly spaced quantiles of the noise."""
    heading("noise", "judge", "rows", "mean rate", "above alpha", "alerts on a shift of 3σ")
    rng = np.random.default_rng(0)
    judges = {
        "`Monitor(199, 0.05)`": (Monitor, 199, 199),
        "`Monitor(999, 0.05)`": (Monitor, 999, 999),
        "`Committee(199, 0.05)`": (Committee, 199, 995),
    }
    for name in ("normal", "Student t(3)"):
        noise = NOISES[name]
        grid = noise.ppf((np.arange(10_000) + 0.5) / 10_000)
        for label, (kind, window, rows) in judges.items():
            rates = []
            for _ in range(REPEATS):
                judge = kind(window, 0.05, frozen=True)
                judge.update_many(None, noise.rvs(rows, random_state=rng))
                both = grid, grid + 3 * noise.std()
                rates.append([judge.update_many(None, values).alert.mean() for values in both])
            false, true = np.transpose(rates)
            shares = false.mean(), np.mean(false > 0.05), true.mean()
            row(name, label, rows, *(f"{share:.1%}" for share in shares))


def speed() -> None:
    heading("call", "ms", "peer", "peer's ms", "speed-up")
    data, (X, y) = np.random.default_rng(0).normal(size=(200, 20)), stream(100_000, 5)
    found = simultaneous_intervals(data, 0.1)
    draws = found.draws * found.members

    def statsmodels() -> object:
        fit = sm.OLS(y, sm.add_constant(X)).fit()
        return fit.pvalues, fit.rsquared, fit.get_influence().resid_press

    pairs = {
        ("`simultaneous_intervals`, 200 × 20", f"scipy's `bootstrap`, the same {draws:,} draws"): (
            lambda: simultaneous_intervals(data, 0.1),
            lambda: stats.bootstrap([data], np.mean, n_resamples=draws, method="percentile"),
        ),
        ("`ols`, 100,000 × 5", "statsmodels `OLS`, with leverages"): (
            lambda: ols(X, y),
            statsmodels,
        ),
        ("`Committee.update_many`, 100,000 × 5", "`Monitor.update_many`"): (
            lambda: Committee().update_many(X, y),
            lambda: Monitor().update_many(X, y),
        ),
    }
    for (ours, peer), calls in pairs.items():
        mine, theirs = race(*(Job(call, 1000) for call in calls))
        row(ours, f"{mine:.3g}", peer, f"{theirs:.3g}", f"{theirs / mine:.1f}×")


if __name__ == "__main__":
    speed()
    frozen_windows()
    coverage()
