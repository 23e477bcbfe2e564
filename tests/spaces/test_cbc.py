import math
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import medqmc_dask as mq
from medqmc_dask._spaces.cbc import _ProductState, _search
from tests.spaces import examples
from tests.spaces.examples import bernoulli, example1, example2, example3, units


def cbc_error(n_points, space):
    return mq.worst_case_error(mq.construct_cbc(n_points, space), n_points, space)


@pytest.mark.parametrize(
    ("make", "n_points", "branches"),
    [
        (example1, 257, (1.890081e-02, 1.890785e-02)),
        (example1, 2053, (3.847580e-03, 3.844162e-03)),
        (example1, 1000, (6.850132e-03, 6.785425e-03)),
        (example2, 257, (1.143815e-02, 1.146664e-02)),
        (example2, 2053, (2.363843e-03, 2.352617e-03)),
        (example3, 256, (2.019643e-03, 2.021255e-03)),
        (example3, 2048, (3.482138e-04, 3.481828e-04)),
    ],
)
def test_reference_values(make, n_points, branches):
    """The reference has one value for each side of the tie at z₂."""
    assert float(f"{cbc_error(n_points, make()):.6e}") in branches


@pytest.mark.parametrize(
    ("n_points", "branches"), [(257, (-5.8297, -5.8291)), (2053, (-8.1459, -8.1475))]
)
def test_the_other_reading_of_example_1(n_points, branches):
    assert round(math.log2(cbc_error(n_points, example1(a=1 / 32))), 4) in branches


def test_the_parameters_of_example_3():
    space = example3()
    np.testing.assert_allclose([psi.a for _, psi in space.pairs], [1.02223297, 0.32083736], 2e-8)
    np.testing.assert_allclose(
        space.weights.product[:3], [8.08848e-5, 1.68554e-2, 3.17643e-3], 3e-6
    )


@pytest.mark.parametrize(("dim", "square"), [(1, 3.51396e-05), (2, 0.00123717), (3, 0.0239383)])
def test_latnet_builders_tutorial(dim, square):
    assert float(f"{cbc_error(256, bernoulli(0.7 * 2 * np.pi**2, dim)) ** 2:.5e}") == square


@settings(derandomize=True, deadline=None, database=None, max_examples=80)
@given(
    kind=st.sampled_from(["product", "order", "pod", "dict"]),
    n_points=st.integers(2, 64) | st.sampled_from([81, 105, 120, 125]),
    dim=st.integers(1, 4),
    seed=st.integers(0, 2**32),
    make=st.sampled_from([bernoulli, examples.mixed]),
)
def test_each_component_minimises_the_sum_over_subsets(kind, n_points, dim, seed, make):
    weights, every = examples.random_weights(kind, dim, np.random.default_rng(seed))
    space = make(weights, dim)
    z = mq.construct_cbc(n_points, space)
    assert (z.dtype, z.shape, z[0]) == (np.int64, (dim,), 1)
    for j in range(1, dim):
        squares = {
            c: examples.squared_error([*z[:j], c], n_points, space, every)
            for c in units(n_points)
            if 2 * c <= n_points
        }
        assert squares[z[j]] <= min(squares.values()) + 1e-13


# Primes whose cycle is just short of, equal to and past a transform's length; prime powers; and
# composites with long cycles, with short ones and with both.
@pytest.mark.parametrize(
    "n_points", [331, 2039, 2053, 4099, 4096, 8192, 2187, 3125, 1369, 2062, 3027, 5000, 2520, 4757]
)
@pytest.mark.parametrize("pod", [False, True])
def test_each_component_is_the_smallest_minimiser_among_all_candidates(n_points, pod):
    dim, gamma = 4, np.array([1, 0.8, 0.5, 0.3])
    a = np.array([0.1, 0.1, 0.4, 0.1])

    def space(dim):
        weights = mq.PODWeights([1, 2, 6, 24], gamma[:dim]) if pod else gamma[:dim]
        return mq.Space(weights, mq.Psi.exponential(a[:dim]))

    z, candidates = mq.construct_cbc(n_points, space(dim)), units(n_points)
    for j in range(1, dim):
        trials = np.column_stack([np.tile(z[:j], (len(candidates), 1)), candidates])
        errors = mq.worst_case_error(trials, n_points, space(j + 1))
        assert z[j] == candidates[errors <= errors.min() * (1 + 1e-9)].min()


