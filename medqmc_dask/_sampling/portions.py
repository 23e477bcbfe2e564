"""One slow batch, evaluated in portions by several workers."""

import threading
import uuid
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias
from weakref import WeakValueDictionary

import numpy as np

from medqmc_dask._sampling.attempts import Messages
from medqmc_dask._sampling.reducers import Runs, Values, encode_runs
from medqmc_dask._sampling.work import Mark, Work
from medqmc_dask._types import Floats

if TYPE_CHECKING:
    from medqmc_dask._sampling.batches import Batches

# BLAS rounds the rows that fill no vector register differently. So a vectorised integrand's batch
# is cut at multiples of the widest register, and the odd rows stay at the end of the last portion.
_GRAIN = 8

_Part: TypeAlias = tuple[Runs, Messages]
_Drawn: TypeAlias = tuple[Floats, Floats | None]


class _SharedBatch:
    """A batch's points and weights. The first thread that asks draws them, and the others wait."""

    def __init__(self, draw: Callable[[], _Drawn]) -> None:
        self._draw, self._lock = draw, threading.Lock()
        self._drawn: _Drawn | None = None

    def drawn(self) -> _Drawn:
        with self._lock:
            self._drawn = self._drawn or self._draw()
            return self._drawn


# By the token of their portions. Each lives as long as a task in this process holds it.
_in_use: WeakValueDictionary[str, _SharedBatch] = WeakValueDictionary()


class Portions(Work):
    """Gives the values, weights and messages. An item is a point, or a few if it is vectorised.

    A portion needs the whole batch drawn, since the kernels round by a point's place in it too.
    Those that run side by side in one process share that. NaN stands for the weight of a point
    that has none, as a weight of 1 would round its value.
    """

    name = ("portions",)

    def __init__(self, whole: "Batches", rules: range, start: int, count: int) -> None:
        self._whole, self._count = whole, count
        self._draw, self._token = partial(whole.draw, rules, start, count), uuid.uuid4().hex
        self._grain = _GRAIN if whole.integrand.vectorized else 1
        self.items = (range(max(1, count // self._grain)),)
        self.guess, self.call_seconds = whole.guess, whole.call_seconds

    @property
    def mark(self) -> Mark:
        return self._whole.mark

    def _span(self, items: range) -> range:
        is_last = items.stop == self.items[0].stop
        return range(
            items.start * self._grain, self._count if is_last else items.stop * self._grain
        )

    def evaluations(self, items: range) -> float:
        return len(self._span(items))

    def chunk(self, items: range) -> _Part:
        _, part = list(self.steps(items))[-1]
        return part

    def steps(self, items: range) -> Iterator[tuple[int, _Part]]:
        """Evaluate the items call by call.

        A value that must end the run raises here, so that it is never stored.
        """
        whole, size = self._whole, len(items) if self._grain > 1 else 1
        batch = _in_use.setdefault(self._token, _SharedBatch(self._draw))
        (y, all_weights), mine = batch.drawn(), self._span(items)
        run, messages = np.empty((whole.integrand.n_outputs + 1, len(mine))), Messages()
        run[-1] = np.nan if all_weights is None else all_weights[mine.start : mine.stop]
        for done in range(size, len(items) + 1, size):
            span = self._span(items[done - size : done])
            own = y[:, span.start : span.stop]
            weights = None if all_weights is None else all_weights[span.start : span.stop]
            values, found = whole.evaluate(own.copy(), weights, partial(np.asarray, own))
            whole.check(values, weights, own)
            end = span.stop - mine.start
            run[:-1, end - len(span) : end] = values
            messages = messages | {span.start + point: text for point, text in found.items()}
            yield done, ({mine.start: run[:, :end]}, messages)

    def merge(self, total: _Part | None, part: _Part) -> _Part:
        return part if total is None else (total[0] | part[0], total[1] | part[1])

    def finish(self, total: _Part) -> tuple[Floats, Floats | None, Messages]:
        values, weights = Values().finish(total[0])
        return values, None if np.isnan(weights).all() else weights, total[1]

    def encode(self, total: _Part) -> Any:
        """The runs of values as JSON, with any messages appended to the first run."""
        first, *others = encode_runs(total[0])
        return [[*first, *total[1].items()], *others]

    def decode(self, stored: Any) -> _Part:
        return Values().decode(stored), dict(stored[0][3:])
