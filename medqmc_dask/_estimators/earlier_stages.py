"""The stages of an integral that an earlier revision of "auto" finished, which stay as they are."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from medqmc_dask._sampling.fitted import FITTED
from medqmc_dask._sampling.reducers import ExactSums
from medqmc_dask._sampling.sums import Summary
from medqmc_dask._store.recorder import Recorder
from medqmc_dask._store.revisions import Revisions
from medqmc_dask._store.rows import Row, Slice
from medqmc_dask.methods._base import Method, Plan

_PILOTED_TAIL_ALLOWANCE = 0.2  # That of revisions 1 and 2, whose k rules were independent.


def earlier_stages(
    recorder: Recorder, method: Method, at: Slice
) -> Iterator[tuple[int, Plan, Summary, float]]:
    """The N, plan, summary and seconds of each, by rising N, from the sums in the journal."""
    grid, revisions = recorder.grid, Revisions(recorder.grid.attrs)
    for n_points in sorted(grid.labels("N")):
        row = Row(n_points, method.name, at)
        (made_by,) = revisions.of_cells(row, np.array([0]))
        stored = recorder.journal.get((*row.key, 0, "sums"))
        if stored and made_by != method.revision and not recorder.missing(row, range(1)):
            plan = Plan.from_json(stored.total["plan"])
            reducer = ExactSums(plan.sizes)
            summary = reducer.finish(reducer.decode(stored.total["sums"]))
            tails = FITTED.mean_tail_allowance
            if plan.pilot_evaluations:
                tails = _PILOTED_TAIL_ALLOWANCE
            details = {"floor": 0.0, "doubts": [""] * summary.estimates.shape[1]}
            details["allowances"] = (tails, FITTED.mean_allowance)
            yield n_points, replace(plan, details=details), summary, stored.seconds
