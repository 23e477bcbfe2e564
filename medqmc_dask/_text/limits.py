"""Limits of size and depth for typed text, which are checked before a parser sees it."""

import re
from collections.abc import Collection

from medqmc_dask._errors import InputError

MAX_LENGTH = 100_000  # The characters of a formula, a call or a parameter.
MAX_DEPTH = 32  # Levels of brackets, of tables, or of a dotted key.
MAX_DIGITS = 3000  # Even in hexadecimal, that is fewer than Python refuses to print.
MAX_ITEMS = 500_000  # Values, lists and tables.
MAX_KEYS = 50_000  # Keys and tables outside brackets, for which tomllib needs a kilobyte each.

# A string or a comment of TOML. Python's differ little. One that is not closed matches too, so
# that no text is scanned twice.
_NO_SYNTAX = re.compile(
    r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#.*"
)
_KEY_PART = r"\.[ \t]*+[\w-]++[ \t]*+"
_DEEP_KEY = re.compile(rf"(?:{_KEY_PART}){{{MAX_DEPTH}}}")
_LONG_NUMBER = re.compile(rf"\b[0-9]\w{{{MAX_DIGITS}}}")
_ITEM = re.compile(rf"[][(){{}},=]|{_KEY_PART}(?=\.)")


def check_length(text: str) -> None:
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"{text!r:.40}... has {len(text)} characters, past the limit of {MAX_LENGTH}."
        )


def check_syntax(text: str) -> None:
    """Refuse TOML or Python that would take a parser too deep, too long, or too much memory."""
    syntax = _NO_SYNTAX.sub(lambda match: "_" + "\n" * match[0].count("\n"), text)

    def refusal(fault: str, match: re.Match[str]) -> InputError:
        line = syntax.count("\n", 0, match.start()) + 1
        return InputError(f"{fault}, in line {line}." if "\n" in text else f"{fault}.")

    if match := _DEEP_KEY.search(syntax):
        raise refusal(f"A dotted key is past the limit of {MAX_DEPTH} parts", match)
    if match := _LONG_NUMBER.search(syntax):
        raise refusal(f"A number is past the limit of {MAX_DIGITS} digits", match)
    depth = items = keys = 0
    for match in _ITEM.finditer(syntax):
        if match[0] in ")]}" and depth > 0:
            depth -= 1
            continue
        items += 1
        if depth == 0 and match[0] != ",":
            keys += 1
        if match[0] in "([{":
            depth += 1
        if depth > MAX_DEPTH:
            raise refusal(f"Brackets are nested past the limit of {MAX_DEPTH} levels", match)
        if items > MAX_ITEMS:
            raise refusal(f"The values are past the limit of {MAX_ITEMS}", match)
        if keys > MAX_KEYS:
            raise refusal(f"The keys and tables are past the limit of {MAX_KEYS}", match)


def check_depth(value: object) -> None:
    """Dotted keys inside brackets nest more deeply than either does alone."""
    level = [value]
    for _ in range(MAX_DEPTH + 2):
        level = [item for each in level for item in _items(each)]
    if level:
        raise InputError(f"Tables and lists are nested past the limit of {MAX_DEPTH} levels.")


def _items(value: object) -> Collection[object]:
    if isinstance(value, dict):
        return value.values()
    return value if isinstance(value, list) else ()
