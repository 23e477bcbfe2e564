"""A Gaussian just behind the plane that best parts an event's points from all others.

Moments move towards an event by about one standard deviation for each sample. In many dimensions a
logistic regression gets there far sooner, since it learns from the points that missed too.
"""

import numpy as np
from scipy.special import expit

from medqmc_dask._points.mixtures import Gaussian
from medqmc_dask._types import Flags, Floats
from medqmc_dask.methods._auto.gaussians import drifted

MOST_DIM, _POINTS_A_COORDINATE = 400, 25
_LEADING = (32, 128)
_STEPS, _RIDGE = 8, 0.3
_INTERCEPT = 30.0  # Its feature is large, so that the ridge hardly holds it back.
_MOST_MISFIT = 0.4  # The share of the deviance that a plane may leave.


def fit_half_space(x: Floats, is_hit: Flags, is_ranked: bool) -> Gaussian | None:
    """From ``(dim, n)`` points, the latest last. None if no plane parts them.

    Of ranked coordinates the leading ones are tried first, since fewer points settle their plane.
    """
    counts = [count for count in _LEADING if is_ranked and count < len(x)]
    for count in [*counts, len(x)]:
        if (nearest := _nearest_point(x[:count], is_hit)) is not None:
            return drifted(np.pad(nearest, (0, len(x) - count)), 1.0, 1.0)
    return None


def _nearest_point(x: Floats, is_hit: Flags) -> Floats | None:
    """The point of the plane that lies nearest to the origin."""
    dim = len(x)
    x, is_hit = x[:, -_POINTS_A_COORDINATE * dim :], is_hit[-_POINTS_A_COORDINATE * dim :]
    if dim > MOST_DIM or not 2 <= is_hit.sum() <= len(is_hit) - 2:
        return None
    features, plane = np.vstack([x, np.full(len(is_hit), _INTERCEPT)]), np.zeros(dim + 1)
    for _ in range(_STEPS):  # Newton's method.
        chances = expit(plane @ features)
        scaled = features * np.sqrt(chances * (1 - chances))
        slope = features @ (is_hit - chances) - _RIDGE * plane
        plane += np.linalg.solve(scaled @ scaled.T + _RIDGE * np.eye(dim + 1), slope)
    heights, share = plane @ features, is_hit.mean()
    deviance = np.logaddexp(0, np.where(is_hit, -heights, heights)).mean()
    if not deviance < -_MOST_MISFIT * (share * np.log(share) + (1 - share) * np.log1p(-share)):
        return None
    length = np.linalg.norm(plane[:-1])
    distance = -_INTERCEPT * plane[-1] / length
    return plane[:-1] / length * distance if 1 < distance < 10 else None
