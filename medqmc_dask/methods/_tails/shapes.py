"""A Gaussian for weighted points, which keeps only what stands out of their noise.

In many dimensions a plain mean is too noisy to sample around: its error alone would spoil the
weights. So the mean is built from *hints*, directions in which the output is known to grow.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtri

from medqmc_dask._points.mixtures import Gaussian, squared_lengths
from medqmc_dask._points.transforms import Rotation
from medqmc_dask._types import Floats
from medqmc_dask.methods._auto.gaussians import effective_size
from medqmc_dask.methods._tails.tuning import TUNING

_MOST_AXES, _MOST_AXES_DIM, _MOST_POINTS = 12, 128, 2000
_WIDEST = 5.0


@dataclass(frozen=True, eq=False)
class Shape:
    """A fitted Gaussian: a ``mean``, ``scales`` along some ``axes``, and a scale for the ``rest``.

    The first of the orthonormal axes points along the mean. Points are drawn from its `tight` and
    its `loose` version.
    """

    mean: Floats
    axes: Floats
    scales: Floats
    rest: float = 1.0

    @classmethod
    def at(cls, mean: Floats) -> Self:
        """The standard normal density, moved to a point."""
        return cls(mean, unit(mean)[None], np.ones(1))

    @classmethod
    def fit(cls, x: Floats, weights: Floats, hints: list[Floats], span: Floats) -> Self:
        """Fit a shape to ``(dim, n)`` points whose weights have a sum of 1.

        The surest hint comes first. The orthonormal rows of ``span`` hold the known gradients.
        """
        size, plain_mean = effective_size(weights), x @ weights
        offsets = (x - plain_mean[:, None]) * np.sqrt(weights)
        mean = _denoised(plain_mean, offsets, size, hints, span)
        axes = (unit(mean) if mean.any() or not len(span) else span[0])[None]
        axes = np.vstack([axes, _axes_within(span, axes, offsets, size)])
        if len(x) <= min(_MOST_AXES_DIM, size):
            axes = np.vstack([axes, _axes_within(np.eye(len(x)), axes, offsets, size)])
        variances = ((axes @ offsets) ** 2).sum(axis=1)
        rest = _rest(float((offsets * offsets).sum() - variances.sum()), len(x) - len(axes), size)
        return cls(mean, axes, np.sqrt(variances + 0.5 / size).clip(max=_WIDEST), rest)

    @property
    def _depth(self) -> float:
        """Its divergence from the standard normal density: about log 1/p for the tail it fits."""
        variances = np.r_[self.scales, self.rest] ** 2
        counts = np.r_[np.ones(len(self.scales)), len(self.mean) - len(self.scales)]
        return float(self.mean @ self.mean + counts @ (variances - 1 - np.log(variances))) / 2

    def gain_over(self, other: "Shape") -> float:
        return self._depth - other._depth

    @property
    def is_narrow(self) -> bool:
        """Whether its loose Gaussian would waste many points across the drift."""
        loose, tight = self.loose, self.tight
        ratios = np.log(loose.scales / tight.scales)[1:].sum()
        rest = (len(self.mean) - len(self.axes)) * math.log(loose.rest / tight.rest)
        return bool(ratios + rest > 0.5)

    @cached_property
    def tight(self) -> Gaussian:
        """The Gaussian that follows the fit closely.

        Narrow scales get a margin, since points behind a boundary are skewed.
        """
        scales = np.r_[self.scales, self.rest]
        margins = np.full(len(scales), TUNING.tight_margin)
        # The rest has many directions, whose margins multiply. It gets one only if it is narrow.
        margins[-1] **= min(1.0, 2 / math.sqrt(len(self.mean))) if self.rest < 0.75 else 0.0
        scales = np.maximum(scales, np.minimum(margins * scales, 1.0))
        scales[0] = max(scales[0], TUNING.tight_scale)
        rotation, rows = Rotation.onto(self.axes, in_order=True)
        return Gaussian(len(self.mean), rows, scales[:-1], scales[-1], rotation, self.mean)

    @cached_property
    def loose(self) -> Gaussian:
        """The Gaussian with wider scales, which guards the weights.

        A tail goes on outwards, and a narrow Gaussian would leave that to rare, heavy points.
        """
        tight = self.tight
        scales = np.maximum(tight.scales, np.minimum(2 * tight.scales, TUNING.across_scale))
        scales[0] = max(scales[0], TUNING.loose_scale)
        rest = min(tight.rest * 2 ** (1.5 / len(self.mean) ** 0.75), TUNING.across_scale)
        return replace(tight, scales=scales, rest=max(rest, tight.rest))


def unit(vector: Floats) -> Floats:
    """The vector scaled to length 1. A zero vector gives the first axis."""
    if not (size := np.abs(vector).max()):
        return np.eye(1, len(vector)).ravel()
    return np.asarray(vector / size / np.linalg.norm(vector / size))


def oriented(axes: Floats) -> Floats:
    """Rows with a sign that doesn't depend on the processor, as an eigenvector's does."""
    return np.asarray(axes * np.copysign(1.0, axes @ np.cos(np.arange(axes.shape[1])))[:, None])


def _denoised(
    mean: Floats, offsets: Floats, size: float, hints: list[Floats], span: Floats
) -> Floats:
    """The parts of a mean that stand out of its noise.

    They are looked for along the hints, in the span, in single coordinates, and in what is left.
    """
    left, taken = mean.copy(), np.empty((0, len(mean)))
    for rows in [*(hint[None] for hint in hints[:1]), span, *(hint[None] for hint in hints[1:])]:
        rows = _complement(rows, taken)
        part, inside = rows @ left, rows @ offsets
        if _stands_out(part, np.linalg.eigvalsh(inside @ inside.T) / size):
            left, taken = left - part @ rows, np.vstack([taken, rows])
    noises = (offsets * offsets).sum(axis=1) / size + 1e-12
    is_strong = left * left > (TUNING.significance**2 + 2 * math.log(len(mean))) * noises
    left, noises = ~is_strong * left, ~is_strong * noises
    if _stands_out(left, noises):
        left *= noises.sum() / (left @ left)  # What James and Stein's factor takes away.
    return np.asarray(mean - left)


def _stands_out(part: Floats, noises: Floats) -> bool:
    """Whether a vector is longer than components of these variances would make it."""
    spread = TUNING.significance * math.sqrt(2 * (noises @ noises)) + 2 * noises.max(initial=0.0)
    return bool(part @ part > noises.sum() + spread)


def _complement(rows: Floats, taken: Floats) -> Floats:
    """Orthonormal rows for what these rows add to the orthonormal ones that are ``taken``.

    Rounding decides which rows they are, so nothing but their span may count.
    """
    if not len(rows):
        return rows
    _, sizes, axes = np.linalg.svd(rows - rows @ taken.T @ taken, full_matrices=False)
    return np.asarray(axes[sizes > 1e-4])


def _axes_within(span: Floats, taken: Floats, offsets: Floats, size: float) -> Floats:
    """The principal axes in a span whose variances differ from the others' by more than noise.

    Noise spreads m variances between Marchenko and Pastur's edges, (1 ± √(m/size))².
    """
    span = _complement(span, taken)
    if not len(span):
        return span
    inside = span @ offsets
    variances, vectors = np.linalg.eigh(inside @ inside.T)
    is_all = len(span) + len(taken) == len(offsets) and len(span) > 2
    usual = variances.mean() if is_all else 1.0
    gaps = np.abs(np.sqrt(variances.clip(0) / max(usual, 1e-300)) - 1)
    gaps[variances < 1e-12] = 0.0  # The points span too little, and rounding picks such axes.
    chosen = np.argsort(-gaps, kind="stable")[: max(0, _MOST_AXES - len(taken))]
    reach = (math.sqrt(len(span)) + TUNING.significance / 2) / math.sqrt(size)
    return oriented(vectors[:, chosen[gaps[chosen] > reach]].T @ span)


def _rest(total: float, count: int, size: float) -> float:
    """The scale of ``count`` directions whose variances have this sum. It is 1 if it may be."""
    if not count:
        return 1.0
    variance = max(total, 1e-6) * size / max(size - 1, 1.0) / count
    is_plain = abs(math.log(variance)) < TUNING.significance * math.sqrt(2 / (count * size))
    return 1.0 if is_plain else min(math.sqrt(variance), _WIDEST)


def regression_hint(x: Floats, scores: Floats, drift: Floats) -> Floats | None:
    """The direction in which the scores' ranks grow, over ``(dim, n)`` points, the latest last.

    Unlike a gradient it costs no evaluation, and bears noise and steps. Two squares take up the
    commonest curvature: that along the ``drift``, and that of the distance from the origin.
    """
    x, scores = x[:, -_MOST_POINTS:], scores[-_MOST_POINTS:]
    dim, n = x.shape
    if n < 1.2 * dim + 12 or scores.min() == scores.max():
        return None
    ordered = np.sort(scores)
    ranks = (ordered.searchsorted(scores) + ordered.searchsorted(scores, "right")) / (2 * n)
    along = drift @ x
    across = squared_lengths(x) - along**2
    features = np.vstack([x, (along - along.mean()) ** 2, across])
    features -= features.mean(axis=1, keepdims=True)
    normal = features @ features.T + 1e-6 * np.eye(dim + 2)
    return unit(np.linalg.solve(normal, features @ ndtri(ranks))[:dim])
