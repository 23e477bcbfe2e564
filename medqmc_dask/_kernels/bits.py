"""Single machine instructions that numba has no name for. They work only inside kernels."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_WORD, _WIDE = ir.IntType(64), ir.IntType(128)


def _unary(signature: Any, emit: Callable[[Any, Any], Any]) -> Any:
    def typer(typing_context: Any, x: Any) -> Any:
        return signature, lambda context, builder, _, args: emit(builder, args[0])

    return intrinsic(typer)


def _high_product(typing_context: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.mul(*(builder.zext(x, _WIDE) for x in args))
        return builder.trunc(builder.lshr(product, _WIDE(64)), _WORD)

    return types.uint64(types.uint64, types.uint64), emit


float_bits = _unary(types.uint64(types.float64), lambda b, x: b.bitcast(x, _WORD))
bits_float = _unary(types.float64(types.uint64), lambda b, x: b.bitcast(x, ir.DoubleType()))
trailing_zeros = _unary(types.uint64(types.uint64), lambda b, x: b.cttz(x, ir.IntType(1)(0)))
count_ones = _unary(types.uint64(types.uint64), lambda b, x: b.ctpop(x))
high_product = intrinsic(_high_product)
