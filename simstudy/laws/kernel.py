"""A law whose log-density comes from a table. `compiler.table` has the signature of its `rho`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from simstudy.arrays import Floats
from simstudy.compiler.table import RHO, RHO_Z, RHO_ZZ, SHAPE, VALUE, WITH_SHAPE, WITH_Z
from simstudy.kernels.grids import Grid, GridType, grid, workspace
from simstudy.kernels.jit import callback, kernel
from simstudy.kernels.lanes import WIDTH

__all__ = ["RHO", "RHO_Z", "RHO_ZZ", "SHAPE", "VALUE", "WITH_SHAPE", "WITH_Z", "LawKernel"]

_ROWS = GridType(1)
_SIGNATURE = types.void(_ROWS, _ROWS, types.CPointer(types.float64), _ROWS, types.intp)


@dataclass(frozen=True, eq=False)
class LawKernel:
    """A law's `rho`, and what it is to be called with.

    Attributes:
        constants: maps shapes (replications, S) to (replications, C), once per pass over the data.
        table: read-only numbers that all lanes share.
    """

    rho: Callable[..., None]
    constants: Callable[[Floats], Floats] = np.asarray
    table: Floats = field(default_factory=lambda: np.zeros(1))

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
        points = np.ascontiguousarray(x, dtype=float)
        _evaluate(self.address, points, constants, self.table, order, result, *scratch)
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
