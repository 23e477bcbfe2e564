"""The regions of one event, each of which is followed outwards by the cross-entropy method.

Each has a level of its own, so a branch of a system that fails first near the origin doesn't starve
one that matters more further out. ``strays.py`` finds further regions.
"""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from medqmc_dask._points.mixtures import log_sum, squared_lengths
from medqmc_dask._types import Flags, Floats, Ints
from medqmc_dask.methods._auto.gaussians import Parts
from medqmc_dask.methods._auto.looks import FEW
from medqmc_dask.methods._tails.events import Event
from medqmc_dask.methods._tails.pool import Pool
from medqmc_dask.methods._tails.region import Region, deepest, keep_plane
from medqmc_dask.methods._tails.shapes import Shape, oriented, regression_hint, unit
from medqmc_dask.methods._tails.tuning import TUNING

MOST_REGIONS, _MOST_SPAN = 256, 10
_ALONG_AN_AXIS = 0.75  # The least cosine.
_FEW_REGIONS, _TURNS = 8, 3  # Of more, each that has arrived is fitted once in so many rounds.
_STARTED, _FARTHEST = 2.0, 12.0  # Distances: from which a region explains hits, and of a new one.
_PROGRESS = 0.3  # The least rise of the logarithm of 1/p that counts as a move.


