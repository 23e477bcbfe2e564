"""Sobol' indices from the comoments of k rules, with bars from a jackknife over the rules.

Write a, b and c for f at A, at B, and at A with a group's coordinates from B, and let
ρ(x, y) = 2 cov(x, y)/(var x + var y), the ratio of Janon and others (2014). Then

    T = 1 − ρ(a, c)        S = ρ(b, c) − (1 − T) ρ(a, b)

The last term has the limit zero. It takes out the noise that ρ(b, c) has where c is nearly a.
"""

import numpy as np

from medqmc_dask._errors import IntegrandError
from medqmc_dask._estimators.findings import Judge, Reading
from medqmc_dask._estimators.indices.far_values import unseen_variance
from medqmc_dask._sampling.comoments import HIGHEST, MEAN, MINUS_LOWEST, PRODUCTS, WEIGHT, products
from medqmc_dask._sampling.fitted import FITTED
from medqmc_dask._sampling.intervals import ROUNDING
from medqmc_dask._types import Floats

_DEFAULT_AIM = 0.005
_FIRST_FLOOR, _TOTAL_FLOOR, _FLOOR_ONSET, _FLOOR_DECAY = 2.0, 3.5, 256, 0.35  # From measurement.
_RANGE = 1e150  # Beyond this size or below its inverse, a spread has no square.
_OUT_OF_RANGE = (
    "the values are so large or so small that their squares are out of range, so scale them"
)
_FEW_POINTS = "a few points carry the variance, as with a rare event or a heavy tail"
_MISSED = "far out in one input's tail lie values that no pair has met, and that carry variance"
_CONSTANT = (
    "{} the same value at every point, so there is no variance to share out. {} reported as 0."
)


def read_indices(tallies: Floats, judge: Judge, names: list[str] | None, far: Floats) -> Reading:
    """The indices and their bars, over ``(2, outputs, groups)``: first order, then total.

    ``names`` are those of the outputs, and ``far`` are their `far_values`.
    """
    # Move the sums of all rules to one centre, and find the range of the values.
    weights = tallies[:, :, WEIGHT, :1]
    if not (total := weights.sum(axis=0)).all():
        raise IntegrandError.about("func", "failed too often to leave a whole set of points.")
    start = tallies[weights[:, 0, 0].argmax(), :, MEAN]  # So that an offset costs no digits.
    means = np.where(weights > 0, tallies[:, :, MEAN] - start, 0.0)
    centre = (weights * means).sum(axis=0) / total
    deviations = weights * (means - centre)
    squares = tallies[:, :, PRODUCTS] + weights[..., None] * products(means - centre)
    ends = np.stack([-tallies[:, :, MINUS_LOWEST], tallies[:, :, HIGHEST]])
    unseen = unseen_variance(
        far, ends[0, ..., :2].min(axis=(0, 2)), ends[1, ..., :2].max(axis=(0, 2))
    )
    ends[..., :2] -= (start + centre)[:, :2]
    farthest = np.where(weights > 0, np.abs(ends).max(axis=0), 0.0)
    span = farthest.max(axis=(0, 2))
    is_constant = span <= ROUNDING * np.abs(start[:, 0])

    # The jackknife gives each rule a pseudo-value, and their spread gives the bar.
    whole = _indices(total, deviations.sum(axis=0), squares.sum(axis=0))
    k, others = len(tallies), (x.sum(axis=0) - x for x in (weights, deviations, squares))
    left_out = _indices(*others) if k > 1 else whole[None]
    estimates = whole - (k - 1) * (left_out - left_out.mean(axis=0))
    variances = (squares[:, :, 0, 0] + squares[:, :, 1, 1]) / (2 * total[:, 0] / k)
    largest = farthest[..., :2].max(axis=2) ** 2
    changes, unit = farthest[..., 2:], variances.mean(axis=0)[:, None]
    sizes = np.stack([changes * np.sqrt(largest)[..., None], changes**2 / 2], axis=1)
    terms = np.nan_to_num((sizes + np.abs(whole) * largest[:, None, :, None]) / unit, posinf=0.0)
    estimates = np.where(is_constant[:, None], 0.0, estimates)
    error = judge.half_width(estimates, terms)
    if judge.is_of_one_lattice:
        error = np.maximum(error, _shared_error(whole, k * judge.n_points) * judge.level)
    error = np.where(is_constant[:, None], 0.0, error)

    # The reasons not to trust the bar. A later one replaces an earlier one.
    worth = max(FITTED.fewest_worth, FITTED.most_share * 2 * k * judge.n_points)
    is_thin = ~is_constant & (largest.max(axis=0) > worth * variances.mean(axis=0))
    found = np.where(is_thin, _FEW_POINTS, "").astype(object)
    is_missed = unseen > error.max(axis=(0, 2)) * unit[:, 0] + (ROUNDING * start[:, 0]) ** 2
    found[is_missed] = _MISSED
    is_lost = ~is_constant & ((span > _RANGE) | (span < 1 / _RANGE))
    found[is_lost], error[:, is_lost] = _OUT_OF_RANGE, np.inf
    return Reading(
        judge.combine(estimates),
        error,
        estimates,
        np.full(error.shape, _DEFAULT_AIM),
        np.broadcast_to(found[:, None], error.shape),
        _remarks([names[i] if names else "" for i in np.flatnonzero(is_constant)]),
        is_hopeless=bool(is_lost.any()),
        success=float(total[0, 0]) / (k * judge.n_points),
    )


def _indices(weight: Floats, deviations: Floats, squares: Floats) -> Floats:
    """The indices as ``(..., 2, outputs, groups)``, from sums over the points.

    An output without variance gets 0.
    """
    moments = squares / weight[..., None] - products(deviations / weight)
    with_a, with_b, with_itself = np.moveaxis(moments, -2, 0)
    var_a, var_b, cov_ab = with_a[..., :1], with_b[..., 1:2], with_a[..., 1:2]
    var_change = with_itself[..., 2:]
    var_c = var_a + 2 * with_a[..., 2:] + var_change
    total = var_change / (var_a + var_c)
    rho_bc = 2 * (cov_ab + with_b[..., 2:]) / (var_b + var_c)
    first = rho_bc - (1 - total) * 2 * cov_ab / (var_a + var_b)
    both = np.stack([np.where(var_change == 0, 0.0, first), total], axis=-3)
    return np.asarray(np.nan_to_num(both, posinf=0.0, neginf=0.0))


def _shared_error(indices: Floats, n_pairs: int) -> Floats:
    """The least 95% bar. A frequency that aliases in all rows alike is not in their spread.

    It is about what independent pairs would give at first, and then falls faster, as aliases do.
    """
    first, total = indices.clip(0, 1)
    sizes = [
        _FIRST_FLOOR * np.sqrt(total) * (1 - first / 2),
        _TOTAL_FLOOR * total * (1 - total / 2),
    ]
    decay = min(1.0, (_FLOOR_ONSET / n_pairs) ** _FLOOR_DECAY)
    return np.asarray(np.stack(sizes) * decay / n_pairs**0.5)


def _remarks(constant: list[str]) -> tuple[str, ...]:
    if not constant:
        return ()
    if constant == [""]:
        return (_CONSTANT.format("The output is constant: it had", "Its indices are"),)
    more = f" and {len(constant) - 5} more" if len(constant) > 5 else ""
    listed = ", ".join(map(repr, constant[:5])) + more
    return (
        _CONSTANT.format(f"These outputs are constant: {listed}. Each had", "Their indices are"),
    )
