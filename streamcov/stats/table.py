"""A fit as plain text."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, Protocol

import numpy as np

from streamcov.engine.kernels.jit import Floats

Cell = str | float


class Fitted(Protocol):
    """What the table shows of a `Fit`."""

    terms: Any
    targets: Any
    coef: Any
    stderr: Any
    t: Any
    p_value: Any
    r2: Any
    sigma2: Any
    loo_error: Any
    leverage: Any
    rank: Any
    condition: Any
    notes: Any


def summary(fit: Fitted, intervals: Floats, kind: str) -> str:
    """Format a fit: a row for each coefficient and each target, then the design and the notes."""
    shape = len(fit.terms), len(fit.targets)
    columns = fit.coef, fit.stderr, fit.t, fit.p_value, intervals[..., 0], intervals[..., 1]
    numbers = np.stack([np.reshape(column, shape) for column in columns], axis=-1)
    coefficients = (
        [target, term, *numbers[j, k]]
        for k, target in enumerate(fit.targets)
        for j, term in enumerate(fit.terms)
    )
    quality = zip(fit.targets, *map(np.ravel, (fit.r2, fit.sigma2, fit.loo_error)), strict=True)
    rows = len(fit.leverage)
    noun = "row" if rows == 1 else "rows"
    design = f"{rows:,} {noun}; rank {fit.rank}; condition {fit.condition:.3g}"
    if not np.isnan(intervals).all():
        design += f"; low to high: {kind} intervals"
    return "\n\n".join(
        [
            aligned(["target", "term", "coef", "stderr", "t", "p", "low", "high"], coefficients),
            aligned(["target", "R²", "noise variance", "leave-one-out error"], quality),
            design,
            *(textwrap.fill(note, 80) for note in fit.notes),
        ]
    )


def aligned(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    """Format a table with text aligned left and numbers right. A NaN is a dash."""
    body = list(rows)
    texts = [header, *([_text(cell) for cell in row] for row in body)]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    sides = ["<" if isinstance(cell, str) else ">" for cell in body[0]]
    lines = ("  ".join(map("{:{}{}}".format, line, sides, widths)) for line in texts)
    return "\n".join(line.rstrip() for line in lines)


def _text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    return "-" if math.isnan(cell) else f"{cell:.5g}"
