"""What every built-in problem promises, and how one is found by name."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import medqmc_dask as mq
from medqmc_dask.problems import AsianOption, LognormalDiffusion, by_name, names
from tests.problems.oracles import points

PROBLEMS = [*map(by_name, names()), AsianOption(preintegrate=False)]
every_problem = pytest.mark.parametrize("problem", PROBLEMS, ids=lambda p: type(p).__name__)


@every_problem
def test_a_point_has_the_same_bits_in_any_batch_and_layout(problem):
    y = points(problem.dim, 700, scale=3)
    y.flags.writeable = False
    values = problem(y)
    assert values.shape == ((700, len(problem.outputs)) if len(problem.outputs) > 1 else (700,))
    assert_array_equal(problem(np.asfortranarray(y)), values)
    for part in (slice(0), slice(1), slice(5, 134), slice(None, None, -3)):
        assert_array_equal(problem(y[part]), values[part])


@every_problem
def test_the_points_are_left_alone_and_converted_exactly(problem):
    y = np.asfortranarray(points(problem.dim).round())
    before, values = y.copy(), problem(y)
    assert_array_equal(y, before)
    for kind in (np.float32, np.int8):
        assert_array_equal(problem(y.astype(kind)), values)


@every_problem
def test_nan_is_passed_on_and_spoils_no_neighbour(problem):
    y = points(problem.dim, 3)
    clean = problem(y)
    y[1, -1] = np.nan
    values = problem(y)
    assert np.isnan(values[1]).all()
    assert_array_equal(values[::2], clean[::2])


@every_problem
def test_a_problem_travels_light_and_its_repr_rebuilds_it(problem):
    y = points(problem.dim)
    values = problem(y)
    assert problem.space.dim == problem.dim
    pickled = pickle.dumps(problem)
    assert len(pickled) < 1000
    assert_array_equal(pickle.loads(pickled)(y), values)
    assert_array_equal(eval(repr(problem), vars(mq.problems))(y), values)
    with pytest.raises(AttributeError, match="Make a new"):
        problem.dim = 2


@every_problem
def test_points_of_the_wrong_kind_are_refused(problem):
    good = points(problem.dim)
    for y in (good[0], good[:, 1:], good.T, good.astype(complex)):
        with pytest.raises(mq.InputError, match=rf"shape \(n, {problem.dim}\)"):
            problem(y)


@pytest.mark.parametrize(
    ("problem", "n_points", "expected"),
    [
        (AsianOption(), 257, 1.505353858850e-02),
        (AsianOption(), 2053, 3.846049532321e-03),
        (LognormalDiffusion(), 256, 2.518200078772e-03),
        (LognormalDiffusion(), 2048, 4.744584605048e-04),
    ],
)
def test_the_spaces_are_those_of_the_paper(problem, n_points, expected):
    z = [pow(77, j, n_points) for j in range(problem.dim)]
    assert_allclose(mq.worst_case_error(z, n_points, problem.space), expected, rtol=1e-10)


@pytest.mark.parametrize(
    "problem",
    [
        LognormalDiffusion(1),
        LognormalDiffusion(500),
        AsianOption(volatility=1e-6),
        AsianOption(volatility=1.5, n_steps=365),
        mq.problems.Keister(1000),
    ],
    ids=lambda p: f"{type(p).__name__}{p.dim}",
)
def test_unusual_problems_have_a_usable_space(problem):
    z = mq.construct_cbc(31, problem.space)
    assert 0 < mq.worst_case_error(z, 31, problem.space) < np.inf


def test_names_ignore_case_and_separators():
    assert {"asian_option", "keister", "lognormal_diffusion"} <= set(names())
    assert by_name("Asian-Option", N_Steps=4).dim == 3


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("kiester", {}, "Did you mean 'keister'"),
        ("asian_option", {"strike": 90}, "Did you mean 'strikes'"),
        ("keister", {"dim": 2, "DIM": 3}, "given twice"),
    ],
)
def test_a_wrong_name_gets_a_suggestion(name, parameters, message):
    with pytest.raises(mq.InputError, match=message):
        by_name(name, **parameters)
