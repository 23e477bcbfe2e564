"""Sums over a block of points of a product over the coordinates, held in vector registers.

numba's vectoriser would store and reload the running products for every coordinate, so these
loops are emitted directly. LLVM maps the wide vectors to whatever registers the processor has.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

WIDE, NARROW = 64, 8

_WORD, _LANE = ir.IntType(64), ir.IntType(32)
_FUSE = ("contract",)


def _carried(builder: Any, product: Any, gamma: Any, theta: Any) -> Any:
    """(1 + product)(1 + γθ) − 1, without ever forming a number near 1."""
    return _multiply_add(builder, _multiply_add(builder, gamma, product, gamma), theta, product)


def _plain(builder: Any, product: Any, addend: Any, theta: Any) -> Any:
    """product · (addend + θ), which needs half the multiplications."""
    return builder.fmul(product, builder.fadd(addend, theta))


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=_FUSE), c, flags=_FUSE)


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_LANE, len(lanes))(lanes))


def _spread(builder: Any, value: Any, width: int) -> Any:
    single = builder.insert_element(ir.VectorType(value.type, 1)(None), value, _LANE(0))
    return _pick(builder, single, [0] * width)


def _sum_of_first(builder: Any, vector: Any, count: Any) -> Any:
    """Add the first ``count`` lanes, pairwise."""
    width = vector.type.count
    lanes = ir.VectorType(ir.DoubleType(), width)([float(i) for i in range(width)])
    limit = _spread(builder, builder.sitofp(count, ir.DoubleType()), width)
    vector = builder.select(builder.fcmp_ordered("<", lanes, limit), vector, vector.type(None))
    while width := width // 2:
        halves = [_pick(builder, vector, list(range(i, i + width))) for i in (0, width)]
        vector = builder.fadd(*halves)
    return builder.extract_element(vector, _LANE(0))


def _block_sum(step: Callable[..., Any], width: int) -> Any:
    """Make ``block(tables, at, constants, first, count, ends)``, for ``width`` points.

    For point i, p starts as ``ends[0]`` and becomes ``step(p, constants[j], tables[at[j] + first
    + i])`` for each j, of which there is at least one. The result is the sum of ``p * ends[1] +
    ends[2]`` over i < count. Arrays must be contiguous, and all ``width`` values are read.
    """
    vector = ir.VectorType(ir.DoubleType(), width)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        tables, at, constants = (
            context.make_array(signature.args[i])(context, builder, args[i]) for i in range(3)
        )
        start, scale, shift = (
            _spread(builder, builder.extract_value(args[5], i), width) for i in range(3)
        )
        origin, entry = builder.gep(tables.data, [args[3]]), builder.block
        loop, done = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(loop)
        builder.position_at_end(loop)
        j, product = builder.phi(_WORD), builder.phi(vector)
        row = builder.gep(origin, [builder.load(builder.gep(at.data, [j]))])
        theta = builder.load(builder.bitcast(row, vector.as_pointer()), align=8)
        constant = _spread(builder, builder.load(builder.gep(constants.data, [j])), width)
        extended, following = step(builder, product, constant, theta), builder.add(j, _WORD(1))
        for node, first, later in ((j, _WORD(0), following), (product, start, extended)):
            node.add_incoming(first, entry)
            node.add_incoming(later, loop)
        builder.cbranch(builder.icmp_signed("<", following, constants.nitems), loop, done)
        builder.position_at_end(done)
        return _sum_of_first(builder, _multiply_add(builder, extended, scale, shift), args[4])

    def typer(
        context: Any, tables: Any, at: Any, constants: Any, first: Any, count: Any, ends: Any
    ) -> Any:
        return types.float64(tables, at, constants, types.int64, types.int64, ends), emit

    return intrinsic(typer)


carried_wide, carried_narrow = _block_sum(_carried, WIDE), _block_sum(_carried, NARROW)
plain_wide, plain_narrow = _block_sum(_plain, WIDE), _block_sum(_plain, NARROW)
