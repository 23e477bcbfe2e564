"""The one splitter: it cuts the agenda's work into tasks as they are handed out.

Cheap items share a task and slow ones are divided, by the cost that has been measured so far. Only
a few tasks for each worker exist at a time, so a million cells cost no graph.
"""

import math
from bisect import bisect_left
from collections import deque
from dataclasses import dataclass
from functools import partial

from medqmc_dask._engine.agenda import Agenda, OpenWork
from medqmc_dask._engine.costs import Costs
from medqmc_dask._engine.pace import Pace
from medqmc_dask._engine.tasks import Chunks, Outcome
from medqmc_dask._errors import ClusterError, Terminated
from medqmc_dask._messages import Name
from medqmc_dask._sampling.work import SLOW_SECONDS

DEATHS = 4  # A task that was on so many dying workers runs alone; as many more, and it fails.
_CHUNK_SECONDS = 1e-4  # What a chunk costs besides its items.
_SLOW_CALL_SECONDS = 0.1  # No shorter call of a vectorised integrand is divided.


@dataclass(eq=False)
class Task:
    """Chunks of work. One that runs ``alone`` is suspected of crashing its workers."""

    chunks: list[tuple[OpenWork, range]]
    seconds: float = 0.0
    attempt: int = 0
    deaths: int = 0
    alone: bool = False

    @property
    def work(self) -> Chunks:
        """The chunks as a worker needs them, without the agenda's records."""
        return [(open_work.work, items) for open_work, items in self.chunks]

    @property
    def key(self) -> tuple[str, ...]:
        """Its key in Dask, after its first chunk: ("medqmc-rules", "1021/median/0/sums", "0:2")."""
        open_work, items = self.chunks[0]
        kind = type(open_work.work).__name__.strip("_").lower()
        span = f"{items.start}:{items.stop}"
        if self.attempt:
            span += f" try {self.attempt + 1}"
        return f"medqmc-{kind}", "/".join(map(str, open_work.key)), span


