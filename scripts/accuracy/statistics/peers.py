"""OpenTURNS, SciPy and SALib, used as a skilled user would. Each returns the record of one run."""

import math
import warnings

import numpy as np
from scipy import special, stats

from scripts.accuracy.peers import quantiles
from scripts.accuracy.runners import record
from tests.integrands.statistic import LEVEL

HALF_CELL = 2.0**-31  # It moves a Sobol' point off 0, which has no finite quantile.
BLOCK = 100  # The points that importance sampling evaluates at a time.
LEVEL_PROBABILITY = 0.1
OVERRUN = 3  # A run that spends this many budgets is stopped, and has failed.


def from_normal(density, z):
    return z if density is None else quantiles(density, special.ndtr(np.clip(z, -8, 8)))


class Model:
    """A margin in standard normal coordinates and of size 1 at the origin, which counts calls."""

    def __init__(self, case, budget):
        self.case, self.budget, self.spent, self.unit = case, budget, 0, 1.0
        self.unit = abs(self(np.zeros((1, case.dim))).item())

    def __call__(self, z):
        z = np.asarray(z)
        self.spent += len(z)
        if self.spent > OVERRUN * self.budget:
            raise RuntimeError("The run has spent far more than its budget.")
        return self.case.func(from_normal(self.case.density, z))[:, None] / self.unit

    def event(self):
        import openturns as ot

        margin = ot.PythonFunction(self.case.dim, 1, func_sample=self)
        inputs = ot.RandomVector(ot.Normal(self.case.dim))
        return ot.ThresholdEvent(ot.CompositeRandomVector(margin, inputs), ot.Less(), 0.0)


def simulate(prepare, case, seed, budget):
    """Run the algorithm of OpenTURNS that ``prepare`` returns, and record a failure as such."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.TBB.SetThreadsNumber(1)
    ot.RandomGenerator.SetSeed(seed)
    model = Model(case, budget)
    try:
        algorithm = prepare(model)
        algorithm.setMaximumCoefficientOfVariation(0.0)
        algorithm.run()
    except (RuntimeError, TypeError):  # OpenTURNS raises its own exceptions as these.
        return record(np.nan, model.spent, status="failed", warned=True)
    result = algorithm.getResult()
    return record(result.getProbabilityEstimate(), model.spent, result.getConfidenceLength() / 2)


def design_point(model):
    """FORM's result from the first solver that converges."""
    import openturns as ot

    for solver in (ot.NLopt("LD_SLSQP"), ot.AbdoRackwitz(), ot.Cobyla()):
        # A symmetric margin has no slope at the origin, so the search starts a little beside it.
        solver.setStartingPoint(0.1 * ot.Normal(model.case.dim).getRealization())
        solver.setMaximumIterationNumber(model.budget // 8 // (2 * model.case.dim + 1))
        solver.setMaximumCallsNumber(model.budget // 8)
        # Importance sampling needs the point only roughly.
        solver.setMaximumAbsoluteError(1e-3)
        solver.setMaximumConstraintError(1e-3)
        form = ot.FORM(solver, model.event())
        try:
            form.run()
        except (RuntimeError, TypeError):
            continue
        return form.getResult()
    raise RuntimeError("No solver found a design point.")


def form(case, seed, verb, n_evaluations):
    import openturns as ot

    def prepare(model):
        algorithm = ot.PostAnalyticalImportanceSampling(design_point(model))
        algorithm.setBlockSize(BLOCK)
        algorithm.setMaximumOuterSampling((n_evaluations - model.spent) // BLOCK)
        return algorithm

    return simulate(prepare, case, seed, n_evaluations)


def subset(case, seed, verb, n_evaluations):
    import openturns as ot

    def prepare(model):
        levels = math.ceil(math.log(case.exact, LEVEL_PROBABILITY))
        algorithm = ot.SubsetSampling(model.event())
        algorithm.setConditionalProbability(LEVEL_PROBABILITY)
        # A block is one step of all the Markov chains.
        algorithm.setBlockSize(round(LEVEL_PROBABILITY * n_evaluations / levels))
        algorithm.setMaximumOuterSampling(round(1 / LEVEL_PROBABILITY))
        return algorithm

    return simulate(prepare, case, seed, n_evaluations)


def sample_quantile(values):
    """Hazen's rule puts each value in the middle of its stratum, which suits even points."""
    return np.quantile(values, LEVEL, method="hazen")


def sample_shortfall(values):
    quantile = sample_quantile(values)
    return quantile + np.maximum(values - quantile, 0).mean() / (1 - LEVEL)


SAMPLE_STATISTICS = {
    "quantile": sample_quantile,
    "expected_shortfall": sample_shortfall,
    "moments": lambda values: [values.mean(), values.std()],
}


def scipy_points(case, seed, verb, n_evaluations):
    u = stats.qmc.Sobol(case.dim, rng=seed).random(n_evaluations) + HALF_CELL
    return record(SAMPLE_STATISTICS[verb](case.func(quantiles(case.density, u))), n_evaluations)


def scipy_indices(case, seed, verb, n_evaluations, bootstrap=False):
    result = stats.sobol_indices(
        func=lambda u: case.func(quantiles(case.density, u.T)),
        n=n_evaluations // (case.dim + 2),
        dists=[stats.uniform()] * case.dim,
        rng=seed,
    )
    estimate = np.concatenate([result.first_order, result.total_order])
    if not bootstrap:
        return record(estimate, n_evaluations)
    np.random.seed(seed)  # noqa: NPY002 (SciPy's bootstrap of indices takes no generator.)
    with warnings.catch_warnings(action="ignore", category=stats.DegenerateDataWarning):
        intervals = result.bootstrap()
    orders = (intervals.first_order, intervals.total_order)
    low, high = np.hstack([each.confidence_interval for each in orders])
    return record(estimate, n_evaluations, (high - low) / 2)


def salib(case, seed, verb, n_evaluations, bootstrap=False):
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    names = [f"x{j}" for j in range(case.dim)]
    problem = {"num_vars": case.dim, "names": names, "bounds": [[0, 1]] * case.dim}
    # SALib takes a seed of 0 for none.
    options = {"calc_second_order": False, "seed": seed + 1}
    u = sample(problem, n_evaluations // (case.dim + 2), **options) + HALF_CELL
    values = case.func(quantiles(case.density, u))
    found = analyze(problem, values, num_resamples=100 if bootstrap else 2, **options)
    bars = np.concatenate([found["S1_conf"], found["ST_conf"]]) if bootstrap else np.inf
    return record(np.concatenate([found["S1"], found["ST"]]), n_evaluations, bars)


PEERS = {
    "form": form,
    "subset": subset,
    "scipy-points": scipy_points,
    "scipy-indices": scipy_indices,
    "salib": salib,
}
