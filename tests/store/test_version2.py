"""Stores of format version 2, which every release must open whole and resume.

Never write them again. The study has finished cells, failed ones, and a part of a long one.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import medqmc_dask as mq
from tests.store.test_version1 import assert_close

SPACE = mq.Space(weights=[1, 1 / 4, 1 / 9], psi=mq.Psi.exponential(1 / 16))
SWEEP = {"scale": [1, 0.5], "kind": ["plain", "root"]}
METHODS = {"median": "median", "cbc": mq.methods.CBC(SPACE)}
STUDY = {"n_points": [31, 509], "methods": METHODS, "replicates": 2, "sweep": SWEEP, "args": (2,)}
STUDY["n_estimates"] = {"median": mq.choose_n_estimates, "cbc": 3}
INTEGRAL = {"sweep": SWEEP, "args": (2,), "method": "median", "n_estimates": 5}


def model(y, factor, scale, kind):
    growth = np.exp(scale * y @ (1 / np.arange(1, y.shape[1] + 1) ** 2))
    return np.c_[np.sqrt(growth) if kind == "root" else growth, factor * y[:, 1] ** 2]


@pytest.fixture
def stores(tmp_path):
    return Path(shutil.copytree(Path(__file__).with_name("version2"), tmp_path / "stores"))


@pytest.mark.parametrize("kind", ["study", "integral"])
def test_it_opens_whole(kind, stores):
    ds = mq.open_results(stores / f"{kind}.zarr")
    xr.testing.assert_equal(ds, xr.open_zarr(stores / f"{kind}.zarr").load().sortby("N"))
    assert (ds.attrs["format_version"], ds.attrs["kind"], ds.attrs["seed"]) == (2, kind, "1")
    assert ds["kind"].values.tolist() == SWEEP["kind"]


def test_the_study_resumes(stores):
    before = mq.open_results(stores / "study.zarr")
    assert np.bincount(before["status"].values.ravel()).tolist() == [46, 16, 2]
    assert json.loads(before.attrs["failures"])[0]["sweep"]["kind"] == "root"
    ds = mq.run_study(model, [2, 3], store=stores / "study.zarr", **STUDY)
    done = before["status"] == 1
    xr.testing.assert_equal(ds["seconds"].where(done), before["seconds"])
    assert_close(ds, mq.run_study(model, [2, 3], rng=1, reference=[1.7, 2], **STUDY))


def test_the_integral_goes_on_to_a_tighter_tolerance(stores):
    before = mq.open_results(stores / "integral.zarr")
    r = mq.integrate(model, 2, rtol=0.01, store=stores / "integral.zarr", **INTEGRAL)
    after = mq.open_results(stores / "integral.zarr").sel(N=before["N"])
    xr.testing.assert_allclose(after["seconds"].where(before["status"] == 1), before["seconds"])
    fresh = mq.integrate(model, 2, rtol=0.01, rng=1, **INTEGRAL)
    np.testing.assert_allclose(r.estimates, fresh.estimates, rtol=1e-10)
