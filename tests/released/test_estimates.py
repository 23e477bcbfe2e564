import json

import numpy as np
import pytest

import medqmc_dask as mq
from tests.released.cases import CASES, FILE, compute

FROZEN = json.loads(FILE.read_text())


@pytest.mark.parametrize("name", CASES)
def test_a_seed_gives_what_it_gave_in_the_first_release(name):
    """Another processor changes the last digits, and error bars are differences of estimates."""
    np.testing.assert_allclose(compute(name), FROZEN[name], rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize(("n", "mean"), [(31, 1.1370652069927567), (509, 1.1330889824428587)])
def test_ties_between_screened_candidates_fall_alike_with_any_width_of_vectors(n, mean):
    """The means are those of the first release with AVX2. With AVX-512 it gave others."""
    options = {"n_estimates": 41, "method": mq.methods.Median(screen=64), "rng": 1}
    r = mq.integrate(lambda y: np.exp(y.sum(axis=1) / 4), 4, n_points=n, **options)
    assert r.estimates.mean() == pytest.approx(mean, rel=1e-12)
