"""Exact sums of values that are given by their logarithms, and may be of any size.

Each batch is summed in a scale of its own for each rule and output: the power of e^128 that is
nearest to its largest value. Sums of one scale merge exactly. A rule keeps its two highest scales
apart until the end, and drops the lower ones, which are too small to reach its last bit. Neither
step depends on the order of the batches.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from medqmc_dask._sampling.sum_kernel import (
    HIGHEST,
    LARGEST_VALUE,
    LOWEST,
    MAGNITUDE,
    TOTAL,
    summarise,
)
from medqmc_dask._sampling.sums import Summary, Sums, compress, finite_scale
from medqmc_dask._types import Floats, Ints

_STEP = 128.0  # Between the logarithms of neighbouring scales.
_LOG_OF_ZERO = -2 * LARGEST_VALUE  # It stands for -inf, which strict JSON lacks.


@dataclass(slots=True)
class LogSums:
    """Rows like those of ``Sums``, with sums in units of exp(``scales``), and extremes as logs."""

    owners: Ints
    terms: Floats
    scales: Floats

    @classmethod
    def of(cls, owners: Ints, logs: Floats) -> Self:
        """From the ``(outputs, rules * n)`` logarithms of one batch."""
        by_rule = np.maximum(logs, _LOG_OF_ZERO).reshape(len(logs), len(owners), -1)
        lowest, highest = by_rule.min(axis=2), by_rule.max(axis=2)
        scales = np.maximum(_STEP * np.round(highest / _STEP), -LARGEST_VALUE)
        with np.errstate(under="ignore"):
            values = np.exp(by_rule - scales[..., None])
        terms = np.empty((len(owners), 4, len(logs)))
        summarise(values.reshape(logs.shape), terms)
        terms[:, LOWEST], terms[:, HIGHEST] = lowest.T, highest.T
        return cls(owners, terms, scales.T)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(
            np.concatenate([part.owners for part in parts]),
            np.concatenate([part.terms for part in parts]),
            np.concatenate([part.scales for part in parts]),
        )

    def compressed(self) -> "LogSums":
        """The same sums in a few rows an estimator."""
        blocks = []
        for owner in np.unique(self.owners):
            top, upper, lower = self._two_scales(owner)
            for terms, scale in ((upper, top), (lower, top - _STEP)):
                scales = np.tile(scale, (len(terms), 1))
                blocks.append(LogSums(np.full(len(terms), owner), terms, scales))
        return LogSums.join(blocks)

    def _two_scales(self, owner: int) -> tuple[Floats, Floats, Floats]:
        """An estimator's highest scale, and its compressed rows in that scale and in the next."""
        terms, scales = self.terms[self.owners == owner], self.scales[self.owners == owner]
        top = scales.max(axis=0)

        def rows_at(depth: float) -> Floats:
            own = terms.copy()
            own[:, [TOTAL, MAGNITUDE]] *= (top - scales == depth)[:, None]
            return compress(own)

        return top, rows_at(0), rows_at(_STEP)

    def summary(self, sizes: tuple[int, ...]) -> Summary:
        """Round the sums of a whole cell, in the scale of each output's highest value."""
        tops, uppers, lowers = zip(*map(self._two_scales, range(len(sizes))), strict=True)
        upper, lower = (np.array([rows[0] for rows in each]) for each in (uppers, lowers))
        means = (upper[:, TOTAL] + math.exp(-_STEP) * lower[:, TOTAL]) / np.array(sizes)[:, None]
        extremes = upper[:, [LOWEST, HIGHEST]].swapaxes(0, 1)
        lowest, highest = np.where(extremes < -LARGEST_VALUE, -np.inf, extremes)
        scale = finite_scale(highest.max(axis=0))
        with np.errstate(divide="ignore", under="ignore"):
            logs = np.array(tops) + np.log(means)
            means = means * np.exp(np.minimum(np.array(tops) - scale, _STEP))
            lowest, highest = np.exp(lowest - scale), np.exp(highest - scale)
        return Summary(sizes, means, means, lowest, highest, scale, logs)

    def to_json(self) -> dict[str, Any]:
        return Sums(self.owners, self.terms).to_json() | {"scales": self.scales.tolist()}

    @classmethod
    def from_json(cls, value: dict[str, Any]) -> Self:
        sums = Sums.from_json(value)
        return cls(sums.owners, sums.terms, np.array(value["scales"], np.float64))
