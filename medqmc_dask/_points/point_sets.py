"""Point sets in the unit cube, mapped to a density."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from medqmc_dask._points.directions import direction_numbers
from medqmc_dask._points.kernels.points import lattice_points, lattice_steps, random_points
from medqmc_dask._points.kernels.sobol import sobol_points
from medqmc_dask._points.transforms import Widening
from medqmc_dask._types import Floats, Ints, Words
from medqmc_dask.inputs._densities import Density

# A point set names its kernel: a pickled kernel would be compiled again by every worker.
_KERNELS: dict[str, Callable[..., None]] = {
    "lattice": lattice_points,
    "nested sobol": sobol_points,
    "random": random_points,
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

    def draw(self, out: Floats, start: int) -> Floats | None:
        _KERNELS[self.kernel](
            out, *self.arguments, start, self.tent, self.density.is_standard_normal
        )
        return self.finish(out)

    def finish(self, points: Floats) -> Floats | None:
        """Map the kernel's points, which are standard normal if the density is, else uniform."""
        normal = self.density.is_standard_normal
        weights = self.widening.apply(points, normal) if self.widening else None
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


def random_rules(density: Density, seeds: Words) -> PointSet:
    return PointSet(density, "random", (seeds,))
