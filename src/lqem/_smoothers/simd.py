"""Operations that Numba would leave scalar, written for LLVM to vectorise.

Numba unrolls a loop over a short band into scalar code, and slicing a row costs it two atomic
reference counts. The band operations take offsets instead, and compile to a few SIMD instructions.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from lqem._core.arrays import Array

BAND = 36
ALIGN = 4
"""Bands start at multiples of this, so that a load never straddles a recent store."""

# Callers leave out the first argument, which Numba's type hints do not know.
_compiled_inline: Callable[[Any], Callable[..., Any]] = intrinsic

_VECTOR = ir.VectorType(ir.DoubleType(), BAND)
_FAST = ("reassoc", "contract", "nsz")


def aligned(values: Array) -> Array:
    """A copy that starts at a cache line. A band that is written astride takes twice the time."""
    room = np.empty(values.size + 8)
    first = -room.ctypes.data % 64 // 8
    copy = room[first : first + values.size].reshape(values.shape)
    copy[...] = values
    return copy


@_compiled_inline
def larger(typing: Any, one: Any, other: Any) -> Any:
    """Of two numbers that are not NaN. With `max`, a loop that seeks the largest stays scalar."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 2)
        function = builder.module.declare_intrinsic("llvm.maxnum", [ir.DoubleType()], kind)
        return builder.call(function, args, fastmath=("nnan", "nsz"))

    return types.float64(types.float64, types.float64), generate


@_compiled_inline
def prefetch(typing: Any, values: Any, at: Any) -> Any:
    """Start to load values.flat[at] into the cache. A place outside the array does no harm."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place, number = _pointer(context, builder, signature.args[0], *args), ir.IntType(32)
        place = builder.bitcast(place, ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [place.type, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [], kind)
        builder.call(function, [place, number(0), number(3), number(1)])
        return context.get_dummy_value()

    return types.void(values, types.intp), generate


def _pointer(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


def _operands(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, Any]:
    """The row of bands that is asked for, and a pointer into the line."""
    start = builder.mul(args[1], args[1].type(BAND))
    band = builder.load(_pointer(context, builder, signature.args[0], args[0], start), align=8)
    return band, _pointer(context, builder, signature.args[2], args[2], args[3])


@_compiled_inline
def band_dot(typing: Any, bands: Any, row: Any, line: Any, at: Any) -> Any:
    """bands[row] · line[at : at + BAND]."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        band, place = _operands(context, builder, signature, args)
        products = builder.fmul(band, builder.load(place, align=8), flags=_FAST)
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _VECTOR])
        name = f"llvm.vector.reduce.fadd.v{BAND}f64"
        add = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
        return builder.call(add, [ir.DoubleType()(0.0), products], fastmath=_FAST)

    return types.float64(bands, types.intp, line, types.intp), generate


@_compiled_inline
def band_add(typing: Any, bands: Any, row: Any, line: Any, at: Any, factor: Any) -> Any:
    """line[at : at + BAND] += factor · bands[row]."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        band, place = _operands(context, builder, signature, args)
        scaled = builder.fmul(band, _spread(builder, args[4]), flags=_FAST)
        builder.store(
            builder.fadd(builder.load(place, align=8), scaled, flags=_FAST), place, align=8
        )
        return context.get_dummy_value()

    return types.void(bands, types.intp, line, types.intp, types.float64), generate


def _spread(builder: Any, value: Any) -> Any:
    lanes = ir.VectorType(ir.IntType(32), BAND)
    single = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(single, _VECTOR(ir.Undefined), lanes([0] * BAND))
