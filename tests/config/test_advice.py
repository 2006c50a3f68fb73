"""A setting that has no effect beside the others gets one line that says so."""

import pytest

from streamcov.config.files import load_settings
from streamcov.config.presets import NAMES


@pytest.mark.parametrize(
    ("given", "line"),
    [
        (
            {"preset": "metrics", "open_after": "3/5"},
            "open_after has no effect without the check cost",
        ),
        ({"preset": "metrics", "margin": {"spike": 1}}, "the margin of spike has no effect"),
        (
            {"preset": "metrics", "alpha": 0.01},
            "alpha has no effect on alerts without the check cost",
        ),
        ({"checks": ["stuck"], "direction": "up"}, "direction has no effect"),
        ({"relearn_after": 50}, "relearn_after has no effect without reject_above or hold"),
        ({"own_lags": True}, "own_lags has no effect without lags"),
        ({"retention_mb": 5}, "retention_mb has no effect without store"),
    ],
)
def test_it_is_told_once(given, line, caplog):
    load_settings(None, given)
    assert [message.startswith(line) for message in caplog.messages] == [True]


@pytest.mark.parametrize(
    "given",
    [
        *({"preset": name} for name in NAMES),
        {"preset": "sensors", "checks": ["spike"], "reject_above": 0},
        {"open_after": "3/5", "margin": {"cost": 1}, "own_lags": False},
    ],
)
def test_a_presets_own_values_and_useful_settings_are_not(given, caplog):
    load_settings(None, given)
    assert caplog.messages == []
