"""The arithmetic Asian option, on one pack of points at a time.

The average price is h = Σ_m exp(x_m + a_m y₀), where x = drift + loadings·y, and every slope a_m is
positive. Pre-integration needs the root ξ of h(ξ) = K, and then sums of normal tails.
"""

import math

import numpy as np

from medqmc_dask._kernels.blocks import load_points, scratch, store_values
from medqmc_dask._kernels.compile import inline, kernel
from medqmc_dask._kernels.elementary import exp, log
from medqmc_dask._kernels.packs import (
    Pack,
    Reals,
    absolute,
    fill,
    horner,
    if_below,
    lanes_below,
    load,
    store,
)
from medqmc_dask._kernels.powers import quick_exp
from medqmc_dask._types import Floats, Ints

PAYOFFS = ("put", "call", "cdf")
WIDTH = 32
_MAX_STEPS = 100
_BLOCK = 128  # Points in one matrix product.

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
def scaled_tail(x: Reals) -> Reals:
    """Φ(−|x|) exp(x²/2), for |x| up to 80. Beyond that, the value at 80."""
    x = if_below(80.0, absolute(x), 80.0, absolute(x))
    return horner(x, _TAIL_NUMERATOR) / horner(x, _TAIL_DENOMINATOR)


@inline
def _bell(x: Pack) -> Pack:
    """exp(−x²/2), and zero where that underflows."""
    return if_below(1416.0, x * x, 0.0, exp(-0.5 * x * x))


@kernel
def _paths(y: Floats, start: int, loadings: Floats, block: Floats, paths: Floats) -> None:
    """``loadings`` times a block of points."""
    load_points(y, start, _BLOCK, block)
    np.dot(loadings, block.reshape((len(y), _BLOCK)), paths.reshape((len(loadings), _BLOCK)))


@inline
def _start_series(
    x: Floats, slopes: Floats, shrink: Floats, forwards: Floats
) -> tuple[Pack, Pack, Pack, Pack]:
    """Store each term's mean over y₀. Return log h(0) and the series of ξ in log K − log h(0)."""
    h = mean = square = cube = fill(0.0, WIDTH)
    for m in range(len(slopes)):
        a, scale = slopes[m], shrink[m]
        term = quick_exp(load(x, m * WIDTH, WIDTH) + 0.5 * a * a)
        store(forwards, m * WIDTH, term)
        h, mean = h + term * scale, mean + term * (scale * a)
        square, cube = square + term * (scale * a * a), cube + term * (scale * a * a * a)
    inverse = 1.0 / h
    mean, square, cube = mean * inverse, square * inverse, cube * inverse
    rate = 1.0 / mean
    second = 0.5 * (square - mean * mean) * rate
    third = (cube - 3.0 * mean * square + 2.0 * mean * mean * mean) * rate * (1 / 6)
    return log(h), rate, second, third


@inline
def _guess_root(
    x: Floats, slopes: Floats, series: tuple[Pack, Pack, Pack, Pack], level: float
) -> tuple[Pack, Pack]:
    """A start from the series, and a ceiling for ξ, at which the largest term alone is K."""
    ceiling = fill(math.inf, WIDTH)
    for m in range(len(slopes)):
        bound = (level - load(x, m * WIDTH, WIDTH)) * (1.0 / slopes[m])
        ceiling = if_below(bound, ceiling, bound, ceiling)
    floor = ceiling - log(float(len(slopes))) / slopes[0]
    log_h, rate, second, third = series
    t = (level - log_h) * rate
    t = t * (1.0 - t * (second - t * (2.0 * second * second - third)))
    return if_below(floor, t, if_below(t, ceiling, t, ceiling), ceiling), ceiling


@inline
def _evaluate(
    x: Floats, slopes: Floats, level: float, root: Pack, terms: Floats
) -> tuple[Pack, Pack, Pack]:
    """Store the terms of h/K at ``root``, and return their sum with two derivatives."""
    h = slope = curve = fill(0.0, WIDTH)
    for m in range(len(slopes)):
        a = slopes[m]
        term = quick_exp(load(x, m * WIDTH, WIDTH) - level + a * root)
        store(terms, m * WIDTH, term)
        h, slope, curve = h + term, slope + term * a, curve + term * (a * a)
    return h, slope, curve


