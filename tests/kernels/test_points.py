"""The points that the integrand receives, under the uniform density."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from scipy.stats import qmc

import medqmc_dask as mq
from medqmc_dask._kernels.normal import normal_quantile
from medqmc_dask._points.directions import direction_numbers
from medqmc_dask._points.kernels.points import (
    lattice_points,
    lattice_steps,
    normal_lattice_points,
    random_points,
)
from medqmc_dask._points.kernels.sobol import sobol_points
from medqmc_dask._points.point_sets import PointSet
from medqmc_dask.inputs._densities import as_density


def points_of(method, dim, n_points, **options):
    seen = []
    mq.integrate(
        lambda y: seen.append(y) or y[:, 0],
        dim,
        n_points=n_points,
        n_estimates=1,
        method=method,
        density=stats.uniform(),
        scheduler="sync",
        **{"rng": 1} | options,
    )
    return np.concatenate(seen[1:])  # The first call is the probe.


def lattice(z, n_points, shifts, start, count, tent=False):
    out, steps = np.empty((len(z), count)), lattice_steps(np.array([z]), n_points)
    lattice_points(out, steps, np.array([shifts], np.uint64), start, tent)
    return out


def assert_exact(z, n_points, shift, start, count):
    exact = [
        float((Fraction(n * z, n_points) + Fraction(shift, 2**64)) % 1)
        for n in range(start, start + count)
    ]
    distance = abs(lattice([z], n_points, [shift], start, count)[0] - exact)
    assert np.minimum(distance, 1 - distance).max() <= 2.0**-52


@given(st.integers(2, 2**40), st.integers(0, 2**64 - 1), st.data())
def test_lattice_points_equal_exact_arithmetic(n_points, shift, data):
    z, start = (data.draw(st.integers(low, n_points - 1)) for low in (1, 0))
    assert_exact(z, n_points, shift, start, min(70, n_points - start))


@given(st.integers(1, 1500), st.integers(1, 3), st.booleans(), st.integers(0, 2**39))
def test_fused_normal_points_are_the_quantiles_of_the_uniform_ones(count, rules, tent, start):
    rng, dim = np.random.default_rng(start), 5
    z = rng.integers(1, 2**40, (rules, dim))
    z[:, 0] = 1  # With a small shift, whole blocks lie in the tail.
    shifts = rng.integers(0, 2**64, (rules, dim), np.uint64)
    shifts[:, 0] = -(start << 24) % 2**64
    uniform, normal = np.empty((2, dim, rules * count))
    for kernel, out in (lattice_points, uniform), (normal_lattice_points, normal):
        kernel(out, lattice_steps(z, 2**40 - 87), shifts, start, tent)
    normal_quantile(uniform.ravel())
    np.testing.assert_array_equal(normal, uniform)


@pytest.mark.parametrize("kind", ["lattice", "random", "nested sobol"])
@pytest.mark.parametrize(("rules", "start"), [(1, 0), (3, 37), (2, 2**19 + 5)])
def test_every_row_length_is_filled_and_nothing_beside_it(kind, rules, start):
    rng, dim, margin = np.random.default_rng(1), 3, 128
    words = rng.integers(0, 2**64, (rules, dim), np.uint64)
    kernel, arguments = {
        "lattice": (lattice_points, [lattice_steps(rng.integers(1, 1021, (rules, dim)), 1021)]),
        "random": (random_points, []),
        "nested sobol": (sobol_points, [direction_numbers(dim, 20), 20]),
    }[kind]
    for count in range(1, 600):
        uniform, normal = np.full((2, dim * rules * count + 2 * margin), np.nan)
        kernel(uniform[margin:-margin].reshape(dim, -1), *arguments, words, start, False)
        points = PointSet(as_density(None, dim), kind, (*arguments, words))
        points.draw(normal[margin:-margin].reshape(dim, -1), start)
        assert np.isnan(uniform).sum() == 2 * margin
        np.testing.assert_allclose(normal, special.ndtri(uniform), rtol=1e-14)


def test_sobol_directions_are_scipys():
    plain = qmc.Sobol(200, scramble=False)
    for digit in (3, 12, 17):
        point = plain.reset().fast_forward(2**digit - 1).random(1)[0]
        np.testing.assert_array_equal(direction_numbers(200, 18)[:, digit - 1] / 2.0**64, point)


@pytest.mark.parametrize("batch_size", [100, 1024])
def test_sobol_points_are_a_nested_scrambling_of_scipys(batch_size):
    """Owen's scrambling keeps how many leading digits any two points share, and only that."""

    def shared_digits(points):
        digits = (points * 2**9).astype(int)
        return np.frexp(digits[:, None] ^ digits[None])[1]

    ours, plain = points_of("sobol", 6, 512, batch_size=batch_size), qmc.Sobol(6, scramble=False)
    np.testing.assert_array_equal(shared_digits(ours), shared_digits(plain.random(512)))
    # Under a linear scrambling these four points, like the plain ones, would XOR to zero.
    assert np.bitwise_xor.reduce((ours[:4] * 2**40).astype(int)).all()


@pytest.mark.parametrize("method", ["median", "sobol", "mc"])
def test_each_point_is_uniform(method):
    thirds = np.array([points_of(method, 2, 4, rng=seed)[2] for seed in range(300)])
    assert min(stats.kstest(column, "uniform").pvalue for column in thirds.T) > 1e-3


def test_monte_carlo_points_are_uncorrelated():
    u = points_of("mc", 8, 50_000)
    correlations = np.corrcoef(np.hstack([u[1:], u[:-1]]).T) - np.eye(16)
    assert abs(correlations).max() < 4.5 / np.sqrt(len(u))
