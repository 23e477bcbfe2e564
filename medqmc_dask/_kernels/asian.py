"""The arithmetic Asian option, on blocks of points that stay in the cache.

The average price is h = Σ_m exp(x_m + a_m y₀), where x = drift + loadings·y, and every slope a_m is
positive. Pre-integration needs the root ξ of h(ξ) = K, and then sums of normal tails.
"""

import math

import numpy as np

from medqmc_dask._kernels.blocks import BLOCK, load_block, scratch
from medqmc_dask._kernels.compile import inline, kernel
from medqmc_dask._kernels.elementary import exp, horner, log
from medqmc_dask._kernels.powers import quick_exp
from medqmc_dask._types import Floats, Ints

PAYOFFS = ("put", "call", "cdf")
_MAX_STEPS = 100

# A minimax fit of Φ(−x) exp(x²/2) on [0, 80], with a relative error of 2e-16.
_TAIL_NUMERATOR = (
    1.6404193033358588e-06,
    4.289137825061883e-05,
    0.0005517696035015101,
    0.004509360116400824,
    0.02558257861210974,
    0.10406304133545748,
    0.30340110637284023,
    0.6135903667842555,
    0.7882457198858367,
    0.5,
)
_TAIL_DENOMINATOR = (
    4.11192140799312e-06,
    0.00010751274146060213,
    0.0013871932106647611,
    0.011410802306891739,
    0.06550087247079606,
    0.27193562120114023,
    0.8219148780296679,
    1.7773567219449624,
    2.6216586859686153,
    2.3743760005745114,
    1.0,
)


@inline
def scaled_tail(x: float) -> float:
    """Φ(−|x|) exp(x²/2), for |x| up to 80. Beyond that, the value at 80."""
    x = 80.0 if abs(x) > 80.0 else abs(x)
    return horner(x, _TAIL_NUMERATOR) / horner(x, _TAIL_DENOMINATOR)


@inline
def _bell(x: float) -> float:
    """exp(−x²/2), and zero where that underflows."""
    return 0.0 if x * x > 1416.0 else exp(-0.5 * x * x)


@inline
def _add_forwards(x: Floats, drift: Floats, slopes: Floats, forwards: Floats, sums: Floats) -> None:
    """Add the drift to x. Find each term's mean over y₀, and h with three derivatives at 0."""
    for m in range(len(slopes)):
        a, shift = slopes[m], drift[m]
        scale = exp(-0.5 * a * a)
        for i in range(BLOCK):
            value = x[m, i] + shift
            x[m, i] = value
            term = quick_exp(value + 0.5 * a * a)
            forwards[m, i] = term
            sums[i] += term * scale
            sums[BLOCK + i] += term * (scale * a)
            sums[2 * BLOCK + i] += term * (scale * a * a)
            sums[3 * BLOCK + i] += term * (scale * a * a * a)


@inline
def _invert_series(sums: Floats) -> None:
    """Turn h and its derivatives into log h(0) and the series of ξ in log K − log h(0)."""
    for i in range(BLOCK):
        inverse = 1.0 / sums[i]
        mean = sums[BLOCK + i] * inverse
        square = sums[2 * BLOCK + i] * inverse
        cube = sums[3 * BLOCK + i] * inverse
        rate = 1.0 / mean
        second = 0.5 * (square - mean * mean) * rate
        third = (cube - 3.0 * mean * square + 2.0 * mean * mean * mean) * rate * (1 / 6)
        sums[i] = log(sums[i])
        sums[BLOCK + i] = rate
        sums[2 * BLOCK + i] = second
        sums[3 * BLOCK + i] = third


@inline
def _guess_root(
    x: Floats, slopes: Floats, series: Floats, level: float, root: Floats, ceiling: Floats
) -> None:
    """Start from the series. At ``ceiling`` the largest term alone is K, so ξ lies below it."""
    for i in range(BLOCK):
        ceiling[i] = math.inf
    for m in range(len(slopes)):
        inverse = 1.0 / slopes[m]
        for i in range(BLOCK):
            bound = (level - x[m, i]) * inverse
            ceiling[i] = bound if bound < ceiling[i] else ceiling[i]
    width = log(float(len(slopes))) / slopes[0]
    for i in range(BLOCK):
        t = (level - series[i]) * series[BLOCK + i]
        second, third = series[2 * BLOCK + i], series[3 * BLOCK + i]
        t = t * (1.0 - t * (second - t * (2.0 * second * second - third)))
        root[i] = t if ceiling[i] - width < t < ceiling[i] else ceiling[i]


@inline
def _evaluate(
    x: Floats, slopes: Floats, level: float, root: Floats, terms: Floats, sums: Floats
) -> None:
    """The terms of h/K at ``root``, and their sum with two derivatives."""
    for i in range(3 * BLOCK):
        sums[i] = 0.0
    for m in range(len(slopes)):
        a = slopes[m]
        for i in range(BLOCK):
            term = quick_exp(x[m, i] - level + a * root[i])
            terms[m, i] = term
            sums[i] += term
            sums[BLOCK + i] += term * a
            sums[2 * BLOCK + i] += term * (a * a)


