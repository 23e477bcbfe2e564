"""Sums over parts of a cell. They merge exactly, so the way that work is cut changes no bit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from medqmc_dask._sampling.sum_kernel import HIGHEST, LOWEST, MAGNITUDE, TOTAL
from medqmc_dask._types import Floats, Ints


@dataclass(frozen=True)
class Summary:
    """What is known of a finished cell's values. Arrays are ``(k, outputs)``."""

    sizes: tuple[int, ...]
    estimates: Floats
    magnitudes: Floats  # Means of |f|.
    lowest: Floats
    highest: Floats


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
        blocks = [_compress(self.terms[self.owners == owner]) for owner in distinct]
        return Sums(np.repeat(distinct, [len(block) for block in blocks]), np.concatenate(blocks))

    def summary(self, sizes: tuple[int, ...]) -> Summary:
        """Round the sums of a whole cell, once."""
        if len(self.owners) == len(sizes):
            terms = self.terms[self.owners.argsort()]
        else:
            rows = (self.terms[self.owners == owner] for owner in range(len(sizes)))
            terms = np.array([_compress(own)[0] for own in rows])
        n = np.array(sizes)[:, None]
        means, magnitudes = terms[:, TOTAL] / n, terms[:, MAGNITUDE] / n
        return Summary(sizes, means, magnitudes, terms[:, LOWEST], terms[:, HIGHEST])

    def to_json(self) -> dict[str, Any]:
        return {"owners": self.owners.tolist(), "terms": self.terms.tolist()}

    @classmethod
    def from_json(cls, value: dict[str, Any]) -> Self:
        return cls(np.array(value["owners"], np.int64), np.array(value["terms"], np.float64))


def _compress(terms: Floats) -> Floats:
    """Rows whose first holds the correctly rounded sums, and whose others hold what remains."""
    if len(terms) == 1:
        return terms
    columns = terms[:, [TOTAL, MAGNITUDE]].reshape(len(terms), -1).T.tolist()
    rows: list[list[float]] = []
    while any(row := [math.fsum(column) for column in columns]) or not rows:
        rows.append(row)
        for column, value in zip(columns, row, strict=True):
            column.append(-value)
    out = np.empty((len(rows), *terms.shape[1:]))
    out[:, [TOTAL, MAGNITUDE]] = np.reshape(rows, (len(rows), 2, -1))
    out[:, LOWEST], out[:, HIGHEST] = terms[:, LOWEST].min(axis=0), terms[:, HIGHEST].max(axis=0)
    return out
