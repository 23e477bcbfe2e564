"""A look at each input far out in its tails, for a rare event that all pairs may miss."""

import numpy as np
from scipy.special import ndtri

from medqmc_dask._points.trials import OnAxes
from medqmc_dask._sampling.work import Rounds
from medqmc_dask._types import Floats
from medqmc_dask.methods._auto.sampler import Sampler

_CHANCES = np.array([1e-4, 1e-5, 1e-6])  # Of the tails at whose edges the points lie.
_BETWEEN = 3.0  # An event that a point meets is up to ten times as likely as that point's tail.
_EACH = 2 * len(_CHANCES)


def far_points(dim: int, most: int) -> int:
    """How many far points fit into ``most`` evaluations. The leading inputs come first."""
    return _EACH * min(dim, most // _EACH)


def far_values(sampler: Sampler, n_points: int) -> Rounds[Floats]:
    """The values at the far points, as ``(outputs, n_points)``, with NaN for a failure."""
    points = OnAxes.both_ways(sampler.integrand.density, n_points // _EACH, -ndtri(_CHANCES))
    return sampler.values("far", points, n_points)


def unseen_variance(far: Floats, lowest: Floats, highest: Floats) -> Floats:
    """For each output, roughly the variance from far values beyond all that the pairs saw."""
    excess = np.nan_to_num(np.maximum(far - highest[:, None], lowest[:, None] - far)).clip(0)
    return np.asarray(_BETWEEN * excess**2 @ np.resize(_CHANCES, far.shape[1]))
