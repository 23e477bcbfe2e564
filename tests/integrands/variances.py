"""Models with known moments, and models with known Sobol' indices."""

import numpy as np
from scipy import special, stats

from tests.integrands.case import uniform
from tests.integrands.classic import decay
from tests.integrands.engineering import BOREHOLE, borehole, ishigami
from tests.integrands.statistic import Sensitivity, Spread


def indices(first, total, variance):
    """From the variances that each input explains alone, and with its interactions."""
    return np.concatenate([first, total]) / variance


# Ishigami's variance comes from x₁, from x₂, and from x₁ and x₃ together.
ANGLE = uniform(-np.pi, np.pi)
_V1, _V2, _V13 = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22500
ISHIGAMI_VARIANCE = _V1 + _V2 + _V13
ISHIGAMI_INDICES = indices([_V1, _V2, 0], [_V1 + _V13, _V2, _V13], ISHIGAMI_VARIANCE)


def product_variances(parts):
    """The arguments of `indices` for a product of factors with mean 1 and these variances."""
    square = (1 + parts).prod()
    return parts, parts * square / (1 + parts), square - 1


G_COEFFICIENTS = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
G_VARIANCES = product_variances(1 / (3 * (1 + G_COEFFICIENTS) ** 2))


def g_function(x):
    return ((np.abs(4 * x - 2) + G_COEFFICIENTS) / (1 + G_COEFFICIENTS)).prod(axis=1)


UNIFORM_BOREHOLE = [
    uniform(0.05, 0.15),
    uniform(100, 50000),
    BOREHOLE[2],
    uniform(990, 1110),
    *BOREHOLE[4:7],
    uniform(9855, 12045),
]
BOREHOLE_MOMENTS = np.array([77.65131652052476, 45.59526810248113])
BOREHOLE_INDICES = np.array(
    [
        0.82892141878,
        1.1041691604e-06,
        5.2750746574e-12,
        0.041385037145,
        5.2980652989e-06,
        0.041385037145,
        0.039341992787,
        0.009521600478,
        0.866834011,
        2.3219563008e-06,
        1.0683409915e-11,
        0.054109614149,
        1.0727207894e-05,
        0.054109614149,
        0.052077309256,
        0.01273078369,
    ]
)


def offset(x):
    """A variance that is lost in the difference between E f² and (E f)²."""
    return 1e9 + ishigami(x)


_WEIGHTS = decay(10, 1) / np.linalg.norm(decay(10, 1))


def lognormal(y):
    return np.exp(y @ _WEIGHTS)


def step(y):
    """A linear response, with a jump of 2 across an oblique plane."""
    return y[:, 0] + 2 * (y.sum(axis=1) / np.sqrt(5) > 1)


_BEYOND = special.ndtr(-1)
_STEP_VARIANCE = 1 + 4 * _BEYOND * (1 - _BEYOND) + 4 * stats.norm.pdf(1) / np.sqrt(5)


def spread(name, kind, dim, func, mean, variance, density=None, uncertainty=1e-14):
    exact = np.array([mean, np.sqrt(variance)])
    return Spread(name, kind, dim, func, exact, density, uncertainty=uncertainty)


SPREADS = (
    spread("offset", "a mean of 1e9", 3, offset, 1e9 + 3.5, ISHIGAMI_VARIANCE, ANGLE, 1e-16),
    spread("lognormal", "long tail", 10, lognormal, np.exp(0.5), np.e * (np.e - 1)),
    Spread(
        "borehole", "uniform", 8, borehole, BOREHOLE_MOMENTS, UNIFORM_BOREHOLE, uncertainty=1e-10
    ),
    spread("g-function", "kinked", 8, g_function, 1, G_VARIANCES[2], stats.uniform()),
    spread("step", "discontinuous", 5, step, 2 * _BEYOND, _STEP_VARIANCE),
)
SENSITIVITIES = (
    Sensitivity("ishigami", "uniform", 3, ishigami, ISHIGAMI_INDICES, ANGLE),
    Sensitivity("g-function", "kinked", 8, g_function, indices(*G_VARIANCES), stats.uniform()),
    Sensitivity(
        "borehole", "uniform", 8, borehole, BOREHOLE_INDICES, UNIFORM_BOREHOLE, uncertainty=1e-7
    ),
)
