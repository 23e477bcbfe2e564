import math
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import medqmc_dask as mq
from tests.cli.files import payoff, write

FIXED = ("--dim", 3, "--n-points", 64, "--seed", 5, "--json")
SPACE = mq.Space([1, 1 / 4, 1 / 9], mq.Psi.exponential(1 / 16))


@pytest.mark.parametrize(
    ("options", "arguments"),
    [
        ("", {}),
        ("--method MEDIAN -k 5", {"method": "median", "n_estimates": 5}),
        ("--method 'median(Tent=true)'", {"method": mq.methods.Median(tent=True)}),
        ("--method mc --batch-size 2^3", {"method": "mc", "batch_size": 8}),
        ("--method sobol --confidence 0.5", {"method": "sobol", "confidence": 0.5}),
        ("--method sobol --log", {"method": "sobol", "log": True}),
        ("--weights 1/j^2 --psi 'exponential(1/16)'", {"method": mq.methods.CBC(SPACE)}),
        ("--vector z.txt", {"method": mq.methods.Lattice([1, 19, 27])}),
        ("--method \"lattice('z.txt')\"", {"method": mq.methods.Lattice([1, 19, 27])}),
        ("--method mc --density 'Laplace(scale=1/2)'", {"density": stats.laplace(scale=0.5)}),
        (
            "--method mc --density normal --density 'uniform(-1, 2)' --density logistic",
            {"density": [stats.norm(), stats.uniform(-1, 2), stats.logistic()]},
        ),
    ],
)
def test_options_give_the_bits_of_the_python_call(medqmc, options, arguments):
    mq.write_vector("z.txt", [1, 19, 27], 64)
    arguments = {"method": "mc"} | arguments if "density" in arguments else arguments
    expected = mq.integrate(payoff, 3, n_points=64, rng=5, **arguments)
    found = medqmc("integrate", "model.py:payoff", *FIXED, *shlex.split(options), code=0)
    assert found.json == expected.to_dict()


def test_a_budget_gives_the_bits_of_the_python_call(medqmc):
    options = shlex.split("--dim 3 --n-evaluations 1e3 --method sobol --seed 5 --json")
    expected = mq.integrate(payoff, 3, n_evaluations=1000, method="sobol", rng=5)
    assert medqmc("integrate", "model.py:payoff", *options, code=0).json == expected.to_dict()


def test_a_tolerance_is_met_for_each_output(medqmc):
    write("two.py", "import numpy as np\nf = lambda y: np.exp(y / 4) * [1, 1e6]")
    found = medqmc(
        "integrate", "two.py:f", "--dim=2", "--atol=1e-3,50", "--seed=1", "--json", code=0
    )
    assert found.json["status"] == "converged"
    assert np.all(np.array(found.json["error"]) <= [1e-3, 50])
    assert found.json["estimate"] == pytest.approx(math.exp(1 / 32) * np.array([1, 1e6]), rel=2e-3)


def test_a_missed_tolerance_prints_the_estimate_and_exits_with_1(medqmc):
    options = "--dim 3 --rtol 1e-14 --max-evaluations 1e4 --seed 1 --json"
    found = medqmc("integrate", "model.py:payoff", *options.split(), code=1)
    assert found.json["status"] == "not_converged"
    assert found.json["estimate"] == pytest.approx(math.exp(3 / 32), rel=0.02)
    assert "Warning: The tolerance was not met" in found.err
    assert "--max-evaluations" in found.err


def test_an_infinite_error_is_null_in_json(medqmc):
    found = medqmc("integrate", "model.py:payoff", *FIXED, "-k", 1, "--method", "mc", code=0)
    assert found.json["error"] is None


def test_the_printed_seed_repeats_the_run(medqmc):
    command = ("integrate", "model.py:payoff", "--dim", 3, "--n-points", 64, "--method", "mc")
    first = medqmc(*command, code=0).out
    assert medqmc(*command, "--seed", first.split()[-1], code=0).out == first


def test_a_store_refuses_another_version_from_an_option_and_from_a_file(medqmc, tmp_path):
    command = ("integrate", "model.py:payoff", "--dim=3", "--n-points=31", "--store=one.zarr")
    medqmc(*command, "--version=1", code=0)
    medqmc(*command, "--version=2").refused("the version (1 there, 2 here)")
    for version, code in (("1", 0), ('"1"', 0), ("2", 2)):
        keys = f'integrand = "model.py:payoff"\ndim = 3\nn_points = 31\nversion = {version}'
        (tmp_path / "study.toml").write_text(keys)
        medqmc("run", "study.toml", code=code)


