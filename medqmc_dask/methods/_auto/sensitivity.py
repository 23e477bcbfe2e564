"""Which coordinates, and which directions, an integrand depends on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr

from medqmc_dask._points.kernels.transforms import MOST_RANK
from medqmc_dask._points.point_sets import PointSet
from medqmc_dask._points.transforms import Rotation
from medqmc_dask._sampling.work import Rounds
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
    is_measured: bool = True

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
        basis = cls.ranked(1 / np.arange(1.0, min(dim, MOST_LEADING) + 1))
        return replace(basis, is_measured=False)


@dataclass(frozen=True)
class _Moves:
    """Each base point again and again, with one group of its coordinates taken from ``moved``."""

    points: Floats
    moved: Floats
    groups: Ints
    rotation: Rotation | None
    centre: None = None

    def draw(self, out: Floats, start: int) -> None:
        groups = self.groups
        base, group = np.divmod(np.arange(start, start + out.shape[1]), groups[-1] + 1)
        np.take(self.points, base, axis=1, out=out, mode="clip")
        first, last = groups.searchsorted(group), groups.searchsorted(group, "right") - 1
        for offset in range(int((last - first).max()) + 1):
            rows = np.minimum(first + offset, last)
            out[rows, np.arange(len(rows))] = self.moved[rows, base]
        if self.rotation:
            self.rotation.apply(out)


class FirstLook:
    """A first sample of the integrand. Its most unusual points are the bases of differences."""

    def __init__(self, pilot: Pilot, points: PointSet, values: Floats) -> None:
        self._pilot, self._point_set, n = pilot, points, values.shape[1]
        self.levels = np.partition(values, n // 2)[:, n // 2, None]  # Each output's median.
        varying = np.flatnonzero((values != self.levels).any(axis=1))
        self._outputs = varying[:: max(1, -(-len(varying) // _MOST_OUTPUTS))]
        self._values = values[self._outputs]
        offsets = self._values - self.levels[self._outputs]
        self._has_plateau = np.count_nonzero(offsets == 0) > 2 * len(offsets)
        offsets /= np.abs(offsets).mean(axis=1, keepdims=True).clip(1e-300)
        self._offsets = offsets - offsets.mean(axis=1, keepdims=True)

    def bases(self, budget: int) -> Rounds[list[Basis]]:
        """The plain basis, and a rotated one if that is promising, from ``budget`` evaluations."""
        dim = self._pilot.dim
        if not self._outputs.size:
            return [Basis.guessed(dim)]
        if dim == 1:
            return [Basis.ranked(np.ones(1))]
        if not self._pilot.density.is_standard_normal or dim > min(budget // 2, _MOST_ROTATED):
            return [(yield from self._basis(None, budget // 2))]
        slopes = yield from self._gradients(max(dim, budget // 3))
        rotation = _align(slopes if slopes.any() else self._mean_slopes())
        share = (budget - max(dim, budget // 3)) // 2
        rotations = [None, rotation] if rotation else [None]
        bases: list[Basis] = yield [self._basis(each, share) for each in rotations]
        return bases

    @cached_property
    def _unusual(self) -> tuple[Floats, Floats]:
        """Some of its points and their values, drawn in favour of unusual values."""
        count = max(1, min(_MOST_BASES, 2**20 // self._pilot.dim))
        odds = np.abs(self._offsets).sum(axis=0)
        ladder = (odds + odds.mean() / 4).cumsum()
        chosen = ladder.searchsorted((np.arange(count) + 0.5) * (ladder[-1] / count))
        parts = [
            points[:, chosen[(place.start <= chosen) & (chosen < place.stop)] - place.start]
            for place, points in self._pilot.drawn(self._point_set, len(odds))
        ]
        return np.hstack(parts), self._values[:, chosen]

    def _points(self, most: int) -> tuple[Floats, Floats]:
        points, values = self._unusual
        return points[:, :most].copy(), values[:, :most]

    def _differences(self, name: str, moves: _Moves, values: Floats) -> Rounds[Floats]:
        """``(outputs · points, groups)`` changes of f as one group of coordinates is moved.

        No row is longer than 1, so that no single point speaks for all.
        """
        count, size = moves.points.shape[1], int(moves.groups[-1]) + 1
        found, _ = yield self._pilot.values(name, moves, count * size)
        changes: Floats = found[self._outputs].reshape(-1, count, size) - values[:, :, None]
        changes /= np.abs(changes).max(axis=(1, 2), keepdims=True).clip(1e-300)
        squares = (changes**2).sum(axis=2, keepdims=True)
        changes /= np.sqrt(squares + squares.mean(axis=1, keepdims=True)).clip(1e-300)
        return changes.reshape(-1, size)

    def _basis(self, rotation: Rotation | None, budget: int) -> Rounds[Basis]:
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
        name, moves = (
            "rotated-moves" if rotation else "moves",
            _Moves(points, moved, groups, rotation),
        )
        squares = (yield from self._differences(name, moves, values)) ** 2
        if not squares.any():
            return replace(Basis.ranked(np.ones(dim), rotation), is_measured=False)
        importance = squares.sum(axis=0)
        if self._has_plateau:  # Then few moves show. Part of the least stands for those unseen.
            importance += squares[squares > 0].min() * min(0.5, 4 / size)
        return Basis.ranked(importance[groups], rotation)

    def _gradients(self, budget: int) -> Rounds[Floats]:
        dim = self._pilot.dim
        points, values = self._points(min(budget // dim, _MOST_BASES // 2))
        steps = _Moves(points, points + _STEP, np.arange(dim), None)
        return (yield from self._differences("gradients", steps, values))

    def _mean_slopes(self) -> Floats:
        """E f(Y) Y, which is the mean gradient even where f only jumps."""
        slopes = np.zeros((len(self._outputs), self._pilot.dim))
        for place, points in self._pilot.drawn(self._point_set, self._offsets.shape[1]):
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
