"""How far any row's modified cost can have moved since the last sort."""

import math

from streamcov.engine.kernels.fit import Regression
from streamcov.engine.kernels.jit import kernel
from streamcov.engine.kernels.lazy.order import places_of
from streamcov.engine.kernels.lazy.state import Lazy
from streamcov.engine.kernels.pinned import Repeated

SMALL, SLOPE = 0.1, 7  # up to this leverage h, either rule inflates a cost by under 1 + SLOPE·h
SAFE = 1 + 1e-9  # widens a bound beyond its rounding


@kernel
def measure_drift(lazy: Lazy, regressions: Repeated[Regression]) -> None:
    """Update `drift` and `inflation`. Residuals in the noise floor count as 0, which adds drift."""
    moved = magnitude = noise = norm = 0.0
    for j in range(len(regressions)):
        fit, width = regressions[j].fit, len(regressions[j].fit.columns)
        for target in range(len(fit.coef)):
            noise += fit.basis.noise[width + target]
            for k in range(width):
                moved += (fit.coef[target, k] - lazy.sorted_coef[j, target, k]) ** 2
                magnitude += abs(fit.coef[target, k])
        for k in range(width):  # Gershgorin's bound on ‖P‖
            row_sum = 0.0
            for other in range(width if fit.basis.scale[k] else 0):
                row_sum += abs(fit.gram.inverse[k, other])
            norm = max(norm, row_sum)
    reach = lazy.order.reach[0]
    change = SAFE * math.sqrt(moved) + (SAFE - 1) * magnitude
    lazy.drift[0] = math.sqrt(reach) * change + 2 * noise
    lazy.inflation[0] = SAFE + SLOPE * reach * norm if reach * norm < SMALL else math.inf


@kernel
def candidates(lazy: Lazy, low: float, high: float) -> tuple[int, int]:
    """Return the span of places where an inactive row's modified cost may be `low` to `high`."""
    least = math.sqrt(low / lazy.inflation[0]) - lazy.drift[0]
    most = math.sqrt(high * SAFE) + lazy.drift[0]
    return places_of(lazy.order, least * least if least > 0 else 0.0, most * most)
