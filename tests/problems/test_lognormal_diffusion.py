import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import medqmc_dask as mq
from medqmc_dask.problems import LognormalDiffusion
from tests.problems import oracles


def test_example_3_equals_the_printed_formula():
    problem, y = LognormalDiffusion(), oracles.points(30, 3)
    expected = [oracles.diffusion_as_printed(problem, point) for point in y]
    assert_allclose(problem(y), expected, rtol=0, atol=1e-12)


def test_example_3_has_the_published_value():
    mean, error = oracles.sobol_mean(LognormalDiffusion())
    assert (abs(mean - 0.107025528) < 4 * error).all()
    assert (error < 2e-6).all()


@pytest.mark.parametrize("dim", [1, 2, 3, 10, 11, 30, 31, 50, 200, 1000])
def test_the_quadrature_keeps_up_with_the_dimension(dim):
    problem, y = LognormalDiffusion(dim, x0=[0.25, 0.5, 0.75]), oracles.points(dim, 32)
    assert_allclose(problem(y), oracles.lognormal_diffusion(problem, y), rtol=1e-9)


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(st.lists(st.floats(1e-6, 1 - 1e-6), min_size=1, max_size=5, unique=True), st.integers(1, 40))
def test_any_places(x0, dim):
    problem, y = LognormalDiffusion(dim, x0=x0), oracles.points(dim, 4)
    expected = oracles.lognormal_diffusion(problem, y)
    assert_allclose(problem(y).reshape(4, -1), expected, rtol=1e-9)


@pytest.mark.parametrize("dim", [11, 12, 13, 30, 75])
def test_another_place_cuts_a_panel_and_changes_nothing(dim):
    """Whole panels take their field from sums of aliased modes, cut ones from every mode."""
    y, cuts = oracles.points(dim), np.linspace(0.01, 0.24, 12)
    whole, cut = LognormalDiffusion(dim, x0=0.25), LognormalDiffusion(dim, x0=[0.25, *cuts])
    assert_allclose(whole(y), cut(y)[:, 0], rtol=1e-9)


def test_a_constant_coefficient_gives_a_parabola_even_next_to_the_boundary():
    x = np.array([1e-200, 1e-17, 0.1, 0.25 - 1e-16, 0.25, 0.4, 0.5, 0.5 + 1e-16, 0.9, 1 - 1e-16])
    assert_allclose(LognormalDiffusion(4, x0=x)(np.zeros((1, 4)))[0], x * (1 - x) / 2, rtol=1e-14)


def test_changing_the_sign_of_y_mirrors_the_solution():
    problem, y = LognormalDiffusion(), oracles.points(30)
    assert_allclose(problem(-y), problem(y)[:, ::-1], rtol=1e-14)


def test_far_tail_points_lose_nothing_to_cancellation():
    """The coefficient spans 35 decades here. What is left is the error of the fixed panels."""
    problem, y = LognormalDiffusion(), oracles.far_points(30)
    assert_allclose(problem(y), oracles.lognormal_diffusion(problem, y), rtol=1e-4)


def test_a_coefficient_that_may_overflow_gives_nan():
    values = LognormalDiffusion(1, x0=0.5)([[690.0], [-700.0], [1e300], [0.0]])
    assert np.isnan(values).tolist() == [False, True, True, False]


def test_labels():
    assert LognormalDiffusion(x0=[1 / 3, 0.25, 0.1]).outputs == ("u(1/3)", "u(0.25)", "u(0.1)")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dim": 0}, "dim must be at least 1"),
        ({"dim": 5000}, "limit of 4096"),
        ({"x0": 1}, r"x0 must be a number in \(0, 1\)"),
        ({"x0": [0.5, 0.5]}, "repeats"),
        ({"x0": "1/3"}, "Try x0=0.5"),
    ],
    ids=str,
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises(mq.InputError, match=message):
        LognormalDiffusion(**arguments)
