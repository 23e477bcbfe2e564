"""What every method is: a plan for a cell, rules that draw its points, and a way to combine them.

The paper's symbols are N = ``n_points``, k = ``n_estimates``, s = ``dim`` and L = ``replicates``.
"""

import difflib
import pickle
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Protocol, Self

import cloudpickle
import numpy as np

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Code, Either
from medqmc_dask._points.point_sets import Points
from medqmc_dask._points.stream import Stream
from medqmc_dask._points.vectors import prime_below
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.intervals import mean_half_width, weighted_mean
from medqmc_dask._sampling.sums import Summary
from medqmc_dask._sampling.work import Key, Rounds
from medqmc_dask._types import Floats, Ints
from medqmc_dask.methods._budget import USUAL_ESTIMATES, best_split

REGISTRY: dict[str, type["Method"]] = {}


@dataclass(frozen=True)
class Cell:
    """One estimate to be made, from at most k·N evaluations."""

    integrand: Integrand
    n_points: int
    n_estimates: int
    stream: Stream
    vector: Ints | None = None  # What ``Method.build_vector`` gave for this N.

    def at(self, replicate: int) -> "Cell":
        """Another cell of the same row."""
        stream = Stream(self.stream.seed, self.stream.label, self.stream.n_points, replicate)
        return Cell(self.integrand, self.n_points, self.n_estimates, stream, self.vector)


@dataclass(frozen=True)
class Plan:
    """How a cell spends its evaluations. It travels to workers and into stores as JSON."""

    sizes: tuple[int, ...]  # The points of each of the k estimators.
    pilot_evaluations: int = 0
    choices: dict[str, Any] = field(default_factory=dict)  # Shown to the user.
    details: dict[str, Any] = field(default_factory=dict)  # Needed by the rules alone.

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        return replace(cls(**stored), sizes=tuple(stored["sizes"]))

    @property
    def n_evaluations(self) -> int:
        return sum(self.sizes) + self.pilot_evaluations


@dataclass(frozen=True)
class Method(ABC):
    """The base of all methods. Only ``name`` and ``rules`` have no default."""

    name: ClassVar[str]
    revision: ClassVar[int] = 1  # It rises whenever a seed comes to give other estimates.
    builds_vector: ClassVar[bool] = False
    prefers_primes: ClassVar[bool] = False  # To powers of two, where the user leaves N open.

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

    @property
    def is_built_in(self) -> bool:
        return _is_ours(type(self))

    def as_name(self, n_estimates: int = USUAL_ESTIMATES) -> str:
        """Its name, from which ``as_method`` gives back this very method, and which keeps k."""
        is_implied = type(self) is REGISTRY.get(self.name) and len(self.settings()) == 1
        if is_implied and n_estimates == USUAL_ESTIMATES:
            return self.name
        return MethodName(self, n_estimates)

    def bind(self, integrand: Integrand) -> Self:
        """This method, with whatever it takes from the integrand filled in."""
        return self

    def check(self, integrand: Integrand, n_points: int, n_estimates: int) -> None:  # noqa: B027
        """Raise InputError if the method can't run at this size."""

    def split_budget(self, budget: int, n_estimates: int | None) -> tuple[int, int]:
        """N and k that spend 95% to 100% of ``budget``, or else the nearest that it can offer.

        ``n_estimates`` is k, or None if the method is to choose it.
        """
        return best_split(budget, n_estimates, [prime_below] if self.prefers_primes else [])

    def settings(self) -> dict[str, Any]:
        """Plain values that identify the method in a store.

        Options at their defaults are left out, so a new option leaves old stores resumable.
        """
        options: list[Any] = [(o.name, getattr(self, o.name), o.default) for o in fields(self)]
        return {"name": self.name} | {
            name: list(value) if isinstance(value, tuple) else value
            for name, value, default in options
            if not _equals(value, default)
        }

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

    @abstractmethod
    def rules(self, cell: Cell, plan: Plan, estimators: range) -> Points:
        """The rules of these estimators. They depend on the arguments alone."""

    def combine(self, estimates: Floats, plan: Plan) -> Floats:
        """One estimate an output, from ``(k, outputs)`` single estimates."""
        return weighted_mean(estimates, plan.sizes)

    def half_width(self, summary: Summary, plan: Plan, confidence: float) -> Floats:
        """The error bar around ``combine``'s estimate, for each output."""
        return mean_half_width(summary, confidence)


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


def _equals(value: Any, default: Any) -> bool:
    is_number = isinstance(value, int | float) and isinstance(default, int | float)
    return bool(value == default if is_number else np.array_equal(value, default))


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


def as_method(method: object) -> Method:
    """Check the user's ``method``: a string or an object of ``mq.methods``."""
    if isinstance(method, MethodName):
        return method.method
    if isinstance(method, Method):
        return method
    is_class = isinstance(method, type) and issubclass(method, Method)
    name = method.strip().lower() if isinstance(method, str) else ""
    kind: Any = method if is_class else REGISTRY.get(name)
    if kind is None:
        names = sorted(set(REGISTRY) - {"lattice"})
        guess = difflib.get_close_matches(name[:100], names, n=1) or ["median"]
        raise InputError.about(
            "method",
            f"must be one of {', '.join(names)}",
            Either(", or an object of mq.methods"),
            f", got {method!r:.60}.",
            example=guess[0],
        )
    if issubclass(kind, REGISTRY["lattice"]):
        raise InputError(
            "A given lattice needs its vector.",
            suggestion={"method": Code("mq.methods.Lattice(z)", "lattice('z.txt')")},
        )
    built: Method = kind()
    return built
