"""The method that chooses for itself."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from medqmc_dask._sampling.intervals import mean_half_width
from medqmc_dask._sampling.sums import Summary
from medqmc_dask._sampling.work import Key
from medqmc_dask._types import Floats
from medqmc_dask.methods._auto.course import LatticeCourse
from medqmc_dask.methods._auto.pilot import FIRST_THRESHOLD, LAST_THRESHOLD
from medqmc_dask.methods._auto.rungs import first_size
from medqmc_dask.methods._base import Cell, Plan
from medqmc_dask.methods._sequential import Sequential

_ROUNDS_A_DOUBLING = 4  # Of the budget: a look, and three steps towards the integral.


@dataclass(frozen=True)
class Auto(Sequential):
    """One large lattice, placed by a pilot run. It needs no weights.

    The pilot looks into the tails. If the integral lies in a small region, as for a rare event or a
    likelihood, the points go there. Otherwise it ranks the coordinates, tries folds, wider tails
    and a rotation, and fits a polynomial to subtract. The final points are fresh, so the estimate
    is unbiased. Its k ``estimates`` are equal parts of the lattice, each a shifted lattice rule
    with somewhat fewer than N points. ``Result.choices`` tells what was chosen.
    """

    name: ClassVar[str] = "auto"
    revision: ClassVar[int] = 3

    def first_size(self, n_estimates: int) -> int:
        return first_size(n_estimates)

    def split_budget(self, budget: int, n_estimates: int | None) -> tuple[int, int]:
        """k only divides the lattice into rows. The first rung would leave too much unspent."""
        n_points, k = super().split_budget(budget, n_estimates)
        return n_points - (n_points == first_size(k)), k

    def course(self, cell: Cell, place: Key) -> LatticeCourse:
        return LatticeCourse(cell, place)

    def pilot_rounds(self, cell: Cell) -> int:
        budget = min(cell.n_points * cell.n_estimates, LAST_THRESHOLD)
        return _ROUNDS_A_DOUBLING * (budget // FIRST_THRESHOLD).bit_length()

    def pilot_evaluations(self, cell: Cell) -> int:
        return min(cell.n_points * cell.n_estimates, LAST_THRESHOLD) // 3

    def half_width(self, summary: Summary, plan: Plan, confidence: float) -> Floats:
        floor = plan.details["floor"] * (ndtri((1 - confidence) / 2) / ndtri(0.025))
        width = mean_half_width(summary, confidence, *plan.details["allowances"])
        return np.asarray(np.maximum(width, floor))
