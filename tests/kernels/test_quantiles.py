import mpmath
import numba
import numpy as np
import pytest
from scipy import stats

from medqmc_dask._kernels import elementary
from medqmc_dask._kernels.normal import CENTRAL_EDGE, normal_quantile
from medqmc_dask.inputs._densities import as_density

EDGES = np.array([2.0**-53, 1 - 2.0**-53, 0.5 - 2.0**-53, 0.5 + 2.0**-53])
DENSITIES = {
    "normal": stats.norm(1, 2),
    "logistic": stats.logistic(),
    "laplace": stats.laplace(0, 3),
    "uniform": stats.uniform(-1, 2),
    "student": stats.t(5),
    "cauchy": stats.cauchy(),
    "gamma": stats.gamma(0.3),
    "beta": stats.beta(2, 3),
    "triangle": stats.triang(0.3),
    "lognormal": stats.lognorm(1),
}


def exact_quantile(u):
    with mpmath.workdps(40):
        p, y = min(mpmath.mpf(u), 1 - mpmath.mpf(u)), mpmath.mpf(-abs(stats.norm.ppf(u)))
        for _ in range(3):
            y -= (mpmath.ncdf(y) - p) / mpmath.npdf(y)
        return float(y if u < 0.5 else -y)


def test_normal_quantile_is_within_1e_14_of_mpmath_everywhere():
    rng = np.random.default_rng(0)
    seam = 0.5 + np.outer([-1, 1], CENTRAL_EDGE + np.linspace(-1e-9, 1e-9, 11)).ravel()
    tails = [10 ** rng.uniform(-323, -1, 400), 1 - 10 ** rng.uniform(-15.9, -1, 200)]
    middle = 0.5 + 10 ** rng.uniform(-15, -1, 100) * rng.choice([-1, 1], 100)
    u = np.concatenate([rng.random(1500), *tails, middle, seam, EDGES, [5e-324]])
    y = u.copy()
    normal_quantile(y)
    np.testing.assert_allclose(y, [exact_quantile(value) for value in u], rtol=1e-14, atol=0)


@pytest.mark.parametrize("size", [0, 1, 63, 64, 65, 2047, 2049, 5000])
def test_a_value_does_not_depend_on_its_place_in_the_batch(size):
    u = np.random.default_rng(size).random(5003) ** 3
    whole, part = u.copy(), u[3 : 3 + size].copy()
    normal_quantile(whole)
    normal_quantile(part)
    np.testing.assert_array_equal(part, whole[3 : 3 + size])


def test_exp_and_log_are_within_a_few_roundings():
    x = np.random.default_rng(1).uniform(-700, 700, 500)
    exp, log = numba.njit(lambda v: elementary.exp(v)), numba.njit(lambda v: elementary.log(v))
    np.testing.assert_allclose([exp(v) for v in x], np.exp(x), rtol=1e-15)
    np.testing.assert_allclose([log(v) for v in np.exp(x)], x, rtol=1e-15, atol=3e-16)


@pytest.mark.parametrize("name", DENSITIES)
def test_quantiles_match_scipy(name):
    rng, source = np.random.default_rng(2), DENSITIES[name]
    u = np.concatenate([rng.random(3000), 10 ** rng.uniform(-15, -1, 300), EDGES])
    u = np.concatenate([u, 1 - u])
    y = u[None].copy()
    as_density(source, 1).quantile(y)
    expected = np.where(u < 0.5, source.ppf(u), source.isf(1 - u))
    np.testing.assert_allclose(y[0], expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(
    "source",
    [stats.Normal(mu=1, sigma=2), stats.Uniform(a=2, b=5), 2 * stats.exp(stats.Normal()) + 1],
    ids=["normal", "uniform", "transformed"],
)
def test_new_style_distributions(source):
    u = np.random.default_rng(3).random((1, 1000))
    y = u.copy()
    as_density(source, 1).quantile(y)
    np.testing.assert_allclose(y, source.icdf(u), rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize(
    ("source", "exact"),
    [
        (stats.logistic(), lambda u: mpmath.log(u / (1 - u))),
        (stats.laplace(), lambda u: mpmath.sign(0.5 - u) * mpmath.log(2 * min(u, 1 - u))),
        (stats.uniform(-1, 1), lambda u: u - 1),
        (stats.t(2), lambda u: (2 * u - 1) / mpmath.sqrt(2 * u * (1 - u))),
    ],
    ids=["logistic", "laplace", "uniform", "tabulated"],
)
def test_quantiles_keep_their_digits_near_zero_and_in_the_tails(source, exact):
    small = 2.0 ** -np.random.default_rng(4).uniform(2, 53, 200)
    u = np.concatenate([0.5 + small, 0.5 - small, small, 1 - small, EDGES])
    y = u[None].copy()
    as_density(source, 1).quantile(y)
    with mpmath.workdps(40):
        expected = [float(exact(mpmath.mpf(each))) for each in u]
    np.testing.assert_allclose(y[0], expected, rtol=1e-9 if source.dist.name == "t" else 5e-14)
