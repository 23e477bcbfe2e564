"""Which coordinates, and which directions, an integrand depends on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr

from medqmc_dask._points.kernels.transforms import MOST_RANK
from medqmc_dask._points.point_sets import PointSet
from medqmc_dask._points.transforms import Rotation
from medqmc_dask._types import Floats, Ints
from medqmc_dask.methods._auto.kernels import leading_direction
from medqmc_dask.methods._auto.pilot import Pilot

MOST_LEADING = 1024  # Later coordinates are neither screened nor widened.
_NEGLIGIBLE = 1e-9
_MOST_BASES = 64
_MOST_OUTPUTS = 16
_MOST_ROTATED = 4096
_STEP = 2.0**-16  # Small against curvature, and large against single precision.


@dataclass(frozen=True)
class Basis:
    """Coordinates, maybe rotated, and the leading ones among them by falling importance."""

    leading: Ints
    importance: Floats
    rotation: Rotation | None = None

    @cached_property
    def breadth(self) -> float:
        """How many coordinates matter: from 1, to all of them if they matter equally."""
        return float(np.sqrt(self.importance).sum() ** 2 / self.importance.sum())

    @property
    def roughly_leading(self) -> Ints:
        """``leading``, but with those that matter about as much as the first in their own order."""
        top = np.count_nonzero(self.importance > self.importance[0] / 8)
        return np.concatenate([np.sort(self.leading[:top]), self.leading[top:]])

    @property
    def is_narrow(self) -> bool:
        """Whether little more than one coordinate matters.

        Rules of one size can then all agree on a step in that coordinate, and all be wrong.
        """
        return self.breadth < 2.5

    @classmethod
    def ranked(cls, importance: Floats, rotation: Rotation | None = None) -> Self:
        leading = np.argsort(-importance, kind="stable")[:MOST_LEADING]
        leading = leading[importance[leading] > _NEGLIGIBLE * importance[leading[0]]]
        return cls(leading, importance[leading], rotation)

    @classmethod
    def guessed(cls, dim: int) -> Self:
        """For want of knowledge: in the given order, with a slow decay."""
        return cls.ranked(1 / np.arange(1.0, min(dim, MOST_LEADING) + 1))


class FirstLook:
    """A first sample of the integrand. Its most unusual points are the bases of differences."""

    def __init__(self, pilot: Pilot, rules: PointSet, n: int) -> None:
        self._pilot, self._rules = pilot, rules
        values, _ = pilot.evaluate(rules.draw, n)
        self.levels = np.partition(values, n // 2)[:, n // 2, None]  # Each output's median.
        varying = np.flatnonzero((values != self.levels).any(axis=1))
        self._outputs = varying[:: max(1, -(-len(varying) // _MOST_OUTPUTS))]
        self._values = values[self._outputs]
        offsets = self._values - self.levels[self._outputs]
        self._has_plateau = np.count_nonzero(offsets == 0) > 2 * len(offsets)
        offsets /= np.abs(offsets).mean(axis=1, keepdims=True).clip(1e-300)
        self._offsets = offsets - offsets.mean(axis=1, keepdims=True)

    def bases(self, budget: int) -> list[Basis]:
        """The plain basis, and a rotated one if that is promising, from ``budget`` evaluations."""
        dim = self._pilot.dim
        if dim == 1 or not self._outputs.size:
            return [Basis.guessed(dim)]
        if not self._pilot.density.is_standard_normal or dim > min(budget // 2, _MOST_ROTATED):
            return [self._basis(None, budget // 2)]
        slopes = self._gradients(max(dim, budget // 3))
        rotation = _align(slopes if slopes.any() else self._mean_slopes())
        share = (budget - max(dim, budget // 3)) // 2
        return [self._basis(each, share) for each in ([None, rotation] if rotation else [None])]

    @cached_property
    def _unusual(self) -> tuple[Floats, Floats]:
        """Some of the survey's points and their values, drawn in favour of unusual values."""
        count = max(1, min(_MOST_BASES, 2**20 // self._pilot.dim))
        odds = np.abs(self._offsets).sum(axis=0)
        ladder = (odds + odds.mean() / 4).cumsum()
        chosen = ladder.searchsorted((np.arange(count) + 0.5) * (ladder[-1] / count))
        parts = [
            points[:, chosen[(place.start <= chosen) & (chosen < place.stop)] - place.start]
            for place, points, _ in self._pilot.batches(self._rules.draw, len(odds))
        ]
        return np.hstack(parts), self._values[:, chosen]

    def _points(self, most: int) -> tuple[Floats, Floats]:
        points, values = self._unusual
        return points[:, :most].copy(), values[:, :most]

    def _differences(
        self, points: Floats, moved: Floats, values: Floats, groups: Ints, rotation: Rotation | None
    ) -> Floats:
        """``(outputs · points, groups)`` changes of f as one group of coordinates is moved.

        No row is longer than 1, so that no single point speaks for all.
        """
        count, size = points.shape[1], int(groups[-1]) + 1

        def draw(out: Floats, start: int) -> None:
            base, group = np.divmod(np.arange(start, start + out.shape[1]), size)
            np.take(points, base, axis=1, out=out, mode="clip")
            first, last = groups.searchsorted(group), groups.searchsorted(group, "right") - 1
            for offset in range(int((last - first).max()) + 1):
                rows = np.minimum(first + offset, last)
                out[rows, np.arange(len(rows))] = moved[rows, base]
            if rotation:
                rotation.apply(out)

        found = self._pilot.evaluate(draw, count * size)[0][self._outputs]
        changes = found.reshape(-1, count, size) - values[:, :, None]
        changes /= np.abs(changes).max(axis=(1, 2), keepdims=True).clip(1e-300)
        squares = (changes**2).sum(axis=2, keepdims=True)
        changes /= np.sqrt(squares + squares.mean(axis=1, keepdims=True)).clip(1e-300)
        return changes.reshape(-1, size)

    def _basis(self, rotation: Rotation | None, budget: int) -> Basis:
        """Rank coordinates by the effect of a long move. Too many of them move in groups."""
        pilot, dim = self._pilot, self._pilot.dim
        size = min(dim, budget)
        groups = np.arange(dim) * size // dim
        points, values = self._points(budget // size)
        if rotation:
            rotation.undo(points)
        moved = pilot.uniform(*points.shape)
        if pilot.density.is_standard_normal:  # A quarter to three quarters of the way round.
            moved = ((ndtr(points) + 0.25 + moved / 2) % 1).clip(1e-4, 1 - 1e-4)
        pilot.density.quantile(moved)
        squares = self._differences(points, moved, values, groups, rotation) ** 2
        if not squares.any():
            return Basis.ranked(np.ones(dim), rotation)
        importance = squares.sum(axis=0)
        if self._has_plateau:  # Then few moves show. Part of the least stands for those unseen.
            importance += squares[squares > 0].min() * min(0.5, 4 / size)
        return Basis.ranked(importance[groups], rotation)

    def _gradients(self, budget: int) -> Floats:
        dim = self._pilot.dim
        points, values = self._points(min(budget // dim, _MOST_BASES // 2))
        return self._differences(points, points + _STEP, values, np.arange(dim), None)

    def _mean_slopes(self) -> Floats:
        """E f(Y) Y, which is the mean gradient even where f only jumps."""
        slopes = np.zeros((len(self._outputs), self._pilot.dim))
        for place, points, _ in self._pilot.batches(self._rules.draw, self._offsets.shape[1]):
            slopes += np.einsum("on,jn->oj", self._offsets[:, place], points)
        slopes /= self._offsets.shape[1]
        return slopes


def _align(slopes: Floats) -> Rotation | None:
    """A rotation that turns the main directions of these rows into coordinates, if it helps.

    Each direction takes the place of the coordinate nearest to it, which moves the others least.
    """
    rest, total = slopes.copy(), (slopes**2).sum()
    reflectors, spread = [], 0.0
    for _ in range(min(MOST_RANK, slopes.shape[1] - 1)):
        lengths = (rest**2).sum(axis=1)
        if lengths.sum() <= 1e-8 * total:
            break
        v = leading_direction(rest, rest[lengths.argmax()])
        pivot = np.abs(v).argmax()
        v[pivot] += np.sign(v[pivot])
        v *= np.sqrt(2 / (v * v).sum())
        rest -= np.einsum("rj,j->r", rest, v)[:, None] * v
        spread += np.sqrt((rest[:, pivot] ** 2).sum())
        rest[:, pivot] = 0.0
        reflectors.append(v)
    spread += np.sqrt((rest**2).sum(axis=0)).sum()
    helps = spread < 0.97 * np.sqrt((slopes**2).sum(axis=0)).sum()
    return Rotation(np.array(reflectors)) if helps else None
