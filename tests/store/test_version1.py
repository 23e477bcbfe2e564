"""Stores of format version 1, which every release must open whole and resume.

Never write them again. The study has finished cells, failed ones, and a half of a long one.
"""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import medqmc_dask as mq
from medqmc_dask._sampling.digests import code_checksum
from tests.support import PROBE, Counted

SPACE = mq.Space(weights=[1, 1 / 4], psi=mq.Psi.exponential(1 / 16))
METHODS = {"median": "median", "cbc": mq.methods.CBC(SPACE), "sobol": "sobol", "mc": "mc"}
STUDY = {"n_points": [31, 1009], "methods": METHODS, "replicates": 2, "n_estimates": 3}
SURVEY = {"n_points": [16, 31], "replicates": 5, "n_estimates": 3}


def two_outputs(y):
    return np.c_[np.exp(y @ [1, 1 / 4]), y[:, 1] ** 2]


LOOK = 384  # The points of the look into the tails.


def copy_released(name, target):
    """Copy a store, or with "." all of them, as this version of Python would have written it.

    Python 3.11 made them. Another one compiles ``two_outputs`` to other instructions.
    """
    shutil.copytree(Path(__file__).with_name("version1") / name, target)
    if sys.version_info[:2] != (3, 11):
        checksum = f"{code_checksum(two_outputs.__code__):08x}".encode()
        for file in (*target.rglob(".zattrs"), *target.rglob(".zmetadata")):
            file.write_bytes(file.read_bytes().replace(b"2eafb2de", checksum))
    return target


@pytest.fixture
def stores(tmp_path):
    return copy_released(".", tmp_path / "stores")


def assert_close(a, b):
    """Another processor changes the last digits."""
    xr.testing.assert_allclose(a.drop_vars("seconds"), b.drop_vars("seconds"), rtol=1e-10, atol=0)


KINDS = {name: name for name in ("study", "survey", "integral")}
KINDS |= {"auto-study": "study", "auto-stages": "integral", "median-stages": "integral"}


@pytest.mark.parametrize(("name", "kind"), KINDS.items())
def test_it_opens_whole(name, kind, stores):
    ds = mq.open_results(stores / f"{name}.zarr")
    xr.testing.assert_equal(ds, xr.open_zarr(stores / f"{name}.zarr").load())
    assert (ds.attrs["format_version"], ds.attrs["kind"], ds.attrs["seed"]) == (1, kind, "1")


def test_the_study_resumes(stores):
    before, func = mq.open_results(stores / "study.zarr"), Counted(two_outputs)
    assert np.bincount(before["status"].values.ravel()).tolist() == [7, 8, 1]
    assert "diverged" in json.loads(before.attrs["failures"])[0]["message"]
    ds = mq.run_study(func, 2, store=stores / "study.zarr", **STUDY)
    assert 0 < func.points - PROBE < 8 * 3 * 1009
    xr.testing.assert_equal(ds.sel(N=31)["estimates"], before.sel(N=31)["estimates"])
    assert_close(ds, mq.run_study(two_outputs, 2, rng=1, reference=[1.7, 1], **STUDY))


def test_the_survey_extends(stores):
    larger = SURVEY | {"replicates": 8}
    ds = mq.survey_errors(SPACE, store=stores / "survey.zarr", **larger)
    assert_close(ds, mq.survey_errors(SPACE, rng=1, **larger))


def test_the_integral_is_not_computed_again(stores):
    stored, func = mq.open_results(stores / "integral.zarr"), Counted(two_outputs)
    r = mq.integrate(func, 2, n_points=1024, store=stores / "integral.zarr")
    assert func.points == PROBE
    np.testing.assert_allclose(r.error, stored["error"].squeeze(), rtol=1e-9)
    np.testing.assert_array_equal(r.estimates, stored["estimates"].squeeze())


def test_a_half_finished_stage_of_a_tolerance_goes_on(stores):
    """Two stages are finished, and 37 of the third's 80 batches."""
    options = {"rtol": 2e-3, "n_estimates": 5, "method": mq.methods.Median(screen=True, widen=1.2)}
    func, fresh = Counted(two_outputs), mq.integrate(two_outputs, 2, rng=1, **options)
    r = mq.integrate(func, 2, store=stores / "median-stages.zarr", **options)
    saved = 5 * (509 + 1021) + 2 * 2039 + 5 * 128
    # The wrapper's code differs from the stored one's, so one stage is computed again.
    assert func.points - PROBE - LOOK - (fresh.n_evaluations - saved) == 5 * 1021
    assert (r.n_points, r.n_evaluations) == (fresh.n_points, fresh.n_evaluations)
    np.testing.assert_allclose(r.estimates, fresh.estimates, rtol=1e-12)


def test_a_study_under_auto_keeps_its_finished_cells(stores):
    """Two cells are finished, one is half done, and one is untouched."""
    store, options = stores / "auto-study.zarr", {"n_points": 1024, "methods": "auto"}
    before = mq.open_results(store)
    ds = mq.run_study(two_outputs, 2, replicates=4, store=store, **options)
    fresh = mq.run_study(
        two_outputs, 2, replicates=4, rng=1, batch_size=128, reference=[1.7, 1], **options
    )
    xr.testing.assert_equal(ds.isel(replicate=[0, 1]), before.isel(replicate=[0, 1]))
    assert_close(ds.isel(replicate=[2, 3]), fresh.isel(replicate=[2, 3]))


def test_a_tolerance_that_a_stored_stage_meets_is_answered_by_it(stores):
    stored = mq.open_results(stores / "auto-stages.zarr").sel(N=1024).squeeze()
    r = mq.integrate(two_outputs, 2, atol=1e-4, store=stores / "auto-stages.zarr")
    assert (r.status, r.n_points) == ("converged", 1024)
    np.testing.assert_array_equal(r.estimates, stored["estimates"])
    assert mq.open_results(stores / "auto-stages.zarr")["N"].min() == 512


def test_a_tolerance_under_auto_keeps_its_finished_stages(stores):
    store, options = stores / "auto-stages.zarr", {"rtol": 1e-12, "max_evaluations": 40_000}
    before = mq.open_results(store)
    with pytest.warns(mq.AccuracyWarning, match="not met"):
        r = mq.integrate(two_outputs, 2, store=store, **options)
    after, fresh = mq.open_results(store), mq.integrate(two_outputs, 2, n_points=r.n_points, rng=1)
    for name in ("estimates", "seconds"):
        xr.testing.assert_equal(after[name].sel(N=[512, 1024]), before[name].sel(N=[512, 1024]))
    np.testing.assert_allclose(r.estimates, fresh.estimates, rtol=1e-10)
