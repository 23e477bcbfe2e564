"""Changes of variable: wider tails and a rotation, which keep the integral, and a box."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import erf, ndtr

from medqmc_dask._points.kernels.rotation import rotate
from medqmc_dask._points.kernels.transforms import EDGE, widen_normal, widen_uniform
from medqmc_dask._types import Floats, Ints

PLAIN_REACH = 8.209536151601387  # -Φ⁻¹(2^-53): no plain normal coordinate lies farther out.


@dataclass(frozen=True)
class Widening:
    """The coordinates ``rows`` get tails that are ``factors`` times as wide."""

    rows: Ints
    factors: Floats

    def apply(self, points: Floats, normal: bool) -> Floats:
        """Move ``(dim, n)`` normal or else uniform points, and return their likelihood ratios."""
        if normal:
            return widen_normal(points, self.rows, self.factors, math.inf)
        return widen_uniform(points, self.rows, self.factors)

    @property
    def log_spread(self) -> float:
        """The logarithm of the likelihood ratio's mean square."""
        squares = self.factors**2
        return float(np.log(squares / np.sqrt(2 * squares - 1)).sum())


@dataclass(frozen=True)
class Box:
    """The normal scores of the leading coordinates are spread evenly within ±``half_widths``."""

    half_widths: Floats

    @property
    def dim(self) -> int:
        return len(self.half_widths)

    @property
    def log_spread(self) -> float:
        """The logarithm of the weight's mean square."""
        return float(np.log(self.half_widths * erf(self.half_widths) / math.sqrt(math.pi)).sum())

    @property
    def chance_outside(self) -> float:
        return -math.expm1(np.log1p(-2 * ndtr(-self.half_widths)).sum())

    def scores(self, uniform: Floats) -> Floats:
        """b(2u - 1), for the leading rows u of ``(dim, n)`` points."""
        return self.half_widths[:, None] * (2 * uniform[: self.dim] - 1)

    def weights(self, scores: Floats) -> Floats:
        """2b·φ, for each coordinate of each point."""
        scales = self.half_widths[:, None] * math.sqrt(2 / math.pi)
        return np.asarray(scales * np.exp(-0.5 * scores * scores))

    def apply(self, points: Floats, normal: bool) -> Floats:
        """Turn the leading rows from uniform into scores, or else into their probabilities.

        Returns each point's weight.
        """
        scores = self.scores(points)
        points[: self.dim] = scores if normal else ndtr(scores).clip(EDGE, 1 - EDGE)
        with np.errstate(under="ignore"):
            return np.asarray(self.weights(scores).prod(axis=0))


@dataclass(frozen=True)
class Rotation:
    """The product of the reflections I - v vᵀ, for the rows v of ``reflectors``, with |v|² = 2.

    It maps independent standard normal variables to others.
    """

    reflectors: Floats

    @classmethod
    def onto(cls, directions: Floats, *, in_order: bool) -> tuple[Self, Ints]:
        """The rotation that turns coordinates into these directions, and those coordinates.

        Each direction is first made orthogonal to those before it. It takes the place of the next
        coordinate, or else of the one nearest to it, which moves the others least.
        """
        rest, pivots = directions.copy(), []
        for i, v in enumerate(rest):
            pivot = i if in_order else int(np.abs(v).argmax())
            v[pivot] += math.copysign(np.linalg.norm(v), v[pivot])
            v *= np.sqrt(2 / (v @ v))
            rest[i + 1 :] -= np.outer(rest[i + 1 :] @ v, v)
            rest[i + 1 :, pivot] = 0.0
            pivots.append(pivot)
        return cls(rest), np.array(pivots)

    @cached_property
    def _left(self) -> Floats:
        """The matrix L for which the product is I - Lᵀ·reflectors."""
        left = self.reflectors.copy()
        for i, v in enumerate(self.reflectors[1:], 1):
            left[i] -= self.reflectors[:i] @ v @ left[:i]
        return left

    def apply(self, points: Floats, reach: float = math.inf) -> None:
        """Rotate ``(dim, n)`` points in place, and clip them at ±``reach``."""
        rotate(points, self._left, self.reflectors, reach)

    def undo(self, points: Floats) -> None:
        rotate(points, self.reflectors, self._left, math.inf)

    def coordinates(self, points: Floats, rows: Ints) -> Floats:
        """These rows of what `undo` would make of the points, without the cost of the others."""
        return np.asarray(points[rows] - self.reflectors[:, rows].T @ (self._left @ points))
