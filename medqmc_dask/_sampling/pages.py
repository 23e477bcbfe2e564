"""A reducer that stands in for failed values, and writes a page on them for the logbook."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from medqmc_dask._sampling.attempts import Messages
from medqmc_dask._sampling.forms import Form
from medqmc_dask._sampling.handling import Handling
from medqmc_dask._sampling.reducers import (
    Batch,
    ExactSums,
    Reducer,
    Runs,
    Values,
    badness,
    encode_runs,
    failed_points,
)
from medqmc_dask._sampling.sum_kernel import LARGEST_VALUE
from medqmc_dask._sampling.sums import Sums
from medqmc_dask._sampling.tallies import Tally
from medqmc_dask._types import Flags, Floats

MOST_FAILURES = 1000  # So many failures keep their inputs and messages, unless all samples do.


@dataclass(frozen=True)
class Page:
    """What became of the points of one unit of work, which are numbered rule by rule.

    ``omitted`` sums, over the omitted points, their weights and their weighted stand-ins.
    ``values`` are there only if samples are kept, with NaN for the points that failed.
    """

    n_failed: int = 0
    messages: Messages = field(default_factory=dict)
    omitted: Sums | None = None
    values: Runs = field(default_factory=dict)


_Part: TypeAlias = tuple[Any, Page]


@dataclass(frozen=True)
class Paging:
    """Gives what ``inner`` gives for rules of these sizes. Each part comes with its `Page`.

    ``stand_ins`` is the user's number for a failed evaluation, as each output counts it.
    """

    inner: Reducer
    sizes: tuple[int, ...]
    handling: Handling
    form: Form
    stand_ins: Floats | None

    def chunk(self, batch: Batch) -> _Part | None:
        failed = failed_points(batch.values, batch.log) & self.handling.goes_on
        failed[list(batch.messages)] = True
        first = sum(self.sizes[: batch.rules.start]) + batch.start
        keeps, points = self.handling.keep_samples, np.flatnonzero(failed).tolist()
        told = points if keeps else points[:MOST_FAILURES]
        names = self.form.names() if points else []
        page = Page(
            len(points),
            {first + i: _message(batch, i, names) for i in told},
            values={first: np.where(failed, np.nan, batch.values)} if keeps else {},
        )
        if points and self.handling.goes_on:
            stand_in = self._stand_in(batch, failed)
            batch = replace(batch, values=np.where(failed, stand_in[:, None], batch.values))
            if self.handling.omits and isinstance(self.inner, Tally):
                batch = replace(batch, omitted=failed)
            elif self.handling.omits and not isinstance(self.inner, Values):
                page = replace(page, omitted=self._omitted(batch, failed, stand_in))
        part = self.inner.chunk(batch)
        return None if part is None else (part, page)

    def _stand_in(self, batch: Batch, failed: Flags) -> Floats:
        """The value of each output that takes the place of a failed evaluation.

        Unless the user gave one, the point is omitted, and its stand-in is later taken out of the
        estimates. A typical value leaves their range as it is, and doesn't lead a pilot to take the
        failures for an event. Where a batch has none, a pilot gets its own mark for no value.
        """
        if self.stand_ins is not None:
            return self.stand_ins
        is_marked = isinstance(self.inner, Values) and self.inner.marks_omitted
        if not batch.log and not failed.all() and not is_marked:
            return np.asarray(np.median(batch.values[:, ~failed], axis=1))
        nothing = -np.inf if batch.log else 0.0
        return np.full(
            len(batch.values), LARGEST_VALUE if isinstance(self.inner, Values) else nothing
        )

    def _omitted(self, batch: Batch, failed: Flags, stand_in: Floats) -> Sums | None:
        """The weighted sums of 1 and of the stand-ins, over the batch's omitted points."""
        linear = np.zeros(len(stand_in)) if batch.log else stand_in
        terms = np.outer(np.r_[1.0, linear], failed.astype(np.float64))
        return ExactSums(self.sizes).chunk(Batch(batch.rules, batch.start, terms, batch.weights))

    def merge(self, parts: Sequence[_Part]) -> _Part:
        inner, pages = zip(*parts, strict=True)
        messages = {number: text for page in pages for number, text in page.messages.items()}
        if len(messages) > MOST_FAILURES and not self.handling.keep_samples:
            messages = dict(heapq.nsmallest(MOST_FAILURES, messages.items()))
        omitted = [page.omitted for page in pages if page.omitted]
        return self.inner.merge(inner), Page(
            sum(page.n_failed for page in pages),
            messages,
            ExactSums(self.sizes).merge(omitted) if omitted else None,
            Values().merge([page.values for page in pages]),
        )

    def finish(self, total: _Part) -> Any:
        return self.inner.finish(total[0])

    def encode(self, total: _Part) -> Any:
        part, page = self.inner.encode(total[0]), total[1]
        if part is None:
            return None
        omitted = page.omitted and page.omitted.compressed().to_json()
        entries = [page.n_failed, [*page.messages.items()], omitted, encode_runs(page.values)]
        return {"part": part, "page": entries}

    def decode(self, stored: Any) -> _Part:
        """A run that was to raise has stored parts without a page, and without a failure."""
        if not isinstance(stored, dict) or "page" not in stored:
            return self.inner.decode(stored), Page()
        n_failed, messages, omitted, values = stored["page"]
        omitted = omitted and Sums.from_json(omitted)
        page = Page(n_failed, dict(messages), omitted, Values().decode(values))
        return self.inner.decode(stored["part"]), page


def _message(batch: Batch, point: int, names: list[str]) -> str:
    if point in batch.messages:
        return batch.messages[point]
    return value_words(batch.values[:, point], batch.log, names)


def value_words(values: Floats, log: bool, names: list[str]) -> str:
    """The worst of one point's values. Outputs without ``names`` go by their positions."""
    output = int(np.argmax(badness(values, log)))
    label = names[output] if names else output
    return f"returned {values[output]}" + (f" in output {label!r}" if len(values) > 1 else "")
