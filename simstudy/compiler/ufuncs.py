"""Which operation of a graph a ufunc of numpy or scipy.special is."""

from collections.abc import Callable

import numpy as np
from scipy import special

from simstudy.compiler import algebra
from simstudy.compiler.algebra import as_number, as_truth
from simstudy.compiler.branches import Untraceable
from simstudy.compiler.graph import Node, node

_LOGICAL = {"logical_and": "and", "logical_or": "or", "logical_not": "not"}
_OF_TRUTHS = {"bitwise_and": "and", "multiply": "and", "bitwise_or": "or", "add": "or", "invert": "not"}
_PRIMITIVE = {
    **{name: name for name in ("add", "multiply", "divide", "sqrt", "floor", "less", "less_equal", "equal")},
    **{name: name for name in ("exp", "expm1", "log", "log1p", "power", "tanh", "expit", "hypot")},
    **{"absolute": "abs", "fabs": "abs", "reciprocal": "inverse", "float_power": "power"},
}
_BUILT: dict[str, Callable[..., Node]] = {
    rule.__name__: rule for rule in (algebra.subtract, algebra.negative, algebra.maximum, algebra.minimum)
}
_BY_ORDER: dict[tuple[str, float], np.ufunc] = {
    # Bessel functions of these orders have loops of their own, which are several times as fast.
    **{("kv", 0): special.k0, ("kv", 1): special.k1, ("kve", 0): special.k0e, ("kve", 1): special.k1e},
    **{("iv", 0): special.i0, ("iv", 1): special.i1},
}


def known_name(ufunc: np.ufunc) -> str:
    """Formulas and derivatives go by name, which a ufunc from elsewhere may share."""
    if not any(ufunc is getattr(home, ufunc.__name__, None) for home in (np, special, special._ufuncs)):
        raise Untraceable(f"{ufunc.__name__} is no function of numpy or scipy.special")
    return ufunc.__name__


def operation(ufunc: np.ufunc, args: list[Node]) -> Node:
    """One that the graph has, or else a call of the ufunc's own loop."""
    name = known_name(ufunc)
    if name in _LOGICAL or (name in _OF_TRUTHS and all(each.is_truth for each in args)):
        return node((_LOGICAL | _OF_TRUTHS)[name], *map(as_truth, args))
    args = [as_number(each) for each in args]
    if name in _PRIMITIVE:
        return algebra.simplified(_PRIMITIVE[name], *args)
    if name in _BUILT:
        return _BUILT[name](*args)
    if args[0].op == "constant" and (name, args[0].detail) in _BY_ORDER:
        return node("ufunc", args[1], detail=_BY_ORDER[name, args[0].detail])
    if "d" * ufunc.nin + "->d" not in ufunc.types or ufunc.signature:
        raise Untraceable(f"{name} has no formula")
    return node("ufunc", *args, detail=ufunc)
