"""Arithmetic such as ``1/j**2``. No user's code runs here."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal, Overflow, localcontext
from typing import Any

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Name
from medqmc_dask._text.limits import check_length, check_syntax

MAX_CHAIN = 200  # Operations of which each needs the result of the one before.
MAX_EXPONENT = 10**9
MAX_STEPS = 5_000_000  # The steps of a formula, times the number of its values.
SLOW_STEPS = 10  # What a power or a function counts as.

_CONTEXT = Context(prec=34, Emax=MAX_EXPONENT, Emin=-MAX_EXPONENT)
_EXACT_FACTORIALS = 170
_QUOTED_OR_CARET = re.compile(r"""('[^']*+'|"[^"]*+")|\^""")
_QUOTED_OR_OTHER_SPACE = re.compile(r"""('[^']*+'|"[^"]*+")|[^\S\x00-\x7f]""")


def _factorial(x: Decimal) -> Decimal:
    if x > MAX_EXPONENT:
        raise Overflow
    if x <= -1:
        raise ValueError
    if x <= _EXACT_FACTORIALS and x == x.to_integral_value():
        return Decimal(math.factorial(int(x)))
    return Decimal(math.lgamma(float(x) + 1)).exp()


_CONSTANTS = {"pi": Decimal(math.pi), "inf": Decimal("inf")}
_FUNCTIONS: dict[str, Callable[[Decimal], Decimal]] = {
    "exp": Decimal.exp,
    "log": Decimal.ln,
    "log2": lambda x: Decimal(math.log2(x)),  # It is exact at powers of two, which ceil needs.
    "sqrt": Decimal.sqrt,
    "ceil": lambda x: x.to_integral_value(ROUND_CEILING),
    "floor": lambda x: x.to_integral_value(ROUND_FLOOR),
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

    It is evaluated in decimal arithmetic, whose range holds weights such as (500!)². ``part`` is
    the piece of the parsed ``text`` that is meant, such as one argument of a call.

    >>> Formula("1/j^2").over("j", 2), Formula("2**10").value()
    ([Decimal('1'), Decimal('0.25')], Decimal('1024'))
    """

    def __init__(self, text: str, part: ast.expr | None = None) -> None:
        if (tree := part or parse_formula(text)) is None:
            raise InputError(
                f"Can't read {text!r:.80}. A number looks like 1000, 0.01, 1e-3 or 2^10, with no "
                "unit, space or percent sign, and a product like 2*pi."
            )
        self._text, self._tree = text, tree

    def value(self, **variables: int) -> Any:
        """A Decimal, or a list of them."""
        try:
            with localcontext(_CONTEXT):
                return self._evaluate(self._tree, variables)
        except InputError:
            raise
        except Overflow:
            fault = f"is past the limit of 10^{MAX_EXPONENT} for a number"
        except (ArithmeticError, TypeError, ValueError):
            fault = "has no finite value"
        place = "".join(f" at {name} = {value}" for name, value in variables.items())
        raise InputError(f"{self._text!r:.80} {fault}{place}.")

    def mentions(self, variable: str) -> bool:
        """Whether this variable, which is named in lower case, occurs in any letter case."""
        names = (node.id for node in ast.walk(self._tree) if isinstance(node, ast.Name))
        return variable in map(str.lower, names)

    def over(self, index: str, count: int | None) -> Any:
        """The values at ``index`` = 1, ..., ``count``; or the one value, if it doesn't occur."""
        if not self.mentions(index):
            return self.value()
        nodes = list(ast.walk(self._tree))
        if any(isinstance(node, ast.List | ast.Tuple) for node in nodes):
            raise InputError(
                f"{self._text!r:.80} must be a list or a formula in {index}, not both."
            )
        if count is None:
            raise InputError(f"{self._text!r:.80} needs ", Name("dim"), ".", suggestion={"dim": 16})
        if (steps := sum(map(_steps, nodes))) * count > MAX_STEPS:
            raise InputError(
                f"{self._text!r:.80} takes {steps} steps for each of {count} values, past the "
                f"limit of {MAX_STEPS} in all. Shorten it, or give the values as a list."
            )
        return [self.value(**{index: i}) for i in range(1, count + 1)]

    def _evaluate(self, node: ast.expr, variables: Mapping[str, int]) -> Any:
        def of(child: ast.expr) -> Any:
            return self._evaluate(child, variables)

        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return Decimal(repr(number))
            case ast.Name(id=name) if name.lower() in variables:
                return Decimal(variables[name.lower()])
            case ast.Name(id=name) if name.lower() in _CONSTANTS:
                return _CONSTANTS[name.lower()]
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](_rounded(of(left)), _rounded(of(right)))
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](of(operand))
            case ast.Call(func=ast.Name(id=name), args=[x], keywords=[]) if (
                name.lower() in _FUNCTIONS
            ):
                return _FUNCTIONS[name.lower()](_rounded(of(x)))
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [of(item) for item in items]
        word = f"{node.id!r:.80} in " if isinstance(node, ast.Name) else ""
        raise InputError(
            f"Can't work out {word}{self._text!r:.80}. A formula holds numbers, pi, inf, "
            f"+ - * / **, and {', '.join(_FUNCTIONS)}; in a space also the coordinate j, or for "
            "order weights the size l, as in '1/j**2'."
        )


def _rounded(operand: Any) -> Decimal:
    """A power of a number with thousands of digits would be slow. A list raises TypeError."""
    return _CONTEXT.plus(operand)


def _steps(node: ast.AST) -> int:
    if isinstance(node, ast.Pow | ast.Call):
        return SLOW_STEPS
    return 1 if isinstance(node, ast.operator | ast.unaryop) else 0


def plain_numbers(value: Any) -> Any:
    """``value`` with an int for each whole Decimal, and a float for each other."""
    if isinstance(value, list):
        return [plain_numbers(item) for item in value]
    if not isinstance(value, Decimal):
        return value
    return int(value) if abs(float(value)) < 2**63 and value == int(value) else float(value)


def parse_formula(text: str) -> ast.expr | None:
    """The tree of a formula or a call, or None if ``text`` is neither.

    Outside quotes, ^ means **. Python's own ^ would bind too loosely. A no-break or thin space, as
    pasted from a document, is a plain one there.
    """
    check_length(text)
    spaced = _QUOTED_OR_OTHER_SPACE.sub(lambda match: match[1] or " ", text)
    tree = parse_python(_QUOTED_OR_CARET.sub(lambda match: match[1] or "**", spaced))
    if tree is None and _has_unpaired_marks(text):
        raise InputError(f"Can't read {text!r:.80}. Check its brackets and quotes.")
    return tree


def _has_unpaired_marks(text: str) -> bool:
    bare = _QUOTED_OR_CARET.sub("", text)
    brackets = any(bare.count(left) != bare.count(right) for left, right in ("()", "[]", "{}"))
    return brackets or "'" in bare or '"' in bare


def parse_python(text: str) -> ast.expr | None:
    """The tree of an expression, or None if ``text`` is no expression."""
    check_syntax(text)
    too_deep = InputError(f"{text!r:.40}... is past the limit of {MAX_CHAIN} chained operations.")
    try:
        with warnings.catch_warnings(action="ignore"):  # Python warns of the \d in 'my\data'.
            tree = ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError):
        return None
    except (RecursionError, MemoryError):  # These are how Python's parser reports its own limits.
        raise too_deep from None
    level: list[ast.AST] = [tree]
    for _ in range(MAX_CHAIN + 2):  # Below the last operation are a name and its context.
        level = [child for node in level for child in ast.iter_child_nodes(node)]
        if not level:
            return tree
    raise too_deep
