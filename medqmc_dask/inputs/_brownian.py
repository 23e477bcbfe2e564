"""Brownian paths from their principal components, in O(steps · log steps) a path.

Any orthogonal map of independent standard normals gives others, and so gives exact increments. The
cosines of a DCT-IV are the increments of the Karhunen–Loève functions. On an uneven grid, a few
reflections first turn the leading cosines into that grid's own principal components.
"""

from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from medqmc_dask._checks import MAX_DIM
from medqmc_dask._errors import InputError
from medqmc_dask._types import Floats
from medqmc_dask.inputs._blocks import Blocks
from medqmc_dask.inputs._continuous import NORMAL
from medqmc_dask.inputs._covariance import Covariance, is_number, real_array
from medqmc_dask.inputs._gaussian import in_order
from medqmc_dask.inputs._laws import Law, by_importance, checksum
from medqmc_dask.inputs._linear_kernels import accumulate, multiply

_LEADING = 16  # The principal components that are found for an uneven grid.
_ITERATIONS = 24
_EVEN = 1.001  # The ratio of the longest step to the shortest, up to which a grid is even.
_SHORT = 32  # Up to so many steps, one matrix is faster than the transform.

_about_times = partial(InputError.about, "times")


class BrownianMotion(Law):
    """A Brownian motion W with W(0) = 0, observed at the given times.

    Pass it as ``density``, or as a value of that dict. The integrand then receives n paths, as an
    array of shape ``(n, steps)``, or ``(n, steps, assets)`` if ``covariance`` is a matrix. The
    paths are built from their principal components. So the first few coordinates fix their broad
    shape, which suits quasi-Monte Carlo points.

    Parameters
    ----------
    times : array_like
        The rising times, evenly spaced or not. The first may be 0.
    covariance : float or array_like, optional
        The covariance of W(1). A matrix, which may be singular, gives several correlated motions.
        One number is the variance of a single motion, and the default is 1.

    Examples
    --------
    >>> import medqmc_dask as mq
    >>> motion = BrownianMotion([0.5, 1.0, 2.0])
    >>> round(mq.integrate(lambda w: w[:, 0] * w[:, 2], density=motion, rng=1).estimate, 2)
    0.5
    """

    def __init__(self, times: ArrayLike, covariance: ArrayLike | None = None) -> None:
        self.times = _as_times(times)
        about = partial(InputError.about, "covariance")
        self._is_single = covariance is None or is_number(covariance)
        given = [[covariance]] if self._is_single else in_order(covariance, None, "covariance")
        self._covariance = _unit() if covariance is None else Covariance(given, about)
        steps, assets = len(self.times), len(self._covariance)
        if steps * assets > MAX_DIM:
            raise _about_times(
                f"and covariance make {steps} × {assets} coordinates, past the limit of {MAX_DIM}."
            )
        lengths = np.diff(self.times, prepend=0.0)
        scale = np.sqrt(self._covariance.matrix[0, 0]) if assets == 1 else 1.0
        self._path = _Path(lengths[lengths > 0], scale)
        in_time = np.pad(self._path.importance, (0, steps - len(self._path.importance)))
        importance = np.outer(self._covariance.importance, in_time).ravel()
        order = by_importance(importance)
        self.marginals, self.importance = [NORMAL] * len(order), importance[order]
        self._rows = np.argsort(order)

    def blocks(self) -> Blocks:
        """Its times are its inputs, and all of them are one block."""
        steps = len(self.times)
        places = [(step,) for step in range(steps)]
        return Blocks(places, np.zeros(steps, np.int64), np.zeros(self.dim, np.int64))

    def assemble(self, rows: Floats) -> Floats:
        steps, assets, n = len(self.times), len(self._covariance), rows.shape[1]
        if assets == 1:
            paths = self._paths(rows)
            return paths.T if self._is_single else paths[None].T
        mixed = self._covariance.correlated(rows[self._rows].reshape(assets, steps * n))
        each = mixed.reshape(assets, steps, n)
        for own in each:
            own[:] = self._paths(own)
        return each.T

    def _paths(self, rows: Floats) -> Floats:
        if self.times[0] > 0:
            return self._path(rows)
        return np.concatenate([np.zeros((1, rows.shape[1])), self._path(rows[:-1])])

    def settings(self) -> dict[str, Any]:
        checksums = {"times": checksum(self.times), "covariance": self._covariance.checksum}
        return {"label": self._label, **checksums}

    @property
    def _label(self) -> str:
        assets = "" if self._is_single else f" of {len(self._covariance)} assets"
        return f"Brownian motion{assets} at {len(self.times)} times up to {self.times[-1]:.6g}"

    def __repr__(self) -> str:
        return f"<{self._label}>"


