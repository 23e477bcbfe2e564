import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import medqmc_dask as mq
from tests.spaces import examples
from tests.spaces.examples import bernoulli, example1, example2, example3, korobov, units

KINDS = ["product", "order", "pod", "dict"]


@pytest.mark.parametrize(
    ("make", "n_points", "expected"),
    [
        (example1, 257, 2.828463197274e-02),
        (example1, 2053, 8.842958382050e-03),
        (example1, 1000, 1.616489803665e-02),
        (example2, 257, 1.505353858850e-02),
        (example2, 2053, 3.846049532321e-03),
        (example3, 256, 2.518200078772e-03),
        (example3, 2048, 4.744584605048e-04),
    ],
)
def test_reference_values(make, n_points, expected):
    space = make()
    error = mq.worst_case_error(korobov(n_points, space.dim), n_points, space)
    assert isinstance(error, float)
    assert error == pytest.approx(expected, rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("a", "n_points", "expected"),
    [
        (1 / 16, 257, [-4.791, -4.411]),
        (1 / 16, 2053, [-6.525, -5.987]),
        (1 / 32, 257, [-4.867, -4.477]),
        (1 / 32, 2053, [-6.608, -6.062]),
    ],
)
def test_quantiles_of_example_1(a, n_points, expected):
    z = np.random.default_rng(1).integers(1, n_points, (20_000, 30))
    logs = np.log2(mq.worst_case_error(z, n_points, example1(a=a)))
    np.testing.assert_allclose(np.quantile(logs, [0.75, 0.9]), expected, atol=4 * 0.012)


@settings(derandomize=True, deadline=None, database=None, max_examples=120)
@given(
    kind=st.sampled_from(KINDS),
    n_points=st.integers(2, 300) | st.sampled_from([512, 729, 1021, 1024, 1155, 2520, 4099]),
    dim=st.integers(1, 6),
    seed=st.integers(0, 2**32),
    make=st.sampled_from([bernoulli, examples.mixed]),
)
def test_equals_the_sum_over_subsets(kind, n_points, dim, seed, make):
    rng = np.random.default_rng(seed)
    weights, every = examples.random_weights(kind, dim, rng)
    space, z = make(weights, dim), rng.choice(units(n_points), (2, dim))
    expected = [examples.squared_error(row, n_points, space, every) for row in z]
    squares = mq.worst_case_error(z, n_points, space) ** 2
    np.testing.assert_allclose(squares, expected, rtol=1e-10, atol=1e-15)


@pytest.mark.parametrize(
    "gamma",
    [
        1 / np.arange(1, 151) ** 2,
        1 / np.arange(1, 401) ** 2,
        0.5 ** np.arange(70),
        np.full(40, 30.0),
        np.array([1e-150, 1e20, 1e-250, 1.0]),
        np.array([1e12, 1e-12] * 4),
    ],
)
def test_product_weights_of_any_size(gamma):
    z = np.random.default_rng(2).integers(1, 127, len(gamma))
    space = mq.Space(gamma, mq.Psi.exponential(1 / 16))
    terms = gamma * space.theta(np.outer(np.arange(127), z) % 127 / 127)
    with mpmath.workdps(40):
        products = [mpmath.fprod(1 + mpmath.mpf(t) for t in row) for row in terms.tolist()]
        expected = float(mpmath.sqrt(mpmath.fsum(products) / 127 - 1))
    assert mq.worst_case_error(z, 127, space) == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize(("n_points", "z"), [(13, [1, 5, 3]), (12, [1, 5, 7])])
def test_fourier_form_agrees_with_the_direct_one(n_points, z):
    """The sum over the dual lattice, with the frequencies gathered by their residue."""
    _, weights = examples.random_weights("dict", 3, np.random.default_rng(3))
    space = mq.Space(weights, mq.Psi.exponential([0.1, 0.2, 0.3]))
    h = np.arange(-(2**14), 2**14 + 1)
    coefficients = [space.fourier_coefficient(h, j) for j in range(3)]
    # All coefficients add up to θ(0); those left out spread evenly over the residues.
    rest = [(space.theta(0, j) - coefficients[j].sum()) / n_points for j in range(3)]
    classes = [np.bincount(h * z[j] % n_points, coefficients[j]) + rest[j] for j in range(3)]
    square = 0.0
    for subset, gamma in weights.items():
        sums = np.ones(1)
        for j in subset:
            sums = np.convolve(sums, classes[j])
        square += gamma * sums[::n_points].sum()
    assert mq.worst_case_error(z, n_points, space) ** 2 == pytest.approx(square, rel=1e-6)


