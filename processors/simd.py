"""Vectors as values in compiled code: `LANES` doubles, or `WIDE` singles, with +, −, * and `abs`.

The compiler does not vectorise a loop over many arrays, nor keep several sums in registers, and the
loop is then several times slower. LLVM maps these operations to whatever registers the processor
has. Nothing here checks bounds.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir  # type: ignore[import-untyped]
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike

from streamer.result import Array


def _has_wide_registers() -> bool:
    """As numba sees the processor, by which it keys its cache."""
    features = config.CPU_FEATURES
    return "+avx512f" in (
        binding.get_host_cpu_features().flatten() if features is None else features
    )


LANES = 8
WIDE = 16 if _has_wide_registers() else 8  # so that the sums of `products` fit into the registers
ROWS = 8  # of `products`: enough sums to hide the time that each takes
_FUSED = ("contract",)  # a product and a sum may become one instruction
_INT = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, bits: int, count: int) -> None:
        super().__init__(f"float{bits}x{count}")
        self.bits, self.count = bits, count

    @property
    def llvm(self) -> Any:
        return ir.VectorType(ir.DoubleType() if self.bits == 64 else ir.FloatType(), self.count)


_VECTORS = {types.float64: _Vector(64, LANES), types.float32: _Vector(32, WIDE)}


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, kind.llvm)


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """They begin on a cache line: a vector that straddles two takes twice as long."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    spare = np.zeros(size + 64, np.uint8)
    return spare[-spare.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def _vector_of(array: Any, index: Any) -> Any:
    return _VECTORS.get(array.dtype) if (array.layout, array.ndim) == ("C", len(index)) else None


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of the array and the index that are the first two arguments."""
    kind, places = signature.args[:2]
    array = context.make_array(kind)(context, builder, arguments[0])
    index = [
        context.cast(builder, value, place, types.intp)
        for value, place in zip(cgutils.unpack_tuple(builder, arguments[1]), places, strict=True)
    ]
    first = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(first, _VECTORS[kind.dtype].llvm.as_pointer())


def _call(builder: Any, name: str, returned: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(returned, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _splat(builder: Any, value: Any, count: int) -> Any:
    nothing = ir.Constant(ir.VectorType(value.type, count), ir.Undefined)
    first = builder.insert_element(nothing, value, _INT(0))
    return builder.shuffle_vector(first, nothing, ir.Constant(ir.VectorType(_INT, count), None))


def _first_lanes(builder: Any, count: Any, vector: _Vector) -> Any:
    lanes = ir.Constant(ir.VectorType(_INT, vector.count), list(range(vector.count)))
    return builder.icmp_signed("<", lanes, _splat(builder, count, vector.count))


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """`array[index]`, where `index` is a tuple, and the values that follow it."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (vector(array, index), emit) if (vector := _vector_of(array, index)) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, values: Any) -> Any:
    """Write where `load` reads."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    vector = _vector_of(array, index)
    return (types.void(array, index, vector), emit) if vector else None


@intrinsic
def load_first(typing: Any, array: Any, index: Any, count: Any) -> Any:
    """`load`, of `count` values at most. The other lanes are zero."""
    vector = _vector_of(array, index)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name = f"llvm.masked.load.v{vector.count}f{vector.bits}.p0"
        address = _address(context, builder, signature, arguments)
        mask, zeros = _first_lanes(builder, arguments[2], vector), ir.Constant(vector.llvm, None)
        return _call(builder, name, vector.llvm, address, _INT(4), mask, zeros)

    return (vector(array, index, types.int32), emit) if vector else None


@intrinsic
def store_first(typing: Any, array: Any, index: Any, values: Any, count: Any) -> Any:
    """`store`, of `count` values at most."""
    vector = _vector_of(array, index)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        name = f"llvm.masked.store.v{vector.count}f{vector.bits}.p0"
        address = _address(context, builder, signature, arguments)
        mask = _first_lanes(builder, arguments[3], vector)
        _call(builder, name, ir.VoidType(), arguments[2], address, _INT(4), mask)

    return (types.void(array, index, vector, types.int32), emit) if vector else None


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for what `load` will read, without waiting for it. The index may be out of bounds."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        options = [_INT(value) for value in (0, 2, 1)]  # to read, into L2, as data
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, *options)

    return (types.void(array, index), emit) if _vector_of(array, index) else None


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """One value in every lane."""
    scalar = value if value == types.float32 else types.float64

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _splat(builder, arguments[0], _VECTORS[scalar].count)

    return _VECTORS[scalar](scalar), emit


@intrinsic
def larger(typing: Any, first: Any, second: Any) -> Any:
    """The larger value in each lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return first(first, first), emit


@intrinsic
def if_over(typing: Any, value: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    """`then if value > limit else otherwise`, in each lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments[:2]), *arguments[2:])

    return value(value, value, value, value), emit


@intrinsic
def products(
    typing: Any, right: Any, index: Any, left: Any, first: Any, stride: Any, count: Any
) -> Any:
    """A tile of a matrix product, as a tuple of `ROWS` vectors.

    Vector r is the sum over k < `count` of `left[first + r * stride + k]`, counted through all of
    `left`, times `load(right, (row + k, column))`, where `index` is (row, column).
    """
    vector = _vector_of(right, index)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        weights = context.make_array(left)(context, builder, arguments[2]).data
        shape = context.make_array(right)(context, builder, arguments[0]).shape
        width, (at, step, length) = cgutils.unpack_tuple(builder, shape)[1], arguments[3:]
        top = builder.bitcast(_address(context, builder, signature, arguments), weights.type)
        starts = [builder.add(at, builder.mul(step, step.type(r))) for r in range(ROWS)]
        sums = [cgutils.alloca_once_value(builder, ir.Constant(vector.llvm, None)) for _ in starts]
        with cgutils.for_range(builder, length) as loop:
            row = builder.gep(top, [builder.mul(loop.index, width)])
            values = builder.load(builder.bitcast(row, vector.llvm.as_pointer()), align=4)
            for start, total in zip(starts, sums, strict=True):
                weight = builder.load(builder.gep(weights, [builder.add(start, loop.index)]))
                term = builder.fmul(_splat(builder, weight, vector.count), values, flags=_FUSED)
                builder.store(builder.fadd(builder.load(total), term, flags=_FUSED), total)
        return context.make_tuple(builder, signature.return_type, [*map(builder.load, sums)])

    if not vector or (right.ndim, left.layout, left.dtype) != (2, "C", right.dtype):
        return None
    return types.UniTuple(vector, ROWS)(right, index, left, *[types.intp] * 3), emit


def _define(function: Any, arity: int, build: Callable[..., Any]) -> None:
    def unary(value: Any) -> Any:
        return value if isinstance(value, _Vector) else None

    def binary(first: Any, second: Any) -> Any:
        return unary(first) if first == second else None

    type_callable(function)(lambda context: unary if arity == 1 else binary)
    lower_builtin(function, *[_Vector] * arity)(
        lambda context, builder, signature, arguments: build(builder, *arguments)
    )


def _magnitude(builder: Any, values: Any) -> Any:
    name = f"llvm.fabs.v{values.type.count}{values.type.element.intrinsic_name}"
    return _call(builder, name, values.type, values)


_define(operator.add, 2, lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
_define(operator.sub, 2, lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
_define(operator.mul, 2, lambda builder, a, b: builder.fmul(a, b, flags=_FUSED))
_define(abs, 1, _magnitude)
