"""Jumps of an output that take several inputs at once, as a joint default does.

Such a jump may lie deep inside a region, where it changes no probability but much of a shortfall.
Only wide points meet it. The line from the highest to the origin tells it from a steep rise.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from medqmc_dask._points.trials import Trials
from medqmc_dask._types import Floats
from medqmc_dask.methods._auto.sampler import Sampler
from medqmc_dask.methods._tails.pool import Pool
from medqmc_dask.methods._tails.regions import Regions
from medqmc_dask.methods._tails.slopes import Probe, then

_JUMP = 4.0  # A step that is so many times all others on its line.
_POINTS, _SHARE = 16, 0.2  # Those of a line, and the most of a round that lines may take.
_REACHED = 10  # With so many of the regions' points beyond a jump, the final ones get there too.
_NOTABLE = 1e-3  # Of the event's sum. A corner is likelier than a half-space with as many hits.
_DISTANCES = np.linspace(0, 12, 121)


def jump_place(scores: Floats) -> int | None:
    """The index of the last score before a jump, or None, for even steps along a line."""
    steps = np.abs(np.diff(scores))
    return int(steps.argmax()) if steps.max() > _JUMP * np.sort(steps)[-2] else None


@dataclass(frozen=True)
class _Line(Trials):
    """Even steps from a point towards the origin."""

    x: Floats

    def place(self, out: Floats, start: int) -> None:
        out[:] = self.x[:, None] * (1 - np.arange(start, start + out.shape[1]) / _POINTS)


class Jumps:
    """Looks for jumps in the events that are summed, and tells which of them the points miss."""

    def __init__(self, sampler: Sampler, pool: Pool) -> None:
        self.sampler, self._pool = sampler, pool
        self._tried: set[tuple[int, int]] = set()  # Outputs, and their points.
        self._found: list[tuple[Regions, float, float]] = []  # With the scores on either side.

    def probes(self, steering: list[Regions], size: int) -> list[Probe]:
        """A line for each wide point that has newly become the highest."""
        pool, work = self._pool, list[Probe]()
        for regions in (each for each in steering if each.event.is_summed):
            top = int(np.where(pool.is_wide, regions.event.scores(pool.values), -np.inf).argmax())
            key = (regions.event.output, top)
            if key not in self._tried and (len(work) + 1) * _POINTS <= _SHARE * size:
                self._tried.add(key)
                work.append(self._line(regions, pool.x[:, top].copy()))
        return work

    def _line(self, regions: Regions, x: Floats) -> Probe:
        def finish(values: Floats) -> None:
            scores = regions.event.scores(values)
            scores = scores[scores > -np.inf]
            if len(scores) > _POINTS / 2 and (place := jump_place(scores)) is not None:
                self._found.append((regions, scores[place + 1], scores[place]))

        line = _Line(self.sampler.integrand.density, x)
        return then(self.sampler.values("line", line, _POINTS), finish)

    def unreached(self, expected_hits: Callable[[Floats], Floats]) -> set[int]:
        """The outputs with a jump that matters, and that the regions' points hardly cross.

        Its probability is taken for that of a half-space whose ``expected_hits`` by the wide
        points are as many as its own. Their weights say little in many dimensions.
        """
        pool, outputs = self._pool, set[int]()
        expected = expected_hits(_DISTANCES)
        for regions, low, high in self._found:
            scores, hits = regions.event.scores(pool.values), regions.hits() & ~pool.is_wide
            middle = max((low + high) / 2, regions.level)
            if any(each.jump is not None and each.jump > middle for each in regions.live):
                continue  # One input causes it, and has a region of its own.
            is_beyond = scores > middle
            if hits.any() and np.count_nonzero(is_beyond & hits) < _REACHED:
                distance = _DISTANCES[np.abs(expected - is_beyond.sum()).argmin()]
                usual = regions.mass * (np.median(scores[hits]) - regions.level)
                if is_beyond.any() and (high - low) * ndtr(-distance) > _NOTABLE * usual:
                    outputs.add(regions.event.output)
        return outputs
