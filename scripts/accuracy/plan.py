"""What is measured: the budgets, the tolerances and the numbers of seeds."""

import math
from dataclasses import replace

import numpy as np

from scripts.accuracy.series import Series

TINY, SMALL, LARGE = BUDGETS = (2**8, 2**10, 2**16)
SEEDS = {TINY: 100, SMALL: 100, LARGE: 100}

# Cases of this dimension and above cost the most, and get a share of the seeds.
COSTLY_DIM, COSTLY_SHARE = 200, 0.3

TOLERANCE_POINTS, LOOSEST_TOLERANCE, MAX_EVALUATIONS = 2**12, 0.05, 2**20
TOLERANCE_SEEDS = {"scipy": 100, "qmcpy": 20, "auto": 20}

TRAP_SEEDS = 40
FIXED_SEEDS = 100
FIXED_POINTS = {"median": 1021, "sobol": 1024, "cbc": 1021, "mc": 1024}


def seeds_for(case, usual):
    return math.ceil(usual * COSTLY_SHARE) if case.dim >= COSTLY_DIM else usual


def at_budget(runner, case, budget):
    seeds = SEEDS[budget]
    if budget == LARGE:
        seeds = seeds_for(case, seeds)
    return Series(runner, case.name, seeds, {"n_evaluations": budget})


def tolerances(bench, cases):
    """SciPy's MAE at ``TOLERANCE_POINTS``, but at most ``LOOSEST_TOLERANCE`` of the integral.

    These runs ignore ``bench.share``, so that a short measurement has the same tolerances.
    """
    seeds, options = TOLERANCE_SEEDS["scipy"], {"n_evaluations": TOLERANCE_POINTS}
    wanted = [Series("scipy", case.name, seeds_for(case, seeds), options) for case in cases]
    chosen = []
    for runs in replace(bench, share=1.0).measure(wanted):
        atol = [
            float(f"{each:.1e}") for each in np.minimum(runs.mae, LOOSEST_TOLERANCE * runs.size)
        ]
        chosen.append(atol if np.ndim(runs.case.exact) else atol[0])
    return chosen


def to_tolerance(runner, case, atol):
    options = {"atol": atol, "max_evaluations": MAX_EVALUATIONS}
    return Series(runner, case.name, seeds_for(case, TOLERANCE_SEEDS[runner]), options)


def on_trap(method, trap):
    options = dict(trap.options)
    if "atol" in options or "rtol" in options:
        options["max_evaluations"] = MAX_EVALUATIONS
    return Series(method, trap.case.name, TRAP_SEEDS, options)


def at_fixed_size(method, case):
    return Series(method, case.name, FIXED_SEEDS, {"n_points": FIXED_POINTS[method]})
