"""A piecewise-polynomial stand-in for a slow quantile function, built as far as it is used.

An octave is built when the first u falls into it, from probabilities that are fixed in advance. So
a quantile's bits depend on its u alone, and a run of n points builds about 2 log₂ n octaves.
"""

import math
import threading
from functools import cached_property
from typing import Any

import numpy as np

from medqmc_dask._types import Floats
from medqmc_dask.inputs._checked_quantile import CheckedQuantile
from medqmc_dask.inputs._octaves import fit_octave
from medqmc_dask.inputs._quantile_kernels import (
    COLUMNS,
    OCTAVES,
    PIECES,
    shortcuts,
    table_quantile,
)
from medqmc_dask.inputs._tails import ComplementTail, Mask, Tail

LANDMARKS = np.array([1e-3, 0.1, 0.25, 0.5, 0.75, 0.9, 0.999])


class QuantileTable:
    """The quantiles of ``source``, which with ``shapes`` is what `Tail` takes."""

    def __init__(self, source: Any, shapes: tuple[float, ...], piecewise: bool = False) -> None:
        self.sides = [CheckedQuantile(Tail(source, shapes, False)), _upper_side(source, shapes)]
        self._piecewise = piecewise
        # Kernels read without the lock, so the rows and their record are replaced, never changed.
        rows = np.full((2, OCTAVES * PIECES, COLUMNS), np.nan)
        self._state = rows, shortcuts(rows), np.zeros((2, OCTAVES), bool)
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def __call__(self, values: Floats) -> bool:
        """Replace each u of a flat array by its quantile. False means that some have none."""
        rows, (plain, top_floor), built = self._state
        missed, wanted = np.empty_like(values), np.zeros_like(built)
        count = table_quantile(values, rows, plain, top_floor, missed, wanted)
        if not count:
            return True
        y = missed[:count]
        if (wanted & ~built).any():
            self._build(wanted)
            self(y)
        else:
            y = self.exact(y)
        values[np.isnan(values)] = y
        return not np.isnan(y).any()

    def exact(self, u: Floats) -> Floats:
        """The quantiles of a flat array without the table."""
        y, upper = np.empty_like(u), u > 0.5
        for side, chosen, p in zip(self.sides, (~upper, upper), (u, 1 - u), strict=True):
            if chosen.any():
                y[chosen] = side(p[chosen])
        return y

    @cached_property
    def landmarks(self) -> Floats:
        return self.exact(LANDMARKS)

    def _build(self, wanted: Mask) -> None:
        with self._lock:
            rows, built = self._state[0].copy(), self._state[2]
            for side, octave in np.argwhere(wanted & ~built):
                pieces = fit_octave(
                    self.sides[side], 2.0 ** (octave - OCTAVES - 1), self._piecewise
                )
                rows[side, octave * PIECES : (octave + 1) * PIECES] = pieces
            self._state = rows, shortcuts(rows), built | wanted


def _upper_side(source: Any, shapes: tuple[float, ...]) -> CheckedQuantile:
    """On a short support SciPy's upper functions may cancel, as for ``truncexpon(1e-12)``."""
    own = CheckedQuantile(Tail(source, shapes, upper=True))
    if math.isinf(own.tail.low) or own.is_sound:
        return own
    complement = CheckedQuantile(ComplementTail(source, shapes))
    return own if complement.is_doubtful else complement
