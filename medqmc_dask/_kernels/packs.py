"""Packs of doubles as values in a kernel, for loops that numba's vectoriser can't shape.

Packs of one width have ``+``, ``-`` and ``*``. LLVM maps them to whatever registers the processor
has, so nothing here names an instruction set. Arrays must be contiguous float64, and no index is
checked.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from medqmc_dask._types import Floats

Pack: TypeAlias = Any

_LANE = ir.IntType(32)


def aligned_zeros(count: int) -> Floats:
    """An array that starts on a cache line, where packs load and store fastest."""
    memory = np.zeros(count + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][:count]


class _PackType(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"medqmc.Pack{width}")


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, pack: _PackType) -> None:
        super().__init__(manager, pack, _vector(pack.width))


def _vector(width: int) -> Any:
    return ir.VectorType(ir.DoubleType(), width)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    def typer(a: Any, b: Any) -> Any:
        return a if isinstance(a, _PackType) and a == b else None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=("contract",))

    type_callable(operation)(lambda context: typer)
    lower_builtin(operation, _PackType, _PackType)(emit)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def _address(context: Any, builder: Any, signature: Any, args: Any, width: int) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _vector(width).as_pointer())


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_LANE, len(lanes))(lanes))


def _spread(builder: Any, value: Any, width: int) -> Any:
    return _pick(builder, builder.insert_element(_vector(1)(None), value, _LANE(0)), [0] * width)


def _lanes(width: Any) -> int:
    return int(width.width if isinstance(width, _PackType) else width.literal_value)


def _load(typing: Any, array: Any, index: Any, width: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, _lanes(width)), align=8)

    return _PackType(_lanes(width))(array, types.int64, width), emit


def _store(typing: Any, array: Any, index: Any, pack: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args, pack.width), align=8)
        return context.get_dummy_value()

    return types.void(array, types.int64, pack), emit


def _fill(typing: Any, value: Any, width: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _spread(builder, args[0], _lanes(width))

    return _PackType(_lanes(width))(types.float64, width), emit


def _keep_first(typing: Any, pack: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = _vector(pack.width)
        lanes = vector([float(i) for i in range(pack.width)])
        kept = builder.fcmp_ordered("<", lanes, _spread(builder, args[1], pack.width))
        return builder.select(kept, args[0], vector(None))

    return pack(pack, types.float64), emit


def _add_up(typing: Any, pack: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, width = args[0], pack.width
        while width := width // 2:
            halves = [_pick(builder, vector, list(range(i, i + width))) for i in (0, width)]
            vector = builder.fadd(*halves)
        return builder.extract_element(vector, _LANE(0))

    return types.float64(pack), emit


# In load(array, index, width) and fill(value, width), the width is a constant 2^k or another pack.
load: Any = intrinsic(prefer_literal=True)(_load)
fill: Any = intrinsic(prefer_literal=True)(_fill)
store: Any = intrinsic(_store)  # store(array, index, pack)
keep_first: Any = intrinsic(_keep_first)  # keep_first(pack, count) sets the other lanes to zero.
add_up: Any = intrinsic(_add_up)  # add_up(pack) sums the lanes pairwise.