@inline
def _find_root(
    x: Floats, slopes: Floats, level: float, root: Pack, ceiling: Pack, terms: Floats
) -> tuple[Pack, Pack, Pack, Pack]:
    """A point next to ξ, the step that is left, and h/K with its derivative at the point.

    The steps are Halley's on log h, or Newton's when far away. log h is convex, so Newton's method
    converges from anywhere. A point whose step is within the tolerance stays, so its value doesn't
    depend on its neighbours.
    """
    tolerance, step, h, slope = 1e-4 / (slopes[-1] + 0.1), root, root, root
    for _ in range(_MAX_STEPS):
        h, slope, curve = _evaluate(x, slopes, level, root, terms)
        rate = 1.0 / slope
        newton = (0.0 - log(h)) * h * rate
        bend = 0.5 * newton * (curve * rate - slope / h)
        step = newton / (1.0 + if_below(absolute(bend), 0.25, bend, 0.0))
        if not lanes_below(tolerance, absolute(step)):
            break
        target = if_below(ceiling, root + step, ceiling, root + step)
        root = if_below(tolerance, absolute(step), target, root)
    return root, step, h, slope


@inline
def _split_mean(
    slopes: Floats, root: Pack, terms: Floats, forwards: Floats
) -> tuple[Pack, Pack, Pack]:
    """Split E h at ``root``. A term gives f Φ(ξ − a), of which only the smaller tail is formed.

    Return the signed small tails, over K exp(−ξ²/2), and the sums of the means f that lie mostly
    below and mostly above ξ.
    """
    tails = below = above = fill(0.0, WIDTH)
    for m in range(len(slopes)):
        gap, forward = root - slopes[m], load(forwards, m * WIDTH, WIDTH)
        tail = load(terms, m * WIDTH, WIDTH) * scaled_tail(gap)
        tails = if_below(0.0, gap, tails - tail, tails + tail)
        below = if_below(0.0, gap, below + forward, below)
        above = if_below(0.0, gap, above, above + forward)
    return tails, below, above


@inline
def _price(
    strike: float, found: tuple[Pack, Pack, Pack, Pack], split: tuple[Pack, Pack, Pack]
) -> tuple[Pack, Pack, Pack]:
    """The undiscounted put and call, and the CDF.

    The short stretch from the point found to the true root is integrated by Hermite's rule.
    """
    xi, step, h, slope = found
    tails, below, above = split
    gap, tail = 1.0 - h, scaled_tail(xi)
    rest = step * (gap * (2 / 3) - step * (slope + xi * gap) * (1 / 6))
    small = if_below(0.0, xi, 0.0 - tail, tail) - tails + rest * (1 / math.sqrt(2 * math.pi))
    small = small * (strike * _bell(xi))
    put = small + (if_below(0.0, xi, strike, 0.0) - below)
    call = small + (above - if_below(0.0, xi, 0.0, strike))
    tail = _bell(xi + step) * scaled_tail(xi + step)
    cdf = if_below(0.0, xi + step, 1.0 - tail, tail)
    return if_below(put, 0.0, 0.0, put), if_below(call, 0.0, 0.0, call), cdf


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
    steps, n = len(slopes), y.shape[1]
    block, paths = scratch(len(y), _BLOCK), scratch(steps, _BLOCK)
    x, forwards, terms, shrink = (
        scratch(steps, WIDTH),
        scratch(steps, WIDTH),
        scratch(steps, WIDTH),
        scratch(steps, WIDTH),
    )
    for m in range(steps):
        shrink[m] = exp(-0.5 * slopes[m] * slopes[m])
    for start in range(0, n, WIDTH):
        if start % _BLOCK == 0:
            _paths(y, start, loadings, block, paths)
        for m in range(steps):
            store(x, m * WIDTH, load(paths, m * _BLOCK + start % _BLOCK, WIDTH) + drift[m])
        series = _start_series(x, slopes, shrink, forwards)
        for k in range(len(strikes)):
            level = math.log(strikes[k])
            root, ceiling = _guess_root(x, slopes, series, level)
            found = _find_root(x, slopes, level, root, ceiling, terms)
            put, call, cdf = _price(
                strikes[k], found, _split_mean(slopes, found[0], terms, forwards)
            )
            for p in range(len(payoffs)):
                value = put if payoffs[p] == 0 else call if payoffs[p] == 1 else cdf
                store_values(out[p], k, start, factors[p] * value, WIDTH, terms)


@kernel
def average_price(y: Floats, loadings: Floats, drift: Floats, out: Floats) -> None:
    """Fill ``out``, of shape (1, n), with Σ_m exp(drift_m + loadings_m·y) for ``y`` (dim, n)."""
    block, paths, spare = scratch(len(y), _BLOCK), scratch(len(drift), _BLOCK), scratch(1, WIDTH)
    for start in range(0, y.shape[1], WIDTH):
        if start % _BLOCK == 0:
            _paths(y, start, loadings, block, paths)
        total = fill(0.0, WIDTH)
        for m in range(len(drift)):
            total = total + quick_exp(load(paths, m * _BLOCK + start % _BLOCK, WIDTH) + drift[m])
        store_values(out, 0, start, total, WIDTH, spare)
