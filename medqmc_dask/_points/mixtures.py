"""Mixtures of Gaussians that stand in for the standard normal density, with exact weights.

They act on *normal coordinates*, x = Φ⁻¹(F(y)), and so serve every density.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from medqmc_dask._kernels.normal import normal_quantile
from medqmc_dask._points.kernels.points import GOLDEN, lattice_points, normal_lattice_points
from medqmc_dask._points.kernels.transforms import EDGE, widen_normal
from medqmc_dask._points.point_sets import Points
from medqmc_dask._points.sequences import Block
from medqmc_dask._points.stream import as_uniform
from medqmc_dask._points.transforms import PLAIN_REACH, Rotation
from medqmc_dask._types import Floats, Ints, Words
from medqmc_dask.inputs._densities import Density


@dataclass(frozen=True, eq=False)
class Gaussian:
    """mean + rotation(scaled z), where the ``rows`` of z have ``scales`` and the others ``rest``.

    One without a mean stays within the reach of plain points.
    """

    dim: int
    rows: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    scales: Floats = field(default_factory=lambda: np.empty(0))
    rest: float = 1.0
    rotation: Rotation | None = None
    mean: Floats | None = None

    def place(self, z: Floats) -> None:
        """Move ``(dim, n)`` standard normal points in place."""
        if self.rest != 1:
            z *= self.rest
        z[self.rows] *= (self.scales / self.rest)[:, None]
        if self.rotation:
            self.rotation.apply(z)
        if self.mean is None:
            z.clip(-PLAIN_REACH, PLAIN_REACH, out=z)
        else:
            z += self.mean[:, None]

    @cached_property
    def _own_mean(self) -> Floats:
        """The mean's ``rows`` before the rotation, as a column."""
        assert self.mean is not None
        mean = self.mean[:, None]
        return self.rotation.coordinates(mean, self.rows) if self.rotation else mean[self.rows]

    @cached_property
    def _constants(self) -> tuple[Floats, float]:
        """What the rows' precisions exceed the rest's by, and the logarithm of all scales."""
        volume = np.log(self.scales).sum() + (self.dim - len(self.rows)) * math.log(self.rest)
        return self.scales**-2 - self.rest**-2, volume

    def log_ratio(self, x: Floats, squares: Floats) -> Floats:
        """log(q/φ) at ``(dim, n)`` points, whose squared lengths are given."""
        if self.mean is None and self.rest == 1 and not len(self.rows):
            return np.zeros(len(squares))
        along = self.rotation.coordinates(x, self.rows) if self.rotation else x[self.rows]
        distances = squares
        if self.mean is not None:
            along -= self._own_mean
            distances = squares - 2 * (self.mean @ x) + self.mean @ self.mean
        precisions, volume = self._constants
        exponent = distances / self.rest**2 + precisions @ np.square(along, out=along)
        return np.asarray((squares - exponent) / 2 - volume)


@dataclass(frozen=True, eq=False)
class Mixture:
    """Gaussians, each with its share of the points."""

    parts: tuple[Gaussian, ...]
    shares: tuple[float, ...] = (1.0,)

    @property
    def main(self) -> Gaussian:
        return self.parts[int(np.argmax(self.shares))]

    @property
    def only_widens(self) -> bool:
        """Whether it is one centred Gaussian, in which only some rows are scaled."""
        return len(self.parts) == 1 and self.parts[0].mean is None and self.parts[0].rest == 1

    def log_ratio(self, x: Floats, squares: Floats) -> Floats:
        """log(q/φ) at ``(dim, n)`` points, whose squared lengths are given."""
        return self.combined([part.log_ratio(x, squares) for part in self.parts])

    def combined(self, log_ratios: list[Floats]) -> Floats:
        """Its log(q/φ), from those of its parts."""
        logs = np.array(log_ratios)
        logs += np.log(self.shares)[:, None]
        return log_sum(logs) if len(logs) > 1 else np.asarray(logs[0])

    def place(self, z: Floats, selector: Floats) -> Floats:
        """Move each point by the part that its uniform ``selector`` picks. Returns φ/q."""
        if len(self.parts) == 1:
            self.parts[0].place(z)
        else:
            picks = np.searchsorted(np.cumsum(self.shares)[:-1], selector)
            for index, part in enumerate(self.parts):
                own = np.flatnonzero(picks == index)
                moved = z.take(own, axis=1)
                part.place(moved)
                z[:, own] = moved
        with np.errstate(under="ignore"):
            return np.exp(-self.log_ratio(z, squared_lengths(z)))


