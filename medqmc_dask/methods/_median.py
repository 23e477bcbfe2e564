"""The paper's median of lattice rules with random generating vectors, and its choice of k."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from medqmc_dask import _checks
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Setting
from medqmc_dask._points.point_sets import Points, lattice_rules
from medqmc_dask._points.vectors import (
    MAX_SCREENED_POINTS,
    screened_vector,
    search_seconds,
)
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.work import Call, Rounds
from medqmc_dask.methods._base import Cell, Plan
from medqmc_dask.methods._truncation import Truncatable

_USUAL_CANDIDATES, _MOST_CANDIDATES = 16, 4096


@dataclass(frozen=True)
class Median(Truncatable):
    """M_k of Ye, Dick and Wang: the median of k shifted lattice rules, k odd.

    Each rule has its own generating vector, uniform on G_N^s, and its own uniform shift. With any
    of the options the rule is no longer the paper's, and its theorems don't apply.

    Parameters
    ----------
    tent
        Fold each coordinate by u → 1 − |2u − 1|. With an even N the points are then antithetic.
    screen
        Take each component as the best of this many random candidates, under the kernel B₂ with
        weights 3/j². True means 16. N is then at most 2^25.
    widen
        Stretch the tails by a factor c from 1 to 3, and weight each value by the exact likelihood
        ratio. A standard normal coordinate becomes c·Φ⁻¹(u). One number widens every coordinate;
        a sequence widens the leading ones.
    truncate
        Half-widths b of a box, up to 20. A standard normal coordinate becomes y = b(2u − 1), with
        the weight 2b·φ(y), and what lies outside the box is left out. One number truncates every
        coordinate; a sequence truncates the leading ones. Under another density, y is the normal
        score of the coordinate, and b is at most 8.2.

    Examples
    --------
    >>> Median(tent=True, screen=True, widen=[1.5, 1.2]).settings()
    {'name': 'median', 'widen': [1.5, 1.2], 'tent': True, 'screen': 16}
    """

    name: ClassVar[str] = "median"
    median = True
    prefers_primes: ClassVar[bool] = True
    screen: int = field(default=1, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        count = self.screen
        if isinstance(count, bool | np.bool_):
            count = _USUAL_CANDIDATES if count else 1
        count = _checks.integer("screen", count, 1, _MOST_CANDIDATES, example=_USUAL_CANDIDATES)
        object.__setattr__(self, "screen", count)

    def pilot_rounds(self, cell: Cell) -> int:
        return 1 if self.screen > 1 else 0

    def check(self, integrand: Integrand, n_points: int, n_estimates: int) -> None:
        super().check(integrand, n_points, n_estimates)
        if self.screen > 1 and n_points > MAX_SCREENED_POINTS:
            raise InputError(
                Setting("n_points", n_points),
                f" is past the limit of {MAX_SCREENED_POINTS} for screened vectors.",
                suggestion={"method": "auto"},
            )

    def pilot(self, cell: Cell) -> Rounds[Plan]:
        n, dim = cell.n_points, cell.integrand.dim
        seeds = cell.stream.words(range(cell.n_estimates), dim, purpose=1)
        seconds = search_seconds(n, dim)
        vectors = yield [
            Call(f"vector-{i}", screened_vector, n, own, self.screen, seconds=seconds)
            for i, own in enumerate(seeds)
        ]
        return Plan((n,) * cell.n_estimates, details={"vectors": [z.tolist() for z in vectors]})

    def rules(self, cell: Cell, plan: Plan, estimators: range) -> Points:
        dim = cell.integrand.dim
        if self.screen == 1:
            z = cell.stream.units(estimators, dim, cell.n_points)
        else:
            z = np.array(plan.details["vectors"][estimators.start : estimators.stop])
        shifts = cell.stream.words(estimators, dim)
        return self._adjusted(lattice_rules(cell.integrand.density, z, cell.n_points, shifts))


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
