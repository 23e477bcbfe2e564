"""A design as a table: a column for each input, and ids that tie the rows to the design."""

import csv
import filecmp
import hashlib
import json
import re
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from medqmc_dask._designs.design import Design
from medqmc_dask._designs.index_design import IndexDesign
from medqmc_dask._errors import InputError
from medqmc_dask._report.spreadsheets import spreadsheet_cell
from medqmc_dask.inputs._variables import by_name

# Consonants spell no number, month or formula, so a spreadsheet leaves an id alone.
_LETTERS, _TAG_LENGTH = "bcdfghjklmnpqrstvwxz", 8
ID = re.compile(rf"\b([{_LETTERS}]{{{_TAG_LENGTH}}})-([0-9]{{1,9}})\b", re.IGNORECASE)
# Where a spreadsheet splits lines at semicolons, a cell may start in the middle of a name.
_FORMULA_AFTER_SEMICOLON = re.compile(r';(?=[\s"]*[-=+@])')
_CELLS_AT_ONCE = 2**18


@dataclass(frozen=True)
class PointsTable:
    """A design as the rows of a CSV file, with its inputs as ``columns`` by their headings.

    The id of row i is ``tag``, a hyphen and i. The tag is a digest of the design, so results for
    other points are recognised.
    """

    design: Design
    columns: dict[str, Any]
    count: int
    tag: str

    @classmethod
    def of(cls, design: Design, groups: Sequence[list[int]] = ()) -> Self:
        """Lay a design out. ``groups`` lists the coordinates of each Sobol' index.

        The groups' labels are no part of the tag, so they may be renamed after the runs.
        """
        columns = _columns(design.points)
        return cls(design, columns, len(design), _tag(design, columns, groups))

    @property
    def is_for_indices(self) -> bool:
        return isinstance(self.design, IndexDesign)

    def ids(self, rows: range) -> list[str]:
        width = len(str(self.count - 1))  # Padded numbers keep their order when sorted.
        return [f"{self.tag}-{row:0{width}}" for row in rows]

    def row_of(self, cell: str) -> int | None:
        """The number of the row with this id, or None if the design has no such row."""
        match = ID.fullmatch(cell) or ID.fullmatch(bare(cell))
        if match and match[1].lower() == self.tag and (row := int(match[2])) < self.count:
            return row
        return None

    def write(self, out: Path, *, force: bool) -> None:
        """Write the whole table or nothing. A file with other content takes ``force``."""
        file = out.resolve()
        draft = file.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            if file.exists() and not file.is_file():
                raise InputError(f"Can't write {out}: it is not a file. Try --out points.csv.")
            self._write_rows(draft)
            holds_data = file.exists() and file.stat().st_size
            if holds_data and not force and not filecmp.cmp(draft, file, shallow=False):
                raise InputError(
                    f"{out} exists with other content, and is kept. Choose another --out, or add "
                    "--force to replace it."
                )
            draft.replace(file)
        except OSError as error:
            raise InputError(f"Can't write {out}: {error.strerror}.") from None
        finally:
            if draft.exists():
                draft.unlink()

    def _write_rows(self, file: Path) -> None:
        id_name = "id"
        while id_name in map(str.lower, self.columns):
            id_name = f"row_{id_name}"
        header, count = [id_name, *self.columns], self.count
        # Excel needs the byte-order mark for other letters than ASCII, and programs trip over it.
        encoding = "utf-8" if "".join(header).isascii() else "utf-8-sig"
        with file.open("w", encoding=encoding, newline="") as stream:
            csv.writer(stream, lineterminator="\n").writerow(header)
            step = max(1, _CELLS_AT_ONCE // len(header))
            for start in range(0, count, step):
                ids = self.ids(range(start, min(start + step, count)))
                cells = (map(repr, x[start : start + step].tolist()) for x in self.columns.values())
                stream.write("\n".join(map(",".join, zip(ids, *cells, strict=True))) + "\n")


def bare(cell: str) -> str:
    """Strip the spaces and quotes that a program may leave around text."""
    return cell.strip().strip("'\"")


def _columns(points: Any) -> dict[str, Any]:
    """Give each input a column: y0, y1 and so on, or names such as ``load`` and ``path[3]``."""
    if not isinstance(points, dict):
        return {f"y{'_'.join(map(str, i))}": points[:, *i] for i in np.ndindex(points.shape[1:])}
    columns = {}
    for name, values in by_name(points, ""):
        for index in np.ndindex(values.shape[1:]):
            text = str(spreadsheet_cell(name + "".join(f"[{i}]" for i in index)))
            column = _FORMULA_AFTER_SEMICOLON.sub(";'", text)
            if column in columns:
                raise InputError(f"Two inputs make the column {column!r:.80}. Rename one.")
            columns[column] = values[:, *index]
    return columns


def _tag(design: Design, columns: dict[str, Any], groups: Sequence[list[int]]) -> str:
    """A digest of the settings and of the points, but not of digits that vary with the machine."""
    parts = [design.seed, design.replicate, design.method, design.n_points, design.n_estimates]
    parts += [json.loads(json.dumps(design.density), parse_float=lambda _: None), *columns]
    parts += groups
    shares = np.random.PCG64(0).random_raw(len(design)) * 2.0**-64 / len(design)
    for values in (*columns.values(), design.weights):
        offsets = values / 2 - values[0] / 2
        parts += [f"{shares @ np.maximum(side, 0) + 0.0:.5e}" for side in (offsets, -offsets)]
    number = int.from_bytes(hashlib.blake2b(ascii(parts).encode(), digest_size=8).digest())
    base = len(_LETTERS)
    return "".join(_LETTERS[number // base**place % base] for place in range(_TAG_LENGTH))
