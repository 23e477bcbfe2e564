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
    """The median of k random lattice rules, which is the method of the paper.

    This is the estimator M_k of Ye, Dick and Wang. A lattice rule averages the integrand over the N
    points ``(i * z / N + shift) % 1``, mapped to the density. Each of the k rules draws its own
    shift, and its own generating vector z, whose components are uniform among the numbers coprime
    to N. A few vectors are bad, and the median passes over their estimates. So the method needs no
    search for a good vector, and no knowledge of which coordinates matter.

    The number k must be odd, and `choose_n_estimates` gives the paper's choice. A tolerance or a
    budget takes primes for N. The string ``"median"`` stands for this method without options. With
    any option the rule is no longer the paper's, and its theorems don't apply.

    Parameters
    ----------
    tent : bool, optional
        If True, each coordinate u of the unit cube is folded to ``1 - abs(2 * u - 1)``. That makes
        the integrand periodic, which suits a lattice. With an even N the points then come in
        mirrored (antithetic) pairs.
    screen : bool or int, optional
        Each component of a vector is the best of this many random candidates, from 1 to 4096. True
        means 16. The criterion is the worst-case error for the kernel B₂ with weights 3/j², which
        favours the first coordinates. With more than one candidate, N is at most 2^25.
    widen : float or sequence of float, optional
        A factor c from 1 to 3 by which the tails are stretched. A standard normal coordinate
        becomes c·Φ⁻¹(u), and each value is weighted by the exact likelihood ratio, so no bias
        arises. One number widens every coordinate, and a sequence widens the leading ones. It helps
        where the integrand grows quickly in a few coordinates. Widening many does harm.
    truncate : float or sequence of float, optional
        The half-width b, from 1 to 20, of a box over which the points are spread evenly. A standard
        normal coordinate becomes y = b(2u − 1), with the weight 2b·φ(y). What lies outside the box
        is left out, and `integrate` adds an estimate of that bias to the error bar. One number
        truncates every coordinate, and a sequence truncates the leading ones. Under another
        density, y is the normal score of the coordinate, and b is at most 8.2. A coordinate can't
        be both widened and truncated.

    References
    ----------
    Ziyang Ye, Josef Dick and Xiaoqun Wang, "A median QMC method for unbounded integrands over R^s
    in weighted unanchored Sobolev spaces", arXiv:2503.05334.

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
    """Return the paper's number k of rules for the median, when each rule has N points.

    It is k = 4⌈r log₂N⌉ − 1, which gives a mean absolute error of order N^(−r+ε) for any ε > 0.

    Parameters
    ----------
    n_points : int
        The number N of points in each rule.
    r : float, callable or None, optional
        The rate of decay of the integrand's space, which is above 1/2, and at most 1 in the usual
        spaces. Where it is unknown, pass a slowly growing function h(N) ≥ 1 in its place. None
        means the paper's h(N) = max(1, log log N).

    Returns
    -------
    int
        An odd number, to pass as ``n_estimates``.

    Examples
    --------
    >>> choose_n_estimates(1024), choose_n_estimates(1024, r=None)
    (39, 79)
    """
    n_points = _checks.point_count(n_points)
    if r is None:
        r = max(1.0, math.log(math.log(n_points)))
    rate = _checks.real("r", r(n_points) if callable(r) else r, 0.5, example=1)
    return 4 * math.ceil(rate * math.log2(n_points)) - 1
