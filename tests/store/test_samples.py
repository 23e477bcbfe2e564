"""Kept samples, and slow runs that a store never asks for twice."""

import os
import shutil
import signal
import time
from collections import Counter
from contextlib import nullcontext

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import medqmc_dask as mq
from medqmc_dask._estimators import samples
from medqmc_dask._sampling.fixed_points import fixed_points
from medqmc_dask._sampling.probe import describe_integrand
from tests.support import PROBE, Counted, growth, local_client, run_script, started, wait_until

pytestmark = pytest.mark.filterwarnings("ignore:.*failed and were omitted")


def holed(y, edge=1.5):
    return np.where(y[:, 0] < edge, growth(y), np.nan)


@pytest.mark.parametrize("method", ["auto", "sobol", mq.methods.Median(widen=1.3)], ids=str)
@pytest.mark.parametrize("aim", [{"n_evaluations": 3000}, {"rtol": 2e-3}], ids=str)
def test_samples_are_the_evaluations_and_their_weights_give_the_estimate(method, aim):
    seen = []

    def model(y):
        seen.extend(row.tobytes() for row in y)
        return np.stack([growth(y), y[:, 1] + 5], axis=1)

    r = mq.integrate(model, 3, method=method, keep_samples=True, rng=1, **aim)
    kept = r.samples
    assert kept.sizes["sample"] == r.n_evaluations
    assert Counter(row.tobytes() for row in kept["y"].values) <= Counter(seen)
    np.testing.assert_allclose(kept["value"], model(kept["y"].values), rtol=1e-14)
    np.testing.assert_allclose(kept["weight"] @ kept["value"], r.estimates.mean(axis=0), rtol=1e-11)
    assert float(kept["weight"] @ kept["y"][:, 0] ** 2) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("on_failure", ["omit", 2.0])
def test_failed_samples_keep_their_message(on_failure):
    r = mq.integrate(holed, 2, n_points=200, on_failure=on_failure, keep_samples=True, rng=1)
    failed = r.samples.isel(sample=r.samples["y"][:, 0].values >= 1.5)
    assert failed.sizes["sample"] == r.n_failed == (r.samples["message"] != "").sum()
    np.testing.assert_equal(failed["value"].values, np.nan if on_failure == "omit" else 2.0)
    assert failed["weight"].any() == (on_failure != "omit")
    assert float((r.samples["weight"] * r.samples["value"]).sum()) == pytest.approx(r.estimate)


def test_a_store_gives_the_samples_back_whatever_their_names(tmp_path):
    names = ["weight", "a/b", "..", "E", "e", "größe", "variable_2", "=1+1"]
    density = dict.fromkeys(names, stats.norm()) | {"path": mq.inputs.BrownianMotion([1, 2])}

    def model(x):
        return {"E": np.where(x["E"] > 1, np.nan, x["e"]), "path ends": x["path"], "weight": x["E"]}

    options = {"density": density, "n_points": 50, "on_failure": "omit", "keep_samples": True}
    r = mq.integrate(model, store=tmp_path / "s.zarr", rng=1, **options)
    assert {"input_weight", "output_weight", "input_E", "a/b", "path ends"} <= set(r.samples)
    archive = shutil.make_archive(tmp_path / "sent", "zip", tmp_path, "s.zarr")
    for source in (tmp_path / "s.zarr", archive, f"simplecache::file://{tmp_path}/s.zarr"):
        xr.testing.assert_equal(mq.open_results(source, group="samples"), r.samples)
        xr.testing.assert_equal(mq.open_results(source, group="failures"), r.failures)
    plain = xr.open_zarr(tmp_path / "s.zarr", group="samples")
    np.testing.assert_array_equal(plain["weight"], r.samples["weight"])
    assert mq.open_results(tmp_path / "s.zarr").attrs["n_failed"] == r.n_failed


def test_a_rerun_gives_the_samples_again_without_a_run(tmp_path):
    options = {"n_points": 300, "store": tmp_path / "s", "on_failure": "omit"}
    first = mq.integrate(Counted(holed), 2, keep_samples=True, **options)
    (tmp_path / "s/samples/weight/0").unlink()
    with pytest.raises(mq.StoreError, match="damaged"):
        mq.open_results(tmp_path / "s", group="samples")
    again = mq.integrate(counted := Counted(holed), 2, **options)
    assert counted.points <= PROBE
    xr.testing.assert_identical(again.samples, first.samples)
    xr.testing.assert_identical(again.failures, first.failures)
    xr.testing.assert_equal(mq.open_results(tmp_path / "s", group="samples"), first.samples)


def test_a_store_refuses_what_it_cannot_give(tmp_path):
    options = {"n_points": 61, "store": tmp_path / "s"}
    mq.integrate(holed, 2, on_failure=0, **options)
    for change in ({}, {"on_failure": "omit"}, {"on_failure": 1}):
        with pytest.raises(mq.StoreError, match="on_failure"):
            mq.integrate(holed, 2, **options, **change)
    with pytest.raises(mq.StoreError, match="keep_samples"):
        mq.integrate(holed, 2, on_failure=0, keep_samples=True, **options)
    with pytest.raises(mq.StoreError, match="holds no samples"):
        mq.open_results(tmp_path / "s", group="samples")
    with pytest.raises(mq.InputError, match="group must be"):
        mq.open_results(tmp_path / "s", group="../s")


