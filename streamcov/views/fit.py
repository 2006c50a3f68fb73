"""A fit with its intervals, as text and as JSON."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamcov.core.block import Floats, Integers
from streamcov.stats import Fit
from streamcov.stats.table import aligned, summary

HIGHEST = 3  # leverages that the text names


def fit_text(fit: Fit, rows: Integers, intervals: Floats, kind: str, points: Sequence[Any]) -> str:
    parts = [summary(fit, intervals, kind)]
    if np.ptp(fit.leverage) > 1e-9:
        highest = np.argsort(-fit.leverage, kind="stable")[:HIGHEST]
        named = ", ".join(f"{fit.leverage[i]:.3g} in row {rows[i]}" for i in highest)
        parts.append(f"mean leverage {fit.leverage.mean():.3g}; highest: {named}")
    if points:
        header = ["at", "target", "prediction", "mean low", "mean high", "new low", "new high"]
        lines = (
            [
                ",".join(f"{value:g}" for value in point["x"]),
                target,
                point["prediction"][k],
                *point["mean_interval"][k],
                *point["prediction_interval"][k],
            ]
            for point in points
            for k, target in enumerate(fit.targets)
        )
        parts.append(aligned(header, lines))
    if not kind.endswith("student"):
        which = "stderr, t, p and the intervals at a point" if points else "stderr, t and p"
        parts.append(f"{which} are Student's, whatever the method")
    return "\n\n".join(parts)


def fit_json(fit: Fit, rows: Integers, intervals: Floats, points: Sequence[Any]) -> dict[str, Any]:
    by_target = {
        "coef": fit.coef,
        "stderr": fit.stderr,
        "t": fit.t,
        "p_value": fit.p_value,
        "low": intervals[..., 0],
        "high": intervals[..., 1],
        "r2": fit.r2,
        "sigma2": fit.sigma2,
        "loo_error": fit.loo_error,
    }
    targets = {
        target: {name: np.take(values, k, axis=-1).tolist() for name, values in by_target.items()}
        | {"at": [{name: v if name == "x" else v[k] for name, v in p.items()} for p in points]}
        for k, target in enumerate(fit.targets)
    }
    return {
        "rows": len(rows),
        "terms": fit.terms,
        "targets": targets,
        "rank": fit.rank,
        "singular": fit.singular,
        "condition": fit.condition,
        "notes": fit.notes,
        "row": rows.tolist(),
        "leverage": fit.leverage.tolist(),
    }


def at_point(fit: Fit, x: list[float], alpha: float) -> dict[str, Any]:
    """Return the prediction and both intervals at `x`, each with an entry for every target."""
    return {
        "x": x,
        "prediction": np.ravel(fit.predict([x])).tolist(),
        "mean_interval": fit.mean_interval([x], alpha)[0].tolist(),
        "prediction_interval": fit.prediction_interval([x], alpha)[0].tolist(),
    }
