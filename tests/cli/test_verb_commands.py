"""The commands of the verbs beyond the mean: closed forms, and the bits of the Python call."""

import json
from pathlib import Path

import numpy as np
import pytest

import medqmc_dask as mq
from medqmc_dask._cli.main import medqmc as group
from medqmc_dask._cli.voices import worded
from tests.cli.files import MEDQMC, finish, write
from tests.cli.verb_models import (
    ANGLES,
    ANGLES_TYPED,
    CASES,
    FIRST,
    GROUPED,
    MODELS,
    TOTAL,
    assert_near,
    assert_parts_near,
    ishigami,
    normal,
)

SIZE = ["--dim", 3, "--n-evaluations", 40_000, "--seed", 1]
ISHIGAMI = ["sobol-indices", "m.py:ishigami", "--density", ANGLES_TYPED, *SIZE]


@pytest.fixture(autouse=True)
def _models(medqmc):
    write("m.py", MODELS)


def as_json(result):
    return json.loads(json.dumps(result.to_dict()))


@pytest.mark.parametrize(("kind", "own", "exact"), CASES)
def test_a_verb_gives_the_closed_form_and_the_python_result(medqmc, kind, own, exact):
    flags = [x for name, value in own.items() for x in (f"--{name}", str(value).strip("[]"))]
    expected = getattr(mq, kind)(normal, 3, **own, n_evaluations=40_000, rng=1)
    record = medqmc(kind.replace("_", "-"), "m.py:normal", *flags, *SIZE, "--json", code=0).json
    assert_parts_near(record, exact)
    assert record == as_json(expected)
    text = medqmc(kind, "m.py:normal", *flags, *SIZE, "--store", "s.zarr", code=0).out
    assert text == f"{expected}; seed 1\n"
    assert medqmc("status", "s.zarr", "--json", code=0).json["kind"] == kind


def test_every_verb_has_the_options_of_integrate_but_log():
    def flags(name):
        return {flag for option in group.commands[name].params for flag in option.opts}

    shared = flags("integrate") - {"--log"}
    assert flags("moments") == shared
    assert flags("probability") == shared | {"--below", "--above"}
    assert flags("quantile") == flags("expected-shortfall") == shared | {"-q", "--q"}
    assert flags("sobol-indices") == shared | {"--group", "--plot"}


@pytest.mark.parametrize(
    ("flags", "q"),
    [
        (["-q", "99.9%"], 0.999),
        (["--q", "1 - 1e-3"], 0.999),
        (["-q", "[.5 %]"], [0.005]),
        (["-q", "50%,0.9", "-q", "97.5%"], [0.5, 0.9, 0.975]),
    ],
)
def test_probabilities_as_they_are_typed(medqmc, flags, q):
    record = medqmc("quantile", "m.py:normal", *flags, *SIZE, "--json", code=0).json
    assert record == as_json(mq.quantile(normal, 3, q=q, n_evaluations=40_000, rng=1))


def test_the_threshold_is_zero_by_default_and_sweeps_apply(medqmc):
    record = medqmc("probability", "m.py:normal", *SIZE, "--sweep", "scale=1,2", "--json").json
    assert_near(record, [0.5, 0.5])


def test_a_missed_tolerance_exits_with_1_after_the_result_and_the_figure(medqmc):
    aim = ["--dim", 3, "--atol", 1e-9, "--max-evaluations", 20_000]
    found = medqmc("sobol-indices", "m.py:ishigami", *aim, "--plot", "a.svg", "--json", code=1)
    assert found.json["status"] == "not_converged"
    assert "--max-evaluations" in found.err
    assert "<svg" in Path("a.svg").read_text(encoding="utf-8")


