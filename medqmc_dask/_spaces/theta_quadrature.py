"""θ for any density and ψ, by cumulative quadrature.

Each side of the median is cut into panels on which p/ψ² and 1/ψ² are Chebyshev series, where p is
the probability of the tail beyond t. Their integrals then give θ(u) at the cost of one quantile a
side. The result is stationary in that quantile, so a rough ``ppf`` does no harm.
"""

import math
import warnings
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Setting
from medqmc_dask._spaces.kernels.chebyshev import sum_series
from medqmc_dask._spaces.psi import CoordinatePsi
from medqmc_dask._spaces.theta import Theta
from medqmc_dask._types import Floats
from medqmc_dask.inputs._densities import Marginal

ACCURACY = 1e-10  # Relative to C.
_PANEL_TOLERANCE = 1e-15
_LEAST_TAIL = 1e-290
_FARTHEST = 400  # Doublings of the distance from the median.
_MAX_PANELS = 20_000
_MAX_HALVINGS = 200

# The outer nodes lie just inside a panel: they see a corner near its edge, but no pole on it.
_NODES = -np.cos(np.pi * np.arange(17) / 16) * (1 - 2.0**-30)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1)).T


class _NotIntegrableError(Exception):
    """The integral diverges, or can't be had to ``ACCURACY``. The text says where."""


class QuadratureTheta(Theta):
    """θ to 1e-10 of C. The panels are built on first use, and a pickle leaves them out."""

    def __init__(self, marginal: Marginal, psi: CoordinatePsi) -> None:
        self._marginal, self._psi = marginal, psi

    def __reduce__(self) -> tuple[type, tuple[Marginal, CoordinatePsi]]:
        return type(self), (self._marginal, self._psi)

    @property
    def constant(self) -> float:
        return sum(side.constant for side in self._sides)

    def drop(self, u: Floats) -> Floats:
        lower, upper = self._sides
        return lower.drop(u) + upper.drop(u)

    @cached_property
    def _sides(self) -> tuple["_Side", "_Side"]:
        marginal, psi = self._marginal, self._psi
        low, high = marginal.support
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)  # SciPy's, from the far tails.
                return (
                    _Side(marginal.cdf, marginal.ppf, psi, 1.0, low),
                    _Side(marginal.sf, marginal.isf, psi, -1.0, high),
                )
        except _NotIntegrableError as error:
            raise InputError(
                Setting("psi", psi.as_code()),
                f" with the density {marginal.label} breaks the stronger condition, or "
                f"comes too near to that for double precision: the integral of Φ(1 − Φ)/ψ² "
                f"{error}. Try a psi that decays more slowly and is nowhere zero.",
            ) from None


