"""A numba type for one number in each of `WIDTH` independent states.

Arithmetic on it compiles to vector instructions by construction, whatever the optimiser makes of
the loops around it. A table of such numbers is a float64 array of shape (rows, WIDTH).
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from consigne.runtime.arrays import Floats

WIDTH = 16
Lanes = Any  # in compiled code; a plain number stands for itself in every lane
Mask = Any

# For the parts of a kernel. They allocate nothing, so reference counting is off.
inlined = njit(forceinline=True, error_model="numpy", _nrt=False)

_REALS = ir.VectorType(ir.DoubleType(), WIDTH)
_WHOLES = ir.VectorType(ir.IntType(64), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)


class _LanesType(types.Type):
    pass


class _MaskType(types.Type):
    pass


_lanes, _mask = _LanesType("Lanes"), _MaskType("Mask")


@register_model(_LanesType)
@register_model(_MaskType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _REALS if kind == _lanes else _BITS)


def table(rows: int) -> Floats:
    """Return a table of zeros whose rows start on cache lines."""
    spare = np.zeros(rows * WIDTH + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + rows * WIDTH].reshape(rows, WIDTH)


def _instruction(result: Any, emit: Callable[..., Any], arity: int) -> Any:
    """Compile `emit(builder, *vectors)` into a function. Plain numbers fill every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = []
        for kind, value in zip(signature.args, values, strict=True):
            if kind not in (_lanes, _mask):
                number = context.cast(builder, value, kind, types.float64)
                first = builder.insert_element(_REALS(ir.Undefined), number, ir.IntType(32)(0))
                value = builder.shuffle_vector(
                    first, first, ir.VectorType(ir.IntType(32), WIDTH)(None)
                )
            vectors.append(value)
        return emit(builder, *vectors)

    typers = (
        lambda context, a: (result(a), generate),
        lambda context, a, b: (result(a, b), generate),
        lambda context, a, b, c: (result(a, b, c), generate),
    )
    return intrinsic(typers[arity - 1])


def _operator(function: Any, operand: Any, result: Any, emit: Callable[..., Any]) -> None:
    binary = _instruction(result, emit, 2)

    def choose(a, b):  # type: ignore[no-untyped-def]  # numba wants the lambda's bare signature
        return (lambda a, b: binary(a, b)) if operand in (a, b) else None

    overload(function, jit_options={"forceinline": True})(choose)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _extreme(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any) -> Any:
        kind, label = ir.FunctionType(_REALS, [_REALS]), f"llvm.{name}.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, label), [a])

    return emit


for _name, _code in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _operator(getattr(operator, _name), _lanes, _lanes, _arithmetic(_code))
    _operator(getattr(operator, f"i{_name}"), _lanes, _lanes, _arithmetic(_code))
for _name, _code in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "==")):
    _operator(getattr(operator, _name), _lanes, _mask, _comparison(_code))
_operator(operator.and_, _mask, _mask, lambda builder, a, b: builder.and_(a, b))
_operator(operator.or_, _mask, _mask, lambda builder, a, b: builder.or_(a, b))
_operator(operator.xor, _mask, _mask, lambda builder, a, b: builder.xor(a, b))

spread = _instruction(_lanes, lambda builder, a: a, 1)
magnitude = _instruction(_lanes, _llvm("fabs"), 1)
floor = _instruction(_lanes, _llvm("floor"), 1)
root = _instruction(_lanes, _llvm("sqrt"), 1)
greater = _instruction(_lanes, _extreme(">"), 2)
lesser = _instruction(_lanes, _extreme("<"), 2)
where = _instruction(_lanes, lambda builder, mask, a, b: builder.select(mask, a, b), 3)
unless = _instruction(_mask, lambda builder, a: builder.not_(a), 1)
anywhere = _instruction(
    types.boolean,
    lambda builder, a: builder.icmp_unsigned(
        "!=", builder.bitcast(a, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0)
    ),
    1,
)


def _row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    start = builder.gep(data, [builder.mul(index, index.type(WIDTH))])
    return builder.bitcast(start, _REALS.as_pointer())


@intrinsic
def get(typing: Any, rows: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, signature, values), align=8)

    return _lanes(rows, row), generate


@intrinsic
def put(typing: Any, rows: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _row(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return (types.none(rows, row, value), generate) if value == _lanes else None


@inlined
def add(rows: Floats, row: int, value: Lanes) -> None:
    put(rows, row, get(rows, row) + value)


@inlined
def put_where(mask: Mask, rows: Floats, row: int, value: Lanes) -> None:
    put(rows, row, where(mask, value, get(rows, row)))


def _wholes(value: int) -> Any:
    return _WHOLES([value] * WIDTH)


def _emit_exponent(builder: Any, a: Any) -> Any:
    """Emit floor(log2 a), by putting the exponent's bits into 2**52 and subtracting that."""
    bits = builder.lshr(builder.bitcast(a, _WHOLES), _wholes(52))
    shifted = builder.bitcast(builder.or_(bits, _wholes(0x433 << 52)), _REALS)
    return builder.fsub(shifted, _REALS([2.0**52 + 1023] * WIDTH))


def _emit_two_to(builder: Any, whole: Any) -> Any:
    """Emit 2**whole, by the steps of `_emit_exponent` in reverse."""
    shifted = builder.fadd(whole, _REALS([2.0**52 + 1023] * WIDTH))
    return builder.bitcast(builder.shl(builder.bitcast(shifted, _WHOLES), _wholes(52)), _REALS)


_exponent = _instruction(_lanes, _emit_exponent, 1)
_two_to = _instruction(_lanes, _emit_two_to, 1)
_ROOT_TWO, _LN_TWO = math.sqrt(2), math.log(2)


@inlined
def log2(x: Lanes) -> Lanes:
    """Return the logarithm of x > 0 to base two, to about 1e-9."""
    whole = _exponent(x * _ROOT_TWO)
    rest = x * _two_to(0.0 - whole)  # within a factor of root two of 1
    z = (rest - 1.0) / (rest + 1.0)
    zz = z * z
    atanh = z * (1.0 + zz * (1 / 3 + zz * (1 / 5 + zz * (1 / 7 + zz * (1 / 9)))))
    return whole + atanh * (2 / _LN_TWO)


@inlined
def power(x: Lanes, exponent: Lanes) -> Lanes:
    """Raise x > 0 to a power, to about 1e-8 of the result."""
    y = greater(log2(x) * exponent, -1000.0)
    whole = floor(y + 0.5)
    z = (y - whole) * _LN_TWO
    zz = z * z
    low = (1.0 + z) + zz * (1 / 2 + z * (1 / 6))
    high = (1 / 24 + z * (1 / 120)) + zz * (1 / 720 + z * (1 / 5040))
    return (low + zz * zz * high) * _two_to(whole)
