import math

import mpmath
import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import norm

import medqmc_dask as mq
from medqmc_dask.problems import AsianOption
from medqmc_dask.problems._asian_option_kernel import scaled_tail
from tests.problems import oracles

ALL = ("put", "call", "cdf")


def assert_equals_oracle(option, y):
    """Relative accuracy, but for the rounding of the strike in a payoff's difference."""
    values, expected = option(y), oracles.asian_option(option, y)
    scale = max(option.strikes) * math.exp(-option.rate * option.maturity)
    floor = np.repeat([1 if p == "cdf" else scale for p in option.payoffs], len(option.strikes))
    assert np.isfinite(values).all()
    assert (values >= 0).all()
    assert (abs(values - expected) <= 1e-9 * expected + 1e-12 * floor).all()


def test_example_2_equals_its_plain_form_to_rounding():
    option, y = AsianOption(payoffs=ALL), oracles.points(15, 300)
    assert_allclose(option(y), oracles.asian_option(option, y), rtol=1e-12)


def test_example_2_has_the_published_values():
    mean, error = oracles.sobol_mean(AsianOption())
    assert (abs(mean - [0.465770887, 7.07552926, 0.106172905, 0.659775790]) < 4 * error).all()
    assert (error < 2e-5 * mean).all()


@pytest.mark.parametrize("preintegrate", [True, False])
def test_far_tail_points(preintegrate):
    option = AsianOption(payoffs=ALL, preintegrate=preintegrate)
    assert_equals_oracle(option, oracles.far_points(option.dim))


def test_a_price_far_out_of_the_money_keeps_its_relative_accuracy():
    option, y = AsianOption(strikes=[10, 40, 300, 2000], payoffs=ALL), oracles.points(15)
    expected = oracles.asian_option(option, y)
    assert 0 < expected.min() < 1e-100
    assert_allclose(option(y), expected, rtol=1e-8)


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(
    spread=st.floats(-2, 1.47).map(lambda x: 10**x),
    maturity=st.floats(-3, 2).map(lambda x: 10**x),
    spot=st.floats(-40, 40).map(lambda x: 10**x),
    moneyness=st.floats(-5, 5).map(math.exp),
    growth=st.tuples(st.floats(-3, 3), st.floats(-3, 3)),
    n_steps=st.integers(2, 40),
    preintegrate=st.booleans(),
)
def test_any_market(spread, maturity, spot, moneyness, growth, n_steps, preintegrate):
    option = AsianOption(
        strikes=[spot * moneyness, spot * 1.01],
        payoffs=ALL,
        spot=spot,
        rate=growth[0] / maturity,
        dividend=growth[1] / maturity,
        volatility=spread / math.sqrt(maturity),
        maturity=maturity,
        n_steps=n_steps,
        preintegrate=preintegrate,
    )
    assert_equals_oracle(option, oracles.points(option.dim, 8, scale=1.5))


@pytest.mark.parametrize(
    "market",
    [
        {"volatility": 29.9},
        {"volatility": 29.9, "n_steps": 2, "strikes": [1e-49, 1e49]},
        {"volatility": 5, "n_steps": 365},
        {"rate": 49, "dividend": -49, "spot": 1e49},
        {"rate": -49, "dividend": 49, "spot": 1e-49, "strikes": 1e49},
    ],
    ids=str,
)
def test_the_edges_of_the_allowed_range(market):
    option = AsianOption(payoffs=ALL, **market)
    assert_equals_oracle(option, oracles.points(option.dim, 16, scale=2))


def test_without_volatility_the_payoff_is_that_of_the_forward():
    average = 100 * np.exp(0.1 * np.arange(1, 17) / 16).mean()
    put, call = np.exp(-0.1) * np.array([110 - average, average - 90])
    values = AsianOption(payoffs=ALL, volatility=2e-9)(oracles.points(15))
    assert_allclose(values, np.tile([0, put, call, 0, 0, 1], (64, 1)), rtol=1e-7)


def test_preintegration_equals_quadrature_of_the_plain_payoff():
    market = {"strikes": 104, "payoffs": ALL, "volatility": 0.7, "dividend": 0.03, "n_steps": 5}
    plain, y = AsianOption(preintegrate=False, **market), [0.3, -1.2, 2.0, 0.5]

    def payoff(first, k):
        return plain([[first, *y]])[0, k]

    kink = brentq(lambda t: payoff(t, 0) - payoff(t, 1), -9, 9, xtol=1e-15)
    expected = [
        quad(lambda t, k=k: payoff(t, k) * norm.pdf(t), *span, epsabs=1e-13)[0]
        for k, span in enumerate([(-12, kink), (kink, 12), (-12, kink)])
    ]
    assert_allclose(AsianOption(**market)([y])[0], expected, rtol=1e-11)


def test_put_call_parity():
    option = AsianOption(strikes=95, payoffs=["call", "put"], dividend=0.04, n_steps=3, maturity=2)
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    grid = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    call, put = np.outer(weights, weights).ravel() @ option(grid) / (2 * math.pi)
    forward = 100 * np.exp(0.06 * 2 * np.arange(1, 4) / 3).mean()
    assert_allclose(call - put, math.exp(-0.2) * (forward - 95), rtol=1e-13)


def test_one_date_gives_black_and_scholes():
    option = AsianOption(strikes=110, payoffs=ALL, n_steps=1, preintegrate=False)
    d2 = (math.log(100 / 110) + 0.08) / 0.2
    call = 100 * norm.cdf(d2 + 0.2) - 110 * math.exp(-0.1) * norm.cdf(d2)
    expected = [call - 100 + 110 * math.exp(-0.1), call, norm.cdf(-d2)]
    midpoints = norm.ppf((np.arange(2**17)[:, None] + 0.5) / 2**17)
    assert_allclose(option(midpoints).mean(axis=0), expected, rtol=2e-5)


def test_the_normal_tail_equals_mpmath():
    compiled = numba.njit(lambda x: scaled_tail(x))
    for x in np.geomspace(1e-3, 80, 60):
        with mpmath.workdps(30):
            expected = float(mpmath.ncdf(-x) * mpmath.exp(mpmath.mpf(x) ** 2 / 2))
        assert_allclose(compiled(x), expected, rtol=1e-15)


def test_outputs_follow_their_labels():
    option, y = AsianOption(strikes=[100.5, 90], payoffs=[" CDF", "Call"]), oracles.points(15)
    assert option.outputs == ("cdf(100.5)", "cdf(90)", "call(100.5)", "call(90)")
    assert_allclose(option(y)[:, 3], AsianOption(strikes=90, payoffs="call")(y), rtol=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"strikes": []}, "strikes must hold 1 to"),
        ({"strikes": [90, 90.0]}, "repeats a value"),
        ({"strikes": -1}, "strikes must be a number"),
        ({"strikes": "90"}, "got '90'"),
        ({"payoffs": "straddle"}, "put, call, cdf"),
        ({"volatility": 0}, "volatility"),
        ({"volatility": 40}, "Try volatility=0.2"),
        ({"rate": math.nan}, "rate"),
        ({"maturity": 0}, "maturity"),
        ({"n_steps": 1}, "preintegrate=False"),
        ({"n_steps": 10**6}, "limit of 4096"),
        ({"preintegrate": "no"}, "True or False"),
    ],
    ids=str,
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises(mq.InputError, match=message):
        AsianOption(**arguments)
