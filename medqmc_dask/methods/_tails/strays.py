"""Finding further regions of an event, from the hits that its known regions don't explain.

Such a hit is a *stray*, and a stray that is chosen to be followed is a *lead*. The gradient at a
lead gives a plane, and the point of that plane which is nearest to the origin starts a new region.
"""

import numpy as np

from medqmc_dask._points.mixtures import Mixture
from medqmc_dask._types import Floats, Ints
from medqmc_dask.methods._auto.looks import FEW
from medqmc_dask.methods._tails.regions import Regions
from medqmc_dask.methods._tails.shapes import unit
from medqmc_dask.methods._tails.tuning import TUNING

_LAST_LEADS = 4  # If none of so many has found anything, the other strays are taken to be alike.
_MOST_LED = 24  # Of a curved event with so many regions, only hidden hits are followed.
_SAME_WAY = 0.7  # The cosine from which two strays would lead to the same region.
_SAME_SIDE = 0.3  # The cosine above which two strays lie on the same side of the origin.


class Strays:
    """Chooses the leads of one event, and starts new ``regions`` from them."""

    def __init__(self, regions: Regions) -> None:
        self._regions, self._pool, self._event = regions, regions.pool, regions.event
        self._followed: set[int] = set()  # The leads so far, by their places in the pool.
        self._finds: list[float] = []  # For each lead, the mass of a hidden region that it found.
        self._mirrors = 0  # The planes that had hits behind their mirror image, less those without.

    def leads(self, most: int) -> list[Floats]:
        """Choose up to ``most`` strays to follow, in different directions.

        Each earlier dead end makes them one fewer, down to one in every second round.
        """
        regions, pool = self._regions, self._pool
        wanted = max(regions.refits % 2, 2 * len(regions.live) - regions.dead_ends)
        most = min(most, wanted, regions.room)
        strays = self._ranked() if most > 0 else np.empty(0, np.int64)
        if len(regions.live) >= _MOST_LED and any(each.shape.rest > 1 for each in regions.found):
            strays = strays[~regions.explained(pool.x[:, strays], TUNING.hidden_weight)]
        chosen: list[int] = []
        while len(strays) and len(chosen) < most:
            chosen.append(int(strays[0]))
            heights = unit(pool.x[:, strays[0]]) @ pool.x[:, strays]
            strays = strays[heights < _SAME_WAY * np.sqrt(pool.squares[strays])]
        self._followed.update(chosen)
        return [pool.x[:, index].copy() for index in chosen]

    def follow(self, x: Floats, score: float, gradient: Floats | None) -> None:
        """Start a region from a lead. Without a gradient, the strays on its side show the way."""
        regions = self._regions
        if gradient is None:
            others = self._pool.x[:, self._ranked()]
            lengths = np.sqrt((x @ x) * (others * others).sum(axis=0))
            points = np.column_stack([x, others[:, x @ others > _SAME_SIDE * lengths]])
            slope, direction = None, unit(points.mean(axis=1))
            distance = float((direction @ points).min())
            if points.shape[1] < regions.dim / 4 and regions.dim > FEW:
                regions.dead_ends += 1  # The mean of so few is mostly noise.
                return
        else:
            slope = direction = regions.learn(gradient)
            distance = float(direction @ x - (score - regions.level) / (unit(gradient) @ gradient))
        mass = regions.start(direction, distance, slope)
        self._finds.append(mass if slope is not None or regions.dim > FEW else 0.0)
        if slope is not None and self._is_mirrored(slope, distance):
            regions.start(-slope, distance, -slope)

    def is_unsettled(self, final: Mixture) -> bool:
        """Whether hits lie where no region's points go, and the last leads still found regions.

        An event that has followed no lead may be served by the Gaussians of others in ``final``.
        """
        regions, pool, strays = self._regions, self._pool, self._ranked()
        x, most = pool.x[:, strays], TUNING.hidden_weight
        if not self._finds:
            is_hidden = final.log_ratio(x, pool.squares[strays]) + np.log(regions.mass * most) < 0
            return bool((is_hidden & ~regions.explained(x, most)).any())
        is_hidden = ~regions.explained(x, most, pool.is_wide[strays])
        is_fruitful = max(self._finds[-_LAST_LEADS:]) > TUNING.notable * regions.mass
        return bool(is_hidden.any()) and is_fruitful

    def _ranked(self) -> Ints:
        """The places in the pool of the strays that are not followed yet, the most promising first.

        Those are the ones with much weight, then those far from all regions, and of equals those
        nearest to the level, where a plane is the most accurate.
        """
        regions, pool = self._regions, self._pool
        is_stray = regions.hits()
        is_stray[list(self._followed)] = False
        hits = np.flatnonzero(is_stray)
        found = hits[~regions.explained(pool.x[:, hits], TUNING.stray_weight, pool.is_wide[hits])]
        is_heavy = pool.weights[found] > TUNING.notable * regions.mass
        is_heavy &= ~pool.is_wide[found] | (regions.dim <= FEW)
        is_known = regions.explained(pool.x[:, found], TUNING.hidden_weight, pool.is_wide[found])
        return found[np.lexsort((self._event.scores(pool.values)[found], is_known, ~is_heavy))]

    def _is_mirrored(self, normal: Floats, distance: float) -> bool:
        """Whether the opposite plane bounds a region too, as where a band is left on either side.

        No point behind it may miss. Some must hit, unless other planes have had their mirror image.
        """
        is_behind = normal @ self._pool.x < -distance
        hits = self._event.scores(self._pool.values)[is_behind] >= self._regions.level
        if not hits.all():
            self._mirrors -= 1
            return False
        if len(hits):
            self._mirrors += 1
        return len(hits) > 1 or self._mirrors > 1
