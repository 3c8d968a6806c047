"""Memory for lanes: views of arrays whose last axis has WIDTH entries.

`grid(array)[i, j]` is the `Lanes` held in `array[i, j, :]`, and `grid(array)[i]` is a smaller grid.
A grid is a bare pointer: it checks no index and does not keep its array alive. So a kernel makes grids
only of arrays that Python passed to it, and Python makes those with `workspace`.
"""

import math
import operator
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from simstudy.arrays import Floats
from simstudy.kernels.lanes import VECTOR, WIDTH, lanes_type

Grid: TypeAlias = Any

_POINTER = ir.DoubleType().as_pointer()
_INDEX = cgutils.intp_t
_CACHE_LINE = 64


def workspace(*shape: int) -> Floats:
    """Zeros of shape (*shape, WIDTH), starting on a cache line."""
    size = math.prod(shape) * WIDTH
    block = np.zeros(size + _CACHE_LINE // 8)
    first = -block.__array_interface__["data"][0] % _CACHE_LINE // 8
    return block[first : first + size].reshape(*shape, WIDTH)


class GridType(types.Type):
    """numba's type for a grid: a pointer, with the strides of all axes but the last two."""

    def __init__(self, ndim: int) -> None:
        self.ndim = ndim
        super().__init__(f"grid{ndim}")


@register_model(GridType)
def _grid_model(manager: Any, kind: GridType) -> Any:
    layout = ir.LiteralStructType([_POINTER] + [_INDEX] * (kind.ndim - 1))
    return models.PrimitiveModel(manager, kind, layout if kind.ndim > 1 else _POINTER)


def _pack(builder: Any, pointer: Any, strides: list[Any]) -> Any:
    return cgutils.make_anonymous_struct(builder, [pointer, *strides]) if strides else pointer


def _locate(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, list[Any]]:
    """The pointer that an index leads to, and the strides of the axes that remain."""
    kind, index_kind = signature.args[:2]
    pointer, *strides = cgutils.unpack_tuple(builder, args[0], kind.ndim) if kind.ndim > 1 else [args[0]]
    strides.append(_INDEX(WIDTH))
    many = isinstance(index_kind, types.BaseTuple)
    indices = cgutils.unpack_tuple(builder, args[1]) if many else [args[1]]
    for index, source in zip(indices, index_kind if many else [index_kind], strict=True):
        step = builder.mul(context.cast(builder, index, source, types.intp), strides.pop(0))
        pointer = builder.gep(pointer, [step])
    return pointer, strides


def _item_type(view: Any, index: Any) -> Any:
    if not isinstance(view, GridType):
        return None
    left = view.ndim - (len(index) if isinstance(index, types.BaseTuple) else 1)
    return GridType(left) if left else lanes_type


@type_callable(operator.getitem)
def _type_getitem(context: Any) -> Any:
    return _item_type


@type_callable(operator.setitem)
def _type_setitem(context: Any) -> Any:
    return lambda view, index, value: (
        types.none(view, index, lanes_type) if _item_type(view, index) == lanes_type else None
    )


@lower_builtin(operator.getitem, GridType, types.Any)
def _getitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pointer, strides = _locate(context, builder, signature, args)
    if strides:
        return _pack(builder, pointer, strides[:-1])
    return builder.load(builder.bitcast(pointer, VECTOR.as_pointer()), align=8)


@lower_builtin(operator.setitem, GridType, types.Any, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pointer, _ = _locate(context, builder, signature, args)
    builder.store(args[2], builder.bitcast(pointer, VECTOR.as_pointer()), align=8)
    return context.get_dummy_value()


@intrinsic
def grid(context: Any, array: Any) -> Any:
    """View a C-contiguous float array of shape (..., WIDTH) as a grid of lanes."""
    if array.dtype != types.float64 or array.layout != "C" or array.ndim < 2:
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = context.make_array(array)(context, builder, args[0])
        strides = [_INDEX(WIDTH)]
        for length in reversed(cgutils.unpack_tuple(builder, source.shape)[1:-1]):
            strides.insert(0, builder.mul(strides[0], length))
        return _pack(builder, source.data, strides[:-1])

    return GridType(array.ndim - 1)(array), emit


@intrinsic
def scalars(context: Any, rows: Any) -> Any:
    """A one-dimensional grid as a pointer to floats: lane l of row i is at [i * WIDTH + l]."""
    return types.CPointer(types.float64)(GridType(1)), lambda _, __, ___, args: args[0]
