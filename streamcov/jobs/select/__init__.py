"""Chooses a model on the first part of a history, and backtests it on the rest."""