def test_a_sweep_labels_its_samples(tmp_path):
    options = {"sweep": {"edge": [1.0, 2.0]}, "n_points": 61, "method": "median", "rng": 1}
    r = mq.integrate(
        holed, [2, 3], on_failure="omit", keep_samples=True, store=tmp_path / "s", **options
    )
    one = r.sel(s=3, edge=1.0)
    own = r.samples.isel(sample=(r.samples["s"] == 3) & (r.samples["edge"] == 1.0))
    np.testing.assert_array_equal(own["y"], one.samples["y"])
    assert r.n_failed == sum(each.n_failed for each in r.slices) == r.failures.sizes["sample"]
    assert (r.failures["y"][:, 0] >= r.failures["edge"]).all()
    xr.testing.assert_equal(mq.open_results(tmp_path / "s", group="samples"), r.samples)


def test_samples_have_a_limit_to_which_a_tolerance_yields(monkeypatch):
    with pytest.raises(mq.InputError, match=r"keep_samples.*has room for"):
        mq.integrate(growth, 100, n_points=10**6, keep_samples=True)
    with pytest.raises(mq.InputError, match=r"keep_samples.*has room for"):
        mq.integrate(growth, 100, rtol=0.1, max_evaluations=10**7, keep_samples=True)
    monkeypatch.setattr(samples, "MAX_KEPT", 40_000)
    with pytest.warns(mq.AccuracyWarning, match="not met.*keep_samples"):
        r = mq.integrate(growth, 2, rtol=1e-15, method="median", keep_samples=True, rng=1)
    assert r.samples.sizes["sample"] <= 10_000


class Slow:
    """It writes down each run that finishes. After 100, one run meets the file "fault"."""

    def __init__(self, file):
        self.file = file

    def __call__(self, y):
        time.sleep(0.005)
        fault = self.file.with_name("fault")
        is_central = abs(y).max() < 1  # Far out, "auto" would pass over a failure.
        if is_central and fault.exists() and self.file.stat().st_size > 100 * 33:
            try:
                fault.rename(self.file.with_name("taken"))
            except FileNotFoundError:
                return self(y)
            kind = self.file.with_name("taken").read_text()
            if kind == "nan":
                return np.nan
            raise KeyboardInterrupt if kind == "interrupt" else OSError("no licence")
        with self.file.open("a") as stream:
            stream.write(y.tobytes().hex() + "\n")
        return growth(y[None])[0]


def repeated(file, fixed):
    return [
        x for x, count in Counter(file.read_text().split()).items() if count > 1 and x not in fixed
    ]


@pytest.fixture
def fixed():
    """The points at which every call checks the integrand."""
    points = fixed_points(describe_integrand(growth, 2, None, True, None), range(31))
    return {row.tobytes().hex() for row in points}


@pytest.mark.parametrize("method", ["auto", "median"])
@pytest.mark.parametrize(
    ("fault", "scheduler"),
    [(x, "synchronous") for x in ("error", "nan", "interrupt")]
    + [("error", "threads"), ("nan", "client")],
)
@pytest.mark.thorough(sample=3)
def test_no_finished_run_is_repeated(fault, scheduler, method, tmp_path, fixed):
    (file := tmp_path / "runs").touch()
    (tmp_path / "fault").write_text(fault)
    options = {
        "vectorized": False,
        "n_points": 23,
        "method": method,
        "keep_samples": True,
        "rng": 1,
    }
    with local_client(2, 2, processes=False) if scheduler == "client" else nullcontext() as client:
        stored = options | {"store": tmp_path / "s", "scheduler": client or scheduler}
        with pytest.raises((OSError, mq.IntegrandError, KeyboardInterrupt)):
            mq.integrate(Slow(file), 2, **stored)
        r = mq.integrate(Slow(file), 2, retries=1, on_failure="omit", **stored)
    assert repeated(file, fixed) == []
    whole = mq.integrate(lambda y: growth(y[None])[0], 2, **options)
    assert r.estimate == whole.estimate
    xr.testing.assert_identical(r.samples, whole.samples)


def test_no_finished_run_of_a_study_is_repeated(tmp_path, fixed):
    (file := tmp_path / "runs").touch()
    (tmp_path / "fault").write_text("error")
    options = {"n_points": 7, "n_estimates": 3, "replicates": 8, "store": tmp_path / "s"}
    with pytest.raises(mq.FailedCellsError):
        mq.run_study(Slow(file), 2, vectorized=False, **options)
    assert mq.run_study(Slow(file), 2, vectorized=False, **options)["estimate"].notnull().all()
    assert repeated(file, fixed) == []


def test_programs_that_ctrl_c_kills_have_not_failed(tmp_path):
    code = """
        import subprocess, signal, sys, medqmc_dask as mq
        signal.signal(signal.SIGINT, signal.default_int_handler)

        def model(y):
            subprocess.run(["sh", "-c", "echo >> runs; exec sleep 0.02"], check=True)
            return y[0]

        r = mq.integrate(model, 1, vectorized=False, n_points=23, method="median",
                         on_failure=1e6, store="s", rng=1)
        print(r.n_failed)
    """
    (runs := tmp_path / "runs").touch()
    with started(code, tmp_path, start_new_session=True) as process:
        wait_until(lambda: runs.stat().st_size > 80)
        os.killpg(process.pid, signal.SIGINT)
        assert "Run the same again" in process.communicate(timeout=120)[1]
    assert run_script(code, tmp_path).strip() == "0"
