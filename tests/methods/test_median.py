"""Plain "median" is the paper's rule."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import special, stats

import medqmc_dask as mq
from medqmc_dask._points.stream import Stream
from tests.methods.helpers import integrate


def exact_points(seed, n_points, k, dim):
    """frac(n·z/N + Δ) in exact arithmetic, moved to the middle of its cell of width 2^-52."""
    stream = Stream(seed, "median", n_points, 0)
    vectors, shifts = stream.units(range(k), dim, n_points), stream.words(range(k), dim)

    def coordinate(n, z, shift):
        u = (Fraction(n * z, n_points) + Fraction(shift, 2**64)) % 1
        return (math.floor(u * 2**52) + 0.5) / 2**52

    return [
        np.array(
            [[coordinate(n, *pair) for pair in zip(z, shift, strict=True)] for n in range(n_points)]
        )
        for z, shift in zip(vectors.tolist(), shifts.tolist(), strict=True)
    ]


def product(y):
    return y[:, 0] * y[:, 1] + y[:, 2]


def test_the_bits_are_those_of_exact_arithmetic():
    estimates = [math.fsum(product(u)) / 64 for u in exact_points(7, 64, 5, 3)]
    r = integrate(
        product, 3, n_points=64, n_estimates=5, method="median", density=stats.uniform(), rng=7
    )
    assert r.estimates.tolist() == estimates
    assert r.estimate == sorted(estimates)[2]


@pytest.mark.parametrize("n_points", [2, 101, 120])
def test_normal_points_are_the_quantiles_of_the_papers(n_points):
    estimates = [product(special.ndtri(u)).mean() for u in exact_points(3, n_points, 3, 3)]
    r = integrate(product, 3, n_points=n_points, n_estimates=3, method="median", rng=3)
    np.testing.assert_allclose(r.estimates, estimates, rtol=0, atol=1e-13)


def test_options_at_their_defaults_change_nothing():
    plain = mq.methods.Median(tent=False, screen=False, widen=[1, 1])
    assert plain == mq.methods.Median()
    assert plain.settings() == {"name": "median"}


def test_an_even_k_is_refused():
    with pytest.raises(mq.InputError, match="n_estimates=5"):
        integrate(product, 3, n_points=64, n_estimates=4, method="median")
