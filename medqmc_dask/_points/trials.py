"""Single points that a search chooses in normal coordinates. The integrand may fail at them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from medqmc_dask._points.mixtures import to_density
from medqmc_dask._types import Floats, Ints
from medqmc_dask.inputs._densities import Density


@dataclass(frozen=True)
class Trials(ABC):
    density: Density
    centre: None = field(default=None, init=False)

    @abstractmethod
    def place(self, out: Floats, start: int) -> None:
        """Write the normal coordinates of the points from ``start`` on."""

    def draw(self, out: Floats, start: int) -> Floats:
        """Weights of zero let the integrand fail here, as at a far point or at a pole."""
        self.place(out, start)
        to_density(out, self.density)
        return np.zeros(out.shape[1])


@dataclass(frozen=True)
class OnAxes(Trials):
    """Point i lies on the axis ``axes[i]``, at ``places[i]``. Other inputs are at their medians."""

    axes: Ints
    places: Floats

    @classmethod
    def both_ways(cls, density: Density, n_axes: int, distances: Floats) -> Self:
        """For each leading axis in turn, the points at these distances and then their opposites."""
        places = np.r_[distances, -distances]
        return cls(density, np.arange(n_axes).repeat(len(places)), np.tile(places, n_axes))

    def __len__(self) -> int:
        return len(self.axes)

    def place(self, out: Floats, start: int) -> None:
        own = slice(start, start + out.shape[1])
        out[:] = 0.0
        out[self.axes[own], np.arange(out.shape[1])] = self.places[own]
