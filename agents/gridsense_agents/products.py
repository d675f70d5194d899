"""Products of matrices that have a few dozen rows and many columns, for use inside kernels.

BLAS first copies its operands into blocks, which at this shape takes as long as the arithmetic.
This keeps a tile of the result in registers, and reads the operands where they lie.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from gridsense_env.core.compiled import lean_kernel
from gridsense_env.grid.packs import broadcast

Reals = NDArray[np.floating[Any]]  # all of one precision, and contiguous along the columns

_ROWS = 4  # of a tile
_BYTES = 256 if binding.get_host_cpu_features().get("avx512f") else 64  # of a tile's row
_FUSE = ("contract",)
_INT32 = ir.IntType(32)


@lean_kernel
def multiply(weights: Reals, rows: Reals, biases: Reals, floor: float, out: Reals) -> None:
    """out = max(weightsᵀ rows + biases, floor), with a bias for each row of `out`."""
    width, count = _BYTES // rows.itemsize, rows.shape[1]
    for column in range(0, count, width):
        for row in range(0, len(out), _ROWS):
            if column + width <= count:
                _whole_tile(weights, rows, biases, floor, out, row, column)
            else:
                _last_tile(weights, rows, biases, floor, out, row, column)


def _tile(*, masked: bool) -> Any:
    """One tile of `multiply`. A masked one stops at the last column."""

    def typed(
        _: Any, weights: Any, rows: Any, biases: Any, floor: Any, out: Any, row: Any, column: Any
    ) -> Any:
        if not weights.dtype == rows.dtype == biases.dtype == out.dtype:
            return None
        signature = types.none(weights, rows, biases, out.dtype, out, types.intp, types.intp)
        return signature, lambda *code: _Tile(*code, masked=masked).emit()

    return intrinsic(typed)


class _Tile:
    def __init__(
        self, context: Any, builder: Any, signature: Any, arguments: Any, *, masked: bool
    ) -> None:
        self._context, self._ops, self._kinds, self._values = context, builder, signature, arguments
        self._bits = signature.args[3].bitwidth
        self._lanes = 8 * _BYTES // self._bits
        self._vector = ir.VectorType(arguments[3].type, self._lanes)
        self._mask = None
        if masked:
            left = builder.trunc(builder.sub(self._length(1, axis=1), arguments[6]), _INT32)
            lanes = ir.VectorType(_INT32, self._lanes)(list(range(self._lanes)))
            self._mask = builder.icmp_signed("<", lanes, self._spread(left))

    def emit(self) -> Any:
        weights, rows, biases, out = 0, 1, 2, 4  # among the arguments
        ops, (first, column) = self._ops, self._values[5:]
        floor, last = self._spread(self._values[3]), ops.sub(self._length(out), first.type(1))
        wanted = [ops.add(first, first.type(step)) for step in range(_ROWS)]
        # Past the last row, it is made again.
        made = [ops.select(ops.icmp_signed("<", row, last), row, last) for row in wanted]
        starts = [self._spread(ops.load(self._at(biases, row))) for row in made]
        sums = [cgutils.alloca_once_value(ops, start) for start in starts]
        with cgutils.for_range(ops, self._length(rows)) as loop:
            values = self._load(self._at(rows, loop.index, column))
            for row, total in zip(made, sums, strict=True):
                weight = self._spread(ops.load(self._at(weights, loop.index, row)))
                term = ops.fmul(weight, values, flags=_FUSE)
                ops.store(ops.fadd(ops.load(total), term, flags=_FUSE), total)
        for row, total in zip(made, map(ops.load, sums), strict=True):
            floored = ops.select(ops.fcmp_ordered(">", floor, total), floor, total)
            self._store(floored, self._at(out, row, column))
        return self._context.get_dummy_value()

    def _load(self, address: Any) -> Any:
        address = self._ops.bitcast(address, self._vector.as_pointer())
        if self._mask is None:
            return self._ops.load(address, align=4)
        return self._masked(
            "load", self._vector, address, _INT32(4), self._mask, self._vector(None)
        )

    def _store(self, values: Any, address: Any) -> None:
        address = self._ops.bitcast(address, self._vector.as_pointer())
        if self._mask is None:
            self._ops.store(values, address, align=4)
        else:
            self._masked("store", ir.VoidType(), values, address, _INT32(4), self._mask)

    def _masked(self, action: str, result: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        name = f"llvm.masked.{action}.v{self._lanes}f{self._bits}.p0"
        return self._ops.call(
            cgutils.get_or_insert_function(self._ops.module, kind, name), arguments
        )

    def _spread(self, value: Any) -> Any:
        return broadcast(self._ops, value, self._lanes)

    def _array(self, at: int) -> Any:
        return self._context.make_array(self._kinds.args[at])(
            self._context, self._ops, self._values[at]
        )

    def _length(self, at: int, axis: int = 0) -> Any:
        return self._ops.extract_value(self._array(at).shape, axis)

    def _at(self, at: int, *indices: Any) -> Any:
        kind, array = self._kinds.args[at], self._array(at)
        return cgutils.get_item_pointer(self._context, self._ops, kind, array, indices)


_whole_tile, _last_tile = _tile(masked=False), _tile(masked=True)
