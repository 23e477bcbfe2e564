import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import medqmc_dask as mq
from tests.analysis.datasets import SELECTIONS, SIZES, SPREAD, stored, study, survey

N = np.sort(SIZES).astype(float)


@pytest.mark.parametrize("lazy", [False, True])
def test_mae_and_rate_equal_their_closed_forms(lazy, tmp_path):
    ds = stored(study(), tmp_path / "s.zarr") if lazy else study()
    errors = mq.mae(ds)
    expected = np.column_stack([1 / N, N**-0.5])[..., None] * [1, 2]
    assert errors.dims == ("N", "method", "output")
    assert errors.chunks is None
    assert_allclose(errors, expected)
    assert_allclose(errors.standard_error, expected * SPREAD / 2)
    assert (errors.replicates == 4).all()

    rate = mq.convergence_rate(ds)
    assert rate.dims == ("method", "output")
    assert_allclose(rate, [[-1, -1], [-0.5, -0.5]])
    _, covariance = np.polyfit(np.log(N), -np.log(N), 1, w=np.full(4, 2 / SPREAD), cov="unscaled")
    assert_allclose(rate.standard_error, np.sqrt(covariance[0, 0]))


def test_one_output_has_no_output_dimension():
    assert mq.mae(study(None)).dims == ("N", "method")
    assert mq.convergence_rate(study(None)).dims == ("method",)


@pytest.mark.parametrize("selection", [s for s in SELECTIONS if "replicate" not in s], ids=str)
def test_selecting_commutes_with_measuring(selection):
    xr.testing.assert_allclose(mq.mae(study().sel(selection)), mq.mae(study()).sel(selection))
    if "N" not in selection:
        rate = mq.convergence_rate(study().sel(selection))
        xr.testing.assert_allclose(rate, mq.convergence_rate(study()).sel(selection))


def test_one_replicate_has_no_standard_error():
    errors = mq.mae(study().sel(SELECTIONS[-1]))
    assert_allclose(errors, 2 * 1.5 / 8)
    assert np.isnan(errors.standard_error)


def test_only_finished_cells_count_whatever_the_others_hold():
    ds = study(None)
    ds.status.loc[{"N": 16, "method": "mc", "replicate": [0, 1]}] = [0, 2]
    ds.status.loc[{"N": 1024}] = 0
    ds["estimate"] = ds.estimate.where(ds.status == 1, 1e9)
    errors = mq.mae(ds).sel({"method": "mc"})
    assert errors.replicates.values.tolist() == [2, 4, 4, 0]
    assert_allclose(errors, [1 / 4, 1 / 8, 1 / 16, np.nan])
    assert errors.attrs["finished"] == "22 of 32 cells done, 1 failed"
    assert_allclose(mq.convergence_rate(ds), [-1, -0.5])


@pytest.mark.parametrize("finished_sizes", [[], [64]])
def test_a_rate_needs_two_finished_sizes(finished_sizes):
    ds = study()
    ds["status"] = ds.status.where(ds.N.isin(finished_sizes), 0)
    rate = mq.convergence_rate(ds)
    assert rate.isnull().all()
    assert rate.standard_error.isnull().all()


def test_an_exact_method_has_zero_error_and_no_rate():
    ds = study()
    ds["estimate"] = ds.reference.broadcast_like(ds.estimate)
    errors = mq.mae(ds, reference=[1, 2])
    assert (errors == 0).all()
    assert (errors.standard_error == 0).all()
    assert mq.convergence_rate(ds, reference=[1, 2]).isnull().all()


@pytest.mark.parametrize("scale", [1e-250, 1e250])
def test_the_scale_of_the_integral_does_not_matter(scale):
    ds = study(None)
    ds["estimate"] = ds.estimate * scale
    assert_allclose(mq.mae(ds, scale).standard_error / scale, mq.mae(study(None)).standard_error)
    assert_allclose(mq.convergence_rate(ds, scale), [-1, -0.5])


def test_a_given_reference_is_matched_to_the_outputs():
    ds, expected = study().drop_vars(["reference", "reference_error"]), mq.mae(study())
    labelled = xr.DataArray([2.0, 1.0], {"output": ["b", "a"]})
    xr.testing.assert_equal(mq.mae(ds, [1, 2]), expected)
    xr.testing.assert_equal(mq.mae(ds, labelled), expected)
    xr.testing.assert_equal(mq.mae(ds.sel(output="b"), labelled), expected.sel(output="b"))


@pytest.mark.parametrize("measure", [mq.mae, mq.convergence_rate, mq.plot])
def test_a_coarse_reference_is_reported_with_the_place(measure):
    ds = study()
    ds.reference_error.loc["b"] = 1e-3
    with pytest.warns(mq.AccuracyWarning, match="1 of 16.*N=1024, method 'median', output 'b'"):
        measure(ds)
    measure(ds.sel({"method": "mc"}))
    measure(ds, reference=[1, 2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mq.mae(study().drop_vars("reference")), "no reference.*reference='sobol'"),
        (lambda: mq.mae(study(None).assign(reference=np.nan)), "isn't computed yet"),
        (lambda: mq.mae(study(), [1, 2, 3]), r"or 2 of them, got \[1, 2, 3\]"),
        (lambda: mq.mae(study(), [[1], [2, 3]]), "or 2 of them"),
        (lambda: mq.mae(study(), np.nan), "finite"),
        (lambda: mq.mae(study(), "sobol"), "got 'sobol'"),
        (lambda: mq.mae("study.zarr"), "open_results"),
        (lambda: mq.mae(study()[["estimate"]]), "lacks the variable 'status'"),
        (lambda: mq.mae(study().isel(N=[])), "empty selection"),
        (lambda: mq.plot(study().sel(N=64, drop=True)), "lacks the variable 'N'"),
        (lambda: mq.mae(survey()), "survey"),
        (lambda: mq.convergence_rate(study().sel(N=64)), "two values of N, got N=64"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(mq.InputError, match=message):
        call()