class Regions:
    """The known regions of one ``event``, fitted to the points in the ``pool``.

    ``level`` is the least score of a hit, and ``mass`` the probability of all hits. ``dead_ends``
    counts the attempts at a new region that have found nothing new. ``active`` is the number of
    leading coordinates in which slopes are looked for.
    """

    def __init__(self, event: Event, pool: Pool, active: int) -> None:
        self.event, self.dim, self.pool, self._active = event, len(pool.x), pool, active
        self._all = [Region(Shape.at(np.zeros(len(pool.x))), rounds=1)]
        self.refits = 0
        self._slopes: list[Floats] = []
        self._span = np.empty((0, len(pool.x)))
        self.level, self.mass, self.dead_ends = math.inf, 0.0, 0

    @property
    def live(self) -> list[Region]:
        """The regions that still get points. The others only explain the hits in them."""
        least = TUNING.negligible * self.mass
        return [
            each for each in self._all if not each.arrived or each.is_jump or each.mass >= least
        ]

    @property
    def has_arrived(self) -> bool:
        """Whether the regions that are fitted to hits hold most of the event's mass."""
        return sum(each.mass for each in self._all if each.arrived) > self.mass / 2

    @property
    def found(self) -> list[Region]:
        """The live regions that hold hits."""
        return [each for each in self.live if each.arrived]

    @property
    def room(self) -> int:
        """How many more regions may be started."""
        return MOST_REGIONS - len(self._all)

    def hits(self) -> Flags:
        """Which points of the pool hit. It also brings ``level`` and ``mass`` up to date."""
        scores, weights = self.event.scores(self.pool.values), self.pool.weights
        self.level = self.event.level(scores, weights)
        self.mass = float(weights @ (scores >= self.level))
        return scores >= self.level

    def terms(self) -> Floats:
        """What each point adds to the event's sum, scaled to a mean of 1 over its hits."""
        hits, pool = self.hits(), self.pool
        if not self.event.is_summed:
            return hits.astype(float)
        excess = np.where(hits, self.event.scores(pool.values) - self.level, 0.0)
        total = pool.weights @ excess
        return excess / total * self.mass if 0 < total < np.inf else hits.astype(float)

    def scouts(self) -> Parts:
        """The Gaussians to sample next. Small regions get more than their due, to be measured."""
        live, parts = self.live, Parts()
        for region, share in zip(live, self.shares(live), strict=True):
            shape = region.shape
            gaussians = [shape.loose, shape.tight] if shape.is_narrow else [shape.loose]
            parts += [(share / len(gaussians), each) for each in gaussians]
        return parts

    def whole(self) -> Shape | None:
        """One shape for all hits, which covers what lies between the regions."""
        scores = self.event.scores(self.pool.values)
        members, weights, arrived = deepest(
            scores, self.pool.log_weights, self.level, TUNING.least_size
        )
        return Shape.fit(self.pool.x[:, members], weights, [], self._span) if arrived else None

    def is_plateau(self, score: float) -> bool:
        """Whether the output is flat at this score, as several points have it."""
        is_tied = (self.event.scores(self.pool.values) == score).sum() > 1
        return bool(is_tied and self.pool.has_ties(self.event.output))

    def learn(self, gradient: Floats) -> Floats:
        """Add a gradient to the span of all gradients, and return its direction."""
        self._slopes.append(self._padded(unit(gradient)))
        _, sizes, axes = np.linalg.svd(self._slopes[-4 * _MOST_SPAN :], full_matrices=False)
        self._span = oriented(axes[sizes > 0.03][:_MOST_SPAN])
        return self._slopes[-1]

    @property
    def axis_distance(self) -> float | None:
        """Where regions on the axes would lie, if gradients have pointed along several axes."""
        axes = {int(np.abs(x).argmax()) for x in self._slopes if np.abs(x).max() > _ALONG_AN_AXIS}
        if len(axes) < 2:
            return None
        means = [np.abs(each.shape.mean) for each in self.live]
        known = [x.max() for x in means if x.max() > 0.9 * np.linalg.norm(x)]
        if len(known) > 1:
            return float(np.median(known))
        return -float(ndtri(max(self.mass, 1e-30) / (2 * self._active)))

    def shares(self, regions: list[Region]) -> Floats:
        """The share of the scouts that each of these regions gets.

        A region that has not arrived counts like the heaviest, as long as it makes progress.
        """
        heaviest = max(
            [each.mass for each in self._all if each.arrived] + [self.mass / MOST_REGIONS]
        )
        sizes = np.sqrt([min(each.mass / (heaviest or 1.0), 1.0) + 1e-6 for each in regions])
        hopes = [0.0 if each.arrived else TUNING.patience**each.stalls for each in regions]
        shares = np.maximum(sizes, hopes)
        return np.asarray(shares / shares.sum())

    def refit(self) -> None:
        """One step of expectation-maximisation, after the pool has grown."""
        self.hits()
        self._all = [x for x in self._all if x.jump is None or x.jump >= self.level]
        pool, live = self.pool, self.live
        scores = self.event.scores(pool.values)
        claims = pool.log_ratios([each.shape.loose for each in self._all])
        claims += np.log(self.shares(self._all))[:, None]
        claims -= log_sum(claims)
        for region, claim in zip(self._all, claims, strict=True):
            if region not in live or region.is_jump:
                continue
            region.rounds += 1
            if len(live) > _FEW_REGIONS and region.arrived and region.rounds % _TURNS:
                if not region.is_plane:
                    region.mass = float(np.exp(pool.log_weights + claim) @ (scores >= self.level))
            else:
                self._refit(region, claim, scores)
        self._merge()
        self.refits += 1

    def _refit(self, region: Region, claim: Floats, scores: Floats) -> None:
        """Fit one region to its share of the points.

        ``claim`` is the logarithm of the share of each point that is the region's.
        """
        pool, before = self.pool, region.shape
        logs, is_near = pool.log_weights + claim, (claim > -1) & ~pool.is_wide
        hits = scores >= self.level
        mass = float(np.exp(logs[hits]).sum())
        more = TUNING.size_a_coordinate if region.slope is not None else TUNING.size_without_slope
        least = TUNING.least_size + more * self._active
        members, weights, arrived = deepest(scores, logs, self.level, least)
        if region.is_plane and not arrived:
            heights = before.axes[0] @ pool.x[:, is_near]
            if keep_plane(region, heights, hits[is_near], mass):
                return
        region.mass, region.arrived, region.is_plane = mass, arrived, False
        if len(members):
            hints = self._hints(region, np.flatnonzero(is_near & (scores > -np.inf)), scores)
            region.shape = Shape.fit(pool.x[:, members], weights, hints, self._span)
        region.stalls = 0 if region.shape.gain_over(before) > _PROGRESS else region.stalls + 1

    def _hints(self, region: Region, near: Ints, scores: Floats) -> list[Floats]:
        """Directions in which the score grows: the region's gradient, and a regression's."""
        count = max(200, 8 * self._active) * (4 if region.slope is None else 1)
        near, rows = near[-count:], slice(self._active)
        fitted = regression_hint(self.pool.x[rows, near], scores[near], region.shape.axes[0, rows])
        return [self._padded(x) for x in (region.slope, fitted) if x is not None]

    def _padded(self, leading: Floats) -> Floats:
        return np.pad(leading, (0, len(self.pool.x) - len(leading)))

    def _merge(self) -> None:
        """Join regions that have come to the same place. The heavier one stays."""
        kept: list[Region] = []
        for region in sorted(self._all, key=lambda each: (not each.arrived, -each.mass)):
            if not region.is_jump and (twin := self._twin(region.shape.mean, kept)):
                twin.mass += region.mass
                self.dead_ends += 1
            else:
                kept.append(region)
        self._all = kept

    def _twin(self, mean: Floats, regions: list[Region]) -> Region | None:
        """A region that is as good as one at this mean. Along its drift it has more reach."""
        for region in (each for each in regions if not each.is_jump):
            gap = mean - region.shape.mean
            along = gap @ region.shape.axes[0]
            if gap @ gap - 0.75 * along**2 < TUNING.same_place**2:
                return region
        return None

    def explains(self, x: Floats, most: float = TUNING.stray_weight) -> bool:
        """`explained` for one point. By default, whether a hit there would be no stray."""
        return bool(self.explained(x[:, None], most).item())

    def explained(self, x: Floats, most: float, is_wide: Flags | None = None) -> Flags:
        """Whether some region would weigh each point by at most ``most`` times its own mass.

        A wide look's points are far out in all directions, so a wide shape explains none of them.
        """
        left, squares = np.arange(x.shape[1]), squared_lengths(x)
        for region in self._all:
            own, shape = x[:, left], region.shape
            square = shape.mean @ shape.mean
            if not (region.arrived or region.is_plane or square > _STARTED**2):
                continue
            ratios = shape.loose.log_ratio(own, squares[left])
            if is_wide is not None and shape.rest > 1 and len(x) > FEW:
                ratios[is_wide[left]] = -np.inf
            ratios = np.maximum(ratios, shape.mean @ own - square / 2)
            left = left[ratios + np.log(region.mass * most) < 0]
        return ~np.isin(np.arange(x.shape[1]), left)

    def start_from_origin(self, score: float, gradient: Floats) -> None:
        """Start a region at the plane of the first-order reliability method, if that lies ahead."""
        slope, chance = self.learn(gradient), self.event.chance
        distance = -ndtri(chance) if chance else (self.level - score) / (unit(gradient) @ gradient)
        if _STARTED / 2 < distance < _FARTHEST:
            self.start(slope, float(distance), slope)

    def start(self, direction: Floats, distance: float, slope: Floats | None) -> float:
        """Start a region behind the plane at this distance, unless there is one already.

        Returns its mass if the known regions would have missed it, and otherwise 0.
        """
        distance = min(max(distance, 0.3), _FARTHEST)
        mean, mass = _half_space(direction, distance)
        if twin := self._twin(mean, self._all):
            twin.slope = slope if twin.slope is None else twin.slope
            return 0.0
        is_known = self.explains(mean, TUNING.hidden_weight)
        is_negligible = mass < TUNING.negligible * self.mass
        if is_negligible:
            self.dead_ends += 1
        if self.room > 0:
            region = Region(
                Shape.at(mean),
                mass,
                arrived=is_negligible,
                slope=slope,
                probed=direction,
                is_plane=True,
            )
            self._all.append(region)
        return 0.0 if is_known else mass

    def add_jump(self, axis: Floats, distance: float, score: float) -> None:
        """Add the half-space in which one input makes the score jump to this value."""
        if self.room > 0:
            mean, mass = _half_space(axis, distance)
            self._all.append(Region(Shape.at(mean), mass, arrived=True, jump=score))


def _half_space(normal: Floats, distance: float) -> tuple[Floats, float]:
    """About the mean of the points behind a plane, and their probability."""
    return normal * (distance + 1 / (1 + distance)), float(ndtr(-distance))
