"""SciPy's own functions run on our lattices."""

import pickle

import numpy as np
import pytest
from scipy.integrate import qmc_quad
from scipy.stats import qmc

import medqmc_dask as mq

SCALES = 1 / np.arange(1, 9) ** 2
EXACT = np.prod(np.expm1(SCALES) / SCALES)


def quad(engine, **options):
    return qmc_quad(lambda x: np.exp(SCALES @ x), np.zeros(8), np.ones(8), qrng=engine, **options)


def test_the_points_are_a_shifted_lattice():
    engine = mq.LatticeEngine(8, n_points=1021, rng=1)
    first, second = engine.random(2 * 1021).reshape(2, 1021, 8)
    for points in (first, second):
        z = np.rint((points[1] - points[0]) % 1 * 1021)
        assert (z % 1021 != 0).all()
        lattice = (np.arange(1021)[:, None] * z % 1021 / 1021 + points[0]) % 1
        np.testing.assert_allclose(points, lattice, rtol=0, atol=1e-14)
    assert isinstance(engine, qmc.QMCEngine)
    assert not np.isclose(first[0], second[0]).any()


@pytest.mark.parametrize("n_points", [1021, None])
def test_qmc_quad_gets_independent_lattices(n_points):
    results = [
        quad(mq.LatticeEngine(8, n_points=n_points, rng=x), n_points=1021) for x in range(20)
    ]
    errors, bars = np.array(results).T - [[EXACT], [0]]
    spread = np.sqrt(np.mean(errors**2))
    variance = np.prod(np.expm1(2 * SCALES) / (2 * SCALES)) - EXACT**2
    assert spread < np.sqrt(variance / (8 * 1021)) / 10  # A tenth of Monte Carlo's.
    assert 0.5 < spread / bars.mean() < 2
    assert quad(mq.LatticeEngine(8, n_points=n_points, rng=0), n_points=1021) == results[0]


def test_qmc_quad_keeps_the_method():
    folded = mq.methods.Median(screen=True, tent=True)
    result = quad(mq.LatticeEngine(8, method=folded, rng=1), n_points=1021)
    assert abs(result.integral - EXACT) < 1e-5


def test_multivariate_normal():
    cov = [[2, 1], [1, 3]]
    engine = mq.LatticeEngine(2, n_points=4093, rng=1)
    sample = qmc.MultivariateNormalQMC([1, -1], cov, engine=engine).random(4093)
    np.testing.assert_allclose(sample.mean(axis=0), [1, -1], atol=3e-3)
    np.testing.assert_allclose(np.cov(sample.T), cov, atol=0.03)


def test_a_part_of_a_lattice_warns():
    engine = mq.LatticeEngine(8, n_points=1021, rng=1)
    whole = engine.random(3 * 1021)
    engine.reset()
    parts = []
    for n in (500, 1021, 1542):
        with pytest.warns(mq.AccuracyWarning, match="not whole lattices of n_points=1021"):
            parts.append(engine.random(n))
    np.testing.assert_array_equal(np.vstack(parts), whole)
    with pytest.warns(mq.AccuracyWarning, match="qmc_quad does with n_points=1021"):
        quad(engine)


@pytest.mark.parametrize("n_points", [31, None])
def test_reset_fast_forward_and_pickling(n_points):
    engine = mq.LatticeEngine(3, n_points=n_points)
    first = engine.random(31)
    copy = pickle.loads(pickle.dumps(engine))
    second, kept = engine.random(31), first.copy()
    first[:] = 0
    np.testing.assert_array_equal(copy.random(31), second)
    np.testing.assert_array_equal(engine.reset().random(31), kept)
    np.testing.assert_array_equal(engine.reset().fast_forward(31).random(31), second)
    assert (engine.num_generated, engine.random(0).shape) == (62, (0, 3))
    assert not np.array_equal(kept, second)


def test_integers_take_each_value_once():
    drawn = mq.LatticeEngine(3, n_points=31, rng=1).integers(31, n=31)
    np.testing.assert_array_equal(np.sort(drawn, axis=0).T, [np.arange(31)] * 3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"d": 0}, "at least 1"),
        ({"n_points": 1}, "at least 2"),
        ({"n_points": 2**30}, "past the limit"),
        ({"method": "sobol"}, "must give lattices"),
        ({"method": mq.methods.Median(widen=1.2)}, "equal weights"),
        ({"rng": 1, "seed": 1}, "not both"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(mq.InputError, match=words):
        mq.LatticeEngine(**{"d": 2} | options)


@pytest.mark.parametrize("n", [-1, 1.5, 10**12])
def test_bad_counts(n):
    with pytest.raises(mq.InputError, match=r"^n\b"):
        mq.LatticeEngine(2, n_points=31).random(n)
