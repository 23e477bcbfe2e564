"""Named, discrete and dependent inputs in study files, options and stores."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import medqmc_dask as mq

MODEL = """
def cost(x):
    pair, joint = x["pair"], x["joint"]
    dependent = pair[:, 0] * pair[:, 1] + joint["u"] * joint["k"] + x["w"][:, -1, 1] ** 2
    return x["wind load"] * x["parts"] + x["grade"] + dependent

def load(x):
    return x["a"] * x["b"] + x["w"][:, 2] ** 2
"""
STUDY = """\
integrand = "plant.py:cost"
n_points = [101]
replicates = 2
methods = ["median", "cbc"]
seed = 1

[space]
weights = "1/j**2"
psi = "exponential(1/16)"

[density]
"wind load" = "gumbel_r(5)"
parts = "poisson(3)"
grade = { name = "rv_discrete", values = [1, 2, 5], probabilities = [0.5, 0.25, 0.25] }
pair = { name = "multivariate_normal", mean = [1, 2], cov = [[1, 0.5], [0.5, 2]] }
w = { name = "BrownianMotion", times = "j/4", steps = 4, covariance = [[1, 0.1], [0.1, 3]] }

[density.joint]
name = "GaussianCopula"
marginals = { u = "uniform", k = "binom(4, 0.5)" }
correlation = 0.6
"""


@pytest.fixture
def run(medqmc):
    Path("plant.py").write_text(MODEL)

    def run_study(old="", new=""):
        assert old in STUDY
        Path("study.toml").write_text(STUDY.replace(old, new) if old else STUDY)
        return medqmc("run", "study.toml")

    return run_study


def function(name):
    exec(MODEL, scope := {})
    return scope[name]


def test_a_study_file_gives_what_python_does_and_its_store_names_the_inputs(run, medqmc):
    assert run().code == 0
    density = {
        "wind load": stats.gumbel_r(5),
        "parts": stats.poisson(3),
        "grade": stats.rv_discrete(values=([1, 2, 5], [0.5, 0.25, 0.25])),
        "pair": stats.multivariate_normal([1, 2], [[1, 0.5], [0.5, 2]]),
        "w": mq.inputs.BrownianMotion([0.25, 0.5, 0.75, 1], [[1, 0.1], [0.1, 3]]),
        "joint": mq.inputs.GaussianCopula({"u": stats.uniform(), "k": stats.binom(4, 0.5)}, 0.6),
    }
    options = {"density": density, "n_points": [101], "methods": ["median"], "rng": 1}
    expected = mq.run_study(function("cost"), replicates=2, **options)
    stored = mq.open_results("study.zarr")
    assert stored.estimate.sel({"method": ["median"]}).equals(expected.estimate)
    assert (stored.attrs["density"], stored.attrs["dim"]) == (expected.attrs["density"], 15)
    assert stored.attrs["format_version"] == 1
    summary = " ".join(stored.attrs["summary"].split())
    for words in ("wind load ~ gumbel_r(loc=5)", "2 assets at 4 times", "k ~ binom(4, 0.5))"):
        assert words in summary
    assert run("replicates = 2", "replicates = 3").code == 0


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[0.5, 2]]", "[0.5, 2.000001]]"),
        ("mean = [1, 2]", "mean = [1, 3]"),
        ("[[1, 0.1], [0.1, 3]]", "[[1, 0.2], [0.2, 3]]"),
        ('"j/4"', '"(j/4)^2"'),
        ("0.6", "0.61"),
        ("[0.5, 0.25, 0.25]", "[0.5, 0.2499, 0.2501]"),
        ('parts = "poisson(3)"', 'parts = "poisson(3)"\nspare = "normal"'),
    ],
)
def test_a_store_refuses_other_inputs(run, old, new):
    assert run().code == 0
    outcome = run(old, new)
    outcome.refused("holds other results", "the density", '"name"')
    assert "wind load" not in outcome.err


def test_a_store_refuses_another_name(tmp_path):
    def first(x):
        return next(iter(x.values()))

    options = {"n_points": 31, "method": "median", "store": tmp_path / "a.zarr", "rng": 1}
    mq.integrate(first, density={"a": stats.t(5)}, **options)
    with pytest.raises(mq.StoreError, match="the density"):
        mq.integrate(first, density={"b": stats.t(5)}, **options)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("poisson(3)", "poison(3)", "density of 'parts': 'poison' is not"),
        ('"poisson(3)"', "3", "density of 'parts': 3 is no distribution"),
        ("poisson(3)", "poisson(3, 0, 1)", "poisson(mu, loc=0)"),
        ("[0.5, 2]]", "[0.4, 2]]", "covariance that is not symmetric"),
        ("mean = [1, 2]", "mean = [1]", "a list of 2 means"),
        ("0.6", "1.6", "correlation has a negative eigenvalue"),
        ("correlation =", "corelation =", "Did you mean 'correlation'?"),
        ("correlation = 0.6", "", "needs correlation"),
        ("marginals", "margins", "a list or a table of marginals"),
        (" steps = 4,", "", "with the number of steps"),
        ('"j/4"', "[1, 2]", "with the number of steps"),
        ('"j/4"', "1", "with the number of steps"),
        ("0.25, 0.25", "0.25, 0.2", "add up to 1"),
        ('"BrownianMotion"', '"BrownMotion"', "Did you mean 'BrownianMotion'?"),
        ("seed = 1", "dim = 6", "15"),
    ],
)
def test_faults_in_a_study_file_are_named(run, old, new, words):
    run(old, new).refused(words)
    assert not Path("study.zarr").exists()


def test_options_name_their_inputs(run, medqmc):
    laws = ["a=poisson(3)", "b = t(5, loc=2)", "w=brownian_motion(j/3, steps=3)"]
    arguments = ["integrate", "plant.py:load", "--seed", 1, "--n-points", 1021, "--json"]
    arguments += [word for law in laws for word in ("--density", law)]
    result = medqmc(*arguments, code=0).json
    assert abs(result["estimate"] - 7) < 2 * result["error"] < 0.1
    medqmc(*arguments, "--density", "logistic").refused("a name of its own")
    medqmc(*arguments, "--density", "a=logistic").refused("a name of its own")


def test_a_sweep_with_named_inputs_resumes(tmp_path):
    def scaled(x, factor):
        return factor * x["k"] * x["w"][:, 1] ** 2

    density = {"k": stats.poisson(2), "w": mq.inputs.BrownianMotion([1, 3])}
    options = {"density": density, "n_points": 1021, "store": tmp_path / "a.zarr", "rng": 1}
    mq.integrate(scaled, sweep={"factor": [1]}, **options)
    result = mq.integrate(scaled, sweep={"factor": [1, 2]}, **options)
    assert result.estimate == pytest.approx(np.array([6, 12]), rel=0.01)


def test_discrete_laws_serve_a_sweep_over_dimensions(tmp_path):
    for i, density in enumerate(
        [stats.poisson(2), [stats.poisson(2), stats.expon(1), stats.geom(0.5)]]
    ):
        options = {"density": density, "n_points": 1021, "store": tmp_path / f"{i}.zarr", "rng": 1}
        mq.integrate(lambda y: y.sum(axis=1), [1, 3], **options)
        result = mq.integrate(lambda y: y.sum(axis=1), [1, 2], **options)
        assert result.estimate == pytest.approx(np.array([2, 4]), rel=0.01)