class _Path:
    """One motion over steps of these lengths, times ``scale``, from ``(steps, n)`` coordinates."""

    def __init__(self, lengths: Floats, scale: float) -> None:
        steps, roots = len(lengths), np.sqrt(lengths / lengths.max())
        self._scales = scale * np.sqrt(lengths)
        self._matrix: Floats | None = None
        self._reflections: tuple[Floats, Floats] | None = None
        variances = 1 / (2.0 * np.arange(steps) + 1) ** 2
        if steps <= _SHORT or lengths.max() > _EVEN * lengths.min():
            axes = _principal_axes(roots, steps if steps <= _SHORT else _LEADING)
            leading = (np.cumsum(roots[:, None] * axes, axis=0) ** 2).sum(axis=0)
            variances[: len(leading)] = leading / leading[0]
            if steps <= _SHORT:
                self._matrix = np.ascontiguousarray(np.cumsum(self._scales[:, None] * axes, axis=0))
            else:
                self._reflections = _reflections(_cosines(axes))
        self.importance: Floats = np.minimum.accumulate(variances)

    def __call__(self, rows: Floats) -> Floats:
        rows = np.ascontiguousarray(rows)
        if self._matrix is not None:
            return multiply(self._matrix, rows)
        if self._reflections:
            left, right = self._reflections
            rows = rows - multiply(left, multiply(right, rows))
        paths = _cosines(rows)
        accumulate(paths, self._scales)
        return paths


@cache
def _unit() -> Covariance:
    return Covariance([[1.0]], InputError)


def _cosines(columns: Floats) -> Floats:
    """The orthogonal DCT-IV of each column. It is its own inverse."""
    from scipy.fft import dct

    return np.ascontiguousarray(dct(columns, 4, axis=0, norm="ortho", workers=1))


def _principal_axes(roots: Floats, count: int) -> Floats:
    """The standardised increments of the leading components, by orthogonal iteration."""
    axes = _cosines(np.eye(len(roots), count))
    for _ in range(_ITERATIONS):
        paths = np.cumsum(roots[:, None] * axes, axis=0)
        axes, triangle = np.linalg.qr(roots[:, None] * np.cumsum(paths[::-1], axis=0)[::-1])
        axes *= np.where(triangle.diagonal() < 0, -1.0, 1.0)
    return axes


def _reflections(axes: Floats) -> tuple[Floats, Floats]:
    """L and R of an orthogonal I − L·R whose first columns are ±``axes``, after Householder."""
    right = axes.T.copy()
    left = np.empty_like(right)
    for i, v in enumerate(right):
        v[i] += np.copysign(1.0, v[i])
        v *= np.sqrt(2 / (v @ v))
        right[i + 1 :] -= np.outer(right[i + 1 :] @ v, v)
        left[i] = v - right[:i] @ v @ left[:i]
    return left.T.copy(), right


def _as_times(given: Any) -> Floats:
    times = real_array(given, _about_times)
    if times.ndim != 1 or not times.size:
        example = "such as np.arange(1, 253) / 252"
        raise _about_times(f"must be a list of times, {example}, got the shape {times.shape}.")
    if (faults := np.flatnonzero(np.diff(times) <= 0)).size:
        before, after = times[faults[0] : faults[0] + 2]
        raise _about_times(f"must rise, but {before:.12g} is followed by {after:.12g}.")
    if times[0] < 0 or times[-1] == 0:
        raise _about_times(f"must be positive, or start at 0 and go on, got {times[0]:.12g} first.")
    times.flags.writeable = False
    return times
