"""How far each unit of work has got, by key."""

import threading
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from medqmc_dask._sampling.work import Key, Mark, Work

_ROUNDING = 1e-3  # Marks that differ by less are those of the same work.


@dataclass(frozen=True)
class Progress:
    """The items that are done, and their merged parts.

    Without a ``work``, it was read from a store, and ``total`` is still encoded. ``stored_mark``
    is then that of the work which gave it.
    """

    work: Work | None
    done: tuple[range, ...] = ()
    total: Any = None
    seconds: float = 0.0
    stored_mark: Mark = ()

    @property
    def mark(self) -> Mark:
        return self.work.mark if self.work else self.stored_mark

    def is_of(self, work: Work) -> bool:
        """Whether this is the progress of ``work``, by their marks. Without a mark, it is."""
        pairs = zip(self.mark, work.mark, strict=False)
        return all(abs(own - other) < _ROUNDING for own, other in pairs)

    def plus(self, items: range, part: Any, seconds: float) -> "Progress":
        """This progress, with these items done too and their part merged in."""
        assert self.work is not None
        done: list[range] = []
        for each in sorted((*self.done, items), key=lambda each: each.start):
            if done and done[-1].stop == each.start:
                done[-1] = range(done[-1].start, each.stop)
            else:
                done.append(each)
        total = self.work.merge(self.total, part)
        return Progress(self.work, tuple(done), total, self.seconds + seconds)

    def of(self, work: Work) -> "Progress":
        """This progress, for ``work`` to go on with."""
        total = self.total if self.work else work.decode(self.total)
        return Progress(work, self.done, total, self.seconds)

    def encoded(self) -> Any:
        return self.work.encode(self.total) if self.work else self.total


def without(ranges: Iterable[range], holes: Iterable[range]) -> list[range]:
    """``ranges`` less the numbers from the start to the stop of each hole."""
    left = list(ranges)
    for hole in holes:
        pieces = []
        for each in left:
            start, stop = _count_below(each, hole.start), _count_below(each, hole.stop)
            pieces += [each[:start], each[stop:]] if start < stop else [each]
        left = [piece for piece in pieces if piece]
    return left


def _count_below(numbers: range, limit: int) -> int:
    return len(range(numbers.start, min(limit, numbers.stop), numbers.step))


@dataclass
class _Node:
    progress: Progress | None = None
    below: "dict[int | str, _Node]" = field(default_factory=dict)

    def walk(self, key: Key) -> Iterator[tuple[Key, Progress]]:
        if self.progress:
            yield key, self.progress
        for step, node in self.below.items():
            yield from node.walk((*key, step))


class Journal:
    """The progress of a run's work, as a tree of keys.

    The work into which an item is divided lies below that item's key. The engine changes the
    journal, and a store's thread reads ``records``.
    """

    is_stored = False

    def __init__(self, records: Mapping[Key, Progress] | None = None) -> None:
        self._root, self._lock = _Node(), threading.Lock()
        for key, progress in (records or {}).items():
            self.put(key, progress)

    def _find(self, key: Key) -> _Node:
        node = self._root
        for step in key:
            if step not in node.below:
                return _Node()
            node = node.below[step]
        return node

    def get(self, key: Key) -> Progress | None:
        return self._find(key).progress

    def resume(self, key: Key, work: Work) -> Progress:
        """How far ``work`` has got. What other work has left under its key is forgotten."""
        if (saved := self.get(key)) and not saved.is_of(work):
            self.discard(key)
        elif saved:
            return saved.of(work)
        return Progress(work)

    def discard(self, key: Key) -> None:
        """`drop` what has turned out to be of no use."""
        self.drop(key)

    def begun(self, key: Key) -> list[int]:
        """The items of a unit of work that were divided, and are not finished."""
        return [step for step in self._find(key).below if isinstance(step, int)]

    def put(self, key: Key, progress: Progress) -> None:
        with self._lock:
            node = self._root
            for step in key:
                if step not in node.below:
                    node.below[step] = _Node()
                node = node.below[step]
            node.progress = progress

    def drop(self, key: Key) -> None:
        """Forget all that lies at or below ``key``."""
        with self._lock:
            self._find(key[:-1]).below.pop(key[-1], None)

    def records(self) -> dict[Key, Progress]:
        with self._lock:
            return dict(self._root.walk(()))
