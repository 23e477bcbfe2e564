"""The estimators that are under way, and the work that they wait for."""

import heapq
import itertools
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from medqmc_dask._sampling.journal import Journal, Progress, without
from medqmc_dask._sampling.work import FAULTS, Key, Rounds, Work


@dataclass(eq=False)
class _Estimator:
    """A generator of rounds that is under way, with the answers to its current round so far.

    ``place`` is its place in its parent's round, or the item of its parent that it computes.
    """

    rounds: Rounds[Any]
    key: Key
    parent: "_Estimator | OpenWork | None"
    place: int
    asked: Any = None
    children: "set[_Estimator | OpenWork]" = field(default_factory=set)
    answers: list[Any] = field(default_factory=list)
    seconds: float = 0.0
    over: bool = False


@dataclass(eq=False)
class OpenWork:
    """A unit of work that an estimator waits for.

    ``todo`` are the items that are not handed out, and ``missing`` counts those that are not back.
    It is ``over`` once it has been answered or given up.
    """

    work: Work
    key: Key
    parent: _Estimator
    place: int
    progress: Progress
    missing: int
    todo: deque[range] = field(default_factory=deque)
    children: set[_Estimator] = field(default_factory=set)
    over: bool = False

    @property
    def next_item(self) -> range:
        """The first item that is not handed out, as a range of one."""
        return self.todo[0][:1]


class _Queued(NamedTuple):
    """An entry of the agenda's heap. Work of equal ``rank`` goes in the order of its arrival."""

    rank: tuple[float, int]
    arrival: int
    open_work: OpenWork


