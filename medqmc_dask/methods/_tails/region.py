"""One region of an event, and the points that it is fitted to."""

import math
from dataclasses import dataclass

import numpy as np

from medqmc_dask._types import Flags, Floats, Ints
from medqmc_dask.methods._auto.gaussians import effective_size
from medqmc_dask.methods._tails.shapes import Shape

_LOG_RANGE = 12.0  # Points whose weights lie further below the largest are left out of a fit.
_LEVEL_STEP = 1.4  # Each lower level that is tried has so many times the points.
_SAME_WAY = 0.995  # The cosine from which a gradient is still that at a region's mean.
_ENOUGH_TO_JUDGE, _FEWEST_HITS = 12, 0.15  # A plane with so many points needs this share of hits.
_BEFORE = 0.6  # A point that lies so far short of a plane's mean should miss.


@dataclass(eq=False)
class Region:
    """A part of an event that one Gaussian ``shape`` covers.

    Attributes
    ----------
    mass
        The probability of its hits.
    arrived
        Whether it is fitted to hits, and no longer to the points of a lower level on the way there.
    rounds, stalls
        How often it has been sampled, and how many rounds ago it last moved.
    slope, probed, slopes_taken
        The direction of its latest gradient, the direction from the origin in which that was
        taken, and the number of its gradients.
    is_plane
        Whether it is still the half-space as which it started. Its first fit ends that.
    jump
        The score to which one input makes the output jump here, if it does. Such a region stays as
        it is. Neither gradients nor lower levels lead there, so a fit would draw it away.
    """

    shape: Shape
    mass: float = 0.0
    arrived: bool = False
    rounds: int = 0
    slope: Floats | None = None
    probed: Floats | None = None
    slopes_taken: int = 0
    stalls: int = 0
    is_plane: bool = False
    jump: float | None = None

    @property
    def is_jump(self) -> bool:
        return self.jump is not None

    @property
    def wants_slope(self) -> bool:
        if self.is_jump or not self.shape.mean.any() or self.slopes_taken > 2 + self.rounds // 3:
            return False
        return self.probed is None or self.probed @ self.shape.axes[0] < _SAME_WAY


def keep_plane(region: Region, heights: Floats, hits: Flags, mass: float) -> bool:
    """Judge a plane by its few points, which lie at these heights along its normal.

    It is given up if they hardly hit, and moved inwards if even those before it all do.
    """
    if len(hits) >= _ENOUGH_TO_JUDGE and hits.mean() < _FEWEST_HITS:
        return False
    normal, distance = region.shape.axes[0], float(np.linalg.norm(region.shape.mean))
    before = hits[heights < distance - _BEFORE]
    if len(before) > 1 and before.all():
        nearer = max(float(heights.min()) - _BEFORE, distance / 2)
        region.shape, region.arrived = Shape.at(nearer * normal), False
        region.mass = max(region.mass, mass)
    else:
        region.mass += (mass - region.mass) * len(hits) / (len(hits) + _ENOUGH_TO_JUDGE)
        region.arrived = bool(hits.sum() > 1)
    return True


def deepest(scores: Floats, logs: Floats, level: float, least: float) -> tuple[Ints, Floats, bool]:
    """The points to fit a region to, their weights, and whether they are the hits.

    They are those beyond the highest level that leaves the effective size ``least``.
    There may be none.
    """
    order = np.argsort(-scores, kind="stable")
    falling = scores[order]
    count = n_hits = int(np.count_nonzero(scores >= level))
    while count < len(scores) or count == n_hits:
        if count >= least:
            members, weights = _evened(order[:count], logs[order[:count]])
            if effective_size(weights) >= least:
                return members, weights, count == n_hits
        wanted = min(max(math.ceil(_LEVEL_STEP * count), math.ceil(least)), len(scores))
        count = int(np.count_nonzero(falling >= falling[wanted - 1]))  # Ties go together.
        if count == n_hits:
            break
    return order[:0], np.empty(0), False


def _evened(members: Ints, logs: Floats) -> tuple[Ints, Floats]:
    """Weights with a sum of 1, of which the few largest are cut down (Ionides, 2008)."""
    matter = logs >= logs.max() - _LOG_RANGE
    members, logs = members[matter], logs[matter]
    weights = np.exp(logs - logs.max())
    weights = np.minimum(weights, np.sort(weights)[-max(1, math.isqrt(len(weights)) // 2)])
    return members, weights / weights.sum()
