"""A look into the tails, for what lies beyond the values that a cell's rules have seen.

The points are pairs ±c·x of standard normal x, at scales c that rise from pair to pair. They take
the place of a rule's own points, before its widening and the density's quantile.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from medqmc_dask._errors import Terminated
from medqmc_dask._points.point_sets import PointSet
from medqmc_dask._points.stream import Stream, as_uniform
from medqmc_dask._sampling.attempts import attempted
from medqmc_dask._sampling.fitted import FITTED
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.reducers import Runs, Values, badness, stacked
from medqmc_dask._sampling.sum_kernel import LARGEST_VALUE
from medqmc_dask._sampling.sums import Summary
from medqmc_dask._sampling.work import FAULTS, SLOW_SECONDS, Key, Work
from medqmc_dask._types import Floats, Ints

MOST_POINTS, FEWEST_POINTS = 384, 32
_MOST_VALUES = 2**22  # With very many outputs, there are fewer points.
_SCALES = (1.5, 4.0)
_CALL = 32  # The most points in one call. They are all lost if it fails.
_REACH = 8.2  # No plain normal coordinate lies farther out than this.
_DISTANCES = np.linspace(0, 16, 65)
_RULE_OF_THREE = 3.0  # What n points have all missed has a chance below 3/n, at 95%.


@dataclass(frozen=True)
class Tails:
    """``(outputs, n)`` values, with NaN where the integrand failed, and facts of each point.

    ``weights`` and ``centre`` are those of the rules' widening and box. ``radii`` are the squared
    lengths of the points' ``dim`` normal coordinates.
    """

    values: Floats
    weights: Floats
    centre: Floats | None
    radii: Floats
    dim: int

    def differ_from(self, summary: Summary) -> Floats:
        """For each output, how far the values pass the extremes of ``summary`` at most."""
        above, below = self._excesses(summary)
        return np.asarray(np.maximum(above, below).max(axis=1))

    def unseen_mass(self, summary: Summary) -> Floats:
        """For each output, what the values beyond the extremes of ``summary`` add to the integral.

        Importance sampling finds that in few dimensions, and falls short of it in many. There, a
        jump is still measured by how many of the points have crossed it. Either chance is capped,
        since the rules have missed these values.
        """
        sampled, jumps = np.zeros((2, len(self.values)))
        most_chance = _RULE_OF_THREE / sum(summary.sizes)
        for sign, excesses in zip((1, -1), self._excesses(summary), strict=True):
            is_hit = excesses > 0
            chances = is_hit * self._ratios / len(self.radii)
            chances *= most_chance / np.maximum(chances.sum(axis=1, keepdims=True), most_chance)
            sampled += sign * (excesses * chances).sum(axis=1)
            least = np.where(is_hit, excesses, excesses.max(axis=1, keepdims=True)).min(axis=1)
            jumps += sign * least * np.minimum(self._half_space(is_hit.sum(axis=1)), most_chance)
        return np.asarray(np.maximum(np.abs(sampled), np.abs(jumps)))

    def mass_outside(self, summary: Summary) -> Floats:
        """For each output, the integral of |f| outside the rules' box, where weights are NaN."""
        values = summary.counted(self.values, np.ones_like(self.weights), None)
        terms = np.abs(values) * self._ratios * np.isnan(self.weights)
        return np.asarray(np.nansum(terms, axis=1) / len(self.radii))

    def _excesses(self, summary: Summary) -> tuple[Floats, Floats]:
        """By how much each value passes the highest and the lowest. A slight excess counts as 0."""
        values = summary.counted(self.values, self.weights, self.centre)
        low, high = summary.lowest.min(axis=0)[:, None], summary.highest.max(axis=0)[:, None]
        above, below, slight = values - high, low - values, FITTED.far_excess * (high - low)
        return np.where(above > slight, above, 0), np.where(below > slight, below, 0)

    @cached_property
    def _ratios(self) -> Floats:
        """The standard normal density over that of the mixture of all scales."""
        c = _scales(len(self.radii))[::2, None]
        logs = 0.5 * (1 - c**-2) * self.radii - self.dim * np.log(c)
        with np.errstate(under="ignore"):
            return np.asarray(np.exp(np.log(len(c)) - logsumexp(logs, axis=0)))

    def _half_space(self, hits: Ints) -> Floats:
        """The chance of a half-space that so many points hit, if they were rather few for it."""
        expected = ndtr(-_DISTANCES[:, None] / _scales(len(self.radii))[::2]).sum(axis=1) * 2
        most = hits + FITTED.hit_margin * np.sqrt(hits)
        return np.asarray(ndtr(-np.interp(most, expected[::-1], _DISTANCES[::-1])))


def _scales(count: int) -> Floats:
    return np.geomspace(*_SCALES, count // 2).repeat(2)


class Look(Work):
    """Gives the ``Tails`` at an even ``count`` of points. An item is a call, which may fail."""

    def __init__(
        self, place: Key, integrand: Integrand, points: PointSet, stream: Stream, count: int
    ) -> None:
        most_pairs = _MOST_VALUES // integrand.n_outputs // 2
        count = min(count, 2 * most_pairs)
        self.name = (*place, f"tails-{count}")
        self._integrand, self._points, self._stream, self._count = integrand, points, stream, count
        self._size = min(_CALL, integrand.batch_size) if integrand.vectorized else 1
        self.items = (range(math.ceil(count / self._size)),)
        self.guess, self.call_seconds = integrand.guess, integrand.call_seconds

    def _span(self, items: range) -> range:
        return range(self._count)[items.start * self._size : items.stop * self._size]

    def evaluations(self, items: range) -> float:
        return len(self._span(items))

    def chunk(self, items: range) -> Runs:
        spans = (self._span(range(item, item + 1)) for item in items)
        return {span.start: self._call(span) for span in spans}

    def _call(self, span: range) -> Floats:
        """Rows of values, of weights and of squared radii."""
        y = self._normal_points(span)
        radii, weights = (y * y).sum(axis=0), None
        y = y.clip(-_REACH, _REACH)
        if not self._points.density.is_standard_normal:
            y = ndtr(y)
        try:
            with np.errstate(all="ignore"):
                weights = self._points.finish(y)
                values, _ = attempted(self._integrand, y)
        except Terminated:
            raise
        except FAULTS:
            values = np.full((self._integrand.n_outputs, len(span)), np.nan)
        values = np.where(badness(values, self._integrand.log) <= LARGEST_VALUE, values, np.nan)
        if isinstance(stand_in := self._integrand.handling.on_failure, float):
            values[:, np.isnan(values).any(axis=0)] = stand_in
        return np.vstack([stacked(values, 1.0 if weights is None else weights), radii])

    def _normal_points(self, span: range) -> Floats:
        pairs, numbers = range(span.start // 2, (span.stop + 1) // 2), np.array(span)
        words = self._stream.words(pairs, self._integrand.dim)[numbers // 2 - pairs.start]
        normal = ndtri(as_uniform(words))
        return np.ascontiguousarray(normal.T * (_scales(self._count)[numbers] * (-1) ** numbers))

    def merge(self, total: Runs | None, part: Runs) -> Runs:
        return (total or {}) | part

    def finish(self, total: Runs) -> Tails:
        rows, radii = Values().finish(total)
        return Tails(rows[:-1], rows[-1], self._points.centre, radii, self._integrand.dim)

    def encode(self, total: Runs) -> object:
        return Values(are_slow=self.guess >= SLOW_SECONDS).encode(total)

    def decode(self, stored: Sequence[object]) -> Runs:
        return Values().decode(stored)
