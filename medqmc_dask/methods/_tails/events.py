"""What is searched for: the tail of one output, beyond a threshold or of a given probability."""

from dataclasses import dataclass

import numpy as np

from medqmc_dask._types import Floats

_ATOM = 4.0  # A value that holds so many times a tail's probability is not taken as a part of it.


@dataclass(frozen=True)
class Event:
    """One tail of one output. ``sign`` times the output is the *score*, and high scores hit.

    The tail lies beyond the value ``threshold``, which it ``includes`` or not. Without a threshold,
    it is the tail that has the probability ``chance``. If the event ``is_summed``, as for a
    shortfall, a hit counts by how far it lies beyond the tail's edge.
    """

    output: int
    sign: int
    threshold: float | None = None
    includes: bool = False
    chance: float = 0.0
    is_summed: bool = False

    def scores(self, values: Floats) -> Floats:
        """The score of each point, from ``(outputs, n)`` values. A failure gets -inf."""
        return np.asarray(np.nan_to_num(self.sign * values[self.output], nan=-np.inf))

    def level(self, scores: Floats, weights: Floats) -> float:
        """The least score of a hit, as far as points with these probabilities show it."""
        if self.threshold is not None:
            level = self.sign * self.threshold
            return level if self.includes else float(np.nextafter(level, np.inf))
        order = np.argsort(-scores, kind="stable")
        place = min(int(weights[order].cumsum().searchsorted(self.chance)), len(order) - 1)
        level = float(scores[order[place]])
        is_tied = scores == level
        is_atom = is_tied.sum() > 1 and weights[is_tied].sum() > _ATOM * self.chance
        return float(np.nextafter(level, np.inf)) if is_atom or level == -np.inf else level
