import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from medqmc_dask.problems import Keister
from tests.problems import oracles


@pytest.mark.parametrize("dim", [1, 6, 100, 1000])
def test_the_integrand_equals_its_plain_form(dim):
    problem, y = Keister(dim), np.vstack([oracles.points(dim), oracles.far_points(dim)])
    assert_allclose(problem(y), oracles.keister(problem, y), atol=2e-12 * np.pi ** (dim / 2))


@pytest.mark.parametrize("dim", [1, 2, 6, 25, 100, 1000])
def test_the_exact_value_equals_the_radial_integral(dim):
    def radial(r):
        return mpmath.cos(r) * mpmath.exp(-r * r) * r ** (dim - 1) / mpmath.gamma(dim / 2)

    peak = (dim / 2) ** 0.5
    mean = 2 * mpmath.quad(radial, [max(0, peak - 7), peak, peak + 7])
    assert_allclose(Keister(dim).exact, float(mean) * np.pi ** (dim / 2), rtol=1e-11)
