"""Results on their way from the runner into a grid, and from a store back to the runner."""

import warnings
from typing import Any

import numpy as np

from medqmc_dask._engine.backlog import Backlog
from medqmc_dask._engine.jobs import REFERENCE, Row, Values
from medqmc_dask._engine.partial import Partial
from medqmc_dask._engine.tasks import Failure
from medqmc_dask._errors import StoreWarning
from medqmc_dask._store.grid import CellKey, Grid
from medqmc_dask._store.schema import DONE
from medqmc_dask._store.writer import Store
from medqmc_dask._types import Floats, Ints

Reference = str | tuple[Floats, Floats] | None  # "sobol", or values and their standard errors.
_REFERENCE_NAMES = ("reference", "reference_error")


class Recorder:
    """The ledger of a run. ``failures`` keeps the first few, and ``n_failed`` counts them all."""

    def __init__(self, grid: Grid, store: Store | None, saved: dict[CellKey, Any]) -> None:
        self.grid, self.store = grid, store
        self.journal: dict[CellKey, Any] = store.journal if store else {}
        self.failures: list[tuple[Row, Failure]] = []
        self.n_failed = 0
        self._begun: dict[Row, dict[int, Partial]] = {}
        for (n_points, label, replicate), entry in saved.items():
            partial = Partial.from_json(entry)
            # Steps are counted in batches, so those of another batch size don't fit.
            if partial.batch_size == grid.attrs["batch_size"] or not partial.gaps():
                self.journal[n_points, label, replicate] = partial
                self._begun.setdefault(Row(n_points, label), {})[replicate] = partial

    def ask(self, backlog: Backlog, row: Row, replicates: Ints, *, again: bool = False) -> None:
        """Add the cells that aren't done. With ``again``, those are rebuilt from their sums."""
        vector, wanted = None, replicates
        if row != REFERENCE and not again:
            wanted = replicates[self.grid.get("status", *row)[replicates] != DONE]
        if backlog.job.builds_vector(row):
            vector = self._vector(row)
        lacks_vector = vector is None and backlog.job.builds_vector(row) and len(replicates) > 0
        if len(wanted) or lacks_vector:
            begun = self._begun.get(row, {})
            backlog.add(row, wanted, vector, {r: p for r, p in begun.items() if r in wanted})

    def _vector(self, row: Row) -> Ints | None:
        if "cbc_vector" not in self.grid.arrays:
            return None
        vector = self.grid.get("cbc_vector", *row)
        lost = "cbc_error" in self.grid.arrays and np.isnan(self.grid.get("cbc_error", *row))
        return vector.copy() if vector.any() and not lost else None

    def lacks_reference(self, reference: Reference) -> bool:
        """Whether the Sobol' reference is asked for and has yet to be computed."""
        stored = self._stored_reference() is not None and self.grid.attrs["reference"] == "sobol"
        return reference == "sobol" and not stored

    def _stored_reference(self) -> Floats | None:
        values = np.array([np.ravel(self.grid.arrays.get(x, np.nan)) for x in _REFERENCE_NAMES])
        return values if np.isfinite(values).all() and "reference" in self.grid.attrs else None

    def set_reference(self, reference: Reference) -> None:
        """Keep the stored reference, unless another is asked for."""
        if reference is None or (reference == "sobol" and not self.lacks_reference(reference)):
            return
        old, given = self._stored_reference(), not isinstance(reference, str)
        if given and old is not None and np.array_equal(old, reference):
            return
        if old is not None:
            message = f"The store's reference, {old[0].tolist()!r:.200}, is being replaced."
            warnings.warn(message, StoreWarning, stacklevel=2)
        # In three steps, so that no kill leaves a value under the wrong kind.
        blank = np.full(self.grid.arrays["estimate"].shape[3:], np.nan)
        self.grid.put_whole(dict.fromkeys(_REFERENCE_NAMES, blank))
        self.flush()
        self.set_attrs({"reference": "given" if given else "sobol"})
        self.flush()
        if given:
            self.grid.put_whole(dict(zip(_REFERENCE_NAMES, reference, strict=True)))

    def set_attrs(self, attrs: dict[str, Any]) -> None:
        with self.grid.lock:
            self.grid.attrs |= attrs

    def flush(self) -> None:
        if self.store:
            self.store.flush()

    def check(self) -> None:
        if self.store:
            self.store.check()

    def built(self, row: Row, values: Values) -> None:
        self.grid.put(*row, values)

    def advanced(self, row: Row, replicate: int, partial: Partial) -> None:
        with self.grid.lock:
            self.journal[*row, replicate] = partial

    def finished(self, row: Row, replicates: Ints, values: Values) -> None:
        with self.grid.lock:
            if row == REFERENCE:
                estimates = values["estimates"][0]
                self.grid.put_whole(
                    {"reference": values["estimate"], "reference_error": standard_error(estimates)}
                )
            else:
                known = {name: value for name, value in values.items() if name != "sums"}
                self.grid.put_cells(*row, replicates, known | {"status": DONE})
            cell = (*row, int(replicates[0]))
            self.journal.pop(cell, None)
            if "sums" in values:
                self.journal[cell] = values["sums"][0]

    def failed(self, row: Row, failure: Failure) -> None:
        if row != REFERENCE:
            self.grid.fail(*row, failure.replicates, failure.message)
        self.n_failed += max(1, len(failure.replicates))
        if len(self.failures) < 5:
            self.failures.append((row, failure))


def standard_error(estimates: Floats) -> Floats:
    """Of the mean over the first axis. Scaling keeps the squares in range."""
    residuals = estimates - estimates.mean(axis=0)
    scale = np.maximum(abs(residuals).max(axis=0), 1e-300)
    error: Floats = scale * (residuals / scale).std(axis=0, ddof=1) / len(estimates) ** 0.5
    return error
