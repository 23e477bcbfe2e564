"""Reading a quantile and its bar from histograms: where a tail has a given probability."""

from dataclasses import dataclass

import numpy as np

from medqmc_dask._estimators.findings import Judge
from medqmc_dask._estimators.tails.sums import TailSums
from medqmc_dask._sampling.doubts import CONSTANT
from medqmc_dask._sampling.intervals import ROUNDING
from medqmc_dask._types import Floats, Ints
from medqmc_dask.methods._tails.events import Event

_EQUAL = 1e-12  # Probabilities that differ by less than this share are equal but for rounding.
_MANY = 20  # An extreme value that so many points share is taken for an end of the range.
_OUTSIDE = "too few points lie beyond the quantile, so allow more evaluations"


@dataclass(frozen=True)
class Crossing:
    """A quantile, or what follows from it, with its bar and the ``values`` of the single rules.

    It lies in the bin ``place``, of which the share ``passed`` is below it. ``band`` is the bar of
    the tail's probability there, and ``spread`` the size by which its error is judged.
    """

    event: Event
    value: float
    error: float
    values: Floats
    place: int
    passed: float
    band: float
    spread: float
    doubt: str


def crossing(sums: TailSums, event: Event, judge: Judge, has_atoms: bool) -> Crossing:
    """Find a quantile by inverting the pooled distribution function, and its bar from the band.

    ``has_atoms`` says that the output takes some values near the quantile with positive
    probability.
    """
    tails, heaviest = sums.tails(event.output, event.sign)
    filled = np.flatnonzero(sums.lowest[event.output] <= sums.highest[event.output])
    lowest, highest = sums.lowest[event.output, filled], sums.highest[event.output, filled]
    boundaries = np.r_[filled[0], filled + 1]
    tails, heaviest = tails[:, boundaries], heaviest[:, boundaries]
    excess = event.sign * (event.chance - tails)  # The distribution function less q.
    pooled = np.maximum.accumulate(judge.combine(excess))

    def inverse(curve: Floats, level: float = 0.0) -> tuple[int, float, float]:
        """The bin in which a curve reaches a level, the share of it below, and the value."""
        place = int((curve[1:-1] < level - _EQUAL * event.chance).sum())
        rise = curve[place + 1] - curve[place]
        passed = float(np.clip((level - curve[place]) / rise, 0, 1)) if rise > 0 else 1.0
        return place, passed, lowest[place] + passed * (highest[place] - lowest[place])

    place, passed, value = inverse(pooled)
    ends = slice(place, place + 2)
    bands = judge.half_width(tails[:, ends], heaviest[:, ends])
    is_outermost = ~heaviest[:, ends].any(axis=0)
    band = float(bands[~is_outermost].max()) + sums.lost[event.output]
    (first, _, low), (last, _, high) = inverse(pooled, -band), inverse(pooled, band)
    own = filled[place]
    mass = sums.weights[:, event.output, own].sum()
    if has_atoms:  # Then nothing is known of the values within a bin.
        value = highest[place] if passed > 0.5 else lowest[place]
        low, high = lowest[first], highest[last]
    error = max(value - low, high - value)
    if not has_atoms:
        if mass and lowest[place] < highest[place]:  # The values may lie unevenly in their bin.
            mean = sums.starts[event.output, own] + sums.moments[:, event.output, own].sum() / mass
            error += abs(2 * mean - lowest[place] - highest[place])
        if low < high:
            error += ROUNDING * abs(value)
    inner = place if event.sign > 0 else place + 1
    lost = sums.lost[event.output, None]
    (doubt,) = sums.doubts(tails[:, inner, None], heaviest[:, inner, None], lost)
    if lowest[0] == highest[-1]:
        doubt = CONSTANT
    if len(tails) == 1:
        error = np.inf
    elif band >= event.chance and not _is_bounded(sums, event, filled, judge.n_points):
        error, doubt = np.inf, _OUTSIDE
    values = np.array([inverse(np.maximum.accumulate(curve))[2] for curve in excess])
    whole = sums.weights[:, event.output, filled].sum(axis=0).cumsum()
    middle = highest[whole.searchsorted(whole[-1] * np.array([0.25, 0.5, 0.75]))]
    spread = max(abs(value - middle[1]), middle[2] - middle[0])
    return Crossing(event, value, error, values, own, passed, band, spread, doubt)


def _is_bounded(sums: TailSums, event: Event, filled: Ints, n_points: int) -> bool:
    """Whether the outermost of the ``filled`` bins holds one value, which many points share."""
    output, end = event.output, filled[-1] if event.sign > 0 else filled[0]
    if sums.lowest[output, end] != sums.highest[output, end]:
        return False
    weight = sums.weights[:, output, end].sum() * n_points
    return bool(weight >= _MANY * sums.heaviest[:, output, end].max())
