"""What truncation to a box leaves out of the integral: a bias that all k estimates share.

The rules never leave the box, so it is extrapolated. Towards each face, the mean of |f| is taken to
go on growing at the exponential rate that the two outermost layers of the kept values show.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from medqmc_dask._points.point_sets import PointSet
from medqmc_dask._points.transforms import Box
from medqmc_dask._sampling.intervals import SPACING
from medqmc_dask._sampling.kept import kept_points
from medqmc_dask._sampling.sums import Summary
from medqmc_dask._sampling.tails import Tails
from medqmc_dask._types import Floats
from medqmc_dask.inputs._densities import standard_density

_ALLOWANCE = 3.0  # The bar grows by so many times the extrapolated mass.
_LAYERS, _FEWEST_IN_A_LAYER = 16, 4  # Of the kept values, along one coordinate.
_LEAST_DECAY = 1.5  # The rate at which |f|·φ must fall at a face, for the extrapolation to hold.
_SLIGHT = 0.01  # Of the bar. A face with less mass than this is no cause for doubt.

_UNMEASURED = (
    "what the box of truncate leaves out can't be estimated from fewer than "
    f"{_LAYERS * _FEWEST_IN_A_LAYER} values, or for more than 32 outputs"
)
_STEEP = (
    "the integrand grows so fast at the edge of the box that much of the integral may lie "
    "outside it. Raise truncate"
)


@dataclass(frozen=True)
class CutOff:
    """The estimate of what ``box`` cuts off from one cell's integral.

    ``points`` are the lattices whose values ``summary`` has kept.
    """

    summary: Summary
    points: PointSet
    box: Box

    def allowance(self, tails: Tails | None) -> Floats:
        """What the bar of each output grows by. A look into the ``tails`` may find more."""
        if self._faces is None:
            mass = self.box.chance_outside * self.summary.magnitudes.mean(axis=0)
        else:
            mass = self._faces[0].sum(axis=0)
        if tails:
            mass = np.maximum(mass, tails.mass_outside(self.summary))
        return np.asarray(_ALLOWANCE * mass)

    def doubts(self, half_width: Floats) -> list[str]:
        """For each output, why the allowance can't be trusted, or an empty string.

        A box is too small if plain rules would have had a point outside it, and seen what is there.
        """
        chance = self.box.chance_outside
        if chance * sum(self.summary.sizes) > 1:
            small = (
                f"the box leaves out a probability of {chance:.2g}, where the integrand was never "
                "sampled. More points don't help, so raise truncate"
            )
            return [small] * len(half_width)
        if self._faces is None:
            return [_UNMEASURED] * len(half_width)
        masses, decays = self._faces
        is_steep = (decays < _LEAST_DECAY) & (masses > _SLIGHT * half_width)
        return [_STEEP if faces.any() else "" for faces in is_steep.T]

    @cached_property
    def _faces(self) -> tuple[Floats, Floats] | None:
        """``(faces, outputs)`` masses beyond each face, and rates at which |f|·φ falls there."""
        if self.summary.kept is None:
            return None
        values, weights = self.summary.kept
        if len(weights) < _LAYERS * _FEWEST_IN_A_LAYER:
            return None
        sizes, scores = np.abs(self.summary.counted(values, weights, None)), self._kept_scores()
        with np.errstate(under="ignore"):
            faces = [
                _beyond(sign * x, sizes / own, weights / own, b)
                for x, own, b in zip(
                    scores, self.box.weights(scores), self.box.half_widths, strict=True
                )
                for sign in (1, -1)
            ]
        masses, decays = np.array(faces).swapaxes(0, 1)
        return masses, decays

    def _kept_scores(self) -> Floats:
        """The truncated coordinates of the kept points. A lattice's others needn't be drawn."""
        dim = self.box.dim
        leading = tuple(np.ascontiguousarray(each[:, :dim]) for each in self.points.arguments)
        uniform = standard_density([True] * dim)
        plain = replace(self.points, density=uniform, arguments=leading, widening=None, box=None)
        return self.box.scores(kept_points(plain, self.summary.sizes))


def _beyond(x: Floats, sizes: Floats, weights: Floats, b: float) -> tuple[Floats, Floats]:
    """The mass of |f| at x > b, and the rate at which |f|·φ falls at b.

    ``weights`` are those of the other coordinates, and ``sizes`` are |f| times these.
    """
    count = len(x) // _LAYERS
    layers = np.argsort(x)[-2 * count :].reshape(2, count)
    means = sizes[:, layers].sum(axis=2) / (weights[layers].sum(axis=1) + SPACING)
    (inner, outer), (near, far) = np.log(means + SPACING).T, x[layers].mean(axis=1)
    rate = ((outer - inner) / max(far - near, b / _LAYERS)).clip(0, b)
    # The integral of exp(outer + rate·(x - far))·φ(x), from b on.
    mass = np.exp(outer + rate * (rate / 2 - far) + log_ndtr(rate - b))
    return mass, b - rate
