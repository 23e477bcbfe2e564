"""Numbers as a spreadsheet or a program saves them, with either decimal mark."""

import math
import re
from collections.abc import Sequence

import numpy as np

from medqmc_dask._errors import InputError
from medqmc_dask._types import Floats

_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}
_TRUTHS = {"true": 1.0, "false": 0.0}
_SPACE = r"[^\S\n]"
_GAP = rf"(?:{_SPACE}|['’])"  # Between groups of digits, whatever the decimal mark is.
_TRIM = rf"(?:{_SPACE}|[$€£¥])*+"


def _cell(digits: str) -> str:
    """The pattern of a cell, with what may stand around its ``digits``."""
    return (
        rf"^{_SPACE}*+'?{_TRIM}(?P<sign>[-+−–(]?){_TRIM}(?P<digits>{digits})"
        rf"(?:[eEdD](?P<exponent>[-+−]?\d{{1,4}}))?{_TRIM}(?P<percent>%?)(?P<end>\)?){_TRIM}$"
    )


def _digits(mark: str) -> str:
    groups = rf"[1-9]\d{{0,2}}(?:(?:[{_OTHER_MARK[mark]}]|{_GAP})\d{{3}})+"
    return rf"(?:{groups}|\d++|(?=[{mark}]\d))(?:[{mark}]\d*+)?"


def _lines(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.MULTILINE)


_NUMBER = {mark: _lines(_cell(_digits(mark))) for mark in ".,"}
# 1,234 is a number under either decimal mark. Nobody groups the digits before an exponent.
_EITHER = {mark: rf"[1-9]\d{{0,2}}[{mark}]\d{{3}}(?![\deEdD.,])" for mark in ".,"}
_AMBIGUOUS = {mark: _lines(_cell(_EITHER[mark])) for mark in ".,"}
_SHOWS_DECIMALS = {
    mark: _lines(_cell(rf"(?=[^\n{mark}]*+[{mark}])(?!{_EITHER[mark]}){_digits(mark)}"))
    for mark in ".,"
}
_SHOWS_GROUPS = {mark: re.compile(rf"\d[{mark}]\d{{3}}[.,]\d") for mark in ".,"}
# An accounting format shows zero as a dash beside the currency.
_ZERO = re.compile(r"\s*+(?:[$€£¥]\s*+[-−–—]|[-−–—]\s*+[$€£¥])\s*+")


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in (*_NUMBER.values(), _ZERO))


def read_number(cell: str, mark: str) -> float:
    """Read a cell with this decimal mark. It gives NaN if it holds no such number.

    >>> [read_number(x, ",") for x in ("1.234,5", "−2,5E-1", "12 %", "(3)", "1.5", "#N/A")]
    [1234.5, -0.25, 0.12, -3.0, nan, nan]
    """
    if not (match := _NUMBER[mark].fullmatch(cell)):
        return 0.0 if _ZERO.fullmatch(cell) else _TRUTHS.get(cell.strip().lower(), math.nan)
    if (match["sign"] == "(") != bool(match["end"]):
        return math.nan
    digits = re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(mark, ".")
    exponent = int((match["exponent"] or "0").replace("−", "-")) - 2 * len(match["percent"])
    sign = "" if match["sign"] in ("", "+") else "-"
    return float(f"{sign}{digits}e{exponent}")


def read_column(cells: Sequence[str], mark: str) -> Floats:
    """Read many cells as `read_number` does. They may also spell infinity."""
    other = _OTHER_MARK[mark]

    def number(cell: str) -> float:
        try:
            if other not in cell:
                return float(cell.replace(mark, "."))
        except ValueError:
            pass
        return read_number(cell, mark)

    return np.fromiter(map(number, cells), np.float64, len(cells))


def shown_marks(cells: Sequence[str]) -> str:
    """The marks that some cell can only mean as decimal ones."""
    return "".join(_found(_SHOWS_DECIMALS, "\n".join(cells)))


def decimal_mark(cells: Sequence[str], lines: Sequence[int], likely: str) -> str:
    """Decide the decimal mark of a column. ``likely`` is what the rest of the file suggests.

    Each cell is one line of text, and ``lines`` has their numbers for messages.

    1,234 counts as a fraction where other cells show decimal commas, and as a thousand where its
    own column shows that commas group digits. Anything else is refused.
    """
    text = "\n".join(cells)

    def named(match: re.Match[str]) -> str:
        line = lines[text.count("\n", 0, match.start())]
        return f"{match[0].strip()!r:.40} in line {line}"

    shown, ambiguous = _found(_SHOWS_DECIMALS, text), _found(_AMBIGUOUS, text)
    if len(shown) > 1:
        raise InputError(
            f"has both a decimal point, {named(shown['.'])}, and a decimal comma, "
            f"{named(shown[','])}. Write all numbers one way."
        )
    grouping = _found(_SHOWS_GROUPS, text)
    for mark, match in ambiguous.items():
        is_decimal = mark in shown or (not shown and not grouping and likely == mark)
        if is_decimal == (mark in grouping):
            raise InputError(
                f"has {named(match)}, where the {_MARK_NAMES[mark]} may mark decimals or "
                "thousands. Say which mark is the decimal one: --decimal point or --decimal comma."
            )
    surest_first = [*shown, *(_OTHER_MARK[mark] for mark in grouping), *ambiguous]
    return surest_first[0] if surest_first else "."


def _found(patterns: dict[str, re.Pattern[str]], text: str) -> dict[str, re.Match[str]]:
    """The first match for each mark."""
    matches = {mark: pattern.search(text) for mark, pattern in patterns.items() if mark in text}
    return {mark: match for mark, match in matches.items() if match}
