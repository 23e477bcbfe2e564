"""What every method is: a plan for a cell, rules that draw its points, and a way to combine them.

The paper's symbols are N = ``n_points``, k = ``n_estimates``, s = ``dim`` and L = ``replicates``.
"""

import difflib
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from medqmc_dask._errors import InputError
from medqmc_dask._points.stream import Stream
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.intervals import mean_half_width, weighted_mean
from medqmc_dask._sampling.sums import Summary
from medqmc_dask._types import Floats, Ints

REGISTRY: dict[str, type["Method"]] = {}


@dataclass(frozen=True)
class Cell:
    """One estimate to be made, from at most k·N evaluations."""

    integrand: Integrand
    n_points: int
    n_estimates: int
    stream: Stream
    vector: Ints | None = None  # What ``Method.build_vector`` gave for this N.


@dataclass(frozen=True)
class Plan:
    """How a cell spends its evaluations. It travels to workers and into stores as JSON."""

    sizes: tuple[int, ...]  # The points of each of the k estimators.
    pilot_evaluations: int = 0
    choices: dict[str, Any] = field(default_factory=dict)  # Shown to the user.
    details: dict[str, Any] = field(default_factory=dict)  # Needed by the rules alone.

    @property
    def n_evaluations(self) -> int:
        return sum(self.sizes) + self.pilot_evaluations


class Rules(Protocol):
    """The point sets of some estimators of equal size."""

    @property
    def centre(self) -> Floats | None:
        """A constant c for each output, if a value f with factor w counts as c + (f - c)·w."""

    def draw(self, out: Floats, start: int) -> Floats | None:
        """Fill ``(dim, rules * n)`` with each rule's n points from ``start`` on, under the density.

        Returns the factor that each point's value takes, or None for equal weights.
        """


@dataclass(frozen=True)
class Method(ABC):
    """The base of all methods. Only ``name`` and ``rules`` have no default."""

    name: ClassVar[str]
    builds_vector: ClassVar[bool] = False
    prefers_primes: ClassVar[bool] = False  # To powers of two, where a tolerance chooses N.

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            REGISTRY[cls.name] = cls

    @property
    def has_pilot(self) -> bool:
        """Whether ``plan`` is real work that differs by replicate, to be run as a task."""
        return False

    def bind(self, integrand: Integrand) -> Self:
        """This method, with whatever it takes from the integrand filled in."""
        return self

    def check(self, integrand: Integrand, n_points: int, n_estimates: int) -> None:  # noqa: B027
        """Raise InputError if the method can't run at this size."""

    def settings(self) -> dict[str, Any]:
        """Plain values that identify the method in a store.

        Options at their defaults are left out, so a new option leaves old stores resumable.
        """
        options: list[Any] = [(o.name, getattr(self, o.name), o.default) for o in fields(self)]
        return {"name": self.name} | {
            name: list(value) if isinstance(value, tuple) else value
            for name, value, default in options
            if not np.array_equal(value, default)
        }

    def build_vector(self, n_points: int) -> Ints:
        """The generating vector that all replicates share, if ``builds_vector``."""
        raise NotImplementedError

    def plan(self, cell: Cell) -> Plan:
        return Plan((cell.n_points,) * cell.n_estimates)

    @abstractmethod
    def rules(self, cell: Cell, plan: Plan, estimators: range) -> Rules:
        """The rules of these estimators. They depend on the arguments alone."""

    def combine(self, estimates: Floats, plan: Plan) -> Floats:
        """One estimate an output, from ``(k, outputs)`` single estimates."""
        return weighted_mean(estimates, plan.sizes)

    def half_width(self, summary: Summary, plan: Plan, confidence: float) -> Floats:
        """The error bar around ``combine``'s estimate, for each output."""
        return mean_half_width(summary, confidence)


def as_method(method: object) -> Method:
    """Check the user's ``method``: a string or an object of ``mq.methods``."""
    if isinstance(method, Method):
        return method
    if isinstance(method, type) and issubclass(method, Method):
        method = method.name
    name = method.strip().lower() if isinstance(method, str) else ""
    if name == "lattice":
        raise InputError("A given lattice needs its vector. Try method=mq.methods.Lattice(z).")
    if name not in REGISTRY:
        names = sorted(set(REGISTRY) - {"lattice"})
        guess = difflib.get_close_matches(name, names, n=1) or ["median"]
        raise InputError(
            f"method must be one of {', '.join(names)}, or an object of mq.methods, "
            f"got {method!r}. Try method={guess[0]!r}."
        )
    return REGISTRY[name]()
