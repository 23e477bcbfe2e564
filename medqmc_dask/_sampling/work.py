"""Units of work, and the rounds in which an estimator asks for them.

An estimator is a generator. It yields a round, and is sent what came of it::

    vector = yield Call("vector", construct_cbc, n_points, space)
    coarse, fine = yield [Batches(...), another_estimator(...)]

A round is one unit of work, or a list of units and estimators that run side by side. If one of
them fails, its exception is raised at the ``yield``.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

from medqmc_dask._kernels.clock import compute_clock

Answer = TypeVar("Answer")
Key: TypeAlias = tuple[int | str, ...]
Mark: TypeAlias = tuple[float, ...]
Rounds: TypeAlias = Generator[Any, Any, Answer]

FAULTS = (Exception, SystemExit)  # An integrand that calls sys.exit has failed like any other.
SLOW_SECONDS = 0.004  # From here on, each evaluation is worth being stored by itself.
_MESSAGE_LENGTH = 500


def error_words(error: BaseException, ending: str = "") -> str:
    """Its type and text, cut short where they leave no room for ``ending``."""
    return f"{type(error).__name__}: {error}"[: _MESSAGE_LENGTH - len(ending)] + ending


class Work(ABC):
    """A named range of items, and how what they give is reduced: ``chunk``, ``merge``, ``finish``.

    Items may be cut into chunks in any way, and their parts merged in any order, so neither may
    change the answer. Work is pickled on its way to other processes.

    Attributes
    ----------
    name
        Unique within its estimator. It names the work in the journal and on Dask's dashboard.
    items
        What is to be done, as ranges of numbers.
    seconds
        Once the work is finished, the compute time that it took.
    guess
        A high guess of the seconds that an evaluation takes, for use until they are measured.
    other_seconds
        A guess of an item's seconds, for work that evaluates no integrand.
    call_seconds
        What a call may cost however few points it has, where cutting finer makes more calls.
    inner_rounds
        How many rounds ``divide`` takes at most. Zero means that an item can't be divided.
    most_items
        The most items in one chunk, which bounds the size of its part.
    journaled
        False if ``merge`` keeps the parts itself, so that the journal needn't.
    """

    name: Key
    items: Sequence[range] = (range(1),)
    seconds = guess = other_seconds = call_seconds = 0.0
    inner_rounds = 0
    most_items = 2**62
    journaled = True

    @property
    def mark(self) -> Mark:
        """A few numbers that tell this work from other work of its name, if there can be any.

        Rounding must move each by less than 0.001, and any other difference must move one by more.
        """
        return ()

    def evaluations(self, items: range) -> float:
        """How many evaluations these items make."""
        return 0

    @abstractmethod
    def chunk(self, items: range) -> Any:
        """The part that these items give. This runs on a worker."""

    def steps(self, items: range) -> Iterator[tuple[int, Any]]:
        """``chunk`` as it goes: how many items are done, and their part. The last is never lost."""
        yield len(items), self.chunk(items)

    def merge(self, total: Any, part: Any) -> Any:
        """Add a part to those that came before it. ``total`` is None at first."""
        return part

    def finish(self, total: Any) -> Any:
        """The answer that the estimator is sent."""
        return total

    def divide(self, item: int) -> Rounds[Any]:
        """The very part that ``chunk`` gives for one long item, from rounds of smaller work."""
        raise NotImplementedError

    def recover(self, items: range, error: BaseException) -> Any:
        """A part that stands for items that failed. By default, the work fails with them."""
        raise error

    def encode(self, total: Any) -> Any:
        """``total`` as JSON for a store, or None if it is not to be stored."""
        return None

    def decode(self, stored: Any) -> Any:
        """The inverse of ``encode``."""
        raise NotImplementedError


class Call(Work):
    """One call of a function. ``seconds`` is a rough guess of its time."""

    def __init__(
        self, name: str | Key, function: Callable[..., Any], *arguments: Any, seconds: float = 1.0
    ) -> None:
        self.name = (name,) if isinstance(name, str) else name
        self._function, self._arguments, self.other_seconds = function, arguments, seconds

    def chunk(self, items: range) -> Any:
        return self._function(*self._arguments)


def run_here(rounds: Rounds[Answer]) -> Answer:
    """Run an estimator in this thread, as a chunk does that holds the whole of it."""
    resume: Callable[[Any], Any] = rounds.send
    answer: Any = None
    while True:
        try:
            asked = resume(answer)
        except StopIteration as stop:
            result: Answer = stop.value
            return result
        try:
            answer = [*map(_run_one, asked)] if isinstance(asked, list) else _run_one(asked)
            resume = rounds.send
        except FAULTS as error:
            resume, answer = rounds.throw, error


def _run_one(work: Work | Rounds[Any]) -> Any:
    if not isinstance(work, Work):
        return run_here(work)
    began, total = compute_clock(), None
    for items in work.items:
        try:
            part = work.chunk(items)
        except FAULTS as error:
            part = work.recover(items, error)
        total = work.merge(total, part)
    work.seconds = compute_clock() - began
    return work.finish(total)


class Stopped(BaseException):
    """Ends a chunk whose run is over."""


@dataclass
class Stopwatch:
    """What a task shares with the integrand: whether to stop, and the seconds spent inside it."""

    stop: threading.Event
    seconds: float = 0.0


stopwatch: ContextVar[Stopwatch | None] = ContextVar("stopwatch", default=None)