def test_ishigami(medqmc):
    record = medqmc(*ISHIGAMI, "--plot", "l'été.PNG", "--json", code=0).json
    assert_parts_near(record, {"first_order": FIRST, "total_order": TOTAL})
    assert Path("l'été.PNG").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("typed", "groups"),
    [
        (["outer=0,2", "007=1"], {"outer": [0, 2], "007": [1]}),
        (["outer = [0, 2]", "1"], {"outer": [0, 2], "1": [1]}),
        (["0,2", "1"], [[0, 2], [1]]),
    ],
)
def test_groups_of_columns(medqmc, typed, groups):
    record = medqmc(*ISHIGAMI, *(f"--group={x}" for x in typed), "--json", code=0).json
    assert_parts_near(record, {"first_order": GROUPED, "total_order": GROUPED})
    options = {"density": ANGLES, "n_evaluations": 40_000, "rng": 1}
    assert record == as_json(mq.sobol_indices(ishigami, 3, groups=groups, **options))


def test_groups_of_named_inputs(medqmc):
    inputs = [f"--density={name}=norm(0, 1)" for name in ("load", "wind, gusts", "soil")]
    groups = ["--group", "actions=load,'wind, gusts'", "--group", "ground=2"]
    record = medqmc("sobol-indices", "m.py:weighted", *inputs, *groups, *SIZE[2:], "--json").json
    assert_near(record["first_order"], np.array([5, 4]) / 9)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("probability --below 1 --above 2", "Give --below or --above, not both."),
        ("probability --above inf", "--above must be a number of finite size"),
        ("probability --above 1,000", "write a thousand as 1000"),
        ("probability --below 5%", "'--below': must be a number"),
        ("probability --below [[1]]", "'--below': must be a number"),
        ("probability --log", "--log"),
        ("quantile", "--q"),
        ("quantile -q 99", "Try --q 0.99."),
        ("quantile -q 99,9%", "--q must be a number between 0 and 1"),
        ("quantile -q 1e2%", "such as 0.999 or 99.9%"),
        ("expected-shortfall -q 100%", "--q must be a number between 0 and 1"),
        ("moments --keep-samples", "--store"),
        ("moments --n-points 64 --atol 1", "Give --n-points or a tolerance"),
        ("sobol-indices --group a=0,3", "--group has 3, but the inputs are 0 to 2."),
        ("sobol-indices --group a=", "is not LABEL=A,B"),
        ("sobol-indices --group =1", "is not LABEL=A,B"),
        ("sobol-indices --group a=0,,1", "is not LABEL=A,B"),
        ("sobol-indices --group a=0 --group a=1", "'a' is given twice"),
        ("sobol-indices --plot a.txt", "must end in one of .png, .pdf, .svg"),
        ("sobol-indices --plot absent/a.png", "Can't write in absent"),
        ("sobol-indices --plot m.py/a.png", "Can't write in m.py"),
        ("sobol-indices --plot folder.png", "it is not a file"),
    ],
)
def test_bad_input_is_refused_in_the_commands_own_words(medqmc, line, words):
    Path("folder.png").mkdir()
    verb, *flags = line.split()
    medqmc(verb, "m.py:normal", "--dim", 3, *flags).refused(words)


def test_groups_are_suggested_as_they_are_typed():
    error = mq.InputError.about("groups", "is wrong.", example={"a b": [0, 1], "c": [2]})
    in_options = "--group is wrong. Try --group 'a b=0,1' --group c=2."
    assert worded(error, group.commands["sobol-indices"]) == in_options
    in_a_file = 'groups is wrong. Try groups = { "a b" = [0, 1], "c" = [2] }.'
    assert worded(error, group.commands["run"]) == in_a_file


def test_a_figure_of_too_many_panels_shows_the_first_and_says_so(medqmc):
    sweep = "scale=" + ",".join(map(str, range(1, 18)))
    flags = ["--dim", 3, "--n-points", 64, "--sweep", sweep, "--plot", "a.pdf", "--json"]
    found = medqmc("sobol-indices", "m.py:normal", *flags, code=0)
    assert np.shape(found.json["total_order"]["estimate"]) == (17, 3)
    assert "the first 16 of 17 panels" in found.err
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")


def test_worker_processes_give_the_same_bits():
    line = [*MEDQMC, "quantile", "m.py:normal", "-q", "99%", *map(str, SIZE), "--workers", "1"]
    record = json.loads(finish([*line, "--json"]).stdout)
    assert record == as_json(mq.quantile(normal, 3, q=0.99, n_evaluations=40_000, rng=1))
