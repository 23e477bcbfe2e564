"""Designs that look into the tails, where plain points hardly ever go."""

import math
from dataclasses import replace

import numpy as np

from medqmc_dask._points.mixtures import Gaussian, Mixture
from medqmc_dask.methods._auto.archive import Pool
from medqmc_dask.methods._auto.design import Basis, Design
from medqmc_dask.methods._auto.tuning import TUNING

FEW = 6  # So many coordinates can be widened together without starving the weights.
_WIDEST_SCALE, _MILD_SCALE, _INNER_SCALE = 3.5, 1.7, 0.7
_DIAGONAL_DRIFT = 4.0


def tail_looks(basis: Basis, dim: int) -> list[Design]:
    """Wide in all coordinates and, where those are many, in the leading ones alone."""
    looks = [_scaled(basis, dim, TUNING.tail_scale)]
    if dim > FEW:
        rows = basis.leading[:FEW]
        gaussian = Gaussian(dim, rows, np.full(len(rows), TUNING.tail_scale), 1.0, basis.rotation)
        looks.append(Design(basis, Mixture((gaussian,)), "plain", look="leading"))
    return looks


def event_looks(basis: Basis, dim: int) -> list[Design]:
    """For further regions of a rare event."""
    return [_scaled(basis, dim, _WIDEST_SCALE if dim > 2 * FEW else TUNING.tail_scale)]


def search_looks(basis: Basis, dim: int) -> list[Design]:
    """For an integrand that has shown one value only.

    In many dimensions wide points are never all small, nor all on one side. So it also looks
    inside the sphere, and both ways along the diagonal.
    """
    looks = [_scaled(basis, dim, scale) for scale in (_WIDEST_SCALE, _MILD_SCALE)]
    if dim > FEW:
        drift = np.full(dim, _DIAGONAL_DRIFT / math.sqrt(dim))
        ends = Mixture((Gaussian(dim, mean=drift), Gaussian(dim, mean=-drift)), (0.5, 0.5))
        looks += [_scaled(basis, dim, _INNER_SCALE), Design(basis, ends, look="diagonal")]
    return looks


def mirrored_look(design: Design) -> Design:
    """Opposite a located design. A model with a symmetry of sign has a second region there."""
    main = design.mixture.main
    assert main.mean is not None
    return Design(design.basis, Mixture((replace(main, mean=-main.mean),)), look="mirrored")


def closer_look(pool: Pool, basis: Basis) -> Design | None:
    """Around the far points whose values dwarf all plain ones, if there are any.

    A wide point's weight suffers from all its coordinates, so it says little of how likely its
    value is. Gaussians of unit scale do, in the direction of those points and on the nearest axis.
    """
    sizes, usual = np.abs(pool.offsets), pool.plain_sizes
    is_wide = pool.among(lambda sample: sample.design.look.startswith(("scale", "leading")))
    x = pool.x[:, (sizes > TUNING.surprise * usual).any(axis=0) & is_wide]
    if not x.size or len(x) == 1:
        return None
    x = x[:, x[:, np.abs(x).max(axis=0).argmin()] @ x > 0]  # Those on one side.
    mean, parts = x.mean(axis=1), []
    for direction in (mean * (np.abs(mean) == np.abs(mean).max()), mean):
        unit = direction / np.linalg.norm(direction)
        distance = np.clip(np.quantile(unit @ x, 0.2), 3.0, 5.0)
        parts.append(Gaussian(len(x), mean=distance * unit))
    return Design(basis, Mixture(tuple(parts), (0.5, 0.5)), look="closer")


def _scaled(basis: Basis, dim: int, scale: float) -> Design:
    return Design(basis, Mixture((Gaussian(dim, rest=scale),)), "plain", look=f"scale{scale}")
