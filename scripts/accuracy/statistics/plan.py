"""What is measured: the cases of each verb, the budgets and the numbers of seeds."""

from dataclasses import replace

from scripts.accuracy.series import Series
from tests.integrands import LOSSES, MARGINS, SENSITIVITIES, SPREADS

CASES = {
    "probability": MARGINS,
    "quantile": {name: replace(case, exact=case.quantile) for name, case in LOSSES.items()},
    "expected_shortfall": {
        name: replace(case, exact=case.shortfall) for name, case in LOSSES.items()
    },
    "moments": SPREADS,
    "sobol_indices": SENSITIVITIES,
}

PROBABILITY_BUDGET = 20_000
TAIL_BUDGETS = (2**14,)
MOMENT_BUDGET = 2**14
INDEX_POINTS = (2**8, 2**10, 2**13)  # Each point costs d + 2 evaluations.

# The worst of the many bars of a run of indices shows its coverage only over many seeds.
SEEDS = {
    "probability": 100,
    "quantile": 100,
    "expected_shortfall": 100,
    "moments": 100,
    "sobol_indices": 1000,
}
OPENTURNS_SEEDS = 40
INDEX_PEER_SEEDS = 50
PEER_SEEDS = {
    "form": OPENTURNS_SEEDS,
    "subset": OPENTURNS_SEEDS,
    "scipy-indices": INDEX_PEER_SEEDS,
    "salib": INDEX_PEER_SEEDS,
}
BOOTSTRAP_SEEDS = 2  # A bootstrap is slow, and its width hardly varies.


def at_budget(runner, verb, case, budget):
    seeds = PEER_SEEDS.get(runner, SEEDS[verb])
    return Series(runner, case.name, seeds, {"verb": verb, "n_evaluations": budget})


def with_bootstrap(series):
    return replace(series, seeds=BOOTSTRAP_SEEDS, options=series.options | {"bootstrap": True})
