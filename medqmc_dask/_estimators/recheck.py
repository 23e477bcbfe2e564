"""A closer look at an integrand whose numbers or code differ from those that filled a store."""

import numpy as np

from medqmc_dask._engine.jobs import IntegralJob, Row
from medqmc_dask._engine.process import tuned_process
from medqmc_dask._store.grid import Grid
from medqmc_dask._store.schema import DONE, refusal

_ENOUGH_POINTS = 1000
_MOST_SECONDS = 600


def recheck(job: IntegralJob, grid: Grid, changes: list[str], where: object) -> None:
    """Compute one stored rule again, and refuse the store unless it comes out the same."""
    done = grid.arrays["status"] == DONE
    sizes, labels = grid.labels("N"), grid.labels("method")
    rows = [Row(sizes[i], labels[j]) for i, j in np.argwhere(done.any(axis=2))]
    what = f"the integrand ({'; '.join(changes[:5])})"
    if not (rows := [row for row in rows if row.label in job.methods]):
        computed = grid.attrs.get("reference") == "sobol"
        if done.any() or (computed and np.isfinite(grid.arrays["reference"]).any()):
            raise refusal(where, [what])
        return

    def preference(row: Row) -> tuple[bool, bool, int]:
        small = row.n_points < _ENOUGH_POINTS
        return job.method(row).has_pilot, small, -row.n_points if small else row.n_points

    row = min(rows, key=preference)
    replicate = int(np.argmax(grid.get("status", *row) == DONE))
    stored = grid.get("estimates", *row)[replicate].reshape(job.n_estimates, -1)
    if grid.get("seconds", *row)[replicate] / job.n_estimates > _MOST_SECONDS:
        raise refusal(where, [what])
    with tuned_process():
        summary = job.first_rule(row, replicate)
    # Rounding may differ in every value, as it does between processors.
    if (abs(summary.estimates[0] - stored[0]) > 1e-9 * summary.magnitudes[0]).any():
        raise refusal(where, [what])
