"""Methods and their options, as text."""

from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from scipy.stats import qmc

import medqmc_dask as mq
from medqmc_dask._cli.inputs.methods import load_method
from medqmc_dask.methods import Engine, Median, Sobol
from medqmc_dask.methods._base import REGISTRY

OWN = """
import numpy as np
from scipy.stats import qmc
import medqmc_dask as mq

def func(y):
    return np.cos(y[:, 0])

class Strata(mq.methods.Method):
    name = "strata"

    def __init__(self, flip=False):
        self.flip = flip

    def points(self, n_points, dim, rng):
        u = (np.arange(n_points)[:, None] + rng.random((n_points, dim))) / n_points
        return 1 - u if self.flip else u

class Mine(qmc.Halton):
    pass
"""


@pytest.mark.parametrize(
    ("given", "method"),
    [
        ("sobol(scramble=linear, median=true)", Sobol(scramble="linear", median=True)),
        ("sobol(scramble='linear', widen=pi/2)", Sobol(scramble="linear", widen=np.pi / 2)),
        ({"name": "sobol", "scramble": "linear"}, Sobol(scramble="linear")),
        ("median(truncate=[6,6])", Median(truncate=[6, 6])),
        ("median(truncate=pi)", Median(truncate=np.pi)),
        ("median(truncate=none)", Median()),
        ("engine(Halton)", Engine(qmc.Halton)),
        ('engine("halton", median=yes)', Engine(qmc.Halton, median=True)),
        ("Engine(scipy.stats.qmc.Sobol, scramble=false)", Engine(qmc.Sobol, scramble=False)),
        ("engine(LatinHypercube, strength=2)", Engine(qmc.LatinHypercube, strength=2)),
        ("engine(Halton, optimization=random-cd)", Engine(qmc.Halton, optimization="random-cd")),
        ({"name": "engine", "engine": "Sobol", "bits": 40}, Engine(qmc.Sobol, bits=40)),
    ],
)
def test_text_gives_the_method(given, method):
    found = load_method(given, Path(), None)
    assert (found, found.name) == (method, method.name)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("engine", "engine(engine=Halton)"),
        ("halton", "engine(Halton)"),
        ("engine(Haltn)", "Did you mean 'Halton'"),
        ("engine(Halton, bits=3)", "bits"),
        ("sobol(scramble=lin)", "'nested' or 'linear'"),
        ("median(truncate=six)", "truncate"),
    ],
)
def test_bad_text_is_refused(medqmc, given, words):
    medqmc("integrate", "keister", "--n-points", 32, "--method", given).refused(words)


def test_a_study_file_takes_a_users_method_by_its_name(medqmc):
    Path("own.py").write_text(OWN)
    Path("study.toml").write_text("""
        integrand = "own.py:func"
        dim = 1
        n_points = [256]
        replicates = 2
        seed = 1
        store = "own.zarr"
        [methods]
        named = "strata(flip=true)"
        referred = "own.py:Strata"
        engine = "engine('own.py:Mine')"
    """)
    with mock.patch.dict(REGISTRY):
        medqmc("run", "study.toml", code=0)
    ds = mq.open_results("own.zarr")
    assert '"named": {"name": "strata", "flip": true}' in ds.attrs["methods"]
    np.testing.assert_allclose(ds["estimate"], np.exp(-0.5), atol=0.005)
