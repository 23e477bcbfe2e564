"""``medqmc report``: its options, and what it says that it wrote."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

import medqmc_dask as mq
from tests.support import growth


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n_points": 31, "reference": 1.7}, "no figure, since a single estimate"),
        ({"n_points": [31, 61]}, "no figure, since one replicate without a reference"),
        ({"n_points": [31, 61], "reference": 1.7}, "figure.png and figure.pdf beside it"),
    ],
)
def test_the_message_tells_whether_there_is_a_figure(medqmc, options, words, tmp_path):
    mq.run_study(growth, 2, replicates=1, rng=1, store="s.zarr", **options)
    assert words in medqmc("report", "s.zarr", "--out", "out", code=0).err
    figures = {"figure.png", "figure.pdf", "report-slopes.csv"} if "figure.png" in words else set()
    files = {path.name for path in (tmp_path / "out").iterdir()}
    assert files == {"report.md", "report.tex", "report.csv", *figures}


def test_a_folder_that_cannot_be_made_gets_an_option_to_try(medqmc):
    mq.run_study(growth, 2, n_points=31, replicates=1, rng=1, store="s.zarr")
    medqmc("report", "s.zarr", "--out", "model.py").refused("'model.py'", "Try --out results.")


def two(y):
    return np.stack([y[:, 0], y[:, 0] ** 2], axis=1)


@pytest.mark.parametrize(
    ("typed", "values"),
    [("1/4", [0.25, 0.25]), ("0,1", [0, 1]), ("[-1e-3, 2^0]", [-1e-3, 1]), ("-0.5, 1", [-0.5, 1])],
)
def test_a_typed_reference_replaces_the_stores_for_the_report_alone(medqmc, typed, values):
    ds = mq.run_study(two, 1, n_points=31, replicates=3, reference=[5, 5], rng=1, store="s.zarr")
    results = medqmc("report", "s.zarr", "--reference", typed, "--json", code=0).json["results"]
    assert [output["reference"] for output in results] == values
    expected = abs(ds["estimate"].values[0, 0] - values).mean(axis=0)
    assert_allclose([output["methods"][0]["mae"][0] for output in results], expected)
    assert mq.open_results("s.zarr")["reference"].values.tolist() == [5, 5]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--reference", "1,2,3"], "--reference has 3 values, but takes 1 or 2"),
        (["--reference", "[[1], [2, 3]]"], "--reference must be a number or a list"),
        (["--reference", "sobol"], "--reference must be a number or a list"),
        (["--reference", ""], "--reference must be a number or a list"),
        (["--reference", "nan"], "--reference must be finite"),
        (["--x", "seconds"], "Try --out results."),
        (["--x", "s", "--out", "out"], "--x must be one of 'N', 'evaluations', 'seconds'"),
    ],
)
def test_a_wrong_option_is_refused(medqmc, options, words, tmp_path):
    mq.run_study(two, 1, n_points=31, replicates=2, rng=1, store="s.zarr")
    medqmc("report", "s.zarr", *options).refused(words)
    assert not (tmp_path / "out").exists()


def test_the_figure_follows_x_and_the_store_may_be_zipped(medqmc, tmp_path):
    mq.run_study(growth, 2, n_points=[31, 61], replicates=2, rng=1, store="s.zarr")
    archive = shutil.make_archive("sent", "zip", base_dir="s.zarr")
    medqmc("report", archive, "--out", "out", "--x", "seconds", code=0)
    assert "against the compute time" in (tmp_path / "out" / "report.md").read_text("utf-8")


def scaled(y, scale):
    return scale * two(y)


@pytest.mark.parametrize(
    ("typed", "values"),
    [("0,1,0,2", [0, 1, 0, 2]), ("[[0, 1], [0, 2]]", [0, 1, 0, 2]), ("0,1", [0, 1, 0, 1])],
)
def test_a_sweeps_references_are_typed_in_the_order_of_its_table(medqmc, typed, values):
    mq.run_study(scaled, 1, sweep={"scale": [1, 2]}, n_points=31, rng=1, store="s.zarr")
    results = medqmc("report", "s.zarr", "--reference", typed, "--json", code=0).json["results"]
    assert [case["sweep"]["scale"] for case in results] == [1, 1, 2, 2]
    assert [case["reference"] for case in results] == values
