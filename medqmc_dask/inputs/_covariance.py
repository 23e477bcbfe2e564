"""Covariance and correlation matrices: their checks, and their principal components."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from medqmc_dask._errors import InputError
from medqmc_dask._types import Floats
from medqmc_dask.inputs._blocks import Blocks
from medqmc_dask.inputs._laws import checksum
from medqmc_dask.inputs._linear_kernels import multiply

MOST_VARIABLES = 4096
_SLACK, _SINGLE_SLACK = 1e-9, 1e-6  # What rounding explains, in double and in single precision.
_ZERO = 1e-14  # An eigenvalue below this share of the largest is the rounding of a zero.
_SAME = 1e-6  # Components whose sizes differ by less than this share of the largest are equal.
_LONG_ENOUGH = 0.53  # No round number, so that no symmetric case lies on the edge.

Refusal = Callable[[str], InputError]


class Covariance:
    """A symmetric matrix without negative eigenvalues. ``refusal`` makes the error for a fault.

    Everything is judged by the correlations, so variables may have any units.
    """

    def __init__(self, given: Any, refusal: Refusal) -> None:
        self.matrix = _square_matrix(given, refusal)
        self.slack = _SINGLE_SLACK if np.asarray(given).dtype == np.float32 else _SLACK
        variances = self.matrix.diagonal()
        if (lowest := variances.min()) < 0:
            raise refusal(f"has a negative eigenvalue, since its diagonal holds {lowest:g}.")
        self._deviations = np.sqrt(variances)
        units = np.where(variances > 0, self._deviations, self._deviations.max() or 1.0)
        with np.errstate(over="ignore", under="ignore"):
            scaled = (self.matrix / units / units[:, None]).clip(-1e100, 1e100)
        i, j = np.unravel_index(abs(scaled - scaled.T).argmax(), scaled.shape)
        if abs(scaled[i, j] - scaled[j, i]) > self.slack:
            one, other = self.matrix[i, j], self.matrix[j, i]
            raise refusal(
                f"is not symmetric: [{i}, {j}] is {one:.12g}, but [{j}, {i}] is {other:.12g}."
            )
        correlation = (scaled + scaled.T) / 2
        self.checksum = checksum(self._deviations, correlation.round(9))
        values, vectors = np.linalg.eigh(correlation)
        if values[0] < -self.slack * values[-1]:
            raise refusal(
                f"has a negative eigenvalue ({values[0]:.3g}, on the scale of correlations), so no "
                "variables can have it. Check its entries, and give rounded ones more digits."
            )
        roots = np.sqrt(np.where(values > _ZERO * values[-1], values, 0))
        self._factor = _principal(self._deviations[:, None] * (vectors * roots) @ vectors.T)

    def __len__(self) -> int:
        return len(self.matrix)

    @cached_property
    def importance(self) -> Floats:
        """The variance of each principal component, over that of the first."""
        variances = ((self._factor / (self._deviations.max() or 1.0)) ** 2).sum(axis=0)
        return np.minimum.accumulate(variances / (variances[0] or 1.0))

    def blocks(self) -> Blocks:
        """Each principal component lies within one block, which `_canonical` sees to."""
        from scipy.sparse.csgraph import connected_components

        units = np.where(self._deviations > 0, self._deviations, 1.0)
        is_linked = np.abs(self.matrix / units / units[:, None]) > self.slack
        of_inputs = connected_components(is_linked, directed=False)[1].astype(np.int64)
        strongest = np.abs(self._factor / units[:, None]).argmax(axis=0)
        return Blocks([(j,) for j in range(len(self))], of_inputs, of_inputs[strongest])

    def correlated(self, rows: Floats) -> Floats:
        """Variables with this covariance, from ``(d, n)`` standard normal principal components."""
        return multiply(self._factor, np.ascontiguousarray(rows))


def is_number(given: object) -> bool:
    return np.isscalar(given) or getattr(given, "shape", None) == ()


def real_array(given: Any, refusal: Refusal) -> Floats:
    """A copy of the user's numbers, which must be finite."""
    try:
        if np.iscomplexobj(given) or np.asarray(given).dtype.kind in "mMSU":
            raise TypeError
        numbers = np.array(given, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise refusal(f"must be an array of real numbers, got {given!r:.60}.") from None
    if np.ma.is_masked(given) or not np.isfinite(numbers).all():
        raise refusal("must be finite, but holds NaN or infinity.")
    return numbers


def _square_matrix(given: Any, refusal: Refusal) -> Floats:
    if (size := max(getattr(given, "shape", ()), default=0)) > MOST_VARIABLES:
        raise refusal(f"is for {size} variables, which is past the limit of {MOST_VARIABLES}.")
    matrix = real_array(given, refusal)
    if matrix.ndim != 2 or not 0 < len(matrix) == matrix.shape[1] <= MOST_VARIABLES:
        raise refusal(
            f"must be a square matrix of up to {MOST_VARIABLES} rows, got the shape {matrix.shape}."
        )
    return matrix


def _principal(root: Floats) -> Floats:
    """Turn a factor of the matrix so that its columns are the principal components.

    LAPACK's signs, and its basis among equal components, differ between machines. Ours don't.
    """
    _, sizes, axes = np.linalg.svd(root)
    groups = np.split(axes, np.flatnonzero(-np.diff(sizes) > _SAME * sizes[0]) + 1)
    return np.ascontiguousarray(root @ np.concatenate([_canonical(x) for x in groups]).T)


def _canonical(basis: Floats) -> Floats:
    """The orthonormal rows with the same span that Gram–Schmidt makes of the coordinate axes."""
    turn, left = np.zeros((len(basis), len(basis))), (basis**2).sum(axis=0)
    for i in range(len(basis)):
        axis = basis[:, np.argmax(left >= _LONG_ENOUGH * left.max())]
        turn[i] = axis - turn[:i] @ axis @ turn[:i]
        turn[i] /= np.linalg.norm(turn[i])
        left -= (turn[i] @ basis) ** 2
    return turn @ basis
