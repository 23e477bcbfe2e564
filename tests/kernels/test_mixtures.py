"""Lattices in rows, rotations and mixtures, against plain NumPy and SciPy."""

import functools
import math

import numpy as np
import pytest
from scipy import special, stats

from medqmc_dask._points.kernels.points import lattice_points
from medqmc_dask._points.mixtures import Gaussian, Mixture, MixturePoints
from medqmc_dask._points.sequences import Lattice, Search
from medqmc_dask._points.transforms import Rotation
from medqmc_dask.inputs._densities import as_density
from medqmc_dask.methods._auto.archive import Archive
from medqmc_dask.methods._auto.design import Basis, Design
from medqmc_dask.methods._auto.polynomials import Polynomial
from medqmc_dask.methods._auto.sampler import Sample


def search(dim, seed=0):
    words = np.random.default_rng(seed).integers(0, 2**64, (3, dim), np.uint64)
    return Search(np.arange(dim), np.full(dim, 0.3), words)


def points(lattice, piece):
    block = lattice.block(piece)
    out = np.empty((len(lattice.z), len(block.shifts) * len(piece)))
    lattice_points(out, block.steps, block.shifts, 0, False)
    return out


def is_lattice(u):
    """Whether the points are a shift of {i·z/n}, for the z that their second point shows."""
    n = u.shape[1]
    cells = np.rint((u - u[:, :1]) * n).astype(int) % n
    cells = cells[:, cells[0].argsort()]
    is_on_grid = np.allclose(((u - u[:, :1]) * n + 0.5) % 1, 0.5, atol=1e-6)
    return is_on_grid and (cells == np.outer(cells[:, 1], np.arange(n)) % n).all()


@pytest.mark.parametrize(("k", "n"), [(11, 64), (4, 30), (1, 101), (6, 9)])
def test_the_rows_are_lattices_and_so_is_their_union(k, n):
    u = points(Lattice.of_size(search(4), k, n), range(n))
    assert is_lattice(u)
    assert all(is_lattice(row) for row in np.split(u, k, axis=1))


def test_a_growing_lattice_keeps_its_points():
    lattice = Lattice.growing(search(4), 11, [16, 32, 64])
    pieces = [range(16), range(16, 32), range(32, 48), range(48, 64)]
    u, whole = np.hstack([points(lattice, piece) for piece in pieces]), points(lattice, range(64))
    assert is_lattice(u[:, : 11 * 32])
    np.testing.assert_allclose(u[:, u[0].argsort()], whole[:, whole[0].argsort()], atol=1e-15)


def test_a_chosen_vector_beats_most_random_ones():
    def error(z):
        u = np.outer(z, np.arange(1100)) % 1100 / 1100
        return (1 + 2 * (u * u - u + 1 / 6)).prod(axis=0).mean() - 1

    units = [z for z in range(1100) if math.gcd(z, 1100) == 1]
    others = [error(z) for z in np.random.default_rng(0).choice(units, (300, 5))]
    assert error(Lattice.of_size(search(5), 11, 100).z) < np.quantile(others, 0.05)


@pytest.mark.parametrize("n", [2**36, 3 * 2**30])
def test_a_huge_lattice_has_a_whole_vector(n):
    lattice = Lattice.of_size(search(3), 11, n)
    assert math.gcd(math.prod(lattice.z.tolist()), 11 * n) == 1


@pytest.mark.parametrize(("rank", "dim"), [(1, 2), (2, 3), (4, 7), (9, 12)])
@pytest.mark.parametrize("in_order", [True, False])
def test_a_rotation_turns_coordinates_into_the_given_directions(rank, dim, in_order):
    directions = np.linalg.qr(np.random.default_rng(0).normal(size=(dim, rank)))[0].T
    rotation, pivots = Rotation.onto(directions, in_order=in_order)
    rotation.apply(matrix := np.eye(dim))
    np.testing.assert_allclose(abs(directions @ matrix[:, pivots]), np.eye(rank), atol=1e-13)
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(dim), atol=1e-13)
    rotation.undo(matrix)
    np.testing.assert_allclose(matrix, np.eye(dim), atol=1e-13)


