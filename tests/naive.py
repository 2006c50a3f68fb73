"""Slow twins of the engine that share no code with it: they refit every window from nothing."""

import math
from fractions import Fraction

import numpy as np
from numpy.linalg import eigvalsh, inv, pinv


def modified_costs(Xs, Ys, rule):
    """Equations 3 and 15 as the paper prints them, for matrices Xs[i] and vectors Ys[i]."""
    beta = np.linalg.lstsq(np.vstack(Xs), np.concatenate(Ys))[0]
    total = sum(X.T @ X for X in Xs)
    costs = []
    for X, Y in zip(Xs, Ys, strict=True):
        K, v = X.T @ X, pinv(X) @ Y
        h, others = np.sum((Y - X @ v) ** 2), total - K
        inflated = None
        if rule == "qbar" and eigvalsh(others / 6 - K)[0] > 1e-9:
            inflated = K + 6 * K @ inv(others) @ K
        if rule == "qtilde" and eigvalsh(others)[0] > 1e-9:
            gamma = eigvalsh(X @ inv(others) @ X.T)[-1]
            if gamma < 1 / math.sqrt(2):
                W = K + (4 + 2 * gamma) * K @ inv(others) @ K
                inflated = W + W @ inv(2 * total - W) @ W
        costs.append(math.inf if inflated is None else (beta - v) @ inflated @ (beta - v) + h)
    return beta, np.array(costs)


def general_form(x, y, intercept, ridge):
    """One arrival as the paper's (X, Y), with the ridge penalty as extra rows."""
    y = np.atleast_1d(y)
    if np.ndim(x) == 2:
        X, penalised = x, np.eye(x.shape[1])
    else:
        row = np.r_[[1.0] * intercept, [] if x is None else x]
        X = np.kron(np.eye(len(y)), row)
        penalised = np.kron(np.eye(len(y)), np.eye(len(row))[int(intercept) :])
    return np.vstack([X, math.sqrt(ridge) * penalised]), np.r_[y, np.zeros(len(penalised))]


def judge(window, arrival, rule="qbar", intercept=True, ridge=0.0):
    """An arrival's cost and prediction, and the window's modified costs, ascending."""
    Xs, Ys = zip(*(general_form(x, y, intercept, ridge) for x, y in window), strict=True)
    beta, costs = modified_costs(Xs, Ys, rule)
    X, Y = general_form(*arrival, intercept, ridge)
    own = np.size(arrival[1])
    squares = (Y - X @ beta) ** 2
    return squares[:own].sum(), (X @ beta)[:own], np.sort(costs - squares[own:].sum())


def threshold(ascending, alpha):
    i = math.ceil((1 - Fraction(str(alpha))) * (len(ascending) + 1))
    return ascending[i - 1] if i <= len(ascending) else math.inf


def judge_exactly(X, Y, x, y, rule):
    """The cost and modified costs in rational arithmetic, for arrays of `Fraction`.

    Works in the span of the window, with an intercept. None if the arrival is outside that span.
    """
    X = np.c_[np.full(len(X) + 1, Fraction(1)), np.vstack([X, x])]
    axes = []  # orthogonal over the window; the last entry follows the arrival
    for column in X.T:
        for axis, norm in axes:
            column = column - axis * (axis[:-1] @ column[:-1] / norm)
        if norm := column[:-1] @ column[:-1]:
            axes.append((column, norm))
        elif column[-1]:
            return None
    residuals = np.vstack([Y, y])
    for axis, norm in axes:
        residuals = residuals - np.outer(axis, axis[:-1] @ residuals[:-1] / norm)
    *costs, cost = (residuals**2).sum(axis=1)
    leverages = sum(axis[:-1] ** 2 / norm for axis, norm in axes)
    return float(cost), np.sort(
        [_inflate(*pair, rule) for pair in zip(costs, leverages, strict=True)]
    )


def judge_jointly(window, arrival, rank, intercept=True):
    """The joint rule's cost, threshold and p-value, from the hat matrix of all N + 1 rows.

    The rows may be floats, or arrays of `Fraction` for exact arithmetic.
    """
    Z, axes = np.vstack([window, arrival]), []
    for column in [Z[:, 0] * 0 + 1] * intercept + [*Z.T]:
        for axis, norm in axes:
            column = column - axis * (axis @ column / norm)
        if norm := column @ column:
            axes.append((column, norm))
    *others, h = sum(axis**2 / norm for axis, norm in axes)
    size, t = len(others), sorted(others)[-rank]
    cost, limit = (float(size * v / (1 - v)) if v < 1 else math.inf for v in (h, t))
    return cost, limit, (1 + sum(other >= h for other in others)) / (size + 1)


def implied(window, arrival):
    """Each column's regression on all the others, at the arrival; and its squared t-like error."""
    Z, values, blame = np.c_[np.ones(len(window) + 1), np.vstack([window, arrival])], [], []
    for j in range(1, Z.shape[1]):
        others = np.delete(Z, j, axis=1)
        errors = Z[:, j] - others @ np.linalg.lstsq(others[:-1], Z[:-1, j])[0]
        values.append(Z[-1, j] - errors[-1])
        blame.append(errors[-1] ** 2 / np.mean(errors[:-1] ** 2))
    return np.array(values), np.array(blame)


def _inflate(cost, h, rule):
    if (7 * h >= 1) if rule == "qbar" else (2 * h * h >= (1 - h) ** 2):
        return math.inf
    gamma = h / (1 - h)
    w = 1 + (4 + 2 * gamma) * gamma
    return float(cost * (1 + 6 * gamma if rule == "qbar" else 2 * w / (2 - w * h)))
