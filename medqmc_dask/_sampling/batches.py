"""The hot loop, as a unit of work: draw a batch of points, call the integrand, reduce.

A batch is one call of the integrand. It holds several small rules, or a stretch of a large one.
Which points it holds follows from the rules' sizes and ``batch_size`` alone, and a reducer always
gets a whole batch. So it changes no bit that a slow batch is evaluated in portions.
"""

import itertools
import math
import sys
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from medqmc_dask._errors import IntegrandError
from medqmc_dask._messages import Name
from medqmc_dask._points.point_sets import Points
from medqmc_dask._sampling.attempts import Messages, attempted
from medqmc_dask._sampling.integrand import Integrand, point_words
from medqmc_dask._sampling.pages import Paging, value_words
from medqmc_dask._sampling.portions import Portions
from medqmc_dask._sampling.reducers import Batch, Reducer, Values, are_usable, badness
from medqmc_dask._sampling.sum_kernel import LARGEST_VALUE
from medqmc_dask._sampling.tallies import Tally
from medqmc_dask._sampling.work import SLOW_SECONDS, Key, Rounds, Work
from medqmc_dask._types import Floats
from medqmc_dask.inputs._variables import one_point

# Batches whose parts are held before they are merged. A tally's parts are large.
_MOST_PARTS, _MOST_TALLIES = 2048, 4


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
        together, count = max(1, batch_size // size), math.ceil(size / batch_size)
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
        self._most_parts = _MOST_TALLIES if isinstance(reducer, Tally) else _MOST_PARTS
        if isinstance(reducer, Values):
            reducer = replace(reducer, are_slow=integrand.guess >= SLOW_SECONDS)
        if integrand.handling.needs_logbook:
            reducer = Paging(
                reducer, sizes, integrand.handling, integrand.form, integrand.stand_ins
            )
        self.name, self.integrand, self.reducer = name, integrand, reducer
        self.sizes, self._points_of = sizes, points_of
        self.items = (range(count_batches(sizes, integrand.batch_size)),)
        self.guess, self.call_seconds = integrand.guess, integrand.call_seconds

    def _locate(self, batch: int) -> tuple[_Group, int, int]:
        """A batch's group, and the first of its points in each rule and their number."""
        batch_size = self.integrand.batch_size
        groups = _groups(self.sizes, batch_size)
        group = groups[bisect_right(groups, batch, key=_FIRST_BATCH) - 1]
        start = (batch - group.batches.start) * batch_size
        return group, start, min(batch_size, group.size - start)

    def batches(self) -> Iterator[tuple[int, tuple[range, int, int]]]:
        """For each batch the number of its first point, and the arguments that `draw` it."""
        for group, start, n in map(self._locate, self.items[0]):
            yield group.points_before + start, (group.rules, start, n * len(group.rules))

    def evaluations(self, items: range) -> float:
        if items == self.items[0]:
            return sum(self.sizes)
        (first, start, _), (last, stop, n) = self._locate(items[0]), self._locate(items[-1])
        return last.points_before + (stop + n) * len(last.rules) - first.points_before - start

    def chunk(self, items: range) -> Any:
        parts, buffer, batch_size = [], Buffer(), self.integrand.batch_size
        dim, log, batch = self.integrand.dim, self.integrand.log, items.start
        while batch < items.stop:
            group, first, _ = self._locate(batch)
            rules, points = group.rules, self._points_of(group.rules)
            for start in range(first, group.size, batch_size)[: items.stop - batch]:
                y = buffer.take(dim, len(rules) * min(batch_size, group.size - start))
                weights = points.draw(y, start)
                again = partial(self.redraw, rules, start, y.shape[1])
                values, messages = self.evaluate(y, weights, again)
                parts.append(
                    self.reduce(Batch(rules, start, values, weights, points.centre, log, messages))
                )
                del y, values  # Lets the buffer be used again.
                if len(parts) == self._most_parts:
                    parts = [self.joined(parts)]
            batch = group.batches.stop
        return parts[0] if len(parts) == 1 else self.joined(parts)

    def evaluate(
        self, y: Floats, weights: Floats | None, again: Callable[[], Floats]
    ) -> tuple[Floats, Messages]:
        """The ``(outputs, n)`` values at ``(dim, n)`` points, and why some are missing.

        The integrand may change its argument, so ``again`` gives the same points anew.
        """
        return attempted(self.integrand, y)

    def check(self, values: Floats, weights: Floats | None, y: Floats) -> None:
        """Raise what `reduce` would raise for a batch with these values at these points."""
        if not self.integrand.handling.goes_on and not are_usable(values, self.integrand.log):
            raise _bad_value(self.integrand, values, y)

    def draw(self, rules: range, start: int, count: int) -> tuple[Floats, Floats | None]:
        """A batch's points and weights, in memory of their own."""
        y = np.empty((self.integrand.dim, count))
        return y, self._points_of(rules).draw(y, start)

    def redraw(self, rules: range, start: int, count: int) -> Floats:
        return self.draw(rules, start, count)[0]

    def reduce(self, batch: Batch) -> Any:
        part = self.reducer.chunk(batch)
        if part is None:
            y = self.redraw(batch.rules, batch.start, batch.values.shape[1])
            raise _bad_value(self.integrand, batch.values, y)
        return part

    def joined(self, parts: list[Any]) -> Any:
        return self.reducer.merge(parts)

    def divide(self, item: int) -> Rounds[Any]:
        group, start, n = self._locate(item)
        values, weights, messages = yield Portions(self, group.rules, start, n * len(group.rules))
        centre, log = self._points_of(group.rules).centre, self.integrand.log
        return self.reduce(Batch(group.rules, start, values, weights, centre, log, messages))

    def merge(self, total: Any, part: Any) -> Any:
        return part if total is None else self.joined([total, part])

    def finish(self, total: Any) -> Any:
        if self.integrand.logbook:
            self.integrand.logbook.file(self, total[1])
        return self.reducer.finish(total)

    def encode(self, total: Any) -> Any:
        return self.reducer.encode(total)

    def decode(self, stored: Any) -> Any:
        return self.reducer.decode(stored)


def _bad_value(integrand: Integrand, values: Floats, points: Floats) -> IntegrandError:
    """The error for the worst of ``(outputs, n)`` values, at ``(dim, n)`` points."""
    index = np.argmax(badness(values, integrand.log)) % values.shape[1]
    point = one_point(integrand.density, points[:, index].copy())
    rule = f"Every value must be finite, and at most {LARGEST_VALUE:g} in size."
    if integrand.log:
        rule = f"Every logarithm must be a number up to {LARGEST_VALUE:g}, or -inf for zero."
    words = value_words(values[:, index], integrand.log, integrand.form.names())
    error = IntegrandError.about(
        "func",
        f"{words} at y = {point_words(point)}. {rule} ",
        "If such failures are to be expected, set ",
        Name("on_failure"),
        ".",
    )
    error.point = point
    return error
