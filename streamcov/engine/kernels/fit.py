"""Least squares over the window: judging where an arrival lies, and sliding it in."""

import math
from typing import NamedTuple, Self

import numpy as np

from streamcov.engine.kernels.basis import Basis, explained, rounding, tolerance
from streamcov.engine.kernels.gram import Gram, exchange
from streamcov.engine.kernels.jit import Floats, Integers, cell, kernel, shared_kernel
from streamcov.engine.kernels.lanes import Number, if_less, padded, staggered
from streamcov.engine.kernels.vectors import add_multiple, dot
from streamcov.engine.kernels.window import Window

# An update is trusted while it loses no more than these factors of precision. Errors in the
# inverse can grow with the square of the first, which leaves about ten digits.
MAX_CONDITION = 1e3
MAX_FALL = 1e4  # of a residual sum of squares
MAX_RISE = 1e4  # of the noise floor in one step


class WindowFit(NamedTuple):
    """A window's least squares fit, in the coordinates of `basis`. An empty slot is all zeros."""

    basis: Basis
    gram: Gram
    columns: Floats  # [feature, slot]
    residuals: Floats  # [target, slot]
    coef: Floats  # [target, feature]: the change since the last rebuild
    mass: Floats  # each feature's sum of squares, the rows that have left included
    squares: Floats  # each target's residual sum of squares
    peak_squares: Floats
    centred: Floats  # [row, column]: the staged arrival, less the centres
    entering: Floats  # [row, feature]: the same, in the basis
    leaving: Floats
    error: Floats  # the staged arrival's last, or zero if that is only rounding noise
    steps: Floats  # [target, in or out]
    swamped: Integers  # 1 while the rounding of a huge row hides what the other rows say
    inside: Integers  # 1 if the staged arrival was measured, and lies in the span of the window
    null_space: Floats  # only for `write_coefficients`
    nulls: Integers  # 1 + its rows, or zero if they have not been found since the last rebuild
    ridge: float  # its penalty is one more row a feature, in the last slots

    @classmethod
    def empty(cls, window: Window, targets: int, ridge: float, spare: int = 0) -> Self:
        width = len(window.columns) - targets
        slots = window.size * window.height + (width if ridge else 0)
        return cls(
            basis=Basis.empty(width, targets),
            gram=Gram.empty(width, slots),
            columns=padded(width, staggered(slots + spare)),
            residuals=padded(targets, staggered(slots + spare)),
            coef=padded(targets, width),
            mass=np.zeros(width),
            squares=np.zeros(targets),
            peak_squares=np.zeros(targets),
            centred=np.zeros((window.height, len(window.columns))),
            entering=padded(window.height, width),
            leaving=padded(width),
            error=cell(float),
            steps=np.zeros((targets, 2)),
            swamped=cell(),
            inside=cell(),
            null_space=padded(width * (targets > 0), width),
            nulls=cell(),
            ridge=ridge,
        )


class Regression(NamedTuple):
    window: Window
    fit: WindowFit


@kernel
def penalty_slot(fit: WindowFit, feature: int) -> int:
    return len(fit.gram.leverage) - len(fit.columns) + feature


@kernel
def denoised(fit: WindowFit, target: int, residual: Number) -> Number:
    """Return a residual of the window, or zero if it is only rounding noise."""
    noise = fit.basis.noise[len(fit.columns) + target]
    return if_less(noise * noise, residual * residual, residual, 0.0)


@kernel
def centred_prediction(fit: WindowFit, target: int, row: int) -> float:
    width = len(fit.columns)
    change = 0.0
    for j in range(width):
        change += fit.coef[target, j] * fit.entering[row, j]
    return explained(fit.basis, fit.centred[row], width + target) + change


@shared_kernel
def measure(fit: WindowFit, window: Window, prediction: Floats) -> float:
    """Return the staged arrival's cost ‖Y − Xβ̂‖², and set `prediction` and `inside`."""
    basis, width = fit.basis, len(fit.columns)
    cost, inside = 0.0, True
    for row in range(window.height):
        at = window.stored[0] * window.height + row
        distance = 0.0
        for k in range(len(window.columns)):
            fit.centred[row, k] = window.columns[k, at] - basis.centre[k]
        for k in range(len(window.columns)):
            leftover = fit.centred[row, k]
            if k < width:
                leftover -= explained(basis, fit.centred[row], k)
                fit.entering[row, k] = leftover * basis.scale[k]
                distance += abs(fit.entering[row, k])
                if basis.scale[k]:
                    continue
            else:
                predicted = centred_prediction(fit, k - width, row)
                prediction[row, k - width] = basis.centre[k] + predicted
                leftover -= predicted
            noise = tolerance(basis, window, k, at, distance)
            fit.error[0] = 0.0
            if abs(leftover) <= noise < math.inf:
                continue
            if k < width or not noise < math.inf:
                inside = False
            else:
                cost, fit.error[0] = cost + leftover**2, leftover
    fit.inside[0] = inside
    return cost


@shared_kernel
def slide(fit: WindowFit, window: Window, row: int, slot: int) -> bool:
    """Put a row of the measured arrival in `slot`, in place of the row there. A `sweep` is due.

    False if the step lost too many digits, and the fit must be rebuilt. The rows of a matrix
    observation go through one at a time, which is the Woodbury identity in rank-one steps.
    """
    basis, gram, width = fit.basis, fit.gram, len(fit.columns)
    at = window.stored[0] * window.height + row
    for j in range(width):
        fit.leaving[j] = fit.columns[j, slot]
        fit.columns[j, slot] = fit.entering[row, j]
    root_in, root_out = exchange(gram, slot, fit.entering[row], fit.leaving)

    most_mass = most_inverse = 0.0
    for j in range(width):
        fit.mass[j] += fit.entering[row, j] ** 2
        most_mass = max(most_mass, fit.mass[j])
        most_inverse = max(most_inverse, gram.inverse[j, j])
    precise = root_in**2 * MAX_CONDITION > 1 and root_out**2 < MAX_CONDITION
    precise &= most_mass * most_inverse < MAX_CONDITION

    overlap = dot(fit.leaving, gram.u_in)
    for target in range(len(fit.residuals)):
        k = width + target
        error_in = fit.centred[row, k] - centred_prediction(fit, target, row)
        step_in = fit.steps[target, 0] = root_in * error_in
        error_out = fit.residuals[target, slot] - overlap * step_in
        step_out = fit.steps[target, 1] = root_out * error_out
        add_multiple(fit.coef[target], step_in, gram.u_in)
        add_multiple(fit.coef[target], -step_out, gram.u_out)
        fit.residuals[target, slot] = error_in

        noise = rounding(basis, window, k, at) * root_in
        precise &= noise < MAX_RISE * basis.noise[k]
        basis.noise[k] = max(basis.noise[k], noise)
        grown = fit.squares[target] + step_in**2
        peak = fit.peak_squares[target] = max(fit.peak_squares[target], grown)
        fit.squares[target] = grown - step_out**2
        precise &= peak <= max(MAX_FALL * fit.squares[target], basis.noise[k] ** 2)
    return precise
