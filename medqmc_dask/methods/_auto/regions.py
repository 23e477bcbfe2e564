"""The regions in which an integral lies, by the cross-entropy method (Rubinstein, 1999).

While the weights are too uneven for a fit, they are tempered, and each fit is only a step.
"""

import math
from dataclasses import replace

import numpy as np

from medqmc_dask._points.mixtures import Gaussian, log_sum
from medqmc_dask._types import Flags, Floats, Ints
from medqmc_dask.methods._auto.archive import Pool
from medqmc_dask.methods._auto.gaussians import Parts, fit_gaussian, split, tempered
from medqmc_dask.methods._auto.half_spaces import MOST_DIM, fit_half_space
from medqmc_dask.methods._auto.looks import FEW
from medqmc_dask.methods._auto.peaks import peak_from_moments
from medqmc_dask.methods._auto.sampler import Sample
from medqmc_dask.methods._auto.tuning import TUNING

_MOST_FOLLOW_UPS, _FEWEST_HITS = 3, 6
_LOG_RANGE = 40  # Weights that lie further below the largest come from wider points.
_BEHIND = 0.75  # Of the way to its mean, from where a point lies in a region.
_STILL_WIDE = 1.3
_MANY_STRAYS = 0.1  # The share of all hits that is followed up, whichever sample has them.
_STEERING = 32  # The leading coordinates of a long path, in which a step is taken.


def fit_regions(pool: Pool, hits: Flags) -> tuple[Parts, Parts, bool]:
    """The Gaussians of a design and of a scout, and whether a further region is being explored.

    In many dimensions the points of a wide look have next to no weight. So those that lie in none
    of the regions are followed up on their own, lest a further region go unnoticed.
    """
    parts: Parts = []
    scouts: Parts = []
    dim, logs = len(pool.x), pool.log_target + pool.log_weights
    is_exploring, whole = False, log_sum(logs[hits])
    is_look = pool.among(lambda sample: bool(sample.design.look))
    enough = max(3, TUNING.stray_share * (hits & is_look).sum())
    # A long path's archive has room for few looks, so the scouts' hits must keep a region known.
    many = max(_FEWEST_HITS, _MANY_STRAYS * hits.sum()) if pool.is_ranked else math.inf
    for _ in range(_MOST_FOLLOW_UPS + 1):
        mass = max(math.exp(log_sum(logs[hits]) - whole), 1e-4)
        if (usable := _usable(pool, hits)) is None:
            fitted, wide = _tempered_step(pool, hits)
            if not parts or dim > FEW:
                is_exploring, mass = bool(parts), max(mass, 0.2)
            parts += [(math.sqrt(mass) * share, part) for share, part in fitted]
            scouts += [(math.sqrt(mass) * share, part) for share, part in fitted + wide]
            break
        x, weights = pool.x[:, usable], tempered(logs[usable], 0)
        fitted = [each for own in split(x, weights) for each in _fitted(pool, x, own)]
        parts += [(share**TUNING.share_power * math.sqrt(mass), part) for share, part in fitted]
        scouts = parts.copy()
        for _, part in fitted:
            hits = hits & ~_is_behind(part, pool.x)
        if not pool.is_event or ((hits & is_look).sum() < enough and hits.sum() < many):
            break
    return parts, scouts, is_exploring


def _usable(pool: Pool, hits: Flags) -> Flags | None:
    """The hits if their weights are even enough for a fit, or else those by the last scout.

    A chance hit in a further region may outweigh all others, and must not hold up a known one.
    """
    choices = [hits]
    if pool.is_event and (last := _last_scout(pool)) and last.mixture.main.mean is not None:
        mean = last.mixture.main.mean
        choices.append(hits & (mean @ pool.x > _BEHIND * (mean @ mean)))
    least = TUNING.least_size * (10 + len(pool.x))
    return next((x for x in choices if x.any() and pool.effective_hits(x) > least), None)


def _last_scout(pool: Pool) -> Sample | None:
    return next((s for s in pool.samples[::-1] if s.design.is_located and not s.design.look), None)


