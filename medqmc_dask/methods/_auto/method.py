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
    """The default method: one large lattice, placed by a pilot run. It has no options.

    The pilot spends a part of the evaluations on learning about the integrand. If the integral lies
    in a small region, as for a rare event or a likelihood, the points are moved there and weighted.
    Otherwise the pilot ranks the coordinates, tries folds, wider tails and a rotation, and fits a
    polynomial whose known integral is subtracted.

    The final points are drawn afresh, so the estimate is unbiased whatever the pilot has chosen.
    The k ``estimates`` of a result are equal parts of the lattice, each a shifted lattice rule with
    somewhat fewer than N points. ``Result.choices`` tells what was chosen.

    Examples
    --------
    >>> import medqmc_dask as mq
    >>> result = mq.integrate(lambda y: y.sum(axis=1) > 9, 4, n_evaluations=20_000, rng=1)
    >>> result.choices["drift"] > 4  # The points were moved out to the event.
    True
    """

    name: ClassVar[str] = "auto"
    revision: ClassVar[int] = 4

    def first_size(self, n_estimates: int) -> int:
        return first_size(n_estimates)

    def split_budget(self, budget: int, n_estimates: int | None) -> tuple[int, int]:
        """N and k for a budget.

        At the N of a tolerance's first stage, rows end at a rung and would leave much of the budget
        unspent. So that N is avoided.
        """
        n_points, k = super().split_budget(budget, n_estimates)
        return (n_points - 1 if n_points == first_size(k) else n_points), k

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
