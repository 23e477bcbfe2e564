"""A closer look at an integrand whose numbers or code differ from those that filled a store."""

import numpy as np

from medqmc_dask._execution.jobs import IntegralJob, Row
from medqmc_dask._execution.process import tuned_process
from medqmc_dask._results.schema import DONE, refusal
from medqmc_dask._results.table import Table

_ENOUGH_POINTS = 1000
_MOST_SECONDS = 600


def recheck(job: IntegralJob, table: Table, changes: list[str], where: object) -> None:
    """Compute one stored rule again, and refuse the store unless it comes out the same."""
    done = table.arrays["status"] == DONE
    sizes, labels = table.labels("N"), table.labels("method")
    rows = [Row(sizes[i], labels[j]) for i, j in np.argwhere(done.any(axis=2))]
    what = f"the integrand ({'; '.join(changes[:5])})"
    if not (rows := [row for row in rows if row.label in job.methods]):
        computed = table.attrs.get("reference") == "sobol"
        if done.any() or (computed and np.isfinite(table.arrays["reference"]).any()):
            raise refusal(where, [what])
        return

    def preference(row: Row) -> tuple[bool, bool, int]:
        small = row.n_points < _ENOUGH_POINTS
        return job.method(row).has_pilot, small, -row.n_points if small else row.n_points

    row = min(rows, key=preference)
    replicate = int(np.argmax(table.get("status", *row) == DONE))
    stored = table.get("estimates", *row)[replicate].reshape(job.n_estimates, -1)
    if table.get("seconds", *row)[replicate] / job.n_estimates > _MOST_SECONDS:
        raise refusal(where, [what])
    with tuned_process():
        sample = job.first_rule(row, replicate)
    # Rounding may differ in every value, as it does between processors.
    if (abs(sample.estimates[0] - stored[0]) > 1e-9 * sample.magnitudes[0]).any():
        raise refusal(where, [what])