@pytest.mark.parametrize("n_points", [65_537, 2**17])
def test_the_second_component_is_the_smaller_of_a_pair_of_inverses(n_points):
    z2 = int(mq.construct_cbc(n_points, example1(2))[1])
    inverse = pow(z2, -1, n_points)
    assert z2 <= min(inverse, n_points - inverse)


def test_a_large_rule_against_numpys_fft():
    n_points, root, space = 65_537, 3, example1(6)
    powers = np.array([pow(root, k, n_points) for k in range(n_points // 2)])
    theta, product = space.theta(powers / n_points), np.ones(len(powers))
    for j, component in enumerate(mq.construct_cbc(n_points, space), 1):
        scores = np.fft.irfft(np.fft.rfft(theta) * np.fft.rfft(product).conj())
        (place,) = np.flatnonzero(np.minimum(powers, n_points - powers) == component)
        assert scores[place] <= scores.min() + 1e-11
        product *= 1 + np.roll(theta, -place) / j**2


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_a_common_factor_of_all_weights_changes_nothing(scale):
    def vector(scale):
        return mq.construct_cbc(
            509, bernoulli(mq.PODWeights(np.full(5, scale), 0.9 ** np.arange(5)))
        )

    _, every = examples.random_weights("product", 4, np.random.default_rng(0))
    scaled = {subset: gamma * scale for subset, gamma in every.items()}
    np.testing.assert_array_equal(*(mq.construct_cbc(509, bernoulli(w)) for w in (every, scaled)))
    np.testing.assert_array_equal(vector(scale), vector(1.0))


MANY_TIES = """
import medqmc_dask as mq

psi = mq.Psi.exponential(1 / 16)
spaces = [mq.Space([1 / j**2 for j in range(1, 13)], psi), mq.Space(0.5, psi, dim=12)]
for n_points in [13, 256, 1000, 2053, 2**14, 65_537]:
    print([mq.construct_cbc(n_points, space).tolist() for space in spaces])
"""


def test_another_processor_builds_the_same_vectors(capsys):
    """The generic target has neither wide vectors nor fused multiplication and addition."""
    run = subprocess.run(
        [sys.executable, "-c", MANY_TIES],
        env=os.environ | {"NUMBA_CPU_NAME": "generic"},
        text=True,
        capture_output=True,
        check=True,
    )
    exec(MANY_TIES, {})
    assert run.stdout == capsys.readouterr().out


@pytest.mark.parametrize("n_points", [2, 256, 1021, 3000, 2**15])
def test_rounding_in_the_table_does_not_move_a_tie(n_points):
    u, gamma = np.arange(n_points // 2 + 1) / n_points, np.full(8, 0.5)
    table = u * (u - 1) + 1 / 6
    noisy = table + 2e-16 * np.random.default_rng(5).standard_normal(len(u))
    expected = mq.construct_cbc(n_points, bernoulli(gamma))
    for kernel in (table, noisy):
        state = _ProductState(len(u), gamma)
        found = _search(n_points, lambda _, kernel=kernel: kernel, [0] * 8, state)
        np.testing.assert_array_equal(found, expected)


def test_memory_does_not_grow_with_the_dimension():
    mq.construct_cbc(4099, example1(3))
    tracemalloc.start()
    mq.construct_cbc(65_537, example1(100))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * 65_537


@pytest.mark.parametrize(
    ("n_points", "space", "message"),
    [
        (1, example1(2), "at least 2"),
        (100.5, example1(2), "must be an integer"),
        (2**25 + 1, example1(2), "past the limit"),
        (7, "space", "must be a Space"),
        (2**25, example3(), "orders of the POD weights"),
        (14_414_400, example1(30), "limit of work"),
    ],
)
def test_bad_input(n_points, space, message):
    with pytest.raises(mq.InputError, match=message):
        mq.construct_cbc(n_points, space)
