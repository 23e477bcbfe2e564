"""What a verb estimates. ``Stages`` runs it, and so gives it sizes, tolerances and a store."""

import math
from abc import ABC, abstractmethod
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from medqmc_dask._errors import InputError
from medqmc_dask._estimators.bars import Stage
from medqmc_dask._estimators.binding import Bound, bind_methods
from medqmc_dask._estimators.layout import Layout
from medqmc_dask._report.result import Result
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.work import Rounds
from medqmc_dask._store.recorder import Recorder
from medqmc_dask._store.rows import Slice
from medqmc_dask.methods._base import Cell, Method
from medqmc_dask.methods._budget import Split

if TYPE_CHECKING:
    from medqmc_dask._estimators.probed import Probed
    from medqmc_dask._estimators.stages import Stages
    from medqmc_dask._estimators.tolerance import Tolerance


class Run(Protocol):
    """The work on one slice, which may remember what it has done from one size to the next."""

    @property
    def spent(self) -> int:
        """All of its evaluations so far."""

    def stage(self, n_points: int) -> Rounds[Stage]:
        """Do the work at this N.

        Apart from its count of evaluations, the stage is the same whatever stages came before.
        """

    def next_size(self) -> Rounds[int | None]:
        """The N for a tolerance to try next, or None if the budget allows no more."""

    def confirm(self) -> Rounds[Stage | None]:
        """Check the last stage once more, before a tolerance is called met.

        Returns the stage after that check, or None if the run has no such check.
        """


class Statistic(ABC):
    """What a verb estimates, such as a mean or a quantile.

    ``kind`` names it in a store and a study file. One that ``is_made_of_means`` is estimated by the
    method itself, with the method's pilot and a look into the tails. Any other takes only the
    points of the method's rules.
    """

    kind: ClassVar[str]
    is_made_of_means: ClassVar[bool] = False

    def attrs(self) -> dict[str, Any]:
        """What a store must know of it."""
        return {}

    def bind(self, method: Method, integrands: dict[Slice, Integrand]) -> Bound:
        """The method for each slice. Anything that doesn't suit the inputs is refused here."""
        return bind_methods({method.name: method}, integrands)

    def check(self, method: Method, integrand: Integrand, n_points: int, k: int) -> None:
        """Raise InputError if it can't run at this size."""
        method.check(integrand, n_points, k)

    def check_stand_in(self, on_failure: object) -> None:
        """Raise InputError if ``on_failure``, as the user gave it, is a number that can't serve.

        This is for the verbs beyond the mean, which have no ``log`` under which -inf would do.
        """
        if isinstance(on_failure, Real) and on_failure in (-math.inf, math.inf):
            raise self.refused_stand_in(f"must be finite, got {on_failure}.")

    def refused_stand_in(self, fault: str) -> InputError:
        """The error for a number as ``on_failure``, with advice on a better one."""
        return InputError.about("on_failure", fault, example="omit")

    def check_values(self, probed: "Probed") -> None:  # noqa: B027
        """Raise InputError if the first calls show that the answer would mean nothing."""

    @abstractmethod
    def cost(self, method: Method, integrand: Integrand, sizes: list[int], k: int) -> int:
        """The most evaluations that stages of these sizes make."""

    @abstractmethod
    def split(
        self, budget: int, method: Method, integrand: Integrand, k: int | None, *, is_stored: bool
    ) -> Split:
        """N and k for a budget. ``is_stored`` says that the given k is a store's."""

    @abstractmethod
    def sizes(self, aim: "Tolerance", method: Method, integrand: Integrand, k: int) -> list[int]:
        """The N of each stage of a tolerance."""

    @abstractmethod
    def pilot(self, method: Method, cell: Cell) -> tuple[int, int]:
        """The most evaluations and rounds that come before the rules, for the shape of a graph."""

    @abstractmethod
    def run(self, stages: "Stages", integrand: Integrand, recorder: Recorder | None) -> Run:
        """Begin the work on one slice."""

    def layout(self, integrand: Integrand) -> Layout:
        """The axes that it adds to the integrand's values."""
        return Layout()

    def present(self, result: Result, parts: dict[str, Result]) -> Any:
        """What the user gets. ``parts`` are those that the layout names."""
        return result