class Agenda:
    """Sends each estimator its answers once its round is complete, and takes its next round.

    What the journal holds is not asked for again, which is how a run resumes.
    """

    def __init__(self, rounds: Rounds[Any], journal: Journal) -> None:
        self.finished = False
        self.result: Any = None
        self.evaluations_done = self.evaluations_left = self.other_seconds_left = 0.0
        self._journal, self.is_stored = journal, journal.is_stored
        self._queue: list[_Queued] = []  # A heap.
        self._order = itertools.count()
        self._due: deque[tuple[_Estimator, BaseException | None]] = deque()
        self._due.append((_Estimator(rounds, (), None, 0), None))
        self._settle()

    def front(self) -> OpenWork | None:
        """The work to hand out next.

        Plain calls come first, as they can't be spread and others wait for them. Then come the
        parts of divided items, so that few are open at a time.
        """
        while self._queue and not self._queue[0].open_work.todo:
            heapq.heappop(self._queue)
        return self._queue[0].open_work if self._queue else None

    @contextmanager
    def looking_ahead(self) -> Iterator[Callable[[], None]]:
        """Give a function that passes over the work at the front, until the block ends."""
        passed: list[_Queued] = []
        try:
            yield lambda: passed.append(heapq.heappop(self._queue))
        finally:
            for entry in passed:
                heapq.heappush(self._queue, entry)

    def take(self, open_work: OpenWork, count: int) -> range:
        """Hand out up to ``count`` items. They come back through ``land`` or ``fail``."""
        items = open_work.todo.popleft()
        if items[count:]:
            open_work.todo.appendleft(items[count:])
        self._count_left(open_work.work, items[:count], -1)
        return items[:count]

    def divide(self, open_work: OpenWork) -> None:
        """Run the next item as rounds of smaller work."""
        self._divide(open_work, self.take(open_work, 1)[0])
        self._settle()

    def land(self, open_work: OpenWork, items: range, part: Any, seconds: float) -> None:
        """Take the part that these items gave, and go on with any estimator that it completes."""
        self.evaluations_done += open_work.work.evaluations(items)
        self._merge(open_work, items, part, seconds)
        self._settle()

    def fail(self, open_work: OpenWork, items: range, error: BaseException) -> None:
        """Let the work recover from these items' error, or else raise it in its estimator."""
        self._recover(open_work, items, error)
        self._settle()

    def _settle(self) -> None:
        """Run each estimator that is due, up to its next round, its result or its error."""
        while self._due:
            estimator, error = self._due.popleft()
            if estimator.over:
                continue
            rounds, answers = estimator.rounds, estimator.answers
            answer = answers if isinstance(estimator.asked, list) else next(iter(answers), None)
            try:
                estimator.asked = rounds.send(answer) if error is None else rounds.throw(error)
            except StopIteration as stop:
                self._conclude(estimator, stop.value)
            except FAULTS as fault:
                self._abort(estimator, fault)
            else:
                self._begin_round(estimator)

    def _begin_round(self, estimator: _Estimator) -> None:
        members = estimator.asked if isinstance(estimator.asked, list) else [estimator.asked]
        estimator.answers = [None] * len(members)
        opened = []
        for place, member in enumerate(members):
            if isinstance(member, Work):
                opened.append(self._open(member, estimator, place))
            else:
                child = _Estimator(member, estimator.key, estimator, place)
                estimator.children.add(child)
                self._due.append((child, None))
        if not members:
            self._due.append((estimator, None))
        for open_work in opened:
            self._answer_if_complete(open_work)

    def _open(self, work: Work, estimator: _Estimator, place: int) -> OpenWork:
        key = (*estimator.key, *work.name)
        progress = self._journal.resume(key, work)
        self.evaluations_done += sum(map(work.evaluations, progress.done))
        wanted = without(work.items, progress.done)
        open_work = OpenWork(work, key, estimator, place, progress, sum(map(len, wanted)))
        estimator.children.add(open_work)
        begun = [item for item in self._journal.begun(key) if any(item in x for x in wanted)]
        for item in begun:
            self._divide(open_work, item)
        open_work.todo.extend(without(wanted, (range(item, item + 1) for item in begun)))
        for items in open_work.todo:
            self._count_left(work, items, 1)
        rank = (-work.other_seconds, -len(key))
        heapq.heappush(self._queue, _Queued(rank, next(self._order), open_work))
        return open_work

    def _count_left(self, work: Work, items: range, sign: int) -> None:
        self.evaluations_left += sign * work.evaluations(items)
        self.other_seconds_left += sign * work.other_seconds * len(items)

    def _divide(self, open_work: OpenWork, item: int) -> None:
        child = _Estimator(open_work.work.divide(item), (*open_work.key, item), open_work, item)
        open_work.children.add(child)
        self._due.append((child, None))

    def _merge(self, open_work: OpenWork, items: range, part: Any, seconds: float) -> None:
        if open_work.work.journaled:  # Also of work that was given up, for the next run.
            open_work.progress = open_work.progress.plus(items, part, seconds)
            self._journal.put(open_work.key, open_work.progress)
        elif not open_work.over:
            open_work.work.merge(None, part)
        open_work.missing -= len(items)
        self._answer_if_complete(open_work)

    def _answer_if_complete(self, open_work: OpenWork) -> None:
        if not open_work.missing and not open_work.over:
            work, progress = open_work.work, open_work.progress
            work.seconds = progress.seconds
            self._answer(open_work.parent, open_work, work.finish(progress.total), work.seconds)

    def _answer(
        self, estimator: _Estimator, child: _Estimator | OpenWork, answer: Any, seconds: float
    ) -> None:
        child.over = True
        estimator.children.remove(child)
        estimator.answers[child.place] = answer
        estimator.seconds += seconds
        if not estimator.children:
            self._due.append((estimator, None))

    def _conclude(self, estimator: _Estimator, result: Any) -> None:
        parent, item = estimator.parent, estimator.place
        if parent is None:
            self.finished, self.result = True, result
        elif isinstance(parent, _Estimator):
            self._answer(parent, estimator, result, estimator.seconds)
        else:
            parent.children.remove(estimator)
            self._merge(parent, range(item, item + 1), result, estimator.seconds)
            self._journal.drop(estimator.key)

    def _abort(self, estimator: _Estimator, error: BaseException) -> None:
        parent, item = estimator.parent, estimator.place
        if parent is None:
            raise error
        if isinstance(parent, _Estimator):
            self._interrupt(parent, error)
        else:
            parent.children.remove(estimator)
            self._recover(parent, range(item, item + 1), error)

    def _recover(self, open_work: OpenWork, items: range, error: BaseException) -> None:
        if open_work.over:
            return
        try:
            part = open_work.work.recover(items, error)
        except FAULTS:
            self._interrupt(open_work.parent, error)
        else:
            self._merge(open_work, items, part, 0.0)

    def _interrupt(self, estimator: _Estimator, error: BaseException) -> None:
        """Give up the rest of its round, and raise ``error`` at its ``yield``."""
        self._close_children(estimator)
        self._due.append((estimator, error))

    def _close_children(self, node: _Estimator | OpenWork) -> None:
        while node.children:
            child = node.children.pop()
            child.over = True
            self._close_children(child)
            while isinstance(child, OpenWork) and child.todo:
                self._count_left(child.work, child.todo.pop(), -1)
