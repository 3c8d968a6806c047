"""`Lanes`: WIDTH floats that compiled code treats as one number.

A recursion is serial in time, but replications are independent. A kernel written for one series in
terms of `Lanes` runs WIDTH series at once in vector registers. Every operation is IEEE arithmetic on each
lane alone, so a lane's bits never depend on its neighbours.

Lanes support + - * /, abs and comparisons, with each other and with numbers. A comparison gives a mask
for `where` and `any_lane`; masks combine with & and |.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

WIDTH = 32

Lanes: TypeAlias = Any

VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_WORDS = ir.VectorType(ir.IntType(64), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_FRACTION_BITS = 52
_BIAS = 1023


class LanesType(types.Type):
    """numba's type for lanes. A number converts to it by filling every lane."""

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Integer | types.Float) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if self.can_convert_from(context, other) else None


class MaskType(types.Type):
    """numba's type for one truth value per lane."""


lanes_type, _mask_type = LanesType("lanes"), MaskType("lane_mask")
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))
register_model(MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BITS))


@lower_cast(types.Number, LanesType)
def _fill(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    number = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _binary(operations: list[Any], operand: Any, result: Any, emit: Callable[..., Any]) -> None:
    def typer(left: Any, right: Any) -> Any:
        fits = all(side == operand or isinstance(side, types.Number) for side in (left, right))
        return result(operand, operand) if fits and operand in (left, right) else None

    for operation in operations:
        type_callable(operation)(lambda context: typer)
        lower_builtin(operation, operand, operand)(lambda _, builder, __, args: emit(builder, *args))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)


def _unary(operation: Any, emit: Callable[..., Any]) -> None:
    type_callable(operation)(lambda context: lambda value: lanes_type if value == lanes_type else None)
    lower_builtin(operation, lanes_type)(lambda _, builder, __, args: emit(builder, *args))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *args: Any) -> Any:
        kind = ir.FunctionType(VECTOR, [VECTOR] * len(args))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, args)

    return emit


_binary([operator.add, operator.iadd], lanes_type, lanes_type, ir.IRBuilder.fadd)
_binary([operator.sub, operator.isub], lanes_type, lanes_type, ir.IRBuilder.fsub)
_binary([operator.mul, operator.imul], lanes_type, lanes_type, ir.IRBuilder.fmul)
_binary([operator.truediv, operator.itruediv], lanes_type, lanes_type, ir.IRBuilder.fdiv)
_binary([operator.lt], lanes_type, _mask_type, _comparison("<"))
_binary([operator.le], lanes_type, _mask_type, _comparison("<="))
_binary([operator.gt], lanes_type, _mask_type, _comparison(">"))
_binary([operator.ge], lanes_type, _mask_type, _comparison(">="))
_binary([operator.eq], lanes_type, _mask_type, _comparison("=="))
_binary([operator.and_], _mask_type, _mask_type, ir.IRBuilder.and_)
_binary([operator.or_], _mask_type, _mask_type, ir.IRBuilder.or_)
_unary(operator.neg, ir.IRBuilder.fneg)
_unary(abs, _llvm("fabs"))


def _instruction(signature: Any, emit: Callable[..., Any]) -> Any:
    return signature, lambda _, builder, __, args: emit(builder, *args)


def _words(value: int) -> Any:
    return _WORDS([value] * WIDTH)


@intrinsic
def fill(context: Any, value: Any) -> Any:
    """A number in every lane."""
    return _instruction(lanes_type(lanes_type), lambda builder, lanes: lanes)


@intrinsic
def where(context: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes where the mask holds, and `other` in the rest."""
    return _instruction(lanes_type(_mask_type, lanes_type, lanes_type), ir.IRBuilder.select)


@intrinsic
def any_lane(context: Any, mask: Any) -> Any:
    """Whether the mask holds in any lane."""
    word = ir.IntType(WIDTH)
    return _instruction(
        types.boolean(_mask_type),
        lambda builder, bits: builder.icmp_unsigned("!=", builder.bitcast(bits, word), word(0)),
    )


@intrinsic
def sqrt(context: Any, value: Any) -> Any:
    """The square root."""
    return _instruction(lanes_type(lanes_type), _llvm("sqrt"))


@intrinsic
def floor(context: Any, value: Any) -> Any:
    """The largest whole number that is not above the value."""
    return _instruction(lanes_type(lanes_type), _llvm("floor"))


@intrinsic
def fma(context: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction where the processor has it."""
    return _instruction(lanes_type(lanes_type, lanes_type, lanes_type), _llvm("fmuladd"))


@intrinsic
def exponent_of(context: Any, value: Any) -> Any:
    """⌊log₂ x⌋ of a positive, normal x."""

    def emit(builder: Any, lanes: Any) -> Any:
        biased = builder.lshr(builder.bitcast(lanes, _WORDS), _words(_FRACTION_BITS))
        # Set into the fraction of 2⁵², the biased exponent becomes a float without a conversion.
        shifted = builder.or_(biased, _words((_BIAS + _FRACTION_BITS) << _FRACTION_BITS))
        return builder.fsub(builder.bitcast(shifted, VECTOR), VECTOR([2.0**_FRACTION_BITS + _BIAS] * WIDTH))

    return _instruction(lanes_type(lanes_type), emit)


@intrinsic
def fraction_of(context: Any, value: Any) -> Any:
    """x / 2^⌊log₂ x⌋ of a positive, normal x: a number in [1, 2)."""

    def emit(builder: Any, lanes: Any) -> Any:
        fraction = builder.and_(builder.bitcast(lanes, _WORDS), _words((1 << _FRACTION_BITS) - 1))
        return builder.bitcast(builder.or_(fraction, _words(_BIAS << _FRACTION_BITS)), VECTOR)

    return _instruction(lanes_type(lanes_type), emit)


@intrinsic
def power_of_two(context: Any, exponent: Any) -> Any:
    """2^k for a whole k from -1022 to 1023; 0 at -1023 and infinity at 1024."""

    def emit(builder: Any, lanes: Any) -> Any:
        shifted = builder.fadd(lanes, VECTOR([2.0**_FRACTION_BITS + _BIAS] * WIDTH))
        return builder.bitcast(builder.shl(builder.bitcast(shifted, _WORDS), _words(_FRACTION_BITS)), VECTOR)

    return _instruction(lanes_type(lanes_type), emit)
