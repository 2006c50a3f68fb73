"""Inference on a fit, the choice of a model, and intervals that hold with a stated confidence."""

from streamcov.stats.bootstrap import Intervals, simultaneous_intervals
from streamcov.stats.forward import forward_selection
from streamcov.stats.inference import Fit, ols, summarize
from streamcov.stats.selection import Selection
from streamcov.stats.sparse import adaptive_lasso, elastic_net, lasso, lasso_ols
from streamcov.stats.spectral import principal_components, ridge

__all__ = [
    "Fit",
    "Intervals",
    "Selection",
    "adaptive_lasso",
    "elastic_net",
    "forward_selection",
    "lasso",
    "lasso_ols",
    "ols",
    "principal_components",
    "ridge",
    "simultaneous_intervals",
    "summarize",
]
