"""Whether a store still suits an integrand or a method whose code or parameters have changed.

Such a change may be harmless, so stored rules are computed again and compared.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from medqmc_dask._errors import StoreWarning, warn
from medqmc_dask._estimators.stored_cells import StoredCells
from medqmc_dask._sampling.work import Rounds, run_here
from medqmc_dask._store.identity import Changes
from medqmc_dask._store.rows import Row, slice_words
from medqmc_dask._store.sameness import refusal
from medqmc_dask._store.schema import DONE
from medqmc_dask._store.sweeps import identities
from medqmc_dask._text.terminal import note

_UNTRIED = "no stored rule can be computed again with this run's methods, budget and time"


@dataclass(frozen=True)
class Recheck:
    """Compares a run with the store at ``path``. ``labels`` are those of the run's methods."""

    cells: StoredCells
    path: Path
    labels: Sequence[str]

    def run(self, attrs: Mapping[str, Any]) -> Rounds[bool]:
        """Refuse the store if it doesn't suit the run's ``attrs``.

        Returns whether the work on its unfinished cells may be kept too.
        """
        is_edited, stored = False, self.cells.grid.attrs
        old, new = (json.loads(each.get("classes", "{}")) for each in (stored, attrs))
        for label in self.labels:
            if new[label] and old.get(label) != new[label]:  # A release recorded no classes.
                what = f"the code of the method {label!r}"
                yield from self._compare(self.cells.chosen(label), what, whole=False)
                is_edited |= label in old
        if identities(stored).keys().isdisjoint(identities(attrs)):
            yield from self._after_rearranging("the integrand", "its unchanged parts")
        changes = Changes.between(stored, attrs)
        what = f"the integrand ({'; '.join((changes.edits or changes.others)[:5])})"
        if changes.edits:
            yield from self._after_edit(what)
        elif changes.others:
            yield from self._after_rearranging(what)
        if (is_edited or changes.edits) and self.cells.journal.records() and not self._has_cells():
            note(f"No finished cell vouches for the parts in {self.path}, so they start again.")
            return False
        return True

    def _has_cells(self) -> bool:
        return bool((self.cells.grid.arrays["status"] == DONE).any())

    def _holds_results(self) -> bool:
        grid = self.cells.grid
        computed = grid.attrs.get("reference") == "sobol"
        return self._has_cells() or (computed and not np.isnan(grid.arrays["reference"]).all())

    def _after_edit(self, what: str) -> Rounds[None]:
        """Refuse the store unless the rules of one cell of each slice come out the same."""
        if not self._holds_results():
            return
        if not (rows := self.cells.chosen()):
            if not self.cells.is_all_earlier():
                raise refusal(self.path, [f"{what}, and {_UNTRIED}"])
            warn(
                StoreWarning(
                    f"{self.path} was made with a difference in {what}, and by an earlier revision "
                    "of its method, whose cells can't be computed again. The fixed points agree, "
                    "so the run goes on. If other points would differ, choose another store. "
                    "Another version of Python also shows as a difference in code."
                )
            )
            return
        yield from self._compare(rows, what, whole=True)
        note(
            f"{self.path} was made with a difference in {what}. A stored cell came out the same, "
            "so the run goes on. If other cells would differ, choose another store."
        )

    def _after_rearranging(self, what: str, evidence: str = "the fixed points") -> Rounds[None]:
        """Nothing is known to differ, so one rule is enough, and is left out if it is costly."""
        if not (rows := self.cells.chosen()) and self._has_cells():
            note(f"In {self.path}, {_UNTRIED}. Only {evidence} vouch for {what}.")
        yield from self._compare(rows, what, whole=False)

    def _compare(self, rows: list[Row], what: str, *, whole: bool) -> Rounds[None]:
        checks = [self.cells.agrees(row, whole=whole) for row in rows]
        if [row.at for row in rows] == [self.cells.stand_in]:  # The workers don't have that slice.
            answers = [run_here(checks[0])]
        else:
            answers = yield checks
        for row, agrees in zip(rows, answers, strict=True):
            if not agrees:
                raise refusal(self.path, [f"{what} with {slice_words(row.at)}" if row.at else what])
