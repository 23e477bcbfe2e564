"""Keister's isotropic test integral."""

import math

import numpy as np
from scipy import special

from medqmc_dask._checks import integer
from medqmc_dask._kernels.keister import radial_cosine
from medqmc_dask._spaces.psi import Psi
from medqmc_dask._spaces.space import Space
from medqmc_dask._types import Floats
from medqmc_dask.problems._base import Problem

MAX_DIM = 1000


class Keister(Problem):
    """π^(dim/2) cos(|y|/√2), whose mean is ∫ cos|x| exp(−|x|²) dx over R^dim.

    ``exact`` is that integral, π^(dim/2) ₁F₁(dim/2; 1/2; −1/4). ``dim`` is at most 1000, where
    the factor is 4e248.

    >>> round(Keister(1).exact, 9)  # √π exp(−1/4)
    1.380388447
    """

    def __init__(self, dim: int = 6) -> None:
        self.dim = integer("dim", dim, 1, MAX_DIM, example=6)
        self.outputs = ("keister",)
        self._factor = math.pow(math.pi, self.dim / 2)
        self.exact = self._factor * float(special.hyp1f1(self.dim / 2, 0.5, -0.25))

    def _evaluate(self, y: Floats) -> Floats:
        out = np.zeros((1, y.shape[1]))
        radial_cosine(y, self._factor, out[0])
        return out

    def _build_space(self) -> Space:
        """Equal weights, as ∂/∂y_j of the cosine has a mean square of order 1/dim, and is bounded."""
        return Space(weights=np.full(self.dim, 1 / self.dim), psi=Psi.exponential(1 / 16))
