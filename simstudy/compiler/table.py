"""A tabulated function ρ(z; shapes), which is compiled apart and which a scan calls by its address.

    def rho(z: Grid, constants: Grid, table: pointer to floats, out: Grid, order: int) -> None

`z[0]` holds the points and `constants[i]` what was made of each lane's shapes. It writes `out[RHO]`; from
order WITH_Z also `out[RHO_Z]` and `out[RHO_ZZ]`; and at order WITH_SHAPE, from row SHAPE on, ∂ρ/∂sᵢ (S rows),
∂²ρ/∂z∂sᵢ (S rows) and ∂²ρ/∂sᵢ∂sⱼ (S × S rows). z may be NaN or infinite.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats
from simstudy.compiler.graph import Node, node

VALUE, WITH_Z, WITH_SHAPE = range(3)
RHO, RHO_Z, RHO_ZZ, SHAPE = range(4)


class Table(NamedTuple):
    """The function's address, the numbers that all lanes share, and the (replications, C) constants."""

    address: int = 0
    shared: Floats = np.zeros(1)
    constants: Floats = np.zeros((1, 0))


def tabulated(z: Node, shapes: Sequence[Node]) -> Node:
    """The node's detail is the number of shapes, and the arguments in which it has been differentiated."""
    return node("table", z, *shapes, detail=(len(shapes), ()))


def row_of(entry: Node) -> int:
    """Which row of `out` holds a node."""
    shapes, taken = entry.detail
    if not any(taken):
        return len(taken)
    return SHAPE + taken[-1] - 1 + (shapes * (1 + taken[0]) if len(taken) == 2 else 0)
