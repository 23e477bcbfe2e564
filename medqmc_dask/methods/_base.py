"""What every method is: a plan for a cell, rules that draw its points, and a way to combine them.

The paper's symbols are N = ``n_points``, k = ``n_estimates``, s = ``dim`` and L = ``replicates``.
"""

import copy
import pickle
import warnings
from abc import ABC
from typing import Any, ClassVar, Self

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from medqmc_dask._errors import InputError
from medqmc_dask._kernels.integers import power_of_two_below
from medqmc_dask._messages import Setting
from medqmc_dask._points.point_sets import Points, PointSet
from medqmc_dask._points.vectors import prime_below
from medqmc_dask._points.whole_rules import MAX_COORDINATES, WholeRules, fixed_coordinate
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.intervals import mean_half_width, median_half_width, weighted_mean
from medqmc_dask._sampling.sums import Summary
from medqmc_dask._sampling.work import Rounds
from medqmc_dask._types import Floats, Ints
from medqmc_dask.methods._budget import USUAL_ESTIMATES, Rounding, best_split, require_odd
from medqmc_dask.methods._cell import Cell as Cell
from medqmc_dask.methods._cell import Plan as Plan
from medqmc_dask.methods._settings import changed_options

REGISTRY: dict[str, type["Method"]] = {}


