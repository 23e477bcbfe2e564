"""The hot loop: draw a batch, call the integrand, sum.

A cell is a fixed sequence of steps, each one call of the integrand. A step holds several small
rules, or one batch of a large one. Tasks take any range of steps.
"""

from __future__ import annotations

import itertools
import sys
from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from medqmc_dask._errors import IntegrandError
from medqmc_dask._points.kernels.transforms import weigh
from medqmc_dask._sampling.sum_kernel import LARGEST_VALUE, summarise
from medqmc_dask._sampling.sums import Sums
from medqmc_dask._types import Floats

if TYPE_CHECKING:
    from medqmc_dask.methods._base import Cell, Method, Plan, Rules

_MOST_ROWS = 2048  # Steps whose sums are held before they are compressed.


@lru_cache(maxsize=256)
def _groups(sizes: tuple[int, ...], batch: int) -> tuple[tuple[range, range], ...]:
    """Estimators that share their steps, and the numbers of those steps."""
    groups, first, step = [], 0, 0
    for size, run in itertools.groupby(sizes):
        end = first + len(list(run))
        together, steps = max(1, batch // size), -(-size // batch)
        for start in range(first, end, together):
            groups.append((range(start, min(start + together, end)), range(step, step + steps)))
            step += steps
        first = end
    return tuple(groups)


def count_steps(sizes: tuple[int, ...], batch_size: int) -> int:
    return _groups(sizes, batch_size)[-1][1].stop


class Buffer:
    """Aligned memory for points. It is used again only if the integrand kept no view of it."""

    def __init__(self) -> None:
        self._memory = np.empty(0)
        self._offset = self._references = 0

    def take(self, dim: int, n: int) -> Floats:
        if self._memory.size < dim * n + 8 or sys.getrefcount(self._memory) > self._references:
            self._memory = np.empty(dim * n + 8)
            self._offset = -self._memory.ctypes.data % 64 // 8
            self._references = sys.getrefcount(self._memory)
        return self._memory[self._offset : self._offset + dim * n].reshape(dim, n)


def run_steps(method: Method, cell: Cell, plan: Plan, steps: range) -> Sums:
    """The sums over some of a cell's steps."""
    parts = list(_parts(method, cell, plan, steps))
    return parts[0] if len(parts) == 1 else Sums.join(parts)


def _parts(method: Method, cell: Cell, plan: Plan, steps: range) -> Iterator[Sums]:
    batch, buffer = cell.integrand.batch_size, Buffer()
    for estimators, own in _groups(plan.sizes, batch):
        wanted = range(max(own.start, steps.start), min(own.stop, steps.stop))
        if not wanted:
            continue
        rules, size = method.rules(cell, plan, estimators), plan.sizes[estimators.start]
        for first in range(0, len(wanted), _MOST_ROWS):
            some = wanted[first : first + _MOST_ROWS]
            terms = np.empty((len(some), len(estimators), 4, cell.integrand.n_outputs))
            for step, out in zip(some, terms, strict=True):
                start = (step - own.start) * batch
                _step(cell, rules, buffer, start, min(batch, size - start), out)
            owners = np.array([*estimators] * len(some))
            sums = Sums(owners, terms.reshape(-1, *terms.shape[2:]))
            yield sums.compressed() if len(wanted) > _MOST_ROWS else sums


def _step(cell: Cell, rules: Rules, buffer: Buffer, start: int, n: int, out: Floats) -> None:
    points = buffer.take(cell.integrand.dim, n * len(out))
    weights = rules.draw(points, start)
    values = cell.integrand(points.T)
    if not summarise(values if weights is None else _weighted(values, weights, rules), out):
        points = np.empty_like(points)  # The integrand may have changed its argument.
        rules.draw(points, start)
        raise bad_value(values, points)


def _weighted(values: Floats, weights: Floats, rules: Rules) -> Floats:
    return weigh(values, weights, np.zeros(len(values)) if rules.centre is None else rules.centre)


def bad_value(values: Floats, points: Floats) -> IntegrandError:
    """The error for the worst of ``(outputs, n)`` values, at ``(dim, n)`` points."""
    output, index = np.unravel_index(np.argmax(np.abs(values)), values.shape)
    where = f" in output {output}" if len(values) > 1 else ""
    point = np.array2string(points[:, index], separator=", ", floatmode="unique", threshold=200)
    error = IntegrandError(
        f"func returned {values[output, index]}{where} at y = {point}. Every value must be "
        f"finite, and at most {LARGEST_VALUE:g} in size."
    )
    error.point = points[:, index].copy()
    return error
