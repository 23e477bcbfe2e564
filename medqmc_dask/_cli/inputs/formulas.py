"""Arithmetic such as ``1/j**2``, and calls such as ``t(5, scale=2)``. No user's code runs here."""

import ast
import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from decimal import Context, Decimal, localcontext
from typing import Any

from medqmc_dask._errors import InputError
from medqmc_dask._text.names import plain

MAX_LENGTH = 100_000


def _factorial(x: Decimal) -> Decimal:
    if x == int(x) and 0 <= x <= 170:
        return Decimal(math.factorial(int(x)))
    return Decimal(math.lgamma(float(x) + 1)).exp()


_FUNCTIONS: dict[str, Callable[[Decimal], Decimal]] = {
    "exp": Decimal.exp,
    "log": Decimal.ln,
    "sqrt": Decimal.sqrt,
    "factorial": _factorial,
}
_OPERATORS: dict[type, Callable[..., Decimal]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}


class Formula:
    """A number or a list of them, which may depend on an index that counts from 1.

    It is evaluated in decimal arithmetic, whose range holds weights such as (500!)².

    >>> Formula("1/j^2").over("j", 2), Formula("2**10").value()
    ([Decimal('1'), Decimal('0.25')], Decimal('1024'))
    """

    def __init__(self, source: str | ast.expr) -> None:
        self._tree = _parse(source, powers=True) if isinstance(source, str) else source
        self._text = source if isinstance(source, str) else ast.unparse(source)

    def value(self, **variables: int) -> Any:
        """A Decimal, or a list of them."""
        try:
            with localcontext(Context(prec=34, Emax=10**9, Emin=-(10**9))):
                return self._evaluate(self._tree, variables)
        except InputError:
            raise
        except (ArithmeticError, TypeError, ValueError, RecursionError):
            place = "".join(f" at {name} = {value}" for name, value in variables.items())
            raise InputError(f"{self._text!r:.80} has no finite value{place}.") from None

    def over(self, index: str, count: int | None) -> Any:
        """The values at ``index`` = 1, ..., ``count``; or the one value, if it doesn't occur."""
        names = {node.id.lower() for node in ast.walk(self._tree) if isinstance(node, ast.Name)}
        if index not in names:
            return self.value()
        if count is None:
            raise InputError(f"{self._text!r} needs the dimension. Try dim=16.")
        return [self.value(**{index: i}) for i in range(1, count + 1)]

    def _evaluate(self, node: ast.expr, variables: Mapping[str, int]) -> Any:
        def of(child: ast.expr) -> Any:
            return self._evaluate(child, variables)

        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return Decimal(repr(number))
            case ast.Name(id=name) if name.lower() in variables:
                return Decimal(variables[name.lower()])
            case ast.Name(id=name) if name.lower() == "pi":
                return Decimal(math.pi)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](Decimal(of(left)), Decimal(of(right)))
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](of(operand))
            case ast.Call(func=ast.Name(id=name), args=[x], keywords=[]) if name in _FUNCTIONS:
                return _FUNCTIONS[name](of(x))
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [of(item) for item in items]
        raise InputError(
            f"Can't work out {ast.unparse(node)!r:.80} in {self._text!r:.80}. A formula holds "
            f"numbers, pi, + - * / **, and {', '.join(_FUNCTIONS)}; in a space also the "
            "coordinate j, or for order weights the size l, as in '1/j**2'."
        )


def plain_numbers(value: Any) -> Any:
    """``value`` with an int for each whole Decimal, and a float for each other."""
    if isinstance(value, list):
        return [plain_numbers(item) for item in value]
    if not isinstance(value, Decimal):
        return value
    return int(value) if abs(float(value)) < 2**63 and value == int(value) else float(value)


@dataclass(frozen=True)
class Call:
    """A name with arguments, written ``"t(5, scale=2)"`` or ``{name = "t", df = 5, scale = 2}``."""

    name: str
    args: list[Any] = field(default_factory=list)
    keywords: dict[str, Any] = field(default_factory=dict)


def as_call(given: object, what: str, example: str, dim: int | None = None) -> Call:
    """Read a call from text or from a table. With ``dim``, arguments may be formulas in j."""
    if isinstance(given, dict):
        names = [key for key in given if plain(key) == "name"]
        if len(names) == 1 and isinstance(given[names[0]], str):
            return Call(given[names[0]], [], {k: v for k, v in given.items() if k != names[0]})
        raise InputError(f"A table for {what} needs a name, got {given!r:.80}. Try {example}.")
    if isinstance(given, str) and "(" not in given:
        return Call(given)
    match (
        _parse(given, powers="'" not in given and '"' not in given)
        if isinstance(given, str)
        else None
    ):
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name), args=args, keywords=named):
            keywords = {str(item.arg): _argument(item.value, dim) for item in named}
            return Call(name, [_argument(node, dim) for node in args], keywords)
    raise InputError(f"Can't read {given!r:.80} as {what}. Try {example}.")


def _argument(node: ast.expr, dim: int | None) -> Any:
    match node:
        case ast.Constant(value=str() | bool() | None as value):
            return value
        case ast.Name(id=word) if word.lower() in ("true", "false"):
            return word.lower() == "true"
    return plain_numbers(Formula(node).over("j", dim))


def _parse(text: str, *, powers: bool) -> ast.expr:
    """With ``powers``, ^ means **. Python's own ^ would bind too loosely."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"A formula of {len(text)} characters is past the limit of {MAX_LENGTH}.")
    try:
        return ast.parse((text.replace("^", "**") if powers else text).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"Can't read {text!r:.80}. Check its brackets and quotes.") from None
