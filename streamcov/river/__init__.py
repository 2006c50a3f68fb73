"""The monitor as river estimators."""

from streamcov.river.detectors import CoverageDetector, SupervisedCoverageDetector
from streamcov.river.regressor import WindowRegressor

__all__ = ["CoverageDetector", "SupervisedCoverageDetector", "WindowRegressor"]
