"""Calls on which an error bar is likely to miss by far. A method must be right, or warn.

There are five kinds. The first call of each kind is followed by its cousins, which have other
thresholds, signs, offsets, dimensions, densities and sizes.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from tests.integrands.case import Case


@dataclass(frozen=True)
class Trap:
    """``options`` are the keywords of ``mq.integrate``, other than the density and the method."""

    case: Case
    options: dict[str, Any]


def trap(name, kind, dim, func, exact, density=None, **options):
    return Trap(Case(name, kind, dim, func, exact, density), options)


def growth(name, dim, slope, offset=0.0, **options):
    """Most of the integral lies |slope| standard deviations out."""
    exact = offset + math.exp(slope**2 / 2)
    return trap(
        name, "fast growth", dim, lambda y: offset + np.exp(slope * y[:, 0]), exact, **options
    )


def spike(name, dim, height, threshold, density=None, **options):
    """A smooth body, and a jump in the tail where the threshold lies. The density is symmetric."""
    side = math.copysign(1, threshold)

    def func(y):
        return 1 + np.tanh(y[:, 1]) + height * (side * y[:, 0] > abs(threshold))

    exact = 1 + height * (density or stats.norm()).sf(abs(threshold))
    return trap(name, "a jump in a tail", dim, func, exact, density, **options)


def survival(name, dim, limit, exact, density=None, **options):
    return trap(
        name, "nearly always 1", dim, lambda y: y.sum(axis=1) < limit, exact, density, **options
    )


def note(name, dim, knock_in, **options):
    """A note that pays the price, kept between 100 and 120 unless it falls below ``knock_in``."""

    def func(y):
        price = 100 * np.exp(0.03 + 0.2 * y[:, 0])
        return np.where(price < knock_in, price, np.clip(price, 100, 120))

    edges = (np.log(np.array([knock_in, 100, 120]) / 100) - 0.03) / 0.2
    chance, value = special.ndtr(edges), 100 * math.exp(0.05) * special.ndtr(edges - 0.2)
    exact = value[0] + 100 * (chance[1] - chance[0]) + value[2] - value[1] + 120 * (1 - chance[2])
    return trap(name, "a rare loss", dim, func, exact, **options)


def step(name, dim, threshold, height=1.0, **options):
    """Every rule counts nearly the same number of points beyond the threshold."""

    def func(u):
        return height * (u[:, 0] > threshold) + u[:, 1]

    exact = height * (1 - threshold) + 0.5
    return trap(name, "a step along an axis", dim, func, exact, stats.uniform(), **options)


_TRAPS = (
    growth("growth", 3, 4, n_points=8192),
    growth("growth-down", 8, -3.5, offset=1000, n_points=2048),
    growth("growth-steep", 1, 5, n_points=4096),
    spike("spike", 2, 100, 3.8, rtol=1e-3),
    spike("spike-down", 5, -500, -4.2, rtol=1e-3),
    spike("spike-logistic", 2, 200, 10, stats.logistic(), rtol=1e-3),
    survival("survival", 10, 5 * 10**0.5, special.ndtr(5), atol=1e-7),
    survival("survival-30", 30, 4.5 * 30**0.5, special.ndtr(4.5), n_points=4096),
    survival("survival-exponential", 4, 22, special.gammainc(4, 22), stats.expon(), atol=1e-7),
    note("note", 1, 50),
    note("note-45", 3, 45),
    note("note-55", 1, 55, n_points=256),
    step("step-128", 2, 0.3, n_points=128),
    step("step-512", 4, 0.9, height=-2, n_points=512),
    step("step-64", 2, 0.61, height=10, n_points=64),
)
TRAPS = {each.case.name: each for each in _TRAPS}
