"""The analysis follows sweeps, lists of dimensions and a k that varies."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import medqmc_dask as mq
from medqmc_dask._report.joins import is_joined
from medqmc_dask._report.report import format_tables, summary, write_report
from tests.analysis.datasets import concat, swept, table

DIMS, RATES, SIZES, COUNTS = [1, 2, 4], [0.25, 0.5], [31, 61, 127], [3, 5, 7]
EXACT = xr.DataArray(
    np.exp(np.outer(DIMS, np.square(RATES)) / 2), {"s": DIMS, "rate": RATES}, ["s", "rate"]
)


def growth(y, rate):
    return np.exp(rate * y.sum(axis=1))


@pytest.fixture(scope="module")
def ds():
    return mq.run_study(
        growth,
        DIMS,
        sweep={"rate": RATES},
        n_points=SIZES,
        methods=["median", "mc"],
        n_estimates={"median": dict(zip(SIZES, COUNTS, strict=True)).get, "mc": 3},
        replicates=4,
        reference=EXACT,
        rng=1,
    )


def by_hand(ds):
    """The MAE over s, rate, N and method."""
    return np.abs(ds["estimate"].values - EXACT.values[..., None, None, None]).mean(axis=-1)


def test_the_mae_and_the_rate_of_each_slice(ds):
    assert_allclose(mq.mae(ds), by_hand(ds))
    logs = np.log(np.moveaxis(by_hand(ds), 2, 0)).reshape(3, -1)
    assert_allclose(mq.convergence_rate(ds).values.ravel(), np.polyfit(np.log(SIZES), logs, 1)[0])


def test_the_summary_has_a_record_for_each_slice(ds):
    facts = json.loads(json.dumps(summary(ds), allow_nan=False))
    assert (facts["n_estimates"], "studies" in facts) == (None, False)
    record = facts["results"][3]
    assert (record["sweep"], record["reference"]) == ({"s": 2, "rate": 0.5}, EXACT[1, 1])
    assert [method["n_estimates"] for method in record["methods"]] == [COUNTS, [3, 3, 3]]
    assert_allclose([method["mae"] for method in record["methods"]], by_hand(ds)[1, 1].T)
    assert summary(ds.sel(s=2, rate=0.5))["results"] == [record]


@pytest.mark.parametrize("selection", [{}, {"s": 2}, {"s": [4, 1]}, {"s": 2, "rate": 0.5}], ids=str)
def test_a_sweep_and_a_selection_keep_their_attributes(ds, selection):
    assert not is_joined(ds.sel(selection))
    assert summary(ds.sel(selection))["provenance"]["Seed"] == "1"


def test_sweeps_that_are_joined_lose_their_attributes_but_stay_in_one_table(ds):
    along_it = concat([ds, ds.assign_coords(rate=[1.0, 2.0])], "rate", "minimal")
    assert is_joined(along_it)
    assert "Seed" not in summary(along_it)["provenance"]
    assert len(table(format_tables(along_it))) == 1 + 12 * 2
    studies = summary(concat([ds, ds], "t"))["studies"]
    assert [study["results"] for study in studies] == [summary(ds)["results"]] * 2


def test_a_small_sweep_has_one_table_with_every_n(ds):
    header, *rows = table(format_tables(ds))
    assert header == ["s", "rate", "N", "median", "mc", "reference"]
    assert [row[:3] for row in rows[-4:]] == [["4", "0.5", str(n)] for n in (*SIZES, "slope")]
    assert "For s = 2. MAE" in format_tables(ds.sel(s=2))


def test_the_terminal_cuts_a_long_table_and_the_files_hold_it_all(tmp_path):
    ds = swept(strike=np.arange(50) / 3)
    ds["status"].loc[{"strike": 0, "N": 1024}] = 0
    header, *rows = table(text := format_tables(ds))
    assert header == ["strike", "method", "N", "MAE", "slope", "reference"]
    assert rows[1][:4] == ["0", "mc", "256", "(6.2 ± 1.3)e-02"]
    assert rows[3][:4] == ["0.333333", "mc", "1024", "(6.2 ± 1.3)e-02"]
    assert f"... and {100 - len(rows)} more rows: medqmc report --out" in text
    assert write_report(ds, tmp_path).read_text("utf-8").count("| mc ") == 50
    assert (tmp_path / "report.tex").read_text().count("& mc &") == 50
    assert len(pd.read_csv(tmp_path / "report.csv")) == 50 * 4 * 2


def test_the_figure_has_the_error_against_the_cost_beside_that_against_s(ds):
    panels = mq.plot(ds, x="evaluations").axes
    assert [panel.get_title() for panel in panels[2:]] == ["rate = 0.5", "rate = 0.5, N = 127"]
    left, right = panels[2:]
    errors = by_hand(ds)[:, 1]
    assert_allclose(left.lines[0].get_xydata(), np.c_[np.multiply(SIZES, COUNTS), errors[-1, :, 0]])
    assert_allclose(left.lines[1].get_xydata()[:, 0], np.multiply(SIZES, 3))
    assert_allclose([line.get_ydata() for line in left.lines[2:4]], errors[:2, :, 0])
    assert_allclose(right.lines[1].get_xydata(), np.c_[DIMS, errors[:, -1, 1]])
    assert len({panel.get_ylim() for panel in panels}) == 1


def test_the_slopes_in_the_figure_are_the_tables(ds):
    *_, slopes = table(format_tables(ds))
    notes = [note.get_text().replace("−", "-") for note in mq.plot(ds).axes[2].texts]
    assert notes[::-1] == ["Slope at s = 4", f"{slopes[3]}  median", f"{slopes[4]}  mc"]


def test_one_method_is_drawn_against_s_at_each_n(ds):
    panel = Figure().subplots()
    mq.plot(ds.sel({"rate": 0.25, "method": "mc", "s": [4, 1, 2]}), ax=panel, x="s")
    for line, errors in zip(panel.lines, by_hand(ds)[:, 0, :, 1].T, strict=False):
        assert_allclose(line.get_xydata(), np.c_[DIMS, errors])
    assert panel.get_legend_handles_labels()[1] == [f"N = {n}" for n in SIZES]


def test_the_names_of_a_sweep_stay_text():
    figure = mq.plot(swept(**{r"$\oops$": [1, 2, 3], "_kind": [r"$\a$", "_b"]}))
    figure.draw_without_rendering()
    assert figure.axes[2].get_title() == "_kind = _b"
    assert figure.axes[3].get_xlabel() == r"$\oops$"
    mq.plot(swept(kind=[r"$\a$", "_b"]), x="kind").draw_without_rendering()


def test_a_failure_belongs_to_its_slice():
    def fragile(y, rate):
        if rate > 0.3 and len(y) > 100:
            raise ValueError("too steep")
        return growth(y, rate)

    with pytest.raises(mq.FailedCellsError) as caught:
        mq.run_study(fragile, 1, sweep={"rate": RATES}, n_points=1021, replicates=2, rng=1)
    ds = caught.value.dataset
    assert "Failed at rate = 0.5, N = 1021, method median, replicate 0" in format_tables(ds)
    assert [len(summary(ds.sel(rate=rate))["failures"]) for rate in RATES] == [0, 2]


def test_slices_that_went_through_different_n_are_pooled_stage_by_stage():
    ds = swept(methods=["auto"], rate=range(1, 21)).isel(replicate=[0]).sortby("N")
    own = ds["N"].isin([16, 256]) == (ds["rate"] % 2 == 1)  # The others have 64 and 1024.
    ds = ds.drop_vars(["reference", "reference_error"])
    ds = ds.assign(error=ds["status"] / ds["N"], status=ds["status"] * own)
    line = mq.plot(ds).axes[0].lines[0]
    assert_allclose(line.get_xydata(), [[40, (1 / 16 + 1 / 64) / 2], [640, 2.5 / 1024]])


def test_a_swept_integral_is_reported_at_the_last_n_of_each_slice(tmp_path):
    options = {"atol": 1e-3, "method": "median", "rng": 1, "store": tmp_path / "i.zarr"}
    result = mq.integrate(growth, 1, sweep={"rate": [0.01, 1.0]}, **options)
    ds = mq.open_results(tmp_path / "i.zarr")
    header, *rows = table(text := format_tables(ds))
    assert header == ["rate", "N", "estimate"]
    assert int(rows[0][1]) < int(rows[1][1])
    for row, estimate, error in zip(rows, result.estimate, result.error, strict=True):
        assert_allclose([float(x) for x in row[2].split(" ± ")], [estimate, error], atol=error / 20)
    assert "2 of 2 slices have an estimate" in text
    assert "finished cells alone" not in text + format_tables(ds.sel(rate=0.01))

    write_report(ds, tmp_path)
    last = pd.read_csv(tmp_path / "report.csv")
    assert_allclose(last[["estimate", "error"]].T, [result.estimate, result.error], rtol=1e-12)
    assert len(pd.read_csv(tmp_path / "report-stages.csv")) == (ds["status"] == 1).sum()
    figure = mq.plot(ds)
    assert not figure.get_suptitle()
    assert_allclose(figure.axes[1].lines[0].get_xydata(), np.c_[[0.01, 1], result.estimate])
