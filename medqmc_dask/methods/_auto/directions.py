"""A rotation that turns the directions in which an integrand changes into coordinates.

They come from gradients (Constantine, 2015), from a regression where the integrand only jumps, and
from the principal components of a random walk, which cost nothing and suit any path that is built
step by step.
"""

from functools import lru_cache

import numpy as np

from medqmc_dask._points.transforms import Rotation
from medqmc_dask._types import Floats
from medqmc_dask.methods._auto.archive import Pool
from medqmc_dask.methods._auto.design import Basis

_MOST_DIRECTIONS, _SHORTEST_WALK = 24, 8
_NEGLIGIBLE = 1e-8  # Of a direction's share in the squared gradients.


def rotated_basis(gradients: Floats, pool: Pool) -> Basis | None:
    """From gradients of about unit length, of which there may be none. None if nothing helps."""
    dim, rows = len(pool.x), gradients
    slopes, noise = _mean_slopes(pool)
    is_ridge = len(rows) > 1 and np.linalg.svd(rows, compute_uv=False)[1] ** 2 < _NEGLIGIBLE
    if not len(rows) and slopes @ slopes > 4 * dim * noise:
        rows = slopes[None]
    rows = rows / np.sqrt((rows * rows).sum() + 1e-300)
    evidence = (gradients, 0.0) if len(gradients) else (slopes[None], noise)
    if dim >= _SHORTEST_WALK and not is_ridge and _is_walk(*evidence):
        rows = np.vstack([rows, _walk(dim) * (0.3 / len(rows) ** 0.5 if len(rows) else 1.0)])
    if not len(rows):
        return None
    _, sizes, axes = np.linalg.svd(rows, full_matrices=False)
    count = min(np.count_nonzero(sizes**2 > _NEGLIGIBLE), _MOST_DIRECTIONS, dim - 1)
    rotation, pivots = Rotation.onto(axes[:count], in_order=False)
    turned = rows.T.copy()
    rotation.undo(turned)
    importance = (turned * turned).sum(axis=1)
    if np.sqrt(importance).sum() > 0.97 * np.sqrt((rows * rows).sum(axis=0)).sum():
        return None
    if not is_ridge and count == len(rows):  # Then the rows say nothing of the other coordinates.
        importance += importance[pivots].min() * 0.25 / (dim - count)
    return Basis.ranked(importance, max(len(gradients), 0.25), rotation)


def _mean_slopes(pool: Pool) -> tuple[Floats, float]:
    """E f(X) X, which is the mean gradient even where f jumps, and each component's variance."""
    weights = np.exp(pool.log_weights)
    weights /= weights.sum()
    offsets = pool.offsets[pool.varies][0].clip(-30, 30)
    terms = (offsets - offsets @ weights) * weights
    return pool.x @ terms, float(terms @ terms)


@lru_cache(maxsize=4)
def _walk(dim: int) -> Floats:
    """The leading principal components of a random walk, as combinations of its steps."""
    frequencies = 2 * np.arange(min(_MOST_DIRECTIONS, dim // 2))[:, None] + 1
    waves = np.cos(np.pi * frequencies * (2 * np.arange(dim) + 1) / (4 * dim + 2))
    return np.asarray(waves * 2 / np.sqrt(2 * dim + 1) / frequencies)


def _is_walk(slopes: Floats, noise: float) -> bool:
    """Whether the walk's first component explains more than any one coordinate does."""
    along = ((slopes @ _walk(slopes.shape[1])[0]) ** 2).sum()
    return bool(along > 6 * noise and along > 1.5 * (slopes * slopes).sum(axis=0).max())
