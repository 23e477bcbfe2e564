"""``expected_shortfall``: the mean of an output above its quantile."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Unpack

import numpy as np
from numpy.typing import ArrayLike

from medqmc_dask._estimators.findings import Judge
from medqmc_dask._estimators.options import Options
from medqmc_dask._estimators.quantile import Quantile, probabilities
from medqmc_dask._estimators.running import estimate
from medqmc_dask._estimators.tails.crossings import Crossing
from medqmc_dask._estimators.tails.sums import TailSums
from medqmc_dask._report.result import Result
from medqmc_dask._sampling.intervals import ROUNDING
from medqmc_dask._types import Floats
from medqmc_dask.methods._tails.events import Event

_DEEPER = 20  # The search also goes to a tail that is so many times rarer, where large losses lie.


def expected_shortfall(
    func: Callable[..., Any],
    dim: int | Iterable[int] | None = None,
    *,
    q: ArrayLike,
    **options: Unpack[Options],
) -> Result:
    """Estimate the expected shortfall: the mean of the largest share 1 − q of func(Y)'s values.

    With t the q-quantile, this is t + E max(func(Y) − t, 0)/(1 − q) (Rockafellar and Uryasev,
    2002). For a continuous output it is the mean of the values above t. If the output equals t with
    a positive probability, just enough of that counts to make up the share 1 − q. The points are
    found and drawn as for `quantile`.

    It is always the upper tail, so ``func`` must return a loss: ``q=0.01`` gives the mean of the
    largest 99% of the values, and not of the smallest 1%. For the worst 1% of a profit, let
    ``func`` return minus the profit, and pass ``q=0.99``. The mean profit in that tail is then
    minus the estimate.

    Parameters
    ----------
    func : callable
        The loss, which is called like the integrand of `integrate`. Each of its outputs gets a
        shortfall of its own.
    dim : int or list of int, optional
        The number of coordinates, as in `integrate`.
    q : float or list of float
        The level, strictly between 0 and 1, such as 0.99 for the largest 1%. A list becomes the
        first axis of the result.
    **options
        Any option of `integrate` except ``log``, as for `quantile`.

    Returns
    -------
    Result
        The expected shortfall lies within ``estimate ± error``.

    Examples
    --------
    >>> r = expected_shortfall(lambda y: y.sum(axis=1) / 2, 4, q=0.99, n_evaluations=9000, rng=1)
    >>> round(r.estimate, 1)
    2.7
    """
    result: Result = estimate(Shortfall(probabilities(q)), func, dim, **options)
    return result


@dataclass(frozen=True)
class Shortfall(Quantile):
    """The statistic of `expected_shortfall`, which it reads from a quantile's histograms.

    As a function of t, its formula is least at the true quantile. So an error in the quantile
    counts only in the second order.
    """

    kind: ClassVar[str] = "expected_shortfall"

    def events(self, plain: Floats) -> list[Event]:
        chances, outputs = [1 - q for q in self.levels.values], range(len(plain))
        deeper = min(chances) / _DEEPER
        tails = [Event(output, 1, chance=x) for x in chances for output in outputs]
        return tails + [Event(x, 1, chance=deeper, is_summed=True) for x in outputs]

    def measure(self, found: Crossing, sums: TailSums, judge: Judge) -> Crossing:
        """The shortfall beyond a quantile, with its bar.

        The bar adds up the spread of the rules, the quantile's own error, the width of its bin, and
        what failed evaluations may hide.
        """
        output, chance, t, place = found.event.output, found.event.chance, found.value, found.place
        weights, moments, heaviest = (
            x[:, output] for x in (sums.weights, sums.moments, sums.heaviest)
        )
        lowest, highest, above = sums.lowest[output], sums.highest[output], slice(place + 1, None)
        of_bins = moments[:, above] + weights[:, above] * (sums.starts[output, above] - t)
        excess = of_bins.sum(axis=1)
        excess += weights[:, place] * (1 - found.passed) * (highest[place] - t) / 2
        excess = sums.given_success(excess)[:, None] / chance
        largest = (heaviest * np.maximum(highest - t, 0)).max(axis=1)[:, None] / chance
        value = t + judge.combine(excess).item()
        reach = highest.max() - t
        lost = sums.lost[output, None] * reach / chance
        error = judge.half_width(excess, largest).item() if largest.any() else 0.0
        if found.error:
            error += found.error * min(found.band / chance, 1.0) / 2
        error += weights[:, place].mean() * (highest[place] - lowest[place]) / (8 * chance)
        error += lost.item() + ROUNDING * abs(value)
        (doubt,) = sums.doubts(excess, largest, lost)
        return replace(
            found,
            value=value,
            error=error,
            values=t + excess[:, 0],
            spread=found.spread + value - t,
            doubt=found.doubt or doubt,
        )
