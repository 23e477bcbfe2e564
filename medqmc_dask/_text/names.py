"""Match what a user typed to a known name, or suggest the nearest."""

import difflib
import re
from collections.abc import Collection, Mapping
from typing import Any

from medqmc_dask._errors import InputError

MAX_NAME = 100  # The characters of an unknown name that are compared and shown.
_CHOICES_SHOWN = 32


class UnknownName(InputError):
    """The error for a name, kept as ``given``, that spells none of the known ones."""

    given: str


def plain(name: str) -> str:
    """``name`` without letter case, and with underscores for hyphens and spaces."""
    return re.sub(r"[\s_-]+", "_", name.strip()).lower()


def suggestion(given: str, choices: Collection[str]) -> str:
    """A sentence that names the nearest choice, or all of a few."""
    known = {plain(choice): choice for choice in choices}
    if nearest := difflib.get_close_matches(plain(given[:MAX_NAME]), known, n=1):
        return f"Did you mean {known[nearest[0]]!r}?"
    if not choices:
        return "There are none."
    more = ", ..." if len(choices) > _CHOICES_SHOWN else ""
    return f"Choose from {', '.join(list(choices)[:_CHOICES_SHOWN])}{more}."


def did_you_mean(given: str, choices: Collection[str]) -> str:
    """A sentence to append, for names that count as they are spelt. It is empty if none is near."""
    nearest = difflib.get_close_matches(given, choices, n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def resolve(given: str, choices: Collection[str], what: str) -> str:
    """The choice that ``given`` spells. ``what`` completes "... is not", as "a method" does."""
    if given in choices:
        return given
    spelt = plain(given)
    matches = [choice for choice in choices if plain(choice) == spelt]
    if len(matches) != 1:
        error = UnknownName(f"{given[:MAX_NAME]!r} is not {what}. {suggestion(given, choices)}")
        error.given = given
        raise error
    return matches[0]


def resolve_keys(table: Mapping[str, Any], choices: Collection[str], what: str) -> dict[str, Any]:
    """``table`` with each key in its proper spelling."""
    resolved: dict[str, Any] = {}
    for given, value in table.items():
        key = resolve(given, choices, what)
        if key in resolved:
            raise InputError(f"{key!r} is given twice, once as {given!r:.80}. Keep one of them.")
        resolved[key] = value
    return resolved
