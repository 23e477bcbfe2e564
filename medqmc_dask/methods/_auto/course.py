"""One run of the method "auto": the pilot's phases, and then one large lattice of k rows.

A fixed size gets a lattice that is made to measure. A tolerance climbs the ``rungs`` of a growing
lattice, and so keeps its points. A fixed size that is a rung gives the very same estimate.
"""

import math
from dataclasses import replace

from medqmc_dask._checks import MAX_POINTS
from medqmc_dask._kernels.integers import power_of_two_below
from medqmc_dask._points.sequences import LARGEST_SEARCHED, Lattice, Search
from medqmc_dask._sampling.sums import Summary
from medqmc_dask._sampling.work import Key, Rounds
from medqmc_dask.methods._auto.control import Control, find_control
from medqmc_dask.methods._auto.design import Design
from medqmc_dask.methods._auto.floors import FEW_FOR_WEIGHTS, Evidence
from medqmc_dask.methods._auto.looks import tail_looks
from medqmc_dask.methods._auto.pilot import Pilot
from medqmc_dask.methods._auto.quiet import quietly
from medqmc_dask.methods._auto.rule import Rule
from medqmc_dask.methods._auto.rungs import first_size, lowest_rung, rung_below
from medqmc_dask.methods._auto.sampler import Sample, Sampler
from medqmc_dask.methods._base import Cell, Plan

_LEVELS = 5  # The sizes for which a growing lattice's vector is chosen. Then another starts.
_FEWEST_FOR_A_PILOT = 8  # N. With fewer, the pilot could leave the rows empty.
_FEWEST_TO_ROUND = 64  # A row gives up about one in so many points, for a size that suits it.
_LAST_LOOK = 160
_FEWEST_TO_LEAVE = 100  # N, from which what fits into no row is a small part of the budget.
_SMALL_REST = 0.025  # The same, as a share of the budget.


