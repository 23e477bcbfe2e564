"""Errors about spaces and problems speak of options on the command line, and of keys in files."""

import shlex

import pytest

import medqmc_dask as mq
from tests.cli.files import write

PSI = "--psi 'exponential(1)'"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (f"--weights=1,-1 {PSI}", ["--weights (entry 2) must", "Try --weights 1,0.25,0.1."]),
        (f"--weights=1,-1 --order-weights 1 {PSI}", ["--weights (entry 2) must"]),
        (f"--weights 1 {PSI}", ["Try --dim 8."]),
        ("--weights 1,1 --psi 'gaussian(-1)'", ["In --psi, a", "Try --psi 'gaussian(1/16)'."]),
        ("--weights 1,1 --psi 'gaussian(1)'", ["--psi 'gaussian(1)' with the density"]),
    ],
)
def test_options(medqmc, options, words):
    medqmc("cbc", "--n-points", 31, *shlex.split(options)).refused(*words)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('order_weights = [1, -1]\npsi = "rational(1)"', "Try order_weights = [1, 2, 6]."),
        ('weights = [1, 1]\npsi = "gaussian(1)"', 'psi = "gaussian(1)" with the density'),
        ('weights = 1\npsi = ["gaussian([1, 2])"]', 'Try psi = ["exponential(1)", "gauss'),
    ],
)
def test_study_files(medqmc, keys, words):
    file = write("s.toml", f'kind = "survey"\nn_points = 31\n[space]\n{keys}')
    medqmc("run", file).refused(words)


@pytest.mark.parametrize(
    ("call", "argument", "suggestion"),
    [
        (lambda: mq.Space([1, -1], mq.Psi.rational(1)), "weights", {"weights": [1, 0.25, 0.1]}),
        (lambda: mq.Space(1, mq.Psi.rational(1)), "dim", {"dim": 8}),
        (lambda: mq.problems.AsianOption(n_steps=1), "n_steps", {"preintegrate": False}),
        (lambda: mq.problems.by_name("keister", seed=1), "seed", {}),
        (
            lambda: mq.mae_bound(31, mq.problems.Keister().space, n_estimates=4),
            "n_estimates",
            {"n_estimates": 5},
        ),
    ],
)
def test_python_gets_the_argument_and_the_suggestion(call, argument, suggestion):
    with pytest.raises(mq.InputError) as caught:
        call()
    assert (caught.value.argument, caught.value.suggestion) == (argument, suggestion)
