"""``medqmc design`` and ``medqmc estimate`` for Sobol' indices and for an integral."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import medqmc_dask as mq
from tests.cli.files import payoff, write
from tests.cli.verb_models import (
    ANGLES,
    ANGLES_TYPED,
    FIRST,
    GROUPED,
    TOTAL,
    assert_near,
    assert_parts_near,
    ishigami,
)

INDICES = f'kind = "sobol_indices"\ndim = 3\ndensity = "{ANGLES_TYPED}"\nseed = 1\n'
SMALL = f"{INDICES}n_points = 128\n"
INTEGRAL = 'kind = "integral"\ndim = 3\nseed = 1\n'
ESTIMATE = ["estimate", "s.toml", "results.csv", "--json"]


def evaluate(medqmc, study, *flags, **models):
    """Save each model's values at the file's points, with the rows shuffled."""
    medqmc("design", write("s.toml", study), "--out", "points.csv", "--force", *flags, code=0)
    table = pd.read_csv("points.csv", index_col="id", dtype=str)
    y = table.map(float).to_numpy()
    table = table.assign(**{name: model(y) for name, model in models.items()})
    table.sample(frac=1, random_state=0).to_csv("results.csv")
    return y


def test_ishigami_through_files(medqmc):
    y = evaluate(medqmc, f"{INDICES}n_evaluations = 60_000\nconfidence = 0.9", value=ishigami)
    record = medqmc(*ESTIMATE, "--plot", "a.pdf", code=0).json
    assert_parts_near(record, {"first_order": FIRST, "total_order": TOTAL})
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")
    options = {"density": ANGLES, "n_evaluations": 60_000, "confidence": 0.9, "rng": 1}
    d = mq.design(3, kind="sobol_indices", **options)
    np.testing.assert_array_equal(y, d.points)
    expected = json.loads(json.dumps(d.estimate(ishigami(y)).to_dict()))
    assert record == expected | {"columns": ["value"], "n_failed": 0}
    assert medqmc(*ESTIMATE, "--confidence", 0.99).json["confidence"] == 0.99


def test_groups_and_several_columns(medqmc):
    study = f"{INDICES}n_points = 1024\n[groups]\nouter = [0, 2]\nmiddle = [1]"
    y = evaluate(medqmc, study, stress=ishigami, sum=lambda y: y.sum(axis=1))
    assert len(y) == 11 * 1024 * 4
    first = medqmc(*ESTIMATE, code=0).json["first_order"]
    for name, exact in (("stress", GROUPED), ("sum", [2 / 3, 1 / 3])):
        assert_near({"estimate": first["estimate"][name]}, exact)
    found = medqmc("design", "s.toml", "--out", "points.csv", "--json", code=0).json
    assert (found["rows"], found["inputs"]) == (len(y), ["outer", "middle"])


@pytest.mark.parametrize("other", ["[[0, 1], [2]]", "[[1], [0, 2]]", "[[0], [1]]", "[0, 1, 2]"])
def test_results_for_other_groups_are_refused(medqmc, other):
    evaluate(medqmc, f"{SMALL}groups = [[0, 2], [1]]", stress=ishigami, mass=payoff)
    write("s.toml", f"{SMALL}groups = {other}")
    medqmc(*ESTIMATE).refused("another design", "groups")


def test_groups_may_be_renamed_after_the_runs(medqmc):
    evaluate(medqmc, f"{SMALL}groups = [[0, 2], [1]]", value=ishigami)
    before = medqmc(*ESTIMATE, code=0).json["total_order"]["estimate"]
    write("s.toml", f"{SMALL}[groups]\nouter = [2, 0]\nmiddle = 1")
    assert medqmc(*ESTIMATE, code=0).json["total_order"]["estimate"] == before


def test_failed_runs(medqmc):
    def failing(y):
        return np.where(np.arange(len(y)) % 1000 == 7, np.nan, ishigami(y))

    y = evaluate(medqmc, SMALL, value=failing)
    medqmc(*ESTIMATE).refused("--on-failure")
    d = mq.design(3, kind="sobol_indices", density=ANGLES, n_points=128, rng=1)
    record = medqmc(*ESTIMATE, "--on-failure", 3.5, code=0).json
    expected = d.estimate(np.nan_to_num(failing(y), nan=3.5)).total_order.estimate
    np.testing.assert_allclose(record["total_order"]["estimate"], expected)
    omitted = medqmc(*ESTIMATE, "--on-failure", "omit", code=0)
    assert omitted.json["n_failed"] == record["n_failed"] == np.isnan(failing(y)).sum()
    assert "omitted" in omitted.err
    with pytest.warns(mq.AccuracyWarning):
        expected = d.estimate(failing(y), on_failure="omit").total_order.estimate
    assert omitted.json["total_order"]["estimate"] == expected.tolist()


@pytest.mark.parametrize(
    ("more", "flags", "options"),
    [
        ("n_points = 127", [], {"n_points": 127, "method": "median"}),
        ('n_evaluations = 2000\nmethod = "sobol"', [], {"n_evaluations": 2000, "method": "sobol"}),
        ('atol = 1e-3\nmethod = "mc"', ["--n-points", 64], {"n_points": 64, "method": "mc"}),
    ],
)
def test_an_integral_is_that_of_integrate(medqmc, more, flags, options):
    evaluate(medqmc, INTEGRAL + more, *flags, value=payoff)
    record = medqmc(*ESTIMATE, *flags, code=0).json
    assert_near(record, np.exp(3 / 32), within=0.1)
    expected = mq.integrate(payoff, 3, **options, rng=1)
    assert record["estimate"] == pytest.approx(expected.estimate, rel=1e-13)
    medqmc(*ESTIMATE, *flags, "--plot", "a.png").refused("--plot", "sobol_indices")


@pytest.mark.parametrize(
    ("study", "words"),
    [
        *(
            (f'kind = "{kind}"\ndim = 3\nn_points = 64\n{own}', "chooses its points by the values")
            for kind, own in (
                ("probability", ""),
                ("quantile", "q = 0.9"),
                ("expected_shortfall", "q = 0.9"),
                ("moments", ""),
            )
        ),
        (f'{INTEGRAL}n_points = 64\nmethod = "auto"', 'Try method = "median".'),
        (INDICES, "Give n_points or n_evaluations."),
        (f"{INDICES}atol = 0.01", "in place of a tolerance"),
        (f"{SMALL}n_evaluations = 5000", "not both"),
        (f"{SMALL}groups = [[0, 5]]", "groups has 5"),
    ],
)
def test_what_has_no_design_is_refused(medqmc, study, words):
    medqmc("design", write("s.toml", study), "--out", "points.csv").refused("s.toml: ", words)
    medqmc(*ESTIMATE).refused("s.toml: ", words)
    assert not Path("points.csv").exists()
