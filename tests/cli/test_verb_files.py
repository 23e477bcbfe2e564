"""Study files whose kind is a verb, under ``medqmc run``."""

import json
import math
from pathlib import Path

import pytest
from scipy import stats

import medqmc_dask as mq
from tests.cli.files import STUDY, payoff, write
from tests.cli.verb_models import (
    ANGLES_TYPED,
    CASES,
    GROUPED,
    MODELS,
    assert_near,
    assert_parts_near,
    normal,
)

BASE = 'integrand = "m.py:normal"\ndim = 3\nseed = 1\n'
CLUSTER = '[cluster]\nkind = "slurm"\njobs = 2\ncores = 1\nmemory = "2GB"\n'
COUNTING = """
def f(y):
    with open("calls", "a") as calls:
        print(len(y), file=calls)
    return y.sum(axis=1)
"""


@pytest.fixture(autouse=True)
def _models(medqmc):
    write("m.py", MODELS)


def file_of(kind, more="", base=BASE):
    return write("s.toml", f'kind = "{kind}"\n{base}{more}')


def lines_of(own):
    return "".join(f"{name} = {value}\n" for name, value in own.items())


def with_store(result, store="s.zarr"):
    return json.loads(json.dumps(result.to_dict())) | {"store": store}


@pytest.mark.parametrize(("kind", "own", "exact"), CASES)
def test_a_file_gives_the_closed_form_and_the_python_result(medqmc, kind, own, exact):
    file = file_of(kind, lines_of(own | {"n_evaluations": "4e4"}))
    planned = medqmc("run", file, "--dry-run", "--json", code=0).json
    record = medqmc("run", file, "--json", code=0).json
    assert_parts_near(record, exact)
    expected = getattr(mq, kind)(normal, 3, **own, n_evaluations=40_000, rng=1)
    assert record == with_store(expected)
    assert expected.n_evaluations <= planned["most_evaluations"] <= 40_000
    assert (planned["kind"], planned["resumes"]) == (kind, False)
    assert medqmc("run", file, "--dry-run", "--json", code=0).json["resumes"]
    assert medqmc("run", file, code=0).out == f"{expected}; seed 1\n\nStore: s.zarr\n"
    assert mq.open_results("s.zarr").attrs["kind"] == kind


def test_every_key_reaches_the_library(medqmc):
    write("sub/point.py", "import math\ndef f(x, a, b, c): return a * math.exp(x.sum() / b) + c")
    text = """
        Kind = "Integrate"
        integrand = "point.py:f"
        dim = 3
        density = "norm(0, 1/2)"
        args = [2]
        method = { name = "median", tent = true }
        n_points = "2^6"
        n_estimates = "2*ceil(log2(N)) + 1"
        max_evaluations = 1e4
        confidence = "9/10"
        vectorized = false
        batch_size = 16
        retries = 1
        on_failure = "omit"
        keep-samples = true
        version = 2
        seed = 7
        store = "out.zarr"
        [parameters]
        b = 4
        [sweep]
        c = [0, 1]
    """
    record = medqmc("run", write("sub/full.toml", text), "--json", code=0).json
    expected = mq.integrate(
        lambda x, a, c: a * math.exp(x.sum() / 4) + c,
        3,
        density=stats.norm(0, 0.5),
        args=(2,),
        sweep={"c": [0, 1]},
        method=mq.methods.Median(tent=True),
        n_points=64,
        n_estimates=13,
        confidence=0.9,
        vectorized=False,
        batch_size=16,
        on_failure="omit",
        rng=7,
    )
    assert record == with_store(expected, "sub/out.zarr")
    attrs = mq.open_results("sub/out.zarr").attrs
    assert (attrs["version"], bool(attrs["keep_samples"])) == ("2", True)


def test_a_space_means_cbc_and_an_integral_may_be_of_logarithms(medqmc):
    space = 'n_points = 257\n[space]\nweights = "1/j**2"\npsi = "exponential(1/16)"'
    record = medqmc("run", file_of("integral", f"log = true\n{space}"), "--json", code=0).json
    assert (record["method"], record["log"]) == ("cbc", True)
    assert_near(record, 0.5, within=0.1)


def test_a_run_without_a_seed_goes_on_to_a_tighter_tolerance(medqmc):
    base = 'integrand = "model.py:payoff"\ndim = 3\n'
    flags = ["--store", "other.zarr", "--scheduler", "synchronous", "--json"]
    first = medqmc("run", file_of("moments", "rtol = 1e-2", base), *flags, code=0).json
    file = file_of("moments", f'rtol = "1/1000"\n{CLUSTER}', base)
    second = medqmc("run", file, *flags, code=0).json
    expected = mq.moments(payoff, 3, rtol=1e-3, rng=int(first["seed"]))
    assert second["std"]["estimate"] == expected.std.estimate
    assert not Path("s.zarr").exists()


def test_a_missed_tolerance_exits_with_1(medqmc):
    file = file_of("quantile", 'q = "99%"\natol = 1e-9\nmax_evaluations = 20_000')
    found = medqmc("run", file, "--json", code=1)
    assert found.json["status"] == "not_converged"
    assert "Raise max_evaluations" in found.err


