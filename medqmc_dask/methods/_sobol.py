"""Sobol' points under Owen's scrambling."""

from dataclasses import dataclass
from typing import ClassVar

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Setting
from medqmc_dask._points.directions import MAX_SOBOL_DIM
from medqmc_dask._points.point_sets import Points, sobol_rules
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask.methods._base import Cell, Plan
from medqmc_dask.methods._budget import best_split, leading_bits
from medqmc_dask.methods._options import Widenable


@dataclass(frozen=True)
class Sobol(Widenable):
    """The mean of k nested uniform scramblings of SciPy's first N Sobol' points.

    Any N gives an unbiased estimate, but a power of two gives a much better one. The option
    ``widen`` is that of ``Median``.
    """

    name: ClassVar[str] = "sobol"

    def check(self, integrand: Integrand, n_points: int, n_estimates: int) -> None:
        super().check(integrand, n_points, n_estimates)
        if integrand.dim > MAX_SOBOL_DIM:
            raise InputError(
                Setting("dim", integrand.dim),
                f" is past the limit of {MAX_SOBOL_DIM} for Sobol' points.",
                suggestion={"method": "median"},
            )

    def split_budget(self, budget: int, n_estimates: int | None) -> tuple[int, int]:
        """N is a power of two, or else a sum of as few large ones as it takes."""
        return best_split(budget, n_estimates, [leading_bits(count) for count in range(1, 7)])

    def rules(self, cell: Cell, plan: Plan, estimators: range) -> Points:
        seeds = cell.stream.words(estimators, cell.integrand.dim)
        return self._adjusted(sobol_rules(cell.integrand.density, cell.n_points, seeds))
