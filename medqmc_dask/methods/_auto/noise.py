"""How far a rule errs, judged from one randomisation of it.

A lattice rule's error is the part of its values' mean that high frequencies alias onto. The same
aliasing fills every bin of the values' discrete Fourier transform, and only a few bins hold more.
So the weaker bins measure the error, with hundreds of degrees of freedom. For Sobol' points the
Walsh transform does the same. This ranks designs; it is no error bar.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.fft import rfft

from medqmc_dask._types import Floats
from medqmc_dask.methods._auto.design import Kind
from medqmc_dask.methods._auto.kernels import walsh_transform

_FEWEST_HITS = 6  # Values off the median, below which an output's noise can't be judged.
_ROUNDING = 2.0**-50


def noise(values: Floats, weights: Floats, levels: Floats, kind: Kind) -> tuple[Floats, Floats]:
    """For each output, log₂ of the noise and the centre that makes it least.

    ``levels`` are typical values, ``(outputs, 1)``. The noise is NaN where few values differ.
    """
    offsets = values - levels
    scales = np.abs(values).max(axis=1, keepdims=True) + np.abs(levels) + 1e-300
    offsets /= scales
    centre = (offsets * weights).sum(axis=1, keepdims=True) / weights.sum()
    bins = _spectrum((offsets - centre) * weights, kind)
    power = _power(bins)
    if weights.min() < weights.max():
        unit = _spectrum(weights[None].copy(), kind)
        change = _fit(bins, unit).clip(-2, 2)
        # One constant can cancel the noise of one far point, so it gets only part of the credit.
        power, centre = 0.85 * _power(bins - change * unit) + 0.15 * power, centre + change
    power = np.sort(power, axis=1) + _ROUNDING**2 / len(weights)
    size = power.shape[1]
    low, most = (np.log2(power[:, :end].mean(axis=1)) / 2 for end in (size // 2, size - size // 32))
    # A steep spectrum promises a faster fall of the error at the final size.
    score = low - 0.4 * np.minimum(most - low, 5) + np.log2(scales[:, 0])
    score[np.count_nonzero(offsets, axis=1) < _FEWEST_HITS] = np.nan
    return score, (levels + centre * scales)[:, 0]


def _spectrum(rows: Floats, kind: Kind) -> NDArray[np.inexact]:
    """The coefficients that a rule of this kind can alias onto the mean. Overwrites ``rows``."""
    n = rows.shape[1]
    if kind == "sobol":
        walsh_transform(rows)
        return np.asarray(rows[:, 1:] / n)
    if kind == "antithetic":
        rows = rows[:, : n // 2] + rows[:, n // 2 :]
    return np.asarray(rfft(rows)[:, 1:] / n)


def _power(bins: NDArray[np.inexact]) -> Floats:
    return np.asarray(bins.real**2 + bins.imag**2)


def _fit(bins: NDArray[np.inexact], unit: NDArray[np.inexact]) -> Floats:
    """The multiple of ``unit`` that best matches each row of ``bins``, where both are weak."""
    size = unit.shape[1]
    own, other = _power(bins), _power(unit)
    strength = own / _ranked(own, size // 2) + other / _ranked(other, size // 2)
    weak = strength <= _ranked(strength, size * 3 // 4)
    products = (bins.real * unit.real + bins.imag * unit.imag) * weak
    squares = (other * weak).sum(axis=1, keepdims=True)
    return np.asarray(products.sum(axis=1, keepdims=True) / (squares + 1e-100))


def _ranked(rows: Floats, rank: int) -> Floats:
    return np.asarray(np.partition(rows, rank)[:, rank, None] + 1e-100)