class _Side:
    """One side of the median, in x = sign · t, so that the tail probability rises with x."""

    def __init__(
        self,
        tail: Callable[[Floats], Floats],
        quantile: Callable[[Floats], Floats],
        psi: CoordinatePsi,
        sign: float,
        end: float,
    ) -> None:
        self._tail, self._quantile, self._psi, self._sign = tail, quantile, psi, sign
        edges, beyond, doubt = self._first_edges(sign * end)
        self._edges, series = self._refine(edges)
        widths = np.diff(self._edges)[:, None]
        self._inward = chebyshev.chebint(series[0], lbnd=1, axis=1) * (-widths / 2)
        self._outward = chebyshev.chebint(series[1], lbnd=-1, axis=1) * (widths / 2)
        plain, weighted, squared = (_integrals(part, widths[:, 0]) for part in series)
        self._inward[:-1, 0] += np.cumsum(plain[:0:-1])[::-1]
        self._outward[:, 0] += beyond + np.append(0.0, np.cumsum(weighted[:-1]))
        self.constant = math.fsum([beyond, *weighted, *-squared])
        if not doubt <= ACCURACY * self.constant or not 0 < self.constant < 1e250:
            raise _NotIntegrableError(f"doesn't converge as y → {end:g}")

    def drop(self, u: Floats) -> Floats:
        """∫ min(p, u)/ψ² over this side."""
        edges = self._edges
        with np.errstate(all="ignore"):
            x = self._sign * self._quantile(np.maximum(u, _LEAST_TAIL))
        x = np.fmin(np.fmax(x, edges[0]), edges[-1])
        panels = np.minimum(np.searchsorted(edges, x, side="right"), len(edges) - 1) - 1
        x = 2 * (x - edges[panels]) / (edges[panels + 1] - edges[panels]) - 1
        outward, inward = np.empty(len(u)), np.empty(len(u))
        sum_series(self._outward, panels, x, outward)
        sum_series(self._inward, panels, x, inward)
        return np.where(u > 0, outward + u * inward, 0.0)

    def _probability(self, x: Floats) -> Floats:
        return np.maximum(self._tail(self._sign * x.ravel()).reshape(x.shape), 0.0)

    def _integrands(self, x: Floats) -> Floats:
        """1/ψ², p/ψ² and p²/ψ²."""
        p, plain = self._probability(x), np.exp(-2 * self._psi.log(self._sign * x))
        plain = np.where(np.isfinite(plain) | (p > 0), plain, 0.0)
        return np.array([plain, p * plain, p * p * plain])

    def _first_edges(self, end: float) -> tuple[Floats, float, float]:
        """Edges up to the median, the integral of p/ψ² before the first, and its uncertainty."""
        median, quartile = self._sign * self._quantile(np.array([0.5, 0.25]))
        distances = (median - quartile) * 2.0 ** np.arange(_FARTHEST)
        edges = [median]
        for x in np.split(median - distances, _FARTHEST // 8):  # Stop once the tail underflows.
            inside = np.logical_and.accumulate((x > end) & (self._probability(x) > _LEAST_TAIL))
            edges.extend(x[inside])
            if not inside.all():
                break
        beyond = doubt = 0.0
        if len(edges) <= _FARTHEST and median - distances[len(edges) - 1] <= end:
            edges.append(end)
        else:
            if len(edges) <= _FARTHEST:
                grid = np.linspace(edges[-1], median - distances[len(edges) - 1], 65)
                edges.append(grid[self._probability(grid) > _LEAST_TAIL].min())
            beyond, doubt = self._extrapolate(median, median - edges[-1])
        if edges[-1] < 0 < median:
            edges.append(0.0)  # The named families have a corner there.
        return np.unique(edges), beyond, doubt

    def _extrapolate(self, median: float, reach: float) -> tuple[float, float]:
        """Continue p/ψ² as a power or as an exponential, whichever fits, and integrate that."""
        distance = reach * np.array([0.5, 0.75, 1.0])
        values = self._integrands(median - distance)[1]
        if values[-1] == 0:
            return 0.0, 0.0
        slopes = -np.diff(np.log(values))
        fits = [(math.inf, math.inf)]
        for rates in (slopes / np.diff(np.log(distance)) - 1, slopes / np.diff(distance) * reach):
            if rates.min() > 0:
                inner, outer = values[-1] * reach / rates
                fits.append((abs(outer - inner), outer))
        doubt, beyond = min(fits)
        if beyond == math.inf:
            raise _NotIntegrableError(f"doesn't converge as y → {-self._sign * math.inf:g}")
        return beyond, doubt

    def _refine(self, edges: Floats) -> tuple[Floats, Floats]:
        """Halve the worst panels until the series of all three integrands have converged."""
        bounds = np.column_stack([edges[:-1], edges[1:]])
        series, errors = self._fit(bounds)
        for halvings in range(_MAX_HALVINGS + 1):
            widths = bounds[:, 1] - bounds[:, 0]
            scale = np.sum(np.abs(series[1, :, 0]) * widths)
            middles = bounds.mean(axis=1)
            coarse = (errors > _PANEL_TOLERANCE * scale) & (widths > 2.0**-50 * np.abs(middles))
            if not coarse.any() or len(bounds) > _MAX_PANELS or halvings == _MAX_HALVINGS:
                break
            left, right = bounds[coarse], bounds[coarse]
            left[:, 1] = right[:, 0] = middles[coarse]
            new_series, new_errors = self._fit(np.concatenate([left, right]))
            bounds = np.concatenate([bounds[~coarse], left, right])
            series = np.concatenate([series[:, ~coarse], new_series], axis=1)
            errors = np.concatenate([errors[~coarse], new_errors])
        if not errors.sum() <= ACCURACY * scale < math.inf:
            where = self._sign * middles[np.argmax(errors)] + 0.0
            raise _NotIntegrableError(f"doesn't settle near y = {where:.3g}")
        order = np.argsort(bounds[:, 0])
        return np.append(bounds[order, 0], edges[-1]), series[:, order]

    def _fit(self, bounds: Floats) -> tuple[Floats, Floats]:
        """Each panel's series, and the error that they may cause in θ."""
        widths = bounds[:, 1] - bounds[:, 0]
        series = self._integrands(bounds[:, :1] + widths[:, None] * (_NODES + 1) / 2) @ _TO_SERIES
        plain, weighted, _ = np.abs(series[:, :, -3:]).max(axis=2)
        return series, (plain * self._probability(bounds[:, 1]) + weighted) * widths


def _integrals(series: Floats, widths: Floats) -> Floats:
    even = np.arange(0, series.shape[1], 2)
    integrals: Floats = series[:, ::2] @ (1 / (1 - even**2)) * widths
    return integrals
