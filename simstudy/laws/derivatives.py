"""ρ = -log f and its derivatives in z and the shape, for any law: compiled where it can be."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from simstudy.arrays import Floats
from simstudy.compiler.symbol import Untraceable
from simstudy.laws.base import Law
from simstudy.laws.traced import traced

_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Rho:
    """ρ at points of shape (replications, n). Derivatives in the S shape parameters lead with axes of S."""

    value: Floats
    z: Floats
    zz: Floats
    s: Floats
    zs: Floats
    ss: Floats


def shape_row(law: Law) -> Floats:
    """The law's own shape as the (1, S) array that `rho` takes."""
    return np.array([list(law.shape.values())], dtype=float)


def with_shape_rows(law: Law, shapes: Floats) -> Law:
    """The law whose shape differs by replication, to be evaluated at (replications, n) points."""
    return law.with_shape(**{each.name: shapes[:, [i]] for i, each in enumerate(law.shapes)})


def rho(law: Law, z: Floats, shapes: Floats | None = None) -> Rho:
    """ρ at z, with a row of `shapes` for each row of z; by default the law's own."""
    count = len(law.shapes)
    shapes = np.broadcast_to(shape_row(law) if shapes is None else shapes, (len(z), count))
    arguments = range(1, count + 1)
    wanted = (), (0,), (0, 0), *((i,) for i in arguments), *product([0], arguments), *product(arguments, arguments)
    try:
        rows = traced(law, in_shape=count > 0).evaluate(wanted, z, shapes)
    except Untraceable:
        return by_differences(law, z, shapes)
    s, zs, ss = np.split(rows[3:], [count, 2 * count])
    return Rho(rows[0], rows[1], rows[2], s, zs, ss.reshape(count, count, *z.shape))


def by_differences(law: Law, z: Floats, shapes: Floats) -> Rho:
    size = 1 + shapes.shape[1]
    steps = [_STEP * np.maximum(np.abs(z), 1), *(_STEP * np.maximum(np.abs(shapes.T[:, :, None]), 0.1))]

    def at(move: Floats) -> Floats:
        moved = shapes + np.reshape([m * h[:, 0] for m, h in zip(move[1:], steps[1:], strict=True)], shapes.T.shape).T
        return -with_shape_rows(law, moved).logpdf(z + move[0] * steps[0])

    axes = np.eye(size)
    first = np.array([(at(axes[i]) - at(-axes[i])) / (2 * steps[i]) for i in range(size)])
    second = np.empty((size, size, *z.shape))
    for i, j in zip(*np.tril_indices(size), strict=True):
        both, across = axes[i] + axes[j], axes[i] - axes[j]
        second[i, j] = second[j, i] = (at(both) + at(-both) - at(across) - at(-across)) / (4 * steps[i] * steps[j])
    return Rho(at(np.zeros(size)), first[0], second[0, 0], first[1:], second[0, 1:], second[1:, 1:])
