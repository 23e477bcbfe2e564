"""A closer look at an integrand whose numbers or code differ from those that filled a store."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from medqmc_dask._estimators.cells import plan_cell, shared_vector
from medqmc_dask._sampling.batches import Batches
from medqmc_dask._sampling.reducers import ExactSums
from medqmc_dask._sampling.work import Rounds
from medqmc_dask._store.grid import Grid
from medqmc_dask._store.recorder import Row
from medqmc_dask._store.schema import DONE, refusal
from medqmc_dask.methods._base import Cell, Method

_ENOUGH_POINTS = 1000
_MOST_SECONDS = 600


def recheck(
    grid: Grid,
    methods: Mapping[str, Method],
    first_cell: Callable[[Row], Cell],
    changes: list[str],
    where: object,
) -> Rounds[None]:
    """Compute one stored rule again, and refuse the store unless it comes out the same."""
    done = grid.arrays["status"] == DONE
    sizes, labels = grid.labels("N"), grid.labels("method")
    rows = [Row(sizes[i], labels[j]) for i, j in np.argwhere(done.any(axis=2))]
    refused = refusal(where, [f"the integrand ({'; '.join(changes[:5])})"])
    if not (rows := [row for row in rows if row.label in methods]):
        computed = grid.attrs.get("reference") == "sobol"
        if done.any() or (computed and np.isfinite(grid.arrays["reference"]).any()):
            raise refused
        return

    def preference(row: Row) -> tuple[int, bool, int]:
        small = row.n_points < _ENOUGH_POINTS
        rounds = methods[row.label].pilot_rounds(first_cell(row))
        return rounds, small, -row.n_points if small else row.n_points

    row = min(rows, key=preference)
    replicate = int(np.argmax(grid.get("status", *row) == DONE))
    method, cell = methods[row.label], first_cell(row).at(replicate)
    if grid.get("seconds", *row)[replicate] / cell.n_estimates > _MOST_SECONDS:
        raise refused
    cell = yield from shared_vector(method, cell, None)
    plan, _ = yield from plan_cell(method, cell)
    first, points_of = plan.sizes[:1], partial(method.rules, cell, plan)
    summary = yield Batches(("recheck",), cell.integrand, first, points_of, ExactSums(first))
    stored = grid.get("estimates", *row)[replicate].reshape(cell.n_estimates, -1)[0]
    # Rounding may differ in every value, as it does between processors.
    if (abs(summary.estimates[0] - stored) > 1e-9 * summary.magnitudes[0]).any():
        raise refused
