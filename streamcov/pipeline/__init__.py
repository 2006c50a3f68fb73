"""Parsed records in, verdicts and events out. It knows no clock, socket or store."""

import sys

from streamcov.config import settings

# A Backtest that version 0.1 pickled names its settings' classes by this module.
sys.modules[f"{__name__}.settings"] = settings
