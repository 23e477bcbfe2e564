"""Losses with a known 99.9% quantile and expected shortfall. All inputs are standard normal."""

import numpy as np
from scipy import special

from tests.integrands.finance import BASKET_CORRELATION, BASKET_VOLATILITIES, RATE, SPOT
from tests.integrands.statistic import Loss

LOG_DEVIATION = 0.5


def lognormal_sum(z):
    return np.exp(LOG_DEVIATION * z).sum(axis=1)


HORIZON = 10 / 250
_ROOT = np.linalg.cholesky(BASKET_CORRELATION)


def prices_at_horizon(z):
    """The ten assets of the basket in finance.py, after ten trading days."""
    drift = (RATE - BASKET_VOLATILITIES**2 / 2) * HORIZON
    return SPOT * np.exp(drift + BASKET_VOLATILITIES * np.sqrt(HORIZON) * (z @ _ROOT.T))


def call_and_put(prices, strike, term):
    """The Black–Scholes values of a call and of a put on each asset."""
    deviation, present = BASKET_VOLATILITIES * np.sqrt(term), strike * np.exp(-RATE * term)
    upper = np.log(prices / present) / deviation + deviation / 2
    call = prices * special.ndtr(upper) - present * special.ndtr(upper - deviation)
    return call, call - prices + present


STRIKES = np.array([100.0, 95, 105, 100, 90, 110, 100, 95, 105, 100])
CALLS = np.array([10.0, 6, -4, 8, 5, -6, 10, 4, -3, 7])
PUTS = np.array([-5.0, -8, 3, -4, -10, -2, 4, -6, -5, -3])


def option_portfolio(z):
    """What long and short positions in six-month calls and puts lose by the horizon."""

    def value(prices, term):
        calls, puts = call_and_put(prices, STRIKES, term)
        return calls @ CALLS + puts @ PUTS

    return value(SPOT, 0.5) - value(prices_at_horizon(z), 0.5 - HORIZON)


def loss(name, kind, dim, func, exact, uncertainty, held_out=False):
    return Loss(name, kind, dim, func, np.array(exact), uncertainty=uncertainty, held_out=held_out)


LOSSES = (
    loss(
        "lognormal-sum",
        "independent terms",
        10,
        lognormal_sum,
        [18.931837516023567, 19.93020750548061],
        1e-10,
    ),
    loss("option-portfolio", "calls and puts", 10, option_portfolio, [370.82074, 401.68708], 9e-7),
)
