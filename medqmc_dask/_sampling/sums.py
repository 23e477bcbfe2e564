"""Sums over parts of a cell. They merge exactly, so the way that work is cut changes no bit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from medqmc_dask._sampling.sum_kernel import HIGHEST, LARGEST_VALUE, LOWEST, MAGNITUDE, TOTAL
from medqmc_dask._types import Floats, Ints


@dataclass(frozen=True)
class Summary:
    """What is known of a finished cell's values. Arrays are ``(k, outputs)``.

    If the integrand returns logarithms, the values here are linear all the same, in units of
    exp(``log_scale``). An estimate may underflow in these units, so ``log_estimates`` holds the
    logarithms of the estimates themselves. Both are None for any other integrand.

    ``kept`` holds a few raw values and their weights, where the reducer ``Keeping`` made this.
    """

    sizes: tuple[int, ...]
    estimates: Floats
    magnitudes: Floats  # Means of |f|.
    lowest: Floats
    highest: Floats
    log_scale: Floats | None = None  # One for each output.
    log_estimates: Floats | None = None
    kept: tuple[Floats, Floats] | None = None

    @property
    def reported_estimates(self) -> Floats:
        """The k estimates on the user's scale."""
        return self.estimates if self.log_estimates is None else self.log_estimates

    @property
    def span(self) -> Floats:
        """For each output, the distance from its lowest value to its highest."""
        span: Floats = self.highest.max(axis=0) - self.lowest.min(axis=0)
        return span

    def counted(self, values: Floats, weights: Floats, centre: Floats | None) -> Floats:
        """What the integrand's raw ``(outputs, n)`` values count as, in this summary's units."""
        with np.errstate(all="ignore"):
            if self.log_scale is not None:
                logs = values + np.log(weights) - self.log_scale[:, None]
                return np.minimum(np.exp(logs), LARGEST_VALUE)
            level = 0.0 if centre is None else centre[:, None]
            return np.where(weights == 1, values, level + (values - level) * weights)

    def in_scale(self, log_scale: Floats) -> "Summary":
        """The same values in units of exp(``log_scale``), which is no lower than their own."""
        assert self.log_scale is not None
        with np.errstate(under="ignore"):
            factor = np.exp(np.minimum(self.log_scale - log_scale, 0))  # Zeros fit any scale.
            linear = (self.estimates, self.magnitudes, self.lowest, self.highest)
            estimates, magnitudes, lowest, highest = (factor * values for values in linear)
        return Summary(
            self.sizes, estimates, magnitudes, lowest, highest, log_scale, self.log_estimates
        )


def finite_scale(logs: Floats) -> Floats:
    """Logarithms that can serve as scales. Zero is the same in any scale, so it gets that of 1."""
    return np.where(logs > -np.inf, logs, 0.0)


def pooled(summaries: Sequence[Summary], weights: ArrayLike) -> Summary:
    """The summary of k rules that each consist of one block from each of ``summaries``.

    ``weights`` are ``(blocks,)`` or ``(blocks, k)``, and are scaled to a sum of 1 for each rule.
    """
    shares = np.asarray(weights, np.float64).reshape(len(summaries), -1, 1)
    shares = shares / shares.sum(axis=0)
    scales = [
        np.where(each.highest.any(axis=0), each.log_scale, -np.inf)
        for each in summaries
        if each.log_scale is not None
    ]
    if scales:
        scale = finite_scale(np.max(scales, axis=0))
        summaries = [each.in_scale(scale) for each in summaries]
    whole = Summary(
        tuple(map(sum, zip(*(each.sizes for each in summaries), strict=True))),
        (shares * [each.estimates for each in summaries]).sum(axis=0),
        (shares * [each.magnitudes for each in summaries]).sum(axis=0),
        np.min([each.lowest for each in summaries], axis=0),
        np.max([each.highest for each in summaries], axis=0),
    )
    if not scales:
        return whole
    with np.errstate(divide="ignore", under="ignore"):
        terms = np.log(shares) + [each.reported_estimates for each in summaries]
        return replace(whole, log_scale=scale, log_estimates=np.logaddexp.reduce(terms, axis=0))


@dataclass(slots=True)  # Not frozen: one is made for each batch, and a frozen one is slow to make.
class Sums:
    """Rows of (Σf, Σ|f|, min, max) by output, each for the estimator that ``owners`` names."""

    owners: Ints
    terms: Floats

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        owners = np.concatenate([part.owners for part in parts])
        return cls(owners, np.concatenate([part.terms for part in parts]))

    def compressed(self) -> "Sums":
        """The same exact sums in a few rows an estimator."""
        distinct = np.unique(self.owners)
        blocks = [compress(self.terms[self.owners == owner]) for owner in distinct]
        return Sums(np.repeat(distinct, [len(block) for block in blocks]), np.concatenate(blocks))

    def summary(self, sizes: tuple[int, ...]) -> Summary:
        """Round the sums of a whole cell, once."""
        if len(self.owners) == len(sizes):
            terms = self.terms[self.owners.argsort()]
        else:
            rows = (self.terms[self.owners == owner] for owner in range(len(sizes)))
            terms = np.array([compress(own)[0] for own in rows])
        n = np.array(sizes)[:, None]
        means, magnitudes = terms[:, TOTAL] / n, terms[:, MAGNITUDE] / n
        return Summary(sizes, means, magnitudes, terms[:, LOWEST], terms[:, HIGHEST])

    def to_json(self) -> dict[str, Any]:
        return {"owners": self.owners.tolist(), "terms": self.terms.tolist()}

    @classmethod
    def from_json(cls, value: dict[str, Any]) -> Self:
        return cls(np.array(value["owners"], np.int64), np.array(value["terms"], np.float64))


def compress(terms: Floats) -> Floats:
    """Rows whose first holds the correctly rounded sums, and whose others hold what remains."""
    if len(terms) == 1:
        return terms
    columns = terms[:, [TOTAL, MAGNITUDE]].reshape(len(terms), -1).T.tolist()
    rows: list[list[float]] = []
    while True:
        row = [math.fsum(column) for column in columns]
        if rows and not any(row):
            break
        rows.append(row)
        for column, value in zip(columns, row, strict=True):
            column.append(-value)
    out = np.empty((len(rows), *terms.shape[1:]))
    out[:, [TOTAL, MAGNITUDE]] = np.reshape(rows, (len(rows), 2, -1))
    out[:, LOWEST], out[:, HIGHEST] = terms[:, LOWEST].min(axis=0), terms[:, HIGHEST].max(axis=0)
    return out
