import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

import medqmc_dask as mq
from tests.spaces.examples import bernoulli, example1

U = [1e-6, 0.01, 0.2, 0.5]
NORMAL_EXPONENTIAL = [0.61923202332663, 0.555815736073496, 0.000666600185775194, -0.245552271454988]
NORMAL_GAUSSIAN = [0.742535484913682, 0.618396701805438, -0.00670530065151443, -0.251509666605155]
LOGISTIC = [2.56280032812823, 1.81213166730601, -0.0837941092083278, -0.570796326794897]
STUDENT = [1.40778141477631, 1.10339219676352, -0.0444275625547452, -0.373481115071498]
TABLE = [
    (None, mq.Psi.exponential(1 / 16), NORMAL_EXPONENTIAL),
    (None, mq.Psi(lambda y: np.exp(-np.abs(y) / 16)), NORMAL_EXPONENTIAL),
    (stats.Normal(), mq.Psi.exponential(1 / 16), NORMAL_EXPONENTIAL),
    (None, mq.Psi.gaussian(1 / 8), NORMAL_GAUSSIAN),
    (stats.logistic(), mq.Psi.exponential(1 / 4), LOGISTIC),
    (stats.t(5), mq.Psi.rational(1 / 2), STUDENT),
    (stats.t(5), mq.Psi(lambda y: (1 + np.abs(y)) ** -0.5), STUDENT),
]


def one(psi, density=None):
    return mq.Space([1.0], psi, density=density)


@pytest.mark.parametrize(("density", "psi", "expected"), TABLE)
def test_reference_values(density, psi, expected):
    np.testing.assert_allclose(one(psi, density).theta(U), expected, rtol=0, atol=1e-12)


def test_each_coordinate_has_its_own_pair():
    densities, psis, expected = zip(*TABLE, strict=True)
    space = mq.Space(1.0, psis, density=densities)
    for j, values in enumerate(expected):
        np.testing.assert_allclose(space.theta(U, j), values, rtol=0, atol=1e-12)


def test_value_at_zero_is_the_embedding_constant():
    space = example1()
    assert space.theta(0) == space.embedding_constant()
    assert space.theta(0) == pytest.approx(0.619245731193901, rel=1e-14)


def test_is_even_and_periodic_and_keeps_the_shape():
    space, u = example1(), np.arange(12).reshape(3, 4) / 16
    assert space.theta(u).shape == (3, 4)
    for image in (-u, 1 - u, u + 3):
        np.testing.assert_array_equal(space.theta(image), space.theta(u))
    assert space.theta([]).shape == (0,)


@pytest.mark.parametrize("psi", [mq.Psi.exponential(0), mq.Psi(lambda y: 1), np.ones_like])
def test_uniform_density_gives_the_bernoulli_polynomial(psi):
    u = np.linspace(0, 1, 101)
    theta = one(psi, stats.uniform()).theta(u)
    np.testing.assert_allclose(theta, u * u - u + 1 / 6, rtol=0, atol=1e-15)


@pytest.mark.parametrize("a", [0, 1e-9, 2.0**-7, 0.5, 3, 12])
def test_normal_with_exponential_psi_against_high_precision(a):
    with mpmath.workdps(60):
        b = mpmath.mpf(a or "1e-30")
        growth = mpmath.exp(2 * b * b)
        constant = (growth * mpmath.ncdf(mpmath.sqrt(2) * b) ** 2 - 0.25) / b
        quantiles = [mpmath.sqrt(2) * mpmath.erfinv(2 * mpmath.mpf(u) - 1) for u in U]
        drops = [(growth * mpmath.ncdf(t + 2 * b) - mpmath.ncdf(t)) / b for t in quantiles]
        expected = [float(constant - drop) for drop in drops]
    theta = one(mq.Psi.exponential(a)).theta(U)
    np.testing.assert_allclose(theta, expected, rtol=0, atol=1e-12 * float(constant))


