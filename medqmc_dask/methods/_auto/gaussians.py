"""Gaussians for weighted points: how many there should be, and the moments of each.

Regions are found by expectation-maximisation, and divided one at a time while that pays.
"""

import math
from dataclasses import dataclass

import numpy as np

from medqmc_dask._points.mixtures import Gaussian, log_sum, squared_lengths
from medqmc_dask._points.transforms import Rotation
from medqmc_dask._types import Floats
from medqmc_dask.methods._auto.looks import FEW
from medqmc_dask.methods._auto.tuning import TUNING

_MOST_REGIONS, _MOST_POINTS = 16, 1500
_MOST_COSINE, _LEAST_VARIANCE = 0.6, 0.64
_STEPS = 4  # Of expectation-maximisation, and of each power iteration.

Parts = list[tuple[float, Gaussian]]  # Each with its share.


@dataclass(frozen=True)
class _Fit:
    """Round Gaussians, and the weight that each takes of each point, ``(regions, n)``."""

    means: Floats
    parts: Floats
    score: float


def effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def tempered(log_weights: Floats, size: float) -> Floats:
    """A power of the weights that has at least this effective size, with a sum of 1."""
    logs = log_weights - log_weights.max()
    power = 1.0
    while effective_size(weights := np.exp(power * logs)) < size and power > 1e-12:
        power *= 0.8 if power > 0.05 else 0.5
    return np.asarray(weights / weights.sum())


def split(x: Floats, weights: Floats) -> Floats:
    """``(regions, n)``: what each region takes of the weights of ``(dim, n)`` points.

    The weights have a sum of 1. In many dimensions, regions must lie in clearly different
    directions: lesser differences come from the samples' own histories.
    """
    heaviest = np.argsort(-weights, kind="stable")[:_MOST_POINTS]
    heaviest = heaviest[weights[heaviest] > 1e-5 * weights.max()]
    some, own = x[:, heaviest], weights[heaviest] / weights[heaviest].sum()
    size = effective_size(own)
    cost = TUNING.region_penalty * (len(x) + 2) / size + 0.02
    best = latest = _refined(some, own, (some @ own)[None])
    for count in range(2, min(_MOST_REGIONS, int(size / 3)) + 1):
        if count > len(best.means) + 2:
            break
        latest = _refined(some, own, _divided(some, latest))
        units = latest.means / (np.linalg.norm(latest.means, axis=1, keepdims=True) + 1e-300)
        are_apart = len(x) <= FEW or np.triu(units @ units.T, 1).max() < _MOST_COSINE
        if are_apart and latest.score > best.score + (count - len(best.means)) * cost:
            best = latest
    parts = _refined(x, weights, best.means).parts
    return np.asarray(parts[parts.sum(axis=1) > 1e-4])


def _refined(x: Floats, weights: Floats, means: Floats) -> _Fit:
    squares, shares = squared_lengths(x), np.full((len(means), 1), 1 / len(means))
    for _ in range(_STEPS if len(means) > 1 else 1):
        distances = squares - 2 * means @ x + (means * means).sum(axis=1, keepdims=True)
        variance = max(distances.min(axis=0) @ weights / len(x), _LEAST_VARIANCE)
        logs = np.log(shares) - distances / (2 * variance) - len(x) / 2 * math.log(variance)
        total = log_sum(logs)
        parts = np.exp(logs - total) * weights
        shares = parts.sum(axis=1, keepdims=True) + 1e-300
        means = parts @ x.T / shares
    return _Fit(means, parts, float(total @ weights))


def _divided(x: Floats, fit: _Fit) -> Floats:
    """The means, with two in place of that of the region that is the most drawn out."""
    choices = []
    for mean, part in zip(fit.means, fit.parts, strict=True):
        offsets = (x - mean[:, None]) * np.sqrt(part)
        direction = offsets[:, squared_lengths(offsets).argmax()]
        for _ in range(2 * _STEPS):
            direction = offsets @ (direction @ offsets) / (np.linalg.norm(direction) + 1e-300)
        length = np.linalg.norm(direction) + 1e-300
        spread = math.sqrt(length / (part.sum() + 1e-300))
        choices.append(((spread**2 - 1) * part.sum(), 0.8 * spread * direction / length))
    index = int(np.argmax([gain for gain, _ in choices]))
    mean, step = fit.means[index], choices[index][1]
    return np.vstack([np.delete(fit.means, index, axis=0), mean + step, mean - step])


def fit_gaussian(x: Floats, weights: Floats, is_event: bool) -> Gaussian:
    """With one scale along its mean and one across it."""
    dim, size, mean = len(x), effective_size(weights), x @ weights
    offsets = x - mean[:, None]
    variances = (offsets * offsets) @ weights
    prior = (1.0 if is_event or size < 2 else variances.mean()) / size
    variances += prior
    mean = _denoised(mean, variances / size)
    length = np.linalg.norm(mean)
    direction = mean / length if length else np.eye(1, dim)[0]
    along = (direction @ offsets) ** 2 @ weights + prior
    across = max(float(variances.sum() - along), 0.0) / max(dim - 1, 1)
    margin = 1 + TUNING.region_margin / math.sqrt(dim)
    return drifted(mean, *(max(margin * math.sqrt(each), 1e-9) for each in (along, across)))


def drifted(mean: Floats, along: float, across: float) -> Gaussian:
    """A Gaussian whose first coordinate points along its mean."""
    direction = mean if mean.any() else np.eye(1, len(mean))[0]
    rotation, rows = Rotation.onto(direction[None], in_order=True)
    return Gaussian(len(mean), rows, np.array([along]), float(across), rotation, mean)


def _denoised(mean: Floats, noise: Floats) -> Floats:
    """Shrinks the components that don't stand out by James and Stein's factor, as one group."""
    weak = mean * mean < 2 * math.log(len(mean) + 1) * noise
    if weak.sum() < 4:
        return mean
    factor = max(0.0, 1 - noise[weak].sum() / (mean[weak] @ mean[weak] + 1e-300))
    shrunk = np.where(weak, factor * mean, mean)
    length = math.sqrt(max(mean @ mean - noise.sum(), 0.0))
    return np.asarray(shrunk * max(1.0, length / (np.linalg.norm(shrunk) + 1e-100)))
