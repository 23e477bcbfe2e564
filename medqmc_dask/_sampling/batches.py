"""The hot loop, as a unit of work: draw a batch of points, call the integrand, reduce.

A batch is one call of the integrand. It holds several small rules, or a stretch of a large one.
Which points it holds follows from the rules' sizes and ``batch_size`` alone, and a reducer always
gets a whole batch. So it changes no bit that a slow batch is evaluated in portions.
"""

import itertools
import sys
from bisect import bisect_right
from collections.abc import Callable
from functools import lru_cache, partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from medqmc_dask._errors import IntegrandError
from medqmc_dask._points.point_sets import Points
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.reducers import (
    Batch,
    Reducer,
    Runs,
    Values,
    are_usable,
    badness,
    stacked,
)
from medqmc_dask._sampling.sum_kernel import LARGEST_VALUE
from medqmc_dask._sampling.work import Key, Rounds, Work
from medqmc_dask._types import Floats

_MOST_PARTS = 2048  # Batches whose parts are held before they are merged.
# BLAS rounds the rows that fill no vector register differently. So a vectorised integrand's batch
# is cut at multiples of the widest register, and the odd rows stay at the end of the last portion.
_GRAIN = 8


class _Group(NamedTuple):
    """Rules of one size that share their batches."""

    rules: range
    size: int
    batches: range
    points_before: int


_FIRST_BATCH = attrgetter("batches.start")


