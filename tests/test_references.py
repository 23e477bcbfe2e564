"""The references of tests/integrands agree with their integrands, and with the code behind them."""

import numpy as np
import pytest
from scipy import stats

from scripts.accuracy import references
from tests.integrands import CONFIRMATION, DEVELOPMENT, SUITE, TRAPS, WORKLOADS
from tests.integrands.likelihoods import LINEAR_DATA

# Plain sampling sees too little of these, so they are sampled from a shifted or scaled normal law.
DRIFTS = {
    "linear-100": np.full(100, 0.35),
    "asian-otm": np.linspace(0.9, 0, 64),
    "basket-otm": np.array([-2.7, -1.8, -1.6, -1.4, -1.3, -1.2, -1.1, -1.0, -0.9, -0.7]),
    "r-s": np.array([-2.0, 4.4]),
    "frame": np.array([-0.9, -1.7, -1.7, -0.9, -0.9, 3.3, 1.9, 1.7, 0.8, 0.6]),
    "spares": np.full(20, -0.7),
}
SCALES = {
    "series-20": 1.3,
    "quadratic-100": 0.8,
    "growth": 2,
    "growth-down": 1.5,
    "growth-steep": 3,
}
SCALES |= {"spike": 2, "spike-down": 2, "spike-logistic": 2, "note": 2, "note-45": 2, "note-55": 2}
SAMPLED = [case for case in WORKLOADS.values() if case.family != "likelihood"]
SAMPLED += [trap.case for trap in TRAPS.values() if not trap.case.name.startswith("survival")]


def from_normal(density, z):
    if density is None:
        return z
    marginals = density if isinstance(density, list) else [density] * z.shape[1]
    columns = zip(marginals, stats.norm.cdf(z.T.clip(-8, 8)), strict=True)
    return np.column_stack([marginal.ppf(u) for marginal, u in columns])


@pytest.mark.parametrize("case", SAMPLED, ids=lambda case: case.name)
def test_monte_carlo_agrees_with_the_reference(case):
    drift, scale = DRIFTS.get(case.name, 0.0), SCALES.get(case.name, 1.0)
    standard = np.random.default_rng(0).standard_normal((20_000, case.dim))
    z = drift + scale * standard
    weights = scale**case.dim * np.exp((standard**2 - z**2).sum(axis=1) / 2)
    values = weights * case.func(from_normal(case.density, z))
    assert abs(values.mean() - case.exact) < 4 * stats.sem(values) < abs(case.exact)


@pytest.mark.parametrize("name", references.EXACT)
@pytest.mark.thorough
def test_a_quadrature_gives_the_number_in_the_suite(name):
    value, uncertainty = references.EXACT[name]()
    assert value == pytest.approx(SUITE[name].exact, rel=SUITE[name].uncertainty, abs=0)
    assert uncertainty <= SUITE[name].uncertainty


@pytest.mark.parametrize("name", references.SAMPLED)
@pytest.mark.thorough
def test_a_short_sobol_run_agrees_with_the_number_in_the_suite(name):
    value, uncertainty = references.SAMPLED[name](power=11)
    assert value == pytest.approx(SUITE[name].exact, rel=5 * uncertainty, abs=0)


def test_the_log_likelihood_agrees_with_its_reference():
    case = SUITE["linear-log"]
    design, response = LINEAR_DATA
    fit = np.linalg.lstsq(design, response)[0]
    proposal = stats.norm([*fit, np.std(response - design @ fit)], 0.03)
    x = proposal.rvs((20_000, case.dim), random_state=0)
    prior = sum(marginal.logpdf(column) for marginal, column in zip(case.density, x.T, strict=True))
    ratios = np.exp(case.func(x) + prior - proposal.logpdf(x).sum(axis=1) - case.exact)
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.05


def test_the_halves_share_no_name_and_each_has_every_family():
    assert len(SUITE) == len(DEVELOPMENT) + len(CONFIRMATION)
    assert {case.family for case in DEVELOPMENT} == {case.family for case in CONFIRMATION}
