"""Seeded streams: ordinary ones of every shape, and ugly ones in exact decimals."""

from fractions import Fraction

import numpy as np

# name: shape of x, shape of y, settings
FORMS = {
    "level": (None, (), {}),
    "levels": (None, (3,), {}),
    "row": ((2,), (), {}),
    "targets": ((2,), (2,), {}),
    "no intercept": ((2,), (), {"intercept": False}),
    "square matrix": ((2, 2), (2,), {"intercept": False}),
    "tall matrix": ((5, 3), (5,), {"intercept": False}),
    "wide matrix": ((2, 3), (2,), {"intercept": False}),
    "ridge": ((3,), (2,), {"ridge": 0.3}),
    "ridge, no intercept": ((2,), (), {"ridge": 2.0, "intercept": False}),
    "ridge, matrix": ((2, 3), (2,), {"ridge": 0.3, "intercept": False}),
}
RULED_FORMS = [
    (form, rule)
    for form, (*_, settings) in FORMS.items()
    for rule in (["qbar"] if "ridge" in settings else ["qbar", "qtilde"])
]


def ordinary(form, count, seed=0):
    """X, Y and the monitor's settings. X is a list of None when there are no features."""
    rng = np.random.default_rng(seed)
    x, y, settings = FORMS[form]
    Y = rng.standard_t(4, (count, *y)) + 1
    if x is None:
        return [None] * count, Y, settings
    X = rng.normal(0.3, 1, (count, *x))
    return X, (Y.T + X.sum(axis=-1).T).T, settings


def batch(X, rows=slice(None)):
    """Rows of `ordinary`'s X as `update_many` takes them."""
    return None if isinstance(X, list) else X[rows]


def related(count, sensors, seed=0):
    """Sensors that follow two common causes, each with noise of deviation 1."""
    rng = np.random.default_rng(seed)
    causes = rng.normal(size=(count, 2)) @ rng.normal(0, 20, (2, sensors))
    return 100 + causes + rng.normal(size=(count, sensors))


def _decimals(values):
    return np.vectorize(lambda value: Fraction(round(value * 1000), 1000), otypes=[object])(values)


def _stretch(rng, X):
    start = rng.integers(len(X) // 2)
    return slice(start, start + len(X) // 2)


def stuck_sensor(rng, X, Y):
    X[_stretch(rng, X), 1] = Fraction("21.7")


def rare_flag(rng, X, Y):
    X[:, 1] = [Fraction(int(flag)) for flag in rng.random(len(X)) < 0.03]


def timestamps(rng, X, Y):
    X[:, 0] = [Fraction(1_700_000_000 + i) for i in range(len(X))]


def prices(rng, X, Y):
    X[:, 1] += 60_000
    Y += 100_000


def spike_in_feature(rng, X, Y):
    X[rng.integers(len(X)), rng.integers(2)] = Fraction(10) ** int(rng.integers(3, 15))


def redundant_column(rng, X, Y):
    X[:, 2] = X[:, 0] * Fraction("0.3") + X[:, 1]


def constant_target(rng, X, Y):
    Y[_stretch(rng, X), 0] = Fraction("5.1")


def linear_target(rng, X, Y):
    rows = _stretch(rng, X)
    Y[rows, -1] = X[rows, 1] * Fraction("0.7") + Fraction("0.1")


def fading_scale(rng, X, Y):
    Y *= np.array([[Fraction(1, 2 ** (i // 3))] for i in range(len(Y))])


def spike_in_target(rng, X, Y):
    Y[rng.integers(len(Y)), 0] = Fraction(10) ** int(rng.integers(3, 40))


def spike_in_row(rng, X, Y):
    row, size = rng.integers(len(X)), 10 ** int(rng.integers(3, 9))
    X[row] *= size
    Y[row] *= size


def mixed_units(rng, X, Y):
    X *= np.array([Fraction(1, 10**9), 1, 10**9])


# In the order that keeps each kind's effect when several are mixed.
KINDS = [
    stuck_sensor,
    rare_flag,
    timestamps,
    prices,
    spike_in_feature,
    redundant_column,
    constant_target,
    linear_target,
    fading_scale,
    spike_in_target,
    spike_in_row,
    mixed_units,
]


def ugly(kinds, count, seed):
    """X (three features) and Y (one or two targets) as arrays of `Fraction`."""
    rng = np.random.default_rng(seed)
    X = _decimals(rng.uniform(-2, 2, (count, 3)))
    Y = _decimals(rng.standard_t(3, (count, 1 + seed % 2))) + X[:, :1]
    for kind in sorted(kinds, key=KINDS.index):
        kind(rng, X, Y)
    return X, Y


def same(left, right):
    """Whether two `Verdicts`, or lists of their columns, agree to the bit."""
    return all(
        a.tobytes() == b.tobytes() for a, b in zip(columns(left), columns(right), strict=True)
    )


def columns(verdicts):
    """The fields of a `Verdicts`, or of a list of `Verdict` or of `Verdicts`, as flat arrays."""
    parts = verdicts if isinstance(verdicts, list) else [verdicts]
    return [
        np.concatenate([np.ravel(getattr(part, field)) for part in parts]).astype(
            "U7" if field == "status" else float
        )
        for field in ("status", "alert", "cost", "threshold", "p_value", "prediction")
    ]