@pytest.mark.parametrize(
    ("density", "psi"),
    [
        (stats.expon(), lambda y: np.exp(-y / 5)),
        (stats.gamma(0.5), lambda y: 1 / (1 + y)),
        (stats.beta(2, 5), lambda y: 1 + y),
        (stats.gumbel_r(3, 2), lambda y: np.exp(-np.abs(y) / 10)),
        (stats.laplace(1), lambda y: np.where(y < 0.3, 1.0, 0.5)),
    ],
)
def test_skewed_bounded_and_rough_pairs_against_adaptive_quadrature(density, psi):
    def theta(u):
        def integrand(t):
            p, q = density.cdf(t), density.sf(t)
            return (p * q - min(p, q, u)) / psi(t) ** 2

        low, high = density.ppf(1e-30), density.isf(1e-30)
        corners = [density.ppf(u), density.isf(u), 0, 0.3, 1]
        points = [t for t in corners if low < t < high]
        return integrate.quad(integrand, low, high, points=points, epsabs=1e-11, epsrel=1e-11)[0]

    space = one(mq.Psi(psi), density)
    tolerance = 1e-10 * space.embedding_constant()
    assert space.theta(0.1) == pytest.approx(theta(0.1), abs=tolerance)


@pytest.mark.parametrize(
    ("density", "psi", "constant"),
    [
        (stats.logistic(), mq.Psi.exponential(0), 1.0),
        (stats.laplace(), mq.Psi.exponential(0.45), 1 / 0.1 - 0.5 / 1.1),
        (stats.pareto(1.5), mq.Psi.rational(0), 1 / 0.5 - 1 / 2),
    ],
)
def test_constant_in_closed_form_near_the_edge_of_the_condition(density, psi, constant):
    assert one(psi, density).embedding_constant() == pytest.approx(constant, rel=1e-10)


@pytest.mark.parametrize(
    ("density", "psi", "names"),
    [
        (None, mq.Psi.gaussian(0.25), r"Psi.gaussian\(0.25\) with the density norm"),
        (None, mq.Psi.gaussian(1), r"Psi.gaussian\(1\)"),
        (stats.norm(0, 2), mq.Psi.gaussian(0.1), r"norm\(scale=2\)"),
        (stats.logistic(), mq.Psi.exponential(0.5), "logistic"),
        (stats.laplace(), mq.Psi.gaussian(0.01), "laplace"),
        (stats.t(5), mq.Psi.exponential(1 / 16), r"t\(5\)"),
        (stats.t(5), mq.Psi.rational(2), r"Psi.rational\(2\)"),
        (stats.cauchy(), mq.Psi.rational(0), "cauchy"),
        (None, mq.Psi(np.abs), r"Psi\(absolute\)"),
        (None, mq.Psi(lambda y: np.where(np.abs(y) < 3, 1.0, 0.0)), "nowhere zero"),
    ],
)
def test_a_pair_that_breaks_the_stronger_condition_is_refused_by_name(density, psi, names):
    with pytest.raises(mq.InputError, match=names):
        one(psi, density)


def test_fourier_coefficients_of_the_bernoulli_polynomial():
    h = np.array([1, -2, 7, 1000])
    coefficients = bernoulli([1]).fourier_coefficient(h)
    np.testing.assert_allclose(coefficients, 1 / (2 * np.pi**2 * h**2), rtol=1e-9)
    assert bernoulli([1]).fourier_coefficient(0) == 0


@pytest.mark.parametrize("h", [1, 2, 25])
def test_fourier_coefficients_against_the_papers_integral(h):
    def integrand(t):
        return math.exp(t / 8) * math.sin(math.pi * h * math.erfc(t / math.sqrt(2)) / 2) ** 2

    integral = 2 * integrate.quad(integrand, 0, 12, epsabs=1e-13, limit=200)[0]
    assert example1().fourier_coefficient(h) == pytest.approx(integral / (np.pi * h) ** 2, rel=1e-9)
