"""TOML within the limits of size and depth, with advice where it isn't valid."""

import re
import tomllib
from typing import Any

from medqmc_dask._errors import InputError
from medqmc_dask._text.limits import check_depth, check_syntax

_SHOWN = 100  # Characters of the line at fault.
_PLACE = re.compile(r"line (\d+), column \d+\)$")  # Before Python 3.14, only the message tells it.
_LOOKALIKE = re.compile("[“”‘’\u00a0\u200b]")
_TRUTH = re.compile(r"[=\[,]\s*(?!true|false)(?i:true|false|yes|no|on|off)\s*(?:$|[#,\]}])")
_BARE_VALUE = re.compile(r"""([\w-]+)\s*=\s*([^"'\[{#\s][^"'#]*)(?:#.*)?""")


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return _load(text)
    except tomllib.TOMLDecodeError as error:
        place = _PLACE.search(str(error)[-_SHOWN:])
        lines = (text if place else text.rstrip()).split("\n")
        line = lines[int(place[1]) - 1 if place else -1].strip(" \t")[:_SHOWN]
        shown = "".join(c if c.isprintable() or c == "\t" else repr(c)[1:-1] for c in line)
        message = f"Not valid TOML: {str(error)[-2 * _SHOWN :]}:\n    {shown}\n{_advice(line)}"
        raise InputError(message.rstrip()) from None


def toml_value(text: str) -> Any:
    """The value that ``text`` spells in TOML, or None, which TOML can't spell."""
    try:
        return _load(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return None


def _load(text: str) -> dict[str, Any]:
    check_syntax(text)
    content = tomllib.loads(text)
    check_depth(content)
    return content


def _advice(line: str) -> str:
    if odd := _LOOKALIKE.search(line):
        return f"Type a plain quote or space for the character U+{ord(odd[0]):04X}."
    if "\\" in line:
        return "Write paths with / or in single quotes."
    if _TRUTH.search(line):
        return "TOML writes true and false, in lower case."
    bare = _BARE_VALUE.fullmatch(line) if line.isprintable() else None
    if bare and toml_value(bare[2]) is None:
        return f'Text and formulas need quotes, as in {bare[1]} = "{bare[2].strip()}".'
    if "=" in line and toml_value(line.partition("=")[2]) is None:
        return "Check its brackets, and that text and formulas are in quotes."
    return ""
