"""Points on the axes, which find the single inputs that cause an event on their own.

A gradient can't show an input that makes the output jump, as a default does. So the ends of all
axes are tried once. A *way* is a half-axis: 2j is the positive half of axis j, and 2j + 1 the
negative one.
"""

from functools import partial

import numpy as np
from scipy.special import ndtri

from medqmc_dask._points.trials import OnAxes
from medqmc_dask._sampling.work import Rounds
from medqmc_dask._types import Floats
from medqmc_dask.methods._auto.sampler import Sampler
from medqmc_dask.methods._tails.jumps import jump_place
from medqmc_dask.methods._tails.regions import Regions
from medqmc_dask.methods._tails.slopes import Probe, then

_FARTHEST = 8.0  # Each sweep is a standard deviation nearer than the last.
_SWEEP_SHARE, _END_SHARE = 0.7, 0.4  # The most of a round for a sweep, and for ends or ladders.
_RARER = 1e-4  # The ends lie at this share of the rarest event's probability.
_RUNGS, _RUNG = 10, 0.45  # A ladder leads inwards from an end that has hit.
_FEW_WAYS = 8  # Of more that have hit, only those get a ladder that no region explains.


class Axes:
    """Chooses the points of each round, on the leading ``active`` axes."""

    def __init__(self, sampler: Sampler, active: int) -> None:
        self.sampler, self.active = sampler, active
        self._swept: dict[Regions, float] = {}  # The distance of the last sweep.
        self._end: float | None = None
        self._hit: list[tuple[Regions, int]] = []  # The ways that await a ladder.

    def sweep(self, steering: list[Regions], size: int) -> list[Probe]:
        """Where gradients have pointed along several axes, try all at a like distance."""
        for regions in steering:
            distance = regions.axis_distance
            is_new = distance and distance < self._swept.get(regions, _FARTHEST) - 1
            if distance and is_new and 4 * self.active <= _SWEEP_SHARE * size:
                self._swept[regions] = distance
                places = np.array([distance - 0.7, distance + 1.0])
                return [then(self._on_all(places), partial(_cross_axes, regions, places))]
        return []

    def ends(self, followed: list[Regions], size: int) -> list[Probe]:
        """Try the ends of all axes, once. Later rounds find where the hits among them begin."""
        room, end = int(_END_SHARE * size), self._end
        if end is None:
            return [self._try_ends(followed)] if 2 * self.active <= room else []
        hit = self._hit
        if len({way for _, way in hit}) > _FEW_WAYS:
            hit = [(x, way) for x, way in hit if not x.explains(end * _unit(way, x.dim))]
        ways = list(dict.fromkeys(way for _, way in hit))[: room // _RUNGS]
        self._hit = [(x, way) for x, way in hit if way not in ways]
        return [self._ladder(way, end, [x for x, own in hit if own == way]) for way in ways]

    def _try_ends(self, followed: list[Regions]) -> Probe:
        rarest = min(each.event.chance or each.mass for each in followed)
        self._end = min(-float(ndtri(_RARER * rarest)), _FARTHEST)

        def finish(values: Floats) -> None:
            for regions in followed:
                ways = np.flatnonzero(regions.event.scores(values) >= regions.level)
                self._hit += [(regions, way) for way in ways.tolist()]

        return then(self._on_all(np.array([self._end])), finish)

    def _ladder(self, way: int, end: float, events: list[Regions]) -> Probe:
        places = (end - _RUNG * np.arange(_RUNGS)) * (-1) ** way
        points = OnAxes(self.sampler.integrand.density, np.full(_RUNGS, way // 2), places)

        def finish(values: Floats) -> None:
            for regions in events:
                _descend(regions, _unit(way, regions.dim), end, regions.event.scores(values))

        return then(self.sampler.values("axes", points, _RUNGS), finish)

    def _on_all(self, distances: Floats) -> Rounds[Floats]:
        points = OnAxes.both_ways(self.sampler.integrand.density, self.active, distances)
        return self.sampler.values("axes", points, len(points))


def _unit(way: int, dim: int) -> Floats:
    return np.asarray(np.eye(1, dim, way // 2)[0] * (-1.0) ** way)


def _descend(regions: Regions, axis: Floats, end: float, scores: Floats) -> None:
    """Start a region where the hits on a ladder begin."""
    n_hits = int(np.cumprod(scores >= regions.level).sum())
    if not n_hits:
        return
    if (place := jump_place(scores)) is not None and place < n_hits:
        regions.add_jump(axis, max(end - _RUNG * (place + 0.5), 0.0), float(scores[place]))
    elif not regions.explains(end * axis):
        regions.start(axis, end - _RUNG * (n_hits - 0.5), axis)


def _cross_axes(regions: Regions, places: Floats, values: Floats) -> None:
    """Start a region on each way whose outer point is a hit."""
    inner, outer = regions.event.scores(values).reshape(-1, 2).T
    shares = np.nan_to_num((regions.level - inner) / (outer - inner)).clip(-1, 1)
    for way in np.flatnonzero(outer >= regions.level).tolist():
        axis = _unit(way, regions.dim)
        regions.start(axis, places[0] + shares[way] * (places[1] - places[0]), axis)
