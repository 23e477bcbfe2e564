"""``quantile``: the value that an output stays below with a given probability."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, Unpack

import numpy as np
from numpy.typing import ArrayLike

from medqmc_dask._errors import InputError
from medqmc_dask._estimators.findings import Judge, Reading
from medqmc_dask._estimators.options import Options
from medqmc_dask._estimators.running import estimate
from medqmc_dask._estimators.tails.crossings import Crossing, crossing
from medqmc_dask._estimators.tails.edges import ladder_edges
from medqmc_dask._estimators.tails.levels import Levels
from medqmc_dask._estimators.tails.scheme import Scene, TailStatistic
from medqmc_dask._estimators.tails.sums import TailSums
from medqmc_dask._report.result import Result
from medqmc_dask._types import Floats
from medqmc_dask.methods._tails.events import Event
from medqmc_dask.methods._tails.pool import Pool

_DEFAULT_SHARE = 2e-3  # The aim where none is given, of the output's spread out to the quantile.


def quantile(
    func: Callable[..., Any],
    dim: int | Iterable[int] | None = None,
    *,
    q: ArrayLike,
    **options: Unpack[Options],
) -> Result:
    """Estimate the q-quantile of func(Y), which is the least t with P(func(Y) ≤ t) ≥ q.

    For a loss, this is the value at risk. The definition is that of ``numpy.quantile`` with
    ``method="inverted_cdf"``, so the quantile of a discrete output is one of its values.

    A search finds the inputs that lead into the tail, and the points are drawn there. Inverting
    their weighted distribution function, pooled over the k rules, gives the estimate. Inverting a
    confidence band around that function gives the error bar. Memory doesn't grow with N.

    Parameters
    ----------
    func : callable
        The model, which is called like the integrand of `integrate`. Each of its outputs gets
        quantiles of its own.
    dim : int or list of int, optional
        The number of coordinates, as in `integrate`.
    q : float or list of float
        A probability strictly between 0 and 1. A list becomes the first axis of the result.
    **options
        Any option of `integrate` except ``log``. The search is counted as in `probability`. With
        neither a size nor a tolerance, the run aims at an error of 0.2% of the quantile's distance
        from the median, or of the distance between the quartiles if that is larger.

    Returns
    -------
    Result
        The quantile lies within ``estimate ± error``. The interval from the band need not be
        symmetric, and ``error`` is its longer side.

    Examples
    --------
    >>> r = quantile(lambda y: y.sum(axis=1) / 2, 4, q=[0.5, 0.9999], n_evaluations=20_000, rng=1)
    >>> round(r.estimate[1].item(), 2)
    3.72
    """
    result: Result = estimate(Quantile(probabilities(q)), func, dim, **options)
    return result


def probabilities(q: ArrayLike) -> Levels:
    """Check the argument ``q``."""
    return Levels.of("q", q, 0.0, 1.0, example=0.99)


@dataclass(frozen=True)
class Quantile(TailStatistic):
    """The statistic of `quantile`. Each quantile is found from the smaller of its two tails."""

    kind: ClassVar[str] = "quantile"

    def refused_stand_in(self, fault: str) -> InputError:
        return InputError.about(
            "on_failure",
            f"{fault} To count a failed evaluation as part of the tail, give a value beyond the "
            "quantile. It enters the result as any other value does.",
        )

    def events(self, plain: Floats) -> list[Event]:
        return [
            Event(output, 1 if q >= 0.5 else -1, chance=min(q, 1 - q))
            for q in self.levels.values
            for output in range(len(plain))
        ]

    def edges(self, events: list[Event], pool: Pool, k: int) -> Floats:
        return ladder_edges(events[: self.n_levels * len(pool.values)], pool, k)

    def read(self, sums: TailSums, scene: Scene, judge: Judge) -> Reading:
        shape = (self.n_levels, len(scene.edges), 1)
        found = [
            self.measure(crossing(sums, event, judge, scene.has_atoms[i]), sums, judge)
            for i, event in enumerate(scene.events[: math.prod(shape)])
        ]
        estimate = np.array([each.value for each in found], float).reshape(shape)
        error = np.array([each.error for each in found], float).reshape(shape)
        spread = np.array([each.spread for each in found], float).reshape(shape)
        doubts = np.array([each.doubt for each in found], object).reshape(shape)
        estimates = np.stack([each.values for each in found], axis=1).reshape(-1, *shape)
        doubts = np.where(doubts == "", scene.doubts[: len(found)].reshape(shape), doubts)
        order = np.argsort(self.levels.values, kind="stable")
        rising = np.maximum.accumulate(estimate[order])  # The two tails may disagree at the median.
        error[order] += rising - estimate[order]
        estimate[order] = rising
        return Reading(estimate, error, estimates, _DEFAULT_SHARE * spread, doubts)

    def measure(self, found: Crossing, sums: TailSums, judge: Judge) -> Crossing:
        """What is reported, once a quantile is found. Here that is the quantile itself."""
        return found
