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
    def length(self, left: float, out: float) -> float:
        return max(left / self.workers, self.shortest)


@dataclass
class _State:
    """``shares`` lists each task's chunks, and ``waiting`` are the evaluations of a round held."""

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
    """What ``estimator()`` returns. Equal arguments give equal keys."""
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
    state = before.open(parcel) if before else _State()
    if state.result or state.waiting > most:
        return _Box(state, parcel)
    journal, failures = Journal(state.journal), {}
    for share in filter(None, shares):
        for (key, work, items), outcome in share.open(parcel):
            if outcome.failure:
                failures[key] = outcome.failure.error
            else:
                progress = journal.get(key) or Progress(work)
                journal.put(key, progress.plus(items, outcome.part, outcome.seconds))
    agenda = Agenda(parcel.shared[0](), journal)
    if agenda.evaluations_left > most:
        return _Box(_State(journal.records(), waiting=agenda.evaluations_left), parcel)
    backlog, tasks = Backlog(agenda), list[list[Any]]()
    while wave := backlog.cut(_OneWave(width, 0.0, 0.005, math.inf, width, width)):
        backlog.out.clear()
        for task in wave:
            for each, items in task.chunks:
                if each.key in failures:
                    agenda.fail(each, items, failures[each.key])
            tasks.append([(each.key, each.work, x) for each, x in task.chunks if not each.over])
    joined = [[chunk for task in tasks[i::width] for chunk in task] for i in range(width)]
    result = (agenda.result,) if agenda.finished else None
    return _Box(_State(journal.records(), joined, result=result), parcel)


def _share(parcel: Parcel, state: _Box, index: int) -> _Box | None:
    shares = state.open(parcel).shares
    if not shares or not shares[index]:
        return None
    outcomes = run_task([(work, items) for _, work, items in shares[index]], Event())
    if outcomes[-1].failure and isinstance(outcomes[-1].failure.error, KeyboardInterrupt):
        raise outcomes[-1].failure.error
    return _Box(list(zip(shares[index], outcomes, strict=True)), parcel)


def _finish(parcel: Parcel, state: _Box, shares: list[Any]) -> Any:
    while not (result := (state := _cut(parcel, state, shares, 1, math.inf)).open(parcel).result):
        shares = [_share(parcel, state, 0)]
    return result[0]
