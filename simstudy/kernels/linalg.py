"""Small dense matrices, one per replication. A singular matrix gives NaN and disturbs no other."""

import math

import numpy as np

from simstudy.arrays import Floats
from simstudy.kernels.jit import kernel, step

_SINGULAR = 1e-14


def inverse(matrices: Floats) -> Floats:
    """The inverses of (..., k, k) symmetric matrices, whatever the units of their rows."""
    size = matrices.shape[-1]
    work = np.array(matrices, dtype=float, order="C").reshape(math.prod(matrices.shape[:-2]), size, size)
    out = np.zeros_like(work)
    _invert(work, out, np.empty(size))
    return out.reshape(matrices.shape)


def sandwich(bread: Floats, filling: Floats) -> Floats:
    """bread · filling · bread', for each replication."""
    return bread @ filling @ np.swapaxes(bread, -1, -2)


def quadratic_form(vectors: Floats, matrices: Floats) -> Floats:
    """v' M v for each replication."""
    return (vectors[..., None, :] @ matrices @ vectors[..., None])[..., 0, 0]


@kernel
def _invert(work: Floats, out: Floats, unit: Floats) -> None:
    """Gauss–Jordan elimination with row pivoting, after scaling the diagonal to ±1."""
    size = len(unit)
    for r in range(len(work)):
        for i in range(size):
            unit[i] = 1 / math.sqrt(abs(work[r, i, i])) if work[r, i, i] != 0 else 1.0
        for i in range(size):
            out[r, i, i] = 1.0
            for j in range(size):
                work[r, i, j] *= unit[i] * unit[j]
        for column in range(size):
            pivot = column
            for i in range(column + 1, size):
                if abs(work[r, i, column]) > abs(work[r, pivot, column]):
                    pivot = i
            scale = 1 / work[r, pivot, column] if abs(work[r, pivot, column]) > _SINGULAR else math.nan
            for j in range(size):
                work[r, pivot, j], work[r, column, j] = work[r, column, j], work[r, pivot, j] * scale
                out[r, pivot, j], out[r, column, j] = out[r, column, j], out[r, pivot, j] * scale
            for i in range(size):
                factor = work[r, i, column]
                if i != column:
                    for j in range(size):
                        work[r, i, j] -= factor * work[r, column, j]
                        out[r, i, j] -= factor * out[r, column, j]
        for i in range(size):
            for j in range(size):
                out[r, i, j] *= unit[i] * unit[j]


@step
def cholesky(matrix: Floats, size: int) -> bool:
    """Overwrite the leading lower triangle with its Cholesky factor; False if not positive definite."""
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if i > j:
                matrix[i, j] = rest / matrix[j, j]
            elif rest > 0:
                matrix[i, i] = math.sqrt(rest)
            else:
                return False
    return True


@step
def solve_cholesky(factor: Floats, vector: Floats, size: int) -> None:
    """Overwrite the leading entries of v with the solution of L L' x = v."""
    for i in range(size):
        for k in range(i):
            vector[i] -= factor[i, k] * vector[k]
        vector[i] /= factor[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            vector[i] -= factor[k, i] * vector[k]
        vector[i] /= factor[i, i]
