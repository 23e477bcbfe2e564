"""Plain Monte Carlo."""

from dataclasses import dataclass
from typing import ClassVar

from medqmc_dask._points.point_sets import Points, random_rules
from medqmc_dask.methods._base import Cell, Plan
from medqmc_dask.methods._options import Widenable


@dataclass(frozen=True)
class MonteCarlo(Widenable):
    """Plain Monte Carlo: the mean over k·N independent random points.

    The points form k groups of N, and the error bar comes from the spread of the groups' means. The
    error falls as the inverse square root of the number of points, so this is the baseline for the
    other methods. The string ``"mc"`` stands for this method without options.

    Parameters
    ----------
    widen : float or sequence of float, optional
        A factor from 1 to 3 by which the tails are stretched, as for `Median`.

    Examples
    --------
    >>> MonteCarlo(widen=1.5).settings()
    {'name': 'mc', 'widen': 1.5}
    """

    name: ClassVar[str] = "mc"

    def rules(self, cell: Cell, plan: Plan, estimators: range) -> Points:
        seeds = cell.stream.words(estimators, cell.integrand.dim)
        return self._adjusted(random_rules(cell.integrand.density, seeds))
