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
from medqmc_dask._cli.exchange.splits import first_split, neighbours
from medqmc_dask._cli.inputs.study_file import naming
from medqmc_dask._errors import AccuracyWarning, InputError, warn
from medqmc_dask._sampling.reducers import badness
from medqmc_dask._sampling.sum_kernel import LARGEST_VALUE
from medqmc_dask._text.cells import decimal_mark, is_number, read_column
from medqmc_dask._text.files import read_sheet_text
from medqmc_dask._text.terminal import note
from medqmc_dask._types import Floats, Ints

MAX_BYTES = 2**30
_SAMPLE = 1000  # The rows that show which columns hold numbers, and whose inputs are compared.
# A spreadsheet shows ### for a number that is too wide for its column.
_MEANT_AS_NUMBER = re.compile(r"[^\w#]*\d|.*\d[.,]\d|\s*##+\s*$")
_DASH = re.compile(r"[^\w−–—-]*+[−–—-]\W*")
_SPLIT_NUMBER = re.compile(r"(?:^|,) *[-+]?\d+,\d")


def read_results(
    path: Path,
    points: PointsTable,
    *,
    wanted: Sequence[str],
    mark: str | None,
    on_failure: str | float,
) -> dict[str, Floats]:
    """Read each column of results, by its name, in the order of the design's points.

    A failed run is NaN or infinite, if ``on_failure`` allows that. ``wanted`` and ``mark`` are the
    options ``--column`` and ``--decimal``.
    """
    text, is_legacy = read_sheet_text(path, MAX_BYTES)
    with naming(path):
        sheet = Sheet.of(text, points.ids(range(1))[0])
        sample = list(islice(sheet.rows, _SAMPLE))
        if not re.search(points.tag, text, re.IGNORECASE):  # Its columns then show nothing.
            raise _of_another_design(sheet.first_id, points)
        columns = Columns(sheet, sample, points, is_legacy=is_legacy)
        chosen = columns.results(wanted)
        body = _Body(sheet, points, chosen)
        for row in chain(sample, sheet.rows):
            body.add(row)
        order = body.order()
        values, likely = {}, columns.likely_mark(chosen)
        for name, column in chosen.items():
            cells = body.cells[column]
            try:
                numbers = read_column(cells, mark or decimal_mark(cells, body.lines, likely))
                _check_values(numbers, cells, body, name, on_failure, is_legacy=is_legacy)
            except InputError as error:
                raise InputError(f"the column {name!r:.80} ", error.message) from None
            values[name] = numbers[order]
    body.warn_of_splits(path, mark)
    columns.compare_inputs(path, list(chosen.values()) if wanted else [])
    if body.skipped:
        note(f"In {path}, these lines have no id and no result: {few(body.skipped)}.")
    return values


def _of_another_design(label: str, points: PointsTable) -> InputError:
    size = "groups, size" if points.is_for_indices else "n_points"
    return InputError(
        f"its rows, such as {label!r:.40}, are of another design. This one's ids start with "
        f"{points.tag}-. Restore the seed, {size}, n_estimates, method, density and options that "
        "medqmc design had."
    )


