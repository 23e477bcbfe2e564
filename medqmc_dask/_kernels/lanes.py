"""Explicit vector arithmetic, for the one loop that the vectoriser leaves waiting on latency.

A long polynomial is a chain of dependent operations. Working on several registers' worth of
values at once keeps the processor's pipelines full. LLVM maps the wide vectors to whatever
registers the processor has, so nothing here names an instruction set.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

BLOCK = 64
_WIDTH = 32
_VECTOR = ir.VectorType(ir.DoubleType(), _WIDTH)
_WORD = ir.IntType(64)


@dataclass(frozen=True)
class Lanes:
    """A vector of doubles, or of truth values, in the code that is being generated."""

    builder: Any
    value: Any

    def _emit(self, instruction: Callable[..., Any], *others: "Lanes | float") -> "Lanes":
        values = [x.value if isinstance(x, Lanes) else _VECTOR([x] * _WIDTH) for x in others]
        return Lanes(self.builder, instruction(self.value, *values))

    def __neg__(self) -> "Lanes":
        return self._emit(self.builder.fneg)

    def __sub__(self, other: "Lanes | float") -> "Lanes":
        return self._emit(self.builder.fsub, other)

    def __mul__(self, other: "Lanes | float") -> "Lanes":
        return self._emit(self.builder.fmul, other)

    def __truediv__(self, other: "Lanes | float") -> "Lanes":
        return self._emit(self.builder.fdiv, other)

    def below(self, other: "Lanes | float") -> "Lanes":
        return self._emit(lambda a, b: self.builder.fcmp_ordered("<", a, b), other)

    def choose(self, if_true: "Lanes", if_false: "Lanes") -> "Lanes":
        return self._emit(self.builder.select, if_true, if_false)

    def multiply_add(self, factor: "Lanes | float", term: "Lanes | float") -> "Lanes":
        function = self.builder.module.declare_intrinsic(
            f"llvm.fmuladd.v{_WIDTH}f64", fnty=ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        )
        return self._emit(lambda *values: self.builder.call(function, values), factor, term)

    def polynomial(self, coefficients: tuple[float, ...]) -> "Lanes":
        """Horner's scheme, highest power first."""
        total = self.multiply_add(coefficients[0], coefficients[1])
        for coefficient in coefficients[2:]:
            total = total.multiply_add(self, coefficient)
        return total


def block_update(formula: Callable[[Lanes], tuple[Lanes, Lanes]]) -> Any:
    """Make ``update(array, start)``, which applies ``formula`` to BLOCK values in place.

    ``formula`` returns the new values and a truth value for each. ``update`` returns those truth
    values as the bits of a word. The array must be contiguous float64, and long enough.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        mask = _WORD(0)
        for offset in range(0, BLOCK, _WIDTH):
            address = builder.gep(data, [builder.add(args[1], _WORD(offset))])
            address = builder.bitcast(address, _VECTOR.as_pointer())
            values, truth = formula(Lanes(builder, builder.load(address, align=8)))
            builder.store(values.value, address, align=8)
            bits = builder.zext(builder.bitcast(truth.value, ir.IntType(_WIDTH)), _WORD)
            mask = builder.or_(mask, builder.shl(bits, _WORD(offset)))
        return mask

    def typer(typing_context: Any, array: Any, start: Any) -> Any:
        return types.uint64(types.float64[::1], types.int64), emit

    return intrinsic(typer)
