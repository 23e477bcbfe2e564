"""How much work a run has left, and a guess of its time from a short rehearsal."""

import time
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from medqmc_dask._estimators.cells import Cells, Estimates
from medqmc_dask._estimators.request import Request, StorePath, count_evaluations
from medqmc_dask._kernels.process import tuned_process
from medqmc_dask._sampling.batches import count_batches
from medqmc_dask._sampling.journal import Journal
from medqmc_dask._sampling.work import run_here
from medqmc_dask._store.disk import is_vacant
from medqmc_dask._store.reader import read_store
from medqmc_dask._store.recognition import store_path
from medqmc_dask._store.recorder import Recorder

_REHEARSAL_SECONDS = 0.03


@dataclass(frozen=True)
class Forecast:
    """The size of a run, and the part of it that a store lacks.

    ``seconds`` is the time for what is left, on one core like this one. For a survey, the
    evaluations are the points of its rules.
    """

    cells: int
    cells_left: int
    evaluations: int
    evaluations_left: int
    seconds: float


def forecast(request: Request, store: StorePath = None, shard: object = None) -> Forecast:
    """What ``request.run`` would have to do. It writes nothing, and times the work for a moment."""
    request = request.sharded(shard)
    recorder = Recorder(request.new_grid(), Journal())
    whole = left = request.wanted(recorder)
    if store is not None and not is_vacant(path := store_path(store)):
        grid = read_store(path).grid
        with tuned_process():
            request, journal = run_here(request.joined(grid, path))
        recorder = Recorder(grid, journal)
        left = request.wanted(recorder)
    # One rehearsal stands for all rows of a method in one dimension.
    evaluations: dict[tuple[str, int], dict[int, float]] = defaultdict(lambda: defaultdict(float))
    examples = {}
    for cells in (cells for cells in left if cells.items):
        kind = cells.row.label, cells.cell.integrand.dim if isinstance(cells, Estimates) else 0
        examples[kind] = cells
        evaluations[kind][cells.row.n_points] += _evaluations_left(cells)
    seconds = sum(_seconds(examples[kind], own) for kind, own in evaluations.items())
    total = sum(sum(own.values()) for own in evaluations.values())
    return Forecast(
        _count(whole), _count(left), round(count_evaluations(whole)), round(total), seconds
    )


def _count(wanted: list[Cells]) -> int:
    return sum(len(items) for cells in wanted if cells.row.label for items in cells.items)


def _evaluations_left(cells: Cells) -> float:
    """The evaluations of these cells, less those of the batches that the journal has."""
    left, journal = count_evaluations([cells]), cells.recorder.journal
    for replicate in journal.begun(cells.row.key):
        sums = journal.get((*cells.row.key, replicate, "sums"))
        if sums and isinstance(cells, Estimates) and any(replicate in x for x in cells.items):
            sizes = tuple(sums.total["plan"]["sizes"])
            batches = count_batches(sizes, cells.cell.integrand.batch_size)
            left -= cells.evaluations(range(1)) * sum(map(len, sums.done)) / batches
    return left


def _rehearsed_sizes(example: Cells, own: list[int]) -> list[int]:
    """A method that gives whole rules may have them at some sizes only, such as the study's own."""
    if isinstance(example, Estimates) and example.method.uses_points:
        return own
    return [4**power for power in range(1, 11)]


def _seconds(example: Cells, evaluations: dict[int, float]) -> float:
    """Time cells at growing N, until they take long enough to scale from."""
    sizes, times = [], []
    with tuned_process():
        for n in _rehearsed_sizes(example, sorted(evaluations)):
            cells, best = example.rehearsal(n), np.inf
            replicates = range(min(cells.together, 256))
            for _ in range(2):  # The first call compiles, and builds tables.
                began = time.perf_counter()
                cells.compute(replicates)
                best = min(best, time.perf_counter() - began)
            sizes.append(n)
            times.append(best / cells.evaluations(replicates) * n)
            if best > _REHEARSAL_SECONDS or n >= max(evaluations):
                break
    return sum(
        count * float(np.interp(n, sizes, times)) / min(n, sizes[-1])
        for n, count in evaluations.items()
    )