@lru_cache(maxsize=256)
def _groups(sizes: tuple[int, ...], batch_size: int) -> tuple[_Group, ...]:
    groups, first, batch, points = [], 0, 0, 0
    for size, run in itertools.groupby(sizes):
        end = first + len(list(run))
        together, count = max(1, batch_size // size), -(-size // batch_size)
        for start in range(first, end, together):
            rules = range(start, min(start + together, end))
            groups.append(_Group(rules, size, range(batch, batch + count), points))
            batch, points = batch + count, points + len(rules) * size
        first = end
    return tuple(groups)


def count_batches(sizes: tuple[int, ...], batch_size: int) -> int:
    return _groups(sizes, batch_size)[-1].batches.stop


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


class Batches(Work):
    """The integrand at the points of rules of these sizes. An item is a batch.

    ``points_of`` gives the points of a range of rules of equal size.
    """

    inner_rounds = 1

    def __init__(
        self,
        name: Key,
        integrand: Integrand,
        sizes: tuple[int, ...],
        points_of: Callable[[range], Points],
        reducer: Reducer,
    ) -> None:
        self.name, self.integrand, self.reducer = name, integrand, reducer
        self._sizes, self._points_of = sizes, points_of
        self.items = (range(count_batches(sizes, integrand.batch_size)),)
        self.guess, self.call_seconds = integrand.guess, integrand.call_seconds

    def _locate(self, batch: int) -> tuple[_Group, int, int]:
        """A batch's group, and the first of its points in each rule and their number."""
        batch_size = self.integrand.batch_size
        groups = _groups(self._sizes, batch_size)
        group = groups[bisect_right(groups, batch, key=_FIRST_BATCH) - 1]
        start = (batch - group.batches.start) * batch_size
        return group, start, min(batch_size, group.size - start)

    def evaluations(self, items: range) -> float:
        if items == self.items[0]:
            return sum(self._sizes)
        (first, start, _), (last, stop, n) = self._locate(items[0]), self._locate(items[-1])
        return last.points_before + (stop + n) * len(last.rules) - first.points_before - start

    def chunk(self, items: range) -> Any:
        parts, buffer, batch_size = [], Buffer(), self.integrand.batch_size
        dim, batch = self.integrand.dim, items.start
        while batch < items.stop:
            group, first, _ = self._locate(batch)
            rules, points = group.rules, self._points_of(group.rules)
            for start in range(first, group.size, batch_size)[: items.stop - batch]:
                y = buffer.take(dim, len(rules) * min(batch_size, group.size - start))
                weights = points.draw(y, start)
                values = self.evaluate(y, weights, partial(self.redraw, rules, start, y.shape[1]))
                parts.append(self.reduce(Batch(rules, start, values, weights, points.centre)))
                del y, values  # Lets the buffer be used again.
                if len(parts) == _MOST_PARTS:
                    parts = [self.joined(parts)]
            batch = group.batches.stop
        return parts[0] if len(parts) == 1 else self.joined(parts)

    def evaluate(self, y: Floats, weights: Floats | None, again: Callable[[], Floats]) -> Floats:
        """The ``(outputs, n)`` values at ``(dim, n)`` points.

        The integrand may change its argument, so ``again`` gives the same points anew.
        """
        return self.integrand(y.T)

    def draw(self, rules: range, start: int, count: int) -> tuple[Floats, Floats | None]:
        """A batch's points and weights, in memory of their own."""
        y = np.empty((self.integrand.dim, count))
        return y, self._points_of(rules).draw(y, start)

    def redraw(self, rules: range, start: int, count: int) -> Floats:
        return self.draw(rules, start, count)[0]

    def reduce(self, batch: Batch) -> Any:
        batch.log = self.integrand.log
        part = self.reducer.chunk(batch)
        if part is None:
            y = self.redraw(batch.rules, batch.start, batch.values.shape[1])
            raise _bad_value(batch.values, y, batch.log)
        return part

    def joined(self, parts: list[Any]) -> Any:
        return self.reducer.merge(parts)

    def divide(self, item: int) -> Rounds[Any]:
        group, start, n = self._locate(item)
        values, weights = yield Portions(self, group.rules, start, n * len(group.rules))
        if np.isnan(weights).all():
            weights = None
        centre = self._points_of(group.rules).centre
        return self.reduce(Batch(group.rules, start, values, weights, centre))

    def merge(self, total: Any, part: Any) -> Any:
        return part if total is None else self.joined([total, part])

    def finish(self, total: Any) -> Any:
        return self.reducer.finish(total)

    def encode(self, total: Any) -> Any:
        return self.reducer.encode(total)

    def decode(self, stored: Any) -> Any:
        return self.reducer.decode(stored)


class Portions(Work):
    """The values and weights of one slow batch. An item is a point, or a few if it is vectorised.

    Each portion draws the whole batch, since the kernels round by a point's place in it too. NaN
    stands for the weight of a point that has none, as a weight of 1 would round its value.
    """

    name = ("portions",)
    _reducer = Values()

    def __init__(self, whole: Batches, rules: range, start: int, count: int) -> None:
        self._whole, self._batch, self._count = whole, (rules, start, count), count
        self._grain = _GRAIN if whole.integrand.vectorized else 1
        self.items = (range(max(1, count // self._grain)),)
        self.guess, self.call_seconds = whole.guess, whole.call_seconds

    def _span(self, items: range) -> range:
        is_last = items.stop == self.items[0].stop
        return range(
            items.start * self._grain, self._count if is_last else items.stop * self._grain
        )

    def evaluations(self, items: range) -> float:
        return len(self._span(items))

    def chunk(self, items: range) -> Runs:
        (y, weights), span = self._whole.draw(*self._batch), self._span(items)
        own = slice(span.start, span.stop)
        weights = None if weights is None else weights[own]
        values = self._whole.evaluate(y[:, own].copy(), weights, lambda: y[:, own])
        return {span.start: stacked(values, np.nan if weights is None else weights)}

    def merge(self, total: Runs | None, part: Runs) -> Runs:
        return (total or {}) | part

    def finish(self, total: Runs) -> tuple[Floats, Floats]:
        return self._reducer.finish(total)

    def encode(self, total: Runs) -> Any:
        """A value that can't be used is not stored, so that a rerun tries its point again."""
        usable = all(are_usable(run[:-1], self._whole.integrand.log) for run in total.values())
        return self._reducer.encode(total) if usable else None

    def decode(self, stored: Any) -> Runs:
        return self._reducer.decode(stored)


def _bad_value(values: Floats, points: Floats, log: bool) -> IntegrandError:
    """The error for the worst of ``(outputs, n)`` values, at ``(dim, n)`` points."""
    output, index = np.unravel_index(np.argmax(badness(values, log)), values.shape)
    where = f" in output {output}" if len(values) > 1 else ""
    point = np.array2string(points[:, index], separator=", ", floatmode="unique", threshold=200)
    rule = f"Every value must be finite, and at most {LARGEST_VALUE:g} in size."
    if log:
        rule = f"Every logarithm must be a number up to {LARGEST_VALUE:g}, or -inf for zero."
    error = IntegrandError.about(
        "func", f"returned {values[output, index]}{where} at y = {point}. {rule}"
    )
    error.point = points[:, index].copy()
    return error
