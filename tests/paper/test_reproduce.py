import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import medqmc_dask as mq
from medqmc_dask._paper import folder, reproduce
from medqmc_dask._paper.convergence import OPTION

REFERENCES = {
    "example2": [0.465770887, 7.07552926, 0.106172905, 0.659775790],
    "example3": [0.107025528, 0.107025528],
}


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    out = tmp_path_factory.mktemp("paper") / "é out"
    return out, reproduce([], out, quick=True)


def copy_of(quick, tmp_path, *stores):
    for store in stores:
        shutil.copytree(quick[0] / store, tmp_path / store)
    return tmp_path


def column(result, example, key):
    return [record[key] for record in result.summary["examples"][example]["comparison"]]


def test_the_folder_holds_stores_figures_and_the_report(quick):
    out, result = quick
    report = (out / "report.md").read_text("utf-8")
    assert json.loads(json.dumps(result.summary, allow_nan=False)) == result.summary
    for number in (1, 2, 3):
        assert (xr.open_zarr(out / f"example{number}.zarr").status == 1).all()
        assert (out / f"figure{number}.png").read_bytes().startswith(b"\x89PNG")
        assert f"(figure{number}.png)" in report
        assert not result.summary["examples"][f"example{number}"]["full_size"]
    printed = "-4.8631 -6.6129 -4.4726 -6.0716 -5.7299 -8.0555 1.2581 -0.2462 -2.7858 -3.1055"
    assert all(value in report and value in result.text for value in printed.split())
    assert report.count("Smaller than in the paper") == 3


@pytest.mark.parametrize(
    ("quantity", "stated", "squared", "tolerance"),
    [
        ("q75", [-4.791, -6.525], [-4.867, -6.608], 0.1),
        ("q90", [-4.411, -5.987], [-4.477, -6.062], 0.2),
        ("cbc", [-5.7252, -8.0225], [-5.8294, -8.1467], 1e-3),  # Either branch of the first tie.
    ],
)
def test_example_1_has_the_independent_values(quick, quantity, stated, squared, tolerance):
    rows = np.array(column(quick[1], "example1", "quantity")) == quantity
    for reading, expected in (("stated", stated), ("squared", squared)):
        ours = np.array(column(quick[1], "example1", reading))[rows]
        assert_allclose(ours, expected, atol=tolerance, rtol=0)


def test_example1_zarr_holds_the_space_as_stated(quick):
    ds = mq.open_results(quick[0] / "example1.zarr")
    assert_allclose(np.log2(ds.cbc_error), [-5.7252, -8.0225], atol=1e-3, rtol=0)


@pytest.mark.parametrize("example", REFERENCES)
def test_the_studies_bear_out_the_paper(quick, example):
    out, result = quick
    ds = mq.open_results(out / f"{example}.zarr")
    assert_allclose(ds.reference, REFERENCES[example], rtol=2e-5)
    mc, cbc, median = (
        abs(ds.estimate - ds.reference).mean("replicate").sel({"method": name}).values
        for name in ("mc", "cbc", "median")
    )
    ratios = column(result, example, "median_over_cbc")
    assert_allclose(ratios, (median / cbc).prod(axis=0) ** (1 / len(cbc)))
    assert_allclose(column(result, example, "mc_over_median"), mc[-1] / median[-1])
    assert max(ratios) < 3
    for slopes in column(result, example, "slope"):
        assert abs(slopes["mc"] + 0.5) < 0.12
        assert max(slopes["cbc"], slopes["median"]) < -0.65


def test_a_full_run_extends_a_quick_one_and_a_quick_one_then_changes_nothing(
    quick, tmp_path, monkeypatch
):
    monkeypatch.setattr(folder, "EXAMPLES", [replace(OPTION, n_points=OPTION.n_points[:8])])
    out = copy_of(quick, tmp_path, "example2.zarr")
    small = mq.open_results(out / "example2.zarr")
    full = reproduce(["example2"], out, quick=False)
    large = mq.open_results(out / "example2.zarr")
    assert full.summary["examples"]["example2"]["full_size"]
    xr.testing.assert_equal(large.seconds.sel(N=small.N), small.seconds)  # Not computed again.
    assert_allclose(large.reference, REFERENCES["example2"], rtol=1e-7)

    assert reproduce(["example2"], out, quick=True) == full
    xr.testing.assert_equal(mq.open_results(out / "example2.zarr"), large)


def test_the_report_keeps_earlier_examples_and_leaves_out_other_studies(quick, tmp_path):
    out = copy_of(quick, tmp_path, "example1.zarr", "example1-psi-squared.zarr")
    mq.run_study(mq.problems.Keister(), n_points=7, store=out / "example2.zarr")
    result = reproduce([" Example3", "example3"], out, quick=True, seed=2)
    assert list(result.summary["examples"]) == ["example3"]
    assert "Example 1" not in result.text
    _, first, second, third = (out / "report.md").read_text("utf-8").split("\n## ")
    assert "with seed 1" in first
    assert "holds other results" in second
    assert "with seed 2" in third


def test_another_seed_is_refused_before_any_example_runs(quick, tmp_path):
    out = copy_of(quick, tmp_path, "example3.zarr")
    with pytest.raises(mq.StoreError, match=r"seed \(1 there, 2 here\)"):
        reproduce([], out, quick=True, seed=2)
    assert [path.name for path in out.iterdir()] == ["example3.zarr"]


def test_an_unknown_example_is_refused(tmp_path):
    with pytest.raises(mq.InputError, match="'example4' is not an example"):
        reproduce(["example4"], tmp_path / "out", quick=True)
    assert not (tmp_path / "out").exists()


def test_the_study_file_of_the_two_claims_is_what_the_manual_says():
    from medqmc_dask._cli.inputs.study_file import read_study_file

    request = read_study_file(Path(__file__).parents[2] / "docs/two-claims.toml").plan()
    assert request.labels["s"] == [8, 16, 32, 64, 128, 256]
    sizes = request.labels["N"]
    assert [request.counts[n, "growing k"] for n in (sizes[0], 4093, sizes[-1])] == [27, 47, 55]
    assert {request.counts[n, "k = 11"] for n in sizes} == {11}
