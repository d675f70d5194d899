"""Packs: `LANES` floats that a kernel adds, multiplies and divides as one value.

Each operation compiles to a few SIMD instructions on any processor, and a pack stays in registers
where a short array would go through memory.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from gridsense_env.core.arrays import Floats

LANES = 16
_CACHE_LINE = 64  # bytes
_FUSE = ("contract",)  # lets a multiply and an add become one instruction
_INT32 = ir.IntType(32)

Pack = Any


class _PackType(types.Type):  # type: ignore[misc]
    pass


_PACK, _VECTOR = _PackType("Pack"), ir.VectorType(ir.DoubleType(), LANES)
register_model(_PackType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def empty_packs(*shape: int) -> Floats:
    """An array of shape (*shape, LANES), whose packs each start on a cache line."""
    size = math.prod(shape) * LANES
    memory = np.empty(size + _CACHE_LINE // 8)
    skip = -memory.ctypes.data % _CACHE_LINE // 8
    return memory[skip : skip + size].reshape(*shape, LANES)


def _load(_: Any, packs: Any, row: Any, column: Any) -> Any:
    """`load(packs, row, column)` is the pack `packs[row, column]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, packs, arguments), align=8)

    return _PACK(packs, types.intp, types.intp), emit


def _store(_: Any, packs: Any, row: Any, column: Any, value: Any) -> Any:
    """`store(packs, row, column, value)` writes a pack there, or one float into every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, packs, arguments)
        builder.store(broadcast(builder, arguments[3]), address, align=8)
        return context.get_dummy_value()

    return types.none(packs, types.intp, types.intp, value), emit


def _prefetch(_: Any, packs: Any, row: Any) -> Any:
    """`prefetch(packs, row)` starts to bring a row's two packs into the cache. Any row is safe."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, packs, [*arguments, cgutils.intp_t(0)])
        start = builder.bitcast(address, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [start.type, _INT32, _INT32, _INT32])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        to_read, to_keep, is_data = _INT32(0), _INT32(3), _INT32(1)
        for offset in range(0, 2 * 8 * LANES, _CACHE_LINE):
            builder.call(hint, [builder.gep(start, [_INT32(offset)]), to_read, to_keep, is_data])
        return context.get_dummy_value()

    return types.none(packs, types.intp), emit


def _address(context: Any, builder: Any, kind: Any, arguments: Any) -> Any:
    array = context.make_array(kind)(context, builder, arguments[0])
    indices = [*arguments[1:3], cgutils.intp_t(0)]
    first_lane = cgutils.get_item_pointer(context, builder, kind, array, indices)
    return builder.bitcast(first_lane, _VECTOR.as_pointer())


def broadcast(builder: Any, value: Any, lanes: int = LANES) -> Any:
    """An LLVM vector with `value` in every lane. A vector stays as it is."""
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(ir.VectorType(value.type, lanes)(ir.Undefined), value, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, lanes)(None))


def _lane_by_lane(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    """A function of two packs, or of a pack and a float."""
    return intrinsic(lambda _, x, y: (_PACK(x, y), partial(_emit_by_lane, instruction)))


def _emit_by_lane(instruction: Any, context: Any, builder: Any, _: Any, arguments: Any) -> Any:
    return instruction(builder, *(broadcast(builder, value) for value in arguments))


def _where_above(_: Any, x: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    """`where_above(x, limit, then, otherwise)` chooses lane by lane. NaN is above nothing."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        packs = [broadcast(builder, value) for value in arguments]
        return builder.select(builder.fcmp_ordered(">", *packs[:2]), *packs[2:])

    return _PACK(x, limit, then, otherwise), emit


def _root(_: Any, pack: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return _PACK(pack), emit


def _define_operator(symbol: Any, instruction: Callable[[Any, Any, Any], Any]) -> None:
    operands = (_PACK, _PACK), (_PACK, types.float64), (types.float64, _PACK)
    type_callable(symbol)(
        lambda _: lambda left, right: _PACK if (left, right) in operands else None
    )
    for pair in operands:
        lower_builtin(symbol, *pair)(partial(_emit_by_lane, instruction))


load, store, prefetch = intrinsic(_load), intrinsic(_store), intrinsic(_prefetch)
where_above, root = intrinsic(_where_above), intrinsic(_root)
# The second argument wins against NaN.
larger = _lane_by_lane(lambda ops, x, y: ops.select(ops.fcmp_ordered(">", x, y), x, y))
_define_operator(operator.add, lambda ops, x, y: ops.fadd(x, y, flags=_FUSE))
_define_operator(operator.sub, lambda ops, x, y: ops.fsub(x, y, flags=_FUSE))
_define_operator(operator.mul, lambda ops, x, y: ops.fmul(x, y, flags=_FUSE))
_define_operator(operator.truediv, lambda ops, x, y: ops.fdiv(x, y))

if config.DISABLE_JIT:  # NUMBA_DISABLE_JIT=1, for a debugger: a pack is then a short array

    def load(packs: Floats, row: int, column: int) -> Pack:
        return packs[row, column].copy()

    def store(packs: Floats, row: int, column: int, value: Pack) -> None:
        packs[row, column] = value

    def prefetch(packs: Floats, row: int) -> None:
        """NumPy has no such hint."""

    def larger(left: Pack, right: Pack) -> Pack:
        return np.where(left > right, left, right)