@pytest.mark.parametrize(("rank", "dim"), [(1, 2), (3, 8), (5, 11), (24, 50), (70, 70)])
@pytest.mark.parametrize("n", [0, 1, 31, 32, 545, 1056])
def test_a_rotation_is_the_product_of_its_reflections_at_any_size(rank, dim, n):
    rng = np.random.default_rng(n)
    rotation, _ = Rotation.onto(rng.normal(size=(rank, dim)), in_order=False)
    matrix = functools.reduce(
        np.matmul, [np.eye(dim) - np.outer(v, v) for v in rotation.reflectors]
    )
    x, rows = rng.normal(size=(dim, n)), np.array([dim - 1, 0])
    rotation.apply(moved := x.copy(), 2.0)
    np.testing.assert_allclose(moved, (matrix @ x).clip(-2, 2), atol=1e-13)
    np.testing.assert_allclose(rotation.coordinates(x, rows), (matrix.T @ x)[rows], atol=1e-13)
    rotation.apply(later := x[:, 7:].copy(), 2.0)
    np.testing.assert_array_equal(later, moved[:, 7:])


@pytest.mark.parametrize(("dim", "n"), [(1, 1), (3, 257), (48, 130)])
def test_a_polynomial_has_the_values_of_scipys_hermite_and_legendre(dim, n):
    rng = np.random.default_rng(dim)
    y, is_flat, coefficients = rng.random((dim, n)), np.arange(dim) % 2 == 1, rng.random((2, 20))
    factors, terms = np.zeros((20, 5), np.int64), np.ones((20, n))
    for term in range(20):
        for place, j in enumerate(rng.permutation(dim)[: term % 6]):
            degree = rng.integers(1, 11)
            factors[term, place] = 10 * j + degree
            if is_flat[j]:
                terms[term] *= special.eval_sh_legendre(degree, y[j]) * math.sqrt(2 * degree + 1)
            else:
                terms[term] *= (
                    special.eval_hermitenorm(degree, y[j]) / math.factorial(degree) ** 0.5
                )
    values = Polynomial(is_flat, factors, coefficients)(y.T)
    np.testing.assert_allclose(values.T, coefficients @ terms, atol=1e-12)


def test_the_pools_weights_are_the_balance_heuristics_while_samples_come_and_go():
    rng, archive = np.random.default_rng(0), Archive(np.zeros((1, 1)), False, False)
    for scale in np.linspace(0.8, 2.5, 20):
        design = Design(Basis.guessed(2), Mixture((Gaussian(2, rest=scale),)))
        x = scale * rng.normal(size=(2, rng.integers(5, 30)))
        archive.add([Sample(design, x, np.ones(x.shape[1]), x[:1])])
        pool = archive.pool
        sampled = sum(
            each.size * stats.norm(0, each.mixture.main.rest).pdf(pool.x).prod(axis=0)
            for each in pool.samples
        )
        expected = stats.norm.pdf(pool.x).prod(axis=0) / sampled
        np.testing.assert_allclose(np.exp(pool.log_weights), expected, rtol=1e-12)
    assert len(pool.samples) < 20


def test_a_mixture_has_the_weights_of_scipys_densities_and_keeps_the_integral():
    mean, axis = np.array([2.0, 1.0, -2.0]), np.array([2.0, 1.0, -2.0]) / 3
    rotation, rows = Rotation.onto(axis[None], in_order=True)
    mixture = Mixture(
        (Gaussian(3, rows, np.array([0.5]), 1.2, rotation, mean), Gaussian(3)), (0.9, 0.1)
    )
    block = Lattice.of_size(search(4), 1, 20011).block(range(20011))
    x = np.empty((3, 20011))
    weights = MixturePoints(as_density(None, 3), mixture, block, True).draw(x, 0)
    own = stats.multivariate_normal(mean, 1.44 * np.eye(3) - 1.19 * np.outer(axis, axis)).pdf(x.T)
    plain = stats.norm.pdf(x).prod(axis=0)
    np.testing.assert_allclose(weights, plain / (0.9 * own + 0.1 * plain), rtol=1e-11)
    assert weights.max() <= 10 * (1 + 1e-14)
    assert np.mean(weights * (axis @ x > 3)) == pytest.approx(special.ndtr(-3), rel=0.02)


def test_a_polynomial_is_recovered_with_its_mean():
    x = np.random.default_rng(0).normal(size=(3, 400))
    u = special.ndtr(x[2])
    values = (1 + x[0]) ** 3 * u**2 + x[1] ** 2
    fit, misfit = Polynomial.fit(x, values[None], np.ones(400), np.array([False, False, True]))
    assert misfit < 1e-18
    assert fit.coefficients[0, 0] == pytest.approx(4 / 3 + 1, rel=1e-9)
