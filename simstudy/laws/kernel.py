"""The compiled form of a law: ρ(z) = -log f(z) and its derivatives, for a row of lanes.

The likelihood kernel calls it by address, so one compiled likelihood serves every law. Its signature is

    def rho(z: Grid, constants: Grid, table: pointer to floats, out: Grid, order: int) -> None

`z[0]` holds the points and `constants[i]` what `LawKernel.constants` made of each lane's shape. It writes
`out[RHO]`; from order WITH_Z also `out[RHO_Z]` and `out[RHO_ZZ]`; and at order WITH_SHAPE, from row SHAPE
on, ∂ρ/∂sᵢ (S rows), ∂²ρ/∂z∂sᵢ (S rows) and ∂²ρ/∂sᵢ∂sⱼ (S × S rows). z may be NaN or infinite.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from simstudy.arrays import Floats
from simstudy.kernels.grids import Grid, GridType, grid, workspace
from simstudy.kernels.jit import callback, kernel
from simstudy.kernels.lanes import WIDTH

VALUE, WITH_Z, WITH_SHAPE = range(3)
RHO, RHO_Z, RHO_ZZ, SHAPE = range(4)

_ROWS = GridType(1)
_SIGNATURE = types.void(_ROWS, _ROWS, types.CPointer(types.float64), _ROWS, types.intp)


@dataclass(frozen=True, eq=False)
class LawKernel:
    """A law's `rho`, and what it is to be called with.

    Attributes:
        constants: maps shapes (replications, S) to (replications, C), once per pass over the data.
        table: read-only numbers that all lanes share.
        scale: the law is that of scale · η, where `rho` belongs to η.
    """

    rho: Callable[..., None]
    constants: Callable[[Floats], Floats] = np.asarray
    table: Floats = field(default_factory=lambda: np.zeros(1))
    scale: float = 1.0

    @property
    def address(self) -> int:
        return _compiled(self.rho).address

    def evaluate(self, x: Floats, shapes: Floats, order: int = WITH_SHAPE) -> Floats:
        """`out` as (rows, replications, n), at x (replications, n) and shapes (replications, S)."""
        count = shapes.shape[1]
        rows = (1, SHAPE, SHAPE + count * (2 + count))[order]
        constants = np.ascontiguousarray(self.constants(shapes), dtype=float)
        result = np.empty((rows, *x.shape))
        scratch = workspace(1), workspace(constants.shape[1]), workspace(rows)
        points = np.ascontiguousarray(x / self.scale)
        _evaluate(self.address, points, constants, self.table, order, result, *scratch)
        result[RHO] += np.log(self.scale)
        if order >= WITH_Z:
            result[RHO_Z] /= self.scale
            result[RHO_ZZ] /= self.scale**2
            result[SHAPE + count : SHAPE + 2 * count] /= self.scale
        return result


@cache
def _compiled(rho: Callable[..., None]) -> Any:
    return callback(rho, _SIGNATURE)


@intrinsic
def _call(context: Any, address: Any, z: Grid, constants: Grid, table: Any, out: Grid, order: Any) -> Any:
    """Call the `rho` at an address. `table` is an array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, z, constants, table, out, order = args
        arguments = [
            z,
            constants,
            context.make_array(signature.args[3])(context, builder, table).data,
            out,
            order,
        ]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)
        return context.get_dummy_value()

    return types.none(types.intp, _ROWS, _ROWS, table, _ROWS, types.intp), emit


@kernel
def _evaluate(
    address: int,
    x: Floats,
    constants: Floats,
    table: Floats,
    order: int,
    result: Floats,
    z: Floats,
    spread: Floats,
    out: Floats,
) -> None:
    for row in range(x.shape[0]):
        for i in range(constants.shape[1]):
            for lane in range(WIDTH):
                spread[i, lane] = constants[row, i]
        for first in range(0, x.shape[1], WIDTH):
            count = min(WIDTH, x.shape[1] - first)
            for lane in range(count):
                z[0, lane] = x[row, first + lane]
            _call(address, grid(z), grid(spread), table, grid(out), order)
            for i in range(len(out)):
                for lane in range(count):
                    result[i, row, first + lane] = out[i, lane]
