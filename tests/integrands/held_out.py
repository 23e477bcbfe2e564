"""The margins, losses and sensitivities that are held out from tuning.

passage-40 is not untouched: it showed a fault of the search, which was mended.
"""

import numpy as np
from scipy import fft, linalg, special, stats

from tests.integrands.case import uniform
from tests.integrands.classic import decay
from tests.integrands.finance import SPOT
from tests.integrands.losses import HORIZON, call_and_put, loss, prices_at_horizon
from tests.integrands.statistic import Margin, Sensitivity
from tests.integrands.variances import indices, product_variances


def directions(count, dim):
    """Orthonormal rows, none of which is near an axis or a diagonal."""
    return fft.dct(np.eye(dim), type=4, norm="ortho")[1 : count + 1]


MEMBER_INDICES, MEMBER_CORRELATION = np.linspace(4.3, 4.8, 6), 0.3
_COMMON, *_OWN = directions(7, 80)
_MEMBERS = np.sqrt(MEMBER_CORRELATION) * _COMMON + np.sqrt(1 - MEMBER_CORRELATION) * np.array(_OWN)


def members_80(y):
    """A series system of six members that share a part of their load."""
    return (MEMBER_INDICES - y @ _MEMBERS.T).min(axis=1)


_MODE_INDICES, _MODES = np.array([3.9, 3.7, 4.0]), directions(3, 30)


def scales_30(y):
    """A series system whose margins are in units of their own: a strain, a stress and a ratio."""
    strain, stress, life = (_MODE_INDICES - y @ _MODES.T).T
    return np.minimum.reduce([0.01 * strain, 40 * stress, np.expm1(0.5 * life)])


_SADDLE = directions(4, 12)


def saddle_12(y):
    """The boundary bends sharply away from the origin in two directions, and towards it in one."""
    along, first, second, third = _SADDLE @ y.T
    return 3.2 - along + 0.8 * (first**2 + second**2) - 0.1 * third**2


STRENGTH, MODEL_ERROR = stats.weibull_min(20, scale=60), stats.lognorm(0.1)
LOAD_SHAPE, LOAD_SCALE = 3, 1.0


def loads_8(x):
    """A Weibull strength bears six gamma loads, whose effect has a lognormal error."""
    return x[:, 0] - x[:, 1] * x[:, 2:].sum(axis=1)


LOADS = [STRENGTH, MODEL_ERROR, *[stats.gamma(LOAD_SHAPE, scale=LOAD_SCALE)] * 6]

PARALLEL_INDICES, PARALLEL_CORRELATION = np.linspace(2.2, 3.0, 5), 0.4
_PARALLEL = np.linalg.cholesky(PARALLEL_CORRELATION + (1 - PARALLEL_CORRELATION) * np.eye(5))


def parallel_5(y):
    return (PARALLEL_INDICES - y @ _PARALLEL.T).max(axis=1)


BARRIER, MEMORY, STEPS = 5.9, 0.9, 40
_PROCESS = np.linalg.cholesky(linalg.toeplitz(MEMORY ** np.arange(STEPS)))


def passage_40(y):
    """A stationary autoregressive process leaves a band, on either side and at any step."""
    return BARRIER - np.abs(y @ _PROCESS.T).max(axis=1)


def margin(name, kind, dim, func, exact, density=None):
    return Margin(name, kind, dim, func, exact, density, uncertainty=1e-10, held_out=True)


