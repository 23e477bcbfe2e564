"""The values of a results file, in the order of a design's rows."""

import re
from array import array
from collections.abc import Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np

from medqmc_dask._cli.exchange.columns import Columns
from medqmc_dask._cli.exchange.points import PointsTable, bare
from medqmc_dask._cli.exchange.rows import SHOWN, Row, Sheet, few, is_id
from medqmc_dask._cli.inputs.study_file import naming
from medqmc_dask._errors import InputError
from medqmc_dask._sampling.reducers import badness
from medqmc_dask._sampling.sum_kernel import LARGEST_VALUE
from medqmc_dask._text.cells import decimal_mark, is_number, read_column
from medqmc_dask._text.files import read_text
from medqmc_dask._text.terminal import note
from medqmc_dask._types import Floats, Ints

MAX_BYTES = 2**30
_SAMPLE = 1000  # The rows that show which columns hold numbers, and whose inputs are compared.
_MEANT_AS_NUMBER = re.compile(r"[^\w#]*\d|.*\d[.,]\d")
_SPLIT_NUMBER = re.compile(r"(?:^|,) *[-+]?\d+,\d")


def read_results(
    path: Path,
    points: PointsTable,
    *,
    wanted: Sequence[str],
    mark: str | None,
    allows_failures: bool,
) -> dict[str, Floats]:
    """By the name of each result's column. A failed run is NaN or infinite, if that is allowed."""
    text = read_text(path, lossy=True, limit=MAX_BYTES)
    with naming(path):
        sheet = Sheet.of(text, points.ids(range(1))[0])
        sample = list(islice(sheet.rows, _SAMPLE))
        columns = Columns(sheet, sample, points)
        chosen = columns.results(wanted)
        body = _Body(sheet, points, chosen)
        for row in chain(sample, sheet.rows):
            body.add(row)
        order = body.order()
        values, likely = {}, columns.likely_mark(chosen)
        for name, cells in zip(chosen, body.cells.values(), strict=True):
            try:
                numbers = read_column(cells, mark or decimal_mark(cells, body.lines, likely))
                _check_values(numbers, cells, body, name, allows_failures)
            except InputError as error:
                raise InputError(f"the column {name!r:.80} ", error.message) from None
            values[name] = numbers[order]
    columns.compare_inputs(path)
    if body.skipped:
        note(f"In {path}, these lines have no id and no result: {few(body.skipped)}.")
    return values


class _Body:
    """The rows below the header: of the design's own, their lines, numbers and results' cells."""

    def __init__(self, sheet: Sheet, points: PointsTable, chosen: dict[str, int]) -> None:
        self._sheet, self.points, self._chosen = sheet, points, list(chosen.values())
        self._width = max(sheet.id_column, *self._chosen) + 1
        self._named = max(self._width, *(j + 1 for j, name in enumerate(sheet.names) if name))
        self.lines, self.rows = array("q"), array("q")
        self.cells: dict[int, list[str]] = {column: [] for column in self._chosen}
        self.skipped: list[int] = []
        self._foreign: list[tuple[str, int]] = []

    def add(self, row: Row) -> None:
        line, cells = row
        if len(cells) < self._width:
            cells = cells + [""] * (self._width - len(cells))
        label = cells[self._sheet.id_column]
        number = self.points.row_of(label)
        if number is None:
            self._add_stranger(line, cells, bare(label))
            return
        if len(cells) > self._named and self._has_slipped(cells):
            raise InputError(
                f"line {line} has more cells than there are named columns. Name each column, or "
                "if decimal commas have split numbers, save the file with semicolons."
            )
        self.lines.append(line)
        self.rows.append(number)
        for column, own in self.cells.items():
            own.append(cells[column].replace("\n", " "))

    def _has_slipped(self, cells: list[str]) -> bool:
        """Whether a long row holds more than a remark at its end."""
        may_be_split = self._sheet.delimiter == "," and len(cells) > len(self._sheet.names)
        if may_be_split and _SPLIT_NUMBER.search(",".join(cells)):
            return True
        return any(map(is_number, cells[self._named :]))

    def _add_stranger(self, line: int, cells: list[str], label: str) -> None:
        """A remark, a row of units and a repeated header hold no results. All else is foreign."""
        names = [" ".join(cell.split()).lower() for cell in cells]
        header = [name.lower() for name in self._sheet.names]
        if label and [label.lower()] == header[self._sheet.id_column :][:1]:
            if any(names[j] != header[j] for j in self._chosen):
                raise InputError(f"line {line} is a second header, whose columns are different.")
        elif any(is_number(cells[j]) for j in self._chosen) or any(map(is_id, cells)):
            self._foreign.append((label, line))
        else:
            self.skipped.append(line)

    def id_of(self, row: int) -> str:
        return self.points.ids(range(row, row + 1))[0]

    def order(self) -> Ints:
        """Where each row of the design is, if each is there once and no other is."""
        rows, lines = np.asarray(self.rows, np.int64), np.asarray(self.lines, np.int64)
        if not len(rows):
            raise InputError(
                f"its rows, such as {self._foreign[0][0]!r:.40}, are of another design. This one's "
                f"ids start with {self.points.tag}-. Restore the seed, n_points, n_estimates, "
                "method, density and options that medqmc design had."
            )
        counts, faults = np.bincount(rows, minlength=self.points.count), []
        if self._foreign:
            named = [f"{label!r:.40} in line {line}" for label, line in self._foreign[:SHOWN]]
            faults.append(
                f"Rows that are foreign to this design: {few(named, len(self._foreign))}."
            )
        if len(doubled := np.flatnonzero(counts > 1)):
            named = [
                f"{self.id_of(row)} (lines {few(lines[rows == row].tolist())})"
                for row in doubled[:SHOWN]
            ]
            faults.append(f"Rows that are there more than once: {few(named, len(doubled))}.")
        if len(missing := np.flatnonzero(counts == 0)):
            faults.append(
                f"Rows that are missing: {few([*map(self.id_of, missing[:SHOWN])], len(missing))}. "
                "For a run that failed, keep its id with an empty cell, and add --on-failure."
            )
        if faults:
            start = (
                f"each of the design's {self.points.count:,} rows must be there once, and no other."
            )
            raise InputError("\n".join([start, *faults]))
        return np.argsort(rows)


def _check_values(
    numbers: Floats, cells: list[str], body: _Body, name: str, allows_failures: bool
) -> None:
    """A cell such as "12 kN" is a mistake in the file, and never counts as a failed run."""

    def named(places: Sequence[int]) -> str:
        texts = [
            f"{body.id_of(body.rows[i])} in line {body.lines[i]} "
            + (f"({cells[i].strip()!r:.40})" if cells[i].strip() else "(empty)")
            for i in places[:SHOWN]
        ]
        return few(texts, len(places))

    failed = np.flatnonzero(~(badness(numbers, body.points.design.log) <= LARGEST_VALUE)).tolist()
    if garbled := [i for i in failed if np.isnan(numbers[i]) and _MEANT_AS_NUMBER.match(cells[i])]:
        raise InputError(f"has cells that can't be read as numbers: {named(garbled)}.")
    if failed and not allows_failures:
        raise InputError(
            f"has no usable number for {named(failed)}. If these runs failed, add --on-failure "
            "omit, or --on-failure with a number to stand in. If the column is no result, name "
            "those that are with --column."
        )
    if failed:
        note(f"Failed runs in the column {name!r:.80}: {named(failed)}.")