@inline
def _advance(sums: Floats, ceiling: Floats, tolerance: float, root: Floats) -> int:
    """Take Halley's step on log h, or Newton's when far away. Return how many points moved.

    log h is convex, so Newton's method converges from anywhere. A point whose step is within the
    tolerance stays, so its value doesn't depend on its neighbours. Its step is left in ``sums``.
    """
    moved = 0
    for i in range(BLOCK):
        rate = 1.0 / sums[BLOCK + i]
        newton = -log(sums[i]) * sums[i] * rate
        bend = 0.5 * newton * (sums[2 * BLOCK + i] * rate - sums[BLOCK + i] / sums[i])
        step = newton / (1.0 + (bend if abs(bend) < 0.25 else 0.0))
        sums[3 * BLOCK + i] = step
        target = root[i] + step
        target = ceiling[i] if target > ceiling[i] else target
        root[i] = target if abs(step) > tolerance else root[i]
        moved += abs(step) > tolerance
    return moved


@inline
def _add_tails(
    slopes: Floats, root: Floats, terms: Floats, forwards: Floats, tails: Floats
) -> None:
    """Split E h at ``root``. A term gives f Φ(ξ − a), of which only the smaller tail is formed.

    The rows of ``tails`` are the signed small tails, over K exp(−ξ²/2), and the sums of the means f
    that lie mostly below and mostly above ξ.
    """
    for i in range(3 * BLOCK):
        tails[i] = 0.0
    for m in range(len(slopes)):
        a = slopes[m]
        for i in range(BLOCK):
            gap, forward = root[i] - a, forwards[m, i]
            tail = terms[m, i] * scaled_tail(gap)
            tails[i] += -tail if gap > 0.0 else tail
            tails[BLOCK + i] += forward if gap > 0.0 else 0.0
            tails[2 * BLOCK + i] += 0.0 if gap > 0.0 else forward


@inline
def _price(strike: float, root: Floats, sums: Floats, tails: Floats) -> None:
    """Overwrite the rows of ``tails`` with the undiscounted put and call, and the CDF.

    The short stretch from ``root`` to the true root is integrated by Hermite's rule.
    """
    for i in range(BLOCK):
        xi, step, gap = root[i], sums[3 * BLOCK + i], 1.0 - sums[i]
        rest = step * (gap * (2 / 3) - step * (sums[BLOCK + i] + xi * gap) * (1 / 6))
        tail = scaled_tail(xi)
        small = (-tail if xi > 0.0 else tail) - tails[i] + rest / math.sqrt(2 * math.pi)
        small *= strike * _bell(xi)
        put = small + ((strike if xi > 0.0 else 0.0) - tails[BLOCK + i])
        call = small + (tails[2 * BLOCK + i] - (0.0 if xi > 0.0 else strike))
        tails[i] = 0.0 if put < 0.0 else put
        tails[BLOCK + i] = 0.0 if call < 0.0 else call
    for i in range(BLOCK):
        xi = root[i] + sums[3 * BLOCK + i]
        tail = _bell(xi) * scaled_tail(xi)
        tails[2 * BLOCK + i] = 1.0 - tail if xi > 0.0 else tail


@kernel
def preintegrated_payoffs(
    y: Floats,
    loadings: Floats,
    drift: Floats,
    slopes: Floats,
    strikes: Floats,
    payoffs: Ints,
    factors: Floats,
    out: Floats,
) -> None:
    """Fill ``out[p, k]`` with ``factors[p]`` times the mean over y₀ of a payoff at ``strikes[k]``.

    ``y`` is (dim, n), ``loadings`` is (steps, dim), ``slopes`` rises, and ``payoffs[p]`` is a
    position in PAYOFFS.
    """
    block, root, ceiling = scratch(len(y)), scratch(1)[0], scratch(1)[0]
    x, forwards, terms = scratch(len(slopes)), scratch(len(slopes)), scratch(len(slopes))
    series, sums, tails = scratch(4).ravel(), scratch(4).ravel(), scratch(3).ravel()
    tolerance = 1e-4 / (slopes[-1] + 0.1)
    for start in range(0, y.shape[1], BLOCK):
        count = load_block(y, start, 0, 1, block)
        np.dot(loadings, block, x)
        for i in range(4 * BLOCK):
            series[i] = 0.0
        _add_forwards(x, drift, slopes, forwards, series)
        _invert_series(series)
        for k in range(len(strikes)):
            level = math.log(strikes[k])
            _guess_root(x, slopes, series, level, root, ceiling)
            for _ in range(_MAX_STEPS):
                _evaluate(x, slopes, level, root, terms, sums)
                if _advance(sums, ceiling, tolerance, root) == 0:
                    break
            _add_tails(slopes, root, terms, forwards, tails)
            _price(strikes[k], root, sums, tails)
            for p in range(len(payoffs)):
                values, row, factor = tails[payoffs[p] * BLOCK :], out[p, k, start:], factors[p]
                for i in range(count):
                    row[i] = factor * values[i]


@kernel
def average_price(y: Floats, loadings: Floats, drift: Floats, out: Floats) -> None:
    """Add Σ_m exp(drift_m + loadings_m·y) to ``out``, for ``y`` of shape (dim, n)."""
    block, x = scratch(len(y)), scratch(len(drift))
    for start in range(0, y.shape[1], BLOCK):
        count = load_block(y, start, 0, 1, block)
        np.dot(loadings, block, x)
        row = out[start:]
        for m in range(len(drift)):
            shift = drift[m]
            for i in range(count):
                row[i] += quick_exp(x[m, i] + shift)