@pytest.mark.parametrize("kind", ["product", "pod", "dict"])
@pytest.mark.parametrize(("n_points", "z2"), [(832_040, 514_229), (2**19, 200_771)])
def test_squared_error_near_1e_minus_12(kind, n_points, z2):
    """Against integer arithmetic: 6 N² B₂(n/N) is whole."""
    n = np.arange(n_points)
    first, second = (6 * m * (m - n_points) + n_points**2 for m in (n, n * z2 % n_points))
    pairs = Fraction(int(np.dot(first.astype(object), second.astype(object))), 36 * n_points**5)
    exact = float(Fraction(5, 4) / (6 * n_points**2) + pairs / 4)
    weights = {
        "product": [1, 0.25],
        "pod": mq.PODWeights([0.5, 0.25], [2, 0.5]),
        "dict": {(0,): 1, (1,): 0.25, (0, 1): 0.25},
    }
    square = mq.worst_case_error([1, z2], n_points, bernoulli(weights[kind])) ** 2
    assert 5e-13 < exact < 5e-12
    assert square == pytest.approx(exact, rel=1e-6, abs=0)


def test_one_dimension_at_a_million_points_against_a_closed_form():
    """For the logistic density and ψ = 1, θ(u) = 1 + 2u log u + 2(1 − u) log(1 − u)."""
    n = 1_000_003
    with mpmath.workdps(40):
        # Σ k log k over k < n is the logarithm of a hyperfactorial.
        logs = mpmath.zeta(-1, n, derivative=1) - mpmath.zeta(-1, derivative=1)
        exact = float(1 + 4 * (logs - mpmath.log(n) * n * (n - 1) / 2) / n**2)
    space = mq.Space([1], mq.Psi.exponential(0), density=stats.logistic())
    assert mq.worst_case_error([1], n, space) ** 2 == pytest.approx(exact, rel=1e-6, abs=0)


def test_tiny_weights_keep_their_digits():
    gamma, z = 1e-12 / np.arange(1, 6) ** 2, korobov(257, 5)
    square = mq.worst_case_error(z, 257, bernoulli(gamma)) ** 2
    assert square == pytest.approx(gamma.sum() / (6 * 257**2), rel=1e-9, abs=0)


def test_a_small_error_among_large_weights_keeps_its_digits():
    square = mq.worst_case_error([1], 1021, bernoulli([3.0])) ** 2
    assert square == pytest.approx(3 / (6 * 1021**2), rel=1e-9, abs=0)


def test_factorial_pod_weights_in_hundreds_of_dimensions():
    """With equal coordinates the sum over subsets is a polynomial in θ, with huge coefficients."""
    dim, n_points, gamma = 400, 11, 1e-4
    order = [math.factorial(size) ** 2 for size in range(1, dim + 1)]
    space = bernoulli(mq.PODWeights(order, gamma))
    total = sum(
        weight * math.comb(dim, size) * (Fraction(6 * n * (n - 11) + 121, 6 * 121 * 10**4)) ** size
        for n in range(n_points)
        for size, weight in enumerate(order, 1)
    )
    error = mq.worst_case_error(np.ones(dim, int), n_points, space)
    assert error == pytest.approx(math.sqrt(total / n_points), rel=1e-10)


def test_factorial_pod_weights_with_decay_against_a_recursion_in_high_precision():
    dim, n_points = 200, 7
    gamma = 3 / np.arange(1, dim + 1) ** 2
    order = [math.factorial(size) ** 2 for size in range(1, dim + 1)]
    space = mq.Space(mq.PODWeights(order, gamma), mq.Psi.exponential(1 / 16))
    z = mq.construct_cbc(n_points, space)
    total = mpmath.mpf(0)
    for n in range(4):
        sums = [mpmath.mpf(1)]
        for term in (gamma * space.theta(n * z % n_points / n_points)).tolist():
            sums = [a + term * b for a, b in zip([*sums, 0], [0, *sums], strict=True)]
        total += (2 if n else 1) * mpmath.fdot(order, sums[1:])
    expected = float(mpmath.sqrt(total / n_points))
    assert mq.worst_case_error(z, n_points, space) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("weights", [[0, 0], {(0, 1): 0}, mq.PODWeights([0, 0])])
