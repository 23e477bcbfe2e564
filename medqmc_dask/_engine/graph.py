"""An estimator as a graph for the user to compute. Building it runs nothing.

A graph's shape is fixed, so it is a chain of waves. The first task of a wave resumes the estimator
from the journal so far, and has the backlog cut what is ready. The others run those tasks. Waves
that the estimator doesn't need stay empty, and the last task finishes whatever is left.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from threading import Event
from typing import Any, NamedTuple

from dask.base import tokenize
from dask.delayed import Delayed

from medqmc_dask._engine import shelf
from medqmc_dask._engine.agenda import Agenda
from medqmc_dask._engine.backlog import Backlog
from medqmc_dask._engine.pace import Pace
from medqmc_dask._engine.parcel import Parcel
from medqmc_dask._engine.tasks import run_task
from medqmc_dask._sampling.journal import Journal, Progress
from medqmc_dask._sampling.work import Key, Rounds


class Wave(NamedTuple):
    """``width`` tasks. A round of more than ``most_evaluations`` waits for a later wave."""

    width: int
    most_evaluations: float = math.inf


class _OneWave(Pace):
    """The pace at which all work that is ready fits into one task for each worker."""

    def length(self, left: float, out: float) -> float:
        return max(left / self.workers, self.shortest)


@dataclass
class _State:
    """What the first task of a wave passes on.

    ``shares`` lists each task's chunks. ``waiting`` counts the evaluations of a round that is held
    back for a later wave. ``result`` is wrapped in a tuple, since an estimator may return None.
    """

    journal: dict[Key, Progress] = field(default_factory=dict)
    shares: list[list[Any]] = field(default_factory=list)
    waiting: float = 0
    result: tuple[Any] | None = None


class _Box:
    """What one task passes to the next. If it leaves the process, it goes without the parcel."""

    def __init__(self, content: Any, parcel: Parcel | None = None) -> None:
        self._content, self._parcel = content, parcel

    def __reduce__(self) -> tuple[Any, ...]:
        return _Box, (self._parcel.dumps(self._content) if self._parcel else self._content,)

    def open(self, parcel: Parcel) -> Any:
        return self._content if self._parcel else shelf.loads(self._content, parcel.shared)


def as_graph(
    estimator: Callable[[], Rounds[Any]], shared: Sequence[object], waves: Sequence[Wave]
) -> Delayed:
    """A graph that computes what ``estimator()`` returns. Equal arguments give equal keys."""
    parcel = Parcel([estimator, *shared])
    token = tokenize(parcel.digest(), [*map(tuple, waves)])
    # Written out, since ``delayed`` would copy all earlier waves into each list of shares.
    graph: dict[Any, Any] = {f"medqmc-parcel-{token}": parcel}

    def node(function: Any, place: tuple[int, ...], *arguments: Any) -> Any:
        key = (f"medqmc-{function.__name__.strip('_')}-{token}", *place)
        graph[key] = (function, f"medqmc-parcel-{token}", *arguments)
        return key

    state, shares = None, list[Any]()
    for number, wave in enumerate(waves):
        state = node(_cut, (number,), state, shares, *wave)
        shares = [node(_share, (number, index), state, index) for index in range(wave.width)]
    return Delayed(node(_finish, (0,), state, shares), graph)


def _cut(parcel: Parcel, before: _Box | None, shares: list[Any], width: int, most: float) -> _Box:
    """The first task of a wave: take the results of the last wave, and share out the next."""
    state = before.open(parcel) if before else _State()
    if state.result or state.waiting > most:
        return _Box(state, parcel)
    journal = Journal(state.journal)
    failures = _record(journal, [share.open(parcel) for share in shares if share])
    estimator = parcel.shared[0]
    agenda = Agenda(estimator(), journal)
    if agenda.evaluations_left > most:
        return _Box(_State(journal.records(), waiting=agenda.evaluations_left), parcel)
    new_shares = _deal(agenda, width, failures)
    result = (agenda.result,) if agenda.finished else None
    return _Box(_State(journal.records(), new_shares, result=result), parcel)


def _record(journal: Journal, shares: list[Any]) -> dict[Key, BaseException]:
    """Put what a wave's tasks gave into the journal, and return their errors by the work's key."""
    failures = {}
    for share in shares:
        for (key, work, items), outcome in share:
            if outcome.failure:
                failures[key] = outcome.failure.error
            else:
                progress = journal.get(key) or Progress(work)
                journal.put(key, progress.plus(items, outcome.part, outcome.seconds))
    return failures


def _deal(agenda: Agenda, width: int, failures: dict[Key, BaseException]) -> list[list[Any]]:
    """Deal all work that is ready into ``width`` shares. Work that has failed is not run again."""
    pace = _OneWave(
        workers=width, overhead=0.0, shortest=0.005, longest=math.inf, batch=width, capacity=width
    )
    backlog, tasks = Backlog(agenda), list[list[Any]]()
    while wave := backlog.cut(pace):
        backlog.out.clear()
        for task in wave:
            for each, items in task.chunks:
                if each.key in failures:
                    agenda.fail(each, items, failures[each.key])
            tasks.append([(each.key, each.work, x) for each, x in task.chunks if not each.over])
    return [[chunk for task in tasks[i::width] for chunk in task] for i in range(width)]


def _share(parcel: Parcel, state: _Box, index: int) -> _Box | None:
    """Run one task of a wave. It gives each of its chunks with the outcome, or None if idle."""
    shares = state.open(parcel).shares
    if not shares or not shares[index]:
        return None
    outcomes = run_task([(work, items) for _, work, items in shares[index]], Event())
    if outcomes[-1].failure and isinstance(outcomes[-1].failure.error, KeyboardInterrupt):
        raise outcomes[-1].failure.error
    return _Box(list(zip(shares[index], outcomes, strict=True)), parcel)


def _finish(parcel: Parcel, state: _Box, shares: list[Any]) -> Any:
    """Do all that the waves have left, in this one task, and return the estimator's result."""
    while True:
        state = _cut(parcel, state, shares, 1, math.inf)
        if result := state.open(parcel).result:
            return result[0]
        shares = [_share(parcel, state, 0)]