class Method(ABC):
    """The base of all methods. One of your own needs a ``name`` and `points`.

    Its options are its dataclass fields or else its public attributes, which a store records. The
    manual's page "Writing a method" has the rest. Built-in methods override ``rules`` in place of
    `points`, and so never hold a whole rule in memory.

    Attributes
    ----------
    name
        Its label in results, and its string in Python, in study files and on the command line.
    median
        Whether the k estimates are combined by their median, with k odd, and not by their mean.
    prefers_primes
        Whether a tolerance or a budget takes primes for N, and not powers of two.
    revision
        Raise it whenever a seed comes to give other estimates.
    """

    name: ClassVar[str]
    median: bool = False
    revision: ClassVar[int] = 1
    builds_vector: ClassVar[bool] = False
    prefers_primes: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            return
        if _is_ours(REGISTRY.get(cls.name)) and not _is_ours(cls):
            warnings.warn(
                f"{cls.name!r} still means the built-in method, and not {cls.__name__}. Give the "
                "class a name of its own, or pass an object of it as the method.",
                stacklevel=3,
            )
        else:
            REGISTRY[cls.name] = cls

    def points(self, n_points: int, dim: int, rng: np.random.Generator) -> ArrayLike:
        """The ``(n_points, dim)`` points of one randomised rule, in the unit cube.

        The estimate is unbiased if each point is uniform. Take every random number from ``rng``,
        which is keyed by the seed, the label, N, the replicate and the rule. Several threads may
        call this at once, and a rule may be asked for more than once.
        """
        raise NotImplementedError

    def check_size(self, n_points: int, dim: int) -> None:  # noqa: B027
        """Raise ValueError if `points` has no rule of this size. It is called before any work."""

    @property
    def is_built_in(self) -> bool:
        return _is_ours(type(self))

    @property
    def uses_points(self) -> bool:
        """Whether its rules come from `points`."""
        return type(self).rules is Method.rules

    def as_name(self, n_estimates: int = USUAL_ESTIMATES) -> str:
        """Its name, from which ``as_method`` gives back this very method, and which keeps k."""
        is_usual = self.is_built_in and len(self.settings()) == 1 and n_estimates == USUAL_ESTIMATES
        if is_usual and type(self) is REGISTRY.get(self.name):
            return self.name
        return MethodName(self._detached(), n_estimates)

    def bind(self, integrand: Integrand) -> Self:
        """This method for one run, with whatever it takes from the integrand filled in."""
        return self._detached()

    def _detached(self) -> Self:
        """Whole rules are kept with the object that gave them, so each run gets one of its own."""
        return copy.copy(self) if self.uses_points else self

    def check(self, integrand: Integrand, n_points: int, n_estimates: int) -> None:
        """Raise InputError if the method can't run at this size."""
        if self.median:
            require_odd(n_estimates)
        if not self.uses_points:
            return
        size, dim = Setting("n_points", n_points), integrand.dim
        if n_points * dim > MAX_COORDINATES:
            raise InputError(
                size,
                f" in {dim} dimensions is past the limit of {MAX_COORDINATES} coordinates for the "
                f"method {self.name!r}, which holds a whole rule in memory.",
                suggestion={"n_points": self._roundings()[0](MAX_COORDINATES // dim)},
            )
        try:
            self.check_size(n_points, dim)
        except ValueError as error:
            refusal = f" in {dim} dimensions is refused by the method {self.name!r}: {error}"
            raise InputError(size, refusal) from None

    def split_budget(self, budget: int, n_estimates: int | None) -> tuple[int, int]:
        """N and k that spend 95% to 100% of ``budget``, or else the nearest that it can offer.

        ``n_estimates`` is k, or None if the method is to choose it.
        """
        if self.median and n_estimates is not None:
            require_odd(n_estimates)
        return best_split(budget, n_estimates, self._roundings(), odd=self.median)

    def _roundings(self) -> list[Rounding]:
        """The kinds of N that a budget is split into, best first."""
        if self.prefers_primes:
            return [prime_below]
        return [power_of_two_below] if self.uses_points else []

    def settings(self) -> dict[str, Any]:
        """Plain values that identify the method in a store.

        Options at their defaults are left out, so a new option leaves old stores resumable.
        """
        return {"name": self.name} | changed_options(self, with_attributes=self.uses_points)

    def build_vector(self, n_points: int) -> Ints:
        """The generating vector that all replicates share, if ``builds_vector``."""
        raise NotImplementedError

    def plan(self, cell: Cell) -> Plan:
        """The plan of a method that needs no pilot."""
        return Plan((cell.n_points,) * cell.n_estimates)

    def pilot(self, cell: Cell) -> Rounds[Plan]:
        """A plan that takes work to find."""
        raise NotImplementedError

    def pilot_rounds(self, cell: Cell) -> int:
        """The most rounds that ``pilot`` takes. Zero means that ``plan`` serves in its place."""
        return 0

    def pilot_evaluations(self, cell: Cell) -> int:
        """The most evaluations that ``pilot`` makes."""
        return 0

    def rules(self, cell: Cell, plan: Plan, estimators: range) -> Points:
        """The rules of these estimators. They depend on the arguments alone."""
        rules = self._whole_rules(cell, estimators)
        return self._adjusted(PointSet(cell.integrand.density, "whole", (rules,)))

    def _whole_rules(self, cell: Cell, estimators: range) -> WholeRules:
        return WholeRules(self, cell.stream, estimators, cell.n_points, cell.integrand.dim)

    def _adjusted(self, rules: PointSet) -> PointSet:
        """``rules`` under this method's options."""
        return rules

    def combine(self, estimates: Floats, plan: Plan) -> Floats:
        """One estimate an output, from ``(k, outputs)`` single estimates."""
        if not self.median:
            return weighted_mean(estimates, plan.sizes)
        middle: Floats = np.sort(estimates, axis=0)[len(estimates) // 2]
        return middle

    def half_width(self, summary: Summary, plan: Plan, confidence: float) -> Floats:
        """The error bar around ``combine``'s estimate, for each output."""
        return (median_half_width if self.median else mean_half_width)(summary, confidence)

    def hidden_bias(self, cell: Cell) -> str:
        """Why the spread of several estimates says nothing of their error, or an empty string."""
        if not self.uses_points:
            return ""
        j = fixed_coordinate(*(self._whole_rules(cell, range(i, i + 1)) for i in (0, 1)))
        if j is None:
            return ""
        return (
            f"the method {self.name!r} gives coordinate {j} the same values in every rule, so its "
            "estimates share an error that their spread can't show. Scramble or shift the points"
        )


def _is_ours(kind: type | None) -> bool:
    return kind is not None and kind.__module__.startswith("medqmc_dask.")


class MethodName(str):
    """The name of a method in a result. It equals the plain name, and keeps the method and k."""

    method: Method
    n_estimates: int

    def __new__(cls, method: Method, n_estimates: int = USUAL_ESTIMATES) -> Self:
        self = super().__new__(cls, method.name)
        self.method, self.n_estimates = method, n_estimates
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """A method may hold a lambda, which must not keep a result from being pickled."""
        try:
            return _unpickled_name, (str(self), cloudpickle.dumps(self.method), self.n_estimates)
        except Exception:
            return str, (str(self),)


def _unpickled_name(name: str, method: bytes, n_estimates: int = USUAL_ESTIMATES) -> str:
    try:
        return MethodName(pickle.loads(method), n_estimates)
    except Exception:  # The user's module may be missing here, and the numbers must still load.
        return name
