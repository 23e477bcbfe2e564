"""The pilot's way to the integrand: its random numbers, its units of work, and their count."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from medqmc_dask._points.mixtures import Mixture, MixturePoints, squared_lengths
from medqmc_dask._points.point_sets import Points
from medqmc_dask._points.sequences import Lattice
from medqmc_dask._points.stream import as_uniform
from medqmc_dask._sampling.reducers import Values
from medqmc_dask._sampling.sum_kernel import LARGEST_VALUE
from medqmc_dask._sampling.work import Key, Rounds
from medqmc_dask._types import Flags, Floats, Words
from medqmc_dask.inputs._densities import Density, as_density
from medqmc_dask.methods._auto.design import Basis, Design
from medqmc_dask.methods._auto.far_points import FarBatches
from medqmc_dask.methods._base import Cell

_PURPOSE = 1
_STEEPEST_FLAT_END = 20  # A flat density's quantile is at most so much steeper at its ends.


@dataclass(frozen=True, eq=False)
class Sample:
    """``(dim, n)`` normal coordinates from ``design``, their weights, and ``(outputs, n)`` values.

    A value is NaN where the integrand failed at a far point.
    """

    design: Design
    x: Floats
    weights: Floats
    values: Floats

    @property
    def size(self) -> int:
        return len(self.weights)

    @cached_property
    def squares(self) -> Floats:
        return squared_lengths(self.x)

    @cached_property
    def reach(self) -> Floats:
        """Each point's largest coordinate in size."""
        return np.asarray(np.maximum(self.x.max(axis=0), -self.x.min(axis=0)))

    @property
    def mixture(self) -> Mixture:
        return self.design.mixture


class Sampler:
    """Makes the work by which a pilot evaluates the integrand, and counts what it has ``spent``.

    Its units of work are numbered in the order of asking, which a rerun repeats. With
    ``marks_omitted``, the value of an omitted point is NaN.
    """

    def __init__(self, cell: Cell, place: Key, *, marks_omitted: bool = False) -> None:
        self._reducer = Values(marks_omitted=marks_omitted)
        self.integrand, self.dim = cell.integrand, cell.integrand.dim
        self.spent, self.seconds = 0, 0.0
        self._stream, self._place = replace(cell.stream, n_points=0), place
        self._draws = self._units = 0

    @cached_property
    def first_basis(self) -> Basis:
        """The ranking of the coordinates before anything is measured."""
        return Basis.of_law(self.integrand.density.importance) or Basis.guessed(self.dim)

    @cached_property
    def is_flat(self) -> Flags:
        return flat_coordinates(self.integrand.density)

    def words(self, rows: int, n: int) -> Words:
        """Random words that neither an earlier call nor the final rules have."""
        self._draws += 1
        words = self._stream.words(range(self._draws, self._draws + 1), rows * n, _PURPOSE)
        return words.reshape(rows, n)

    def uniform(self, rows: int, n: int) -> Floats:
        """Random numbers in the open unit interval."""
        return as_uniform(self.words(rows, n))

    def values(self, name: str, points: Points, n: int) -> Rounds[Floats]:
        """The ``(outputs, n)`` values. The work gets its number now, and not when it is run."""
        self.spent, self._units = self.spent + n, self._units + 1
        key = (*self._place, "pilot", f"{self._units}-{name}-{n}")
        return self._run(
            FarBatches(key, self.integrand, (n,), partial(_same, points), self._reducer)
        )

    def _run(self, work: FarBatches) -> Rounds[Floats]:
        (values, _), _ = yield work
        self.seconds += work.seconds
        return np.where(values == LARGEST_VALUE, np.nan, values)

    def sample(self, design: Design, n: int) -> Rounds[Sample]:
        """One randomly shifted lattice of n points."""
        search = design.search(self.words(3, self.dim + 1))
        search = replace(search, effort=search.effort / 8)
        block = Lattice.of_size(search, 1, n).block(range(n))
        if not design.is_located:
            block = block.off_the_faces(n)
        density, tent = self.integrand.density, design.fold != "plain"
        points = MixturePoints(density, design.mixture, block, tent)
        return self._sample(design, points, n, self.values(design.name, points, n))

    def _sample(
        self, design: Design, points: MixturePoints, n: int, values: Rounds[Floats]
    ) -> Rounds[Sample]:
        found, x = (yield from values), np.empty((self.dim, n))
        weights = replace(points, density=as_density(None, self.dim)).draw(x, 0)
        return Sample(design, x, np.ones(n) if weights is None else weights, found)


def flat_coordinates(density: Density) -> Flags:
    """For each coordinate, whether its density is bounded away from zero, like the uniform."""
    if density.is_standard_normal:
        return np.zeros(len(density.marginals), bool)
    y = np.tile([1e-6, 2e-6, 0.25, 0.75, 1 - 2e-6, 1 - 1e-6], (len(density.marginals), 1))
    density.quantile(y)
    low, middle, high = ((y[:, 1::2] - y[:, ::2]) / [1e-6, 0.5, 1e-6]).T
    return np.asarray(np.maximum(low, high) < _STEEPEST_FLAT_END * middle)


def _same(points: Points, rules: range) -> Points:
    return points
