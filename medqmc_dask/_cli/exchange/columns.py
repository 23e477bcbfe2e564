"""Which columns of a results file are results, which repeat the inputs, and which are notes."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

from medqmc_dask._cli.exchange.points import PointsTable
from medqmc_dask._cli.exchange.rows import Row, Sheet, few
from medqmc_dask._errors import AccuracyWarning, InputError, warn
from medqmc_dask._text.cells import is_number, read_number, shown_marks
from medqmc_dask._text.names import resolve
from medqmc_dask._text.terminal import note

_USUAL_NAMES = ("value", "result")
_NO_VALUE = re.compile(r"\W*(#.*|nan?|n/a|null|none|inf|fail.*|err.*)?\W*", re.IGNORECASE)
_UNNAMED = re.compile(r"(Unnamed: \d+)?")  # pandas has this name for a column without one.
_UNIT = re.compile(r"[\[(][^][()]*+[\])]\s*$")
_LONGEST_NAME = 1000
_TELLING_ROWS = 50  # How many rows show whether a column repeats an input.


class Columns:
    """The role of each column, as the header and a ``sample`` of the rows show it."""

    def __init__(
        self, sheet: Sheet, sample: list[Row], points: PointsTable, *, is_legacy: bool
    ) -> None:
        self._sheet, self._points = sheet, points
        self._sample = [row for row in sample if self._row_of(row) is not None]
        named = {j: name for j, name in enumerate(sheet.names) if not _UNNAMED.fullmatch(name)}
        named.pop(sheet.id_column, None)
        self._inputs, longer = _inputs_among(named, list(points.columns), is_legacy=is_legacy)
        self._namesakes: dict[int, str] = {}  # Named as an input with a unit, but of other values.
        for column, name in longer.items():
            has_unit = bool(_UNIT.search(named[column]))
            # A flag of 0 or 1 is within rounding of any input between them.
            if (has_unit or len(set(self._cells(column))) > 2) and self._repeats(column, name):
                self._inputs[column] = name
            elif has_unit:
                self._namesakes[column] = name
        self._others = {j: name for j, name in named.items() if j not in self._inputs}
        self._named = named

    def _row_of(self, row: Row) -> int | None:
        return self._points.row_of(_cell(row, self._sheet.id_column))

    def _cells(self, column: int) -> list[str]:
        return [_cell(row, column) for row in self._sample]

    def results(self, wanted: Sequence[str]) -> dict[str, int]:
        """Find the columns of results, and return their positions by name.

        They are the ``wanted`` ones, or else one with a usual name, or else all that hold numbers.
        """
        if wanted:
            names = {resolve(x, list(self._named.values()), "one of its columns") for x in wanted}
            chosen = [j for j, name in self._named.items() if name in names]
        else:
            chosen = self._likely_results()
        results = {self._named[j]: j for j in chosen}
        if twice := [self._named[j] for j in chosen if results[self._named[j]] != j]:
            raise InputError(f"two columns are called {twice[0]!r:.80}. Rename one.")
        return results

    def _likely_results(self) -> list[int]:
        others = self._others
        usual = [j for j, name in others.items() if " ".join(_words(name)) in _USUAL_NAMES]
        chosen = usual or [j for j in others if self._holds_numbers(j)] or list(others)
        if not chosen:
            raise InputError(
                "no column holds results. Add one beside the ids, under a name such as value, or "
                "choose one with --column."
            )
        if len(chosen) > 1 and not (self._sheet.has_header and self._holds_numbers(chosen[0])):
            names = few([repr(others[j]) for j in chosen])
            raise InputError(f"it is not clear which of {names} are results. Choose with --column.")
        if left := [f"{name!r:.80}" for j, name in others.items() if j not in chosen]:
            note(f"Not taken as results: {few(left)}. --column chooses the results.")
        return chosen

    def _holds_numbers(self, column: int) -> bool:
        cells = [
            cell for cell in self._cells(column) if is_number(cell) or not _NO_VALUE.fullmatch(cell)
        ]
        return 2 * sum(map(is_number, cells)) > len(cells)

    def likely_mark(self, chosen: dict[str, int]) -> str:
        """The decimal marks that the file's numbers show, or else that go with its delimiter."""
        columns = [*chosen.values(), *self._inputs][:100]
        shown = shown_marks([cell for j in columns for cell in self._cells(j)])
        return shown or ("." if self._sheet.delimiter in ", " else "")

    def _differences(self, column: int, name: str, rows: list[Row]) -> Iterator[tuple[Row, float]]:
        """Yield each row whose cell is no rounding of the input ``name``, with that input."""
        for row in rows:
            cell, exact = _cell(row, column), float(self._points.columns[name][self._row_of(row)])
            if is_number(cell) and not any(_rounds_to(exact, cell, mark) for mark in ".,"):
                yield row, exact

    def _repeats(self, column: int, name: str) -> bool:
        rows = [row for row in self._sample[:_TELLING_ROWS] if is_number(_cell(row, column))]
        return 2 * len(list(self._differences(column, name, rows))) < len(rows)

    def compare_inputs(self, path: Path, declared: list[int]) -> None:
        """Warn if the sample's inputs differ from the design's. ``declared`` are surely results."""
        namesakes = [(j, name) for j, name in self._namesakes.items() if j not in declared]
        for column, name in [*namesakes, *self._inputs.items()][:100]:
            for row, exact in self._differences(column, name, self._sample):
                message = (
                    f"{path}, line {row[0]}: {self._named[column]:.80} is "
                    f"{_cell(row, column).strip():.40}, but the design has {name:.80} = "
                    f"{exact:.6g} for this id. The estimate is wrong if the model ran at other "
                    "inputs, or if some columns were sorted without the others."
                )
                if column in self._namesakes:
                    message += " If it is a result, or the input in another unit, rename it."
                warn(AccuracyWarning(message))
                return


def _cell(row: Row, column: int) -> str:
    return row[1][column] if column < len(row[1]) else ""


def _words(name: str) -> list[str]:
    """What is left of a name after a spreadsheet or R has had it."""
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold())


def _inputs_among(
    names: dict[int, str], inputs: list[str], *, is_legacy: bool
) -> tuple[dict[int, str], dict[int, str]]:
    """The input that each column is named after: by its whole name, and by its first words only.

    An exact name comes before another spelling, and both come before a name such as "load [kN]".
    """

    def spelling(name: str) -> str:
        return " ".join(_words(re.sub(r"[^ -~]", " ", name) if is_legacy else name))

    known = set(inputs)
    exact = {j: name for j, name in names.items() if name in known}
    rest = {spelling(name): name for name in sorted(known - set(exact.values()))}
    whole = {j: rest[spelling(x)] for j, x in names.items() if spelling(x) in rest} | exact
    taken, longer = set(whole.values()), {}
    for column in sorted(names.keys() - whole.keys()):
        start = spelling(names[column][:_LONGEST_NAME])
        while start and start not in rest:
            start = start.rpartition(" ")[0]
        if start and rest[start] not in taken:
            longer[column] = rest[start]
    return whole, longer


def _rounds_to(exact: float, cell: str, mark: str) -> bool:
    """Whether the two differ by no more than a unit of the cell's last digit that isn't zero."""
    if not math.isfinite(number := read_number(cell, mark)):
        return False
    digits, _, exponent = f"{number:.14e}".partition("e")
    unit = 10.0 ** (int(exponent) - len(digits.partition(".")[2].rstrip("0")))
    return abs(number - exact) <= unit + 1e-6 * abs(exact)
