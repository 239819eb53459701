"""Short vectors for kernels: 16 float32 or 8 float64 values that are computed on together.

LLVM maps a vector to one AVX-512 register, two of AVX2 or four of NEON, so a kernel is written
once and does not depend on the auto-vectoriser. Arithmetic and `<` work lane by lane, and a
number stands for itself in every lane. The operations exist inside kernels only.
They are written with Numba's documented interface for extensions.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_jitable,
    register_model,
    type_callable,
)
from numpy.typing import NDArray

SINGLES = 16
DOUBLES = 8

SingleArray = NDArray[np.float32]
Lanes = Any
"""A vector in a kernel's signature."""

_INDEX = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, scalar: Any, count: int) -> None:
        self.scalar, self.count = scalar, count
        super().__init__(f"{count}x{scalar}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        vector = ir.VectorType(manager.lookup(kind.scalar).get_value_type(), kind.count)
        super().__init__(manager, kind, vector)  # type: ignore[no-untyped-call]


_VECTORS = {
    types.float32: _Vector(types.float32, SINGLES),
    types.float64: _Vector(types.float64, DOUBLES),
}


@register_jitable
def blank(rows: int, columns: int, dtype: Any) -> Any:
    """A matrix of zeros whose rows start on cache lines, and are padded to whole vectors."""
    size = np.empty(0, dtype).itemsize
    width = (columns * size + 63) // 64 * 64 // size
    memory = np.zeros(rows * width + SINGLES, dtype)
    skip = -np.int64(memory.ctypes.data) % 64 // size
    return memory[skip : skip + rows * width].reshape(rows, width)


def _vector_among(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _Vector)), None)


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    order = ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes)
    return builder.shuffle_vector(vector, vector, order)


def _widen(context: Any, builder: Any, kinds: Any, values: Any, vector: _Vector) -> list[Any]:
    """The values, with each number repeated in every lane."""
    empty = ir.Constant(context.get_value_type(vector), None)
    wide = []
    for kind, value in zip(kinds, values, strict=True):
        if not isinstance(kind, _Vector):
            number = context.cast(builder, value, kind, vector.scalar)
            first = builder.insert_element(empty, number, _INDEX(0))
            value = _pick(builder, first, [0] * vector.count)
        wide.append(value)
    return wide


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    array = context.make_array(kinds[0])(context, builder, values[0])
    row, column = (context.cast(builder, values[i], kinds[i], types.intp) for i in (1, 2))
    assert kinds[0].layout == "C"
    offset = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)
    first = builder.gep(array.data, [offset])
    return builder.bitcast(first, context.get_value_type(_VECTORS[kinds[0].dtype]).as_pointer())


def _operation(typing: Callable[..., Any]) -> Callable[..., Any]:
    return intrinsic(typing)


@_operation
def load(typer: Any, matrix: Any, row: Any, column: Any) -> Any:
    """The vector that starts at matrix[row, column]."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, args), align=4)

    return _VECTORS[matrix.dtype](matrix, row, column), emit


@_operation
def store(typer: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    """Write a vector, or a number in every lane, from matrix[row, column] on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        (wide,) = _widen(context, builder, [value], args[3:], _VECTORS[matrix.dtype])
        builder.store(wide, _address(context, builder, signature.args, args), align=4)

    return types.none(matrix, row, column, value), emit


@_operation
def spread(typer: Any, number: Any) -> Any:
    """A float32 vector with the number in every lane."""
    vector = _VECTORS[types.float32]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _widen(context, builder, signature.args, args, vector)[0]

    return vector(number), emit


@_operation
def where(typer: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes where the mask holds, and `other` in the rest."""
    vector = _vector_among(chosen, other) or _VECTORS[types.float32]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(*_widen(context, builder, signature.args, args, vector))

    return vector(mask, chosen, other), emit


@_operation
def anywhere(typer: Any, mask: Any) -> Any:
    """Whether the mask holds in some lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = ir.IntType(mask.count)
        return builder.icmp_unsigned("!=", builder.bitcast(args[0], bits), bits(0))

    return types.boolean(mask), emit


@_operation
def total(typer: Any, vector: Any) -> Any:
    """The sum over the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, count = args[0], vector.count
        while count := count // 2:
            halves = (list(range(first, first + count)) for first in (0, count))
            value = builder.fadd(*(_pick(builder, value, half) for half in halves))
        return builder.extract_element(value, _INDEX(0))

    return vector.scalar(vector), emit


@_operation
def lookup(typer: Any, table: Any, index: Any) -> Any:
    """Lane i receives lane index[i] of the table. The indices are whole numbers from 0 to 15."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        found, places = args[0], builder.fptosi(args[1], ir.VectorType(_INDEX, table.count))
        for lane in map(_INDEX, range(table.count)):  # LLVM makes one permutation of this
            value = builder.extract_element(args[0], builder.extract_element(places, lane))
            found = builder.insert_element(found, value, lane)
        return found

    return table(table, index), emit


@_operation
def truncate(typer: Any, vector: Any) -> Any:
    """Each lane rounded towards 0."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = builder.fptosi(args[0], ir.VectorType(_INDEX, vector.count))
        return builder.sitofp(whole, args[0].type)

    return vector(vector), emit


@_operation
def split_exponent(typer: Any, vector: Any) -> Any:
    """m and e with x = m·2^e and 1 ≤ m < 2, for positive float32 lanes x."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.VectorType(_INDEX, SINGLES)
        bits, one, places = builder.bitcast(args[0], kind), kind(127 << 23), kind(23)
        exponent = builder.ashr(builder.sub(bits, one), places)
        mantissa = builder.sub(bits, builder.shl(exponent, places))
        parts = builder.bitcast(mantissa, args[0].type), builder.sitofp(exponent, args[0].type)
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(vector, 2)(vector), emit


def _define(symbols: list[Any], instruction: Callable[..., Any], compares: bool = False) -> None:
    def result(left: Any, right: Any) -> Any:
        vector = _vector_among(left, right)
        return _Vector(types.boolean, vector.count) if vector and compares else vector

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = _vector_among(*signature.args)
        return instruction(builder, *_widen(context, builder, signature.args, args, vector))

    for symbol in symbols:
        type_callable(symbol)(lambda context: result)
        for kinds in (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector):
            lower_builtin(symbol, *kinds)(emit)


_FUSE = ("contract",)  # a product and a sum may become one instruction
_define([operator.add, operator.iadd], lambda builder, a, b: builder.fadd(a, b, flags=_FUSE))
_define([operator.sub, operator.isub], lambda builder, a, b: builder.fsub(a, b, flags=_FUSE))
_define([operator.mul, operator.imul], lambda builder, a, b: builder.fmul(a, b, flags=_FUSE))
_define([operator.truediv], lambda builder, a, b: builder.fdiv(a, b))
_define([operator.lt], lambda builder, a, b: builder.fcmp_ordered("<", a, b), compares=True)
