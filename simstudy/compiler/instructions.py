"""One operation of a graph as LLVM instructions on a vector of replications.

Each is IEEE arithmetic on each lane alone. A sum takes in a product as a fused multiply-add; that choice is
made here from the formula, and not by LLVM, so a replication's bits depend on neither its neighbours nor
the width of the vector.
"""

from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from simstudy.compiler.graph import MINUS_ONE, Node, leaves, ordered

FLOAT, INTEGER, SHORT = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
MOST_COUNTS = 200_000
"""A search for a count gives up, with NaN, after so many steps."""

_FRACTION_BITS, _BIAS = 52, 1023
_COMPARISONS = {"less": "<", "less_equal": "<=", "equal": "=="}
_INTRINSICS = {"sqrt": "sqrt", "abs": "fabs", "floor": "floor", "fma": "fmuladd"}
_METHODS = {"divide": "fdiv", "and": "and_", "or": "or_", "not": "not_", "select": "select"}
MIX = (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
"""The constants of SplitMix64."""


class Instructions:
    """Writes the code of nodes. `loop_of` gives the address of a ufunc's loop, and of that loop's data."""

    def __init__(self, code: Any, width: int, loop_of: Callable[[Any], tuple[Any, Any]]) -> None:
        self.code, self.width, self._loop_of = code, width, loop_of
        self.vector, self._words = ir.VectorType(FLOAT, width), ir.VectorType(INTEGER, width)

    def compute(self, roots: Iterable[Node], values: dict[Node, Any], leaf: Callable[[Node], Any]) -> None:
        """Add to `values` the roots, and what they need."""
        for each in ordered(roots, values.__contains__):
            if each not in values:
                values[each] = self._of(each, values) if each.args else leaf(each)

    def constant(self, number: float) -> Any:
        return self.vector([number] * self.width)

    def spread(self, number: Any) -> Any:
        single = self.code.insert_element(self.vector(ir.Undefined), number, SHORT(0))
        return self.code.shuffle_vector(single, single, ir.VectorType(SHORT, self.width)(None))

    def _of(self, node: Node, values: dict[Node, Any]) -> Any:
        code, args = self.code, [values[each] for each in node.args]
        if node.op in _METHODS:
            return getattr(code, _METHODS[node.op])(*args)
        if node.op in _INTRINSICS:
            return self._intrinsic(_INTRINSICS[node.op], *args)
        if node.op in _COMPARISONS:
            return code.fcmp_ordered(_COMPARISONS[node.op], *args)
        if node.op == "multiply":
            return code.fneg(args[node.args[0] is MINUS_ONE]) if MINUS_ONE in node.args else code.fmul(*args)
        if node.op == "add":
            return self._sum(node, values)
        if node.op == "ufunc":
            return self._ufunc(node.detail, args, _is_shared(node))
        return getattr(self, f"_{node.op}")(*args)

    def _sum(self, node: Node, values: dict[Node, Any]) -> Any:
        for term, rest in (node.args[::-1], node.args) if node.inexact else ():
            negated = term.op == "multiply" and MINUS_ONE in term.args
            product = term.args[term.args[0] is MINUS_ONE] if negated else term
            if product.op == "multiply" and product.varies == node.varies and MINUS_ONE not in product.args:
                a, b = (values[each] for each in product.args)
                return self._intrinsic("fmuladd", self.code.fneg(a) if negated else a, b, values[rest])
        return self.code.fadd(*(values[each] for each in node.args))

    def _intrinsic(self, name: str, *args: Any) -> Any:
        kind = ir.FunctionType(self.vector, [self.vector] * len(args))
        function = cgutils.get_or_insert_function(self.code.module, kind, f"llvm.{name}.v{self.width}f64")
        return self.code.call(function, args)

    def _word(self, value: int) -> Any:
        return self._words([value - 2**64 * (value >= 2**63)] * self.width)

    def _fraction(self, x: Any) -> Any:
        """x / 2^⌊log₂ x⌋ of a positive, normal x."""
        fraction = self.code.and_(self.code.bitcast(x, self._words), self._word((1 << _FRACTION_BITS) - 1))
        return self.code.bitcast(self.code.or_(fraction, self._word(_BIAS << _FRACTION_BITS)), self.vector)

    def _exponent(self, x: Any) -> Any:
        """⌊log₂ x⌋. Set into the fraction of 2⁵², the biased exponent becomes a float without a conversion."""
        code = self.code
        biased = code.lshr(code.bitcast(x, self._words), self._word(_FRACTION_BITS))
        shifted = code.or_(biased, self._word((_BIAS + _FRACTION_BITS) << _FRACTION_BITS))
        return code.fsub(code.bitcast(shifted, self.vector), self.constant(2.0**_FRACTION_BITS + _BIAS))

    def _shifted(self, x: Any) -> Any:
        bits = self.code.shl(self.code.bitcast(x, self._words), self._word(_FRACTION_BITS))
        return self.code.bitcast(bits, self.vector)

    def _mix(self, u: Any) -> Any:
        """A further uniform number from the bits of one."""
        code = self.code
        word = code.add(code.bitcast(u, self._words), self._word(MIX[0]))
        for shift, factor in ((30, MIX[1]), (27, MIX[2])):
            word = code.mul(code.xor(word, code.lshr(word, self._word(shift))), self._word(factor))
        word = code.lshr(code.xor(word, code.lshr(word, self._word(31))), self._word(12))
        return code.fmul(code.fadd(code.sitofp(word, self.vector), self.constant(0.5)), self.constant(2.0**-52))

    def _count(self, u: Any, first: Any, mass: Any, a: Any, b: Any) -> Any:
        """The u-quantile of a count from `first` on, where P(first) = mass and P(k) = (a + b/k) P(k - 1)."""
        code, zero = self.code, self.constant(0.0)
        places = [cgutils.alloca_once_value(code, each) for each in (first, mass, code.fsub(u, mass))]
        ended = code.append_basic_block()
        with cgutils.for_range(code, INTEGER(MOST_COUNTS)):
            k, mass, left = (code.load(each) for each in places)
            going = code.and_(code.fcmp_ordered(">", left, zero), code.fcmp_ordered(">", mass, zero))
            none = ir.IntType(self.width)(0)
            with code.if_then(code.icmp_unsigned("==", code.bitcast(going, none.type), none)):
                code.branch(ended)
            k = code.select(going, code.fadd(k, self.constant(1.0)), k)
            mass = code.select(going, code.fmul(mass, code.fadd(a, code.fdiv(b, k))), zero)
            for place, value in zip(places, (k, mass, code.fsub(left, mass)), strict=True):
                code.store(value, place)
        code.branch(ended)
        code.position_at_end(ended)
        k, left = code.load(places[0]), code.load(places[2])
        return code.select(code.fcmp_ordered("<", left, self.constant(1e-9)), k, self.constant(float("nan")))

    def _ufunc(self, ufunc: Any, inputs: list[Any], shared: bool) -> Any:
        """Call the loop that numpy itself would: on the lanes, or on the first if all have the same."""
        code, lanes = self.code, INTEGER(1 if shared else self.width)
        places = [cgutils.alloca_once_value(code, each) for each in inputs] + [cgutils.alloca_once(code, self.vector)]
        lists = [code.ptrtoint(each, INTEGER) for each in places], [lanes], [INTEGER(8)] * len(places)
        arrays = [cgutils.alloca_once_value(code, cgutils.pack_array(code, each)) for each in lists]
        address, data = self._loop_of(ufunc)
        kind = ir.FunctionType(ir.VoidType(), [*(each.type for each in arrays), INTEGER])
        code.call(code.inttoptr(address, kind.as_pointer()), [*arrays, data])
        result = code.load(places[-1])
        return self.spread(code.extract_element(result, SHORT(0))) if shared else result


def _is_shared(formula: Node) -> bool:
    """Whether it is a function of time alone, as a seasonal term is."""
    return not formula.inexact and not leaves([formula], "column", "state")
