"""The pilot's budget of evaluations, its random numbers, and its units of work."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from medqmc_dask._points.point_sets import Points
from medqmc_dask._sampling.batches import Batches, Buffer
from medqmc_dask._sampling.reducers import Values
from medqmc_dask._types import Floats, Words
from medqmc_dask.methods._base import Cell

_PURPOSE = 1
_FAILED = "failed"


class Pilot:
    """Spends about ``budget`` evaluations of a cell. Its callers keep within that."""

    def __init__(self, cell: Cell, budget: int) -> None:
        self.cell, self.budget, self.spent = cell, budget, 0
        self.dim, self.density = cell.integrand.dim, cell.integrand.density
        self._draws = 0

    def words(self, rows: int, n: int) -> Words:
        """Random words that neither an earlier call nor the final rules have."""
        self._draws += 1
        words = self.cell.stream.words(range(self._draws, self._draws + 1), rows * n, _PURPOSE)
        return words.reshape(rows, n)

    def uniform(self, rows: int, n: int) -> Floats:
        """Random numbers in the open unit interval."""
        return ((self.words(rows, n) >> np.uint64(12)) + 0.5) * 2.0**-52

    def values(self, name: str, points: Points, n: int, *, far_out: bool = False) -> Batches:
        """The work that gives ``(outputs, n)`` finite values, and n weights.

        Work that goes ``far_out`` gives None if the integrand fails there. All n points count.
        """
        self.spent += n
        kind = _FarBatches if far_out else Batches
        return kind((f"{name}-{n}",), self.cell.integrand, (n,), partial(_same, points), Values())

    def drawn(self, points: Points, n: int) -> Iterator[tuple[slice, Floats]]:
        """The place and the points of each batch, without their values."""
        size, buffer = self.cell.integrand.batch_size, Buffer()
        for start in range(0, n, size):
            y = buffer.take(self.dim, min(size, n - start))
            points.draw(y, start)
            yield slice(start, start + y.shape[1]), y


@dataclass(frozen=True)
class GivenPoints:
    """The columns of an array."""

    columns: Floats
    centre: None = None

    def draw(self, out: Floats, start: int) -> None:
        out[:] = self.columns[:, start : start + out.shape[1]]


def _same(points: Points, rules: range) -> Points:
    return points


class _FarBatches(Batches):
    """Points where plain ones hardly go. A failure there only rules out going there."""

    def evaluate(self, y: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return super().evaluate(y)

    def recover(self, items: range, error: BaseException) -> Any:
        return _FAILED if isinstance(error, Exception) else super().recover(items, error)

    def merge(self, total: Any, part: Any) -> Any:
        return _FAILED if _FAILED in (total, part) else super().merge(total, part)

    def finish(self, total: Any) -> Any:
        return None if total == _FAILED else super().finish(total)

    def encode(self, total: Any) -> Any:
        return total if total == _FAILED else super().encode(total)

    def decode(self, stored: Any) -> Any:
        return stored if stored == _FAILED else super().decode(stored)
