"""Where the checkout is, and what a test does when the machine lacks something that it needs."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def lacking(reason):
    """Skip the test, or fail it under CI, where everything must run."""
    pytest.fail(reason) if os.environ.get("CI") == "true" else pytest.skip(reason)
