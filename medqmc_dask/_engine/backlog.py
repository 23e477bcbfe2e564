"""The work that is left, cut into tasks of about equal length as it is handed out."""

from collections import deque
from typing import Protocol

import numpy as np

from medqmc_dask._engine.jobs import IntegralJob, Job, Row, Values
from medqmc_dask._engine.partial import Partial
from medqmc_dask._engine.tasks import BuildVector, Failure, Outcome, Piece, Steps, Task
from medqmc_dask._errors import ClusterError
from medqmc_dask._types import Ints

Key = tuple[Row, int]

DEATHS = 4  # A task that was on so many dying workers runs alone; as many more, and it fails.
_PIECE_SECONDS = 1e-4
_MOST_VALUES = 2**20  # Of one piece's results.


class Ledger(Protocol):
    """Where results go. Its methods are called by one thread."""

    def built(self, row: Row, values: Values) -> None: ...
    def advanced(self, row: Row, replicate: int, partial: Partial) -> None: ...
    def finished(self, row: Row, replicates: Ints, values: Values) -> None: ...
    def failed(self, row: Row, failure: Failure) -> None: ...
    def check(self) -> None:
        """Raise if results can no longer be kept."""


class Backlog:
    """Vectors come first, then cells that are begun, then the rows in the order of their adding."""

    def __init__(self, job: Job, ledger: Ledger) -> None:
        self.job, self.ledger = job, ledger
        self.total = self.left = 0.0  # Evaluations: all, and those not handed out.
        self.done = 0.0
        self._queue: deque[Task] = deque()
        self._suspects: deque[Task] = deque()
        self._rows: deque[tuple[Row, Ints]] = deque()
        self._gaps: deque[tuple[Key, range]] = deque()
        self._partials: dict[Key, Partial] = {}
        self._vectors: dict[Row, Ints] = {}
        self._held: dict[Row, dict[int, Partial]] = {}  # Begun cells whose vector was lost.
        self._costs: dict[Row | str, float] = {}
        self._cost = job.cost

    def __bool__(self) -> bool:
        return bool(self._queue or self._suspects or self._rows or self._gaps)

    def add(
        self, row: Row, replicates: Ints, vector: Ints | None, begun: dict[int, Partial]
    ) -> None:
        """Ask for cells. ``begun`` holds what is known of some of them."""
        work = self.work(row, replicates, begun)
        self.total, self.left = self.total + work, self.left + work
        if vector is None and self.job.builds_vector(row):
            self._held[row] = begun
            self._queue.append(Task([BuildVector(row, replicates)]))
        else:
            self._release(row, replicates, vector, begun)

    def work(self, row: Row, replicates: Ints, begun: dict[int, Partial]) -> float:
        rest = sum(partial.share(partial.gaps()) for partial in begun.values())
        return rest + self.job.evaluations(row) * (len(replicates) - len(begun))

    def _release(
        self, row: Row, replicates: Ints, vector: Ints | None, begun: dict[int, Partial]
    ) -> None:
        if vector is not None:
            self._vectors[row] = vector
        for replicate, partial in begun.items():
            self._open((row, replicate), partial)
        if len(fresh := np.setdiff1d(replicates, list(begun)) if begun else replicates):
            self._rows.append((row, fresh))

    def seconds_left(self) -> float:
        """A guess of the compute time of the cells that aren't handed out."""
        return self.left * self._cost

    @property
    def builds_vectors(self) -> bool:
        return bool(self._held)

    def take(self, seconds: float, *, idle: bool) -> Task | None:
        """A task of about this length. ``idle`` says that no other is running."""
        if self._suspects:
            return self._suspects.popleft() if idle else None
        if self._queue:
            return self._queue.popleft()
        pieces: list[Piece] = []
        room = seconds
        while room > seconds / 2 and (self._gaps or self._rows):
            piece = self._take_steps(room) if self._gaps else self._take_cells(room)
            if piece is not None:
                pieces.append(piece)
                work = self._piece_work(piece)
                self.left -= work
                pilot = isinstance(piece, Steps) and piece.begun is None
                room -= room if pilot else work * self._row_cost(piece.row) + _PIECE_SECONDS
        return Task(pieces) if pieces else None

    def _row_cost(self, row: Row) -> float:
        return self._costs.get(row) or self._costs.get(row.label) or self._cost

    def _take_cells(self, seconds: float) -> Piece | None:
        row, replicates = self._rows.popleft()
        job, vector = self.job, self._vectors.get(row)
        fit = int(seconds / (job.evaluations(row) * self._row_cost(row)))
        width = job.n_estimates * job.integrand.n_outputs if isinstance(job, IntegralJob) else 1
        count = max(1, min(fit, _MOST_VALUES // width))
        if len(replicates) > count:
            self._rows.appendleft((row, replicates[count:]))
        if fit or not isinstance(job, IntegralJob):
            return Piece(row, replicates[:count], vector)
        if job.method(row).has_pilot:
            return Steps(row, replicates[:1], vector)
        replicate = int(replicates[0])
        self._open((row, replicate), job.begin(row, replicate, vector))
        return None

    def _take_steps(self, seconds: float) -> Piece | None:
        key, gap = self._gaps.popleft()
        if (partial := self._partials.get(key)) is None:  # The cell has failed.
            return None
        row, replicate = key
        count = max(1, int(seconds / (partial.share([gap[:1]]) * self._row_cost(row))))
        if gap[count:]:
            self._gaps.appendleft((key, gap[count:]))
        begun = Partial(partial.plan, partial.batch_size)
        return Steps(row, np.array([replicate]), self._vectors.get(row), begun, gap[:count])

    def _piece_work(self, piece: Piece) -> float:
        if isinstance(piece, Steps):
            return piece.begun.share([piece.steps]) if piece.begun else 0
        whole = not isinstance(piece, BuildVector)
        return whole * len(piece.replicates) * self.job.evaluations(piece.row)

    def _open(self, key: Key, partial: Partial) -> None:
        self._gaps.extend((key, gap) for gap in partial.gaps())
        self._advance(key, partial)

    def _advance(self, key: Key, partial: Partial) -> None:
        row, replicate = key
        if partial.gaps():
            self._partials[key] = partial
            self.ledger.advanced(row, replicate, partial)
        else:
            assert isinstance(self.job, IntegralJob)
            self._partials.pop(key, None)
            self.ledger.finished(row, np.array([replicate]), self.job.values(row, partial))

    def finish(self, task: Task, outcomes: list[Outcome]) -> None:
        for piece, outcome in zip(task.pieces, outcomes, strict=True):
            work = self._piece_work(piece)
            self.done += work
            if work and not outcome.failures:
                self._cost = max(outcome.seconds, 1e-7) / work
                self._costs[piece.row] = self._costs[piece.row.label] = self._cost
            if outcome.value is not None:
                self._accept(piece, outcome)
            for failure in outcome.failures:
                self._fail(piece, failure)

    def _accept(self, piece: Piece, outcome: Outcome) -> None:
        row, value = piece.row, outcome.value
        if isinstance(piece, BuildVector):
            self.ledger.built(row, value)
            self._release(row, piece.replicates, value["cbc_vector"], self._held.pop(row))
        elif not isinstance(piece, Steps):
            self.ledger.finished(row, outcome.replicates, value)
        elif piece.begun is None:
            pilot = self.job.evaluations(row) - sum(value.plan.sizes)
            self.left, self.done = self.left - pilot, self.done + pilot
            self._open((row, piece.replicates.item()), value)
        elif (key := (row, piece.replicates.item())) in self._partials:
            self._advance(key, self._partials[key].plus(value))

    def _fail(self, piece: Piece, failure: Failure) -> None:
        if isinstance(piece, Steps) and piece.begun is not None:
            key = (piece.row, piece.replicates.item())
            if self._partials.pop(key, None) is None:  # Another of its parts failed first.
                return
        self.ledger.failed(piece.row, failure)

    def crash(self, task: Task, deaths: int) -> None:
        """Workers died with this task. Walltime or another task may be to blame, so try again."""
        task.deaths += deaths
        pieces = [part for piece in task.pieces for part in piece.divide() if self._wanted(part)]
        if task.deaths < DEATHS:
            (self._suspects if task.alone else self._queue).appendleft(task)
        elif task.alone and len(pieces) == 1:
            error = ClusterError(
                f"{task.deaths} workers in a row died on this cell, with nothing else running. "
                "The integrand may crash, or run out of memory or walltime: try a smaller "
                "batch_size."
            )
            self._fail(pieces[0], Failure.of(pieces[0].replicates, error))
            self._suspects = deque(t for t in self._suspects if self._wanted(t.pieces[0]))
        else:
            self._suspects.extendleft(Task([piece], alone=True) for piece in pieces)

    def _wanted(self, piece: Piece) -> bool:
        if isinstance(piece, Steps) and piece.begun is not None:
            return (piece.row, piece.replicates.item()) in self._partials
        return True