_ANY_MODE = -np.expm1(special.log_ndtr(_MODE_INDICES).sum())
MARGINS = (
    margin("members-80", "several regions", 80, members_80, 2.1528231528898434e-05),
    margin("scales-30", "branches of unlike scale", 30, scales_30, _ANY_MODE),
    margin("saddle-12", "strongly curved", 12, saddle_12, 0.00017321143606796553),
    margin("loads-8", "non-normal", 8, loads_8, 7.20674596194032e-07, LOADS),
    margin("parallel-5", "parallel system", 5, parallel_5, 3.338991148290665e-06),
    margin("passage-40", "correlated, many regions", STEPS, passage_40, 1.1953966102673454e-07),
)
# Points in or near each region of failure, in standard normal coordinates. Tests sample there.
FAILURE_POINTS = {
    "members-80": MEMBER_INDICES[:, None] * _MEMBERS,
    "scales-30": _MODE_INDICES[:, None] * _MODES,
    "saddle-12": 3.2 * _SADDLE[0] + np.outer([-1.5, 0, 1.5], _SADDLE[3]),
    "loads-8": np.array([[-2.5, 1.7, *[1.5] * 6], [-3.5, 1.4, *[1.2] * 6]]),
    "parallel-5": np.linalg.solve(_PARALLEL, PARALLEL_INDICES)[None],
    "passage-40": BARRIER * np.vstack([_PROCESS, -_PROCESS]),
}

_LOG_DEVIATIONS = np.linspace(0.4, 0.9, 16)
_LOG_ROOT = np.linalg.cholesky(0.35 + 0.65 * linalg.toeplitz(0.4 ** np.arange(16)))


def correlated_sum(z):
    return np.exp(_LOG_DEVIATIONS * (z @ _LOG_ROOT.T)).sum(axis=1)


def _straddles(prices, term):
    return sum(call_and_put(prices, SPOT, term))


_HEDGES = (_straddles(SPOT + 0.01, 0.25) - _straddles(SPOT - 0.01, 0.25)) / 0.02


def short_gamma(z):
    """Ten short straddles on each asset, hedged with shares, lose in a rise and in a fall."""
    prices = prices_at_horizon(z)
    change = _straddles(prices, 0.25 - HORIZON) - _straddles(SPOT, 0.25)
    return 10 * (change - _HEDGES * (prices - SPOT)).sum(axis=1)


LOSSES = (
    loss(
        "correlated-sum",
        "lognormal terms",
        16,
        correlated_sum,
        [77.12088, 89.82212],
        9e-6,
        held_out=True,
    ),
    loss(
        "short-gamma", "delta-hedged", 10, short_gamma, [370.96087, 435.35175], 2e-6, held_out=True
    ),
)

_RATES = np.array([0.5, 0.35, 0.2, 0.05])


def normal_7(y):
    """The sum of three independent parts: a lognormal, a product and a kink."""
    growth = np.exp(y[:, :4] @ _RATES - _RATES @ _RATES / 2)
    return growth + 0.4 * y[:, 4] * (1 + y[:, 5]) + 0.5 * np.abs(y[:, 6])


def _normal_7_indices():
    first, total, variance = product_variances(np.expm1(_RATES**2))
    kink = 0.25 * (1 - 2 / np.pi)
    return indices([*first, 0.16, 0, kink], [*total, 0.32, 0.16, kink], variance + 0.32 + kink)


# The strong inputs are scattered, as a user doesn't know beforehand which they are.
_MAINS = decay(18, 1)[7 * np.arange(1, 19) % 18]
_LINKS = 0.6 * decay(18, 0.8)[5 * np.arange(3, 21) % 18]


def ring_18(x):
    """Each input acts alone and with its neighbour on a ring, and three act together."""
    pairs = np.sin(np.pi * x) * np.roll(x, -1, axis=1)
    return 5 + x**3 @ _MAINS + pairs @ _LINKS + x[:, 2] * x[:, 9] * x[:, 15]


def _ring_18_indices():
    first, pairs = _MAINS**2 / 7, _LINKS**2 / 6
    total = first + pairs + np.roll(pairs, 1)
    total[[2, 9, 15]] += 1 / 27
    return indices(first, total, first.sum() + pairs.sum() + 1 / 27)


SENSITIVITIES = (
    Sensitivity("normal-7", "normal inputs", 7, normal_7, _normal_7_indices(), held_out=True),
    Sensitivity(
        "ring-18", "many inputs", 18, ring_18, _ring_18_indices(), uniform(-1, 1), held_out=True
    ),
)
