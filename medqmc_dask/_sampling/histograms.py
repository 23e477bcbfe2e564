"""Weighted histograms of each rule and output, whose size doesn't grow with the points."""

from dataclasses import dataclass

import numpy as np

from medqmc_dask._kernels.compile import kernel
from medqmc_dask._sampling.reducers import Batch
from medqmc_dask._sampling.sum_kernel import LARGEST_VALUE
from medqmc_dask._sampling.tallies import Tally
from medqmc_dask._types import Floats

# Of each bin: the sums of the weights and of the weighted distances from its lower edge, and the
# maxima of the values' negatives, of the values and of the weights.
WEIGHT, MOMENT, MINUS_LOWEST, HIGHEST, HEAVIEST = range(5)
NO_VALUE = LARGEST_VALUE  # It marks a point at which the integrand has failed.


@kernel
def _fill(values: Floats, weights: Floats, edges: Floats, out: Floats) -> None:
    n, count = values.shape[1] // out.shape[0], edges.shape[1]
    for output in range(values.shape[0]):
        for point in range(values.shape[1]):
            value, weight = values[output, point], weights[point]
            place, width = 0, count + 1  # A binary search for the number of edges up to the value.
            while width > 1:
                half = width // 2
                place += half * (edges[output, place + half - 1] <= value)
                width -= half
            own = out[point // n, output, count + 1 if value == NO_VALUE else place]
            own[WEIGHT] += weight
            own[MOMENT] += weight * (value - edges[output, max(place - 1, 0)]) * (value != NO_VALUE)
            own[MINUS_LOWEST] = max(own[MINUS_LOWEST], -value)
            own[HIGHEST] = max(own[HIGHEST], value)
            own[HEAVIEST] = max(own[HEAVIEST], weight)


@dataclass(frozen=True, eq=False)
class Histograms(Tally):
    """Gives ``(rules, outputs, edges + 2, 5)``, for ``(outputs, edges)`` edges that don't fall.

    Bin i holds the values from edge i - 1 up to, but without, edge i. The first and the last but
    one are open outwards. The last holds the points that have no value.
    """

    edges: Floats

    def tally(self, batch: Batch) -> Floats:
        values, (outputs, count) = batch.values, self.edges.shape
        if batch.omitted is not None:
            values = np.where(batch.omitted, NO_VALUE, values)
        weights = np.ones(values.shape[1]) if batch.weights is None else batch.weights
        out = np.zeros((len(batch.rules), outputs, count + 2, 5))
        out[..., MINUS_LOWEST : HIGHEST + 1] = -np.inf
        _fill(np.ascontiguousarray(values), np.ascontiguousarray(weights), self.edges, out)
        return out

    def combine(self, earlier: Floats, later: Floats) -> Floats:
        both = np.maximum(earlier, later)
        both[..., :MINUS_LOWEST] = earlier[..., :MINUS_LOWEST] + later[..., :MINUS_LOWEST]
        return both
