"""What can become of a task that was handed to the workers."""

from dataclasses import dataclass
from typing import TypeAlias

from medqmc_dask._engine.tasks import Outcome


@dataclass(frozen=True)
class Ran:
    """The task ran. It has an outcome for each chunk that it began, which may hold a failure."""

    outcomes: list[Outcome]


@dataclass(frozen=True)
class NotRun:
    """No fit worker took the task, so it is handed out again, and is not blamed."""


@dataclass(frozen=True)
class WorkersDied:
    """So many workers died while they held the task. It may or may not have been the cause."""

    count: int


@dataclass(frozen=True)
class Fatal:
    """The scheduler or the pool has failed, and the run ends with this error."""

    error: BaseException


Fate: TypeAlias = Ran | NotRun | WorkersDied | Fatal
