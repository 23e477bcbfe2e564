"""A checked study, survey or integral, and the one way to run it."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from medqmc_dask._engine.backlog import Backlog
from medqmc_dask._engine.jobs import REFERENCE, IntegralJob, Job, Row
from medqmc_dask._engine.runner import Runner
from medqmc_dask._engine.schedulers import choose_scheduler
from medqmc_dask._engine.signals import Signals
from medqmc_dask._errors import FailedCellsError, InputError
from medqmc_dask._estimators.arguments import flag
from medqmc_dask._estimators.forecast import Forecast, Tally
from medqmc_dask._estimators.recheck import recheck
from medqmc_dask._estimators.recorder import Recorder, Reference
from medqmc_dask._store.grid import CellKey, Grid
from medqmc_dask._store.reader import is_vacant, read_store, store_path
from medqmc_dask._store.schema import DONE, check_size, common_attrs, parameter_changes, reconcile
from medqmc_dask._store.shards import Shard
from medqmc_dask._store.writer import Store, read_journal
from medqmc_dask._text.terminal import note

if TYPE_CHECKING:
    import xarray as xr

StorePath = str | os.PathLike[str] | None


@dataclass(frozen=True)
class Request:
    """``inherits`` names the settings that the user left open, and that a store may supply."""

    kind: str
    job: Job
    settings: dict[str, Any]
    labels: dict[str, Sequence[Any]]
    variables: tuple[str, ...]
    inherits: frozenset[str]
    reference: Reference = None

    def __post_init__(self) -> None:
        check_size({dim: len(labels) for dim, labels in self.labels.items()})

    def run(
        self,
        store: StorePath = None,
        shard: object = None,
        scheduler: Any = None,
        progress: bool | None = None,
    ) -> "xr.Dataset":
        """Compute the cells that the store lacks, and return those that were asked for."""
        with self.running(store, shard, scheduler, progress) as (job, recorder, runner):
            if Shard.parse(shard).has_reference or self.reference != "sobol":
                recorder.set_reference(self.reference)
            runner.run(self._ask(Backlog(job, recorder), recorder, Shard.parse(shard)))
        ds = recorder.grid.to_dataset()
        asked = {dim: list(self.labels[dim]) for dim in ("N", "method")}
        if any(ds[dim].values.tolist() != labels for dim, labels in asked.items()):
            ds = ds.sel(asked)
        ds = ds.isel(replicate=slice(len(self.labels["replicate"])))
        if recorder.failures:
            raise _failed(recorder, ds) from recorder.failures[0][1].error
        return ds

    def forecast(self, store: StorePath = None, shard: object = None) -> Forecast:
        """What ``run`` would have to do. It writes nothing, and times the work for a moment."""
        request, saved = self._sharded(shard), dict[CellKey, Any]()
        path = None if store is None else store_path(store)
        if path is None or is_vacant(path):
            grid = request._grid()
        else:
            grid, saved = read_store(path).grid, read_journal(path)
            request = request._join(grid, saved, path)
        recorder = Recorder(grid, None, saved)
        whole, left = Tally(request.job, recorder), Tally(request.job, recorder)
        request._ask(whole, Recorder(request._grid(), None, {}), Shard.parse(shard))
        request._ask(left, recorder, Shard.parse(shard))
        return Forecast(whole.cells, left.cells, round(whole.total), round(left.total), left.time())

    @contextmanager
    def running(
        self, store: StorePath, shard: object, scheduler: Any, progress: bool | None
    ) -> Iterator[tuple[Job, Recorder, Runner]]:
        """Open the store and the runner. However the block ends, what is finished gets saved."""
        request, scheduler = self._sharded(shard), choose_scheduler(scheduler)
        flag("progress", progress, optional=True)
        with ExitStack() as stack:
            signals = stack.enter_context(Signals())
            if store is None:
                recorder = Recorder(request._grid(), None, {})
            else:
                opened = stack.enter_context(Store(store_path(store), request._grid))
                request = request._join(opened.grid, opened.saved_journal, opened.path)
                recorder = Recorder(opened.grid, opened, opened.saved_journal)
                opened.start()
            runner = stack.enter_context(Runner(request.job, scheduler, progress, signals))
            try:
                yield request.job, recorder, runner
            except (KeyboardInterrupt, SystemExit):
                recorder.flush()  # Before the cluster is released, which can take long.
                note(f"Stopped. {_how_to_resume(recorder)}")
                raise

    def _sharded(self, shard: object) -> Self:
        if shard is None:
            return self
        if "seed" in self.inherits:
            raise InputError("All shards of a study need the same seed. Try rng=1.")
        return replace(self, settings=self.settings | {"shard": str(Shard.parse(shard))})

    def _attrs(self) -> dict[str, Any]:
        return common_attrs(self.kind, self.job.seed) | self.settings

    def _grid(self) -> Grid:
        return Grid.create(self._attrs(), self.labels, self.variables)

    def _join(self, grid: Grid, journal: dict[CellKey, Any], where: object) -> Self:
        """Check that a stored grid is of this study, and make room in it."""
        job, settings = self.job, self.settings
        if "seed" in self.inherits:
            job = replace(job, seed=int(grid.attrs["seed"]))
        if "batch_size" in self.inherits & grid.attrs.keys() and isinstance(job, IntegralJob):
            settings = settings | {"batch_size": grid.attrs["batch_size"]}
            job = replace(job, integrand=replace(job.integrand, batch_size=settings["batch_size"]))
        request = replace(self, job=job, settings=settings)
        attrs = reconcile(grid.attrs, request._attrs(), where)
        if isinstance(job, IntegralJob) and (changes := parameter_changes(grid.attrs, attrs)):
            recheck(job, grid, changes, where)
            if not (grid.arrays["status"] == DONE).any():  # Then nothing vouches for the parts.
                journal.clear()
        grid.attrs = attrs
        grid.make_room(self.labels, self.variables)
        return request

    def _ask(self, backlog: Backlog, recorder: Recorder, shard: Shard) -> Backlog:
        if shard.has_reference and recorder.lacks_reference(self.reference):
            recorder.ask(backlog, REFERENCE, np.array([0]))
        for n_points in self.labels["N"]:
            for label in self.labels["method"]:
                replicates = shard.replicates(n_points, label, len(self.labels["replicate"]))
                recorder.ask(backlog, Row(n_points, label), replicates)
        return backlog


def _how_to_resume(recorder: Recorder) -> str:
    if recorder.store is None:
        return "Nothing was kept. Give a store to make a run resumable."
    done = np.count_nonzero(recorder.grid.arrays["status"] == DONE)
    return (
        f"{done} finished cells, and the finished parts of others, are saved in "
        f"{recorder.store.path}. Run the same again to resume."
    )


def _failed(recorder: Recorder, ds: "xr.Dataset") -> FailedCellsError:
    lines = [f"{recorder.n_failed} of the cells failed, and all others finished. The first:"]
    for row, failure in recorder.failures:
        cell = f"N={row.n_points}, method {row.label!r}"
        cell += "".join(f", replicate {replicate}" for replicate in failure.replicates[:1])
        lines.append(f"  {'the reference' if row == REFERENCE else cell}: {failure.message}")
    if recorder.store is None:
        lines.append("The results are in this error's attribute `dataset`.")
    else:
        lines.append(f"{_how_to_resume(recorder)} That tries the failed cells again.")
    error = FailedCellsError("\n".join(lines))
    error.dataset = ds
    return error
