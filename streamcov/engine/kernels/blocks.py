"""Equations 3 and 15 in the paper's general form, where an observation's X is a matrix.

Along each eigenvector of XᵢA⁻¹Xᵢᵀ the observation acts as a single row, whose leverage is the
eigenvalue. The matrices are tiny and there are N of them an arrival, so they are diagonalised here
by rotations: one LAPACK call each would cost far more than the arithmetic.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from streamcov.engine.kernels.basis import EPSILON
from streamcov.engine.kernels.fit import WindowFit, denoised, penalty_slot
from streamcov.engine.kernels.jit import Floats, kernel
from streamcov.engine.kernels.lanes import padded
from streamcov.engine.kernels.rules import qbar, qtilde
from streamcov.engine.kernels.vectors import add_multiple, clear

MAX_SWEEPS = 30  # Jacobi's method converges quadratically, in a handful


class Blocks(NamedTuple):
    rows: Floats  # one observation's features, then its residual; ridge adds its rows below
    hat: Floats  # XᵢA⁻¹Xᵢᵀ
    solved: Floats  # one row of XᵢA⁻¹

    @classmethod
    def empty(cls, fit: WindowFit) -> Self:
        height, width = len(fit.entering), len(fit.columns)
        height += width if fit.ridge else 0
        rank = min(height, width)
        return cls(np.zeros((height, width + 1)), np.zeros((rank, rank)), padded(width))


@kernel
def block_costs(blocks: Blocks, fit: WindowFit, size: int, tilde: bool, modified: Floats) -> None:
    rows, hat, width = blocks.rows, blocks.hat, len(fit.columns)
    for i in range(size):
        cost = gather(rows, fit, i, size)
        if len(rows) > width:
            triangulate(rows)
        write_hat(blocks, fit.gram.inverse)
        diagonalise(hat, rows)
        largest = 0.0
        for j in range(len(hat)):
            largest = max(largest, hat[j, j])
        for j in range(len(hat)):
            part = rows[j, width] ** 2
            cost += (qtilde(part, hat[j, j], largest) if tilde else qbar(part, hat[j, j])) - part
        modified[i] = cost


@kernel
def gather(rows: Floats, fit: WindowFit, observation: int, size: int) -> float:
    """Copy out an observation with its share of the ridge penalty, and return its plain cost."""
    height, width = len(fit.entering), len(fit.columns)
    cost = 0.0
    for row in range(len(rows)):
        own = row < height
        slot = observation * height + row if own else penalty_slot(fit, row - height)
        share = 1.0 if own else 1 / math.sqrt(size)
        for j in range(width):
            rows[row, j] = share * fit.columns[j, slot]
        rows[row, width] = share * denoised(fit, 0, fit.residuals[0, slot])
        cost += rows[row, width] ** 2 if own else 0.0
    return cost


@kernel
def triangulate(rows: Floats) -> None:
    """Rotate a tall observation until only its first d rows have features."""
    for j in range(rows.shape[1] - 1):
        for row in range(j + 1, len(rows)):
            radius = math.sqrt(rows[j, j] ** 2 + rows[row, j] ** 2)
            if radius > EPSILON**2:
                rotate(rows, j, row, rows[j, j] / radius, rows[row, j] / radius)


@kernel
def write_hat(blocks: Blocks, inverse: Floats) -> None:
    rows, hat, solved = blocks.rows, blocks.hat, blocks.solved
    for a in range(len(hat)):
        clear(solved)
        for j in range(len(inverse)):
            if rows[a, j]:  # separate targets' rows are mostly zeros
                add_multiple(solved, rows[a, j], inverse[j])
        for b in range(a + 1):
            total = 0.0
            for k in range(len(inverse)):
                total += solved[k] * rows[b, k]
            hat[a, b] = hat[b, a] = total


@kernel
def diagonalise(hat: Floats, rows: Floats) -> None:
    """Diagonalise `hat` by Jacobi's method, rotating `rows` along with it."""
    for _ in range(MAX_SWEEPS):
        done = True
        for a in range(len(hat)):
            for b in range(a):
                if abs(hat[a, b]) > EPSILON:  # leverages are at most 1
                    done = False
                    ratio = (hat[a, a] - hat[b, b]) / (2 * hat[a, b])
                    tangent = math.copysign(1 / (abs(ratio) + math.sqrt(1 + ratio**2)), ratio)
                    cosine = 1 / math.sqrt(1 + tangent**2)
                    rotate(hat, a, b, cosine, cosine * tangent)
                    rotate(hat.T, a, b, cosine, cosine * tangent)
                    rotate(rows, a, b, cosine, cosine * tangent)
        if done:
            return


@kernel
def rotate(matrix: Floats, a: int, b: int, cosine: float, sine: float) -> None:
    for j in range(matrix.shape[1]):
        first, second = matrix[a, j], matrix[b, j]
        matrix[a, j] = cosine * first + sine * second
        matrix[b, j] = cosine * second - sine * first
