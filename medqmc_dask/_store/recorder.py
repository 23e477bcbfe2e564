"""What a run has finished, on its way into a grid and, if there is one, a store."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from medqmc_dask._errors import StoreWarning, warn
from medqmc_dask._sampling.journal import Journal
from medqmc_dask._store.grid import Grid
from medqmc_dask._store.revisions import Revisions
from medqmc_dask._store.schema import DONE, as_json
from medqmc_dask._store.writer import Store
from medqmc_dask._types import Floats, Ints

# "sobol", or values and their standard errors, or None to keep what is stored.
Reference: TypeAlias = str | tuple[Floats, Floats] | None

_REFERENCE_NAMES = ("reference", "reference_error")
_FAILURES_KEPT = 5


class Row(NamedTuple):
    """The cells of one N and one method."""

    n_points: int
    label: str


REFERENCE = Row(2**21, "")  # It keys the paper's reference, and is no row of the grid.


class Failed(NamedTuple):
    row: Row
    replicates: range
    message: str
    error: BaseException | None


class Recorder:
    """``failures`` keeps the first few, and ``n_failed`` counts them all."""

    def __init__(self, grid: Grid, journal: Journal, store: Store | None = None) -> None:
        self.grid, self.journal, self.store = grid, journal, store
        self.failures: list[Failed] = []
        self.n_failed = 0

    def missing(self, row: Row, replicates: range) -> list[range]:
        """Those of these cells that aren't done."""
        status = self.grid.get("status", *row)[replicates.start : replicates.stop : replicates.step]
        edges = np.flatnonzero(np.diff(status != DONE, prepend=False, append=False)).tolist()
        return [replicates[start:stop] for start, stop in zip(edges[::2], edges[1::2], strict=True)]

    def finish(self, row: Row, replicates: Ints, variables: Mapping[str, Any]) -> None:
        self.grid.put_cells(*row, replicates, {**variables, "status": DONE})

    def finish_stage(self, row: Row, variables: Mapping[str, Any], confidence: float) -> None:
        """Finish the one cell of an integral's row, whose bar is at this level.

        A stored bar's level is first marked unknown, so that no kill leaves it under a wrong one.
        """
        levels = self._confidences()

        def record(level: float | None) -> None:
            listed = [[*key, each] for key, each in (levels | {row: level}).items()]
            self.set_attrs({"confidences": as_json(listed)})

        if levels.get(row, confidence) != confidence:
            record(None)
            self.flush()
            self.finish(row, np.array([0]), variables)
            self.flush()
        record(confidence)
        self.finish(row, np.array([0]), variables)

    def _confidences(self) -> dict[Row, float | None]:
        """By finished row. A release recorded only the level of its last run."""
        grid = self.grid
        listed = {
            Row(n, x): level for n, x, level in json.loads(grid.attrs.get("confidences", "[]"))
        }
        sizes, labels = grid.labels("N"), grid.labels("method")
        done = (Row(sizes[i], labels[j]) for i, j, _ in np.argwhere(grid.arrays["status"] == DONE))
        return {row: listed.get(row, grid.attrs.get("confidence")) for row in done}

    def fail(self, row: Row, replicates: range, message: str, error: BaseException | None) -> None:
        if row != REFERENCE:
            self.grid.fail(*row, np.array(replicates, np.int64), message)
        self.n_failed += max(1, len(replicates))
        if len(self.failures) < _FAILURES_KEPT:
            self.failures.append(Failed(row, replicates, message, error))

    def holds_other_revision(self, row: Row, estimates: Floats) -> bool:
        """Whether another revision has finished the row's first cell, with other ``estimates``."""
        revisions = Revisions(self.grid.attrs)
        (made_by,) = revisions.of_cells(*row, np.array([0]))
        if self.missing(row, range(1)) or made_by == revisions.present.get(row.label, 1):
            return False
        return not np.array_equal(self.grid.get("estimates", *row)[0], estimates)

    def vector(self, row: Row) -> Ints | None:
        """The row's CBC vector, if it has been built."""
        vector = self.grid.get("cbc_vector", *row)
        lost = "cbc_error" in self.grid.arrays and np.isnan(self.grid.get("cbc_error", *row))
        return vector.copy() if vector.any() and not lost else None

    def has_sobol_reference(self) -> bool:
        return self._stored_reference() is not None and self.grid.attrs["reference"] == "sobol"

    def _stored_reference(self) -> Floats | None:
        values = np.array([np.ravel(self.grid.arrays.get(x, np.nan)) for x in _REFERENCE_NAMES])
        return None if np.isnan(values).any() or "reference" not in self.grid.attrs else values

    def choose_reference(self, reference: Reference) -> None:
        """Keep the stored reference, unless another is asked for."""
        if reference is None or (reference == "sobol" and self.has_sobol_reference()):
            return
        old, given = self._stored_reference(), not isinstance(reference, str)
        if given and old is not None and np.array_equal(old, reference):
            return
        if old is not None:
            warn(
                StoreWarning(f"The store's reference, {old[0].tolist()!r:.200}, is being replaced.")
            )
        # In three steps, so that no kill leaves a value under the wrong kind.
        blank = np.full(self.grid.arrays["estimate"].shape[3:], np.nan)
        self.put_reference(blank, blank)
        self.flush()
        self.set_attrs({"reference": "given" if given else "sobol"})
        self.flush()
        if not isinstance(reference, str):
            self.put_reference(*reference)

    def put_reference(self, value: Floats, standard_error: Floats) -> None:
        self.grid.put_whole({"reference": value, "reference_error": standard_error})

    def set_attrs(self, attrs: dict[str, Any]) -> None:
        with self.grid.lock:
            self.grid.attrs |= attrs

    def flush(self) -> None:
        if self.store:
            self.store.flush()

    def check(self) -> None:
        """Raise if results can no longer be kept."""
        if self.store:
            self.store.check()
