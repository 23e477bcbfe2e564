import json

import numpy as np
import pytest
import xarray as xr

import medqmc_dask as mq
from medqmc_dask._estimators.forecast import forecast
from medqmc_dask._estimators.study import plan_study
from tests.support import PROBE, Counted, assert_same_bits, growth, growth_mean

SPACE = mq.Space(weights=[1, 1 / 4, 1 / 9], psi=mq.Psi.exponential(1 / 16))
CELL = ("N", "method", "replicate")


def test_the_dataset_has_the_documented_shape():
    ds = mq.run_study(growth, 3, n_points=[67, 31], methods=["mc", "median"], replicates=4, rng=7)
    assert {name: ds[name].dims for name in ds} == {
        "estimate": CELL,
        "estimates": (*CELL, "estimator"),
        "status": CELL,
        "seconds": CELL,
    }
    assert (ds["N"].values.tolist(), ds["method"].values.tolist()) == ([31, 67], ["mc", "median"])
    assert ds["status"].dtype == np.int8
    assert ds["status"].attrs["flag_meanings"] == "pending done failed"
    assert (ds["status"] == 1).all()
    assert (ds["seconds"] > 0).all()
    assert ds.attrs["seed"] == "7"
    assert all(isinstance(value, str | int | float) for value in ds.attrs.values())
    assert len(np.unique(ds["estimates"])) == ds["estimates"].size


def test_a_cell_depends_on_its_keys_and_not_on_the_grid():
    large = mq.run_study(
        growth, 3, n_points=[31, 67], methods=["mc", "median"], replicates=5, rng=1
    )
    small = mq.run_study(growth, 3, n_points=67, methods="median", replicates=2, rng=1)
    assert_same_bits(small, large.sel({"N": [67], "method": ["median"], "replicate": [0, 1]}))
    single = mq.integrate(growth, 3, n_points=67, method="median", rng=1)
    assert small["estimate"][0, 0, 0] == single.estimate


def test_the_rates_are_those_of_the_theory():
    sizes, exact = [127, 509, 2039, 8191], growth_mean(3)
    methods = {"median": "median", "cbc": mq.methods.CBC(SPACE), "mc": "mc"}
    ds = mq.run_study(
        growth, 3, n_points=sizes, methods=methods, replicates=100, reference=exact, rng=1
    )
    median, cbc, mc = mq.convergence_rate(ds).values
    assert max(median, cbc) < -0.7
    assert -0.62 < mc < -0.38
    vector = ds["cbc_vector"].sel({"N": 509, "method": "cbc"})
    np.testing.assert_array_equal(vector, mq.construct_cbc(509, SPACE))


def test_the_sobol_reference_has_its_standard_error_and_is_computed_once(store):
    func = Counted(lambda y: np.c_[np.exp(y[:, 0]), y[:, 0] ** 2])
    options = {"n_points": 31, "replicates": 2, "rng": 1, "store": store}
    ds = mq.run_study(func, 1, reference="sobol", **options)
    assert func.points == PROBE + 10 * 2**21 + 2 * 11 * 31
    assert (abs(ds["reference"] - [np.exp(0.5), 1]) < 5 * ds["reference_error"]).all()
    assert (ds["reference_error"] < 1e-4).all()
    for reference in ("sobol", None):
        func.points = 0
        xr.testing.assert_identical(mq.run_study(func, 1, reference=reference, **options), ds)
        assert func.points == PROBE
    with pytest.warns(mq.StoreWarning, match="being replaced"):
        mq.run_study(func, 1, reference=[np.exp(0.5), 1], **options)
    assert mq.open_results(store)["reference_error"].values.tolist() == [0, 0]


def test_failed_cells_are_marked_while_the_rest_finish_and_a_rerun_mends_them(store):
    def fragile(y):
        if broken and y[:, 0].max() > 3.2:
            raise RuntimeError("solver diverged")
        return growth(y)

    broken, options = True, {"n_points": [31, 67], "replicates": 10, "rng": 1}
    with pytest.raises(mq.FailedCellsError, match="RuntimeError: solver diverged") as caught:
        mq.run_study(fragile, 2, store=store, **options)
    assert isinstance(caught.value.__cause__, RuntimeError)
    ds, whole = mq.open_results(store), mq.run_study(growth, 2, **options)
    xr.testing.assert_identical(ds, caught.value.dataset)
    assert set(np.unique(ds["status"])) == {1, 2}
    xr.testing.assert_equal(ds["estimate"], whole["estimate"].where(ds["status"] == 1))
    failures = json.loads(ds.attrs["failures"])
    assert len(failures) == (ds["status"] == 2).sum()
    assert failures[0]["message"] == "RuntimeError: solver diverged"
    broken = False
    mended = mq.run_study(fragile, 2, store=store, **options)
    assert_same_bits(mended, whole)
    assert mq.open_results(store).attrs["failures"] == "[]"


def test_a_survey_holds_the_errors_of_keyed_vectors(store):
    from medqmc_dask._points.stream import Stream

    ds = mq.survey_errors(
        SPACE, n_points=[64, 257], replicates=50, n_estimates=5, rng=3, store=store
    )
    z = Stream(3, "median", 64, 17).units(range(5), 3, 64)
    expected = np.median(mq.worst_case_error(z, 64, SPACE))
    assert ds["error"].sel({"N": 64, "method": "median", "replicate": 17}) == expected
    assert ds["cbc_error"].sel(N=257) == mq.worst_case_error(
        mq.construct_cbc(257, SPACE), 257, SPACE
    )
    longer = mq.survey_errors(SPACE, n_points=[64, 257], replicates=400, n_estimates=5, store=store)
    xr.testing.assert_equal(longer.isel(replicate=slice(50)), ds)
    other = mq.Space(weights=[1, 1 / 4, 1 / 8], psi=mq.Psi.exponential(1 / 16))
    with pytest.raises(mq.StoreError, match="the space"):
        mq.survey_errors(other, n_points=64, n_estimates=5, store=store)


def test_a_forecast_counts_what_is_left_and_writes_nothing(store):
    methods = {"auto": "auto", "cbc": mq.methods.CBC(SPACE)}
    request = plan_study(growth, 3, n_points=[31, 67], methods=methods, reference="sobol", rng=1)
    fresh = forecast(request, store)
    assert (fresh.cells_left, fresh.evaluations_left) == (80, 40 * 11 * 98 + 10 * 2**21)
    assert fresh.seconds > 0
    assert not store.exists()
    mq.run_study(growth, 3, n_points=31, methods=methods, rng=1, store=store)
    later = forecast(request, store)
    assert (later.cells, later.cells_left) == (80, 40)
    assert later.evaluations - later.evaluations_left == 40 * 11 * 31
