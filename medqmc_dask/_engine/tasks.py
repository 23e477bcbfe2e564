"""What runs on a worker. A Dask task is a list of pieces of work, from one row or several."""

import pickle
import time
import traceback
from dataclasses import dataclass, field
from typing import Any, Self

import cloudpickle
import numpy as np
from tblib import pickling_support

from medqmc_dask._engine.jobs import IntegralJob, Job, Row, Values
from medqmc_dask._engine.partial import Partial
from medqmc_dask._engine.process import tuned_process
from medqmc_dask._engine.shipping import Parcel
from medqmc_dask._engine.signals import Terminated
from medqmc_dask._types import Ints

_MESSAGE_LENGTH = 500


@dataclass
class Failure:
    """Why some cells have no value. ``error`` keeps its traceback on the way to the client."""

    replicates: Ints
    message: str
    error: BaseException | None

    @classmethod
    def of(cls, replicates: Ints, error: BaseException) -> Self:
        if isinstance(error, Terminated):
            raise error
        return cls(replicates, f"{type(error).__name__}: {error}"[:_MESSAGE_LENGTH], error)

    def __reduce__(self) -> tuple[Any, ...]:
        text = "".join(traceback.format_exception(self.error)) if self.error else ""
        return _received, (self.replicates, self.message, _pickled(self.error), text)


def _pickled(error: BaseException | None) -> bytes:
    try:
        if error is not None:
            pickling_support.install(error)
        return bytes(cloudpickle.dumps(error))
    except Exception:  # An exception may hold anything.
        return b""


def _received(replicates: Ints, message: str, pickled: bytes, text: str) -> Failure:
    try:
        error = pickle.loads(pickled)
    except Exception:
        error = RuntimeError(f"{message}\n\nOn the worker:\n{text}")
    return Failure(replicates, message, error)


@dataclass
class Outcome:
    """What a piece gave for ``replicates``, and the cells for which it failed."""

    replicates: Ints
    value: Any = None
    failures: list[Failure] = field(default_factory=list)
    seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class Piece:
    """Whole cells. If the piece fails, ``replicates`` are the cells that fail with it."""

    row: Row
    replicates: Ints
    vector: Ints | None = None

    def run(self, job: Job) -> Outcome:
        done: list[Ints] = []
        parts: list[Values] = []
        failures: list[Failure] = []
        step = job.block(self.row)
        for first in range(0, len(self.replicates), step):
            some = self.replicates[first : first + step]
            try:
                parts.append(job.cells(self.row, some, self.vector))
                done.append(some)
            except (Exception, SystemExit) as error:
                failures.append(Failure.of(some, error))
                if len(failures) > 1:
                    failures[-1].error = None  # A traceback holds on to its batch of points.
        if not parts:
            return Outcome(self.replicates[:0], None, failures)
        values = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return Outcome(np.concatenate(done), values, failures)

    def divide(self) -> "list[Piece]":
        """Smaller pieces, to find the cell that crashes its worker."""
        parts = np.array_split(self.replicates, min(8, len(self.replicates)))
        return [Piece(self.row, part, self.vector) for part in parts]


@dataclass(frozen=True, eq=False)
class BuildVector(Piece):
    def run(self, job: Job) -> Outcome:
        return Outcome(self.replicates, job.build_vector(self.row))

    def divide(self) -> list[Piece]:
        return [self]


@dataclass(frozen=True, eq=False)
class Steps(Piece):
    """Some steps of one cell, or its pilot if ``begun`` is None."""

    begun: Partial | None = None
    steps: range = range(0)

    def run(self, job: Job) -> Outcome:
        assert isinstance(job, IntegralJob)
        cell = (self.row, self.replicates.item(), self.vector)
        if self.begun is None:
            return Outcome(self.replicates, job.begin(*cell))
        return Outcome(self.replicates, job.steps(*cell, self.begun, self.steps))

    def divide(self) -> list[Piece]:
        return [self]


class Task:
    """``deaths`` counts the workers that died while they had it; ``alone`` runs beside no other."""

    def __init__(self, pieces: list[Piece], *, alone: bool = False) -> None:
        self.pieces, self.alone, self.deaths = pieces, alone, 0


def run_task(parcel: Parcel[Job], task: Task) -> list[Outcome]:
    job, outcomes = parcel.open(), []
    with tuned_process():
        for piece in task.pieces:
            began = time.perf_counter()
            try:
                outcome = piece.run(job)
            except (Exception, SystemExit) as error:
                outcome = Outcome(piece.replicates[:0], None, [Failure.of(piece.replicates, error)])
            outcome.seconds = time.perf_counter() - began
            outcomes.append(outcome)
    return outcomes
