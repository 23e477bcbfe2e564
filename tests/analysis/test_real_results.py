"""The analysis of what the entry points really store."""

import json
import math

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import medqmc_dask as mq
from medqmc_dask._report.report import format_tables, summary, write_report
from medqmc_dask._report.rounding import with_error


def growth(y):
    return np.exp(y[:, 0] / 2)


EXACT = math.exp(1 / 8)


def test_a_store_reads_alike_with_plain_xarray(tmp_path):
    store = tmp_path / "s.zarr"
    for sizes in ([1021, 4099], [67, 257]):  # Extending leaves N unsorted on disk.
        mq.run_study(
            growth, 1, n_points=sizes, methods=["median", "mc"], reference=EXACT, rng=1, store=store
        )
    ours, plain = mq.open_results(store), xr.open_zarr(store)
    assert summary(plain) == summary(ours)
    assert_allclose(mq.mae(plain), abs(ours.estimate - EXACT).mean("replicate"))
    rate = mq.convergence_rate(plain)
    assert abs(rate.sel({"method": "mc"}) + 0.5) < 0.15
    assert rate.sel({"method": "median"}) < -0.75


def test_a_tolerance_run_shows_the_error_bar_of_each_stage(tmp_path):
    result = mq.integrate(growth, 1, atol=2e-5, method="median", rng=1, store=tmp_path / "i.zarr")
    ds = mq.open_results(tmp_path / "i.zarr")
    facts = json.loads(json.dumps(summary(ds), allow_nan=False))
    (stages,) = facts["results"][0]["methods"]
    assert (facts["kind"], facts["outcome"]) == ("integral", "converged")
    assert len(facts["n_points"]) > 1
    assert (stages["mean"][-1], stages["error"][-1]) == (result.estimate, result.error)

    (panel,) = mq.plot(ds).axes
    assert panel.get_ylabel() == "Half-width of the error bar"
    assert_allclose(panel.lines[0].get_ydata(), stages["error"])
    assert_allclose(mq.mae(ds, EXACT)[-1], abs(result.estimate - EXACT))
    assert mq.mae(ds, result)[-1] == 0
    assert mq.convergence_rate(ds, EXACT) < 0
    assert "at 95% confidence" in write_report(ds, tmp_path).read_text("utf-8")


@pytest.mark.parametrize("n_estimates", [1, 3])
def test_a_single_result_has_a_table_and_no_figure(n_estimates, tmp_path):
    problem = mq.problems.LognormalDiffusion(2)
    result = mq.integrate(problem, n_points=31, n_estimates=n_estimates, method="median", rng=1)
    text = write_report(result.to_dataset(), tmp_path).read_text("utf-8")
    value, error = result.estimate[1], result.error[1]
    assert f" {with_error(value, error) if n_estimates > 1 else f'{value:.12g}'} |" in text
    assert {path.name for path in tmp_path.iterdir()} == {"report.md", "report.tex", "report.csv"}


def test_failed_cells_are_left_out_and_quoted():
    def fragile(y):
        if abs(y).max() > 4.2:
            raise ValueError("too far out")
        return growth(y)

    with pytest.raises(mq.FailedCellsError) as caught:
        mq.run_study(fragile, 1, n_points=[7, 65537], replicates=4, reference=EXACT, rng=1)
    ds = caught.value.dataset
    assert mq.mae(ds).replicates.values.ravel().tolist() == [4, 0]
    assert "4 of 8 cells done, 4 failed" in mq.plot(ds).get_suptitle()
    assert "too far out" in format_tables(ds)
    assert "too far out" not in format_tables(ds.sel(N=7))
