"""The references for probabilities, tails, moments and indices agree with their models.

The margins of reliability.py are checked through their indicators, in test_references.py.
"""

import numpy as np
import pytest
from scipy import special, stats

from scripts.accuracy.peers import quantiles
from scripts.accuracy.rules import sobol_mean
from scripts.accuracy.statistics import references
from scripts.accuracy.statistics.peers import HALF_CELL, from_normal
from tests.integrands import LOSSES, MARGINS, SENSITIVITIES, SPREADS, SUITE
from tests.integrands.held_out import FAILURE_POINTS
from tests.integrands.statistic import LEVEL


def each(cases):
    return pytest.mark.parametrize("case", list(cases), ids=lambda case: case.name)


@each(case for case in MARGINS.values() if not case.held_out)
def test_a_margin_is_continuous_and_negative_where_its_event_occurs(case):
    x = from_normal(case.density, np.random.default_rng(0).standard_normal((1000, case.dim)))
    margins = case.func(x)
    assert len(np.unique(margins)) == len(x)
    np.testing.assert_array_equal(margins < 0, SUITE[case.name].func(x))


@each(case for case in MARGINS.values() if case.held_out)
@pytest.mark.thorough
def test_importance_sampling_agrees_with_the_probability(case):
    rng, centres = np.random.default_rng(0), FAILURE_POINTS[case.name]
    z = rng.choice(centres, 50_000) + rng.standard_normal((50_000, case.dim))
    log_ratios = special.logsumexp(z @ centres.T - (centres**2).sum(axis=1) / 2, axis=1)
    values = (case.func(from_normal(case.density, z)) < 0) * len(centres) * np.exp(-log_ratios)
    assert abs(values.mean() - case.exact) < 4 * stats.sem(values) < 0.15 * case.exact


@each(LOSSES.values())
@pytest.mark.thorough
def test_a_wide_sample_agrees_with_the_quantile_and_the_shortfall(case):
    def beyond(z):
        return case.func(z) > case.quantile

    def excess(z):
        return np.maximum(case.func(z) - case.quantile, 0)

    for func, exact in ((beyond, 1), (excess, case.shortfall - case.quantile)):
        mean, error = sobol_mean(func, case.dim, 14, scale=1.3)
        assert abs(mean / (1 - LEVEL) / exact - 1) < 5 * error < 0.25


@each(SPREADS.values())
def test_sobol_points_agree_with_the_moments(case):
    u = stats.qmc.Sobol(case.dim, rng=0).random(2**17) + HALF_CELL
    standard = (case.func(quantiles(case.density, u)) - case.mean) / case.std
    for values in (standard, standard**2 - 1):
        assert abs(values.mean()) < 3 * stats.sem(values) < 0.15


@each(SENSITIVITIES.values())
@pytest.mark.thorough
def test_scipy_agrees_with_the_indices(case):
    found = stats.sobol_indices(
        func=lambda u: case.func(quantiles(case.density, u.T)),
        n=2**15,
        dists=[stats.uniform()] * case.dim,
        rng=0,
    )
    np.testing.assert_allclose(found.first_order, case.first_order, atol=0.01)
    np.testing.assert_allclose(found.total_order, case.total_order, rtol=0.05)


@pytest.mark.parametrize("name", references.EXACT)
def test_a_quadrature_gives_the_numbers_of_the_case(name):
    case, (values, uncertainties) = references.CASES[name], references.EXACT[name]()
    np.testing.assert_allclose(values, case.exact, rtol=case.uncertainty)
    assert np.max(uncertainties) <= case.uncertainty


@pytest.mark.parametrize("name", references.SAMPLED)
@pytest.mark.thorough
def test_a_short_run_along_lines_agrees_with_the_numbers_of_the_case(name):
    values, uncertainties = references.SAMPLED[name](power=10)
    assert np.all(abs(values / LOSSES[name].exact - 1) < 5 * uncertainties)
