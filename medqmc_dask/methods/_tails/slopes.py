"""Gradients by finite differences, which show the search the way into a tail."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from medqmc_dask._points.trials import Trials
from medqmc_dask._sampling.work import Rounds
from medqmc_dask._types import Floats
from medqmc_dask.methods._auto.sampler import Sampler
from medqmc_dask.methods._tails.region import Region
from medqmc_dask.methods._tails.regions import Regions
from medqmc_dask.methods._tails.strays import Strays
from medqmc_dask.methods._tails.tuning import TUNING

# Work whose answer is a call, which tells the regions what it has found.
Probe: TypeAlias = Rounds[Callable[[], None]]


@dataclass(frozen=True)
class _Stencil(Trials):
    """A point, and then the same with each of the leading coordinates moved by a step."""

    x: Floats

    def place(self, out: Floats, start: int) -> None:
        out[:] = self.x[:, None]
        moved = np.arange(max(start, 1), start + out.shape[1])
        out[moved - 1, moved - start] += TUNING.step


class Slopes:
    """Chooses the gradients of each round. They move the leading ``active`` coordinates."""

    def __init__(self, sampler: Sampler, active: int, strays: dict[Regions, Strays]) -> None:
        self.sampler, self.active, self._strays = sampler, active, strays
        self._turn = 0

    def slopes(self, steering: list[Regions], most: int) -> list[Probe]:
        """Gradients at strays, and then at the means of regions. The events take turns."""
        work: list[Probe] = []
        self._turn += 1
        first = self._turn % max(1, len(steering))
        for regions in steering[first:] + steering[:first]:
            room = most - len(work)
            if len(steering) > 1:  # Half is left for the other events.
                room = math.ceil(room / 2)
            work += [self._lead(regions, x) for x in self._strays[regions].leads(room)]
            wanting = [each for each in regions.live if each.wants_slope]
            work += [self._slope(regions, each) for each in wanting[: most - len(work)]]
        return work

    def origin(self, followed: list[Regions]) -> Probe:
        """The gradient at the origin, from which a nearly linear event is found at once."""

        def finish(values: Floats) -> None:
            for regions in followed:
                regions.hits()
                score, gradient = _gradient(regions, values)
                if gradient is not None:
                    regions.start_from_origin(score, gradient)

        return then(self._differences(np.zeros(self.sampler.dim)), finish)

    def _differences(self, x: Floats) -> Rounds[Floats]:
        stencil = _Stencil(self.sampler.integrand.density, x)
        return self.sampler.values("slope", stencil, self.active + 1)

    def _lead(self, regions: Regions, x: Floats) -> Probe:
        return then(
            self._differences(x),
            lambda values: self._strays[regions].follow(x, *_gradient(regions, values)),
        )

    def _slope(self, regions: Regions, region: Region) -> Probe:
        def finish(values: Floats) -> None:
            _, gradient = _gradient(regions, values)
            region.slope = None if gradient is None else regions.learn(gradient)

        region.probed, region.slopes_taken = region.shape.axes[0], region.slopes_taken + 1
        return then(self._differences(region.shape.mean), finish)


def _gradient(regions: Regions, values: Floats) -> tuple[float, Floats | None]:
    """The score at a stencil's point, and its gradient unless that has failed or is on a plateau.

    There it would be zero, or show only the steps that happen to be near.
    """
    scores = regions.event.scores(values)
    gradient = (scores[1:] - scores[0]) / TUNING.step
    is_useful = np.isfinite(gradient).all() and gradient.any() and not regions.is_plateau(scores[0])
    return float(scores[0]), gradient if is_useful else None


def then(values: Rounds[Floats], finish: Callable[[Floats], None]) -> Rounds[Callable[[], None]]:
    """A `Probe`: it computes the ``values``, and returns the call that gives them to ``finish``."""
    return partial(finish, (yield from values))
