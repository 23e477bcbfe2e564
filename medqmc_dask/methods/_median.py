"""The paper's median of lattice rules with random generating vectors, and its choice of k."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from medqmc_dask import _checks
from medqmc_dask._errors import InputError
from medqmc_dask._types import Floats
from medqmc_dask.methods._base import Cell, Method, Plan, Rules
from medqmc_dask.methods._integrand import Integrand
from medqmc_dask.methods._rules import lattice_rules


@dataclass(frozen=True)
class Median(Method):
    """M_k of Ye, Dick and Wang: the median of k shifted lattice rules, k odd.

    Each rule has its own generating vector, uniform on G_N^s, and its own uniform shift.
    """

    name: ClassVar[str] = "median"

    def check(self, integrand: Integrand, n_points: int, n_estimates: int) -> None:
        require_odd(n_estimates)

    def rules(self, cell: Cell, plan: Plan, estimators: range) -> Rules:
        dim = cell.integrand.dim
        z = cell.stream.units(estimators, dim, cell.n_points)
        shifts = cell.stream.words(estimators, dim)
        return lattice_rules(cell.integrand.density, z, cell.n_points, shifts)

    def combine(self, estimates: Floats, plan: Plan) -> Floats:
        middle: Floats = np.sort(estimates, axis=0)[len(estimates) // 2]
        return middle


def require_odd(n_estimates: int) -> None:
    if n_estimates % 2 == 0:
        raise InputError(
            f"n_estimates must be odd for the median, got {n_estimates}. "
            f"Try n_estimates={n_estimates + 1}."
        )


def choose_n_estimates(n_points: int, r: float | Callable[[int], float] | None = 1.0) -> int:
    """The paper's k for N points: 4⌈r log₂N⌉ − 1, which gives an MAE of order N^(−r+ε).

    ``r`` is the space's rate of decay, above 1/2 and at most 1 in the usual spaces. Where it is
    unknown, pass a slowly growing function h(N) ≥ 1 in its place, or None for the paper's
    h(N) = max(1, log log N).

    >>> choose_n_estimates(1024), choose_n_estimates(1024, r=None)
    (39, 79)
    """
    n_points = _checks.point_count(n_points)
    if r is None:
        r = max(1.0, math.log(math.log(n_points)))
    rate = _checks.real("r", r(n_points) if callable(r) else r, 0.5, example=1)
    return 4 * math.ceil(rate * math.log2(n_points)) - 1