class LatticeCourse:
    """Estimates at one N after another, and keeps its pilot and its points in between.

    Its work is named below ``place`` whatever the size, so a store serves every size.
    """

    def __init__(self, cell: Cell, place: Key) -> None:
        self._cell, self._place, self._k = cell, place, cell.n_estimates
        self._sampler = Sampler(cell, place)
        self._pilot = Pilot(self._sampler)
        self._rule: Rule | None = None
        self._rows = 0  # The points in each row of that rule.
        self._dropped, self._dropped_seconds = 0, 0.0  # Of all work beside it and the pilot.
        self._evidence: Evidence | None = None
        self._last_look: Sample | None = None
        self._controls: dict[tuple[str, Rule], Control | None] = {}

    @property
    def spent(self) -> int:
        return self._sampler.spent + self._dropped + self._k * self._rows

    def estimate(self, n_points: int) -> Rounds[tuple[Plan, Summary, float]]:
        return quietly(self._estimate(n_points))

    def next_size(self, budget: int) -> Rounds[int | None]:
        return quietly(self._next_size(budget))

    def confirm(self, budget: int) -> Rounds[Plan | None]:
        return quietly(self._confirm(budget))

    def _estimate(self, n_points: int) -> Rounds[tuple[Plan, Summary, float]]:
        k, pilot, sampler = self._k, self._pilot, self._sampler
        while pilot.threshold <= k * n_points and n_points >= _FEWEST_FOR_A_PILOT:
            yield from pilot.phase()
        rule, n = self._rule_for(n_points)
        if self._rule and self._rule is not rule:
            self._dropped += k * self._rows
            self._dropped_seconds += self._rule.seconds
        self._rule, self._rows = rule, n
        left = k * (n_points - n) - sampler.spent
        is_much = n_points < _FEWEST_TO_LEAVE
        if sampler.first_basis.is_known:  # Its pilot is meant to be short.
            is_much = left > _SMALL_REST * k * n_points
        if rule.base is None and left and is_much:
            yield from pilot.spend(left)
        control = self._control_of(rule)
        used = control if control and control.terms else None
        summary, lost = yield from rule.run(self._cell.integrand, n, used)
        self._evidence = Evidence(pilot, rule.design, control, summary, lost, self._last_look)
        seconds = sampler.seconds + self._dropped_seconds + rule.seconds
        return self._plan(self._evidence), summary, seconds

    def _plan(self, evidence: Evidence) -> Plan:
        sizes, control = evidence.summary.sizes, evidence.control
        terms = control.terms if control else 0
        choices = evidence.design.choices(sum(sizes)) | {"control": terms}
        return Plan(sizes, self.spent - sum(sizes), choices, evidence.details())

    def _confirm(self, budget: int) -> Rounds[Plan | None]:
        """One larger look, with random numbers of its own, so that it changes no estimate."""
        evidence, dim = self._evidence, self._cell.integrand.dim
        if evidence is None or evidence.design.is_located or dim <= FEW_FOR_WEIGHTS:
            return None
        if self._last_look or self.spent + _LAST_LOOK > budget:
            return None
        stream = replace(self._cell.stream, label=f"{self._cell.stream.label}/last look")
        sampler = Sampler(replace(self._cell, stream=stream), (*self._place, "last look"))
        look = tail_looks(self._pilot.verdicts[0].best.basis, dim)[0]
        self._last_look = yield from sampler.sample(look, _LAST_LOOK)
        self._dropped += _LAST_LOOK
        return self._plan(replace(evidence, last_look=self._last_look))

    def _next_size(self, budget: int) -> Rounds[int | None]:
        """Twice the points, or the highest rung that the budget allows.

        A phase may end the lattice. If the budget has no room for a new one, the run is over.
        """
        k, pilot, room = self._k, self._pilot, budget - self._dropped
        if not (self._rule and self._rule.base):
            return None
        wanted = 2 * power_of_two_below(self._rows)
        while pilot.threshold <= min(k * self._size(wanted), room * 7 // 8 - k):
            if self.spent + pilot.allowance > budget:
                break
            yield from pilot.phase()
        n = min(wanted, self._highest_rung(room))
        if self._growing(n)[0] != self._rule.key:
            n = min(n, self._highest_rung(room - k * self._rows))
        key, base = self._growing(n)
        is_progress = n > self._rows if key == self._rule.key else n >= base
        is_repeatable = k * self._size(n) >= pilot.verdicts[-1].threshold
        return self._size(n) if is_progress and is_repeatable else None

    def _highest_rung(self, budget: int) -> int:
        """Short of the budget for which the pilot would go on."""
        n_points = int(min(budget, self._pilot.threshold - 1)) // self._k
        return rung_below(min(n_points, MAX_POINTS) - self._size(0))

    def _size(self, n: int) -> int:
        """The N that leaves rows of n points beside the pilot."""
        return n + math.ceil(self._sampler.spent / self._k)

    def _growing(self, n: int) -> tuple[Key, int]:
        """The key of the growing lattice that has rows of n points, and its smallest rows."""
        verdicts = self._pilot.verdicts
        birth = next(each for each in verdicts if each.held is verdicts[-1].held)
        base = power_of_two_below(max(1, (birth.threshold - birth.spent) // self._k))
        base = max(base, lowest_rung(self._k))
        while n >= base << _LEVELS:
            base <<= _LEVELS
        return (*self._place, f"growing-{birth.threshold}-{base}"), base

    def _rule_for(self, n_points: int) -> tuple[Rule, int]:
        """The rule at this N, and the points in each of its rows."""
        k, verdict, n = self._k, self._pilot.verdicts[-1], n_points - self._size(0)
        if n_points == first_size(k):
            n = rung_below(n)
        key, base = self._growing(n)
        if n_points >= first_size(k) and n == rung_below(n) and n >= base:
            if self._rule and self._rule.key == key:
                return self._rule, n
            sizes = [base << level for level in range(_LEVELS)]
            lattice = Lattice.growing(self._search(verdict.held, key), k, sizes)
            return Rule(key, verdict.held, lattice, base), n
        n = _suited_size(n, k, verdict.best) if verdict.spent else n
        key = (*self._place, f"fixed-{verdict.threshold}-{n}")
        return Rule(key, verdict.best, Lattice.of_size(self._search(verdict.best, key), k, n)), n

    def _search(self, design: Design, key: Key) -> Search:
        stream = self._cell.stream
        stream = replace(stream, label=f"{stream.label}/{key[-1]}", n_points=0)
        return design.search(stream.words(range(3), self._cell.integrand.dim + 1))

    def _control_of(self, rule: Rule) -> Control | None:
        """It is fitted anew after each phase."""
        pilot, name = self._pilot, f"control-{len(self._pilot.verdicts)}"
        if (name, rule) not in self._controls:
            control, trial, sampler = None, pilot.trial_of(rule.design), self._sampler
            if pilot.archive and trial:
                n_points = None if rule.base else self._k * self._rows
                control = find_control(rule.design, pilot.archive.pool, trial, sampler, n_points)
            self._controls = {(name, rule): control and replace(control, name=name)}
        return self._controls[name, rule]


def _suited_size(n: int, k: int, design: Design) -> int:
    """A little below n: even for antithetic points, odd for others, and with a core to search."""
    if k * n > LARGEST_SEARCHED:
        step = power_of_two_below(2 * k * n // LARGEST_SEARCHED)
        return n // step * step if n >= _FEWEST_TO_ROUND * step else n
    is_wrong = (n % 2 == 0) != design.is_antithetic
    return n - 1 if is_wrong and n > _FEWEST_TO_ROUND // 2 else n
