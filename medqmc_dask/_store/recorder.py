"""What a run has finished, on its way into a grid and, if there is one, a store."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from medqmc_dask._errors import StoreWarning, warn
from medqmc_dask._sampling.journal import Journal
from medqmc_dask._store.grid import Grid
from medqmc_dask._store.groups import group_files
from medqmc_dask._store.revisions import Revisions
from medqmc_dask._store.rows import Row, Slice, reference_row, slice_words
from medqmc_dask._store.schema import DONE, as_json, now
from medqmc_dask._store.writer import Store
from medqmc_dask._types import Floats, Ints

if TYPE_CHECKING:
    import xarray as xr

# "sobol", or the values and standard errors of each slice, or None to keep what is stored.
Reference: TypeAlias = str | Mapping[Slice, tuple[Floats, Floats]] | None

_REFERENCE_NAMES = ("reference", "reference_error")
_FAILURES_KEPT = 5


class Failed(NamedTuple):
    """Some replicates of a row that failed together, and why."""

    row: Row
    replicates: range
    message: str
    error: BaseException | None


class Recorder:
    """Puts a run's results into its grid, and has them saved if there is a ``store``.

    ``failures`` keeps the first few failures, and ``n_failed`` counts them all.
    """

    def __init__(self, grid: Grid, journal: Journal, store: Store | None = None) -> None:
        self.grid, self.journal, self.store = grid, journal, store
        self.failures: list[Failed] = []
        self.n_failed = 0

    def missing(self, row: Row, replicates: range) -> list[range]:
        """The stretches of these replicates that aren't done."""
        status = self.grid.get("status", row)[replicates.start : replicates.stop : replicates.step]
        if not status.any():
            return [replicates] if replicates else []
        edges = np.flatnonzero(np.diff(status != DONE, prepend=False, append=False)).tolist()
        return [replicates[start:stop] for start, stop in zip(edges[::2], edges[1::2], strict=True)]

    def finish(self, row: Row, replicates: Ints, variables: Mapping[str, Any]) -> None:
        if (self.grid.get("status", row)[replicates] != DONE).any():
            self.set_attrs({"updated": now()})
        self.grid.put_cells(row, replicates, {**variables, "status": DONE})

    def begin_stage(self, n_points: int) -> None:
        """Make room for a stage of an integral, which adds each N as it comes to it."""
        if n_points not in self.grid.labels("N"):
            self.grid.make_room({"N": [n_points]}, ())
            self.flush()

    def finish_stage(self, row: Row, variables: Mapping[str, Any], confidence: float) -> None:
        """Finish the one cell of an integral's row, whose bar is at this level.

        A stored bar's level is first marked unknown, so that no kill leaves it under a wrong one.
        """
        if not row.at:  # All bars of a sweep have one level.
            levels = self._confidences()
            if levels.get(row, confidence) != confidence:
                self._list_confidences(levels | {row: None})
                self.flush()
                self.finish(row, np.array([0]), variables)
                self.flush()
            self._list_confidences(levels | {row: confidence})
        self.finish(row, np.array([0]), variables)

    def _confidences(self) -> dict[Row, float | None]:
        """The level of each finished row's bar. An earlier release kept only its last run's."""
        grid = self.grid
        listed = {
            Row(n, x): level for n, x, level in json.loads(grid.attrs.get("confidences", "[]"))
        }
        done = grid.rows_where(grid.arrays["status"] == DONE)
        return {row: listed.get(row, grid.attrs.get("confidence")) for row in done}

    def _list_confidences(self, levels: Mapping[Row, float | None]) -> None:
        self.set_attrs({"confidences": as_json([[*row.key, x] for row, x in levels.items()])})

    def fail(self, row: Row, replicates: range, message: str, error: BaseException | None) -> None:
        if not row.is_reference:
            self.grid.fail(row, np.array(replicates, np.int64), message)
        self.n_failed += max(1, len(replicates))
        if len(self.failures) < _FAILURES_KEPT:
            self.failures.append(Failed(row, replicates, message, error))

    def holds_other_revision(self, row: Row, estimates: Floats) -> bool:
        """Whether another revision has finished the row's first cell, with other ``estimates``."""
        revisions = Revisions(self.grid.attrs)
        (made_by,) = revisions.of_cells(row, np.array([0]))
        if self.missing(row, range(1)) or made_by == revisions.present.get(row.label, 1):
            return False
        return not np.array_equal(self.grid.get("estimates", row)[0], estimates)

    def vector(self, row: Row) -> Ints | None:
        """The row's CBC vector, if it has been built."""
        vector = self.grid.get("cbc_vector", row)
        lost = "cbc_error" in self.grid.arrays and np.isnan(self.grid.get("cbc_error", row))
        return vector.copy() if vector.any() and not lost else None

    def has_sobol_reference(self, at: Slice) -> bool:
        return self.grid.attrs.get("reference") == "sobol" and self._reference(at) is not None

    def _reference(self, at: Slice) -> Floats | None:
        """A slice's stored values, and their standard errors."""
        if "reference" not in self.grid.attrs or "reference" not in self.grid.arrays:
            return None
        values = np.array([self.grid.get(x, reference_row(at)).ravel() for x in _REFERENCE_NAMES])
        return None if np.isnan(values).any() else values

    def choose_reference(self, reference: Reference) -> None:
        """Keep the stored references, unless others are asked for. A store has one kind of them."""
        if reference is None:
            return
        kind, given = ("sobol", {}) if isinstance(reference, str) else ("given", reference)
        stored = {at: x for at in self.grid.slices() if (x := self._reference(at)) is not None}
        new = {at: x for at, x in given.items() if not np.array_equal(stored.get(at, ()), x)}
        is_other_kind = self.grid.attrs.get("reference") != kind and bool(new or not given)
        if replaced := [at for at in stored if is_other_kind or at in new]:
            old, where = stored[replaced[0]][0].tolist(), slice_words(replaced[0])
            more = f" at {where}" if where else ""
            if len(replaced) > 1:
                more += f", and {len(replaced) - 1} more"
            warn(StoreWarning(f"The store's reference, {old!r:.200}{more}, is being replaced."))
        self.grid.make_room({}, _REFERENCE_NAMES)
        # In three steps, so that no kill leaves a value under the wrong kind.
        blank = np.full(len(self.grid.labels("output")) or 1, np.nan)
        for at in self.grid.slices() if is_other_kind else replaced:
            self.put_reference(at, blank, blank)
        self.flush()
        if is_other_kind:
            self.set_attrs({"reference": kind})
            self.flush()
        for at, values in (given if is_other_kind else new).items():
            self.put_reference(at, *values)

    def put_reference(self, at: Slice, value: Floats, standard_error: Floats) -> None:
        self.grid.put(reference_row(at), {"reference": value, "reference_error": standard_error})

    def set_attrs(self, attrs: dict[str, Any]) -> None:
        with self.grid.lock:
            self.grid.attrs |= attrs

    def put_groups(self, groups: "Mapping[str, xr.Dataset | None]") -> None:
        for group, ds in groups.items():
            if self.store:
                self.store.put_group(group, {} if ds is None else group_files(group, ds))

    def flush(self) -> None:
        if self.store:
            self.store.flush()

    def check(self) -> None:
        """Raise if results can no longer be kept."""
        if self.store:
            self.store.check()
