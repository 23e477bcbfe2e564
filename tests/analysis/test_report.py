import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import medqmc_dask as mq
from medqmc_dask._report.report import format_tables, summary, write_report
from tests.analysis.datasets import SELECTIONS, stored, study, survey, table


def strict_summary(ds):
    return json.loads(json.dumps(summary(ds), allow_nan=False))


def test_the_summary_of_a_study(tmp_path):
    facts = strict_summary(stored(study(), tmp_path / "s.zarr"))
    assert facts["cells"] == {"total": 32, "done": 32, "failed": 0}
    assert facts["n_points"] == [16, 64, 256, 1024]
    output = facts["results"][1]
    assert (output["output"], output["reference"]) == ("b", 2)
    assert output["methods"][1]["method"] == "mc"
    assert_allclose(output["methods"][1]["mae"], [1 / 2, 1 / 4, 1 / 8, 1 / 16])
    assert_allclose([method["slope"] for method in output["methods"]], [-1, -0.5])


def test_a_few_outputs_share_one_table_with_every_n():
    header, *rows = table(format_tables(study()))
    assert header == ["output", "N", "median", "mc", "reference"]
    assert rows[5] == ["b", "16", "(1.25 ± 0.26)e-01", "(5.0 ± 1.0)e-01", "2.0000000000 ± 2.0e-09"]
    # Each log MAE has the standard error SPREAD / 2, and Σ(log N − its mean)² is 9.6.
    assert rows[9] == ["b", "slope", "-1.000 ± 0.066", "-0.500 ± 0.066"]


def test_the_report_begins_with_what_was_computed(tmp_path):
    ds = mq.run_study(mq.problems.Keister(3), n_points=31, replicates=2, rng=7)
    facts = strict_summary(ds)["provenance"]
    assert (facts["Dimension"], facts["Seed"]) == ("s = 3", "7")
    assert format_tables(ds).split("\n")[0].endswith("  a study of Keister(dim=3)")
    assert "- **Seed:** 7\n" in write_report(ds, tmp_path).read_text("utf-8")


def test_the_standard_error_of_a_surveys_quantile_is_that_of_an_order_statistic():
    errors = strict_summary(survey())["results"][0]["log2_standard_error"]
    q = np.array([0.5, 0.75, 0.9])  # The logarithms have the density 1.
    assert_allclose(list(errors.values()), np.sqrt(q * (1 - q) / 101))


def test_the_summary_of_a_survey(tmp_path):
    ds = stored(survey(), tmp_path / "s.zarr")
    first = strict_summary(ds)["results"][0]
    assert (first["N"], first["method"], first["replicates"]) == (257, "random", 101)
    assert_allclose(list(first["log2_error"].values()), [0.5, 0.75, 0.9, 1] - np.log2(257))
    assert "-9.0056" in format_tables(ds)
    assert strict_summary(ds.sel({"N": 257, "method": "random"}))["results"] == [first]


@pytest.mark.parametrize("selection", SELECTIONS, ids=str)
def test_selections_keep_their_numbers(selection):
    ds = study().sel(selection)
    assert strict_summary(ds)["results"][-1]["methods"][-1]["method"] == "mc"
    assert ("3.75e-01" if "replicate" in selection else "(2.50 ± 0.51)e-01") in format_tables(ds)


def test_unfinished_cells_are_counted():
    ds = study(None)
    ds.status.loc[{"N": 16, "method": "mc", "replicate": [0, 1]}] = [0, 2]
    ds.status.loc[{"N": 1024}] = 0
    assert strict_summary(ds)["results"][0]["methods"][0]["mae"][-1] is None
    text = format_tables(ds)
    assert "22 of 32 cells done, 1 failed" in text
    assert "2.50e-01 (2 of 4)" in text


@pytest.mark.parametrize("make", [study, survey])
def test_work_that_has_not_begun_has_a_report(make, tmp_path):
    ds = make().map(lambda values: values * (0 if values.name == "status" else np.nan))
    assert strict_summary(ds)["cells"]["done"] == 0
    assert f"0 of {ds.status.size} cells" in write_report(ds, tmp_path).read_text("utf-8")


def test_without_a_reference_the_report_shows_the_spread(tmp_path):
    ds = study(None).drop_vars(["reference", "reference_error"])
    text = write_report(ds, tmp_path / "new" / "é f").read_text("utf-8")
    assert " 0.94 ± 0.30 |" in text
    assert "![The standard deviation against N](figure.png)" in text
    assert (tmp_path / "new" / "é f" / "figure.pdf").read_bytes().startswith(b"%PDF")


def test_a_coarse_reference_is_part_of_the_report():
    ds = study(None).assign(reference_error=1e-3)
    assert "too coarse for 2 of 8" in strict_summary(ds)["warnings"][0]
    assert "Warning: The reference is too coarse" in format_tables(ds)


def test_labels_stay_text(tmp_path):
    ds = study(["<b>[x](y)"], ["a|b*", "\x1b[2J"])
    text = write_report(ds, tmp_path).read_text("utf-8")
    assert r"For &lt;b&gt;\[x\](y)" in text
    assert r"a\|b\*" in text
    assert "\x1b" not in text + format_tables(ds)


def test_a_file_in_place_of_the_folder_is_left_alone(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(mq.InputError, match="Can't make the folder"):
        write_report(study(), tmp_path / "out")
    assert (tmp_path / "out").read_text() == "mine"


def test_failures_are_quoted_for_the_selected_cells():
    ds = study(None)
    ds.status.loc[{"N": [16, 64], "method": "mc"}] = 2
    cells = [(n, replicate) for n in (16, 64) for replicate in range(4)]
    failures = [{"N": n, "method": "mc", "replicate": r, "message": "a\n\x1b"} for n, r in cells]
    ds.attrs["failures"] = json.dumps(failures)
    assert strict_summary(ds.sel(N=64))["failures"] == failures[4:]
    assert strict_summary(ds.sel({"method": "median"}))["failures"] == []
    text = format_tables(ds)
    assert r"Failed at N = 64, method mc, replicate 0: a\n\x1b" in text
    assert "3 more messages" in text


@pytest.mark.parametrize("make", [study, survey])
def test_where_selects_as_sel_does(make):
    ds = make()
    expected = strict_summary(ds.sel(N=ds.N > 300))["results"]
    assert (
        strict_summary(ds.where((ds.N > 300) & (ds.status == 1), drop=True))["results"] == expected
    )


def test_outputs_without_labels_are_numbered():
    ds = study().assign_coords(output=[0, 1])
    assert "For output 1." in format_tables(ds.sel(output=1))
    assert mq.plot(ds).axes[1].get_title() == "output 1"
