"""What is kept of the integrand's values: exact sums, or the values themselves."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Protocol, TypeAlias

import numpy as np

from medqmc_dask._points.kernels.transforms import weigh
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.log_sums import LogSums
from medqmc_dask._sampling.sum_kernel import LARGEST_VALUE, summarise
from medqmc_dask._sampling.sums import Summary, Sums
from medqmc_dask._types import Flags, Floats, Ints

_MOST_STORED_VALUES = 2**18  # A store's journal is written anew about once a second.


@dataclass(slots=True)
class Batch:
    """What one call gave: ``(outputs, n)`` values of some rules side by side, and their weights."""

    rules: range
    start: int  # The index of its first point, within each rule.
    values: Floats
    weights: Floats | None
    centre: Floats | None = None  # See ``Points.centre``.
    log: bool = False  # Whether the values are logarithms.
    messages: dict[int, str] = field(default_factory=dict)  # Why some of its points failed.
    omitted: Flags | None = None  # The points whose values only stand in, and are to be left out.


def badness(values: Floats, log: bool) -> Floats:
    """What must be at most ``LARGEST_VALUE`` for a value to be used. A logarithm may be -inf."""
    return values if log else np.abs(values)


def are_usable(values: Floats, log: bool) -> bool:
    return bool(values.max() <= LARGEST_VALUE and (log or values.min() >= -LARGEST_VALUE))


def failed_points(values: Floats, log: bool) -> Flags:
    """For each point of ``(outputs, n)`` values, whether any of them can't be used."""
    return np.asarray(~(badness(values, log) <= LARGEST_VALUE).all(axis=0))


class Reducer(Protocol):
    def chunk(self, batch: Batch) -> Any:
        """The part that one batch gives, or None if it holds a value that can't be used."""

    def merge(self, parts: Sequence[Any]) -> Any:
        """One part from several. Neither their order nor their grouping changes the answer."""

    def finish(self, total: Any) -> Any:
        """The answer, from the part that all batches give."""

    def encode(self, total: Any) -> Any:
        """A part as JSON, or None if it is not to be stored."""

    def decode(self, stored: Any) -> Any: ...


@dataclass(frozen=True)
class ExactSums:
    """Gives the ``Summary`` of rules of these sizes."""

    sizes: tuple[int, ...]

    def chunk(self, batch: Batch) -> Sums | None:
        values = batch.values
        if batch.weights is not None:
            centre = np.zeros(len(values)) if batch.centre is None else batch.centre
            weigh(values := np.empty(values.shape), batch.values, batch.weights, centre)
        terms = np.empty((len(batch.rules), 4, len(values)))
        return Sums(_as_array(batch.rules), terms) if summarise(values, terms) else None

    def merge(self, parts: Sequence[Sums]) -> Sums:
        sums = Sums.join(parts)
        return sums.compressed() if len(sums.owners) > 64 + 8 * len(self.sizes) else sums

    def finish(self, total: Sums) -> Summary:
        return total.summary(self.sizes)

    def encode(self, total: Sums) -> Any:
        return total.compressed().to_json()

    def decode(self, stored: Any) -> Sums:
        return Sums.from_json(stored)


@dataclass(frozen=True)
class ExactLogSums:
    """Gives the ``Summary`` of rules of these sizes from logarithms. It takes any centre as 0."""

    sizes: tuple[int, ...]

    def chunk(self, batch: Batch) -> LogSums | None:
        logs = batch.values
        if not are_usable(logs, log=True):
            return None
        if batch.weights is not None:
            with np.errstate(divide="ignore"):
                logs = logs + np.log(batch.weights)
        return LogSums.of(_as_array(batch.rules), logs)

    def merge(self, parts: Sequence[LogSums]) -> LogSums:
        sums = LogSums.join(parts)
        return sums.compressed() if len(sums.owners) > 64 + 16 * len(self.sizes) else sums

    def finish(self, total: LogSums) -> Summary:
        return total.summary(self.sizes)

    def encode(self, total: LogSums) -> Any:
        return total.compressed().to_json()

    def decode(self, stored: Any) -> LogSums:
        return LogSums.from_json(stored)


def sums_for(integrand: Integrand, sizes: tuple[int, ...]) -> Reducer:
    """The reducer that gives the ``Summary`` of this integrand over rules of these sizes."""
    return ExactLogSums(sizes) if integrand.log else ExactSums(sizes)


@lru_cache(maxsize=256)
def _as_array(rules: range) -> Ints:
    return np.arange(rules.start, rules.stop)


# By the index of its first point, each run's values, with their weights as a last row.
Runs: TypeAlias = dict[int, Floats]


@dataclass(frozen=True)
class Values:
    """Gives the ``(outputs, n)`` values of one rule, and their n weights. Logs stay as logs.

    ``are_slow`` says that they are to be stored however many they are. With ``marks_omitted``, an
    omitted point gets ``LARGEST_VALUE``, and not the typical value of its batch.
    """

    are_slow: bool = False
    marks_omitted: bool = False

    def chunk(self, batch: Batch) -> Runs | None:
        usable = are_usable(batch.values, batch.log)
        weights = 1.0 if batch.weights is None else batch.weights
        return {batch.start: stacked(batch.values, weights)} if usable else None

    def merge(self, parts: Sequence[Runs]) -> Runs:
        return {start: run for part in parts for start, run in part.items()}

    def finish(self, total: Runs) -> tuple[Floats, Floats]:
        whole = np.hstack([total[start] for start in sorted(total)])
        return whole[:-1], whole[-1]

    def encode(self, total: Runs) -> Any:
        if not self.are_slow and sum(run.size for run in total.values()) > _MOST_STORED_VALUES:
            return None
        return encode_runs(total)

    def decode(self, stored: Any) -> Runs:
        return {start: decode_floats(text).reshape(rows, -1) for start, rows, text, *_ in stored}


def encode_runs(runs: Runs) -> list[list[Any]]:
    return [[start, len(run), encode_floats(run)] for start, run in runs.items()]


def encode_floats(array: Floats) -> str:
    """As a journal holds them: base64 of little-endian doubles."""
    return base64.b64encode(array.astype("<f8").tobytes()).decode()


def decode_floats(text: str) -> Floats:
    return np.frombuffer(base64.b64decode(text), "<f8")


def stacked(values: Floats, weights: Floats | float) -> Floats:
    run = np.empty((len(values) + 1, values.shape[1]))
    run[:-1], run[-1] = values, weights
    return run
