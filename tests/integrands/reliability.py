"""Probabilities of failure. Each model is a margin, and its case is the indicator of failure."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from tests.integrands.case import Case


def four_branch(y):
    along, across = (y[:, 0] + y[:, 1]) / np.sqrt(2), y[:, 0] - y[:, 1]
    return np.minimum(3 + 0.1 * across**2 - np.abs(along), 6 / np.sqrt(2) - np.abs(across))


def linear_100(y):
    return 3.5 - y.sum(axis=1) / 10


_ORTHANT_ROOT = np.linalg.cholesky(0.5 + 0.5 * np.eye(10))


def orthant_10(y):
    """A parallel system: all ten margins, with correlation 1/2, are negative."""
    return (y @ _ORTHANT_ROOT.T).max(axis=1)


def resistance_load(x):
    return x[:, 0] - x[:, 1]


RESISTANCE_LOAD = [stats.lognorm(0.08, scale=320), stats.gumbel_r(100, 14)]


def quadratic_100(y):
    return 0.1 * (y[:, 1:] ** 2).sum(axis=1) - 4.5 - y[:, 0]


def peak_displacement(mass, spring_1, spring_2, force, duration):
    """The largest swing of an undamped oscillator after a rectangular pulse."""
    stiffness = spring_1 + spring_2
    return np.abs(2 * force / stiffness * np.sin(np.sqrt(stiffness / mass) * duration / 2))


def oscillator(x):
    return 3 * x[:, 5] - peak_displacement(*x[:, :5].T)


OSCILLATOR = [
    stats.norm(1, 0.05),
    stats.norm(1, 0.1),
    stats.norm(0.1, 0.01),
    stats.norm(1, 0.2),
    stats.norm(1, 0.2),
    stats.norm(0.5, 0.05),
]

SERIES_INDICES = np.array([4.0, 4.1, 4.2, 4.3])


def series_20(y):
    """A series system of four members, each of which bears five loads of its own."""
    loads = y.reshape(len(y), 4, 5).sum(axis=2) / np.sqrt(5)
    return (SERIES_INDICES - loads).min(axis=1)


# The first five variables are the strengths of plastic hinges, and the last five are loads.
FRAME_MEANS = np.array([135.0, 135, 135, 135, 135, 52, 40, 35, 25, 20])
FRAME_DEVIATIONS = FRAME_MEANS * np.repeat([0.1, 0.25], 5)
FRAME_LEVERS = np.array([1.0, 2, 2, 1, 1, -4, -3, -3, -2, -2])


def frame(x):
    return x @ FRAME_LEVERS


FRAME = [stats.norm(*each) for each in zip(FRAME_MEANS, FRAME_DEVIATIONS, strict=True)]
_FRAME_INDEX = FRAME_MEANS @ FRAME_LEVERS / np.linalg.norm(FRAME_DEVIATIONS * FRAME_LEVERS)


def spares(x):
    """Twenty parts with exponential lives, used one after another, don't last the mission."""
    return x.sum(axis=1) - 8.951


@dataclass(frozen=True)
class Failure:
    """The plain indicator of a negative margin."""

    margin: Callable

    def __call__(self, x):
        return self.margin(x) < 0


def event(name, kind, dim, margin, exact, density=None, uncertainty=1e-12):
    return Case(name, kind, dim, Failure(margin), exact, density, "rare", uncertainty=uncertainty)


DEVELOPMENT = (
    event("four-branch", "four regions", 2, four_branch, 0.004457331490626484),
    event("linear-100", "linear margin", 100, linear_100, special.ndtr(-3.5)),
    event("orthant-10", "parallel system", 10, orthant_10, 1 / 11),
    event("r-s", "lognormal, Gumbel", 2, resistance_load, 6.107288214335862e-07, RESISTANCE_LOAD),
    event("quadratic-100", "far from linear", 100, quadratic_100, 0.000376943611833044),
)
CONFIRMATION = (
    event("oscillator", "curved margin", 6, oscillator, 0.028595593838854898, OSCILLATOR),
    event(
        "series-20",
        "four regions",
        20,
        series_20,
        1 - special.ndtr(SERIES_INDICES).prod(),
        uncertainty=1e-11,
    ),
    event("frame", "linear margin", 10, frame, special.ndtr(-_FRAME_INDEX), FRAME),
    event("spares", "exponential", 20, spares, special.gammainc(20, 8.951), stats.expon()),
)