def test_json_keeps_the_options_of_the_method(medqmc):
    command = ("integrate", "model.py:payoff", "--dim=3", "--n-points=31", "--json")
    found = medqmc(*command, "--method=median(tent=true)", code=0).json
    assert (found["method"], found["method_options"]) == ("median", {"tent": True})


def test_a_store_can_be_reported(medqmc):
    command = ("integrate", "model.py:payoff", "--dim=3", "--store=one.zarr", "--json")
    medqmc(*command, "--atol=1e-2", "--seed=1", code=0)
    found = medqmc(*command, "--atol=1e-6", code=0)
    assert found.json["seed"] == "1"
    assert medqmc("status", "one.zarr", "--json", code=0).json["state"] == "finished"
    (output,) = medqmc("report", "one.zarr", "--json", code=0).json["results"]
    assert output["methods"][0]["mean"][-1] == found.json["estimate"]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e2", 100.0),
        ("call", "call"),
        ("'7'", "7"),
        ("true", True),
        ("False", False),
        ("90,110", [90, 110]),
        ('["a", "b"]', ["a", "b"]),
        ("a=b", "a=b"),
    ],
)
def test_parameters_keep_their_types(medqmc, text, value):
    write("typed.py", f"def f(y, Value): return y[:, 0] * 0 + (repr(Value) == {repr(value)!r})")
    found = medqmc("integrate", "typed.py:f", *FIXED, "--method=mc", "-p", f"value={text}", code=0)
    assert found.json["estimate"] == 1


def test_a_built_in_takes_dim_and_parameters(medqmc):
    found = medqmc("integrate", "Keister", "--dim=1", "--atol=1e-4", "--seed=1", "--json", code=0)
    assert found.json["estimate"] == pytest.approx(math.sqrt(math.pi) / math.exp(0.25), abs=3e-4)
    options = "--n-points 64 --method mc -p strikes=90,100 -p payoffs=call --json"
    found = medqmc("integrate", "asian-option", *options.split(), code=0)
    assert found.json["outputs"] == ["call(90)", "call(100)"]


OWN = """
from dataclasses import dataclass
from helper import CONSTANT

def by_point(x): return CONSTANT + 0 * x[0]

def labelled(y, c): return y * 0 + c
labelled.dim, labelled.outputs = 2, ("a", "b")

@dataclass
class Model:
    dim: "int"
    c: "float" = 0
    def __call__(self, y): return y[:, 0] * 0 + self.c + self.dim

model = Model(1, 6)
"""


@pytest.mark.parametrize(
    ("arguments", "estimate"),
    [
        ("'mes modèles/own.py:by_point' --dim 2 --no-vectorized", 7),
        ("'mes modèles/own.py:labelled' -p c=7", [7, 7]),
        ("'mes modèles/own.py:Model' --dim 4 -p c=3", 7),
        ("'mes modèles/own.py:model'", 7),
        ("'mes modèles/random.py:model'", 7),
        ("'mes modèles/my model.v2.py:model'", 7),
        ("package.inner:f --dim 1", 7),
    ],
)
def test_ways_to_name_an_integrand(medqmc, arguments, estimate):
    for name in ("own.py", "random.py", "my model.v2.py"):
        write(f"mes modèles/{name}", OWN)
    write("mes modèles/helper.py", "CONSTANT = 7")
    write("package/__init__.py", "C = 7")
    write("package/inner.py", "from . import C\nf = lambda y: y[:, 0] * 0 + C")
    options = "--n-points 8 --method mc --json"
    found = medqmc("integrate", *shlex.split(f"{arguments} {options}"), code=0)
    assert found.json["estimate"] == estimate
    assert hasattr(__import__("random"), "shuffle")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("modle.py:payoff", "Did you mean 'model.py'?"),
        ("model.py:payof", "Did you mean 'payoff'?"),
        ("model.py", "model.py:payoff"),
        ("model.py:np", "must be a function"),
        ("no_such_module:f", "no module 'no_such_module'"),
        ("kiester", "Did you mean 'keister'?"),
        ("asian_option", "dim"),
        ("model.py:payoff -p scal=2", "Did you mean 'scale'?"),
        ("model.py:payoff -p scale", "NAME=VALUE"),
        ("asian_option -p spot=-1", "Try spot=100."),
        ("model.py:payoff --n-points 1", "Try --n-points 4099."),
        ("model.py:payoff --n-points 1.5", "whole number"),
        ("model.py:payoff --n-points 9^9^9^9", "whole number"),
        ("model.py:payoff --method median -k 4", "Try --n-estimates 5."),
        ("model.py:payoff --method medain", "Did you mean 'median'?"),
        ("model.py:payoff --method 'median(tnet=true)'", "Did you mean 'tent'?"),
        ("model.py:payoff --method 'median(tent'", "brackets"),
        ("model.py:payoff --method cbc", "Try --weights"),
        ("model.py:payoff --method lattice", "needs its vector"),
        ("model.py:payoff --method mc --vector z.txt", "Try --method lattice."),
        ("model.py:payoff --vector z.txt", "z.txt"),
        ("model.py:payoff --density 'poisson(-3)'", "Try --density logistic"),
        ("model.py:payoff --density logstic", "Did you mean 'logistic'?"),
        ("model.py:payoff --density t", "t(df, loc=0, scale=1)"),
        ("model.py:payoff --density 't(-1)'", "invalid parameters"),
        ("model.py:payoff --atol fine", "--atol"),
        ("model.py:payoff --seed -1", "seed"),
        ("model.py:payoff --store ''", "empty"),
        ("model.py:payoff --workers 0", "--workers"),
        ("model.py:payoff --workers 1 --scheduler threads", "not both"),
        ("model.py:payoff --scheduler tcp://127.0.0.1", "neither an address nor a file"),
        ("point.py:f", "--no-vectorized"),
    ],
)
def test_bad_input_gets_advice_for_the_command_line(medqmc, arguments, words):
    write("point.py", "def f(x): return x[0] * x[1]")
    found = medqmc("integrate", "--dim", 3, "--n-points", 64, *shlex.split(arguments))
    found.refused(words)
    assert "mq." not in found.err


