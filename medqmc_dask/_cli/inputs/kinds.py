"""What a parameter of the user's code takes, as far as its default and its annotation tell."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, auto
from functools import reduce
from numbers import Number
from operator import or_
from os import PathLike
from typing import Any

import numpy as np


class Kind(Flag):
    """The sorts of value that a parameter may take. Several are combined with ``|``."""

    TRUTH = auto()
    NUMBER = auto()
    TEXT = auto()
    LIST = auto()
    NONE = auto()
    OTHER = auto()


_UNKNOWN = Kind(0)

# Annotations are read by their words, since those in quotes may name what can't be evaluated.
_WORDS = {
    Kind.TRUTH: r"bool_?",
    Kind.NUMBER: r"(u?int|float|complex)\d*|floats|floating|integer|integral|real|number",
    Kind.TEXT: r"(any)?str|path(like)?",
    Kind.LIST: r"list|tuple|sequence|iterable|collection|ndarray|arraylike|floats",
    Kind.NONE: r"none(type)?|optional",
}
_MODULE_OR_UNION = re.compile(r"\w+\.|\bUnion\b")
_CONTAINER = re.compile(r"\b(list|tuple|sequence|iterable|collection)\[")
_INTEGER = re.compile(r"u?int\d*|integer|integral")


@dataclass(frozen=True)
class Takes:
    """What is known of the values that one parameter takes.

    ``kinds`` is empty if nothing is known. ``only`` says that the annotation allows no other kind.

    ``integers`` says that the annotation allows no float. A default such as ``scale=1`` doesn't
    tell that, and NumPy's integers overflow where its floats would not.
    """

    kinds: Kind = _UNKNOWN
    only: bool = False
    default: object = None
    integers: bool = False


def parameters_of(func: Callable[..., Any]) -> dict[str, Takes]:
    """What each named parameter takes. For a decorated function, the wrapped one tells."""
    try:
        parameters = inspect.signature(func).parameters
    except (TypeError, ValueError):  # Compiled functions may have no signature.
        return {}
    found = {}
    for name, each in parameters.items():
        annotation = "" if each.annotation is each.empty else _as_text(each.annotation)
        annotated = _annotated(annotation)
        only = bool(annotated) and Kind.OTHER not in annotated
        kinds = (annotated | kind_of(each.default)) & ~Kind.OTHER
        integers = _names_only_integers(annotation) and not isinstance(each.default, float)
        found[name] = Takes(kinds, only, each.default, integers)
    return found


def _as_text(annotation: object) -> str:
    return annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)


def _names_only_integers(annotation: str) -> bool:
    """Whether the annotation allows only integers, as ``int | None`` and ``list[int]`` do."""
    words = re.findall(r"\w+", _CONTAINER.sub("", _MODULE_OR_UNION.sub("", annotation).lower()))
    types = [word for word in words if not re.fullmatch(_WORDS[Kind.NONE], word)]
    return bool(types) and all(map(_INTEGER.fullmatch, types))


def _annotated(text: str) -> Kind:
    kinds = Kind.TEXT if re.search(r"""Literal\[[^]]*['"]""", text) else _UNKNOWN
    for word in re.findall(r"\w+", _MODULE_OR_UNION.sub("", text)):
        known = [kind for kind, words in _WORDS.items() if re.fullmatch(words, word.lower())]
        for kind in known or [Kind.OTHER]:
            kinds |= kind
    return kinds


def kind_of(value: object) -> Kind:
    """The kind of a value. That of a list includes those of its items."""
    match value:
        case None:
            return Kind.NONE
        case bool() | np.bool_():
            return Kind.TRUTH
        case Number():
            return Kind.NUMBER
        case str() | PathLike():
            return Kind.TEXT
        case list() | tuple():
            return reduce(or_, map(kind_of, value), Kind.LIST)
        case np.ndarray():
            return Kind.LIST | (kind_of(value.flat[0]) if value.size else _UNKNOWN)
    return Kind.OTHER


def spells(func: Callable[..., Any], word: str) -> bool:
    """Whether the file of ``func`` holds ``word`` in quotes, or may, since it can't be read."""
    inner = inspect.unwrap(getattr(func, "func", func))  # A partial keeps its function there.
    try:
        lines, _ = inspect.findsource(inner if hasattr(inner, "__name__") else type(inner))
    except (OSError, TypeError):
        return True
    source, word = "".join(lines).lower(), word.lower()
    return f'"{word}"' in source or f"'{word}'" in source
