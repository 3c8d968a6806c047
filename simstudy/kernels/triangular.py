"""Triangular factors of small matrices, one per replication. A bad matrix gives NaN and disturbs no other."""

import math

import numpy as np

from simstudy.arrays import Floats
from simstudy.kernels.jit import kernel
from simstudy.kernels.linalg import cholesky


def lower_root(matrices: Floats) -> Floats:
    """The lower triangular L with L L′ = M, for (..., k, k) positive definite M."""
    work = _stack(matrices)
    _factor(work)
    return work.reshape(matrices.shape)


def lower_inverse(lower: Floats) -> Floats:
    """The inverses of (..., k, k) lower triangular matrices."""
    work = _stack(lower)
    _invert(work)
    return work.reshape(lower.shape)


def _stack(matrices: Floats) -> Floats:
    return np.array(matrices, dtype=float, order="C").reshape(math.prod(matrices.shape[:-2]), *matrices.shape[-2:])


@kernel
def _factor(work: Floats) -> None:
    size = work.shape[1]
    for matrix in work:
        definite = cholesky(matrix, size)
        for i in range(size):
            for j in range(i + 1 if definite else 0, size):
                matrix[i, j] = 0.0 if definite else math.nan


@kernel
def _invert(work: Floats) -> None:
    """In place: column j of the inverse needs only columns j and beyond of the matrix."""
    size = work.shape[1]
    for matrix in work:
        for j in range(size):
            matrix[j, j] = 1 / matrix[j, j]
            for i in range(j + 1, size):
                total = 0.0
                for m in range(j, i):
                    total += matrix[i, m] * matrix[m, j]
                matrix[i, j] = -total / matrix[i, i]
