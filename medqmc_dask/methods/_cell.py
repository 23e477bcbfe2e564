"""What a method is asked for, a cell, and how it means to fill it, a plan."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from medqmc_dask._points.stream import Stream
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._types import Ints


@dataclass(frozen=True)
class Cell:
    """One estimate to be made, from at most k·N evaluations."""

    integrand: Integrand
    n_points: int
    n_estimates: int
    stream: Stream
    vector: Ints | None = None  # What ``Method.build_vector`` gave for this N.

    def at(self, replicate: int) -> "Cell":
        """The cell of another replicate, with the same integrand, method and size."""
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
