"""Sixteen float32 numbers as one value in a numba kernel.

LLVM does not vectorise a loop that both reads a table and stores, and it handles the remainder of
a 120-step loop one number at a time. So the simulator spells its vectors out. LLVM maps them onto
whatever the CPU has, and the order of every operation is fixed, so all CPUs compute the same bits.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from cbm_gym.model.quantile_tables import LATENT_GRID, UNIFORM_GRID, Grid

WIDTH = 16
GOLDEN = 0x9E3779B97F4A7C15  # SplitMix64's increment

_F32, _I32, _I64 = ir.FloatType(), ir.IntType(32), ir.IntType(64)
_FLOATS, _INTS = ir.VectorType(_F32, WIDTH), ir.VectorType(_I32, WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _operation(result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(builder, *values)` into a function for kernels. An array arrives as a pointer."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = cgutils.unpack_tuple(builder, arguments[0])
            for position, kind in enumerate(signature.args[0]):
                if isinstance(kind, types.Array):
                    array = context.make_array(kind)(context, builder, values[position])
                    values[position] = array.data
                else:
                    wanted = parameters[position]
                    values[position] = context.cast(builder, values[position], kind, wanted)
            value = emit(builder, *values)
            return context.get_dummy_value() if value is None else value

        @intrinsic
        def operation(typing_context: Any, *given: Any) -> Any:
            return result(types.StarArgTuple.from_types(given)), generate

        return operation

    return decorate


def _constant(like: Any, value: float) -> Any:
    kind = like.type
    is_vector = isinstance(kind, ir.VectorType)
    return ir.Constant(kind, [value] * kind.count if is_vector else value)


def _shuffle(builder: Any, first: Any, second: Any, order: Sequence[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_I32, len(order)), list(order))
    return builder.shuffle_vector(first, second, mask)


def _spread(builder: Any, value: Any, width: int = WIDTH) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, width), ir.Undefined)
    return _shuffle(builder, builder.insert_element(empty, value, _I32(0)), empty, [0] * width)


def _address(builder: Any, array: Any, index: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(array, [index]), kind.as_pointer())


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _mix(builder: Any, word: Any) -> Any:
    """SplitMix64's output function (Steele, Lea and Flood, 2014)."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        word = builder.xor(word, builder.lshr(word, _constant(word, shift)))
        word = builder.mul(word, _constant(word, factor))
    return word


def _interpolate(builder: Any, table: Any, first: Any, grid: Grid, key: Any, side: Any) -> Any:
    """Read a table at positive `key`s. `first` is its first row in each lane."""
    count = key.type.count
    bits = builder.bitcast(key, ir.VectorType(_I32, count))
    segment = builder.lshr(bits, _constant(bits, grid.spare_bits))
    segment = builder.sub(segment, _constant(bits, grid.first_segment))
    rows = builder.add(builder.add(builder.add(segment, segment), side), first)
    # One 64-bit load fetches a row's value and slope. Gather instructions measured slower.
    pairs = ir.Constant(ir.VectorType(_I64, count), ir.Undefined)
    table = builder.bitcast(table, _I64.as_pointer())
    for lane in range(count):
        row = builder.zext(builder.extract_element(rows, _I32(lane)), _I64)
        pair = builder.load(builder.gep(table, [row]), align=4)
        pairs = builder.insert_element(pairs, pair, _I32(lane))
    both = builder.bitcast(pairs, ir.VectorType(_F32, 2 * count))
    value, slope = (_shuffle(builder, both, both, range(i, 2 * count, 2)) for i in (0, 1))
    offset = builder.and_(bits, _constant(bits, 2**grid.spare_bits - 1))
    return builder.fadd(value, builder.fmul(slope, builder.sitofp(offset, key.type)))


def _quantiles(builder: Any, table: Any, first: Any, bits: Any) -> Any:
    """The top bit picks the tail; the other 31 are the probability beyond the draw, times 2^32."""
    count = bits.type.count
    key = builder.sitofp(builder.and_(bits, _constant(bits, 2**31 - 1)), ir.VectorType(_F32, count))
    key = builder.fadd(key, _constant(key, 0.5))
    side = builder.lshr(bits, _constant(bits, 31))
    return _interpolate(builder, table, _spread(builder, first, count), UNIFORM_GRID, key, side)


@_operation(types.uint64, types.uint64, types.uint64)
def skip(builder: Any, position: Any, words: Any) -> Any:
    """The position `words` 64-bit words further along a random stream."""
    return builder.add(position, builder.mul(words, _I64(GOLDEN)))


