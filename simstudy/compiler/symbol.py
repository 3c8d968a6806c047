"""What a user's numpy code is given in place of an array, so that running it writes down its formula.

The code sees a batch of one path: a `Symbol` is an array of length 1, and a `Stack` has further axes.
"""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from simstudy.compiler import algebra, branches, composed
from simstudy.compiler.algebra import as_number, as_truth
from simstudy.compiler.branches import Untraceable
from simstudy.compiler.graph import Node, constant
from simstudy.compiler.ufuncs import known_name, operation

__all__ = ["PATHS", "Stack", "Symbol", "Untraceable", "filled", "formula_of", "number_of", "stacked", "where"]

PATHS = type("Paths", (int,), {})(1)
"""The length of the axis of the paths. An array that is made in such a shape is a symbol too."""


class _NoAttribute(Untraceable, AttributeError):
    """numpy asks `hasattr` of what it is given."""


def _refusal(what: str) -> Callable[..., NoReturn]:
    def refuse(*arguments: object) -> NoReturn:
        raise Untraceable(what)

    return refuse


class _Dispatching:
    """Takes the calls of numpy's functions."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        (out, *_), mask = options.pop("out", (None,)), options.pop("where", True)
        if np.dtype(options.pop("dtype", None)) not in (float, object) or ufunc.nout != 1:
            raise Untraceable(f"this use of {ufunc.__name__} has no formula")
        if ufunc.signature:
            result = stacked(ufunc(*map(_objects, inputs), **options))
        elif method == "__call__" and not options:
            result = _entrywise(partial(_apply, ufunc), inputs)
        elif isinstance(inputs[0], Symbol) and method != "outer":
            raise Untraceable(f"{ufunc.__name__}.{method} mixes the paths")
        else:  # a sum of truths counts them
            inputs = (inputs[0].astype(float),) if ufunc is np.add and len(inputs) == 1 else inputs
            each = np.frompyfunc(partial(_apply, ufunc), ufunc.nin, 1, identity=None)
            result = stacked(getattr(each, method)(*map(_objects, inputs), **options))
        result = result if mask is True else where(mask, result, out)
        if not isinstance(out, Symbol | Stack):
            return result
        out[...] = result
        return out

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        name = function.__name__
        if name in _FUNCTIONS:
            return _FUNCTIONS[name](*args, **options)
        if name in _REDUCTIONS and isinstance(args[0], Stack):
            return function._implementation(*args, **options)
        if name not in _ARRANGEMENTS:
            raise Untraceable(f"numpy.{name} " + ("mixes the paths" if name in _REDUCTIONS else "has no formula"))
        return stacked(function(*map(_without_symbols, args), **options))


class Symbol(_Dispatching, NDArrayOperatorsMixin):
    """One number for each path, as a formula."""

    shape, ndim, size = (PATHS,), 1, PATHS

    def __init__(self, formula: Node) -> None:
        self.node = formula

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        if dtype not in (None, object):
            raise Untraceable("it needs plain numbers")
        box = np.empty(1, dtype=object)
        box[0] = self.copy()
        return box

    def __getattr__(self, name: str) -> Any:
        """numpy applies a function to an array of objects by calling the method of that name."""
        if isinstance(ufunc := getattr(np, name, None), np.ufunc):
            return partial(ufunc, self)
        raise _NoAttribute(f"an array's .{name} " + ("mixes the paths" if name in _REDUCTIONS else "has no formula"))

    def __getitem__(self, index: Any) -> Any:
        """What a mask picks is computed for all paths; the assignment under that mask drops the rest."""
        if isinstance(index, Symbol) and index.node.is_truth:
            return self.copy()
        parts = index if isinstance(index, tuple) else (index,)
        if not all(each is None or each is ... or (isinstance(each, slice) and each == slice(None)) for each in parts):
            raise Untraceable("it picks some of the paths by their place")
        return stacked(self.__array__()[index]) if None in parts else self

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index, Symbol) and index.node.is_truth:
            value = where(index, value, self)
        elif self[index] is not self:
            raise Untraceable("this assignment has no formula")
        self.node = formula_of(value)

    def astype(self, kind: Any, copy: bool = True) -> Any:
        if np.dtype(kind) == bool:
            return Symbol(as_truth(self.node))
        if np.dtype(kind).kind in "iu":
            return Symbol(as_number(self.node)) if self.node.is_truth else np.trunc(self)
        if np.dtype(kind) != float:
            raise Untraceable(f"it computes in {np.dtype(kind)}")
        return Symbol(as_number(self.node))

    def copy(self) -> "Symbol":
        return Symbol(self.node)

    def reshape(self, *shape: Any) -> Any:
        return stacked(self.__array__().reshape(*shape))

    def any(self, axis: None = None) -> "Symbol":
        """A path's result must not depend on the others, so it is that of a batch of its own."""
        return self.astype(bool)

    def __len__(self) -> int:
        return PATHS

    def __bool__(self) -> bool:
        return branches.holds(as_truth(self.node))

    def __index__(self) -> int:
        if self.node.is_truth:
            raise Untraceable("it applies a mask to an array of plain numbers; use numpy.where")
        return branches.whole_number(self.node)

    def __int__(self) -> int:
        return branches.whole_number(as_number(self.node))

    def __format__(self, form: str) -> str:
        return format(int(self), form) if branches.few_values(self.node) else repr(self)

    all, ravel, flatten, squeeze, clip = any, copy, copy, copy, composed.clip
    __float__ = _refusal("it needs a plain number; use numpy's functions")
    __iter__ = _refusal("it loops over the paths")


