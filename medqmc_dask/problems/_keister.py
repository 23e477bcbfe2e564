"""Keister's isotropic test integral."""

import math
from fractions import Fraction

import numpy as np

from medqmc_dask._checks import integer
from medqmc_dask._spaces.psi import Psi
from medqmc_dask._spaces.space import Space
from medqmc_dask._types import Floats
from medqmc_dask.problems._base import Problem
from medqmc_dask.problems._keister_kernel import radial_cosine

MAX_DIM = 1000


class Keister(Problem):
    """Keister's test integral, whose exact value is known in every dimension.

    The integrand is ``π^(dim/2) cos(|y|/√2)``. Its mean is the integral of ``cos|x| exp(−|x|²)``
    over all x in R^dim.

    Parameters
    ----------
    dim : int, optional
        The dimension. It is at most 1000, where the factor π^(dim/2) is 4e248.

    Attributes
    ----------
    exact : float
        The true value of the integral, π^(dim/2) ₁F₁(dim/2; 1/2; −1/4).

    Examples
    --------
    >>> round(Keister(1).exact, 9)  # √π exp(−1/4)
    1.380388447
    """

    def __init__(self, dim: int = 6) -> None:
        self.dim = integer("dim", dim, 1, MAX_DIM, example=6)
        self.outputs = ("keister",)
        self._factor = math.pow(math.pi, self.dim / 2)
        self.exact = self._factor * _mean_cosine(self.dim)

    def _evaluate(self, y: Floats) -> Floats:
        out = np.zeros((1, y.shape[1]))
        radial_cosine(y, self._factor, out[0])
        return out

    def _build_space(self) -> Space:
        """Equal weights: ∂/∂y_j of the cosine is bounded, with a mean square of order 1/dim."""
        return Space(weights=np.full(self.dim, 1 / self.dim), psi=Psi.exponential(1 / 16))


def _mean_cosine(dim: int) -> float:
    """₁F₁(dim/2; 1/2; −1/4) in fractions. Its terms cancel, and SciPy's fails for a large dim."""
    total = term = Fraction(1)
    for n in range(60):
        term *= Fraction(-(dim + 2 * n), 4 * (2 * n + 1) * (n + 1))
        total += term
    return float(total)
