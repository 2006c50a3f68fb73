"""The engine's conformal bounds as columns of verdicts, in the user's units."""

import numpy as np

from streamcov.core.block import Floats
from streamcov.core.verdicts import VerdictBlock
from streamcov.engine.kernels.conformal import LOWER, QUANTILES, SHORTFALL, UPPER
from streamcov.engine.settings import CommitteeSettings


def quantile_name(level: float) -> str:
    return f"q{np.format_float_positional(level)}"


def quantile_names(monitor: CommitteeSettings) -> tuple[str, ...]:
    """Return the names that go before a target's, as in q0.01_close."""
    names = map(quantile_name, monitor.quantile_levels)
    return (*names, "shortfall") if monitor.quantiles else ()


def with_bounds(
    block: VerdictBlock, bounds: Floats, names: tuple[str, ...], is_band: bool
) -> VerdictBlock:
    """Add the quantiles, and with `is_band` also `lower` and `upper`. Infinities become NaN."""
    values = np.where(np.isfinite(bounds), bounds, np.nan) * block.unit[:, :, None]
    if is_band:
        block = block.replace(lower=values[:, :, LOWER], upper=values[:, :, UPPER])
    if not names:
        return block
    places = [*range(QUANTILES, bounds.shape[2]), SHORTFALL]
    return block.replace(quantiles=values[:, :, places], quantile_names=names)
