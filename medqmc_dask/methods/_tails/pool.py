"""All points of a search as one weighted sample, by Veach and Guibas's balance heuristic."""

import numpy as np

from medqmc_dask._points.mixtures import Gaussian, Mixture
from medqmc_dask._types import Flags, Floats
from medqmc_dask.methods._auto.sampler import Sample


class Pool:
    """The points of a search, oldest first, with weights for the standard normal density.

    ``x`` holds their ``(dim, n)`` normal coordinates, ``squares`` their squared lengths, and
    ``values`` their ``(outputs, n)`` values. ``is_wide`` marks the points of looks into the tails.
    """

    def __init__(self, dim: int, n_outputs: int) -> None:
        self.x: Floats = np.empty((dim, 0))
        self.values: Floats = np.empty((n_outputs, 0))
        self.squares: Floats = np.empty(0)
        self.is_wide: Flags = np.empty(0, bool)
        self.log_weights: Floats = np.empty(0)  # The weights have a sum of about 1.
        self._parts: tuple[Gaussian, ...] = ()
        self._counts: tuple[float, ...] = ()

    def __len__(self) -> int:
        return len(self.squares)

    @property
    def weights(self) -> Floats:
        return np.exp(self.log_weights)

    def add(self, sample: Sample) -> None:
        parts = sample.mixture.parts
        counts = tuple(sample.size * share for share in sample.mixture.shares)
        added = Mixture(parts, counts).log_ratio(self.x, self.squares)
        self._parts, self._counts = self._parts + parts, self._counts + counts
        own = Mixture(self._parts, self._counts).log_ratio(sample.x, sample.squares)
        self.log_weights = -np.concatenate([np.logaddexp(-self.log_weights, added), own])
        self.x = np.hstack([self.x, sample.x])
        self.values = np.hstack([self.values, sample.values])
        self.squares = np.concatenate([self.squares, sample.squares])
        is_wide = np.full(sample.size, bool(sample.design.look))
        self.is_wide = np.concatenate([self.is_wide, is_wide])

    def log_ratios(self, parts: list[Gaussian]) -> Floats:
        """``(parts, n)``: the logarithm of each Gaussian over the standard normal density."""
        return np.array([part.log_ratio(self.x, self.squares) for part in parts])

    def has_ties(self, output: int) -> bool:
        """Whether some value of an output has come twice.

        Wide points don't count, since their coordinates are clipped, and lie on one grid.
        """
        return bool((np.diff(np.sort(self.values[output, ~self.is_wide])) == 0).any())
