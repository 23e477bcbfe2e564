"""Where the integral lies: a mixture of Gaussians for the integrand's size times the density."""

import math
from dataclasses import dataclass

import numpy as np

from medqmc_dask._points.mixtures import Gaussian, Mixture, log_sum
from medqmc_dask._types import Floats
from medqmc_dask.methods._auto.archive import Pool
from medqmc_dask.methods._auto.design import Basis, Design
from medqmc_dask.methods._auto.gaussians import Parts
from medqmc_dask.methods._auto.peaks import fit_peak
from medqmc_dask.methods._auto.regions import fit_regions
from medqmc_dask.methods._auto.tuning import TUNING

_ON_THE_PEAK = 3  # Effective points, with which a good fit is no longer an extrapolation.


@dataclass(frozen=True)
class Location:
    """``design`` is the best so far, and ``scout`` is what to sample next.

    It ``is_settled`` if more points would gain little, and ``is_exploring`` while an event has a
    further region whose size is still unknown.
    """

    design: Design
    scout: Design
    is_settled: bool
    is_exploring: bool


def locate(pool: Pool) -> Location:
    """Some output must vary."""
    found, dim = np.isfinite(pool.log_target), len(pool.x)
    is_alike = pool.varies.sum() == 1 or pool.is_all_concentrated
    peak, misfit = fit_peak(pool.x[:, found], _log_peak(pool)[found]) if is_alike else ([], 0.0)
    if peak and misfit < TUNING.peak_misfit * dim and pool.effective_hits(found) > _ON_THE_PEAK:
        parts, scouts, is_exploring = peak, peak, False
        is_settled = pool.effective_hits(found) > 30 + 10 * dim
    else:
        parts, scouts, is_exploring = fit_regions(pool, found)
        is_settled = not is_exploring and pool.effective_hits(found) > 100 + 8 * dim
        if pool.is_event:
            parts.append(_net(parts))
        if not is_settled:
            parts, scouts = parts + peak, scouts + peak
    plain_share = TUNING.plain_share if is_alike and is_settled else TUNING.unsure_plain_share
    design, scout = _design(parts, plain_share, pool), _design(scouts, 0.02, pool)
    return Location(design, scout, is_settled, is_exploring)


def _log_peak(pool: Pool) -> Floats:
    """log|f|, unless the level is an offset under the peak. A level among its values is none."""
    if pool.log or pool.varies.sum() > 1:
        return pool.log_target
    (output,) = np.flatnonzero(pool.varies)
    level, values = pool.levels[output, 0], pool.values[output]
    if (values * level < 0).any() or np.log(abs(level)) > pool.log_units[output]:
        return pool.log_target
    return np.asarray(np.log(np.abs(values) + 1e-320))


def _net(parts: Parts) -> tuple[float, Gaussian]:
    """A wide Gaussian about the origin, which meets any region as near as the nearest known one."""
    dim = parts[0][1].dim
    square = min(float(part.mean @ part.mean) for _, part in parts if part.mean is not None)
    scale = math.sqrt(1 + min(square, 36) / dim)
    return TUNING.net_share * sum(share for share, _ in parts), Gaussian(dim, rest=min(scale, 3.0))


def _design(parts: Parts, plain: float, pool: Pool) -> Design:
    """A share of the points stays plain, which bounds the weights (Hesterberg, 1995)."""
    dim, shares = len(pool.x), np.array([share for share, _ in parts])
    shares *= (1 - plain) / shares.sum()
    mixture = Mixture((*(part for _, part in parts), Gaussian(dim)), (*shares.tolist(), plain))
    return Design(Basis.guessed(dim), mixture, centre=pool.levels[:, 0])


def bits_gained(pool: Pool, new: Design, old: Design) -> float:
    """By how much the pool expects the weighted values to be smaller in the root mean square."""
    squares = 2 * pool.log_target + pool.log_weights
    before, after = (log_sum(squares - pool.log_ratio(each.mixture)) for each in (old, new))
    return float(before - after) / math.log(4)
