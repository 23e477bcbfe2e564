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
    """The base class of all methods, from which you can derive one of your own.

    A method makes k randomised sets of N points, called rules, and combines their k estimates. A
    subclass needs a ``name`` and `points`, which makes one rule. The package supplies the rest:
    densities, error bars, tolerances, stores and clusters. Once the class is defined, its name can
    be passed as ``method``. The manual's page "Writing a method" has an example.

    A method's options are its dataclass fields and its public attributes. A store records them, and
    refuses a run in which they differ.

    Attributes
    ----------
    name : str
        The method's label in results, and its string in Python, in study files and on the command
        line.
    median : bool
        If True, the k estimates are combined by their median, and k must be odd. By default they
        are combined by their mean.
    prefers_primes : bool
        If True, a tolerance or a budget takes primes for N. By default it takes powers of two.
    revision : int
        A number that starts at 1. Raise it whenever a change makes a seed give other estimates, so
        that a store can tell the earlier results from the later ones.

    Notes
    -----
    Built-in methods override ``rules`` in place of `points`, and so never hold a whole rule in
    memory.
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
        """Return the points of one randomised rule. A method of your own must define this.

        The estimate is unbiased if each point is uniformly distributed. Several threads may call
        this at once, and a rule may be asked for more than once, so it must not change the object.

        Parameters
        ----------
        n_points : int
            The number N of points. N·dim is at most 2^25.
        dim : int
            The number of coordinates of each point.
        rng : numpy.random.Generator
            The source from which every random number must come. It depends only on the seed, the
            method's label, N, the replicate and the rule.

        Returns
        -------
        array_like
            The points in the unit cube, with shape ``(n_points, dim)``.
        """
        raise NotImplementedError

    def check_size(self, n_points: int, dim: int) -> None:  # noqa: B027
        """Refuse a size for which `points` has no rule. By default, every size is accepted.

        It is called before any work. A tolerance stops below the first size that is refused.

        Parameters
        ----------
        n_points : int
            The number N of points in a rule.
        dim : int
            The number of coordinates of each point.

        Raises
        ------
        ValueError
            If there is no such rule. The user is shown its text.
        """

    @property
    def is_built_in(self) -> bool:
        """Whether all of the method's code is this package's, or SciPy's."""
        return _is_ours(type(self))

    @property
    def uses_points(self) -> bool:
        """Whether its rules come from `points`."""
        return type(self).rules is Method.rules

    def as_name(self, n_estimates: int = USUAL_ESTIMATES) -> str:
        """Return the method's name as a result holds it, from which a new run can take the method.

        Where the plain name would lose an option or k, it is a ``MethodName``, which keeps both.
        """
        is_usual = self.is_built_in and len(self.settings()) == 1 and n_estimates == USUAL_ESTIMATES
        if is_usual and type(self) is REGISTRY.get(self.name):
            return self.name
        return MethodName(self._detached(), n_estimates)

    def bind(self, integrand: Integrand) -> Self:
        """Return this method for one run, with whatever it takes from the integrand filled in."""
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
        """Choose the size N and the number k of the rules for a budget of evaluations.

        Parameters
        ----------
        budget : int
            The evaluations to spend, which the user gave as ``n_evaluations``.
        n_estimates : int or None
            The number k, or None if the method is to choose it.

        Returns
        -------
        n_points, n_estimates : int
            N and k that spend 95% to 100% of the budget, or else the nearest that the method has.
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
        """Return the name and the options as plain values, by which a store knows the method.

        Options at their defaults are left out, so a new option leaves old stores resumable.
        """
        return {"name": self.name} | changed_options(self, with_attributes=self.uses_points)

    def build_vector(self, n_points: int) -> Ints:
        """Build the generating vector that all replicates share, if ``builds_vector`` is set."""
        raise NotImplementedError

    def plan(self, cell: Cell) -> Plan:
        """Say how a cell spends its evaluations, for a method that needs no pilot run."""
        return Plan((cell.n_points,) * cell.n_estimates)

    def pilot(self, cell: Cell) -> Rounds[Plan]:
        """Find a cell's plan by work of its own, such as a search or a pilot run."""
        raise NotImplementedError

    def pilot_rounds(self, cell: Cell) -> int:
        """The most rounds that ``pilot`` takes. Zero means that ``plan`` serves in its place."""
        return 0

    def pilot_evaluations(self, cell: Cell) -> int:
        """The most evaluations that ``pilot`` makes."""
        return 0

    def rules(self, cell: Cell, plan: Plan, estimators: range) -> Points:
        """Return the points of the rules with these numbers. Equal arguments give equal points."""
        rules = self._whole_rules(cell, estimators)
        return self._adjusted(PointSet(cell.integrand.density, "whole", (rules,)))

    def _whole_rules(self, cell: Cell, estimators: range) -> WholeRules:
        return WholeRules(self, cell.stream, estimators, cell.n_points, cell.integrand.dim)

    def _adjusted(self, rules: PointSet) -> PointSet:
        """Apply this method's options, such as a fold or a widening, to its plain ``rules``."""
        return rules

    def combine(self, estimates: Floats, plan: Plan) -> Floats:
        """Combine the ``(k, outputs)`` estimates of the rules into one estimate for each output."""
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
        first, second = self._whole_rules(cell, range(1)), self._whole_rules(cell, range(1, 2))
        j = fixed_coordinate(first, second)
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
