"""Try other values for the numbers in medqmc_dask/methods/_auto/tuning.py.

Run ``python -m scripts.fit_auto`` from the repository's root. Each number in turn is made smaller
and larger, on the development half of the suite and with the same seeds. A change is kept only if
it raises the score by two standard errors, and lowers no case's coverage below 93%. The values
that were kept are printed, to be copied into the record.

The score is the mean over cases and budgets of log₂ of the gain in MAE. Each gain is capped at a
factor of two, so that no single case drives it.
"""

import argparse
import dataclasses
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

import medqmc_dask as mq
from medqmc_dask.methods._auto.tuning import TUNING
from tests.integrands import DEVELOPMENT

FACTORS = (1 / 1.5, 1.5)
LEAST_COVERAGE = 0.93
CASES = [case for case in DEVELOPMENT if case.dim <= 100]
NUMBERS = {name: x for name, x in dataclasses.asdict(TUNING).items() if isinstance(x, float)}


def measure(task):
    """The MAE and the median bar of one case, and the share of runs that are covered or warn."""
    values, index, budget, seeds = task
    vars(TUNING).update(values)
    case, runs = CASES[index], []
    options = {"density": case.density, "log": case.log, "scheduler": "synchronous"}
    for seed in range(seeds):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", mq.AccuracyWarning)
            r = mq.integrate(case.func, case.dim, n_evaluations=budget, rng=seed, **options)
        error = abs(r.estimate - case.exact)
        runs.append((error, min(r.error, 1e300), error <= r.error or bool(caught)))
    errors, bars, honest = np.transpose(runs)
    return errors.mean(), np.median(bars), honest.mean()


def is_better(trial, best):
    """The gain in bits, its standard error, and whether that is enough. Bars count a quarter."""
    bits = np.log2(best[:, :2] / trial[:, :2]).clip(-1, 1) @ [0.75, 0.25]
    gain, error = bits.mean(), bits.std(ddof=1) / len(bits) ** 0.5
    covers = (trial[:, 2] >= np.minimum(best[:, 2], LEAST_COVERAGE)).all()
    return gain, error, covers and gain > 2 * error > 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--names", nargs="+", choices=NUMBERS, default=list(NUMBERS), metavar="NAME"
    )
    parser.add_argument("--budgets", nargs="+", type=int, default=[2**10, 2**16])
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    given = parser.parse_args()
    with ProcessPoolExecutor(given.jobs) as pool:

        def table(values):
            tasks = product([values], range(len(CASES)), given.budgets, [given.seeds])
            return np.array(list(pool.map(measure, tasks)))

        values = dict(NUMBERS)
        best = table(values)
        for name, factor in product(given.names, FACTORS):
            changed = values | {name: NUMBERS[name] * factor}
            gain, error, is_kept = is_better(trial := table(changed), best)
            print(f"{name} = {changed[name]:.3g}: {gain:+.3f} ± {error:.3f} bits", flush=True)
            if is_kept:
                values, best = changed, trial
    print("Kept:", {name: round(x, 3) for name, x in values.items() if x != NUMBERS[name]})


if __name__ == "__main__":
    main()
