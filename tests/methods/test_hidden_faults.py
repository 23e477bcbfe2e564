"""Faults that all k rules would share, and methods that can't go on."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import medqmc_dask as mq
from tests.support import growth


class Small(mq.methods.Method):
    def __init__(self, **options):
        vars(self).update(name="small", **options)

    def points(self, n_points, dim, rng):
        return rng.random((n_points, dim))

    def check_size(self, n_points, dim):
        if n_points > 2000:
            raise ValueError("too many")


@pytest.mark.parametrize("bits", [12, 30])
def test_the_grid_of_scipys_sobol_points_leaves_no_bias(bits):
    options = {"density": stats.uniform(), "n_points": 4096, "replicates": 20, "rng": 1}
    method = mq.methods.Engine(qmc.Sobol, bits=bits)
    errors = mq.run_study(lambda u: u[:, 0], 1, methods=method, **options)["estimate"] - 0.5
    assert abs(np.median(errors)) < 2.0**-bits / 8  # On the grid it is half a step.


def test_an_optimised_engine_is_noticed_inside_a_function():
    method = mq.methods.Engine(lambda d, rng: qmc.LatinHypercube(d, optimization="lloyd", rng=rng))
    with pytest.warns(mq.AccuracyWarning, match="not uniformly"):
        assert mq.integrate(growth, 2, n_points=16, method=method, rng=1).error == np.inf


def test_a_tolerance_names_the_limit_of_its_method():
    with pytest.warns(mq.AccuracyWarning, match="no larger rule. n_points=2048.*too many"):
        mq.integrate(growth, 2, rtol=1e-6, method=Small(), rng=1)


def test_an_option_may_not_hide_a_part_of_method():
    with pytest.raises(mq.InputError, match="option combine"):
        mq.integrate(growth, 2, n_points=16, method=Small(combine=2))