class Stack(_Dispatching, np.ndarray):
    """An array of symbols, such as one of several lags. One of its axes is that of the paths."""

    def __getitem__(self, index: Any) -> Any:
        return stacked(self.view(np.ndarray)[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index, Stack):
            raise Untraceable("it applies a mask to an array of several axes; use numpy.where")
        self.view(np.ndarray)[index] = _objects(value)

    def astype(self, kind: Any, copy: bool = True) -> Any:  # type: ignore[override]
        return _entrywise(lambda each: Symbol(formula_of(each)).astype(kind), (self,))

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return np.dot(self, other)


def stacked(values: Any) -> Any:
    """A symbol or a stack, from an array or a list that holds symbols."""
    array = _objects(values)
    return Symbol(formula_of(array)) if array.shape in ((), (1,)) else array.view(Stack)


def filled(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return stacked(np.broadcast_to(_objects(fill_value), shape).copy()).astype(dtype)


def _objects(values: Any) -> np.ndarray:
    return _as_array(values, dtype=object)


def _without_symbols(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_without_symbols, value))
    return _objects(value) if isinstance(value, Symbol | Stack) else value


def formula_of(value: Any) -> Node:
    """The node of a symbol or of a plain number."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, Symbol):
        return value.node
    if not isinstance(value, Real | np.bool_):
        raise Untraceable(f"it gives {type(value).__name__} where a number for each path is due")
    return constant(float(value))


def number_of(value: Any) -> Node:
    return as_number(formula_of(value))


def _entrywise(function: Callable[..., Symbol], inputs: tuple[Any, ...]) -> Any:
    if all(isinstance(each, Symbol | Real | np.bool_) for each in inputs):
        return function(*inputs)
    return stacked(np.frompyfunc(function, len(inputs), 1)(*map(_objects, inputs)))


def _apply(ufunc: np.ufunc, *inputs: Any) -> Symbol:
    if rule := composed.UFUNCS.get(known_name(ufunc)):
        return rule(*(Symbol(number_of(each)) for each in inputs))
    return Symbol(operation(ufunc, [formula_of(each) for each in inputs]))


def where(condition: Any, chosen: Any, other: Any) -> Any:
    def one(condition: Any, chosen: Any, other: Any) -> Symbol:
        if not isinstance(condition, Symbol):
            return Symbol(number_of(chosen if condition else other))
        return Symbol(algebra.select(as_truth(condition.node), number_of(chosen), number_of(other)))

    return _entrywise(one, (condition, chosen, other))


_as_array = np.asarray  # as it is outside a trace
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **composed.FUNCTIONS,
    "where": where,
    "zeros_like": lambda x, dtype=None: filled(x.shape, 0, dtype),
    "empty_like": lambda x, dtype=None: filled(x.shape, 0, dtype),
    "ones_like": lambda x, dtype=None: filled(x.shape, 1, dtype),
    "full_like": lambda x, fill_value, dtype=None: filled(x.shape, fill_value, dtype),
    "broadcast_to": lambda x, shape: stacked(np.broadcast_to(_objects(x), shape)),
    "broadcast_arrays": lambda *arrays: tuple(map(stacked, np.broadcast_arrays(*map(_objects, arrays)))),
}
_REDUCTIONS = {"sum", "mean", "prod", "max", "min", "amax", "amin", "cumsum", "cumprod"}
_ARRANGEMENTS = {
    *("stack", "vstack", "hstack", "column_stack", "concatenate", "atleast_1d", "expand_dims", "squeeze", "ravel"),
    *("reshape", "transpose", "flip", "dot", "inner", "outer", "tensordot", "einsum"),
}
