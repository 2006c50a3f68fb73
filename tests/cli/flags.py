"""Flags for a run on `price_records`."""

from tests.processes import ANY_PORT

MODEL = ["--key", "symbol", "--time", "t", "--transform", "returns", "--window", 49, "--alpha", 0.1]
PUBLISH = ["--publish", ANY_PORT, "--wait-for-subscribers", 1]
