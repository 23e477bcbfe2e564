"""Methods that learn from the integrand as they go, and the run of a method over several sizes."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Protocol

from medqmc_dask._points.point_sets import Points
from medqmc_dask._sampling.sums import Summary
from medqmc_dask._sampling.work import Key, Rounds
from medqmc_dask.methods._base import Method
from medqmc_dask.methods._cell import Cell, Plan


class Course(Protocol):
    """One run of a method, which may remember its work from one size to the next."""

    @property
    def spent(self) -> int:
        """All of its evaluations so far."""

    def next_size(self, budget: int) -> Rounds[int | None]:
        """The N for a tolerance to try next, or None if ``budget`` allows no more in all."""

    def confirm(self, budget: int) -> Rounds[Plan | None]:
        """Before a tolerance is called met: the last plan after a further check, if it has one."""

    def estimate(self, n_points: int) -> Rounds[tuple[Plan, Summary, float]]:
        """The plan, the summary and the seconds at this N. They count all earlier work too.

        A ``Sequential`` method's ``details`` have ``doubts``: for each output, a reason or "".
        """


@dataclass(frozen=True)
class Sequential(Method):
    """A method that learns from the integrand as it goes, and looks into the tails by itself."""

    @abstractmethod
    def first_size(self, n_estimates: int) -> int:
        """The N at which a tolerance starts."""

    @abstractmethod
    def course(self, cell: Cell, place: Key) -> Course:
        """A run for the cell's integrand, k and seed, at any N, with its work below ``place``."""

    def rules(self, cell: Cell, plan: Plan, estimators: range) -> Points:
        raise TypeError(f"The points of {self.name!r} depend on the integrand's values.")
