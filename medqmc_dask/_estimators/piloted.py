"""Statistics that have a pilot of their own, and take only the points of a method's rules.

This file has their costs and sizes, and ``piloted_run.py`` their work.

Under ``"auto"`` the k rules are the rows of one lattice. If N is a power of two, that lattice can
double twice, and then keeps its points and its pilot. Otherwise each size starts afresh.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar

from medqmc_dask._checks import MAX_POINTS
from medqmc_dask._errors import InputError
from medqmc_dask._estimators.mean import refused_split
from medqmc_dask._estimators.piloted_run import Pilot, PilotedRun
from medqmc_dask._estimators.statistic import Statistic
from medqmc_dask._estimators.tolerance import Tolerance, doubling_sizes
from medqmc_dask._kernels.integers import power_of_two_below
from medqmc_dask._messages import Setting
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.work import Key
from medqmc_dask._store.recorder import Recorder
from medqmc_dask._store.schema import as_json
from medqmc_dask.methods._base import Cell, Method
from medqmc_dask.methods._budget import (
    EVERY_ROUNDING,
    LEAST_PERCENT,
    USUAL_ESTIMATES,
    Split,
    splits,
)
from medqmc_dask.methods._sequential import Sequential

if TYPE_CHECKING:
    from medqmc_dask._estimators.stages import Stages

REVISION = 1  # Raise it whenever a seed comes to give other estimates of these statistics.
_FIRST_SIZE, _GENERATION = 128, 8  # A growing lattice starts at 2, 16, 128, ... points a row.
_COPRIME_COUNTS = (USUAL_ESTIMATES, 13, 17, 19, 7)


class Piloted(Statistic):
    """A statistic whose pilot decides where the points go, as for tails and Sobol' indices.

    ``allowance`` is the factor that widens Student's interval over the rows of one lattice.
    """

    allowance: ClassVar[float]

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The user's arguments that identify it, as plain values."""

    @abstractmethod
    def rule_integrand(self, integrand: Integrand) -> Integrand:
        """A stand-in with the dimension and the density in which a method draws its rules."""

    @abstractmethod
    def evaluations(self, method: Method, integrand: Integrand, n_final: int) -> tuple[int, int]:
        """The evaluations of the pilot for ``n_final`` points, and those of each such point."""

    @abstractmethod
    def new_pilot(self, method: Method, cell: Cell, place: Key) -> Pilot:
        """The pilot of one slice, whose work is journalled under ``place``."""

    def attrs(self) -> dict[str, Any]:
        return {"kind": self.kind, "statistic": as_json(self.settings() | {"revision": REVISION})}

    def check(self, method: Method, integrand: Integrand, n_points: int, k: int) -> None:
        method.check(self.rule_integrand(integrand), n_points, k)

    def base(self, method: Method, n_points: int) -> int | None:
        """The first size of the growing lattice that reaches this N, or None if none does."""
        if not isinstance(method, Sequential) or n_points != power_of_two_below(n_points):
            return None
        base = 2
        while base * _GENERATION <= n_points:
            base *= _GENERATION
        return base

    def planned(self, method: Method, n_points: int) -> int:
        """The N for which the pilot is sized."""
        base = self.base(method, n_points)
        return 2 * base if base else n_points

    def cost(self, method: Method, integrand: Integrand, sizes: list[int], k: int) -> int:
        """The evaluations of stages of these sizes, with their pilots.

        A growing lattice keeps its points and its pilot, so only its last size is paid for.
        """
        last_of_lattice, afresh = {}, set()
        for n in sizes:
            if base := self.base(method, n):
                last_of_lattice[base] = n
            else:
                afresh.add(n)
        total = 0
        for n in [*last_of_lattice.values(), *afresh]:
            pilot, each = self.evaluations(method, integrand, k * self.planned(method, n))
            total += pilot + each * k * n
        return total

    def split(
        self, budget: int, method: Method, integrand: Integrand, k: int | None, *, is_stored: bool
    ) -> Split:
        """The first split that the method takes, and that spends most of the budget."""
        n_final = self._final_points(budget, method, integrand)
        own = method.split_budget(n_final, k)
        others = splits(n_final, k, EVERY_ROUNDING, odd=method.median)
        choices = [own, *others, (own[0] - 1, own[1])]
        if isinstance(method, Sequential):
            choices = [*_coprime_splits(n_final, k), *choices]
        found, refusals = list[tuple[int, Split]](), []
        for n, count in choices:
            if not 2 <= n <= MAX_POINTS or (count < 3 and k is None):
                continue
            try:
                self.check(method, integrand, n, count)
            except InputError as error:
                refusals.append(error)
                continue
            if (cost := self.cost(method, integrand, [n], count)) <= budget:
                found.append((min(100 * cost, LEAST_PERCENT * budget), (n, count)))
        if found:
            return max(found, key=lambda entry: entry[0])[1]
        if refusals:
            raise refused_split(budget, own, refusals[0])
        raise self._too_few("n_evaluations", budget, method, integrand, k or USUAL_ESTIMATES)

    def _final_points(self, budget: int, method: Method, integrand: Integrand) -> int:
        """The most points that a budget pays for, together with their pilot, by bisection."""
        low, high = 0, budget
        while low < high:
            middle = (low + high + 1) // 2
            pilot, each = self.evaluations(method, integrand, middle)
            if pilot + each * middle <= budget:
                low = middle
            else:
                high = middle - 1
        return low

    def _too_few(
        self, name: str, budget: int, method: Method, integrand: Integrand, k: int
    ) -> InputError:
        least = self.cost(method, integrand, [2], k)
        return InputError(
            Setting(name, budget),
            f" is too few: with {k} rules of 2 points each, this takes {least} evaluations.",
            suggestion={name: 10 * least},
        )

    def sizes(self, aim: Tolerance, method: Method, integrand: Integrand, k: int) -> list[int]:
        budget, first = aim.budget(method, integrand), _FIRST_SIZE

        def fits(sizes: list[int]) -> bool:
            return self.cost(method, integrand, sizes, k) <= budget

        while first > 2 and not fits([first]):
            first //= 2
        sizes = doubling_sizes(method, first, lambda n: self.check(method, integrand, n, k), fits)
        if not sizes:
            raise self._too_few(
                "max_evaluations", aim.max_evaluations or budget, method, integrand, k
            )
        return sizes

    def run(self, stages: "Stages", integrand: Integrand, recorder: Recorder | None) -> PilotedRun:
        return PilotedRun(self, stages, integrand)


def _coprime_splits(budget: int, k: int | None) -> Iterator[Split]:
    """Splits of a budget in which N has none of the factors 2, 3 and 5.

    With a small factor, a low frequency may alias in all rows alike, which their spread can't show.
    """
    for count in _COPRIME_COUNTS if k is None else [k]:
        sizes = range(budget // count, max(budget // count - 6, 1), -1)
        yield from ((n, count) for n in sizes if math.gcd(n, 30) == 1)
