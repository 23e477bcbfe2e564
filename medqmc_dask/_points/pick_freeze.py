"""Points for Sobol' indices: pairs A and B, and A with one group of coordinates taken from B.

A pair is one point of a rule in twice the dimension, whose coordinates take turns between A and B.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from medqmc_dask._points.kernels.points import lattice_points
from medqmc_dask._points.point_sets import Points
from medqmc_dask._points.sequences import Block
from medqmc_dask._types import Flags, Floats, Ints
from medqmc_dask.inputs._densities import Density


class PairDensity(Density):
    """The density of a pair of points, in which each coordinate of ``single`` comes twice."""

    def __init__(self, single: Density) -> None:
        super().__init__([marginal for marginal in single.marginals for _ in range(2)])
        self._single = single

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker has the user's density already, so a task need not carry its tables again."""
        return PairDensity, (self._single,)


@dataclass(frozen=True)
class FoldedLattice:
    """Rows of a lattice whose coordinates are folded by the tent, unless they are periodic."""

    density: Density
    block: Block
    is_periodic: Flags
    centre: None = None

    def draw(self, out: Floats, start: int) -> None:
        lattice_points(out, self.block.steps, self.block.shifts, start, True)
        if self.is_periodic.any():
            own, plain = (
                self.block.coordinates(np.flatnonzero(self.is_periodic)),
                out[self.is_periodic],
            )
            lattice_points(plain, own.steps, own.shifts, start, False)
            out[self.is_periodic] = plain
        self.density.quantile(out)


@dataclass(frozen=True)
class PickFreeze:
    """For each of the ``pairs`` in turn: A, B, and then A with each group's coordinates from B.

    So a rule of N pairs has N·(groups + 2) points. A stretch of them must hold whole pairs.
    """

    pairs: Points
    groups: list[Ints]
    centre: None = None

    def draw(self, out: Floats, start: int) -> Floats | None:
        columns = len(self.groups) + 2
        pairs = np.empty((2 * len(out), out.shape[1] // columns))
        weights = self.pairs.draw(pairs, start // columns)
        table, a, b = out.reshape(len(out), -1, columns), pairs[::2], pairs[1::2]
        table[:] = a[:, :, None]
        table[:, :, 1] = b
        for column, rows in enumerate(self.groups, 2):
            table[rows, :, column] = b[rows]
        return None if weights is None else weights.repeat(columns)
