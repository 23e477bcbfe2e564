"""Means and central second moments of the values at a base point and its variations.

Each base point has the columns f(A), f(B), and f(A with group g from B) − f(A) for every group.
Parts are merged by the formulas of Chan, Golub and LeVeque (1979), so an offset costs no digits.
"""

from dataclasses import dataclass

import numpy as np

from medqmc_dask._sampling.reducers import Batch
from medqmc_dask._sampling.tallies import Tally
from medqmc_dask._types import Floats

# Of each column: the sum of the weights and the mean; the weighted sums of its deviations times
# those of f(A), of f(B) and of its own; and the maxima of its negatives and of its values.
WEIGHT, MEAN, WITH_A, WITH_B, WITH_ITSELF, MINUS_LOWEST, HIGHEST = range(7)
PRODUCTS = slice(WITH_A, WITH_ITSELF + 1)


def products(deviations: Floats) -> Floats:
    """Multiply ``(..., columns)`` deviations by those of f(A), of f(B) and by themselves.

    The three products lie along a new axis before the last.
    """
    factors = (deviations[..., :1], deviations[..., 1:2], deviations)
    return np.stack([deviations * factor for factor in factors], axis=-2)


@dataclass(frozen=True, eq=False)
class Comoments(Tally):
    """Gives ``(rules, outputs, 7, columns)``. A base point with an omitted value is left out."""

    columns: int

    @np.errstate(all="ignore")  # Squares that overflow are named when they are read.
    def tally(self, batch: Batch) -> Floats:
        shape = (len(batch.rules), -1, self.columns)
        table = np.moveaxis(batch.values.reshape(len(batch.values), *shape), 0, 1).copy()
        table[..., 2:] -= table[..., :1]
        weights = np.ones(batch.values.shape[1]) if batch.weights is None else batch.weights
        weights = weights.reshape(shape)[:, None, :, :1]
        if batch.omitted is not None:
            weights = weights * ~batch.omitted.reshape(shape).max(axis=2)[:, None, :, None]
        out = np.empty((*table.shape[:2], 7, self.columns))
        out[:, :, WEIGHT] = total = weights.sum(axis=2)
        out[:, :, MINUS_LOWEST] = -table.min(axis=2, where=weights > 0, initial=np.inf)
        out[:, :, HIGHEST] = table.max(axis=2, where=weights > 0, initial=-np.inf)
        first = np.where(total > 0, out[:, :, HIGHEST], 0.0)  # A constant then has no deviations.
        table -= first[:, :, None]
        mean = (table * weights).sum(axis=2) / np.where(total > 0, total, 1.0)
        table -= mean[:, :, None]
        out[:, :, MEAN], weighted = first + mean, table * weights
        for field, factor in enumerate((table[..., :1], table[..., 1:2], table), WITH_A):
            out[:, :, field] = (weighted * factor).sum(axis=2)
        return out

    @np.errstate(all="ignore")
    def combine(self, earlier: Floats, later: Floats) -> Floats:
        both = np.maximum(earlier, later)
        both[:, :, WEIGHT] = total = earlier[:, :, WEIGHT] + later[:, :, WEIGHT]
        share = later[:, :, WEIGHT] / np.where(total > 0, total, 1.0)
        gap = later[:, :, MEAN] - earlier[:, :, MEAN]
        both[:, :, MEAN] = earlier[:, :, MEAN] + share * gap
        between = products(gap) * (earlier[:, :, WEIGHT] * share)[:, :, None]
        both[:, :, PRODUCTS] = earlier[:, :, PRODUCTS] + later[:, :, PRODUCTS] + between
        return both
