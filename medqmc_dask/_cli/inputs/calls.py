"""Calls such as ``t(5, scale=2)``, from text or from a table. No user's code runs here."""

import ast
from dataclasses import dataclass, field
from typing import Any

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Part
from medqmc_dask._text.formulas import Formula, parse_formula, plain_numbers
from medqmc_dask._text.names import plain

_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Call:
    """A name with arguments, written ``"t(5, scale=2)"`` or ``{name = "t", df = 5, scale = 2}``."""

    name: str
    args: list[Any] = field(default_factory=list)
    keywords: dict[str, Any] = field(default_factory=dict)


def as_call(given: object, what: str, example: Part, *, unevaluated: bool = False) -> Call:
    """Read a call. With ``unevaluated``, each argument that is a formula stays a `Formula`."""
    if isinstance(given, dict):
        names = [key for key in given if plain(key) == "name"]
        if len(names) == 1 and isinstance(given[names[0]], str):
            return Call(given[names[0]], [], {k: v for k, v in given.items() if k != names[0]})
        raise InputError(f"A table for {what} needs a name, got {given!r:.80}. Try ", example, ".")
    if isinstance(given, str) and "(" not in given:
        return Call(given)

    def argument(node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=str() | bool() | None as value):
                return value
            case ast.Name(id=word) if word.lower() in _TRUTHS:
                return _TRUTHS[word.lower()]
        formula = Formula(str(given), node)
        return formula if unevaluated else plain_numbers(formula.value())

    match parse_formula(given) if isinstance(given, str) else None:
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name), args=args, keywords=named):
            keywords = {item.arg: argument(item.value) for item in named if item.arg}
            if len(keywords) < len(named):
                raise InputError(f"{given!r:.80} must give each option once, as NAME=VALUE.")
            return Call(name, [argument(node) for node in args], keywords)
    raise InputError(f"Can't read {given!r:.80} as {what}. Try ", example, ".")
