"""Shapes, names and coordinates hold through studies, stores and reports."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import medqmc_dask as mq
from medqmc_dask._report.report import format_tables, summary, write_files
from tests.outputs import EXACT, STRIKES, frame, greeks, grid, ragged, surface
from tests.support import PROBE, Counted, assert_same_bits, files_of

STUDY = {"n_points": [31, 127], "replicates": 3, "n_estimates": 3, "rng": 1}
SHUFFLED = EXACT.T.sortby("strike", ascending=False)
GREEKS = {"delta": SHUFFLED / 100, "price": EXACT.values}
RAGGED = {"pair": [1, 2], "mass": 1, "price": SHUFFLED}
BOTH = [*EXACT.values.flat, *EXACT.values.ravel() / 100]


def strip(y):
    return surface(y).isel(maturity=0)


@pytest.mark.parametrize(
    ("func", "reference", "flat"),
    [
        (grid, EXACT.values, EXACT),
        (grid, EXACT, EXACT),
        (grid, [1, 2], [1, 2] * 3),
        (surface, SHUFFLED, EXACT),
        (surface, SHUFFLED.to_pandas(), EXACT),
        (surface, SHUFFLED.to_series(), EXACT),
        (surface, SHUFFLED.stack(both=[...]), EXACT),
        (surface, pd.Series({110: 3, 100: 2, 90: 1, 80: 0}), [1, 1, 2, 2, 3, 3]),
        (greeks, GREEKS, BOTH),
        (greeks, xr.Dataset({"delta": SHUFFLED / 100, "price": SHUFFLED}), BOTH),
        (greeks, pd.Series({"delta": 2, "price": 1}), [1] * 6 + [2] * 6),
        (ragged, RAGGED, [*EXACT.values.flat, 1, 1, 2]),
        (frame, {"a": 3, "b": 1}, [1, 3]),
        (frame, pd.Series({"a": 3, "b": 1}), [1, 3]),
        (frame, [1, 3], [1, 3]),
        (lambda y: pd.DataFrame(y**2), pd.Series([5, 6], [1, 2]), [5, 6]),
        (strip, SHUFFLED[0], EXACT[:, 0]),
        (strip, {110: 3, 100: 2, 90.0: 1}, [1, 2, 3]),
    ],
)
def test_a_reference_finds_its_outputs(func, reference, flat):
    ds = mq.run_study(func, 2, reference=reference, **STUDY)
    assert_allclose(ds["reference"].values.ravel(), np.ravel(flat))
    misses = abs(ds["estimate"].values.reshape(2, 3, -1) - np.ravel(flat)).mean(axis=1)
    for errors in (mq.mae(ds), mq.mae(ds.drop_vars("reference"), reference)):
        assert errors.dims[2:] == ds["reference"].dims
        assert_allclose(errors.values.reshape(2, -1), misses)
        assert errors.attrs["finished"] == "6 of 6 cells done"
    slopes = np.log(misses[1] / misses[0]) / np.log(127 / 31)
    assert_allclose(mq.convergence_rate(ds).values.ravel(), slopes)


@pytest.mark.parametrize("func", [grid, surface, greeks, ragged, frame, strip])
@pytest.mark.parametrize("sweep", [None, {"shift": [2, 1]}])
def test_a_result_or_a_study_is_a_reference(func, sweep):
    def model(y, shift=0):
        return func(y + shift)

    r = mq.integrate(model, 2, n_points=4099, method="median", sweep=sweep, rng=2)
    ds = mq.run_study(model, 2, reference=r, sweep=sweep, **STUDY)
    assert_array_equal(ds["reference"].values.ravel(), r.to_pandas()["estimate"])
    assert (ds["reference_error"] > 0).all()
    ds = ds.drop_vars("reference_error")
    for reference in (r, r.to_xarray(), r.to_pandas(), r.estimate, ds["reference"]):
        xr.testing.assert_equal(mq.mae(ds, reference), mq.mae(ds))


@pytest.mark.parametrize(
    "selection", [{"strike": 100}, {"strike": [110, 90], "output": "delta"}, {"output": ["delta"]}]
)
def test_a_selection_is_analysed_like_the_whole(selection):
    ds = mq.run_study(greeks, 2, reference=GREEKS, **STUDY)
    xr.testing.assert_allclose(mq.mae(ds.sel(selection), GREEKS), mq.mae(ds).sel(selection))
    assert "joined" not in format_tables(ds.sel(selection))


@pytest.mark.parametrize(
    ("func", "reference", "words"),
    [
        (greeks, {"price": 1}, "no value for output 'delta'"),
        (surface, EXACT[:2], "no value for strike=110"),
        (surface, EXACT.values.T, "doesn't fit the shape"),
        (surface, EXACT.assign_coords(strike=[90, 90, 100]), "repeats a label"),
        (frame, pd.Series({"a": 1, "c": 2}), "no value for output 'b'"),
        (grid, np.inf, "finite"),
    ],
)
def test_a_reference_that_fits_nothing_is_refused(func, reference, words):
    with pytest.raises(mq.InputError, match=words):
        mq.run_study(func, 2, reference=reference, **STUDY)


@pytest.mark.parametrize(
    ("func", "dims", "version"),
    [
        (grid, ("output_0", "output_1"), 2),
        (greeks, ("output", "strike", "maturity"), 2),
        (ragged, ("output",), 2),
        (frame, ("output",), 1),
        (lambda y: frame(y).rename_axis(columns="m/s"), ("output",), 1),
        (lambda y: dict(frame(y)), ("output",), 1),
    ],
)
def test_a_store_resumes_merges_and_travels(func, dims, version, tmp_path):
    whole = mq.run_study(func, 2, **STUDY)
    assert (whole["estimate"].dims[3:], whole.attrs["format_version"]) == (dims, version)
    parts = [tmp_path / "0", tmp_path / "1"]
    for i, part in enumerate(parts):
        mq.run_study(Counted(func), 2, store=part, shard=(i, 2), **STUDY)
    assert_same_bits(mq.merge(parts, store := tmp_path / "all"), whole)
    assert_same_bits(mq.run_study(counted := Counted(func), 2, store=store, **STUDY), whole)
    assert counted.points <= PROBE
    for ds in (mq.open_results(store), xr.open_zarr(store)):
        ds.to_netcdf(tmp_path / "all.nc")
        assert_same_bits(mq.open_results(tmp_path / "all.nc"), whole)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (surface, lambda y: surface(y).assign_coords(strike=[1, 2, 3])),
        (grid, lambda y: grid(y).reshape(-1, 2, 3)),
        (grid, lambda y: grid(y).reshape(-1, 6)),
        (frame, lambda y: frame(y).set_axis(["a", "b"], axis=1)),
        (frame, lambda y: frame(y).set_axis(["c", "d"], axis=1)),
    ],
)
@pytest.mark.parametrize("sweep", [None, {"p": [1]}])
def test_a_store_refuses_another_form(before, after, sweep, tmp_path):
    mq.run_study(lambda y, p=0: before(y), 2, sweep=sweep, store=tmp_path, **STUDY)
    files = files_of(tmp_path)
    with pytest.raises(mq.StoreError, match="the form of the outputs"):
        mq.run_study(lambda y, p=0: after(y), 2, sweep=sweep, store=tmp_path, **STUDY)
    assert files_of(tmp_path) == files


def test_names_that_show_a_swept_value_are_not_given_to_other_slices(tmp_path):
    def func(y, p):
        return frame(y).add_suffix(str(p))

    for p in (1, 2, 3):
        ds = mq.run_study(func, 2, sweep={"p": [p]}, store=tmp_path, **STUDY)
        assert ("output_name" in ds.coords) == (p == 1)


def test_a_report_has_a_column_for_each_coordinate(tmp_path):
    ds = mq.run_study(greeks, 2, reference=GREEKS, **STUDY)
    write_files(ds, tmp_path, "N")
    table = pd.read_csv(tmp_path / "report.csv").set_index(["output", "strike", "maturity", "N"])
    place = {"output": "delta", "strike": 110, "maturity": 0.5, "N": 127}
    assert table.loc[tuple(place.values()), "mae"] == pytest.approx(mq.mae(ds).sel(place).item())
    record = json.loads(json.dumps(summary(ds), allow_nan=False))
    assert record["cells"]["total"] == 6
    assert record["provenance"]["Outputs by strike"] == "90, 100, 110"
    assert record["results"][-1]["coords"] == {"strike": 110, "maturity": 2}


def test_a_report_names_the_columns_and_keeps_their_numbers(tmp_path):
    ds = mq.run_study(lambda y: frame(y).rename(columns={"a": "=cmd()"}), 2, **STUDY)
    write_files(ds, tmp_path, "N")
    table = pd.read_csv(tmp_path / "report.csv")
    assert table[["output", "output_name"]].values[-1].tolist() == [1, "'=cmd()"]
    assert format_tables(ds).count("=cmd()") > 1
    assert summary(ds)["results"][1]["output"] == "output 1"


@pytest.mark.parametrize("func", [surface, strip])
def test_errors_are_drawn_against_a_coordinate(func):
    ds = mq.run_study(func, 2, reference=100, **STUDY)
    panel = mq.plot(ds, x="strike").axes[0]
    assert panel.get_xlabel() == "strike"
    assert_array_equal(panel.lines[0].get_xdata(), STRIKES)


def test_joined_studies_keep_their_outputs():
    studies = [mq.run_study(greeks, 2, reference=GREEKS, **STUDY | {"rng": x}) for x in (1, 2)]
    joined = xr.concat(studies, "run")
    xr.testing.assert_equal(mq.mae(joined, GREEKS).isel(run=1), mq.mae(studies[1]))
    assert summary(joined)["studies"][1]["results"] == summary(studies[1])["results"]
