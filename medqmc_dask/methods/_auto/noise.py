"""How far a lattice rule errs, judged from one randomisation of it.

A lattice rule's error is the part of its values' mean that high frequencies alias onto. The same
aliasing fills every bin of the values' discrete Fourier transform, and only a few bins hold more.
So the weaker bins measure the error, with many degrees of freedom.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.fft import rfft

from medqmc_dask._types import Floats
from medqmc_dask.methods._auto.tuning import TUNING

_ROUNDING = 2.0**-50
# For white noise: the bits from the weaker half of the bins up to all, and up to all but the top.
_WHITE_LEVEL, _WHITE_STEEPNESS = 0.85, 0.77


@dataclass(frozen=True)
class Noise:
    """For each output, of a rule of ``size`` points. ``centre`` is the constant that suits it."""

    size: int
    bits: Floats  # log₂ of the error.
    steepness: Floats  # The bits by which the strong bins stand out, more than in white noise.
    centre: Floats

    @classmethod
    def of(cls, values: Floats, weights: Floats, antithetic: bool) -> "Noise":
        """From ``(outputs, n)`` values of about unit size, in the lattice's order."""
        centre = (values * weights).sum(axis=1, keepdims=True) / weights.sum()
        bins = _spectrum((values - centre) * weights, antithetic)
        power = _power(bins)
        if weights.min() < weights.max():
            unit = _spectrum(weights[None], antithetic)
            change = _fit(bins, unit).clip(-4, 4)
            # One constant can cancel the noise of one far point, so it gets part of the credit.
            power, centre = 0.85 * _power(bins - change * unit) + 0.15 * power, centre + change
        power = np.sort(power, axis=1) + _ROUNDING**2 / len(weights)
        count = power.shape[1]
        weak, most = (
            np.log2(power[:, :end].mean(axis=1)) / 2 for end in (count // 2, count - count // 32)
        )
        steepness = np.minimum(most - weak, 5) - _WHITE_STEEPNESS
        return cls(len(weights), weak + _WHITE_LEVEL, steepness, centre[:, 0])

    def at(self, n_points: float) -> Floats:
        """log₂ of the error of a larger rule. A steep spectrum promises a faster fall."""
        fall = math.log2(n_points / self.size) / 2 + TUNING.steepness_gain * self.steepness
        return self.bits - fall


def _spectrum(rows: Floats, antithetic: bool) -> NDArray[np.complexfloating]:
    """The coefficients that the rule can alias onto the mean."""
    n = rows.shape[1]
    if antithetic:
        rows = rows[:, : n // 2] + rows[:, n // 2 :]
    return np.asarray(rfft(rows)[:, 1:] / n)


def _power(bins: NDArray[np.complexfloating]) -> Floats:
    return np.asarray(bins.real**2 + bins.imag**2)


def _fit(bins: NDArray[np.complexfloating], unit: NDArray[np.complexfloating]) -> Floats:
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
