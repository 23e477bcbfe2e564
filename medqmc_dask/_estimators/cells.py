"""A cell is one entry of the results: one N, one method and one replicate."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from medqmc_dask._engine.tasks import Failure
from medqmc_dask._errors import Terminated
from medqmc_dask._sampling.batches import Batches
from medqmc_dask._sampling.kept import Keeping, can_keep
from medqmc_dask._sampling.log_scale import reported_estimate
from medqmc_dask._sampling.logbook import with_logbook
from medqmc_dask._sampling.reducers import sums_for
from medqmc_dask._sampling.sums import Summary
from medqmc_dask._sampling.work import FAULTS, Call, Key, Rounds, Work, run_here
from medqmc_dask._store.recorder import Recorder
from medqmc_dask._store.rows import Row, Slice
from medqmc_dask._store.schema import N_FAILED
from medqmc_dask._types import Ints
from medqmc_dask.methods import Median
from medqmc_dask.methods._base import Cell, Method, Plan
from medqmc_dask.methods._sequential import Sequential

Variables: TypeAlias = dict[str, Any]  # By their name in the results, with cells on the first axis.

_MOST_VALUES = 2**20  # In the results of one chunk.


def with_vector(
    method: Method, cell: Cell, row: Row, recorder: Recorder | None, built: Ints | None = None
) -> Rounds[tuple[Cell, Ints | None]]:
    """Give ``cell`` the generating vector of its row, if the method builds one.

    The vector comes from the store if that has it. Otherwise one that was ``built`` for another
    slice serves with its leading components, or else a new one is built. Returns the cell, and the
    built vector for the next slice.
    """
    if not method.builds_vector:
        return cell, None
    dim, vector = cell.integrand.dim, recorder.vector(row) if recorder else None
    if vector is None:
        if built is None:
            built = yield Call((*row.key, "vector"), method.build_vector, cell.n_points)
        vector = np.asarray(built)
        if recorder:
            recorder.grid.put(row, {"cbc_vector": vector[:dim]})
    return replace(cell, vector=vector[:dim]), built


def plan_cell(method: Method, cell: Cell, place: Key = ()) -> Rounds[tuple[Plan, float]]:
    """A cell's plan, and the seconds of its pilot. ``place`` comes before the work's name."""
    if not method.pilot_rounds(cell):
        return method.plan(cell), 0.0
    planning = _Planning((*place, "plan"), method, cell)
    return (yield planning), planning.seconds


def estimate_cell(
    method: Method, cell: Cell, place: Key = (), *, keeps: bool = False
) -> Rounds[tuple[Plan, Summary, float]]:
    """Plan a cell and run its k rules. Returns the plan, what the rules saw, and the seconds.

    With ``keeps``, a few of the values are kept too, where the rules allow it.
    """
    cell = _with_logbook(cell)
    if isinstance(method, Sequential):
        return (yield from method.course(cell, place).estimate(cell.n_points))
    plan, seconds = yield from plan_cell(method, cell, place)
    sums = _Rules((*place, "sums"), method, cell, plan, keeps)
    summary = yield sums
    if logbook := cell.integrand.logbook:
        summary = logbook.settle(summary, {sums.name: 1.0}, is_plain=True)
    return plan, summary, seconds + sums.seconds


def _with_logbook(cell: Cell) -> Cell:
    integrand = with_logbook(cell.integrand)
    return cell if integrand is cell.integrand else replace(cell, integrand=integrand)


class FreshStages:
    """The ``Course`` of a method that keeps nothing from one size to the next.

    ``cell`` is that of the latest size.
    """

    def __init__(
        self, method: Method, cell: Cell, at: Slice, sizes: Sequence[int], recorder: Recorder | None
    ) -> None:
        self.cell, self._method, self._at, self._recorder = cell, method, at, recorder
        self._sizes, self.spent, self._seconds = iter(sizes[1:]), 0, 0.0

    def next_size(self, budget: int) -> Rounds[int | None]:
        yield from ()
        return next(self._sizes, None)

    def confirm(self, budget: int) -> Rounds[Plan | None]:
        yield from ()
        return None

    def estimate(self, n_points: int) -> Rounds[tuple[Plan, Summary, float]]:
        stream = replace(self.cell.stream, n_points=n_points)
        cell = replace(self.cell, n_points=n_points, stream=stream)
        row = Row(n_points, stream.label, self._at)
        self.cell, _ = yield from with_vector(self._method, cell, row, self._recorder)
        place = (*row.key, 0)
        plan, summary, seconds = yield from estimate_cell(
            self._method, self.cell, place, keeps=True
        )
        plan = replace(plan, pilot_evaluations=plan.pilot_evaluations + self.spent)
        self.spent, self._seconds = plan.n_evaluations, self._seconds + seconds
        return plan, summary, self._seconds


class _Rules(Batches):
    """A cell's k rules. A store keeps their sums with the plan that they belong to."""

    def __init__(self, name: Key, method: Method, cell: Cell, plan: Plan, keeps: bool) -> None:
        points_of = partial(method.rules, cell, plan)
        reducer = sums_for(cell.integrand, plan.sizes)
        if keeps and can_keep(plan.sizes, cell.integrand.n_outputs):
            reducer = Keeping(reducer, plan.sizes)
        super().__init__(name, cell.integrand, plan.sizes, points_of, reducer)
        self._plan = plan

    def encode(self, total: Any) -> Any:
        return {"plan": vars(self._plan), "sums": super().encode(total)}

    def decode(self, stored: Any) -> Any:
        return super().decode(stored["sums"])


