"""Which revision of a method made each cell. A method's revision rises when its estimates change.

The attribute ``revisions`` is JSON. For a label it gives the ``present`` revision, and lists the
finished cells of ``others`` as [N, revision, first replicate, last + 1], followed by the slice in a
sweep. It is written before any cell that it speaks of. A label that it lacks is at
revision 1.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from medqmc_dask._store.grid import Grid
from medqmc_dask._store.rows import Row, slice_of
from medqmc_dask._store.schema import DONE, as_json
from medqmc_dask._types import Ints


def as_attrs(present: Mapping[str, int]) -> dict[str, str]:
    """The attributes of results that these revisions make from scratch."""
    revised = {label: {"present": x, "others": []} for label, x in present.items() if x > 1}
    return {"revisions": as_json(revised)} if revised else {}


class Revisions:
    """The attribute ``revisions``, parsed.

    ``present`` has each label's latest revision, and ``mixed`` the labels that have cells of
    others.
    """

    def __init__(self, attrs: Mapping[str, Any]) -> None:
        record = json.loads(attrs.get("revisions", "{}"))
        self.present: dict[str, int] = {label: own["present"] for label, own in record.items()}
        self.mixed = {label for label, own in record.items() if own["others"]}
        self._others: dict[Row, list[list[int]]] = {}
        for label, own in record.items():
            for n_points, revision, start, stop, *swept in own["others"]:
                row = Row(n_points, label, slice_of(swept[0]) if swept else ())
                self._others.setdefault(row, []).append([revision, start, stop])

    def of_cells(self, row: Row, replicates: Ints) -> Ints:
        """The revision of each of these cells, if it is finished."""
        found = np.full(replicates.max(initial=0) + 1, self.present.get(row.label, 1))
        for revision, start, stop in self._others.get(row, ()):
            found[start:stop] = revision
        return found[replicates]


def combined(grids: Sequence[Grid], present: Mapping[str, int]) -> dict[str, str]:
    """The attributes that cover the grids' finished cells, and new ones of ``present`` revisions.

    Where several grids have a cell, the first counts.
    """
    stored = [Revisions(grid.attrs) for grid in grids]
    latest = {label: x for each in stored[::-1] for label, x in each.present.items()}
    latest |= {label: x for label, x in present.items() if x > 1 or label in latest}
    record = {}
    for label, revision in latest.items():
        is_plain = all(x.present.get(label) == revision and label not in x.mixed for x in stored)
        rows = {} if is_plain else _made_by(label, zip(grids[::-1], stored[::-1], strict=True))
        others = [
            [row.n_points, *run, *([dict(row.at)] if row.at else [])]
            for row, cells in rows.items()
            for run in _runs(cells)
            if run[0] != revision
        ]
        record[label] = {"present": revision, "others": others}
    return {"revisions": as_json(record)} if record else {}


def _made_by(label: str, stores: Iterable[tuple[Grid, Revisions]]) -> dict[Row, dict[int, int]]:
    """The revision of each finished replicate. A later grid overrules an earlier one."""
    rows: dict[Row, dict[int, int]] = {}
    for grid, revisions in stores:
        for row in grid.rows_where(grid.arrays["status"] == DONE):
            if row.label == label:
                done = np.flatnonzero(grid.get("status", row) == DONE)
                made_by = revisions.of_cells(row, done)
                rows.setdefault(row, {}).update(zip(done.tolist(), made_by.tolist(), strict=True))
    return rows


def _runs(row: dict[int, int]) -> list[tuple[int, int, int]]:
    """(revision, start, stop) for each stretch of neighbours of one revision."""
    runs: list[tuple[int, int, int]] = []
    for replicate, revision in sorted(row.items()):
        start = replicate
        if runs and runs[-1][0] == revision and runs[-1][2] == replicate:
            _, start, _ = runs.pop()
        runs.append((revision, start, replicate + 1))
    return runs
