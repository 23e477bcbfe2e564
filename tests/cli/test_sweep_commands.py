"""Sweeps, lists of dimensions and k as a function of N, in options and in study files."""

from pathlib import Path

import numpy as np
import pytest

import medqmc_dask as mq
from tests.support import assert_same_bits

MODELS = """
import numpy as np

def option(y, spot, strike=1.0, kind="call", capped=False):
    gain = spot * np.exp(0.2 * y.mean(axis=1)) - strike
    value = np.maximum(gain if kind == "call" else -gain, 0)
    return np.minimum(value, 0.1) if capped else value

class Model:
    def __init__(self, dim, rate=1.0):
        self.dim, self.weights = dim, np.full(dim, 1 / rate)

    def __call__(self, y):
        return np.cos(y @ self.weights)
"""
STUDY = """
integrand = "models.py:option"
dim = [2, 4]
n_points = [31, 67]
replicates = 3
args = [1.05]
seed = 1
"""


@pytest.fixture
def option(medqmc):
    Path("models.py").write_text(MODELS)
    exec(MODELS, found := {})
    return found["option"]


def run(medqmc, text):
    Path("study.toml").write_text(text)
    return medqmc("run", "study.toml")


@pytest.mark.parametrize("strikes", ["0.9,1.1", "[0.9, 1.1]", " 9/10 , 11e-1, "])
def test_options(strikes, medqmc, option):
    sweeps = ["--sweep", f"Strike={strikes}", "--sweep", "kind=put,'call'", "--sweep=capped=no,yes"]
    size = ["--dim", "2,3", "--n-points", 67, "-k", "paper", "--method", "median", "--seed", 1]
    found = medqmc("integrate", "models.py:option", "--arg", 1.05, *sweeps, *size, "--json", code=0)
    sweep = {"strike": [0.9, 1.1], "kind": ["put", "call"], "capped": [False, True]}
    options = {"n_points": 67, "n_estimates": 27, "method": "median", "rng": 1}
    assert found.json == mq.integrate(option, [2, 3], args=1.05, sweep=sweep, **options).to_dict()


@pytest.mark.parametrize(
    "k", ["paper", "mq.choose_n_estimates", "Paper(r=1)", "4*ceil(log2(N)) - 1"]
)
def test_a_study_file(k, medqmc, option):
    text = f'{STUDY}n_estimates = "{k}"\n[sweep]\nstrike = [0.9, "11/10"]\nkind = "put, call"\n'
    assert run(medqmc, text).code == 0
    sweep = {"strike": [0.9, 1.1], "kind": ["put", "call"]}
    options = {"n_points": [31, 67], "replicates": 3, "n_estimates": mq.choose_n_estimates}
    ds = mq.run_study(option, [2, 4], args=(1.05,), sweep=sweep, rng=1, **options)
    assert_same_bits(mq.open_results("study.zarr"), ds)


def test_a_class_with_a_space_k_by_method_and_references_by_slice(medqmc, option):
    text = """
    integrand = "models.py:Model"
    dim = "1, 3"
    n_points = [1021]
    replicates = 2
    seed = 1
    methods = ["median", "cbc"]
    n_estimates = {median = "paper", cbc = 4}
    reference = [["exp(-1/2)", "exp(-1/8)"], ["exp(-3/2)", "exp(-3/8)"]]
    sweep.rate = {slow = 1, fast = 2}
    [space]
    weights = "1/j^2"
    psi = "exponential(1/16)"
    """
    outcome = run(medqmc, text)
    assert outcome.code == 0, outcome.err
    ds = mq.open_results("study.zarr")
    assert ds["n_estimates"].values.tolist() == [[39, 4]]
    assert ds["rate"].values.tolist() == ["slow", "fast"]
    assert (mq.mae(ds) < 0.02).all()


def test_a_built_in_is_swept_in_its_parameters(medqmc):
    sweep = ["-p", "payoffs=call", "-p", "strikes=100", "--sweep", "nsteps=4,8"]
    found = medqmc("integrate", "asian_option", *sweep, "--n-points", 257, "--seed", 1, "--json")
    problem = mq.problems.AsianOption(payoffs="call", strikes=100, n_steps=8)
    assert found.json["estimate"][1] == mq.integrate(problem, n_points=257, rng=1).estimate


def test_a_dry_run_shards_and_status_count_every_slice(medqmc, option):
    Path("study.toml").write_text(f"{STUDY}[parameters]\nkind = 'put'\n[sweep]\nstrike = [1, 2]\n")
    forecast = medqmc("run", "study.toml", "--dry-run", "--json", code=0).json
    assert (forecast["cells"], forecast["evaluations"]) == (24, 4 * 3 * 11 * (31 + 67))
    shards = [medqmc("run", "study.toml", f"--shard={i}/5", "--json").json for i in range(5)]
    assert sum(shard["cells"]["total"] for shard in shards) == 24
    assert {shard["state"] for shard in shards} == {"finished"}
    medqmc("merge", *Path().glob("*.shard-*"), "--store", "study.zarr", code=0)
    status = medqmc("status", "study.zarr", code=0).out
    for words in (
        "24 of 24 cells",
        "option",
        "'put'",
        "strike",
        "lattice",
        str(np.datetime64("now"))[:4],
    ):
        assert words in status


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("[sweep]\nstrik = [1]", "Did you mean 'strike'"),
        ("[sweep]\nstrike = []", "must hold 1 to"),
        ("[sweep]\nstrike = '1,,2'", "lacks a value"),
        ("[sweep]\nstrike = '1,000'", "Write a number as 1000"),
        ("[sweep]\nstrike = [1, 1.0]", "twice"),
        ("[sweep]\nmethods = ['mc']", "move it above [sweep]"),
        ("[sweep]\nstrike = [1]\n[parameters]\nSTRIKE = 2", "both swept and fixed"),
        ("sweep = [1]", "sweep should be"),
        ("n_estimates = 'papr'", '"paper", or a formula in N'),
        ("n_estimates = 'N/2'", "At N=31"),
        ("n_estimates = 'paper(0.1)'", "must be a number in (0.5"),
        ("n_estimates = {mc = 3}", "has 'mc'"),
    ],
)
def test_bad_files(line, words, medqmc, option):
    run(medqmc, STUDY + line).refused("study.toml", words)


def test_a_class_that_fails_shows_its_traceback_and_its_values(medqmc, option):
    found = medqmc("integrate", "models.py:Model", "--dim", 2, "--sweep", "rate=1,0", code=1)
    assert "ZeroDivisionError" in found.err
    assert "rate=0" in found.err


def test_a_dry_run_rehearses_an_engine_at_sizes_that_it_has(medqmc, option):
    methods = "methods = {name = 'engine', engine = 'LatinHypercube', strength = 2}"
    Path("study.toml").write_text(STUDY.replace("31, 67", "25, 49") + methods)
    assert medqmc("run", "study.toml", "--dry-run", "--json", code=0).json["seconds"] > 0


def test_status_counts_a_selection_in_a_netcdf_file(medqmc, option):
    options = {"n_points": [31, 67], "methods": ["median", "mc"], "reference": 1}
    ds = mq.run_study(option, [2, 3], args=1, sweep={"capped": [False, True]}, **options)
    ds.sel({"method": "mc", "s": 3}).to_netcdf("part.nc")
    rows = medqmc("status", "part.nc", "--json", code=0).json["rows"]
    assert [(row["N"], row["method"], row["done"]) for row in rows] == [
        (31, "mc", 40),
        (67, "mc", 40),
    ]
