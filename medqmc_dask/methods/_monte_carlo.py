"""Plain Monte Carlo."""

from dataclasses import dataclass
from typing import ClassVar

from medqmc_dask._points.point_sets import Points, random_rules
from medqmc_dask.methods._base import Cell, Plan
from medqmc_dask.methods._options import Widenable


@dataclass(frozen=True)
class MonteCarlo(Widenable):
    """The mean of k·N independent points, in k groups. ``widen`` is that of ``Median``."""

    name: ClassVar[str] = "mc"

    def rules(self, cell: Cell, plan: Plan, estimators: range) -> Points:
        seeds = cell.stream.words(estimators, cell.integrand.dim)
        return self._adjusted(random_rules(cell.integrand.density, seeds))
