"""Batches that go where plain points hardly ever do, and survive an integrand that fails there."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from medqmc_dask._sampling.attempts import Messages, attempted, tolerantly, with_retries
from medqmc_dask._sampling.pages import value_words
from medqmc_dask._sampling.reducers import Batch, are_usable, badness
from medqmc_dask._sampling.steered import SteeredBatches
from medqmc_dask._sampling.sum_kernel import LARGEST_VALUE
from medqmc_dask._types import Flags, Floats

FAR = 0.1  # A point is far if its weight is below this: plain points are ten times rarer there.
_LOST_UNIT = 2.0**-200  # Lost weights are added as integers, so that their order changes no bit.


class FarBatches(SteeredBatches):
    """A far point at which the integrand raises, or has no usable value, gets ``stand_in``.

    The answer is the reducer's, and the sum of the weights that were lost in this way. If the
    user has said what to do about failures, that holds for far points too.
    """

    stand_in: Floats | float = LARGEST_VALUE

    def evaluate(
        self, y: Floats, weights: Floats | None, again: Callable[[], Floats]
    ) -> tuple[Floats, Messages]:
        if weights is None:
            return attempted(self.integrand, y)
        with np.errstate(all="ignore"):
            if self.integrand.handling.goes_on:
                return attempted(self.integrand, y)
            if not self.integrand.vectorized and len(weights) == 1:  # As in a slow model's tasks.
                return (tolerantly if weights[0] < FAR else attempted)(self.integrand, y)
            if not self.integrand.vectorized:
                return self._apart(y, weights < FAR)
            try:
                return attempted(self.integrand, y)
            except Exception:
                if not (far := weights < FAR).any():
                    raise
                values, messages = self._apart(again(), far)
                if not np.isnan(values[:, far]).any():  # Then no far point was the cause.
                    raise
                return values, messages

    def _apart(self, y: Floats, far: Flags) -> tuple[Floats, Messages]:
        values, messages = np.empty((self.integrand.n_outputs, len(far))), Messages()
        if not far.all():
            values[:, ~far] = with_retries(self.integrand, np.ascontiguousarray(y[:, ~far]))
        if far.any():
            values[:, far], messages = tolerantly(self.integrand, y[:, far])
        return values, {int(np.flatnonzero(far)[i]): text for i, text in messages.items()}

    def check(self, values: Floats, weights: Floats | None, y: Floats) -> None:
        if not are_usable(values, self.integrand.log):
            near = values if weights is None else np.where(weights < FAR, 0, values)
            super().check(near, weights, y)

    def reduce(self, batch: Batch) -> Any:
        weights, log, lost = batch.weights, batch.log, 0
        goes_on = self.integrand.handling.goes_on
        if weights is not None and not goes_on and not are_usable(batch.values, log):
            failed = ~(badness(batch.values, log) <= LARGEST_VALUE) & (weights < FAR)
            points = np.flatnonzero(failed.any(axis=0)).tolist()
            names = self.integrand.form.names()
            messages = {i: value_words(batch.values[:, i], log, names) for i in points}
            messages |= batch.messages
            values = np.where(failed, np.reshape(self.stand_in, (-1, 1)), batch.values)
            batch = replace(batch, values=values, messages=messages)
            lost = sum(math.ceil(weight / _LOST_UNIT) for weight in weights[points])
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
