"""Tables of polynomials in two variables, in which each lane looks up a patch of its own.

A patch is Σ c[p, q] vᵖ uᑫ, stored as PATCH_ROWS rows of PATCH_COLUMNS numbers. Gathering its coefficients
one by one would be slow. Instead each lane sums over p with whole rows as vectors, and the results of
eight lanes are transposed, after which the sums over q are ordinary arithmetic on lanes.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from simstudy.arrays import Floats
from simstudy.kernels.grids import Grid, GridType, workspace
from simstudy.kernels.jit import inline
from simstudy.kernels.lanes import VECTOR, WIDTH, Lanes, fill, fma, lanes_type

PATCH_ROWS = 6
PATCH_COLUMNS = 8

_FLOAT, _INT = ir.DoubleType(), ir.IntType(32)
_ROW = ir.VectorType(_FLOAT, PATCH_COLUMNS)
_MASK = ir.VectorType(_INT, PATCH_COLUMNS)


def aligned(patches: Floats) -> Floats:
    """The patches as a flat table in which each row is one cache line."""
    table = workspace(math.ceil(patches.size / WIDTH)).ravel()
    table[: patches.size] = patches.ravel()
    return table


@intrinsic(prefer_literal=True)
def sum_rows(context: Any, table: Any, patch: Lanes, v: Lanes, order: Any) -> Any:
    """Fix v in each lane's patch, whose number must lie within the table.

    Row d · PATCH_COLUMNS + q of the resulting grid is the coefficient of uᑫ in (∂/∂v)ᵈ/d!, for d up to the
    constant `order`. The grid lives on the stack of the calling function.
    """
    if not isinstance(order, types.IntegerLiteral):
        return None
    count = order.literal_value + 1

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        numbers = builder.fptosi(args[1], ir.VectorType(_INT, WIDTH))
        patches, places = _on_stack(builder, numbers), _on_stack(builder, args[2])
        result = builder.bitcast(cgutils.alloca_once(builder, VECTOR, count * PATCH_COLUMNS), _FLOAT.as_pointer())
        with cgutils.for_range_slice(builder, _INT(0), _INT(WIDTH), _INT(PATCH_COLUMNS), _INT) as (first, _):
            sums = []
            for offset in range(PATCH_COLUMNS):
                lane = [builder.add(first, _INT(offset))]
                number, place = (builder.load(builder.gep(each, lane)) for each in (patches, places))
                sums.append(_horner(builder, args[0], number, place, count))
            rows = [row for block in zip(*sums, strict=True) for row in _transposed(builder, list(block))]
            for i, row in enumerate(rows):
                builder.store(row, _row_at(builder, result, builder.add(first, _INT(i * WIDTH))), align=8)
        return result

    return GridType(1)(table, lanes_type, lanes_type, order), emit


@inline
def sum_columns(rows: Grid, derivative: int, u: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The value and first two derivatives in u of one of the polynomials that `sum_rows` gave."""
    first = derivative * PATCH_COLUMNS
    value, slope, half_curvature = rows[first + PATCH_COLUMNS - 1], fill(0.0), fill(0.0)
    for q in range(PATCH_COLUMNS - 2, -1, -1):
        half_curvature = fma(half_curvature, u, slope)
        slope = fma(slope, u, value)
        value = fma(value, u, rows[first + q])
    return value, slope, 2.0 * half_curvature


def _on_stack(builder: Any, vector: Any) -> Any:
    return builder.bitcast(cgutils.alloca_once_value(builder, vector), vector.type.element.as_pointer())


def _row_at(builder: Any, floats: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(floats, [index]), _ROW.as_pointer())


def _horner(builder: Any, table: Any, number: Any, v: Any, count: int) -> list[Any]:
    """Σₚ c[p, :] vᵖ and its first count − 1 Taylor coefficients in v."""
    kind = ir.FunctionType(_ROW, [_ROW] * 3)
    multiply_add = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{PATCH_COLUMNS}f64")
    single = builder.insert_element(_ROW(ir.Undefined), v, _INT(0))
    spread = builder.shuffle_vector(single, single, _MASK(None))
    patch = builder.gep(table, [builder.mul(number, _INT(PATCH_ROWS * PATCH_COLUMNS))])
    sums: list[Any] = []
    for p in reversed(range(PATCH_ROWS)):
        addends = [builder.load(_row_at(builder, patch, _INT(p * PATCH_COLUMNS)), align=8), *sums]
        updated = [builder.call(multiply_add, [total, spread, addends[d]]) for d, total in enumerate(sums)]
        sums = [*updated, addends[-1]][:count]
    return sums


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Transpose a square of vectors by swapping its off-diagonal blocks of size 1, 2 and 4."""
    size = PATCH_COLUMNS
    for block in (1, 2, 4):
        upper = _MASK([size + j - block if j & block else j for j in range(size)])
        lower = _MASK([size + j if j & block else j + block for j in range(size)])
        rows = [
            builder.shuffle_vector(rows[i & ~block], rows[i | block], lower if i & block else upper)
            for i in range(size)
        ]
    return rows
