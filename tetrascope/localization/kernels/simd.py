"""A vector of float32 for numba kernels.

LLVM's own vectoriser leaves most of a 50-pixel row to scalar code. This type states the vectors outright,
and LLVM lowers them to whatever the processor has: AVX-512, AVX, SSE or NEON.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, config
from numba.extending import intrinsic, models, overload, register_model

# Widths are multiples of this on every processor, so that all fit the same pixels.
RUN_PX = 16
LANES = 16 if not config.CPU_NAME and binding.get_host_cpu_features().get("avx512f") else 8
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(ir.IntType(32), LANES)
_FAST = ("contract", "reassoc", "nsz")


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


vector = _Vector()


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    fields = context.make_array(array_type)(context, builder, array)
    if config.BOUNDSCHECK:  # numba's own switch, NUMBA_BOUNDSCHECK=1, which would not see these accesses
        for lane in (0, LANES - 1):
            cgutils.do_boundscheck(context, builder, builder.add(index, index.type(lane)), fields.nitems)
    return builder.bitcast(builder.gep(fields.data, [index]), _FLOATS.as_pointer())


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == vector:
        return value
    scalar = context.cast(builder, value, numba_type, types.float32)
    first = builder.insert_element(_FLOATS(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTS(0))


def _is_flat_float32(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """LANES values from a flat index of a contiguous float32 array. Bounds are the caller's duty."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4)

    return (vector(array, types.intp), build) if _is_flat_float32(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=4)

    return (types.void(array, types.intp, vector), build) if _is_flat_float32(array) else None


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """One number in every lane."""
    return vector(value), lambda context, builder, _, values: _as_vector(context, builder, values[0], value)


@intrinsic
def first_lanes(typing: Any, count: Any) -> Any:
    """1 in the first `count` lanes and 0 in the rest."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        limit = _as_vector(context, builder, values[0], count)
        inside = builder.fcmp_ordered("<", _FLOATS([float(lane) for lane in range(LANES)]), limit)
        return builder.select(inside, _FLOATS(1.0), _FLOATS(0.0))

    return vector(count), build


def _greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _across_lanes(combine: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def function(typing: Any, value: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            lanes = values[0]
            for step in (8, 4, 2, 1)[LANES < 16 :]:
                turned = builder.shuffle_vector(lanes, lanes, _INTS([i ^ step for i in range(LANES)]))
                lanes = combine(builder, lanes, turned)
            return builder.fpext(builder.extract_element(lanes, ir.IntType(32)(0)), ir.DoubleType())

        return types.float64(vector), build

    return function


total = _across_lanes(lambda builder, a, b: builder.fadd(a, b))
largest = _across_lanes(_greater)


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32")
        return builder.call(function, values)

    return vector(vector), build


@intrinsic
def log(typing: Any, value: Any) -> Any:
    """ln x for positive x, to single precision: x = m 2^e with m near 1, and ln m = 2 atanh((m-1)/(m+1))."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], _INTS)
        exponent = builder.ashr(builder.sub(bits, _INTS(0x3F3504F3)), _INTS(23))  # the bits of 1 / √2
        m = builder.bitcast(builder.sub(bits, builder.shl(exponent, _INTS(23))), _FLOATS)
        s = builder.fdiv(builder.fsub(m, _FLOATS(1.0)), builder.fadd(m, _FLOATS(1.0)))
        square, series = builder.fmul(s, s), _FLOATS(2 / 7)
        for coefficient in (2 / 5, 2 / 3, 2.0):
            series = builder.fadd(
                builder.fmul(series, square, flags=_FAST), _FLOATS(coefficient), flags=_FAST
            )
        octaves = builder.fmul(builder.sitofp(exponent, _FLOATS), _FLOATS(0.6931471805599453), flags=_FAST)
        return builder.fadd(builder.fmul(series, s, flags=_FAST), octaves, flags=_FAST)

    return vector(vector), build


def _lanewise(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    """A function of two vectors, or of a vector and a number."""

    @intrinsic
    def function(typing: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = (
                _as_vector(context, builder, *pair) for pair in zip(values, (left, right), strict=True)
            )
            return instruction(builder, *operands)

        return vector(left, right), build

    return function


def _shuffle(lanes: Iterable[int]) -> Any:
    """Picks those lanes of two vectors laid end to end."""
    order = _INTS(list(lanes))
    return _lanewise(lambda builder, a, b: builder.shuffle_vector(a, b, order))


evens, odds = _shuffle(range(0, 2 * LANES, 2)), _shuffle(range(1, 2 * LANES, 2))
interleave_low = _shuffle(lane // 2 + lane % 2 * LANES for lane in range(LANES))
interleave_high = _shuffle((lane + LANES) // 2 + lane % 2 * LANES for lane in range(LANES))
maximum = _lanewise(_greater)
minimum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


def _define(name: str, *operators: Callable[..., Any]) -> None:
    function = _lanewise(lambda builder, a, b: getattr(builder, name)(a, b, flags=_FAST))

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba wants the same signature as the lambda's
        return (lambda left, right: function(left, right)) if vector in (left, right) else None

    for python_operator in operators:
        overload(python_operator)(choose)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub)
_define("fmul", operator.mul)
_define("fdiv", operator.truediv)
