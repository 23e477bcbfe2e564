"""Point sets in the unit cube, mapped to a density."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtr

from medqmc_dask._kernels.normal import normal_quantile
from medqmc_dask._points.directions import direction_numbers
from medqmc_dask._points.kernels.linear_sobol import digital_points, scrambled_directions
from medqmc_dask._points.kernels.points import (
    lattice_points,
    lattice_steps,
    normal_lattice_points,
    random_points,
)
from medqmc_dask._points.kernels.sobol import sobol_points
from medqmc_dask._points.transforms import Box, Widening
from medqmc_dask._points.whole_rules import whole_points
from medqmc_dask._types import Floats, Ints, Words
from medqmc_dask.inputs._densities import Density

# A point set names its kernel: a pickled kernel would be compiled again by every worker.
_KERNELS: dict[str, Callable[..., None]] = {
    "lattice": lattice_points,
    "nested sobol": sobol_points,
    "linear sobol": digital_points,
    "random": random_points,
    "whole": whole_points,
}


class Points(Protocol):
    """The points of some rules of equal size."""

    @property
    def centre(self) -> Floats | None:
        """A constant c for each output, if a value f with factor w counts as c + (f - c)·w."""

    def draw(self, out: Floats, start: int) -> Floats | None:
        """Fill ``(dim, rules * n)`` with each rule's n points from ``start`` on, under the density.

        Returns the factor that each point's value takes, or None for equal weights.
        """


@dataclass(frozen=True)
class PointSet:
    """A kernel of the unit cube with its arguments, followed by the density's quantile."""

    density: Density
    kernel: str
    arguments: tuple[Any, ...]
    tent: bool = False
    widening: Widening | None = None
    centre: None = None
    box: Box | None = None

    def draw(self, out: Floats, start: int) -> Floats | None:
        normal = self.density.is_standard_normal
        arguments: tuple[Any, ...] = (*self.arguments, start, self.tent)
        if normal and self.kernel == "lattice" and not self.box:
            normal_lattice_points(out, *arguments)
        else:
            _KERNELS[self.kernel](out, *arguments)
            if normal:
                normal_quantile(out[self.box.dim if self.box else 0 :].reshape(-1))
        return self._to_density(out, self.box.apply(out, normal) if self.box else None)

    def finish(self, points: Floats) -> Floats | None:
        """Map points that stand in for the kernel's: standard normal if the density is, or uniform.

        A point outside the box keeps its place, where no rule goes, and gets NaN as its weight.
        """
        if not self.box:
            return self._to_density(points, None)
        normal, leading = self.density.is_standard_normal, points[: self.box.dim]
        moved = ndtr(leading) if normal else leading.copy()
        tails = ndtr(-np.abs(leading)) if normal else np.minimum(leading, 1 - leading)
        is_inside = (ndtr(-self.box.half_widths) <= tails.T).all(axis=1)
        weights = self.box.apply(moved, normal)
        leading[:, is_inside] = moved[:, is_inside]
        return self._to_density(points, np.where(is_inside, weights, np.nan))

    def _to_density(self, points: Floats, weights: Floats | None) -> Floats | None:
        normal = self.density.is_standard_normal
        if self.widening:
            ratios = self.widening.apply(points, normal)
            weights = ratios if weights is None else weights * ratios
        if not normal:
            self.density.quantile(points)
        return weights


def lattice_rules(density: Density, z: Ints, n_points: int, shifts: Words) -> PointSet:
    """Rank-1 lattices. ``z`` is ``(rules, dim)`` like ``shifts``, or ``(dim,)`` for all."""
    steps = lattice_steps(z.reshape(-1, shifts.shape[1]), n_points)
    if len(steps) < len(shifts):
        steps = steps.repeat(len(shifts), axis=0)
    return PointSet(density, "lattice", (steps, shifts))


def sobol_rules(density: Density, n_points: int, seeds: Words) -> PointSet:
    """Sobol' points under nested scrambling."""
    digits = max(1, (n_points - 1).bit_length())
    directions = direction_numbers(seeds.shape[1], digits)
    return PointSet(density, "nested sobol", (directions, digits, seeds))


def linear_sobol_rules(density: Density, n_points: int, seeds: Words, shifts: Words) -> PointSet:
    """Sobol' points under linear scrambling, whose matrices follow from ``seeds``."""
    directions = direction_numbers(seeds.shape[1], max(1, (n_points - 1).bit_length()))
    return PointSet(density, "linear sobol", (scrambled_directions(directions, seeds), shifts))


def random_rules(density: Density, seeds: Words) -> PointSet:
    return PointSet(density, "random", (seeds,))
