"""Computing a stored cell again, as far as it takes to tell whether it comes out the same."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from medqmc_dask._errors import InputError
from medqmc_dask._estimators.binding import Bound, cut_to
from medqmc_dask._estimators.cells import estimate_cell, plan_cell, with_vector
from medqmc_dask._estimators.mean import MEAN
from medqmc_dask._estimators.stages import Stages
from medqmc_dask._estimators.statistic import Statistic
from medqmc_dask._estimators.stored_methods import stored_method
from medqmc_dask._points.stream import Stream
from medqmc_dask._sampling.batches import Batches
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.journal import Journal
from medqmc_dask._sampling.log_scale import combine_logs
from medqmc_dask._sampling.logbook import with_logbook
from medqmc_dask._sampling.reducers import sums_for
from medqmc_dask._sampling.sum_kernel import LARGEST_VALUE
from medqmc_dask._sampling.work import Rounds
from medqmc_dask._store.counts import count_in
from medqmc_dask._store.grid import Grid
from medqmc_dask._store.revisions import Revisions
from medqmc_dask._store.rows import Row, Slice
from medqmc_dask._store.sameness import tolerance_of
from medqmc_dask._store.schema import DONE
from medqmc_dask._types import Floats, Ints
from medqmc_dask.methods._base import Cell, Method, Plan
from medqmc_dask.methods._sequential import Sequential

_ENOUGH_POINTS = 1000
_MOST_EVALUATIONS, _MOST_SECONDS = 2**16, 600


@dataclass
class Budget:
    """What ``max_evaluations`` allows for computing the stored rules of each slice again.

    Rules at the run's own ``sizes`` are free, since the run would have had to compute them anyway.
    For other sizes there are ``spare`` evaluations, and those that are ``spent`` are taken from the
    run.
    """

    sizes: frozenset[int] = frozenset()
    spare: float = math.inf
    spent: Counter[Slice] = field(default_factory=Counter)

    def allows(self, row: Row, count: int) -> bool:
        return row.n_points in self.sizes or self.spent[row.at] + count <= self.spare

    def pay(self, row: Row, count: int) -> None:
        if row.n_points not in self.sizes:
            self.spent[row.at] += count


@dataclass(frozen=True)
class StoredCells:
    """The finished cells of the slices that have ``integrands``.

    A ``stand_in`` is a slice that the run doesn't ask for. It counts where no other has a cell.
    """

    grid: Grid
    seed: int
    integrands: Mapping[Slice, Integrand]
    bound: Bound
    journal: Journal
    budget: Budget
    statistic: Statistic
    stand_in: Slice | None = None

    def with_stand_in(self, at: Slice, integrand: Integrand, methods: Mapping[str, Method]) -> Self:
        own: Bound = {at: {}}
        with suppress(InputError):  # Then the store's own methods serve.
            for label, method in methods.items():
                (own[at][label],) = self.statistic.bind(method, {at: integrand})[at].values()
        integrands = {**self.integrands, at: integrand}
        return replace(self, integrands=integrands, bound=self.bound | own, stand_in=at)

    def chosen(self, label: str | None = None) -> list[Row]:
        """The best row of each slice to compute again, of the method ``label`` or else of any."""
        by_slice = defaultdict(list)
        for row in self._finished_rows:
            if label in (None, row.label):
                by_slice[row.at].append(row)
        rows = [row for row in map(self._best, by_slice.values()) if row]
        return [row for row in rows if row.at != self.stand_in] or rows

    def is_all_earlier(self) -> bool:
        """Whether there are cells, and earlier revisions of their methods made them all."""
        rows = self._finished_rows
        return bool(rows) and not any(len(self._repeatable(row)) for row in rows)

    @cached_property
    def _finished_rows(self) -> list[Row]:
        """The rows that have a finished cell, and whose integrand and method are at hand."""
        rows = self.grid.rows_where(self.grid.arrays["status"] == DONE)
        rows = [row for row in rows if row.at in self.integrands]
        if not self.statistic.is_made_of_means:
            return list(filter(self._is_asked, rows))
        return [row for row in rows if self._is_asked(row) or stored_method(self.grid, row)]

    @cached_property
    def _revisions(self) -> Revisions:
        return Revisions(self.grid.attrs)

    @cached_property
    def _rounding(self) -> float:
        return tolerance_of(self.grid.attrs)

    def _is_asked(self, row: Row) -> bool:
        return row.label in self.bound[row.at]

    def _first_cell(self, row: Row) -> Cell:
        stream = Stream(self.seed, row.label, row.n_points, 0)
        return Cell(self.integrands[row.at], row.n_points, count_in(self.grid, row), stream)

    def _method(self, row: Row) -> Method:
        if self._is_asked(row):
            return self.bound[row.at][row.label]
        method = stored_method(self.grid, row)
        assert method is not None, "_finished_rows offers no other"
        integrand = self.integrands[row.at]
        return cut_to(method, integrand.dim).bind(integrand)

    def _has_pilot(self, row: Row) -> bool:
        rounds = self._method(row).pilot_rounds(self._first_cell(row))
        return rounds > 0 and self._stored_plan(row) is None

    def _stored_plan(self, row: Row) -> Plan | None:
        """The plan of a stage of an integral, if the journal has it."""
        if self.grid.attrs["kind"] != "integral":
            return None
        sums = self.journal.get((*row.key, 0, "sums"))
        return Plan.from_json(sums.total["plan"]) if sums else None

    def _best(self, rows: list[Row]) -> Row | None:
        """The row that is best to compute again, or None if none is affordable.

        A row without a pilot is preferred, and then one with just enough points.
        """
        rows = [row for row in rows if len(self._repeatable(row))]
        rows = [row for row in rows if self.budget.allows(row, self._least_work(row))]
        asked = [row for row in rows if self._is_asked(row)]
        rows = [row for row in asked if row.n_points in self.budget.sizes] or asked or rows

        def preference(row: Row) -> tuple[bool, bool, int]:
            size = row.n_points if self.statistic == MEAN else self._least_work(row)
            small = size < _ENOUGH_POINTS
            return self._has_pilot(row), small, -row.n_points if small else row.n_points

        best = min(rows, key=preference, default=None)
        return best if best and self._rule_seconds(best) <= _MOST_SECONDS else None

    def _repeatable(self, row: Row) -> Ints:
        """The finished cells that the method's present revision has made."""
        done = np.flatnonzero(self.grid.get("status", row) == DONE)
        made_by = self._revisions.of_cells(row, done)
        return np.asarray(done[made_by == self._method(row).revision])

    def _least_work(self, row: Row) -> int:
        if not self._comes_whole(row):
            return row.n_points
        method, k = self._method(row), count_in(self.grid, row)
        return self.statistic.cost(method, self.integrands[row.at], [row.n_points], k)

    def _comes_whole(self, row: Row) -> bool:
        """Whether a cell must be computed whole, as each rule's estimate depends on the others."""
        if self.statistic != MEAN:
            return True
        return isinstance(self._method(row), Sequential) or self.integrands[row.at].handling.omits

    def _estimates(self, row: Row) -> Floats:
        """The stored estimates of the single rules, as ``(replicates, k, outputs)``."""
        estimates = self.grid.get("estimates", row)[:, : count_in(self.grid, row)]
        return estimates.reshape(*estimates.shape[:2], -1)

    def _replicate(self, row: Row) -> int:
        """The cell with the most outlying rule, which is the likeliest to hold a rare event."""
        done = self._repeatable(row)
        estimates = np.maximum(self._estimates(row)[done], -LARGEST_VALUE)  # A log may be -inf.
        offsets = np.abs(estimates - np.median(estimates, axis=(0, 1)))
        return int(done[offsets.reshape(len(done), -1).max(axis=1).argmax()])

    def _rule_seconds(self, row: Row) -> float:
        seconds = self.grid.get("seconds", row)[self._replicate(row)]
        return float(seconds if self._comes_whole(row) else seconds / count_in(self.grid, row))

    def agrees(self, row: Row, *, whole: bool) -> Rounds[bool]:
        """Whether one cell of the row comes out as it is stored.

        With ``whole``, as many of its rules are compared as are affordable, and otherwise one.
        """
        if self.statistic != MEAN:
            return (yield from self._statistic_agrees(row))
        method, replicate = self._method(row), self._replicate(row)
        cell, _ = yield from with_vector(method, self._first_cell(row).at(replicate), row, None)
        stored, log = self._estimates(row)[replicate], cell.integrand.log
        place = ("recheck", *row.key)
        if self._comes_whole(row):
            self.budget.pay(row, self._least_work(row))
            _, summary, _ = yield from estimate_cell(method, cell, place)
            return self._is_close(summary.reported_estimates, stored, summary.magnitudes, log)
        plan = self._stored_plan(row) or (yield from plan_cell(method, cell, place))[0]

        def combine(estimates: Floats) -> Floats:
            return method.combine(estimates, plan)

        combined = combine_logs(stored, combine) if log else combine(stored)
        estimate, size = self.grid.get("estimate", row)[replicate], np.abs(stored).max(axis=0)
        if self._is_asked(row) and not self._is_close(combined, estimate, size, log):
            return False
        affordable = _MOST_SECONDS / (self._rule_seconds(row) + 1e-9)
        count = max(1, int(min(_MOST_EVALUATIONS / row.n_points, affordable))) if whole else 1
        while count > 1 and not self.budget.allows(row, sum(plan.sizes[:count])):
            count -= 1
        # Values may depend on the other points of their call, so whole batches get a second try.
        together = max(1, cell.integrand.batch_size // plan.sizes[0])
        tries = (plan.sizes[:count], plan.sizes[: together * math.ceil(count / together)])
        for sizes in dict.fromkeys(tries):
            if not self.budget.allows(row, sum(sizes)):
                break
            self.budget.pay(row, sum(sizes))
            name, points_of = (*place, len(sizes)), partial(method.rules, cell, plan)
            reducer = sums_for(cell.integrand, sizes)
            summary = yield Batches(name, cell.integrand, sizes, points_of, reducer)
            found = summary.reported_estimates
            if self._is_close(found, stored[: len(sizes)], summary.magnitudes, log):
                return True
        return False

    def _statistic_agrees(self, row: Row) -> Rounds[bool]:
        """`agrees` for a statistic beyond the mean, whose whole stage is run again.

        Neither the stages before it nor the confidence change its estimates.
        """
        stored, integrand = self._estimates(row)[0], with_logbook(self.integrands[row.at])
        stages = Stages(
            self._method(row),
            sizes=[row.n_points],
            n_estimates=len(stored),
            seed=self.seed,
            confidence=0.95,
            tolerance=None,
            at=row.at,
            statistic=self.statistic,
        )
        self.budget.pay(row, self._least_work(row))
        stage = yield from self.statistic.run(stages, integrand, None).stage(row.n_points)
        size = (
            np.abs(stored).max(axis=0)
            + np.ptp(stored, axis=0)
            + np.nan_to_num(stage.default_aim, posinf=0)
        )
        return self._is_close(stage.estimates, stored, size, log=False)

    def _is_close(self, found: Floats, stored: Floats, size: Floats, log: bool) -> bool:
        """Whether they differ by rounding alone, beside ``size``. Logs have their own size."""
        rounding = self._rounding
        if log:
            return np.allclose(found, stored, rtol=rounding, atol=rounding)
        return bool((abs(found - stored) <= rounding * size).all())
