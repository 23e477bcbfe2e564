"""Packs of numbers as values in a kernel, for loops that numba's vectoriser can't shape.

A pack holds doubles or unsigned words, and has their operators, with a number or a pack of its own
kind and width. LLVM maps it to whatever registers the processor has, so nothing here names an
instruction set. A pack several registers wide keeps the pipelines full through a chain of
dependent operations, such as a long polynomial. Arrays must be contiguous. As elsewhere in numba,
indices are checked only under ``NUMBA_BOUNDSCHECK=1``.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from medqmc_dask._types import Floats

Pack: TypeAlias = Any
Reals: TypeAlias = Any  # One double or a pack of them.

_LANE = ir.IntType(32)
_FUSE = {"flags": ("contract",)}


def aligned_zeros(count: int) -> Floats:
    """An array that starts on a cache line, where packs load and store fastest."""
    memory = np.zeros(count + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][:count]


class _PackType(types.Type):  # type: ignore[misc]
    def __init__(self, kind: Any, width: int) -> None:
        self.kind, self.width, self.is_real = kind, width, kind == types.float64
        super().__init__(f"medqmc.Pack({kind}, {width})")

    @property
    def vector(self) -> Any:
        lane = ir.DoubleType() if self.is_real else ir.IntType(self.kind.bitwidth)
        return ir.VectorType(lane, self.width)


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, pack: _PackType) -> None:
        super().__init__(manager, pack, pack.vector)


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_LANE, len(lanes))(lanes))


def _spread(builder: Any, value: Any, width: int) -> Any:
    single = builder.insert_element(ir.VectorType(value.type, 1)(None), value, _LANE(0))
    return _pick(builder, single, [0] * width)


def _common(*operands: Any) -> Any:
    """The one type of pack among operands that are otherwise numbers, or None."""
    others = {operand for operand in operands if not isinstance(operand, types.Number)}
    pack = others.pop() if len(others) == 1 else None
    return pack if isinstance(pack, _PackType) else None


def _widen(context: Any, builder: Any, value: Any, kind: Any, target: Any) -> Any:
    """A value as the type ``target``. A number is spread over a pack."""
    if kind == target or not isinstance(target, _PackType):
        return context.cast(builder, value, kind, target)
    return _spread(builder, context.cast(builder, value, kind, target.kind), target.width)


def _operands(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    target = _common(*signature.args) or types.float64
    pairs = zip(args, signature.args, strict=True)
    return [_widen(context, builder, value, kind, target) for value, kind in pairs]


def _define(operation: Callable[..., Any], for_reals: str | None, for_words: str | None) -> None:
    def typer(a: Any, b: Any) -> Any:
        pack = _common(a, b)
        return pack if pack and (for_reals if pack.is_real else for_words) else None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vectors = _operands(context, builder, signature, args)
        if signature.return_type.is_real:
            return getattr(builder, str(for_reals))(*vectors, **_FUSE)
        return getattr(builder, str(for_words))(*vectors)

    type_callable(operation)(lambda context: typer)
    for operands in (_PackType, _PackType), (_PackType, types.Number), (types.Number, _PackType):
        lower_builtin(operation, *operands)(emit)


_define(operator.add, "fadd", "add")
_define(operator.sub, "fsub", "sub")
_define(operator.mul, "fmul", "mul")
_define(operator.truediv, "fdiv", None)
_define(operator.and_, None, "and_")
_define(operator.or_, None, "or_")
_define(operator.xor, None, "xor")
_define(operator.lshift, None, "shl")
_define(operator.rshift, None, "lshr")


def _address(context: Any, builder: Any, signature: Any, args: Any, pack: _PackType) -> Any:
    array, index = context.make_array(signature.args[0])(context, builder, args[0]), args[1]
    if config.BOUNDSCHECK:
        for lane in index, builder.add(index, index.type(pack.width - 1)):
            with builder.if_then(builder.icmp_unsigned(">=", lane, array.nitems)):
                context.call_conv.return_user_exc(builder, IndexError, ("pack is out of bounds",))
    return builder.bitcast(builder.gep(array.data, [index]), pack.vector.as_pointer())


def _lanes(width: Any) -> int:
    return int(width.width if isinstance(width, _PackType) else width.literal_value)


def _load(typing: Any, array: Any, index: Any, width: Any) -> Any:
    pack = _PackType(array.dtype, _lanes(width))

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, pack), align=8)

    return pack(array, types.int64, width), emit


def _store(typing: Any, array: Any, index: Any, pack: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args, pack), align=8)
        return context.get_dummy_value()

    return types.void(array, types.int64, pack), emit


def _fill(typing: Any, value: Any, width: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _spread(builder, args[0], _lanes(width))

    kind = value if value in types.unsigned_domain else types.float64
    return _PackType(kind, _lanes(width))(kind, width), emit


def _view(typing: Any, value: Any, kind: Any) -> Any:
    new = _PackType(kind.dtype, value.width) if isinstance(value, _PackType) else kind.dtype

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(new))

    return new(value, kind), emit


def _resize(typing: Any, pack: Any, kind: Any) -> Any:
    new = _PackType(kind.dtype, pack.width)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        grows = new.kind.bitwidth > pack.kind.bitwidth
        return (builder.zext if grows else builder.trunc)(args[0], new.vector)

    return new(pack, kind), emit


def _if_below(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = _operands(context, builder, signature, args)
        return builder.select(builder.fcmp_ordered("<", *values[:2]), *values[2:])

    return (_common(a, b, then, otherwise) or types.float64)(a, b, then, otherwise), emit


def _lanes_below(typing: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        truths = builder.fcmp_ordered("<", *_operands(context, builder, signature, args))
        return builder.zext(builder.bitcast(truths, ir.IntType(truths.type.count)), ir.IntType(64))

    return types.uint64(a, b), emit


def _keep_first(typing: Any, pack: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = pack.vector([float(i) for i in range(pack.width)])
        kept = builder.fcmp_ordered("<", lanes, _spread(builder, args[1], pack.width))
        return builder.select(kept, args[0], pack.vector(None))

    return pack(pack, types.float64), emit


def _add_up(typing: Any, pack: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, width = args[0], pack.width
        while width := width // 2:
            halves = [_pick(builder, vector, list(range(i, i + width))) for i in (0, width)]
            vector = builder.fadd(*halves)
        return builder.extract_element(vector, _LANE(0))

    return types.float64(pack), emit


def _horner(typing: Any, x: Any, coefficients: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total, *rest = (
            _widen(context, builder, builder.extract_value(args[1], i), types.float64, x)
            for i in range(coefficients.count)
        )
        for coefficient in rest:
            total = builder.fadd(builder.fmul(total, args[0], **_FUSE), coefficient, **_FUSE)
        return total

    return x(x, coefficients), emit


def _absolute(typing: Any, x: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name = f"llvm.fabs.v{x.width}f64" if isinstance(x, _PackType) else "llvm.fabs.f64"
        function = ir.FunctionType(args[0].type, [args[0].type])
        return builder.call(builder.module.declare_intrinsic(name, fnty=function), args)

    return x(x), emit


# In load(array, index, width) and fill(value, width), the width is a constant 2^k or another pack.
load: Any = intrinsic(prefer_literal=True)(_load)
fill: Any = intrinsic(prefer_literal=True)(_fill)
store: Any = intrinsic(_store)  # store(array, index, pack)
resize: Any = intrinsic(_resize)  # resize(pack, np.uint32) cuts or extends each word.
lanes_below: Any = intrinsic(_lanes_below)  # lanes_below(a, b) has bit i set if a < b in lane i.
keep_first: Any = intrinsic(_keep_first)  # keep_first(pack, count) sets the other lanes to zero.
add_up: Any = intrinsic(_add_up)  # add_up(pack) sums the lanes pairwise.
# These take single numbers too, so that one formula serves both.
view: Any = intrinsic(_view)  # view(x, np.uint64) and view(x, np.float64) keep the bits.
if_below: Any = intrinsic(_if_below)  # if_below(a, b, c, d) is c where a < b, and d elsewhere.
horner: Any = intrinsic(_horner)  # horner(x, a tuple of coefficients, the highest power first)
absolute: Any = intrinsic(_absolute)
