"""The numbers behind one stream's charts, short enough to embed. `report.js` draws them."""

from typing import Any

import numpy as np

from streamcov.views.report.digest import Digest
from streamcov.views.report.trace import Floats

MAX_POINTS = 250  # on the calibration curve
MAX_TERMS = 8
MAX_BLAMED = 16  # columns whose shares are drawn


def chart_data(digest: Digest, stream: str) -> dict[str, Any]:
    trace = digest.traces[stream]
    spans = trace.spans
    with np.errstate(invalid="ignore"):
        frequencies = spans["covered"].cumsum(axis=-1) / spans["judged"].cumsum()
    costs = np.concatenate([spans["cost"], spans["threshold_high"]])
    ceiling = 10 * costs[np.isfinite(costs)].max(initial=0)  # where an infinite cost is drawn
    values = ("lowest", "highest", "band_low", "band_high")
    return {
        "width": trace.width,
        "labels": trace.labels,
        "rows": spans.get("row", np.zeros(0)).tolist(),
        "culprit": culprit(digest, stream),
        "targets": [
            {name: _to_the_spread(spans[name][i], spans["highest"][i]) for name in values}
            | {
                "terms": [
                    (n, _to_the_spread(v, v)) for n, v in coefficients_of(digest, stream, i).items()
                ]
            }
            for i in range(len(digest.targets))
        ],
        **{
            name: _significant(np.minimum(spans[name], ceiling))
            for name in ("cost", "alert_cost", "threshold_low", "threshold_high")
        },
        **{name: spans[name].astype(int).tolist() for name in ("alerts", "blind", "incident")},
        "frequencies": frequencies.round(5).tolist(),
        "calibration": calibration(digest, stream),
    } | ({"blame": blame(digest, stream)} if len(digest.blamable) > 1 else {})


def culprit(digest: Digest, stream: str) -> int:
    """Return the index of the target with most of the blame."""
    return int(np.argmax(np.ravel(digest.blame.get(stream, 0))[: len(digest.targets)]))


def coefficients_of(digest: Digest, stream: str, target: int) -> dict[str, Floats]:
    """Return one target's first MAX_TERMS coefficients by name, as each span's mean."""
    spans, count = digest.traces[stream].spans, len(digest.terms) // len(digest.targets)
    with np.errstate(all="ignore"):
        terms = range(target * count, (target + 1) * count)[:MAX_TERMS]
        return {digest.terms[at]: spans["coefficients"][at] / spans["judged"] for at in terms}


def blame(digest: Digest, stream: str) -> dict[str, list[Any]]:
    """Return each column's mean share of each span's alerts, for columns that lead some span."""
    spans = digest.traces[stream].spans
    shares = spans["shares"] / np.maximum(spans["alerts"], 1)
    lead = (spans["shares"] * (shares == shares.max(axis=0))).sum(axis=1)
    chosen = np.argsort(-lead, kind="stable")[: min(np.count_nonzero(lead), MAX_BLAMED)]
    names, rows = [digest.blamable[i] for i in chosen], shares[chosen]
    if 0 < len(chosen) < len(shares):
        names, rows = [*names, "(the rest)"], np.vstack([rows, np.delete(shares, chosen, 0).sum(0)])
    return {"names": names, "shares": np.where(spans["alerts"], rows.round(3), np.nan).tolist()}


def calibration(digest: Digest, stream: str) -> dict[str, list[float]]:
    """Return the share of verdicts that the i-th threshold covered, against i/(N + 1)."""
    counts = digest.standings[stream]
    size = len(counts)
    tail = np.geomspace(1, size - 1, MAX_POINTS // 5)  # where alerts are, so it is drawn finely
    ranks = np.union1d(np.linspace(1, size - 1, MAX_POINTS).round(), size - tail.round()).astype(
        int
    )
    covered = counts.cumsum()[ranks - 1] / (counts.sum() or np.nan)
    return {"guaranteed": (ranks / size).round(6).tolist(), "observed": covered.round(6).tolist()}


def _significant(values: Floats) -> list[float]:
    return [float(f"{value:.4g}") for value in values.tolist()]


def _to_the_spread(values: Floats, typical: Floats) -> list[float]:
    """Round to about a ten-thousandth of the usual spread, however far that is from zero."""
    typical = typical[np.isfinite(typical)]
    spread = np.ptp(np.percentile(typical, [25, 75])) if len(typical) else 0
    if not spread:
        return list(values.tolist())
    decimals = 4 - int(np.floor(np.log10(spread)))
    return [round(value, decimals) for value in values.tolist()]
