"""A Gaussian for a smooth peak, such as a likelihood's, from a quadratic through log f.

The values themselves then place the peak, where moments would need many points on it. This is
efficient importance sampling (Richard and Zhang, 2007), on the points nearest to the top.
"""

import math

import numpy as np

from medqmc_dask._points.mixtures import Gaussian, squared_lengths
from medqmc_dask._points.transforms import Rotation
from medqmc_dask._types import Floats, Ints
from medqmc_dask.methods._auto.gaussians import Parts, effective_size
from medqmc_dask.methods._auto.tuning import TUNING

_MOST_CURVED, _MOST_SQUARED = 48, 200  # The dimensions for a covariance, and for its diagonal.
_MOST_TERMS, _MOST_POINTS_A_TERM, _FEWEST_POINTS_A_TERM = 2000, 8, 1.4
_LEAST_PRECISION = 1 / 9


def fit_peak(x: Floats, logs: Floats) -> tuple[Parts, float]:
    """Gaussians for f times the density, if any fit, and the variance of log f that they leave.

    ``logs`` are log f at the ``(dim, n)`` points, and finite.
    """
    dim = len(x)
    if (pairs := _affordable_pairs(*x.shape)) is None:
        return [], 0.0
    (rows, columns), terms = pairs, 1 + dim + len(pairs[0])
    top = _near_the_top(x, logs, terms)
    x, values = x[:, top], logs[top] - logs[top].mean()
    middle, widths = x.mean(axis=1), x.std(axis=1) + 1e-300
    u = (x - middle[:, None]) / widths[:, None]
    features = np.vstack([np.ones(len(top)), u, u[rows] * u[columns]])
    gram = features @ features.T + 1e-10 * len(top) * np.eye(terms)
    solution = np.linalg.solve(gram, features @ values)
    misfit = ((values - solution @ features) ** 2).sum() / (len(top) - terms)
    if not misfit < TUNING.unexplained_share * values.var():
        return [], 0.0
    slope = solution[1 : dim + 1] / widths
    if not len(rows):
        return _with_skirt(slope, np.ones(1), slope[None]), misfit
    curvature = np.zeros((dim, dim))
    curvature[rows, columns] = solution[dim + 1 :] / widths[rows] / widths[columns]
    precisions, axes = np.linalg.eigh(np.eye(dim) - curvature - curvature.T)
    precisions = np.maximum(precisions, _LEAST_PRECISION)
    step = axes.T @ (slope - middle) / precisions
    reach = np.abs(axes.T @ (x - middle[:, None])).max(axis=1)
    is_flat = precisions < 0.5  # Then the quadratic can't be trusted beyond the points.
    mean = middle + axes @ np.where(is_flat, step.clip(-reach, reach), step)
    order = np.argsort(-np.abs(np.log(precisions)) / 2 - np.abs(axes.T @ mean), kind="stable")
    if dim > _MOST_CURVED:  # Coordinates that f hardly reads get no margin.
        order = order[(np.abs(np.log(precisions[order])) > 0.1) | (order == order[0])]
    return _with_skirt(mean, precisions[order] ** -0.5, axes.T[order]), misfit


def _affordable_pairs(dim: int, n: int) -> tuple[Ints, ...] | None:
    """The products that n points can fit: all, the squares, or none. None if not even a slope."""
    products = [np.triu_indices(dim)] if dim <= _MOST_CURVED else []
    squares = [np.diag_indices(dim)] if dim <= _MOST_SQUARED else []
    for pairs in [*products, *squares, np.diag_indices(0)]:
        terms = 1 + dim + len(pairs[0])
        if n >= _FEWEST_POINTS_A_TERM * terms + 4 and terms <= _MOST_TERMS:
            return pairs
    return None


def _near_the_top(x: Floats, logs: Floats, terms: int) -> Ints:
    """The highest points of f times the density, or an even choice of those on the peak."""
    heights = logs - squared_lengths(x) / 2
    on_the_peak = int(np.count_nonzero(heights > heights.max() - len(x) - 4))
    count = max(min(on_the_peak, _MOST_POINTS_A_TERM * terms), 2 * terms + 16)
    top = np.argsort(-heights, kind="stable")[: max(count, on_the_peak)]
    return np.asarray(top[np.linspace(0, len(top) - 1, min(count, len(top))).astype(int)])


def peak_from_moments(x: Floats, weights: Floats, is_rough: bool) -> Parts:
    """The same from weighted points, or none if they are too few for a whole covariance."""
    dim, size, mean = len(x), effective_size(weights), x @ weights
    if dim > _MOST_CURVED or size < 2 * dim:
        return []
    offsets = (x - mean[:, None]) * np.sqrt(weights)
    variances, axes = np.linalg.eigh(offsets @ offsets.T)
    logs = np.log(variances.clip(1e-18))
    chance = dim / size / (logs.var() + 1e-300)  # The share of their spread that noise explains.
    scales = np.exp((logs + min(1.0, chance) * (logs.mean() - logs) + dim / size / 2) / 2)
    if not is_rough:
        return _with_skirt(mean, scales, axes.T)
    rotation, rows = Rotation.onto(axes.T, in_order=True)
    return [(1.0, Gaussian(dim, rows, scales, 1.0, rotation, mean))]


def _with_skirt(mean: Floats, scales: Floats, axes: Floats) -> Parts:
    """A little wider than the peak, and a much wider one in case the peak's tails are heavy."""
    rotation, rows = Rotation.onto(axes, in_order=True)
    dim, shares = len(mean), (1 - TUNING.skirt_share, TUNING.skirt_share)
    margins = 1 + np.array([TUNING.peak_margin, TUNING.skirt_margin]) / math.sqrt(len(rows))
    return [
        (share, Gaussian(dim, rows, margin * scales, 1.0, rotation, mean))
        for share, margin in zip(shares, margins, strict=True)
    ]
