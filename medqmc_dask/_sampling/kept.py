"""A few of a cell's values, which are kept beside its sums.

They show where the integrand jumps, and how it grows towards the faces of a box.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from medqmc_dask._points.point_sets import PointSet
from medqmc_dask._sampling.reducers import Batch, Reducer, Runs, Values, stacked
from medqmc_dask._sampling.sums import Summary
from medqmc_dask._types import Floats, Ints

_KEPT, _STRETCH = 2048, 16
_MOST_OUTPUTS = 32
_GOLDEN = (math.sqrt(5) - 1) / 2

_Part: TypeAlias = tuple[Any, Runs]


class Layout(NamedTuple):
    """The kept points are ``length`` from each of ``starts`` on, in each of ``rules``."""

    rules: range
    starts: tuple[int, ...]
    length: int


@lru_cache(maxsize=64)
def layout(n_points: int, n_estimates: int) -> Layout:
    """Whole rules if they are small, and else stretches from all over the first rule.

    The stretches are unevenly spaced, as evenly spaced Sobol' points have digits in common.
    """
    if n_points <= _KEPT:
        return Layout(range(min(n_estimates, _KEPT // n_points)), (0,), n_points)
    count = _KEPT // _STRETCH
    edges = [n_points // _STRETCH * i // count for i in range(count + 1)]
    places = [edges[i] + int(i * _GOLDEN % 1 * (edges[i + 1] - edges[i])) for i in range(count)]
    return Layout(range(1), tuple(_STRETCH * place for place in places), _STRETCH)


@lru_cache(maxsize=64)
def _indices(n_points: int, n_estimates: int) -> Ints:
    """The numbers of the kept points, where all points are counted rule by rule."""
    rules, starts, length = layout(n_points, n_estimates)
    firsts = np.add.outer(n_points * np.array(rules), starts)
    return np.asarray(np.add.outer(firsts, np.arange(length)).ravel())


def kept_points(points: PointSet, sizes: tuple[int, ...]) -> Floats:
    """Draw the points of the kept values again, as ``(dim, n)`` and in the order of those values.

    ``points`` are the rules that `layout` names, of a cell whose rules have these ``sizes``.
    """
    rules, starts, length = layout(sizes[0], len(sizes))
    stretches = np.empty((len(starts), len(points.density.marginals), len(rules) * length))
    for start, out in zip(starts, stretches, strict=True):
        points.draw(out, start)
    return np.hstack(list(stretches))


def can_keep(sizes: tuple[int, ...], n_outputs: int) -> bool:
    return len(set(sizes)) == 1 and len(sizes) > 1 and n_outputs <= _MOST_OUTPUTS


@dataclass(frozen=True)
class Keeping:
    """Gives the ``Summary`` of ``sums``, for rules of one size, with ``kept`` filled in."""

    sums: Reducer
    sizes: tuple[int, ...]

    def chunk(self, batch: Batch) -> _Part | None:
        if (part := self.sums.chunk(batch)) is None:
            return None
        indices = _indices(self.sizes[0], len(self.sizes))
        first = batch.rules.start * self.sizes[0] + batch.start
        start, stop = indices.searchsorted((first, first + batch.values.shape[1])).tolist()
        if start == stop:
            return part, {}
        own = indices[start:stop] - first
        weights = 1.0 if batch.weights is None else batch.weights[own]
        return part, {start: stacked(batch.values[:, own], weights)}

    def merge(self, parts: Sequence[_Part]) -> _Part:
        sums, runs = zip(*parts, strict=True)
        return self.sums.merge(sums), Values().merge(runs)

    def finish(self, total: _Part) -> Summary:
        """Sums that an earlier release stored come without values."""
        summary: Summary = self.sums.finish(total[0])
        count = sum(run.shape[1] for run in total[1].values())
        if count < len(_indices(self.sizes[0], len(self.sizes))):
            return summary
        return replace(summary, kept=Values().finish(total[1]))

    def encode(self, total: _Part) -> Any:
        return self.sums.encode(total[0]) | {"kept": Values().encode(total[1])}

    def decode(self, stored: Any) -> _Part:
        return self.sums.decode(stored), Values().decode(stored.get("kept", []))
