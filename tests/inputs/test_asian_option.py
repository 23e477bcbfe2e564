"""The manual's Asian option, against a value that owes nothing to this package."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import qmc

import medqmc_dask as mq
from medqmc_dask._cli.inputs.densities import load_density
from medqmc_dask._text.toml import parse_toml
from medqmc_dask.inputs._densities import fixed_dim
from tests.integrands import SUITE

PAGE = (Path(__file__).parents[2] / "docs" / "densities.md").read_text("utf-8")
PRICE = SUITE["asian-252"].exact


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def example():
    [code] = [block for block in blocks("python") if "BrownianMotion" in block]
    assert len(code.splitlines()) <= 10
    exec(code, names := {})
    return names


def test_the_example_gives_the_price(example):
    assert abs(example["asian"].estimate - PRICE) < example["asian"].error < 1e-3


def test_a_small_budget_does_about_as_well_as_sobol_on_principal_components(example):
    call, path, t, seeds = example["call"], example["path"], example["t"], range(40)
    variances, axes = np.linalg.eigh(np.minimum.outer(t, t))
    components = (axes * np.sqrt(variances)).T[::-1]
    points = (ndtri(qmc.Sobol(252, rng=seed).random(1024) + 2.0**-31) for seed in seeds)
    theirs = np.array([call(z @ components).mean() for z in points])
    results = [mq.integrate(call, density=path, n_evaluations=1024, rng=seed) for seed in seeds]
    errors = np.array([result.estimate for result in results]) - PRICE
    assert np.linalg.norm(errors) < 2 * np.linalg.norm(theirs - PRICE)
    assert np.mean(abs(errors) < [result.error for result in results]) >= 0.9
    assert all(0.95 * 1024 <= result.n_evaluations <= 1024 for result in results)


def test_the_study_file_of_the_manual_loads():
    density = load_density(parse_toml(blocks("toml")[0])["density"], Path())
    assert list(density) == ["load", "parts", "grade", "pair", "w", "sea"]
    assert fixed_dim(density) == 3 + 2 + 252 + 2
