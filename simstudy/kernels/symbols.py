"""Stand-ins for numbers, whose arithmetic writes machine instructions instead of computing.

A `Symbol` stands for one float in each of LANES replications, and an `Index` for one integer. Each
operation is IEEE arithmetic on each lane alone. A sum takes in a product as a fused multiply-add; that
choice is made here and not by the compiler, so equal formulas always give equal bits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils

LANES = 8
VECTOR = ir.VectorType(ir.DoubleType(), LANES)
INTEGER = ir.IntType(64)

_WORDS = ir.VectorType(INTEGER, LANES)
_FRACTION_BITS, _BIAS = 52, 1023

Number: TypeAlias = "Symbol | float"


@dataclass(frozen=True, eq=False)
class Symbol:
    """A float in every lane. A comparison gives a symbol to call `choose` on."""

    code: Any
    value: Any
    factors: tuple[Any, Any] | None = None

    def constant(self, number: Number) -> "Symbol":
        return number if isinstance(number, Symbol) else Symbol(self.code, VECTOR([float(number)] * LANES))

    def __add__(self, other: Number) -> "Symbol":
        other = self.constant(other)
        if other.factors:
            return self._call("fmuladd", *other.factors, self.value)
        if self.factors:
            return self._call("fmuladd", *self.factors, other.value)
        return Symbol(self.code, self.code.fadd(self.value, other.value))

    def __mul__(self, other: Number) -> "Symbol":
        factors = self.value, self.constant(other).value
        return Symbol(self.code, self.code.fmul(*factors), factors)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Symbol":
        factors = self.factors and (self.code.fneg(self.factors[0]), self.factors[1])
        return Symbol(self.code, self.code.fneg(self.value), factors)

    def __sub__(self, other: Number) -> "Symbol":
        return self + -other

    def __rsub__(self, other: float) -> "Symbol":
        return -self + other

    def __rtruediv__(self, other: float) -> "Symbol":
        return Symbol(self.code, self.code.fdiv(self.constant(other).value, self.value))

    def __abs__(self) -> "Symbol":
        return self._call("fabs", self.value)

    def __lt__(self, other: Number) -> "Symbol":
        return Symbol(self.code, self.code.fcmp_ordered("<", self.value, self.constant(other).value))

    def __gt__(self, other: Number) -> "Symbol":
        return self.constant(other) < self

    def choose(self, if_true: Number, if_false: Number) -> "Symbol":
        values = self.constant(if_true).value, self.constant(if_false).value
        return Symbol(self.code, self.code.select(self.value, *values))

    def at_least(self, low: Number) -> "Symbol":
        return (self < low).choose(low, self)

    def at_most(self, high: Number) -> "Symbol":
        return (self > high).choose(high, self)

    def sqrt(self) -> "Symbol":
        return self._call("sqrt", self.value)

    def split(self) -> tuple["Symbol", "Symbol"]:
        """A positive, normal number as a fraction in [1, 2) and a binary exponent."""
        code, bits = self.code, self.code.bitcast(self.value, _WORDS)
        fraction = code.or_(code.and_(bits, _words((1 << _FRACTION_BITS) - 1)), _words(_BIAS << _FRACTION_BITS))
        # Set into the fraction of 2⁵², the biased exponent becomes a float without a conversion.
        biased = code.or_(code.lshr(bits, _words(_FRACTION_BITS)), _words((_BIAS + _FRACTION_BITS) << _FRACTION_BITS))
        exponent = Symbol(code, code.bitcast(biased, VECTOR)) - (2.0**_FRACTION_BITS + _BIAS)
        return Symbol(code, code.bitcast(fraction, VECTOR)), exponent

    def power_of_two(self) -> "Symbol":
        """2 to the power of a whole number; 0 or infinity beyond float64's normal range."""
        biased = self.at_least(-_BIAS).at_most(_BIAS + 1) + (2.0**_FRACTION_BITS + _BIAS)
        bits = self.code.shl(self.code.bitcast(biased.value, _WORDS), _words(_FRACTION_BITS))
        return Symbol(self.code, self.code.bitcast(bits, VECTOR))

    def _call(self, name: str, *values: Any) -> "Symbol":
        kind = ir.FunctionType(VECTOR, [VECTOR] * len(values))
        function = cgutils.get_or_insert_function(self.code.module, kind, f"llvm.{name}.v{LANES}f64")
        return Symbol(self.code, self.code.call(function, values))


@dataclass(frozen=True, eq=False)
class Index:
    """An integer that is never negative."""

    code: Any
    value: Any

    def __add__(self, other: "Index | int") -> "Index":
        return Index(self.code, self.code.add(self.value, integer(other)))

    def __sub__(self, other: "Index | int") -> "Index":
        return Index(self.code, self.code.sub(self.value, integer(other)))

    def __mul__(self, other: "Index | int") -> "Index":
        return Index(self.code, self.code.mul(self.value, integer(other)))

    def __floordiv__(self, other: int) -> "Index":
        return Index(self.code, self.code.udiv(self.value, integer(other)))

    def __mod__(self, other: int) -> "Index":
        return Index(self.code, self.code.urem(self.value, integer(other)))

    def at_most(self, high: int) -> "Index":
        above = self.code.icmp_signed(">", self.value, integer(high))
        return Index(self.code, self.code.select(above, integer(high), self.value))

    def parts_of(self, size: int) -> "Index":
        """How many parts of this size it takes to hold this many."""
        return (self + (size - 1)) // size


def integer(index: Index | int) -> Any:
    return index.value if isinstance(index, Index) else INTEGER(index)


def total(terms: Sequence[Any]) -> Any:
    """The sum from left to right, without the 0 that `sum` starts from."""
    return sum(terms[1:], terms[0])


def _words(value: int) -> Any:
    return _WORDS([value] * LANES)
