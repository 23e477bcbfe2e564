"""Quantiles from histograms: where to put the edges, and where a tail has a given probability.

The edges close in on the search's guess of each quantile, as a geometric ladder from either side.
So a bin's width is a small part of its distance from the guess, however good that is. A value that
the search has seen twice gets a bin of its own, and so is found exactly.
"""

from dataclasses import dataclass

import numpy as np

from medqmc_dask._estimators.findings import Judge
from medqmc_dask._estimators.tails.sums import TailSums
from medqmc_dask._sampling.doubts import CONSTANT
from medqmc_dask._sampling.intervals import ROUNDING
from medqmc_dask._types import Floats
from medqmc_dask.methods._tails.events import Event
from medqmc_dask.methods._tails.pool import Pool

_MOST_BINS = 2**18  # Over all rules and outputs, unless that leaves a ladder too few rungs.
_FEWEST_RUNGS, _MOST_RUNGS, _MOST_EDGES = 8, 256, 8192
_MOST_OCTAVES = 16
_EQUAL = 1e-12  # Probabilities that differ by less than this share are equal but for rounding.
_MANY = 20  # An extreme value that so many points share is taken for an end of the range.
_OUTSIDE = "too few points lie beyond the quantile, so allow more evaluations"


def ladder_edges(events: list[Event], pool: Pool, k: int) -> Floats:
    """``(outputs, edges)``, for events of given chances. The last edge of a row may repeat."""
    n_outputs, weights = len(pool.values), pool.weights
    room = min(_MOST_BINS // (k * n_outputs), _MOST_EDGES) * n_outputs // len(events)
    rungs = min(max(room // 3, _FEWEST_RUNGS), _MOST_RUNGS)
    octaves = min(_MOST_OCTAVES, 3 + rungs / 2)
    # Rounded, since powers differ between processors, and stored histograms need the same edges.
    ladder = np.float32(2.0 ** np.linspace(-0.65 * octaves, 0.35 * octaves, rungs)).astype(float)
    rows: list[list[Floats]] = [[] for _ in range(n_outputs)]
    for event in events:
        scores = event.scores(pool.values)
        guess, scale = _guess(scores, weights, event.chance)
        values, counts = np.unique(scores[scores > -np.inf], return_counts=True)
        ties = values[counts > 1]
        ties = event.sign * ties[np.argsort(np.abs(ties - guess), kind="stable")[: rungs // 2]]
        steps = event.sign * guess + scale * np.r_[-ladder, 0, ladder]
        rows[event.output] += [steps, ties, np.nextafter(ties, np.inf)]
    edges = [np.unique(np.concatenate(row)) for row in rows]
    longest = max(map(len, edges))
    return np.array([np.pad(own, (0, longest - len(own)), "edge") for own in edges])


def has_atoms(event: Event, pool: Pool) -> bool:
    """Whether a value has come twice near a quantile. One at a distant cap doesn't matter."""
    if not event.chance:
        return False
    scores = event.scores(pool.values)
    far, _, near = _around(scores, pool.weights, event.chance)
    nearby = scores[~pool.is_wide & (near <= scores) & (scores <= far)]
    return len(np.unique(nearby)) < len(nearby)


def _around(scores: Floats, weights: Floats, chance: float) -> Floats:
    """The scores that have a third of this tail, this tail, and up to three times as much."""
    order = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores > -np.inf)]
    chances = [chance / 3, chance, min(3 * chance, (1 + chance) / 2)]
    return scores[order[weights[order].cumsum()[:-1].searchsorted(chances)]]


def _guess(scores: Floats, weights: Floats, chance: float) -> tuple[float, float]:
    """The score that has this tail, and the distance over which the tail shrinks severalfold."""
    far, guess, near = _around(scores, weights, chance)
    scale = (far - near) / 2 or np.ptp(scores[scores > -np.inf]) / 8 or abs(guess) or 1.0
    return float(guess), float(scale)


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
    """Invert the pooled distribution function, and its band."""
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
        value, low, high = (lowest, highest)[passed > 0.5][place], lowest[first], highest[last]
        unevenness = 0.0
    else:
        mean = sums.starts[event.output, own] + sums.moments[:, event.output, own].sum() / mass
        unevenness = abs(2 * mean - lowest[place] - highest[place]) if mass else 0.0
    error = max(value - low, high - value) + unevenness * (lowest[place] < highest[place])
    error += ROUNDING * abs(value) * (low < high and not has_atoms)
    inner = place + (event.sign < 0)
    lost = sums.lost[event.output, None]
    (doubt,) = sums.doubts(tails[:, inner, None], heaviest[:, inner, None], lost)
    end = filled[-1 if event.sign > 0 else 0]
    is_bounded = sums.lowest[event.output, end] == sums.highest[event.output, end] and (
        sums.weights[:, event.output, end].sum() * judge.n_points
        >= _MANY * sums.heaviest[:, event.output, end].max()
    )
    if lowest[0] == highest[-1]:
        doubt = CONSTANT
    if len(tails) == 1:
        error = np.inf
    elif not is_bounded and band >= event.chance:
        error, doubt = np.inf, _OUTSIDE
    values = np.array([inverse(np.maximum.accumulate(curve))[2] for curve in excess])
    whole = sums.weights[:, event.output, filled].sum(axis=0).cumsum()
    middle = highest[whole.searchsorted(whole[-1] * np.array([0.25, 0.5, 0.75]))]
    spread = max(abs(value - middle[1]), middle[2] - middle[0])
    return Crossing(event, value, error, values, own, passed, band, spread, doubt)
