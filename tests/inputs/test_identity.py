"""A store tells any two densities apart, and still knows those that the first release wrote."""

import json

import numpy as np
import pytest
from scipy import special, stats

import medqmc_dask as mq
from tests.support import allows_constants


class Bumped(stats.rv_continuous):
    """A logistic distribution, moved a little between its 60th and 70th percentiles."""

    bump = 0.0

    def _ppf(self, q):
        return special.logit(q) + self.bump * np.maximum(0, 0.05 - abs(q - 0.65))


def bumped(bump):
    density = Bumped()()
    density.dist.bump = bump
    return density


def histogram(*changes):
    counts = np.full(4000, 4.0)
    counts[1201 : 1201 + len(changes)] += changes
    return stats.rv_histogram((counts, np.arange(4001.0)))


def mixture(weight):
    components = [stats.Normal()] * 11 + [stats.Normal(mu=50), stats.Normal(mu=-50)]
    weights = np.array([1 / 11] * 11 + [weight, 3e-13 - weight])
    order = [0, 1, 2, 3, 11, 12, 4, 5, 6, 7, 8, 9, 10]  # NumPy prints only the ends of an array.
    return stats.Mixture([components[i] for i in order], weights=weights[order] / weights.sum())


WIDE, TINY, TINIER = stats.norm(1e6, 1e5), stats.norm(0, 1e-8), stats.norm(0, 1e-9)
PAIRS = {
    "histogram": lambda changed: histogram(1, -1) if changed else histogram(0, 0),
    "subclass": lambda changed: bumped(0.1 * changed),
    "mixture": lambda changed: mixture(2e-13 if changed else 1e-13),
    "transformed": lambda changed: [WIDE, None, None, (1e-9 + 1e-10 * changed) * stats.Normal()],
    "runs": lambda changed: [WIDE, TINY, TINY if changed else TINIER, TINIER],
}


def run(density, store):
    """The integrand's values say nothing of the density."""
    options = {"n_points": 7, "n_estimates": 3, "method": "mc", "scheduler": "synchronous"}
    return mq.integrate(
        lambda y: np.ones(len(y)), 4, density=density, rng=1, store=store, **options
    )


@pytest.mark.parametrize("name", PAIRS)
@allows_constants
def test_a_store_resumes_with_an_equal_density_and_refuses_another(name, store):
    run(PAIRS[name](False), store)
    assert run(PAIRS[name](False), store).estimate == 1
    with pytest.raises(mq.StoreError, match="the density"):
        run(PAIRS[name](True), store)


RELEASED = {  # As the first release recorded them.
    "family": (
        stats.t(5, scale=2),
        {
            "label": "t(5, scale=2)",
            "quantiles": [
                -11.78685906,
                -2.951768098,
                -1.453373688,
                0.0,
                1.453373688,
                2.951768098,
                11.78685906,
            ],
        },
    ),
    "searched": (
        stats.vonmises(2),
        {
            "label": "vonmises(2)",
            "quantiles": [
                -3.036150639,
                -1.052981641,
                -0.5296631837,
                0.0,
                0.5296631837,
                1.052981641,
                3.036150639,
            ],
        },
    ),
    "histogram": (
        stats.rv_histogram(([1, 3], [0, 1, 2])),
        {
            "label": "rv_histogram()",
            "quantiles": [0.004, 0.4, 1.0, 1.333333333, 1.666666667, 1.866666667, 1.998666667],
        },
    ),
    "transformed": (
        2 * stats.exp(stats.Normal()) + 1,
        {
            "label": "2.0*exp(StandardNormal()) + 1.0",
            "quantiles": [
                1.09098277,
                1.555212484,
                2.018832568,
                3.0,
                4.926062168,
                8.204448959,
                44.96436796,
            ],
        },
    ),
    "under SciPy 1.15": (
        stats.t(5, scale=2),
        {
            "label": "t(5, scale=2)",
            "quantiles": [
                -11.78685906,
                -2.951768098,
                -1.453373688,
                1.39520062e-16,
                1.453373688,
                2.951768098,
                11.78685906,
            ],
        },
    ),
    "several": (
        [None, stats.t(5), stats.t(5), stats.Uniform(a=1, b=2)],
        {
            "label": "norm(), t(5), uniform(loc=1)",
            "quantiles": [
                -3.19389445,
                -0.6060710601,
                -0.07497866138,
                0.4881013603,
                1.051181382,
                1.582273781,
                4.17009717,
            ],
        },
    ),
}


@pytest.mark.parametrize("name", RELEASED)
@allows_constants
def test_a_store_of_the_first_release_resumes(name, store):
    density, recorded = RELEASED[name]
    run(density, store)
    attrs, consolidated = (json.loads((store / x).read_text()) for x in (".zattrs", ".zmetadata"))
    attrs["density"] = json.dumps(recorded)
    consolidated["metadata"][".zattrs"] = attrs
    (store / ".zattrs").write_text(json.dumps(attrs))
    (store / ".zmetadata").write_text(json.dumps(consolidated))
    assert run(density, store).estimate == 1
