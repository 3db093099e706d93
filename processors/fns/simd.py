"""Eight doubles as one value in compiled code, with +, −, * and `abs`.

The compiler does not vectorise a loop over as many arrays as the correlator's, which is then
several times slower. LLVM maps these operations to whatever registers the processor has.
Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
_LLVM = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ("contract",)  # a product and a sum may become one instruction


class _VectorType(types.Type):
    pass


_VECTOR = _VectorType(f"float64x{LANES}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _LLVM)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, places = signature.args[:2]
    array = context.make_array(kind)(context, builder, arguments[0])
    index = [
        context.cast(builder, value, place, types.intp)
        for value, place in zip(cgutils.unpack_tuple(builder, arguments[1]), places, strict=True)
    ]
    first = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(first, _LLVM.as_pointer())


def _fits(array: Any, index: Any) -> bool:
    return (array.dtype, array.layout, array.ndim) == (types.float64, "C", len(index))


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """`array[index]`, where `index` is a tuple, and the values that follow it."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_VECTOR(array, index), emit) if _fits(array, index) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write where `load` reads."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return (types.void(array, index, _VECTOR), emit) if _fits(array, index) else None


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for what `load` will read, without waiting for it. The index may be out of bounds."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        options = [ir.IntType(32)(value) for value in (0, 2, 1)]  # to read, into L2, as data
        kind = ir.FunctionType(ir.VoidType(), [address.type] + [ir.IntType(32)] * 3)
        call = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(call, [address, *options])

    return (types.void(array, index), emit) if _fits(array, index) else None


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """One value in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.Constant(_LLVM, ir.Undefined)
        for lane in range(LANES):
            vector = builder.insert_element(vector, arguments[0], ir.IntType(32)(lane))
        return vector

    return _VECTOR(types.float64), emit


@intrinsic
def larger(typing: Any, first: Any, second: Any) -> Any:
    """The larger value in each lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return _VECTOR(_VECTOR, _VECTOR), emit


def _define(function: Any, arity: int, build: Callable[..., Any]) -> None:
    def unary(value: Any) -> Any:
        return _VECTOR if value == _VECTOR else None

    def binary(first: Any, second: Any) -> Any:
        return unary(first) if first == second else None

    type_callable(function)(lambda context: unary if arity == 1 else binary)
    lower_builtin(function, *[_VECTOR] * arity)(
        lambda context, builder, signature, arguments: build(builder, *arguments)
    )


def _magnitude(builder: Any, vector: Any) -> Any:
    kind = ir.FunctionType(_LLVM, [_LLVM])
    fabs = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{LANES}f64")
    return builder.call(fabs, [vector])


_define(operator.add, 2, lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
_define(operator.sub, 2, lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
_define(operator.mul, 2, lambda builder, a, b: builder.fmul(a, b, flags=_FUSED))
_define(abs, 1, _magnitude)
