"""Changes of variable that leave the integral as it is: wider tails, and a rotation."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from medqmc_dask._points.kernels.transforms import rotate, widen_normal, widen_uniform
from medqmc_dask._types import Floats, Ints

PLAIN_REACH = 8.209536151601387  # -Φ⁻¹(2^-53): no plain normal coordinate lies farther out.


@dataclass(frozen=True)
class Widening:
    """The coordinates ``rows`` get tails that are ``factors`` times as wide."""

    rows: Ints
    factors: Floats
    reach: float = math.inf  # Where normal coordinates are clipped.

    def apply(self, points: Floats, normal: bool) -> Floats:
        """Move ``(dim, n)`` normal or else uniform points, and return their likelihood ratios."""
        if normal:
            return widen_normal(points, self.rows, self.factors, self.reach)
        return widen_uniform(points, self.rows, self.factors)


@dataclass(frozen=True)
class Rotation:
    """The product of the reflections I - v vᵀ, for the rows v of ``reflectors``, with |v|² = 2.

    It maps independent standard normal variables to others.
    """

    reflectors: Floats

    @cached_property
    def _left(self) -> Floats:
        """The matrix L for which the product is I - Lᵀ·reflectors."""
        left = self.reflectors.copy()
        for i, v in enumerate(self.reflectors[1:], 1):
            left[i] -= np.einsum("r,rj->j", np.einsum("rj,j->r", self.reflectors[:i], v), left[:i])
        return left

    def apply(self, points: Floats) -> None:
        """Rotate ``(dim, n)`` points in place."""
        rotate(points, self._left, self.reflectors, PLAIN_REACH)

    def undo(self, points: Floats) -> None:
        rotate(points, self.reflectors, self._left, PLAIN_REACH)
