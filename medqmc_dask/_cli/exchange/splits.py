"""Numbers that the delimiter may have cut in two, in rows that are no longer than the header.

Nothing tells ``13,21`` under ``id,d,note`` from a count and its iterations, so this is a doubt for
a warning, and no error.
"""

import re
from collections.abc import Mapping, Sequence

from medqmc_dask._text.cells import is_number, shown_marks

_SAMPLE = 1000
_AROUND = r"[^\w\n.,]*+"  # Signs, brackets and currencies.
_THOUSANDS = r"[1-9]\d{0,2},\d{3}(?:\.\d*)?"
_DECIMALS = r"\d++(?:\.\d{3})*+,\d++(?:[eE][-+]?\d+)?"
_ZERO_AFTER_COMMA = r"\d++,0\d++(?:\.\d*)?"


def neighbours(chosen: Sequence[int], id_column: int, width: int) -> set[int]:
    """The columns beside results. In the last column, a cut would have made the row too long."""
    beside = {j + step for j in chosen if j + 1 < width for step in (-1, 1)}
    return beside - {id_column, -1}


def first_split(
    cells: Mapping[int, list[str]],
    lengths: Sequence[int],
    chosen: Sequence[int],
    *,
    allows_decimals: bool,
) -> tuple[int, int] | None:
    """The place of a row, and the left of two columns whose cells there may be one number.

    ``cells`` has the ``chosen`` columns and their neighbours, and ``lengths`` the rows' lengths.
    """
    for left in sorted(j for j in cells if j + 1 in cells):
        if left not in chosen and not (left + 1 in chosen and left + 2 in cells):
            continue
        if left in chosen and left + 1 in chosen:  # Both are reported, so it takes more of a sign.
            digits = _ZERO_AFTER_COMMA
        elif left in chosen and allows_decimals and not shown_marks(cells[left][:_SAMPLE]):
            digits = f"{_DECIMALS}|{_THOUSANDS}"
        else:
            digits = _THOUSANDS
        pattern = re.compile(rf"^{_AROUND}(?:{digits}){_AROUND}$", re.MULTILINE)
        text = "\n".join(map(",".join, zip(cells[left], cells[left + 1], strict=True)))
        if not (match := pattern.search(text)):
            continue
        place = text.count("\n", 0, match.start())
        # It is chance if most other rows have two numbers there, and are just as long.
        rows = zip(cells[left][:_SAMPLE], cells[left + 1], lengths, strict=False)
        are_alike = [
            is_number(second) and length >= lengths[place]
            for first, second, length in rows
            if is_number(first) and not pattern.match(f"{first},{second}")
        ]
        if digits == _ZERO_AFTER_COMMA or 2 * sum(are_alike) <= len(are_alike):
            return place, left
    return None