@pytest.mark.parametrize(
    ("source", "code", "words"),
    [
        ("def f(y):\n    raise KeyError('mine')", 1, "KeyError: 'mine'"),
        ("def f(y):\n    open('absent')", 1, "FileNotFoundError"),
        ("def f(y):\n    return y[99]", 1, "pass --no-vectorized"),
        ("def f(y):\n    raise SystemExit(0)", 1, "SystemExit"),
        ("\nraise SystemExit(0)", 2, "__main__"),
        ("\nimport no_such_module", 2, "No module named 'no_such_module'"),
        ("\ndef f(y:", 2, "SyntaxError"),
    ],
)
def test_the_users_code_shows_its_own_traceback(medqmc, source, code, words):
    write("broken.py", source)
    found = medqmc("integrate", "broken.py:f", *FIXED, code=code)
    assert f'{Path("broken.py").absolute()}", line 2' in found.err
    assert words in found.err
    assert "medqmc_dask" not in found.err
    assert found.out == ""


def test_nan_is_failed_work_and_names_the_point(medqmc):
    write("nan.py", "import numpy as np\nf = lambda y: np.where(y[:, 0] > 3, np.nan, 1)")
    found = medqmc("integrate", "nan.py:f", "--dim=1", "--n-points=4099", "--seed=1", code=1)
    assert "nan" in found.err.lower()
    assert "Traceback" not in found.err


FAILING = "import numpy as np\nf = lambda y: np.where(y[:, 0] < 0, y[:, 0] ** 2, np.nan)"


@pytest.mark.parametrize(("word", "mean"), [("OMIT", 1), ("3", 2), ("-1/2", 0.25)])
def test_failures_are_omitted_or_stood_in_for(medqmc, word, mean):
    write("failing.py", FAILING)
    options = f"--dim 1 --n-points 1021 --seed 1 --json --retries 1 --on-failure={word}"
    found = medqmc("integrate", "failing.py:f", *options.split(), "--keep-samples", "--store=s")
    assert found.json["estimate"] == pytest.approx(mean, abs=0.02)
    assert ("conditional on success" in found.err) == (word == "OMIT")
    assert (mq.open_results("s", group="samples")["message"] != "").sum() == found.json["n_failed"]
    assert "Failed evaluations" in medqmc("status", "s").out


def test_a_study_file_says_what_to_do_about_failures(medqmc):
    write("failing.py", FAILING)
    study = 'integrand = "failing.py:f"\ndim = 1\nn_points = 251\nretries = 1\nOn-Failure = {}'
    write("s.toml", study.format('"skip"'))
    medqmc("run", "s.toml").refused("on_failure must be raise, omit or a number")
    write("s.toml", study.format(0))
    medqmc("run", "s.toml", code=0)
    ds = mq.open_results("s.zarr")
    assert float(ds["estimate"].mean()) == pytest.approx(0.5, abs=0.02)
    assert float(ds["n_failed"].mean()) == pytest.approx(11 * 251 / 2, rel=0.01)
    medqmc("report", "s.zarr", code=0)
    medqmc("integrate", "failing.py:f", "--dim=1", "--keep-samples").refused("--store")
