"""The failures and kept samples of one estimate, over its pilot and all of its stages."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from medqmc_dask._errors import IntegrandError
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.pages import MOST_FAILURES, Page
from medqmc_dask._sampling.sums import Summary, Sums
from medqmc_dask._sampling.work import Key
from medqmc_dask._types import Floats

if TYPE_CHECKING:
    from medqmc_dask._sampling.batches import Batches

_MOST_CALIBRATED = 64
_LEAST_SPREAD = 1e-10  # Values that vary by less, beside their size, differ only by rounding.


@dataclass(frozen=True)
class Samples:
    """``(dim, n)`` points, ``(outputs, n)`` values, n weights, and the messages by number."""

    points: Floats
    values: Floats
    weights: Floats
    messages: dict[int, str]


class Logbook:
    """Collects the pages of one estimate's work, and takes omitted points out of the estimate.

    Each unit of work files its page when it is finished, in the process where the estimator runs.
    So other workers need no logbook, and one that is pickled arrives empty.
    """

    def __init__(self) -> None:
        self._pages: dict[Key, tuple[Batches, Page]] = {}
        self._shares: dict[Key, float] = {}  # Of the work behind the latest estimate.
        self._means: Floats | None = None  # What the weights are to be fitted to.

    def __reduce__(self) -> tuple[Any, ...]:
        return Logbook, ()

    def file(self, work: "Batches", page: Page) -> None:
        self._pages[work.name] = work, page

    @property
    def n_failed(self) -> int:
        return sum(page.n_failed for _, page in self._pages.values())

    def settle(self, summary: Summary, shares: Mapping[Key, float], *, is_plain: bool) -> Summary:
        """``summary`` without the omitted points. It pools the work of these names by ``shares``.

        ``is_plain`` says that it holds weighted means, with neither a centre nor a control variate.
        """
        self._shares = {name: share / sum(shares.values()) for name, share in shares.items()}
        summary = self._without_omitted(summary)
        self._means = None if is_plain else summary.estimates.mean(axis=0)
        return summary

    def weigh(self, shares: Mapping[Key, float]) -> None:
        """Give these shares to the work of these names, whose reducer has left out the omitted."""
        self._shares, self._means = dict(shares), None

    def fit_weights_to(self, means: Floats) -> None:
        """Where the samples' weights are fitted, the user's own values are to have these means."""
        self._means = None if self._means is None else means

    def _without_omitted(self, summary: Summary) -> Summary:
        own = [(*self._pages[name], share) for name, share in self._shares.items()]
        means = [x * _means(page.omitted, work.sizes) for work, page, x in own if page.omitted]
        if not means:
            return summary
        omitted = np.sum(means, axis=0)
        success = 1 - omitted[:, 0].mean()
        if success <= 0 or all(page.n_failed == sum(work.sizes) for work, page, _ in own):
            first = next(text for _, page, _ in own for _, text in sorted(page.messages.items()))
            raise IntegrandError.about(
                "func", f"failed too often to leave a mean. The first failure: {first}"
            )
        self._shares = {name: share / success for name, share in self._shares.items()}
        return _given_success(summary, omitted[:, :1], omitted[:, 1:])

    def _in_order(self) -> list[tuple["Batches", Page]]:
        """The work and its pages in a fixed order, with that of the latest estimate first."""
        names = sorted(self._pages, key=lambda name: (name not in self._shares, str(name)))
        return [self._pages[name] for name in names]

    def failures(self) -> tuple[Floats, list[str]]:
        """The ``(dim, n)`` points and the messages of the first failures."""
        points, messages = list[Floats](), list[str]()
        for work, page in self._in_order():
            numbers = sorted(page.messages)[: MOST_FAILURES - len(messages)]
            messages += [page.messages[number] for number in numbers]
            points += _points_at(work, np.array(numbers, np.int64))
        return np.hstack(points), messages

    def samples(self) -> Samples:
        """All points and values, each weighted by its share in the estimate.

        A pilot's points and the omitted ones have a weight of zero.
        """
        parts, messages, count = [], dict[int, str](), 0
        for work, page in self._in_order():
            share = self._shares.get(work.name, 0.0) / sum(work.sizes)
            messages |= {count + number: text for number, text in page.messages.items()}
            count += sum(work.sizes)
            for first, batch in work.batches():
                y, weights = work.draw(*batch)
                values = work.integrand.as_returned(page.values[first])
                weights = np.full(y.shape[1], share) * (1.0 if weights is None else weights)
                failed = np.isnan(values[0])
                if isinstance(stand_in := work.integrand.handling.on_failure, float):
                    values = np.where(failed, stand_in, values)
                else:
                    weights[failed] = 0.0
                parts.append((y, values, weights))
        points, values, weights = map(np.hstack, zip(*parts, strict=True))
        if self._means is not None:
            weights = _calibrated(weights, np.nan_to_num(values), self._means)
        return Samples(points, values, weights, messages)


def with_logbook(integrand: Integrand) -> Integrand:
    """The integrand with a new logbook, if it needs one and has none."""
    if integrand.logbook or not integrand.handling.needs_logbook:
        return integrand
    return replace(integrand, logbook=Logbook())


def _points_at(work: "Batches", numbers: Any) -> Iterator[Floats]:
    """Draw the points with these rising numbers again, batch by batch."""
    for first, (rules, start, count) in work.batches():
        if not numbers.size:
            return
        own, numbers = np.split(numbers, [numbers.searchsorted(first + count)])
        if own.size:
            yield work.redraw(rules, start, count)[:, own - first]


def _means(sums: Sums, sizes: tuple[int, ...]) -> Floats:
    """The ``(k, columns)`` means of each rule. A rule that has no sums gets zeros."""
    zeros = Sums(np.arange(len(sizes)), np.zeros((len(sizes), *sums.terms.shape[1:])))
    return Sums.join([zeros, sums]).summary(sizes).estimates


def _calibrated(weights: Floats, values: Floats, means: Floats) -> Floats:
    """The nearest weights with a sum of 1 under which the values have these means.

    A centre and a control variate act on the weights like that (Deville and Särndal, 1992). With
    many outputs there is no control variate, and the sum alone is fitted.
    """
    weights = weights / weights.sum()
    if len(values) > _MOST_CALIBRATED:
        return np.asarray(weights)
    own, roots = values @ weights, np.sqrt(weights)
    offsets = (values - own[:, None]) * roots
    sizes = np.abs(offsets).max(axis=1)
    varies = sizes > _LEAST_SPREAD * np.abs(own)
    offsets, gaps = offsets[varies] / sizes[varies, None], (means - own)[varies] / sizes[varies]
    return np.asarray(weights + roots * np.linalg.lstsq(offsets, gaps, rcond=_LEAST_SPREAD)[0])


def _given_success(summary: Summary, lost: Floats, stand_ins: Floats) -> Summary:
    """Estimates of E[f | success], from each rule's mean weight and stand-in of its failures.

    That is a ratio. Its linear part about the pooled ratio gives each rule an estimate, so their
    mean is the pooled ratio, and their spread holds the noise of the denominator too.
    """
    success, parts = 1 - lost.mean(), summary.estimates - stand_ins
    ratio = parts.mean(axis=0) / success
    estimates = (parts + ratio * (lost - lost.mean())) / success
    if summary.log_estimates is None:
        return replace(summary, estimates=estimates)
    is_positive = estimates > 0
    with np.errstate(all="ignore"):
        logs = np.log(estimates) + summary.log_scale
    return replace(
        summary,
        estimates=np.where(is_positive, estimates, parts / success),
        log_estimates=np.where(is_positive, logs, summary.log_estimates - np.log(success)),
    )
