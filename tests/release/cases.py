"""A fleet's records with every kind of trouble in them, and the settings to judge them under."""

import numpy as np

BASE = {"key": "k", "time": "t", "features": ["x"], "window": 59, "alpha": 0.1}
BASE |= {"verdicts": True, "frequency_every": 13, "open_after": "2/7", "close_after": 4}
CASES = {
    "plain": {},
    "one stream": {"key": None, "targets": ["y", "z"], "open_after": "1/1"},
    "no features": {"features": [], "targets": ["y"], "time": None, "levels": [0.3, 0.9]},
    "no intercept": {"intercept": False, "rule": "qtilde"},
    "differences and lags": {"transform": "diff", "lags": 2, "window": 99, "rule": "qtilde"},
    "returns": {"transform": "returns", "scale": {"y": 0.5, "z": 2}},
    "log returns": {"transform": "log_returns", "scale": "auto", "adapt": 0.02},
    "season": {"season": 7, "window": 99},
    "season of differences": {
        "season": 5,
        "lags": 1,
        "transform": "diff",
        "scale": "auto",
        "window": 119,
    },
    "frozen": {"frozen": True, "scale": "auto", "lags": 1, "min_window": 2, "rule": "qtilde"},
    "growing": {"early": True, "min_window": 8, "alpha": 0.04},
    "projection": {"features": ["x", "z"], "projection": [[0.6, 0.1]], "lags": 1, "scale": 3},
    "ridge": {"ridge": 0.1, "lags": 1, "min_window": 20},
    "committee": {"members": 3, "window": 39, "alpha": 0.2, "rule": "qtilde"},
    "growing committee": {"confidence": 0.7, "members": 2, "scale": "auto", "min_window": 20},
    "own lags": {"own_lags": True, "lags": 1, "window": 79},
    "own season": {"own_lags": True, "season": 3, "scale": "auto", "rule": "qtilde"},
    "own lags, frozen": {"own_lags": True, "lags": 1, "frozen": True, "intercept": False},
    "too many keys": {"max_streams": 2},
}
CHECKS = ["cost", "value", "spike", "level", "season", "noise", "stuck", "missing"]
LATER_CASES = {  # whose settings came with 0.2.0
    "backlog": {"delay": 9, "reject_above": 4, "relearn_after": 30},
    "hold": {"hold": True, "relearn_after": 25, "direction": {"z": "up"}, "min_change": 0.5},
    "volatility": {"volatility": True, "lags": 1, "scale": "auto", "rule": "qtilde"},
    "the clock": {
        "season": "2m",
        "max_gap": "9s",
        "transform": "diff",
        "timezone": "Asia/Tokyo",
    },
    "checks": {"checks": CHECKS, "season": "1m", "features": [], "hold": True, "relearn_after": 40},
    "joint, with holes": {
        "rule": "joint",
        "checks": ["cost", "missing"],
        "frozen": True,
        "window": 160,
    },
    "joint": {"rule": "joint", "lags": 1, "checks": ["cost", "stuck", "missing"], "delay": 3},
    "spans": {"every": "4s", "aggregate": "last", "coefficients": True, "lags": 1},
    "checks of residuals": {"checks": CHECKS, "season": 3, "delay": 5, "scale": "auto"},
    "separately": {
        "separately": True,
        "checks": ["cost", "spike", "stuck", "missing"],
        "direction": {"z": "up"},
        "reject_above": 9,
    },
    "markets": {"preset": "markets", "features": [], "min_window": 40},
    "sensors": {"preset": "sensors", "features": [], "delay": 20, "relearn_after": 50},
    "process": {"preset": "process", "features": [], "window": 99},
    "metrics": {"preset": "metrics", "features": [], "season": "1m", "relearn_after": 30},
}
SCREENED = "backlog", "joint, with holes", "separately", "markets", "sensors", "process", "metrics"
METRICS_0_2 = {  # what that release's preset had in place of today's values
    "averages": [],
    "own_lags": False,
    "checks": CHECKS[1:],
    "margin": 0.1,
}
CUTS = (5, 130, 1150)  # a store of the release is made of so many records: early, in warm-up, late
LATER_CUTS = (130, 455, 700, 930)  # in warm-up, and in each fault of `faulty_records`
BATCH = 37


def settings_of(case):
    return BASE | (CASES | LATER_CASES)[case]


def backtest_settings_of(case):
    live = "verdicts", "frequency_every"
    return {name: value for name, value in settings_of(case).items() if name not in live}


def records():
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(1, 2, 1500), rng.standard_t(4, (2, 1500))
    columns = rng.choice(["a", "b/%", "é"], 1500), x, 50 + 2 * x + noise[0], 900 + 30 * noise[1]
    made = [
        {"t": f"2024-03-01T00:{row // 60:02}:{row % 60:02}", "k": key, "x": x, "y": y, "z": z}
        for row, (key, x, y, z) in enumerate(zip(*(c.tolist() for c in columns), strict=True))
    ]
    troubles = [("k", None), ("y", None), ("x", "n/q"), ("t", None), ("z", -1), ("k", " a ")]
    for count, row in enumerate(range(3, len(made), 43)):
        made[row].update([troubles[count % len(troubles)]])
    for row in (700, 1140):
        made[row]["x"] = 300.0  # which blinds its stream
    return made


def faulty_records():
    """With a dead channel, a stuck one and a lasting step as well."""
    made = records()
    for record in made[400:460]:
        record["z"] = None
    for record in made[600:750]:
        record["y"] = 50.0
    for record in made[900:]:
        record["z"] = record["z"] and record["z"] + 5000
    return made


def records_for_0_2(case):
    """Return faulty records, with no wild value if the case screens them: 0.2.0 learnt those."""
    made = faulty_records()
    for record in made if case in SCREENED else ():
        record["x"] = 4.0 if record["x"] == 300 else record["x"]
        if record["z"] in (-1, 4999):
            record["z"] = None
        elif record["z"] and record["z"] > 5000:
            record["z"] -= 4500
    return made
