"""The rows of a results file, however it was saved. It is recognised by the ids in it."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Self

from medqmc_dask._cli.exchange.points import ID, bare
from medqmc_dask._errors import InputError
from medqmc_dask._text.cells import is_number

Row = tuple[int, list[str]]  # The number of its line, and its cells.

SHOWN = 5
_TELLING_IDS, _NEAR = 1000, 200  # How many ids show the delimiter, and within how many characters.
_LINE = re.compile(r".*\n|.+")
_CELL_END = re.compile(r"[\"' ]*+([,;\t|])")


@dataclass(frozen=True)
class Sheet:
    """A results file, split into its header and the ``rows`` that follow.

    ``names`` has the heading of each column, which is empty if it has none.
    """

    delimiter: str
    id_column: int
    first_id: str
    has_header: bool
    names: list[str]
    rows: Iterator[Row]

    @classmethod
    def of(cls, text: str, example: str) -> Self:
        """Find the delimiter, the ids and the header. ``example`` is an id to show in errors."""
        delimiter = _delimiter(text)
        rows, above = _rows(text, delimiter), []
        for line, cells in rows:
            ids = [j for j, cell in enumerate(cells) if is_id(cell)]
            above.append((line, cells))
            if ids:
                break
        else:
            raise InputError(
                f"no row has an id, such as {example}. Keep the first column of the points' file "
                "beside the results."
            )
        place = _header(above, ids[0])
        if place is None:
            names = ["" if j == ids[0] else f"column {j + 1}" for j in range(len(cells))]
        else:
            names, above = [" ".join(x.split()) for x in above[place][1]], above[place + 1 :]
            if delimiter == " " and names[0] == "#":  # As numpy.savetxt writes a header.
                del names[0]
        first_id = bare(cells[ids[0]])
        return cls(delimiter, ids[0], first_id, place is not None, names, chain(above, rows))


def is_id(cell: str) -> bool:
    """Whether it is an id of any design."""
    return ID.fullmatch(bare(cell)) is not None


def few(items: Sequence[object], count: int | None = None) -> str:
    """The first items, and how many more there are.

    >>> few(range(8))
    '0, 1, 2, 3, 4 and 3 more'
    """
    more = (len(items) if count is None else count) - SHOWN
    return ", ".join(map(str, items[:SHOWN])) + (f" and {more:,} more" if more > 0 else "")


def _delimiter(text: str) -> str:
    """Find the character that most often stands beside an id. No decimal comma does."""
    seen = Counter[str]()
    for match in islice(ID.finditer(text), _TELLING_IDS):
        before = text[max(0, match.start() - _NEAR) : match.start()].rpartition("\n")[2]
        after = text[match.end() : match.end() + _NEAR].partition("\n")[0]
        if found := _CELL_END.match(after) or _CELL_END.match(before[::-1]):
            seen[found[1]] += 1
        elif f"{before}{after}".strip("\"' "):
            seen[" "] += 1
    return max(seen, key=seen.__getitem__, default=",")


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yield the rows that aren't blank."""
    lines: Iterator[str] = map(re.Match.group, _LINE.finditer(text))
    if delimiter == " ":  # Spaces at the end of a line start no cell.
        lines = (text.rstrip() + "\n" for text in lines)
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num > line and any("\n" in x and ID.search(x) for x in cells):
                raise csv.Error("a cell runs on into other rows")
            if any(map(str.strip, cells)):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}. Close the quotation mark there.") from None


def _header(rows: list[Row], id_column: int) -> int | None:
    """Which of the rows before the last has the columns' names. A title or units may be there."""

    def rank(place: int) -> tuple[bool, int, int]:
        cells = rows[place][1]
        over_ids = "".join(cells[id_column : id_column + 1])
        is_id = re.fullmatch(r"\W*((row|run)[\W_]*)*id\W*", over_ids, re.IGNORECASE)
        words = sum(bool(cell.strip()) and not is_number(cell) for cell in cells)
        return bool(is_id), min(words, len(rows[-1][1])), place

    best = max(range(len(rows) - 1), key=rank, default=None)
    return None if best is None or rank(best)[:2] < (False, 2) else best
