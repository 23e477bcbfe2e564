"""The mixture from which the final rules are drawn: the regions' Gaussians, and plain points."""

import numpy as np

from medqmc_dask._points.mixtures import Gaussian, Mixture, log_sum
from medqmc_dask._types import Floats
from medqmc_dask.methods._auto.gaussians import Parts
from medqmc_dask.methods._tails.regions import Regions
from medqmc_dask.methods._tails.search import Search
from medqmc_dask.methods._tails.tuning import TUNING

_MOST_PARTS, _STEPS = 320, 12
_TIGHT_UP_TO = 16  # An event with more regions gets no tight Gaussians, which cost time.


def final_mixture(search: Search) -> Mixture:
    """The Gaussians of all regions, with shares that are fitted to the search's points.

    A share of the points stays plain, which bounds the weights (Hesterberg, 1995).
    """
    dim, pool = search.sampler.dim, search.pool
    parts = [part for regions in search.regions for part in _parts(regions)]
    # Shares that are equal but for rounding keep their order, on any processor.
    parts = sorted(parts, key=lambda part: -round(part[0], 9))[:_MOST_PARTS]
    if not parts:
        return Mixture((Gaussian(dim),))
    # Plain points are turned like the main region's, so that a lattice suits them as well.
    gaussians = [*(part for _, part in parts), Gaussian(dim, rotation=parts[0][1].rotation)]
    even = np.array([share for share, _ in parts])
    even = np.r_[0.9 * even / even.sum(), 0.1]
    terms = [regions.terms() for regions in search.regions]
    targets, least = np.zeros(len(pool)), min(each.mass or 1.0 for each in search.regions)
    for regions, own in zip(search.regions, terms, strict=True):
        if regions.mass:
            targets += (own * least / regions.mass) ** 2
    shares = even
    if targets.any():
        used = targets > 0
        logs = np.log(targets[used]) + pool.log_weights[used]
        fitted = _least_variance(even, pool.log_ratios(gaussians)[:, used], logs)
        shares = TUNING.fitted_share * fitted + (1 - TUNING.fitted_share) * even
    is_sure = all(regions.has_arrived for regions in search.regions)
    plain = max(shares[-1], TUNING.plain_share if is_sure else TUNING.unsure_plain_share)
    shares = shares[:-1] * (1 - plain) / shares[:-1].sum()
    return Mixture(tuple(gaussians), (*shares.tolist(), plain))


def _parts(regions: Regions) -> Parts:
    """An event's Gaussians, with shares whose sum is about 1."""
    parts, live = Parts(), regions.live
    for region, scouting in zip(live, regions.shares(live), strict=True):
        shape, share = region.shape, 0.8 * region.mass / (regions.mass or 1.0) + 0.2 * scouting
        if shape.mean.any() or shape.rest != 1 or len(shape.axes) > 1 or region.arrived:
            is_few = len(live) <= _TIGHT_UP_TO and (region.arrived or shape.is_narrow)
            gaussians = [shape.tight, shape.loose] if is_few else [shape.loose]
            parts += [(share / len(gaussians), each) for each in gaussians]
    if len(live) > 1 and (whole := regions.whole()):
        parts.append((0.1, whole.loose))
    return parts


def _least_variance(shares: Floats, log_ratios: Floats, log_targets: Floats) -> Floats:
    """The shares that make Σ target/q least, over points with these ``(parts, n)`` ratios q/φ."""
    for _ in range(_STEPS):
        mixed = log_sum(log_ratios + np.log(shares)[:, None])
        gains = log_sum(log_ratios + log_targets - 2 * mixed, axis=1)
        shares = np.maximum(shares * np.exp((gains - gains.max()) / 2), 1e-12)
        shares /= shares.sum()
    return shares
