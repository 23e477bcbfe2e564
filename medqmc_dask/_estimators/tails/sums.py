"""The probabilities of tails, from the weighted histograms of k rules."""

import numpy as np
from numpy.typing import NDArray

from medqmc_dask._errors import IntegrandError
from medqmc_dask._estimators.findings import Judge
from medqmc_dask._sampling.doubts import ALL_ZERO, doubts
from medqmc_dask._sampling.histograms import HEAVIEST, HIGHEST, MINUS_LOWEST, MOMENT, WEIGHT
from medqmc_dask._types import Floats

_MOST_LOST = 3e-3  # Of a tail's probability, that far points where f fails may stand for.
_FAILS = "the integrand fails in a part of the tails that matters"


class TailSums:
    """The bins of each rule and output, as means over the rule's points.

    Attributes
    ----------
    weights, moments, heaviest
        ``(rules, outputs, bins)``: the probability of a bin, that times the mean distance from its
        edge in ``starts``, and the largest weight of a point in it.
    lowest, highest
        ``(outputs, bins)``: the range of the values in a bin. An empty one has +inf and -inf.
    lost
        For each output, the probability of the far points at which the integrand has failed.
    successes, success
        The share of each rule's points, and of all, that are not omitted.
    """

    def __init__(self, tallies: Floats, edges: Floats, judge: Judge, *, omits: bool) -> None:
        self._judge, bins = judge, tallies[:, :, :-1]
        self.weights, self.moments = (bins[..., x] / judge.n_points for x in (WEIGHT, MOMENT))
        self.heaviest, self.starts = bins[..., HEAVIEST], np.hstack([edges[:, :1], edges])
        self.lowest = -bins[..., MINUS_LOWEST].max(axis=0)
        self.highest = bins[..., HIGHEST].max(axis=0)
        failed = tallies[:, :, -1, WEIGHT] / judge.n_points
        if omits:
            self.lost, self.successes = np.zeros(failed.shape[1]), 1 - failed[:, 0]
        else:
            self.lost, self.successes = failed.mean(axis=0), np.ones(len(failed))
        self.success = float(self.successes.mean())
        if self.success <= 0 or not self.weights.any():
            raise IntegrandError.about("func", "failed too often to leave an estimate.")

    def tails(self, output: int, sign: int) -> tuple[Floats, Floats]:
        """The probability beyond each boundary of the bins, and the largest weight there.

        Both are ``(rules, bins + 1)``. Beyond is above for the sign 1, and else below.
        """
        order = slice(None, None, -sign)
        weights, heaviest = (
            np.pad(x[:, output, order], ((0, 0), (1, 0))) for x in (self.weights, self.heaviest)
        )
        tails = self.given_success(weights.cumsum(axis=1))
        return tails[:, order], np.maximum.accumulate(heaviest, axis=1)[:, order]

    def given_success(self, means: Floats) -> Floats:
        """The rules' means, made conditional on success where failed points are omitted.

        That is a ratio. Each rule gets its linearised form, so that the spread of the rules shows
        the noise of the denominator too.
        """
        ratio = means.mean(axis=0) / self.success
        shortfalls = (self.success - self.successes).reshape(-1, *[1] * ratio.ndim)
        return np.asarray((means + ratio * shortfalls) / self.success)

    def doubts(self, means: Floats, highest: Floats, lost: Floats) -> NDArray[np.object_]:
        """Why the bars of ``(rules, ...)`` means can't be trusted, or empty strings.

        The terms of the means reach up to ``highest``, and ``lost`` may be missing from them. A
        mean without terms is left to the caller.
        """
        found = np.array(doubts(self._judge.summary(means, highest)), object).reshape(lost.shape)
        found[found == ALL_ZERO] = ""
        found[lost > _MOST_LOST * means.mean(axis=0)] = _FAILS
        return found