class _Body:
    """Collects the rows below the header, and checks them against the design.

    For the i-th row that has an id of the design, ``lines[i]`` is its line in the file, ``rows[i]``
    its number in the design, and ``cells[column][i]`` its text in a column.
    """

    def __init__(self, sheet: Sheet, points: PointsTable, chosen: dict[str, int]) -> None:
        self._sheet, self.points, self._chosen = sheet, points, list(chosen.values())
        self._width = max(sheet.id_column, *self._chosen) + 1
        self._named = max(self._width, *(j + 1 for j, name in enumerate(sheet.names) if name))
        self._is_spaced = sheet.delimiter == " "
        self._beside: set[int] = set()
        if sheet.delimiter in ", ":
            self._beside = neighbours(self._chosen, sheet.id_column, self._named)
            self._width = max([self._width, *(j + 1 for j in self._beside)])
        self.lines, self.rows, self._lengths = array("q"), array("q"), array("i")
        self.cells: dict[int, list[str]] = {j: [] for j in (*self._chosen, *self._beside)}
        self.skipped: list[int] = []
        self._foreign: list[tuple[str, int]] = []

    def add(self, row: Row) -> None:
        line, cells = row
        if (length := len(cells)) < self._width:
            cells = cells + [""] * (self._width - length)
        label = cells[self._sheet.id_column]
        number = self.points.row_of(label)
        if number is None:
            self._add_stranger(line, cells, bare(label))
            return
        if self._is_spaced and length != len(self._sheet.names):
            raise InputError(
                f"line {line} ({bare(label)}) has {length} cells, but the "
                f"{'header' if self._sheet.has_header else 'first row'} has "
                f"{len(self._sheet.names)}. With spaces between cells, it is not clear which is "
                "which. Write NaN in an empty cell and quotes around a name or a remark with "
                "spaces, or save the file with commas."
            )
        if length > self._named and self._has_slipped(cells):
            raise InputError(
                f"line {line} has more cells than there are named columns. Name each column, or "
                "if decimal commas have split numbers, save the file with semicolons."
            )
        self.lines.append(line)
        self.rows.append(number)
        if self._beside:
            self._lengths.append(length)
        for column, own in self.cells.items():
            own.append(cells[column].replace("\n", " "))

    def _has_slipped(self, cells: list[str]) -> bool:
        """Whether a long row holds more than a remark at its end."""
        may_be_split = self._sheet.delimiter == "," and len(cells) > len(self._sheet.names)
        if may_be_split and _SPLIT_NUMBER.search(",".join(cells)):
            return True
        return any(map(is_number, cells[self._named :]))

    def warn_of_splits(self, path: Path, mark: str | None) -> None:
        if not self._beside:
            return
        decimals = mark != "." and not self._is_spaced
        if found := first_split(self.cells, self._lengths, self._chosen, allows_decimals=decimals):
            place, left = found
            text = self._sheet.delimiter.join(self.cells[j][place] for j in (left, left + 1))
            first, second = self._sheet.names[left : left + 2]
            warn(
                AccuracyWarning(
                    f"{path}, line {self.lines[place]}: {text.strip()!r:.60} is read as two cells, "
                    f"of {first!r:.80} and {second!r:.80}. The estimate is wrong if it is one "
                    "number, with a decimal comma or grouped digits. Save the file with semicolons "
                    "to leave no doubt."
                )
            )

    def _add_stranger(self, line: int, cells: list[str], label: str) -> None:
        """Pass over a remark, a row of units or a repeated header. Any other row is foreign."""
        names = [" ".join(cell.split()).lower() for cell in cells]
        header = [name.lower() for name in self._sheet.names]
        column = self._sheet.id_column
        if label and column < len(header) and label.lower() == header[column]:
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
            raise _of_another_design(self._foreign[0][0], self.points)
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
    numbers: Floats,
    cells: list[str],
    body: _Body,
    name: str,
    on_failure: str | float,
    *,
    is_legacy: bool,
) -> None:
    """Refuse the cells that hold no usable number, unless ``on_failure`` covers them.

    A cell such as "12 kN" is a mistake in the file, and never counts as a failed run.
    """

    def named(places: Sequence[int]) -> str:
        texts = [
            f"{body.id_of(body.rows[i])} in line {body.lines[i]} "
            + (f"({cells[i].strip()!r:.40})" if cells[i].strip() else "(empty)")
            for i in places[:SHOWN]
        ]
        return few(texts, len(places))

    failed = np.flatnonzero(~(badness(numbers, body.points.design.log) <= LARGEST_VALUE)).tolist()
    if garbled := [i for i in failed if np.isnan(numbers[i]) and _MEANT_AS_NUMBER.match(cells[i])]:
        fault = f"has cells that can't be read as numbers: {named(garbled)}."
        if is_legacy and not cells[garbled[0]].isascii():
            fault += " The file is not UTF-8, and was read as Windows-1252. Save it as CSV UTF-8."
        raise InputError(fault)
    if on_failure != 0 and (dashes := [i for i in failed if _DASH.fullmatch(cells[i])]):
        raise InputError(
            f"has a dash, which may be a spreadsheet's zero or a failed run, for {named(dashes)}. "
            "Write 0 or NaN there, or add --on-failure 0."
        )
    if failed and on_failure == "raise":
        raise InputError(
            f"has no usable number for {named(failed)}. If these runs failed, add --on-failure "
            "omit, or --on-failure with a number to stand in. If the column is no result, name "
            "those that are with --column."
        )
    if failed:
        note(f"Failed runs in the column {name!r:.80}: {named(failed)}.")
