"""A sparse polynomial through the pilot's points, whose known mean makes it a control variate.

It is a sum of products of Hermite polynomials, or of Legendre's in flat coordinates. Terms join by
forward selection (Blatman and Sudret, 2010). It is fitted before the final points are drawn, so
subtracting it adds no bias, however poor the fit.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr

from medqmc_dask._points.kernels.polynomials import (
    MOST_DEGREE,
    MOST_FACTORS,
    orthonormal_table,
    polynomial_values,
    products,
)
from medqmc_dask._types import Flags, Floats, Ints

MOST_COORDINATES = 24
_MOST_TERMS, _MOST_POINTS = 256, 2000
_POINTS_A_TERM = 2.5
_MOST_MISFIT = 0.3  # Of the variance, left by a polynomial that is worth a trial.


@dataclass(frozen=True, eq=False)
class Polynomial:
    """A function of points ``(n, coordinates)``, which are uniform where ``is_flat``, else normal.

    ``factors`` name the rows of ``orthonormal_table`` in each term. The first term is the constant.
    """

    is_flat: Flags
    factors: Ints
    coefficients: Floats  # (outputs, terms)

    def __call__(self, y: Floats) -> Floats:
        return polynomial_values(y.T, self.is_flat, self.factors, self.coefficients).T

    def at_normal(self, x: Floats) -> Floats:
        """The ``(outputs, n)`` values at ``(coordinates, n)`` normal coordinates."""
        return self(_own_scale(x, self.is_flat).T).T

    @classmethod
    def fit(
        cls, x: Floats, values: Floats, weights: Floats, is_flat: Flags
    ) -> tuple[Self | None, float]:
        """To ``(outputs, n)`` values of about unit size, or None, and the misfit."""
        x, values, weights = (each[..., -_MOST_POINTS:] for each in (x, values, weights))
        table, n = orthonormal_table(_own_scale(x, is_flat), is_flat), len(weights)
        scales = ((values - values.mean(axis=1, keepdims=True)) * weights).std(
            axis=1, keepdims=True
        )
        values = values * weights / (scales + 1e-300)
        terms = np.eye(len(x) + 1, len(x), -1, np.int64)  # The degrees of each, by coordinate.
        most = min(_MOST_TERMS, int(n / _POINTS_A_TERM))
        best, least, stalls = None, 1.0, 0
        features = products(table, _factors(terms), weights)
        gram = features @ features.T
        while len(terms) <= most and stalls < 2:
            coefficients = _solve(gram, features, values)
            residuals = values - coefficients @ features
            misfit = (residuals**2).mean() / (1 - 1.5 * len(terms) / n) ** 2
            stalls = 0 if misfit < 0.7 * least else stalls + 1
            if misfit < least:
                best, least = cls(is_flat, _factors(terms), coefficients * scales), misfit
            room = min(most - len(terms), max(4, len(terms) * 2 // 3))
            if not room or misfit < 1e-26:
                break
            candidates = _candidates(terms, (coefficients**2).sum(axis=0))
            offered = products(table, _factors(candidates), weights)
            if not len(chosen := _explaining(offered, residuals)[:room]):
                break
            terms = np.vstack([terms, candidates[chosen]])
            features = np.vstack([features, offered[chosen]])
            gram = _extended(gram, features)
        return (best if least < _MOST_MISFIT else None), least

    def refitted(self, x: Floats, values: Floats, weights: Floats) -> Self:
        """The same terms, fitted to other points."""
        table = orthonormal_table(_own_scale(x, self.is_flat), self.is_flat)
        features = products(table, self.factors, weights)
        return replace(self, coefficients=_solve(features @ features.T, features, values * weights))


def _own_scale(x: Floats, is_flat: Flags) -> Floats:
    own = x.copy()
    own[is_flat] = ndtr(x[is_flat])
    return own


def _factors(terms: Ints) -> Ints:
    term, coordinate = np.nonzero(terms)
    factors = np.zeros((len(terms), MOST_FACTORS), np.int64)
    place = np.arange(len(term)) - term.searchsorted(term)
    factors[term, place] = coordinate * MOST_DEGREE + terms[term, coordinate]
    return factors


def _extended(gram: Floats, features: Floats) -> Floats:
    """The inner products of all features, from those of the leading ones."""
    known, whole = len(gram), np.empty((len(features), len(features)))
    whole[:known, :known], whole[known:] = gram, features[known:] @ features.T
    whole[:known, known:] = whole[known:, :known].T
    return whole


def _solve(gram: Floats, features: Floats, values: Floats) -> Floats:
    """Least squares, given the features' inner products."""
    gram = gram.copy()
    gram.flat[:: len(gram) + 1] += 1e-13 * gram.diagonal() + 1e-100
    return np.ascontiguousarray(np.linalg.solve(gram, features @ values.T).T)


def _candidates(terms: Ints, sizes: Floats) -> Ints:
    """Low powers, and terms that raise one degree of a large term in a coordinate that matters."""
    dim = terms.shape[1]
    effects = sizes @ (terms > 0) + 1e-3 * sizes[1:].sum() / dim
    promise = np.outer(sizes[1:], effects)
    parents, raised = np.divmod(np.argsort(-promise, None, "stable")[: 5 * len(terms) + 40], dim)
    units, parents = np.eye(dim, dtype=np.int64), terms[1:][parents]
    even = (parents + 2 * units[raised])[: len(parents) // 3]  # An even f has no odd terms.
    found = np.vstack([terms, 2 * units, 3 * units, 4 * units, parents + units[raised], even])
    found = found[(found.max(axis=1) <= MOST_DEGREE) & ((found > 0).sum(axis=1) <= MOST_FACTORS)]
    _, firsts = np.unique(found.astype(np.uint8).view(f"S{dim}"), return_index=True)
    return np.asarray(found[np.sort(firsts)[len(terms) :]])


def _explaining(features: Floats, residuals: Floats) -> Ints:
    """The features that explain clearly more of the residuals than chance would, the best first."""
    gains = ((residuals @ features.T) ** 2).mean(axis=0) / (residuals**2).mean()
    gains /= np.einsum("tn,tn->t", features, features)
    order = np.argsort(-gains, kind="stable")
    return np.asarray(order[gains[order] > max(3.0, gains.max(initial=0) / 200)])
