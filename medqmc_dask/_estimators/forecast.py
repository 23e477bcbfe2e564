"""How much work a run has left, and a guess of its time from a short rehearsal."""

import time
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from medqmc_dask._engine.backlog import Backlog, Ledger
from medqmc_dask._engine.jobs import REFERENCE, IntegralJob, Job, Row
from medqmc_dask._engine.partial import Partial
from medqmc_dask._engine.process import tuned_process
from medqmc_dask._types import Ints
from medqmc_dask.methods import Median

_REHEARSAL_SECONDS = 0.03


@dataclass(frozen=True)
class Forecast:
    """``seconds`` is for what is left, on one core like this one. A survey counts its points."""

    cells: int
    cells_left: int
    evaluations: int
    evaluations_left: int
    seconds: float


class Tally(Backlog):
    """A backlog that only counts."""

    def __init__(self, job: Job, ledger: Ledger) -> None:
        super().__init__(job, ledger)
        self.cells = 0
        self._shares: dict[str, dict[int, float]] = defaultdict(dict)

    def add(
        self, row: Row, replicates: Ints, vector: Ints | None, begun: dict[int, Partial]
    ) -> None:
        work = self.work(row, replicates, begun)
        self.total += work
        self.cells += len(replicates) * (row != REFERENCE)
        self._shares[row.label][row.n_points] = work / self.job.evaluations(row)

    def time(self) -> float:
        seconds = 0.0
        for label, shares in self._shares.items():
            sizes, times = _rehearse(self.job, label, max(shares))
            for n, cells in shares.items():
                seconds += cells * float(np.interp(n, sizes, times)) * max(1, n / sizes[-1])
        return seconds


def _rehearse(job: Job, label: str, largest: int) -> tuple[list[int], list[float]]:
    """The seconds of one cell at growing N, until it takes long enough to scale from."""
    if isinstance(job, IntegralJob):
        method = job.method(REFERENCE if label == REFERENCE.label else Row(2, label))
        job = replace(job, methods={label: Median() if method.builds_vector else method})
    sizes, times = [], []
    with tuned_process():
        for n in (4**power for power in range(1, 11)):
            row = Row(n, label)
            cells, best = np.arange(min(job.block(row), 256)), np.inf
            for _ in range(2):  # The first call compiles, and builds tables.
                began = time.perf_counter()
                job.cells(row, cells, None)
                best = min(best, time.perf_counter() - began)
            sizes.append(n)
            times.append(best / len(cells))
            if best > _REHEARSAL_SECONDS or n >= largest:
                break
    return sizes, times