def test_zero_weights_give_zero(weights):
    assert mq.worst_case_error([1, 3], 8, bernoulli(weights)) == 0


@pytest.mark.parametrize("n_points", [2, 257, 1000, 2048, 2053])
@pytest.mark.parametrize("make", [example1, example3, lambda: bernoulli([1, 0.5])])
def test_a_vector_has_the_same_bits_in_any_block(make, n_points):
    space = make()
    z = np.random.default_rng(4).choice(units(n_points), (40, space.dim))
    together = mq.worst_case_error(z, n_points, space)
    assert together.tolist() == [mq.worst_case_error(row, n_points, space) for row in z]
    np.testing.assert_array_equal(mq.worst_case_error(z[::-3], n_points, make()), together[::-3])


def test_threads_share_a_space_and_a_pickle_carries_no_tables():
    space = examples.mixed(1 / np.arange(1, 7), 6)
    size = len(pickle.dumps(space))
    sizes = [101, 103, 128, 1031] * 8

    def error(n_points, space=space):
        return mq.worst_case_error(korobov(n_points, 6), n_points, space)

    with ThreadPoolExecutor(4) as pool:
        errors = list(pool.map(error, sizes))
    assert errors == [error(n, examples.mixed(1 / np.arange(1, 7), 6)) for n in sizes[:4]] * 8
    assert len(pickle.dumps(space)) < size + 200
    assert error(509, pickle.loads(pickle.dumps(space))) == error(509)


def test_components_count_modulo_n_in_any_integer_form():
    space = example1(3)
    expected = mq.worst_case_error([1, 76, 113], 257, space)
    frozen = np.array([1, 76, 113])
    frozen.flags.writeable = False
    forms = [[258, 76 - 257, 113 + 257 * 2**50], [1.0, 76.0, 113.0], frozen, frozen.astype("u1")]
    assert [mq.worst_case_error(z, np.int16(257), space) for z in forms] == [expected] * 4
    assert mq.worst_case_error(np.empty((0, 3), int), 257, space).shape == (0,)


@pytest.mark.parametrize(
    ("z", "n_points", "message"),
    [
        ([1, 3], 8, r"shape \(3,\) or \(m, 3\).*got \(2,\)"),
        ([[[1, 3, 5]]], 8, "shape"),
        ([[1, 3, 5], [1, 3]], 8, "rows differ"),
        ([1, 3.5, 5], 8, "integers"),
        ([1, np.nan, 5], 8, "integers"),
        (["1", "3", "5"], 8, "integers"),
        ([1, 3, 2**70], 8, "63 bits"),
        ([1, 6, 5], 8, r"z\[1\] = 6 shares the factor 2 with n_points=8"),
        ([1, 3, 14], 7, r"z\[2\] = 14 shares the factor 7"),
        ([[1, 2, 4]] * 9000 + [[1, 2, 5]], 15, r"z\[9000, 2\] = 5 shares the factor 5"),
        ([1, 1, 1], 1, "n_points must be at least 2"),
        ([1, 1, 1], 2**26 + 1, "past the limit"),
    ],
)
def test_bad_input(z, n_points, message):
    with pytest.raises(mq.InputError, match=message):
        mq.worst_case_error(z, n_points, example1(3))


def test_sizes_that_do_not_fit_are_refused():
    many = mq.Space(1.0, mq.Psi.exponential(np.linspace(0.1, 0.2, 100)))
    with pytest.raises(mq.InputError, match="limit of 2 GiB"):
        mq.worst_case_error(np.ones(100, int), 2**26, many)
    with pytest.raises(mq.InputError, match="weights are too large"):
        mq.worst_case_error(np.ones(900, int), 7, bernoulli(100, 900))
    with pytest.raises(mq.InputError, match="space must be a Space"):
        mq.worst_case_error([1], 7, [1.0])


@pytest.mark.parametrize("weights", [[1], {(0,): 1}, mq.PODWeights([1], [1])])
@pytest.mark.thorough(sample=3)
def test_the_last_bit_of_theta_does_not_show_at_sixteen_million_points(weights):
    square = mq.worst_case_error([1], 2**24, bernoulli(weights, 1)) ** 2
    assert square == pytest.approx(1 / (6 * 4**24), rel=1e-4, abs=0)