def squared_lengths(x: Floats) -> Floats:
    return np.asarray(np.einsum("jn,jn->n", x, x))


def log_sum(logs: Floats, axis: int = 0) -> Floats:
    """log Σ exp, without the checks that SciPy's ``logsumexp`` makes in each call."""
    top = np.maximum(logs.max(axis=axis, keepdims=True), -1e300)
    # Subnormal terms would be slow, and count for nothing.
    terms = logs - top
    sums = np.exp(np.maximum(terms, -700.0, out=terms), out=terms).sum(axis=axis)
    return np.where(sums < 1, -np.inf, np.log(sums) + top.squeeze(axis))


def to_density(x: Floats, density: Density) -> None:
    """Map ``(dim, n)`` normal coordinates to the density, in place."""
    if not density.is_standard_normal:
        ndtr(x, out=x).clip(EDGE, 1 - EDGE, out=x)
        density.quantile(x)


@dataclass(frozen=True)
class MixturePoints:
    """A lattice under a mixture. The block's last coordinate picks each point's Gaussian."""

    density: Density
    mixture: Mixture
    block: Block
    tent: bool
    centre: Floats | None = None

    def of_rows(self, rules: range) -> "MixturePoints":
        return replace(self, block=self.block.rows(rules))

    @cached_property
    def _split(self) -> tuple[Block, Block]:
        return self.block.coordinates(slice(-1)), self.block.coordinates(slice(-1, None))

    def draw(self, out: Floats, start: int) -> Floats | None:
        (own, last), first = self._split, self.mixture.parts[0]
        normal = self.density.is_standard_normal or bool(first.rotation)
        normal |= not self.mixture.only_widens
        if not normal:
            lattice_points(out, own.steps, own.shifts, start, self.tent)
            return self._finish_uniform(out, first)
        normal_lattice_points(out, own.steps, own.shifts, start, self.tent)
        weights = None
        if not self.mixture.only_widens:
            selector = np.empty((1, out.shape[1]))
            lattice_points(selector, last.steps, last.shifts, start, False)
            weights = self.mixture.place(out, selector[0])
        else:
            if len(first.rows):
                weights = widen_normal(out, first.rows, first.scales, PLAIN_REACH)
            if first.rotation:
                first.rotation.apply(out, PLAIN_REACH)
        to_density(out, self.density)
        return weights

    def _finish_uniform(self, out: Floats, part: Gaussian) -> Floats | None:
        """Only the widened rows take the way through normal coordinates."""
        weights = None
        if len(part.rows):
            x = out[part.rows]
            normal_quantile(x.reshape(-1))
            weights = widen_normal(x, np.arange(len(x)), part.scales, PLAIN_REACH)
            out[part.rows] = ndtr(x).clip(EDGE, 1 - EDGE)
        self.density.quantile(out)
        return weights


@dataclass(frozen=True)
class MovedPoints:
    """Rules of standard normal ``points``, of any method, under a mixture.

    Each point's Gaussian is picked by the golden sequence, which each rule shifts by its own word.
    """

    density: Density
    mixture: Mixture
    points: Points
    shifts: Words
    centre: None = None

    def draw(self, out: Floats, start: int) -> Floats:
        own = self.points.draw(out, start)
        numbers = np.arange(start, start + out.shape[1] // len(self.shifts), dtype=np.uint64)
        weights = self.mixture.place(out, as_uniform(np.add(self.shifts, numbers * GOLDEN)).ravel())
        to_density(out, self.density)
        return weights if own is None else weights * own
