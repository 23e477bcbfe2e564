"""The pilot's access to the integrand: in batches, counted, with random numbers of its own."""

from collections.abc import Callable, Iterator

import numpy as np

from medqmc_dask._sampling.batches import Buffer, bad_value
from medqmc_dask._sampling.sum_kernel import LARGEST_VALUE
from medqmc_dask._types import Floats, Words
from medqmc_dask.methods._base import Cell

# Fills ``(dim, n)`` with the points from an index on, and returns their weights, if any.
Draw = Callable[[Floats, int], Floats | None]
_PURPOSE = 1


class Pilot:
    """Spends about ``budget`` evaluations of a cell. Its callers keep within that."""

    def __init__(self, cell: Cell, budget: int) -> None:
        self.cell, self.budget, self.spent = cell, budget, 0
        self.dim, self.density = cell.integrand.dim, cell.integrand.density
        self._draws, self._buffer = 0, Buffer()

    def words(self, rows: int, n: int) -> Words:
        """Random words that neither an earlier call nor the final rules have."""
        self._draws += 1
        words = self.cell.stream.words(range(self._draws, self._draws + 1), rows * n, _PURPOSE)
        return words.reshape(rows, n)

    def uniform(self, rows: int, n: int) -> Floats:
        """Random numbers in the open unit interval."""
        return ((self.words(rows, n) >> np.uint64(12)) + 0.5) * 2.0**-52

    def batches(self, draw: Draw, n: int) -> Iterator[tuple[slice, Floats, Floats | None]]:
        """The place, points and weights of each batch of ``n`` points."""
        size = self.cell.integrand.batch_size
        for start in range(0, n, size):
            points = self._buffer.take(self.dim, min(size, n - start))
            yield slice(start, start + points.shape[1]), points, draw(points, start)
            del points  # Lets the buffer be used again.

    def evaluate(self, draw: Draw, n: int) -> tuple[Floats, Floats]:
        """``(outputs, n)`` finite values, and ``n`` weights."""
        values, weights = np.empty((self.cell.integrand.n_outputs, n)), np.ones(n)
        for place, points, own in self.batches(draw, n):
            self.spent += points.shape[1]
            values[:, place] = self.cell.integrand(points.T)
            if not np.abs(values[:, place]).max() <= LARGEST_VALUE:
                fresh = np.empty_like(points)  # The integrand may have changed its argument.
                draw(fresh, place.start)
                raise bad_value(values[:, place], fresh)
            if own is not None:
                weights[place] = own
            del points
        return values, weights