def _fitted(pool: Pool, x: Floats, weights: Floats, *, is_rough: bool = False) -> Parts:
    """The Gaussians of one region, whose share is the sum of its weights."""
    share = weights.sum()
    if not pool.is_event and (peak := peak_from_moments(x, weights / share, is_rough)):
        return [(share * own, part) for own, part in peak]
    part = fit_gaussian(x, weights / share, pool.is_event)
    if not pool.is_event:
        return [(share, part)]
    tight = _at_least(part, TUNING.tight_scale, TUNING.tight_scale)
    loose = _at_least(part, TUNING.loose_scale, TUNING.across_scale)
    return [(share, loose)] if is_rough else [(share / 2, tight), (share / 2, loose)]


def _at_least(part: Gaussian, along: float, across: float) -> Gaussian:
    """An event goes on outwards, and a narrow Gaussian would leave that to rare, heavy points."""
    return replace(part, scales=np.maximum(part.scales, along), rest=max(part.rest, across))


def _is_behind(part: Gaussian, x: Floats) -> Flags:
    """Whether points lie in the region, taken as a half-space. One about the origin holds all."""
    assert part.mean is not None
    square = part.mean @ part.mean
    return np.asarray((part.mean @ x > _BEHIND * square) | (square < 1))


def _tempered_step(pool: Pool, hits: Flags) -> tuple[Parts, Parts]:
    """Gaussians that are a step nearer to the regions, and wider ones that are sure of more hits.

    The step starts from the last scout's points if it can. Each region is tempered on its own, or
    else the one that happened to be nearest would starve the others.
    """
    dim, logs = len(pool.x), pool.log_target + pool.log_weights
    last = _last_scout(pool)
    is_last = pool.among(lambda sample: sample is last)
    if last and pool.is_event and (hits & is_last).sum() >= _FEWEST_HITS:
        hits, logs = hits & is_last, pool.log_target.copy()
        logs[is_last] += np.log(last.weights + 1e-300)
    x, logs, fitted = pool.x[:, hits], logs[hits], []
    broad = 0.8 * len(logs) if pool.is_event else min(0.3 * len(logs), 12 + 4 * dim)
    if pool.is_event and pool.is_ranked and dim > MOST_DIM:
        x[_STEERING:] = 0  # Their noise would swamp a mean, and hide that there are two regions.
        alike = np.full(len(logs), 1 / len(logs))  # A badly fitted region has only light points.
        regions = split(x[:_STEERING], alike)
    else:
        regions = split(x, tempered(logs, broad))
    members = (regions == regions.max(axis=0)) & (regions > 0)
    sizes = members.sum(axis=1)
    for inside in members[sizes >= min(1 if pool.is_event else _FEWEST_HITS, sizes.max())]:
        cut = min(logs[inside].max() - _LOG_RANGE, np.sort(logs[inside])[-_FEWEST_HITS:][0])
        close = inside & ((logs >= cut) | (not pool.is_event))
        kept = TUNING.event_elite if pool.is_event else TUNING.peak_elite
        size = min(max(kept * close.sum(), min(6 + 2 * dim, 0.8 * close.sum())), 30 + 2 * dim)
        own = _fitted(pool, x[:, close], tempered(logs[close], size), is_rough=True)
        if pool.is_event and dim > FEW:
            own += _half_space(pool, np.flatnonzero(hits)[inside], own[0][1])
        fitted += own
    total = sum(share for share, _ in fitted)
    wide = [(share / total / 3, part) for share, part in fitted if part.rest > _STILL_WIDE]
    return [(share / total, _narrowed(part)) for share, part in fitted], wide


def _half_space(pool: Pool, members: Ints, part: Gaussian) -> Parts:
    """From a region's points, the earlier ones on its side, and all that missed."""
    assert part.mean is not None
    is_hit = np.isfinite(pool.log_target)
    used = ~is_hit | (part.mean @ pool.x > 0.2 * (part.mean @ part.mean))
    used[members] = True
    found = fit_half_space(pool.x[:, used], is_hit[used], pool.is_ranked)
    return [(2.0, found)] if found else []


def _narrowed(part: Gaussian) -> Gaussian:
    """The points of a wide look are wide because of the look, and hardly because of the region."""
    if part.rest <= _STILL_WIDE:
        return part
    return replace(part, rest=1.0, scales=np.ones(len(part.rows)))
