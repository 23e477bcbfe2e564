"""The statistic of ``integrate``: the mean, which each method estimates in its own way."""

from dataclasses import dataclass, replace
from itertools import chain
from typing import TYPE_CHECKING, ClassVar

from medqmc_dask._checks import MAX_POINTS
from medqmc_dask._errors import InputError
from medqmc_dask._estimators.bars import Finished
from medqmc_dask._estimators.cells import FreshStages
from medqmc_dask._estimators.statistic import Run, Statistic
from medqmc_dask._estimators.tolerance import Tolerance, doubling_sizes
from medqmc_dask._kernels.integers import power_of_two_below
from medqmc_dask._messages import Message, Name, Setting
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.work import Rounds
from medqmc_dask._store.recorder import Recorder
from medqmc_dask.methods._base import Cell, Method
from medqmc_dask.methods._budget import EVERY_ROUNDING, LEAST_PERCENT, Split, spends, splits
from medqmc_dask.methods._sequential import Course, Sequential

if TYPE_CHECKING:
    from medqmc_dask._estimators.stages import Stages

_FIRST_SIZE = 2**9


@dataclass(frozen=True)
class Mean(Statistic):
    """The mean of the integrand.

    ``prelude`` is the number of evaluations that a subclass makes before the method's own.
    """

    kind: ClassVar[str] = "integral"
    is_made_of_means: ClassVar[bool] = True
    prelude: ClassVar[int] = 0

    def cost(self, method: Method, integrand: Integrand, sizes: list[int], k: int) -> int:
        return self.prelude + k * sum(sizes)

    def split(
        self, budget: int, method: Method, integrand: Integrand, k: int | None, *, is_stored: bool
    ) -> Split:
        """N and k for a budget: the method's own choice, or else the first that it accepts."""
        rest = budget - self.prelude
        own, refusals = method.split_budget(max(rest, 0), k), []
        if not spends(rest, *own):
            raise self._unspent(budget, own, is_given=k is not None, is_stored=is_stored)
        for split in chain([own], splits(rest, k, EVERY_ROUNDING)):
            try:
                method.check(integrand, *split)
            except InputError as error:
                refusals.append(error)
            else:
                return split
        raise refused_split(budget, own, refusals[0])

    def _unspent(self, budget: int, split: Split, *, is_given: bool, is_stored: bool) -> InputError:
        n_points, k = split
        nearest = self.prelude + k * min(max(2, n_points), MAX_POINTS)
        count = Message(" with the store's " if is_stored else " with ", Setting("n_estimates", k))
        advice = Message(" Leave out ", Name("n_estimates"), ", or change the budget.")
        return InputError(
            Setting("n_evaluations", budget),
            " can't be spent",
            count if is_given else "",
            f": {k} equal rules of a size that the method takes make {nearest} evaluations, and "
            f"they must make {LEAST_PERCENT}% to 100% of it.",
            advice if is_given and not is_stored else "",
            suggestion={"n_evaluations": nearest},
        )

    def sizes(self, aim: Tolerance, method: Method, integrand: Integrand, k: int) -> list[int]:
        """The N of each stage of a tolerance.

        A sequential method finds its own stages, so it gets a single size, which bounds their cost.
        """
        most = max(2, (aim.budget(method, integrand) - self.prelude) // k)
        if isinstance(method, Sequential):
            return [min(most, MAX_POINTS)]
        first = min(_FIRST_SIZE, power_of_two_below(most))
        return doubling_sizes(
            method, first, lambda n: method.check(integrand, n, k), lambda sizes: sum(sizes) <= most
        )

    def pilot(self, method: Method, cell: Cell) -> tuple[int, int]:
        rounds = method.pilot_rounds(cell) + (1 if self.prelude else 0)
        return method.pilot_evaluations(cell) + self.prelude, rounds

    def run(self, stages: "Stages", integrand: Integrand, recorder: Recorder | None) -> Run:
        return MeanRun(stages, integrand, recorder)


MEAN = Mean()


class MeanRun:
    """The `Run` of a mean, which leaves the work to the method's ``Course``.

    A sequential method's work is journalled under N = 0, where a run of any size finds it.
    """

    def __init__(self, stages: "Stages", integrand: Integrand, recorder: Recorder | None) -> None:
        self._stages, self._integrand = stages, integrand
        self._budget = stages.n_estimates * sum(stages.sizes)
        cell, method = stages.cell(integrand, stages.sizes[0]), stages.method
        self._course: Course = (
            method.course(cell, (*stages.row(0).key, 0))
            if isinstance(method, Sequential)
            else FreshStages(method, cell, stages.at, stages.sizes, recorder)
        )

    @property
    def spent(self) -> int:
        return self._course.spent

    def stage(self, n_points: int) -> Rounds[Finished]:
        stages, course = self._stages, self._course
        plan, summary, seconds = yield from course.estimate(n_points)
        cell = stages.cell(self._integrand, n_points)
        cell = course.cell if isinstance(course, FreshStages) else cell
        self._last = Finished(stages.method, cell, plan, summary, seconds, stages.confidence)
        return self._last

    def next_size(self) -> Rounds[int | None]:
        return self._course.next_size(self._budget)

    def confirm(self) -> Rounds[Finished | None]:
        plan = yield from self._course.confirm(self._budget)
        return replace(self._last, plan=plan) if plan else None


def is_about_size(error: InputError) -> bool:
    """Whether another N might mend what this error refuses."""
    return "n_points" in (error.argument, *error.suggestion)


def refused_split(budget: int, split: Split, refusal: InputError) -> InputError:
    """The error for a budget all of whose splits the method refuses."""
    if not is_about_size(refusal):
        return refusal
    return InputError(
        Setting("n_evaluations", budget),
        f" gives {split[1]} rules of {split[0]} points, which the method refuses. ",
        refusal.message,
    )