class _Planning(Work):
    """A method's pilot, as one item: a quick one runs whole, and a slow one is divided."""

    def __init__(self, name: Key, method: Method, cell: Cell) -> None:
        self.name, self._method, self._cell = name, method, cell
        self.guess, self.inner_rounds = cell.integrand.guess, method.pilot_rounds(cell)
        self._evaluations = method.pilot_evaluations(cell)
        if not self._evaluations:  # Then it searches for vectors alone.
            self.other_seconds = 1e-8 * cell.integrand.dim * cell.n_points * cell.n_estimates

    def evaluations(self, items: range) -> float:
        return self._evaluations

    def chunk(self, items: range) -> Plan:
        return run_here(self.divide(0))

    def divide(self, item: int) -> Rounds[Plan]:
        return self._method.pilot(self._cell)

    def encode(self, total: Plan) -> Any:
        return vars(total)

    def decode(self, stored: Any) -> Plan:
        return Plan.from_json(stored)


@dataclass
class _Block:
    """What became of some cells of a row: the results of some, and the failures of others."""

    replicates: list[range] = field(default_factory=list)
    variables: Variables = field(default_factory=dict)
    failures: list[tuple[range, str, Failure | None]] = field(default_factory=list)


class Cells(Work):
    """The cells of one row, which go to ``recorder`` as they finish. An item is a replicate.

    A cell that fails is recorded as failed, and the others go on. ``together`` of them are
    computed at once, and fail together.
    """

    journaled = False
    together = 1

    def __init__(self, row: Row, replicates: Sequence[range], recorder: Recorder) -> None:
        self.name, self.items = row.key, replicates
        self.row, self.recorder = row, recorder

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"recorder": None, "items": ()}

    @abstractmethod
    def compute(self, replicates: range) -> Variables:
        """The results of these replicates, computed here and now."""

    @abstractmethod
    def rehearsal(self, n_points: int) -> "Cells":
        """The same kind of work at another N, which a forecast can time."""

    def chunk(self, items: range) -> _Block:
        block, parts = _Block(), []
        for first in range(0, len(items), self.together):
            some = items[first : first + self.together]
            try:
                parts.append(self.compute(some))
                block.replicates.append(some)
            except FAULTS as error:
                (failure,) = self.recover(some, error).failures
                # A traceback holds on to its batch of points, so only the first is kept.
                block.failures.append((*failure[:2], None) if block.failures else failure)
        for name in parts[0] if parts else ():
            block.variables[name] = np.concatenate([part[name] for part in parts])
        return block

    def recover(self, items: range, error: BaseException) -> _Block:
        if isinstance(error, Terminated):
            raise error
        return _Block(failures=[(items, Failure(error).message, Failure(error))])

    def merge(self, total: None, part: _Block) -> None:
        if part.replicates:
            numbers = [np.arange(some.start, some.stop, some.step) for some in part.replicates]
            self.record(np.concatenate(numbers), part.variables)
        for replicates, message, failure in part.failures:
            self.recorder.fail(self.row, replicates, message, failure.error if failure else None)

    def record(self, replicates: Ints, variables: Variables) -> None:
        self.recorder.finish(self.row, replicates, variables)


class Estimates(Cells):
    """Cells that each hold one estimate by ``method``. ``cell`` is the row's first."""

    inner_rounds = 1

    def __init__(
        self, method: Method, cell: Cell, row: Row, replicates: Sequence[range], recorder: Recorder
    ) -> None:
        super().__init__(row, replicates, recorder)
        self.method, self.cell, self.guess = method, cell, cell.integrand.guess
        self.most_items = max(1, _MOST_VALUES // (cell.n_estimates * cell.integrand.n_outputs))

    def evaluations(self, items: range) -> float:
        return len(items) * self.cell.n_points * self.cell.n_estimates

    def compute(self, replicates: range) -> Variables:
        return run_here(self._estimate(replicates[0]))

    def rehearsal(self, n_points: int) -> "Estimates":
        # The paper's points cost the same as those of CBC, and nothing is built for them.
        method = Median() if self.method.builds_vector else self.method
        stream = replace(self.cell.stream, n_points=n_points)
        cell = replace(self.cell, n_points=n_points, stream=stream)
        return Estimates(method, cell, replace(self.row, n_points=n_points), [], self.recorder)

    def divide(self, item: int) -> Rounds[_Block]:
        return _Block([range(item, item + 1)], (yield from self._estimate(item)))

    def _estimate(self, replicate: int) -> Rounds[Variables]:
        cell = _with_logbook(self.cell.at(replicate))
        plan, summary, seconds = yield from estimate_cell(self.method, cell)
        logbook = cell.integrand.logbook
        estimate = reported_estimate(summary, lambda each: self.method.combine(each, plan))
        return {
            "estimate": estimate[None],
            "estimates": summary.reported_estimates[None],
            "seconds": [seconds],
        } | ({N_FAILED: [logbook.n_failed]} if logbook else {})
