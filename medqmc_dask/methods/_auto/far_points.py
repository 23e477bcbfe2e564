"""Batches that go where plain points hardly ever do, and survive an integrand that fails there."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from medqmc_dask._sampling.batches import Batches
from medqmc_dask._sampling.reducers import Batch, are_usable, badness
from medqmc_dask._sampling.sum_kernel import LARGEST_VALUE
from medqmc_dask._types import Flags, Floats

FAR = 0.1  # A point is far if its weight is below this: plain points are ten times rarer there.
_LOST_UNIT = 2.0**-200  # Lost weights are added as integers, so that their order changes no bit.


class FarBatches(Batches):
    """A far point at which the integrand raises, or has no usable value, gets ``stand_in``.

    The answer is the reducer's, and the sum of the weights that were lost in this way.
    """

    stand_in: Floats | float = LARGEST_VALUE

    def evaluate(self, y: Floats, weights: Floats | None, again: Callable[[], Floats]) -> Floats:
        if weights is None:
            return self.integrand(y.T)
        with np.errstate(all="ignore"):
            if not self.integrand.vectorized:
                return self._apart(y, weights < FAR)
            try:
                return self.integrand(y.T)
            except Exception:
                if not (far := weights < FAR).any():
                    raise
                values = self._apart(again(), far)
                if not np.isnan(values[:, far]).any():  # Then no far point was the cause.
                    raise
                return values

    def _apart(self, y: Floats, far: Flags) -> Floats:
        values = np.empty((self.integrand.n_outputs, len(far)))
        if not far.all():
            values[:, ~far] = self.integrand(np.ascontiguousarray(y[:, ~far]).T)
        if self.integrand.vectorized:
            values[:, far] = self._tolerantly(y[:, far])
        else:  # No point of a slow model is run twice.
            for index in np.flatnonzero(far):
                values[:, index, None] = self._tolerantly(y[:, index, None])
        return values

    def _tolerantly(self, y: Floats) -> Floats:
        """The values, with NaN for each point at which the integrand raises."""
        try:
            return self.integrand(y.copy().T).copy()
        except Exception:
            if y.shape[1] == 1:
                return np.full((self.integrand.n_outputs, 1), np.nan)
        return np.hstack([self._tolerantly(half) for half in np.array_split(y, 2, axis=1)])

    def reduce(self, batch: Batch) -> Any:
        log, lost = self.integrand.log, 0
        if (weights := batch.weights) is not None and not are_usable(batch.values, log):
            is_bad = ~(badness(batch.values, log) <= LARGEST_VALUE)
            failed, stand_in = is_bad & (weights < FAR), np.reshape(self.stand_in, (-1, 1))
            batch = replace(batch, values=np.where(failed, stand_in, batch.values))
            lost = sum(math.ceil(weight / _LOST_UNIT) for weight in weights[failed.any(axis=0)])
        return super().reduce(batch), lost

    def joined(self, parts: list[Any]) -> Any:
        return super().joined([part for part, _ in parts]), sum(lost for _, lost in parts)

    def finish(self, total: Any) -> tuple[Any, float]:
        return super().finish(total[0]), total[1] * _LOST_UNIT

    def encode(self, total: Any) -> Any:
        part = super().encode(total[0])
        return None if part is None else [part, str(total[1])]

    def decode(self, stored: Any) -> Any:
        return super().decode(stored[0]), int(stored[1])