@_operation(types.uint64, types.uint64)
def random_word(builder: Any, position: Any) -> Any:
    """The 64 random bits at a position."""
    return _mix(builder, position)


@_operation(_lanes, types.Array, types.int32, types.uint64)
def sample(builder: Any, table: Any, first: Any, position: Any) -> Any:
    """Sixteen draws from a quantile table, made of the eight words from `position` on."""
    steps = [word * GOLDEN % 2**64 for word in range(WIDTH // 2)]
    positions = _spread(builder, position, WIDTH // 2)
    words = _mix(builder, builder.add(positions, ir.Constant(positions.type, steps)))
    return _quantiles(builder, table, first, builder.bitcast(words, _INTS))


@_operation(types.float32, types.Array, types.int32, types.uint32)
def sample_one(builder: Any, table: Any, first: Any, bits: Any) -> Any:
    """One draw from a quantile table, made of 32 random bits."""
    draws = _quantiles(builder, table, first, _spread(builder, bits, 1))
    return builder.extract_element(draws, _I32(0))


@_operation(_lanes, types.Array, types.int32, types.Array, types.intp, _lanes, types.float32)
def look_up(
    builder: Any, table: Any, first: Any, shifts: Any, index: Any, latent: Any, reach: Any
) -> Any:
    """A latent table's values. Lane j reads the table at row `first + shifts[index + j]`."""
    bits = builder.bitcast(latent, _INTS)
    size = builder.bitcast(builder.and_(bits, _constant(bits, 2**31 - 1)), _FLOATS)
    reach = _spread(builder, reach)
    size = builder.select(builder.fcmp_ordered("<", size, reach), size, reach)
    key = builder.fadd(size, _constant(size, LATENT_GRID.start))
    shifts = builder.load(_address(builder, shifts, index, _INTS), align=4)
    rows = builder.add(_spread(builder, first), shifts)
    side = builder.lshr(bits, _constant(bits, 31))
    return _interpolate(builder, table, rows, LATENT_GRID, key, side)


@_operation(_lanes, types.float32)
def splat(builder: Any, value: Any) -> Any:
    """`value` in every lane."""
    return _spread(builder, value)


@_operation(_lanes, types.Array, types.intp)
def load(builder: Any, array: Any, index: Any) -> Any:
    """The sixteen numbers of a contiguous float32 array from its flat `index` on."""
    return builder.load(_address(builder, array, index, _FLOATS), align=4)


@_operation(types.none, types.Array, types.intp, _lanes)
def store(builder: Any, array: Any, index: Any, values: Any) -> None:
    """The inverse of `load`."""
    builder.store(values, _address(builder, array, index, _FLOATS), align=4)


@_operation(_lanes, _lanes)
def truncate(builder: Any, values: Any) -> Any:
    """Each lane rounded towards 0. They must fit an int32."""
    return builder.sitofp(builder.fptosi(values, _INTS), _FLOATS)


def _scan(builder: Any, values: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for distance in (1, 2, 4, 8):
        order = range(WIDTH - distance, 2 * WIDTH - distance)
        values = combine(values, _shuffle(builder, _constant(values, 0.0), values, order))
    return values


@_operation(_lanes, _lanes)
def running_sum(builder: Any, values: Any) -> Any:
    """The cumulative sum along the lanes."""
    return _scan(builder, values, builder.fadd)


@_operation(_lanes, _lanes)
def running_peak(builder: Any, values: Any) -> Any:
    """The cumulative maximum along the lanes, and at least 0 beyond the first."""
    return _scan(builder, values, lambda left, right: _larger(builder, left, right))


@_operation(types.float32, _lanes)
def last(builder: Any, values: Any) -> Any:
    """The last lane."""
    return builder.extract_element(values, _I32(WIDTH - 1))


@_operation(_lanes, _lanes, _lanes)
def exceeds(builder: Any, left: Any, right: Any) -> Any:
    """1 in the lanes where `left` is above `right`, and 0 in the others."""
    above = builder.fcmp_ordered(">", left, right)
    return builder.select(above, _constant(left, 1.0), _constant(left, 0.0))


maximum = _operation(_lanes, _lanes, _lanes)(_larger)


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    apply = _operation(_lanes, _lanes, _lanes)(
        lambda builder, left, right: getattr(builder, instruction)(left, right)
    )

    def implementation(left: Any, right: Any) -> Any:
        return apply(left, right)

    @overload(symbol)
    def on_lanes(left: Any, right: Any) -> Any:
        return implementation if left == right == _lanes else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
