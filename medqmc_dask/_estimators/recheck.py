"""A closer look at an integrand or a method that isn't made like the one that filled a store."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from medqmc_dask._errors import StoreWarning, warn
from medqmc_dask._estimators.cells import estimate_cell, plan_cell, shared_vector
from medqmc_dask._estimators.stored_methods import stored_method
from medqmc_dask._sampling.batches import Batches
from medqmc_dask._sampling.journal import Journal
from medqmc_dask._sampling.log_scale import combine_logs
from medqmc_dask._sampling.reducers import sums_for
from medqmc_dask._sampling.sum_kernel import LARGEST_VALUE
from medqmc_dask._sampling.work import Rounds
from medqmc_dask._store.grid import Grid
from medqmc_dask._store.identity import Changes
from medqmc_dask._store.recorder import Row
from medqmc_dask._store.revisions import Revisions
from medqmc_dask._store.schema import DONE, refusal, tolerance_of
from medqmc_dask._text.terminal import note
from medqmc_dask._types import Floats, Ints
from medqmc_dask.methods._base import Cell, Method, Plan, Sequential

_ENOUGH_POINTS = 1000
_MOST_EVALUATIONS, _MOST_SECONDS = 2**16, 600
_UNTRIED = "no stored rule can be computed again with this run's methods, budget and time"


@dataclass
class Budget:
    """What ``max_evaluations`` leaves for stored rules.

    It has paid for the cells at its own ``sizes``, which needn't be computed. At other sizes it
    has ``spare`` evaluations, of which those that are ``spent`` are missing from the run.
    """

    sizes: frozenset[int] = frozenset()
    spare: float = math.inf
    spent: int = 0

    def allows(self, n_points: int, count: int) -> bool:
        return n_points in self.sizes or self.spent + count <= self.spare

    def pay(self, n_points: int, count: int) -> None:
        if n_points not in self.sizes:
            self.spent += count


@dataclass(frozen=True)
class Recheck:
    """Computes stored rules again: of the run's ``methods`` if it can, and else of any."""

    grid: Grid
    path: Path
    methods: Mapping[str, Method]
    first_cell: Callable[[Row], Cell]
    journal: Journal
    budget: Budget
    label: str | None = None  # The one method whose rules count.

    def run(self, attrs: Mapping[str, Any]) -> Rounds[bool]:
        """Refuse the store if it doesn't suit ``attrs``, and say if its unfinished parts do."""
        is_edited = False
        old, new = (json.loads(each.get("classes", "{}")) for each in (self.grid.attrs, attrs))
        for label in self.methods:
            if new[label] and old.get(label) != new[label]:  # A release recorded no classes.
                own = replace(self, label=label)
                yield from own._after_rearranging(f"the code of the method {label!r}")
                is_edited |= label in old
        changes = Changes.between(self.grid.attrs, attrs)
        what = f"the integrand ({'; '.join((changes.edits or changes.others)[:5])})"
        if changes.edits:
            yield from self._after_edit(what)
        elif changes.others:
            yield from self._after_rearranging(what)
        if (is_edited or changes.edits) and self.journal.records() and not self._done().any():
            note(f"No finished cell vouches for the parts in {self.path}, so they start again.")
            return False
        return True

    def _done(self) -> NDArray[np.bool_]:
        return np.asarray(self.grid.arrays["status"] == DONE)

    def _after_edit(self, what: str) -> Rounds[None]:
        """Refuse the store unless the rules of one cell come out the same."""
        if not self._holds_results():
            return
        if (row := self._row()) is None:
            if not self._is_all_earlier():
                raise refusal(self.path, [f"{what}, and {_UNTRIED}"])
            warn(
                StoreWarning(
                    f"{self.path} was made with a difference in {what}, and by an earlier revision "
                    "of its method, whose cells can't be computed again. The fixed points agree, "
                    "so the run goes on. If other points would differ, choose another store."
                )
            )
            return
        if not (yield from self._agrees(row, whole=True)):
            raise refusal(self.path, [what])
        note(
            f"{self.path} was made with a difference in {what}. A stored cell came out the same, "
            "so the run goes on. If other cells would differ, choose another store."
        )

    def _after_rearranging(self, what: str) -> Rounds[None]:
        """Nothing is known to differ, so one rule is enough, and is left out if it is costly."""
        if (row := self._row()) is None:
            if self.label is None and self._done().any():
                note(f"In {self.path}, {_UNTRIED}. Only the fixed points vouch for {what}.")
            return
        if not (yield from self._agrees(row, whole=False)):
            raise refusal(self.path, [what])

    def _is_all_earlier(self) -> bool:
        rows = self._finished_rows()
        return bool(rows) and not any(len(self._repeatable(row)) for row in rows)

    def _finished_rows(self) -> list[Row]:
        """Those with a finished cell, whose method is at hand."""
        sizes, labels = self.grid.labels("N"), self.grid.labels("method")
        places = np.argwhere(self._done().any(axis=2))
        rows = [Row(sizes[i], labels[j]) for i, j in places if self.label in (None, labels[j])]
        return [row for row in rows if row.label in self.methods or stored_method(self.grid, row)]

    def _holds_results(self) -> bool:
        grid = self.grid
        computed = grid.attrs.get("reference") == "sobol"
        has_reference = computed and not np.isnan(grid.arrays["reference"]).all()
        return bool(has_reference or self._done().any())

    def _method(self, row: Row) -> Method:
        method = self.methods.get(row.label) or stored_method(self.grid, row)
        assert method is not None, "_row offers no other"
        return method if row.label in self.methods else method.bind(self.first_cell(row).integrand)

    def _has_pilot(self, row: Row) -> bool:
        rounds = self._method(row).pilot_rounds(self.first_cell(row))
        return rounds > 0 and self._stored_plan(row) is None

    def _stored_plan(self, row: Row) -> Plan | None:
        """The journal keeps the plan of each stage of an integral."""
        if self.grid.attrs["kind"] != "integral":
            return None
        sums = self.journal.get((*row, 0, "sums"))
        return Plan.from_json(sums.total["plan"]) if sums else None

    def _row(self) -> Row | None:
        """Best is one without a pilot, and with just enough points. None if none is affordable."""
        rows = [row for row in self._finished_rows() if len(self._repeatable(row))]
        rows = [row for row in rows if self.budget.allows(row.n_points, self._least_work(row))]
        rows = (
            [row for row in rows if row.label in self.methods and row.n_points in self.budget.sizes]
            or [row for row in rows if row.label in self.methods]
            or rows
        )

        def preference(row: Row) -> tuple[bool, bool, int]:
            small = row.n_points < _ENOUGH_POINTS
            return self._has_pilot(row), small, -row.n_points if small else row.n_points

        best = min(rows, key=preference, default=None)
        return best if best and self._rule_seconds(best) <= _MOST_SECONDS else None

    def _repeatable(self, row: Row) -> Ints:
        """The finished cells that the method's present revision has made."""
        done = np.flatnonzero(self.grid.get("status", *row) == DONE)
        made_by = Revisions(self.grid.attrs).of_cells(*row, done)
        return np.asarray(done[made_by == self._method(row).revision])

    def _least_work(self, row: Row) -> int:
        """One rule's points. The rules of a sequential method come only all together."""
        is_whole = isinstance(self._method(row), Sequential)
        return row.n_points * (self.first_cell(row).n_estimates if is_whole else 1)

    def _replicate(self, row: Row) -> int:
        """The cell with the most outlying rule, which is the likeliest to hold a rare event."""
        done = self._repeatable(row)
        estimates = self.grid.get("estimates", *row)[done]
        estimates = np.maximum(estimates, -LARGEST_VALUE)  # A logarithm may be -inf.
        offsets = np.abs(estimates - np.median(estimates, axis=(0, 1)))
        return int(done[offsets.reshape(len(done), -1).max(axis=1).argmax()])

    def _rule_seconds(self, row: Row) -> float:
        seconds = self.grid.get("seconds", *row)[self._replicate(row)]
        return float(
            seconds * self._least_work(row) / row.n_points / self.first_cell(row).n_estimates
        )

    def _agrees(self, row: Row, *, whole: bool) -> Rounds[bool]:
        method, replicate = self._method(row), self._replicate(row)
        cell = yield from shared_vector(method, self.first_cell(row).at(replicate), None)
        stored = self.grid.get("estimates", *row)[replicate].reshape(cell.n_estimates, -1)
        log = cell.integrand.log
        if isinstance(method, Sequential):
            self.budget.pay(row.n_points, self._least_work(row))
            _, summary, _ = yield from estimate_cell(method, cell, ("recheck", row.label))
            return self._is_close(summary.reported_estimates, stored, summary.magnitudes, log)
        plan = self._stored_plan(row) or (yield from plan_cell(method, cell))[0]

        def combine(estimates: Floats) -> Floats:
            return method.combine(estimates, plan)

        combined = combine_logs(stored, combine) if log else combine(stored)
        estimate, size = self.grid.get("estimate", *row)[replicate], np.abs(stored).max(axis=0)
        if row.label in self.methods and not self._is_close(combined, estimate, size, log):
            return False
        affordable = _MOST_SECONDS / (self._rule_seconds(row) + 1e-9)
        count = max(1, int(min(_MOST_EVALUATIONS / row.n_points, affordable))) if whole else 1
        while count > 1 and not self.budget.allows(row.n_points, sum(plan.sizes[:count])):
            count -= 1
        # Values may depend on the other points of their call, so whole batches get a second try.
        together = max(1, cell.integrand.batch_size // plan.sizes[0])
        tries = (plan.sizes[:count], plan.sizes[: together * math.ceil(count / together)])
        for sizes in dict.fromkeys(tries):
            if not self.budget.allows(row.n_points, sum(sizes)):
                break
            self.budget.pay(row.n_points, sum(sizes))
            name, points_of = ("recheck", len(sizes)), partial(method.rules, cell, plan)
            reducer = sums_for(cell.integrand, sizes)
            summary = yield Batches(name, cell.integrand, sizes, points_of, reducer)
            found = summary.reported_estimates
            if self._is_close(found, stored[: len(sizes)], summary.magnitudes, log):
                return True
        return False

    def _is_close(self, found: Floats, stored: Floats, size: Floats, log: bool) -> bool:
        """Whether they differ by rounding alone, beside ``size``. Logs have their own size."""
        rounding = tolerance_of(self.grid.attrs)
        if log:
            return np.allclose(found, stored, rtol=rounding, atol=rounding)
        return bool((abs(found - stored) <= rounding * size).all())
