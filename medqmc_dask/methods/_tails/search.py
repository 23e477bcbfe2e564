"""The search: rounds of growing size, each of which samples the regions that are known so far.

A round also looks into the tails for further regions, and takes some gradients. Nothing in it
depends on the budget, so a larger budget or a tighter tolerance only adds rounds.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from medqmc_dask._points.mixtures import Gaussian, Mixture
from medqmc_dask._sampling.work import Key, Rounds
from medqmc_dask._types import Floats
from medqmc_dask.inputs._densities import Density
from medqmc_dask.methods._auto.design import Basis, Design
from medqmc_dask.methods._auto.sampler import Sampler
from medqmc_dask.methods._cell import Cell
from medqmc_dask.methods._tails.axes import Axes
from medqmc_dask.methods._tails.events import Event
from medqmc_dask.methods._tails.jumps import Jumps
from medqmc_dask.methods._tails.pool import Pool
from medqmc_dask.methods._tails.regions import Regions
from medqmc_dask.methods._tails.slopes import Probe, Slopes
from medqmc_dask.methods._tails.strays import Strays
from medqmc_dask.methods._tails.tuning import TUNING

_SMALLEST_ROUND, _USUAL_ROUND, _FEWEST_ROUNDS = 16, 128, 6
_MOST_EVALUATIONS, _MOST_NUMBERS = 30_000, 2**24  # Of a search: its points, and all that they hold.
_RANKED, _MOST_ACTIVE = 48, 4096  # The coordinates of slopes: under a law's ranking, and at all.
_MANY_REGIONS = 8  # With more flat ones than this, further ones are likely.
_MOST_FOLLOWED, _MOST_EVENTS = 128, 6  # The events that a search, and one round, steers by.
_REACH, _MOST_CLIPPED = 7.8, 3e-3  # Beyond 8.2 standard deviations, no quantile tells points apart.
_UNSETTLED = "the search may not have found all of the tail, so allow more evaluations"
_JUMPS = "the output jumps far out in the tail, where too few points go"
_OUT_OF_REACH = (
    "a part of the tail lies further out than this density's quantiles reach. Take the standard "
    "normal density, and map its points in the integrand"
)


def active_coordinates(density: Density) -> int:
    """How many leading coordinates a gradient has."""
    is_ranked = Basis.of_law(density.importance) is not None
    return min(len(density.marginals), _RANKED if is_ranked else _MOST_ACTIVE)


def search_size(n_final: int, dim: int) -> int:
    """The evaluations of the search that comes before so many final points."""
    decay = max(1.0, n_final / TUNING.share_onset) ** -TUNING.share_decay
    size = TUNING.most_share * n_final * decay
    return max(_SMALLEST_ROUND, int(min(size, _MOST_EVALUATIONS, _MOST_NUMBERS / dim)))


def round_sizes(total: int, density: Density) -> tuple[list[int], int]:
    """The sizes of the rounds that a larger search begins with too, and of a last one."""
    first = max(_USUAL_ROUND, 3 * active_coordinates(density))
    least = max(_SMALLEST_ROUND, math.ceil((active_coordinates(density) + 1) / TUNING.slope_share))
    if least + _SMALLEST_ROUND > total:  # No round can be large enough for a gradient.
        least = _SMALLEST_ROUND
    while first > max(total / _FEWEST_ROUNDS, least):
        first = max(first * 2 // 3, least)
    sizes, left = list[int](), total
    while (size := round(first * TUNING.growth ** len(sizes))) + _SMALLEST_ROUND <= left:
        sizes.append(size)
        left -= size
    return sizes, left


class Search:
    """The state of a search, which each `round` advances.

    ``events_of`` gives the events to search for, from the ``(outputs, n)`` values at the first
    points.
    """

    def __init__(self, cell: Cell, place: Key, events_of: Callable[[Floats], list[Event]]) -> None:
        # Where a search samples, a typical value is a hit, and so must not stand in for a failure.
        self.sampler, self._events_of = Sampler(cell, place, marks_omitted=True), events_of
        self.pool = Pool(cell.integrand.dim, cell.integrand.n_outputs)
        self.events: list[Event] = []
        self.regions: list[Regions] = []  # Those of each event, or of some of very many.
        self.rounds = 0
        self._active = active_coordinates(cell.integrand.density)
        self._basis, self._scale = self.sampler.first_basis, TUNING.first_scale
        self._steering: list[Regions] = []
        self._looks: list[tuple[int, float]] = []  # The size and the scale of each.
        self._strays: dict[Regions, Strays] = {}
        self._slopes = Slopes(self.sampler, self._active, self._strays)
        self._axes = Axes(self.sampler, self._active)
        self._jumps = Jumps(self.sampler, self.pool)

    def fork(self, cell: Cell, place: Key) -> "Search":
        """A copy that goes on with other random numbers, and leaves this search as it is."""
        stream = replace(cell.stream, label=f"{cell.stream.label}/{place[-1]}")
        sampler = Sampler(replace(cell, stream=stream), place, marks_omitted=True)
        stand_ins = {id(self.sampler): sampler, id(self._events_of): self._events_of}
        return copy.deepcopy(self, stand_ins)

    def round(self, size: int) -> Rounds[None]:
        """Spend exactly ``size`` evaluations, all side by side."""
        sampler, dim = self.sampler, self.sampler.dim
        before, probes = sampler.spent, self._probes(size)
        is_searching = not self.rounds or self._is_gathering
        share = TUNING.first_look_share if is_searching else TUNING.look_share
        left = size - (sampler.spent - before)
        count = min(round(share * size), 2 * left // 3)
        wide = Mixture((Gaussian(dim, rest=self._scale),))
        looking = sampler.sample(Design(self._basis, wide, "plain", look="wide"), count)
        scouting = sampler.sample(self._scouts(), left - count)
        scouted, looked, *finishes = yield [scouting, looking, *probes]
        self.pool.add(scouted)
        self.pool.add(looked)
        self._looks.append((count, self._scale))
        if not self.rounds:
            self._choose_events(scouted.values)
        self.rounds += 1
        for regions in self._steering:
            regions.refit()
        for finish in finishes:  # In a fixed order, and not in that in which they came back.
            finish()
        self._steer()
        self._rescale(looked.values)

    def _probes(self, size: int) -> list[Probe]:
        """The single evaluations of a round. Gradients get what the others leave."""
        room, cost = int(TUNING.slope_share * size), self._active + 1
        if not self.rounds:
            return [self._slopes.origin(self.regions)] if room >= cost else []
        if sweep := self._axes.sweep(self._steering, size):
            return sweep
        before = self.sampler.spent
        lines = self._axes.ends(self.regions, size) if self.rounds > 1 else []
        lines += self._jumps.probes(self._steering, size)
        room -= self.sampler.spent - before
        return lines + self._slopes.slopes(self._steering, room // cost)

    @property
    def _is_gathering(self) -> bool:
        """Whether an event has many flat regions, which only the looks can complete."""
        return any(
            sum(region.is_plane for region in each.found) > _MANY_REGIONS for each in self._steering
        )

    def _choose_events(self, plain: Floats) -> None:
        self.events = self._events_of(plain)
        places = np.linspace(0, len(self.events) - 1, _MOST_FOLLOWED).round().astype(int)
        followed = (self.events[i] for i in np.unique(places))
        self.regions += [Regions(event, self.pool, self._active) for event in followed]
        self._strays.update({regions: Strays(regions) for regions in self.regions})

    def _has_looked_enough(self, regions: Regions) -> bool:
        """Whether the looks would have hit a further half-space that is as likely as the event."""
        distance = -ndtri(min(regions.event.chance or regions.mass, 0.5))
        return bool(self._expected_hits(distance) >= TUNING.fewest_chances)

    def _expected_hits(self, distances: Floats) -> Floats:
        """The hits that all looks so far would have in a half-space at each distance."""
        return np.asarray(sum(count * ndtr(-distances / scale) for count, scale in self._looks))

    def doubts(self, final: Mixture, n_final: int) -> NDArray[np.object_]:
        """For each event, why the regions that were found may not be all, or an empty string.

        There is no such doubt where the plain ones among the final points will hit it often.
        """
        unsettled = {
            each.event
            for each in self.regions
            if each.hits().any()
            and each.mass * final.shares[-1] * n_final < TUNING.plain_hits
            and (self._strays[each].is_unsettled(final) or not self._has_looked_enough(each))
        }
        found = np.array([_UNSETTLED if x in unsettled else "" for x in self.events], object)
        jumping = self._jumps.unreached(self._expected_hits)
        found[[each.output in jumping for each in self.events]] = _JUMPS
        if not self.sampler.integrand.density.is_standard_normal:
            is_clipped, weights = np.abs(self.pool.x).max(axis=0) > _REACH, self.pool.weights
            for each in self.regions:
                if weights @ (each.hits() & is_clipped) > _MOST_CLIPPED * each.mass:
                    found[self.events.index(each.event)] = _OUT_OF_REACH
        return found

    def _steer(self) -> None:
        """Choose the events that the pool serves worst. One that comes in is fitted first."""
        chosen = self.regions
        if len(chosen) > _MOST_EVENTS:
            weights = self.pool.weights
            own = [weights[regions.hits()] for regions in chosen]
            sizes = [x.sum() ** 2 / (x @ x + 1e-300) if len(x) else np.inf for x in own]
            chosen = [chosen[i] for i in np.argsort(sizes, kind="stable")[:_MOST_EVENTS]]
        for regions in chosen:
            if regions not in self._steering:
                regions.refit()
        self._steering = chosen

    def _rescale(self, values: Floats) -> None:
        """Widen or narrow the next look, by the share of hits among the ``values`` of the last.

        Wide points show the most where a few of them hit.
        """
        share = min((each.event.scores(values) >= each.level).mean() for each in self._steering)
        if self._is_gathering and share < TUNING.gathering_hits:
            self._scale = min(1 + 1.15 * (self._scale - 1), TUNING.widest_scale)
        elif share > TUNING.most_hits and not self._is_gathering:
            self._scale = 1 + max(0.6 * (self._scale - 1), 0.1)
        elif share < TUNING.fewest_hits:
            self._scale = min(1 + 1.3 * (self._scale - 1), TUNING.widest_scale)

    def _scouts(self) -> Design:
        """The mixture for the next scouts: the regions' Gaussians, and some plain points.

        In the first round all are plain. A design of several Gaussians gets a fully random shift.
        """
        parts = [part for regions in self._steering for part in regions.scouts()]
        parts = parts or [(1.0, Gaussian(self.sampler.dim))]
        shares = [0.95 * share / max(1, len(self._steering)) for share, _ in parts]
        gaussians = (*(part for _, part in parts), Gaussian(self.sampler.dim))
        return Design(self._basis, Mixture(gaussians, (*shares, 1 - sum(shares))))
