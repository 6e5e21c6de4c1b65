"""Eight floats at a time, for the two loops over P that take most of a step.

The compiler vectorises only long rows by itself. Each lane is computed as it would be alone, so
the bits are the same on any processor.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 8
_FLOATS = ir.VectorType(ir.DoubleType(), LANES)


def _chunk(builder: Any, address: Any, first: Any) -> Any:
    start = builder.inttoptr(address, ir.DoubleType().as_pointer())
    return builder.bitcast(builder.gep(start, [first]), _FLOATS.as_pointer())


def _repeated(builder: Any, value: Any) -> Any:
    one = builder.insert_element(_FLOATS(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), LANES)(None))


@intrinsic
def _add_product(typing: Any, total: Any, row: Any, first: Any, a: Any, b: Any) -> Any:
    """total[i] += a·row[i]·b, for the eight i from `first` on. Both are grids."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        into, given = (
            _chunk(builder, builder.extract_value(grid, 0), values[2]) for grid in values[:2]
        )
        term = builder.fmul(_repeated(builder, values[3]), builder.load(given, align=8))
        term = builder.fmul(term, _repeated(builder, values[4]))
        builder.store(builder.fadd(builder.load(into, align=8), term), into, align=8)
        return context.get_dummy_value()

    return types.none(total, row, types.int64, types.float64, types.float64), generate


add_product: Any = _add_product


def padded(size: int) -> int:
    """The room that a row of this size needs; what lies beyond the size must be 0."""
    return -(-size // LANES) * LANES
