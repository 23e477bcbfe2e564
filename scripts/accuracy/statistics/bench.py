"""The bench whose series name a verb among their options, and one run of such a verb."""

import warnings

import numpy as np

import medqmc_dask as mq
from scripts.accuracy.bench import Bench
from scripts.accuracy.runners import record
from scripts.accuracy.statistics.peers import PEERS
from scripts.accuracy.statistics.plan import CASES
from tests.integrands.statistic import LEVEL

ARGUMENTS = {
    "probability": {"below": 0},
    "quantile": {"q": LEVEL},
    "expected_shortfall": {"q": LEVEL},
}
# The verbs that give several results, in the order in which a case holds their true values.
PARTS = {"moments": ("mean", "std"), "sobol_indices": ("first_order", "total_order")}


def ours(method, case, seed, verb, n_evaluations):
    options = {"method": method, "density": case.density, "n_evaluations": n_evaluations}
    options |= {"rng": seed, "scheduler": "synchronous", **ARGUMENTS.get(verb, {})}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mq.AccuracyWarning)
        try:
            found = getattr(mq, verb)(case.func, case.dim, **options)
        except mq.IntegrandError:
            return record(np.nan * case.exact, n_evaluations, np.nan, "failed", warned=True)
    results = [getattr(found, part) for part in PARTS[verb]] if verb in PARTS else [found]
    return record(
        np.hstack([result.estimate for result in results]),
        max(result.n_evaluations for result in results),
        np.hstack([result.error for result in results]),
        warned=any(issubclass(each.category, mq.AccuracyWarning) for each in caught),
    )


class StatisticsBench(Bench):
    def case(self, series):
        return CASES[series.options["verb"]][series.name]

    def run(self, series, seed):
        if series.runner in PEERS:
            return PEERS[series.runner](self.case(series), seed, **series.options)
        return ours(series.runner, self.case(series), seed, **series.options)
