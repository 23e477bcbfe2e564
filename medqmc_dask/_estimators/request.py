"""A checked request for a grid of cells: how it meets a store, and how it is run."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from medqmc_dask import _checks
from medqmc_dask._engine.engine import Engine
from medqmc_dask._engine.schedulers import Sharing, choose_scheduler
from medqmc_dask._errors import FailedCellsError, InputError
from medqmc_dask._estimators.cells import Cells
from medqmc_dask._sampling.journal import Journal
from medqmc_dask._sampling.work import Rounds
from medqmc_dask._store.counts import Counts, check_counts, counts_of, record_counts
from medqmc_dask._store.grid import Grid
from medqmc_dask._store.journal_file import StoredJournal
from medqmc_dask._store.recognition import store_path
from medqmc_dask._store.recorder import Recorder
from medqmc_dask._store.rows import Row, Slice, all_slices, slice_words, sweep_of
from medqmc_dask._store.sameness import reconcile
from medqmc_dask._store.schema import DONE, check_size, has_stages
from medqmc_dask._store.shards import Shard
from medqmc_dask._store.writer import Store
from medqmc_dask._text.terminal import note

if TYPE_CHECKING:
    import xarray as xr

StorePath = str | os.PathLike[str] | None


@dataclass(frozen=True)
class Request(ABC):
    """A grid of cells that the user has asked for, such as a study or a survey.

    ``labels`` are those of the grid's dimensions, and ``variables`` the names of its arrays.
    ``attrs`` identify the request in a store. ``left_open`` names the attributes that the user
    didn't give, such as the seed, which an existing store then supplies.
    """

    unit: ClassVar[str] = "evaluations"
    attrs: dict[str, Any]
    labels: dict[str, Sequence[Any]]
    variables: tuple[str, ...]
    left_open: frozenset[str]

    def __post_init__(self) -> None:
        check_size({dim: len(labels) for dim, labels in self.labels.items()}, sweep_of(self.attrs))

    @property
    def seed(self) -> int:
        return int(self.attrs["seed"])

    @property
    def shard(self) -> Shard:
        return Shard.parse(self.attrs.get("shard"))

    @property
    def slices(self) -> list[Slice]:
        """In the order in which they are computed."""
        return all_slices(sweep_of(self.attrs))

    @property
    def counts(self) -> Counts:
        """k for each N and method, where the attribute ``n_estimates`` may not tell it."""
        return {}

    @property
    @abstractmethod
    def shared(self) -> list[object]:
        """The user's objects that the work refers to."""

    @abstractmethod
    def cells(self, row: Row, replicates: Sequence[range], recorder: Recorder) -> Cells:
        """The work that fills these cells."""

    @abstractmethod
    def estimator(self, wanted: list[Cells], recorder: Recorder) -> Rounds[None]:
        """Fill the ``wanted`` cells, and whatever else the grid lacks."""

    def prepare(self, sharing: Sharing) -> bool:
        """Get the shared objects ready for the workers. Returns whether threads may share them."""
        return True

    def wanted(self, recorder: Recorder) -> list[Cells]:
        """The cells that aren't done yet, for each row in which this shard has any cells."""
        shard, count = self.shard, len(self.labels["replicate"])
        keys = product(self.slices, self.labels["N"], self.labels["method"])
        rows = (Row(n_points, label, at) for at, n_points, label in keys)
        own = ((row, shard.replicates(row, count)) for row in rows)
        return [self.cells(row, recorder.missing(row, x), recorder) for row, x in own if x]

    def meeting(self, grid: Grid) -> Self:
        """This request with what it takes from a stored grid, before the two are compared."""
        inherited = {name: grid.attrs[name] for name in self.left_open if name in grid.attrs}
        return replace(self, attrs=self.attrs | inherited)

    def resumed(self, grid: Grid, attrs: dict[str, Any], path: Path) -> Rounds[StoredJournal]:
        """The journal to go on from in a stored grid, which is about to get ``attrs``."""
        yield []
        return StoredJournal({})

    def run(
        self,
        store: StorePath = None,
        shard: object = None,
        scheduler: Any = None,
        progress: bool | None = None,
    ) -> "xr.Dataset":
        """Compute the cells that the store lacks, and return those that were asked for."""
        with self.sharded(shard).opened(store, scheduler, progress) as (request, recorder, engine):
            wanted = request.wanted(recorder)
            rounds = request.estimator(wanted, recorder)
            engine.run(rounds, recorder.journal, count_evaluations(wanted), recorder.check)
        ds = recorder.grid.to_dataset(self.labels)
        if recorder.failures:
            raise _failed(recorder, ds) from recorder.failures[0].error
        request.review(ds)
        return ds

    def review(self, ds: "xr.Dataset") -> None:  # noqa: B027
        """Warn of what the finished results may hide."""

    @contextmanager
    def opened(
        self, store: StorePath, scheduler: Any, progress: bool | None
    ) -> Iterator[tuple[Self, Recorder, Engine]]:
        """Open the store and the engine. However the block ends, what is finished gets saved."""
        _checks.flag("progress", progress, optional=True)
        scheduler = choose_scheduler(scheduler)
        with ExitStack() as stack:
            engine = Engine(scheduler, self.shared, progress, self.unit, self.prepare)
            stack.enter_context(engine)
            if store is None:
                request, recorder = self, Recorder(self.new_grid(), Journal())
            else:
                with engine.interruptible():  # It may wait for another writer's lease.
                    opened = stack.enter_context(Store(store_path(store), self.new_grid))
                request, journal = engine.run(self.joined(opened.grid, opened.path))
                recorder = Recorder(opened.grid, journal, opened)
                opened.start(journal)
            try:
                yield request, recorder, engine
            except (KeyboardInterrupt, SystemExit):
                recorder.flush()
                note(f"Stopped. {_how_to_resume(recorder)}")
                raise

    def sharded(self, shard: object) -> Self:
        if shard is None:
            return self
        if "seed" in self.left_open:
            raise InputError("All shards of a study need the same seed.", suggestion={"rng": 1})
        return replace(self, attrs=self.attrs | {"shard": str(Shard.parse(shard))})

    def new_grid(self) -> Grid:
        attrs = self.attrs
        if len(distinct := set(self.counts.values())) == 1:
            attrs = attrs | {"n_estimates": distinct.pop()}
        grid = Grid.create(attrs, self.labels, self.variables)
        record_counts(grid, self.counts)
        return grid

    def joined(self, grid: Grid, path: Path) -> Rounds[tuple[Self, StoredJournal]]:
        """Check that a stored grid is of this request, and make room in it."""
        request = self.meeting(grid)
        attrs = reconcile(grid.attrs, request.attrs, path)
        check_counts(grid, self.counts, path)
        counts = {**counts_of(grid), **self.counts} if self.counts else {}
        journal = yield from request.resumed(grid, attrs, path)
        grid.attrs = attrs
        # An integral adds each N as it comes to it, since a stored stage may answer it first.
        late: dict[str, list[int]] = {"N": []} if has_stages(self.attrs) else {}
        grid.make_room({**self.labels, **late}, self.variables)
        grid.follow_outputs()
        record_counts(grid, counts)
        return request, journal


def count_evaluations(wanted: list[Cells]) -> float:
    return sum(cells.evaluations(items) for cells in wanted for items in cells.items)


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
    for row, replicates, message, _ in recorder.failures:
        cell = f"N={row.n_points}, method {row.label!r}"
        if replicates:
            cell += f", replicate {replicates[0]}"
        place = [slice_words(row.at), "the reference" if row.is_reference else cell]
        lines.append(f"  {', '.join(filter(None, place))}: {message}")
    if recorder.store is None:
        lines.append("The results are in this error's attribute `dataset`.")
    else:
        lines.append(f"{_how_to_resume(recorder)} That tries the failed cells again.")
    error = FailedCellsError("\n".join(lines))
    error.dataset = ds
    return error