@pytest.mark.parametrize(
    ("groups", "labels"),
    [
        ("groups = [[0, 2], [1]]", ["0+2", "1"]),
        ("groups = [[0.0, 2.0], 1]", ["0+2", "1"]),
        ('[groups]\n"Outer Pair" = [0, 2]\nseed = [1]', ["Outer Pair", "seed"]),
        ('[Groups]\na = "0, 2"\nb = 1', ["a", "b"]),
    ],
)
def test_the_forms_of_groups(medqmc, groups, labels):
    more = f'density = "{ANGLES_TYPED}"\natol = 0.01\n{groups}'
    file = file_of("Sobol-Indices", more, BASE.replace("normal", "ishigami"))
    record = medqmc("run", file, "--json", code=0).json
    assert_parts_near(record, {"first_order": GROUPED, "total_order": GROUPED})
    assert mq.open_results("s.zarr")["input"].values.tolist() == labels


@pytest.mark.parametrize("flags", [[], ["--dry-run"]], ids=["run", "dry"])
@pytest.mark.parametrize(
    ("kind", "more", "words"),
    [
        ("moments", "q = 0.5", 'Only kind = "quantile" or "expected_shortfall" takes it.'),
        ("quantile", "q = 0.5\nbelow = 0", 'file of kind = "quantile". Only kind = "probability"'),
        ("probability", "[groups]\na = [0]", 'Only kind = "sobol_indices" takes it.'),
        ("probability", "log = true", 'Only kind = "study" or "integral" takes it.'),
        ("integral", "replicates = 3", 'Only kind = "study" or "survey" takes it.'),
        ("integral", 'methods = ["mc"]', "Did you mean 'method'?"),
        ("integral", 'method = ["mc", "median"]', "method must be one method"),
        ("integral", "n_points = [31, 64]", "n_points must be a whole number"),
        ("integral", "n_points = 64\natol = 1", "Give n_points or a tolerance"),
        ("integral", "atol = [1, 2]", "atol"),
        ("integral", 'rtol = "1%"', "rtol must be a number"),
        ("integral", "confidence = 95", "Try confidence = 0.95."),
        ("integral", "confidence = [0.9]", "confidence must be a number such as 0.95, got"),
        ("quantil", "", "Did you mean 'quantile'?"),
        ("quantile", "", "q is missing. Add q = 0.99."),
        ("quantile", "q = 99", "Try q = 0.99."),
        ("quantile", "q = true", "q must be a number"),
        ("quantile", f"q = 0.5\n{CLUSTER}atol = 1", "Move it above"),
        ("probability", "[parameters]\nabove = 1", "move it above [parameters]"),
        ("probability", "below = 0\nabove = 1", "Give below or above, not both."),
        ("probability", f"above = {10**400}", "above must be a number of finite size"),
        ("sobol_indices", "groups = [[0, 3]]", "groups has 3, but the inputs are 0 to 2."),
        ("sobol_indices", "groups = 2", "groups must be a list of lists"),
        ("sobol_indices", "[groups]\na = [0]\nretries = 1", "Move it above [groups]."),
    ],
)
def test_a_fault_is_named_before_anything_is_written(medqmc, kind, more, words, flags):
    medqmc("run", file_of(kind, more), *flags).refused("s.toml: ", words)
    assert not Path("s.zarr").exists()


def test_a_study_is_told_which_kind_takes_a_verbs_key(medqmc):
    medqmc("run", write("s.toml", STUDY + "above = 1")).refused('Only kind = "probability"')


def test_a_verb_has_no_shards(medqmc):
    medqmc("run", file_of("moments"), "--shard", "0/2").refused("--shard", "one estimate")


@pytest.mark.parametrize("flags", [[], ["--dry-run"]], ids=["run", "dry"])
def test_the_store_of_other_levels_is_refused(medqmc, flags):
    medqmc("run", file_of("quantile", "q = 0.9\nn_points = 64"), code=0)
    medqmc("run", file_of("quantile", "q = 0.8\nn_points = 64"), *flags).refused("0.9", "0.8")


@pytest.mark.parametrize("flags", [[], ["--dry-run"]], ids=["run", "dry"])
@pytest.mark.parametrize(
    ("change", "words"),
    [('density = "t(5)"', "the density"), ("[parameters]\nscale = 2", "the integrand")],
)
def test_the_store_of_another_model_is_refused(medqmc, change, words, flags):
    medqmc("run", file_of("moments", "n_points = 64"), code=0)
    medqmc("run", file_of("moments", f"n_points = 64\n{change}"), *flags).refused(words)


def test_a_dry_run_shows_the_script_and_makes_only_the_first_calls(medqmc, monkeypatch):
    monkeypatch.setenv("PATH", "")  # It needs no sbatch.
    write("counting.py", COUNTING)
    file = file_of(
        "probability", f"n_points = 1e6\n{CLUSTER}", BASE.replace("m.py:normal", "counting.py:f")
    )
    text = medqmc("run", file, "--dry-run", code=0).out
    assert "11 of N = 1,000,000" in text
    assert "Script of each of 2 job(s)" in text
    assert "#SBATCH" in text
    assert sum(map(int, Path("calls").read_text().split())) < 1000
    assert not list(Path().glob("s.[zl]*"))
