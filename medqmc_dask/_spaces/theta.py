"""The shift-invariant kernel θ of one coordinate.

With p = Φ(t) and u ≤ 1/2, θ(u) = θ(1 − u) = C − drop(u), where

    C = ∫ p (1 − p) / ψ² dt,        drop(u) = ∫ min(p, 1 − p, u) / ψ² dt.
"""

import math
from abc import ABC, abstractmethod
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from medqmc_dask._kernels.integers import power_of_two_below
from medqmc_dask._types import Floats, Ints

_PIECE = 2**16  # Values computed at once.
_END_CELLS = 128  # Cells next to u = 0, where θ is too rough for the Euler-Maclaurin formula.
_BIAS_MATTERS = 2**13  # For fewer points, e² is far above a table's rounding error.
_ROUNDING_BIAS, _GREATEST_BIAS = 1e-15, 1e-12


class Theta(ABC):
    """θ for one pair of density and ψ."""

    @property
    @abstractmethod
    def constant(self) -> float:
        """C(φ, ψ) = θ(0), which no |θ(u)| exceeds."""

    @abstractmethod
    def drop(self, u: Floats) -> Floats:
        """θ(0) − θ(u) for a vector of u in [0, 1/2]."""

    def table(self, n_points: int) -> Floats:
        """θ(n/N) for n = 0, ..., N//2."""
        table = np.arange(n_points // 2 + 1) / n_points
        for first in range(0, len(table), _PIECE):
            piece = table[first : first + _PIECE]
            piece[:] = self.constant - self.drop(piece)
        return table

    def table_bias(self, table: Floats, n_points: int) -> float:
        """By how much the mean of ``table`` over all N points exceeds the true one.

        The true mean is about 1/N², so an error in the last bit of C would show in e². As θ
        integrates to zero, that mean is the error of the trapezoidal rule, which arises near
        u = 0 and 1. There the values of ``drop`` are small, and give it with little cancellation.
        """
        if n_points < _BIAS_MATTERS:
            return 0.0
        drops = self.drop(np.arange(_END_CELLS + 3) / n_points)
        u, weights = _cell_rule(_END_CELLS)
        integral = math.fsum(weights * self.drop(u / n_points))
        trapezoids = math.fsum(drops[:_END_CELLS]) + drops[_END_CELLS] / 2
        a, b, _, c, d = drops[-5:]
        first, third = (c - b) / 2, (d - a) / 2 - (c - b)
        beyond = (first - third / 6) / 12 - third / 720
        true_sum = 2 * (integral - trapezoids + beyond)
        own_mirror = table[0] + (0.0 if n_points % 2 else table[-1])
        bias = float(2 * math.fsum(table.data) - own_mirror - true_sum) / n_points
        # A gap in the density's support puts a corner in θ, and the formula fails.
        credible = np.clip(0.01 / n_points**2, _ROUNDING_BIAS, _GREATEST_BIAS) * self.constant
        return bias if abs(bias) < credible else 0.0

    def fourier_coefficients(self, h: Ints) -> Floats:
        """θ̂(h) = −2 ∫₀^½ drop(u) cos(2πhu) du for a vector of h ≥ 0, by one FFT for each node."""
        cells = max(2**12, 4 * power_of_two_below(int(h.max(initial=0))))
        total = np.zeros(len(h))
        for node, weight in zip(*_gauss(), strict=True):
            drops = self.drop((np.arange(cells // 2) + node) / cells)
            drops[0] = 0.0
            shift = np.exp(-2j * np.pi * node / cells * h)
            total += weight * (np.fft.rfft(drops, cells)[h] * shift).real
        u, weights = _cell_rule(1)
        for node, term in zip(u / cells, weights * self.drop(u / cells), strict=True):
            total += term * np.cos(2 * np.pi * node * h)
        return np.where(h == 0, 0.0, -2 * total / cells)


@cache
def _gauss() -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(10)
    return (nodes + 1) / 2, weights / 2


def _cell_rule(cells: int) -> tuple[Floats, Floats]:
    """Nodes and weights on [0, cells]: Gauss in each cell, and ever finer towards 0."""
    edges: Floats = np.concatenate([2.0 ** np.arange(-48, 0), np.arange(1, cells + 1)])
    widths = np.diff(edges)[:, None]
    nodes, weights = _gauss()
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


class NormalExponentialTheta(Theta):
    """The closed form for the standard normal density and ψ = exp(−a|y|)."""

    # Below, dividing by a costs digits. Above, C is past 1e195.
    LEAST, GREATEST = 2.0**-7, 15.0

    def __init__(self, a: float) -> None:
        self._a = a

    @property
    def constant(self) -> float:
        a = self._a
        # [exp(2a²) Φ(√2 a)² − 1/4] / a, without the subtraction.
        return math.expm1(2 * a * a + 2 * math.log1p(math.erf(a))) / (4 * a)

    def drop(self, u: Floats) -> Floats:
        a = self._a
        drop: Floats = (math.exp(2 * a * a) * ndtr(ndtri(u) + 2 * a) - u) / a
        return drop