class Backlog:
    """Hands out tasks, and takes back what became of them. ``out`` are those in between."""

    def __init__(self, agenda: Agenda) -> None:
        self.agenda = agenda
        self.out: set[Task] = set()
        self._again: deque[Task] = deque()
        self._suspects: deque[Task] = deque()
        self._costs = Costs()

    def seconds_left(self) -> float:
        """A guess of the compute time of what is not handed out."""
        return self._costs.seconds_left(self.agenda)

    def cut(self, pace: Pace) -> list[Task]:
        """Hand out up to a batch of tasks, beginning with those that must run again.

        A task that is suspected of crashing its workers runs only while no other is out.
        """
        if self._suspects or any(task.alone for task in self.out):
            return [] if self.out else self._retry(self._suspects, 1)
        tasks = self._retry(self._again, pace.batch)
        while wave := self._wave(pace, min(pace.workers, pace.batch - len(tasks))):
            tasks += wave
        return tasks

    def _retry(self, waiting: deque[Task], most: int) -> list[Task]:
        tasks: list[Task] = []
        while waiting and len(tasks) < most:
            task = waiting.popleft()
            task.chunks = [(work, items) for work, items in task.chunks if not work.over]
            task.attempt += 1
            if task.chunks:
                tasks.append(task)
        self.out.update(tasks)
        return tasks

    def _wave(self, pace: Pace, count: int) -> list[Task]:
        """Cut up to ``count`` new tasks, which all take about the same time."""
        if not count:
            return []
        out = sum(task.seconds for task in self.out)
        if pace.workers > 1:
            self._divide_ahead(pace, pace.length(self.seconds_left(), out))
        left = self.seconds_left()
        length, share = pace.length(left, out), self._share(pace, left)
        tasks: list[Task] = []
        while len(tasks) < count and (task := self._task(pace, length, share)):
            tasks.append(task)
            self.out.add(task)
        return tasks

    def _divide_ahead(self, pace: Pace, length: float) -> None:
        """Divide the long items of the next wave, before the length of its tasks is settled.

        A divided cell may begin with a small pilot, and so have far less work ready than it seemed.
        """
        ready = 0.0
        with self.agenda.looking_ahead() as pass_over:
            while ready < pace.workers * length and (front := self.agenda.front()):
                if self._is_long(front, pace, length):
                    self.agenda.divide(front)
                else:
                    ready += self._costs.seconds(front, front.todo[0])
                    pass_over()

    def _share(self, pace: Pace, left: float) -> float:
        """The length to which a vectorised call is cut: no shorter than fills the workers.

        An integrand may take as long for a few points as for many. Until one has been timed at
        full size, what is left is therefore cut once, and not in ever smaller waves.
        """
        if pace.workers == 1:
            return math.inf
        waves = 1 if self._costs.inner_rate is None else 2
        return left / pace.workers / waves

    def _is_long(self, open_work: OpenWork, pace: Pace, length: float) -> bool:
        """Whether the next item is longer than a task, and worth the rounds of dividing it."""
        work = open_work.work
        if work.call_seconds or not work.inner_rounds:
            return False
        if self._is_precious(open_work) and work.evaluations(open_work.next_item) > 1:
            return True
        seconds = self._costs.seconds(open_work, open_work.next_item)
        return seconds > max(length, 2 * work.inner_rounds * pace.shortest)

    def _is_slow_call(self, open_work: OpenWork, share: float) -> bool:
        """Whether the next item is a vectorised call that is slow enough to be divided.

        Only the time inside the integrand counts, and not that of compiling.
        """
        work = open_work.work
        seconds = self._costs.inner_seconds(open_work, open_work.next_item)
        least = max(share, 2 * work.call_seconds, _SLOW_CALL_SECONDS)
        return work.inner_rounds > 0 and seconds > least

    def _task(self, pace: Pace, length: float, share: float) -> Task | None:
        """Fill one task of ``length`` seconds from the front of the agenda, if work is ready."""
        task = Task([])
        while task.seconds < length and (front := self.agenda.front()):
            work = front.work
            if work.call_seconds and self._is_slow_call(front, share):
                if self._costs.inner_rate is None and len(self.out) >= pace.workers:
                    break  # No worker is idle, so wait for a measurement.
                self.agenda.divide(front)
            elif self._is_long(front, pace, length):
                self.agenda.divide(front)
            else:
                if work.call_seconds and not work.inner_rounds:  # Portions of a vectorised call.
                    length = max(length, share, work.call_seconds)
                count = self._fitting(front, length - task.seconds, length)
                if task.chunks and not count:
                    break
                items = self.agenda.take(front, max(1, count))
                task.chunks.append((front, items))
                task.seconds += self._costs.seconds(front, items) + _CHUNK_SECONDS
        return task if task.chunks else None

    def _fitting(self, open_work: OpenWork, room: float, length: float) -> int:
        """How many items fill ``room``. They stop before one that is longer than a whole task."""
        items = open_work.todo[0][: open_work.work.most_items]
        seconds = partial(self._costs.seconds, open_work)
        last = len(items) - 1
        if last and seconds(items) > room:
            last = bisect_left(range(1, len(items)), room, key=lambda n: seconds(items[:n]))
        return last if seconds(items[last : last + 1]) > length else last + 1

    def land(self, task: Task, outcomes: list[Outcome]) -> None:
        """Take a task's results, and then its failures. What has neither is handed out again."""
        self.out.remove(task)
        outcomes = outcomes + [Outcome()] * (len(task.chunks) - len(outcomes))
        rest, failures = [], []
        for (open_work, items), outcome in zip(task.chunks, outcomes, strict=True):
            if done := items[: outcome.done]:
                self._costs.measure(open_work, done, outcome)
                self.agenda.land(open_work, done, outcome.part, outcome.seconds)
            if outcome.failure:
                failures.append((open_work, items[outcome.done :], outcome.failure.error))
            elif done != items:
                rest.append((open_work, items[outcome.done :]))
        for open_work, items, error in failures:
            if isinstance(error, KeyboardInterrupt | Terminated):
                raise error
            self.agenda.fail(open_work, items, error)
        if rest:
            task.chunks = rest
            self._queue_of(task).append(task)

    def _queue_of(self, task: Task) -> deque[Task]:
        """Where the task waits to be handed out again."""
        return self._suspects if task.alone else self._again

    def has_precious_out(self) -> bool:
        """Whether slow evaluations are under way that a store would keep."""
        return any(self._is_precious(work) for task in self.out for work, _ in task.chunks)

    def _is_precious(self, open_work: OpenWork) -> bool:
        """Whether its evaluations are slow and go to a store, so that none is to be made twice."""
        return self.agenda.is_stored and self._costs.rate(open_work) >= SLOW_SECONDS

    def lose(self, task: Task, deaths: int) -> None:
        """Workers died with this task. Walltime or another task may be to blame, so try again."""
        self.out.remove(task)
        task.deaths += deaths
        if task.deaths < DEATHS:
            self._queue_of(task).appendleft(task)
            return
        chunks = [(work, some) for work, items in task.chunks for some in _eighths(items)]
        if task.alone and len(chunks) == 1:
            error = ClusterError(
                f"{task.deaths} workers in a row died on this cell, with nothing else running. "
                "The integrand may crash, or run out of memory or walltime: try a smaller ",
                Name("batch_size"),
                ".",
            )
            self.agenda.fail(*chunks[0], error)
        else:
            self._suspects.extendleft(Task([x], attempt=task.attempt, alone=True) for x in chunks)


def _eighths(items: range) -> list[range]:
    """The items in up to eight ranges, which narrows the search for one that crashes."""
    size = math.ceil(len(items) / 8)
    return [items[first : first + size] for first in range(0, len(items), size)]
