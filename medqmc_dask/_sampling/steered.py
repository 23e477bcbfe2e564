"""Batches whose points follow from the integrand's earlier values.

Another processor rounds differently, and a pilot or a search may then choose other points. A name
alone therefore doesn't say that what a journal holds under it belongs to these batches.
"""

from functools import cache, cached_property

import numpy as np

from medqmc_dask._sampling.batches import Batches
from medqmc_dask._sampling.work import FAULTS, Mark
from medqmc_dask._types import Floats

_MOST_POINTS, _MOST_NUMBERS = 1024, 2**16


class SteeredBatches(Batches):
    """Batches whose mark is a sketch of their first points, drawn in multiples of ``grain``.

    ``tags`` are numbers for all else that a pilot has chosen, and without which a part is misread.
    """

    grain = 1
    tags: Mark = ()

    @cached_property
    def mark(self) -> Mark:
        try:
            return *self._sketch(), *self.tags
        except FAULTS:  # Of a user's density or method. The batches will meet it, and report it.
            return ()

    def _sketch(self) -> Mark:
        dim = self.integrand.dim
        count = min(self.sizes[0], _MOST_POINTS, _MOST_NUMBERS // dim)
        y = self.redraw(range(1), 0, max(1, count // self.grain) * self.grain)
        quartiles = np.tile([0.25, 0.5, 0.75], (dim, 1))
        self.integrand.density.quantile(quartiles)
        low, middle, high = quartiles.T[:, :, None]
        with np.errstate(all="ignore"):
            tamed = np.arcsinh((y - middle) / np.where(high > low, high - low, 1.0)).ravel()
        tamed = np.nan_to_num(tamed[:_MOST_NUMBERS], posinf=0, neginf=0)
        return tuple(np.einsum("wn,n->w", _waves()[:, : len(tamed)], tamed).tolist())


@cache
def _waves() -> Floats:
    """The two rows on which a sketch projects its numbers."""
    return np.asarray(np.cos(np.outer([1.0, 2.4], np.arange(1, _MOST_NUMBERS + 1))))
