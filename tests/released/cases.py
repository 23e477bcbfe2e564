"""Calls whose results no release may change: every method but "auto", with every option.

``estimates.json`` holds what the first release gave for them. Never write its entries again. For a
new method or option, add a case, and ``python -m tests.released.cases`` adds its entry.
"""

import json
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import medqmc_dask as mq
from medqmc_dask.methods import CBC, Lattice, Median, MonteCarlo, Sobol

FILE = Path(__file__).with_name("estimates.json")
SPACE = mq.Space(weights=[1, 1 / 4, 1 / 9], psi=mq.Psi.exponential(1 / 16))
VECTOR = [1, 433, 229]

METHODS = {
    "median": Median(),
    "median-tent": Median(tent=True),
    "median-screen": Median(screen=True),
    "median-widen": Median(widen=1.3),
    "median-all": Median(tent=True, screen=5, widen=[1.5, 1.2]),
    "cbc": CBC(SPACE),
    "cbc-tent": CBC(SPACE, tent=True),
    "cbc-widen": CBC(SPACE, widen=[1.4]),
    "lattice": Lattice(VECTOR),
    "lattice-all": Lattice(VECTOR, tent=True, widen=1.2),
    "sobol": Sobol(),
    "sobol-widen": Sobol(widen=[1.5, 1.2]),
    "mc": MonteCarlo(),
    "mc-widen": MonteCarlo(widen=1.3),
}
DENSITIES = {
    "normal": None,
    "logistic": stats.logistic(0.5, 2),
    "student": stats.t(5),
    "mixed": [stats.uniform(-1, 3), stats.laplace(), stats.Normal(mu=1, sigma=0.5)],
}
SIZES = {
    "small": {"n_points": 64},
    "long": {"n_points": 9001, "n_estimates": 3},
    "by-point": {"n_points": 31, "n_estimates": 3, "vectorized": False, "batch_size": 7},
    "tolerance": {"rtol": 1e-3, "n_estimates": 5, "max_evaluations": 40_000},
}


def two_outputs(y):
    return np.stack([2 + np.cos(y @ [1, 1 / 2, 1 / 3]), 1 + np.abs(y[..., 0] * y[..., 2])], -1)


def integral(method, density, size):
    options = {"method": METHODS[method], "density": DENSITIES[density], "rng": 7}
    with warnings.catch_warnings(action="ignore", category=mq.AccuracyWarning):
        r = mq.integrate(two_outputs, 3, **options, **SIZES[size])
    return [r.n_points, r.n_evaluations, *r.estimate, *r.error, *r.estimates[-1]]


def study():
    options = {"n_points": [16, 67], "replicates": 2, "n_estimates": 3, "reference": "sobol"}
    ds = mq.run_study(two_outputs, 3, methods=METHODS, rng=7, **options)
    return [*ds["estimate"].values.ravel(), *ds["reference"].values]


def survey():
    ds = mq.survey_errors(SPACE, n_points=[64, 257], replicates=4, n_estimates=3, rng=7)
    return [*ds["error"].values.ravel(), *ds["cbc_error"].values]


CASES = {"study": (study,), "survey": (survey,)} | {
    f"{method}/{density}/{size}": (integral, method, density, size)
    for method in METHODS
    for density in DENSITIES
    for size in SIZES
    if density == "normal" or size in ("small", "tolerance")
}


def compute(name):
    function, *arguments = CASES[name]
    return [float(value) for value in function(*arguments)]


if __name__ == "__main__":
    known = json.loads(FILE.read_text()) if FILE.exists() else {}
    known |= {name: compute(name) for name in CASES if name not in known}
    lines = (f"{json.dumps(name)}: {json.dumps(values)}" for name, values in known.items())
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
