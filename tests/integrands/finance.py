"""Prices of options, on paths that are built step by step.

Unless a function says otherwise, the spot is 100, the rate 5%, the volatility 20% and the term one
year. A path has as many steps as its argument has columns.
"""

import numpy as np

from tests.integrands.case import Case

SPOT, RATE, VOLATILITY = 100.0, 0.05, 0.2
DISCOUNT = np.exp(-RATE)


def log_step(steps):
    """The mean and the standard deviation of one step of the log price."""
    return (RATE - VOLATILITY**2 / 2) / steps, VOLATILITY / np.sqrt(steps)


def path(z):
    mean, deviation = log_step(z.shape[1])
    return SPOT * np.exp(np.cumsum(mean + deviation * z, axis=1))


def asian(z):
    return DISCOUNT * np.maximum(path(z).mean(axis=1) - 100, 0)


def asian_otm(z):
    return DISCOUNT * np.maximum(path(z).mean(axis=1) - 160, 0)


def digital(z):
    """Pays 1 if the average price is above 105."""
    return DISCOUNT * (path(z).mean(axis=1) > 105)


def lookback(z):
    """A put whose strike is the highest price seen."""
    prices = path(z)
    return DISCOUNT * (np.maximum(prices.max(axis=1), SPOT) - prices[:, -1])


def barrier(z):
    """A call that is knocked out if the price is ever at 90 or below."""
    prices = path(z)
    return DISCOUNT * np.maximum(prices[:, -1] - 100, 0) * (prices.min(axis=1) > 90)


def max_call(z):
    """A call on the best of five independent assets, with a yield of 10%, over three years."""
    prices = SPOT * np.exp((0.05 - 0.1 - 0.02) * 3 + 0.2 * np.sqrt(3) * z)
    return np.exp(-0.15) * np.maximum(prices.max(axis=1) - 100, 0)


BASKET_VOLATILITIES = np.linspace(0.15, 0.35, 10)
BASKET_CORRELATION = 0.3 + 0.7 * 0.5 ** np.abs(np.subtract.outer(np.arange(10), np.arange(10)))
_BASKET_ROOT = np.linalg.cholesky(BASKET_CORRELATION)


def basket_value(z):
    returns = RATE - BASKET_VOLATILITIES**2 / 2 + BASKET_VOLATILITIES * (z @ _BASKET_ROOT.T)
    return SPOT * np.exp(returns).mean(axis=1)


def basket(z):
    return DISCOUNT * np.maximum(basket_value(z) - 100, 0)


def basket_otm(z):
    return DISCOUNT * np.maximum(50 - basket_value(z), 0)


HESTON_CORRELATION = -0.7


def next_variance(variance, dt, z):
    """Euler's step for Heston's variance, with full truncation."""
    positive = np.maximum(variance, 0)
    return variance + 2 * (0.04 - positive) * dt + 0.3 * np.sqrt(positive * dt) * z


def heston(z):
    """A call. Each step takes two columns: one for the variance, and one for the price alone."""
    dt, rho = 2 / z.shape[1], HESTON_CORRELATION
    log_price, variance = np.log(SPOT), 0.04
    for shared, own in zip(z.T[::2], z.T[1::2], strict=True):
        positive = np.maximum(variance, 0)
        shock = rho * shared + np.sqrt(1 - rho**2) * own
        log_price = log_price + (RATE - positive / 2) * dt + np.sqrt(positive * dt) * shock
        variance = next_variance(variance, dt, shared)
    return DISCOUNT * np.maximum(np.exp(log_price) - 100, 0)


MONTHS, FIRST_RATE, RATE_VOLATILITY = 360, 0.007, 0.02
# The value of the payments that are left in each month, that month's included.
ANNUITIES = np.cumsum((1 + FIRST_RATE) ** -np.arange(MONTHS))[::-1]


def prepaid_share(rate):
    return 0.01 - 0.005 * np.arctan(10 * rate + 0.5)


def mortgage(z):
    """The present value of a pool of 30-year mortgages, whose holders may repay early."""
    rates = FIRST_RATE * np.exp(np.cumsum(RATE_VOLATILITY * z - RATE_VOLATILITY**2 / 2, axis=1))
    prepaid = prepaid_share(rates)
    payments = 1 - prepaid + prepaid * ANNUITIES
    carried = np.cumprod((1 - prepaid) / (1 + rates), axis=1)
    return (payments[:, 0] + (carried[:, :-1] * payments[:, 1:]).sum(axis=1)) / (1 + FIRST_RATE)


def option(name, kind, dim, func, exact, uncertainty=1e-12, family="option"):
    return Case(name, kind, dim, func, exact, family=family, uncertainty=uncertainty)


DEVELOPMENT = (
    option("max-call", "best of five assets", 5, max_call, 23.05161756263763),
    option("asian-252", "daily average", 252, asian, 5.7818244079282515),
    option("barrier", "down and out", 50, barrier, 9.181726255003218),
    option("basket", "correlated by Cholesky", 10, basket, 9.5106052, 6e-8),
    option("asian-otm", "call at 160", 64, asian_otm, 0.000498362556732593, family="far strike"),
)
CONFIRMATION = (
    option("mortgage", "mortgage-backed security", MONTHS, mortgage, 131.78702952204029),
    option("lookback", "floating strike", 52, lookback, 12.54494543167537),
    option("digital", "on the average", 32, digital, 0.37711144845680444),
    option("heston", "32 Euler steps", 64, heston, 10.396617, 4e-6),
    option("basket-otm", "put at 50", 10, basket_otm, 1.436243e-5, 8e-7, "far strike"),
)
