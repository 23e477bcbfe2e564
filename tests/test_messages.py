"""Errors carry their argument and suggestion, and the command line words them from that."""

import ast
import pickle
import re
import tomllib
from pathlib import Path

import pytest

import medqmc_dask as mq
from medqmc_dask._cli.main import medqmc
from medqmc_dask._cli.voices import worded
from tests.support import growth

SUGGESTS = re.compile(r"Try [a-z_]+=")
GOOD = {"func": growth, "dim": 2, "n_points": 31, "method": "median", "rng": 1}


@pytest.mark.parametrize(
    "bad",
    [
        {"n_points": 1},
        {"n_points": 2**20_000},
        {"n_estimates": 4},
        {"dim": None},
        {"method": "meddian"},
        {"confidence": 95},
        {"vectorized": "no", "func": lambda y: y[0]},
        {"batch_size": 0.5},
        {"max_evaluations": 3},
        {"rng": -1},
        {"scheduler": "tread"},
        {"version": 1.5},
    ],
    ids=lambda bad: next(iter(bad)),
)
def test_an_error_names_its_argument_and_its_suggestion_works(bad):
    with pytest.raises(mq.InputError) as caught:
        mq.integrate(**GOOD | bad)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.argument, str(error)) == (next(iter(bad)), str(caught.value))
    assert mq.integrate(**GOOD | bad | error.suggestion).status == "complete"


def test_one_message_in_three_voices():
    error = mq.InputError.about("rng", "is 'my func rng=1 n_points'.", example=1)
    error = mq.InputError("study.toml: ", error.message)
    assert (error.argument, error.suggestion) == ("rng", {"rng": 1})
    assert [str(error), *(worded(error, medqmc.commands[x]) for x in ("integrate", "run"))] == [
        "study.toml: rng is 'my func rng=1 n_points'. Try rng=1.",
        "study.toml: --seed is 'my func rng=1 n_points'. Try --seed 1.",
        "study.toml: seed is 'my func rng=1 n_points'. Try seed = 1.",
    ]


@pytest.mark.parametrize("value", [False, 1e-7, 'it\'s "so"', [257, 1021], ["médian", "mc"]])
def test_a_suggestion_for_a_study_file_is_toml(value):
    text = worded(mq.InputError("No.", suggestion={"key": value}), medqmc.commands["run"])
    assert tomllib.loads(text.removeprefix("No. Try ").removesuffix(".")) == {"key": value}


def test_no_suggestion_is_written_into_a_plain_string():
    """There, the command line could not word it."""
    found = [
        f"{file.name}:{node.lineno}"
        for file in Path(mq.__file__).parent.rglob("*.py")
        for error in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(error, ast.Raise)
        for node in ast.walk(error)
        if isinstance(node, ast.Constant) and SUGGESTS.search(str(node.value))
    ]
    assert found == []
