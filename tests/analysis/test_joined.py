"""Studies that xarray has joined give what each gives apart."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import medqmc_dask as mq
from medqmc_dask._report.report import format_tables, summary, write_report
from tests.analysis.datasets import concat, curves, study, survey, table


def keister(dim, **options):
    problem = mq.problems.Keister(dim)
    options = {"n_points": [31, 127], "methods": ["median", "mc"], "replicates": 4} | options
    return mq.run_study(problem, **{"reference": problem.exact, "rng": 1} | options)


@pytest.fixture(scope="module")
def two():
    return [keister(2), keister(8)]


def by_hand(ds):
    """The MAE of one study that was never joined."""
    return np.abs(ds["estimate"].values - ds["reference"].values).mean(axis=2)


def slopes_by_hand(ds):
    logs = np.log(by_hand(ds))
    fitted = np.polyfit(np.log(ds["N"].values), logs.reshape(len(logs), -1), 1)[0]
    return fitted.reshape(logs.shape[1:])


def test_keister_in_two_and_eight_dimensions(two):
    ds, expected = concat(two, "s"), [by_hand(each) for each in two]
    assert_allclose(mq.mae(ds), expected)
    assert_allclose(mq.convergence_rate(ds), [slopes_by_hand(each) for each in two])


def test_each_study_has_its_panel_and_its_tables(two, tmp_path):
    ds = concat(two, pd.Index([2, 8], name="dim"))
    figure = mq.plot(ds)
    assert [panel.get_title() for panel in figure.axes] == ["dim = 2", "dim = 8"]
    assert_allclose(curves(figure), [by_hand(each).T for each in two])
    _, first, second = re.split(r"dim=[28]\n=====\n\n", format_tables(ds))
    assert [table(first), table(second)] == [table(format_tables(each)) for each in two]
    assert first.startswith("Study with k = 11: 16 of 16 cells done.")
    assert "## dim=8" in write_report(ds, tmp_path).read_text("utf-8")
    assert (tmp_path / "figure.png").exists()


@st.composite
def random_studies(draw, outputs):
    """Studies that differ in their N, methods, replicates, k and reference."""
    sizes = sorted(draw(st.sets(st.sampled_from([8, 16, 64, 512]), min_size=2)))
    methods = sorted(draw(st.sets(st.sampled_from(["mc", "median", "own"]), min_size=1)))
    labels = {"N": sizes, "method": np.array(methods, object)}
    labels["replicate"] = range(draw(st.integers(1, 4)))
    if outputs:
        labels["output"] = sorted(draw(st.sets(st.sampled_from("abc"), min_size=1)))
    shape, k = [len(each) for each in labels.values()], draw(st.integers(1, 3))
    rng = np.random.default_rng(draw(st.integers(0, 100)))
    reference = rng.normal(0, 100, shape[3:])
    estimate = xr.Variable(list(labels), reference + rng.normal(size=shape))
    variables = {
        "estimate": estimate,
        "estimates": estimate.set_dims({"estimator": k, **estimate.sizes}),
        "status": (estimate.dims[:3], np.ones(shape[:3], np.int8)),
        "reference": (estimate.dims[3:], reference),
    }
    return xr.Dataset(variables, labels | {"estimator": range(k)}, {"n_estimates": k})


@settings(max_examples=12)
@given(st.data(), st.booleans(), st.booleans(), st.sampled_from(["all", "different"]))
def test_concatenated_equals_apart(data, outputs, labelled, data_vars):
    studies = [data.draw(random_studies(outputs)) for _ in range(4)]
    rows = [concat(studies[:2], "s", data_vars), concat(studies[2:], "s", data_vars)]
    if not all("s" in row["estimate"].dims for row in rows):  # Equal studies don't differ.
        rows = [concat(studies[:2], "s"), concat(studies[2:], "s")]
    ds = concat(rows, "t")
    ds = ds.assign_coords(s=["x", "y"], t=[5, 3]) if labelled else ds
    ds = ds.transpose(*data.draw(st.permutations(sorted(ds.dims))))
    errors, rates = mq.mae(ds), mq.convergence_rate(ds)
    assert errors.count() == sum(by_hand(each).size for each in studies)
    for (t, s), own in zip(np.ndindex(2, 2), studies, strict=True):
        labels = {dim: own[dim].values for dim in ("N", "method", "output") if dim in own.dims}
        found = errors.isel(s=s, t=t).sel(labels).transpose(*labels)
        assert_allclose(found, by_hand(own))
        assert_allclose(found.standard_error, mq.mae(own).standard_error)
        del labels["N"]
        assert_allclose(rates.isel(s=s, t=t).sel(labels).transpose(*labels), slopes_by_hand(own))
    tables = format_tables(ds)
    assert all(format_tables(own).partition(" cells done.")[2] in tables for own in studies)


RESHAPED = {
    "transposed": lambda ds: ds.transpose("replicate", "method", ..., "s"),
    "lazy": lambda ds: ds.chunk({"s": 1, "replicate": 2}),
    "reversed N": lambda ds: ds.isel(N=[1, 0]),
    "stacked with replicate": lambda ds: ds.stack(z=("s", "replicate")),
    "stacked with N": lambda ds: ds.stack(z=("s", "N")),
    "all stacked": lambda ds: ds.stack(z=("s", "N", "method", "replicate")),
    "masked": lambda ds: ds.where(ds["status"] == 1),
}


@pytest.mark.parametrize("reshape", RESHAPED.values(), ids=RESHAPED)
def test_the_layout_does_not_matter(two, reshape):
    ds = reshape(concat(two, pd.Index([2, 8], name="s")))
    expected = np.array([by_hand(each) for each in two])
    errors = mq.mae(ds).unstack().transpose("s", "N", "method").sel({"method": ["median", "mc"]})
    assert_allclose(errors, expected)
    rates = mq.convergence_rate(ds).sel({"method": "mc"})
    assert_allclose(rates, [slopes_by_hand(each)[1] for each in two])
    assert_allclose(np.sort(curves(mq.plot(ds)), axis=1), np.sort(expected.swapaxes(1, 2), axis=1))


@pytest.mark.parametrize("name", ["dim", "drop", "replicates", "n_points", "a b"])
def test_an_extra_dimension_may_have_any_name(two, name):
    ds = concat(two, pd.Index([2, 8], name=name))
    assert_allclose(mq.mae(ds).sel({name: 8}), by_hand(two[1]))
    assert_allclose(mq.mae(ds.sel({name: 8})), by_hand(two[1]))
    assert_allclose(mq.convergence_rate(ds).sel({name: 8}), slopes_by_hand(two[1]))
    assert_allclose(curves(mq.plot(ds.sel({name: 8}))), [by_hand(two[1]).T])


def test_stacked_extra_dimensions_stay_stacked_and_name_the_panels(two):
    ds = concat([concat(two, "s"), concat(two[::-1], "s")], pd.Index(["x", "y"], name="t"))
    ds = ds.stack(z=("t", "s"))
    expected = [by_hand(two[i]) for i in (0, 1, 1, 0)]
    assert_allclose(mq.mae(ds).transpose("z", ...), expected)
    assert_allclose(mq.mae(ds, ds["reference"].unstack()).transpose("z", ...), expected)
    assert_allclose(mq.mae(ds.isel(z=[3, 1]), ds["reference"]).transpose("z", ...), expected[::-2])
    assert mq.plot(ds).axes[2].get_title() == "t = y, s = 0"


def test_renamed_methods_and_outputs_are_extra_dimensions():
    ds = study().rename(method="rule", output="quantity")
    assert_allclose(mq.mae(ds), mq.mae(study()))
    assert mq.plot(ds).axes[1].get_title() == "rule = median, quantity = b"


def test_along_method_each_keeps_its_reference_and_its_curve(two):
    ds, expected = concat(two, "method"), np.hstack([by_hand(each) for each in two])
    assert_allclose(mq.mae(ds), expected)
    assert_allclose(mq.convergence_rate(ds), np.hstack([slopes_by_hand(each) for each in two]))
    figure = mq.plot(ds)
    assert_allclose(curves(figure), [expected.T])
    assert figure.legends[0].get_texts()[3].get_text() == "mc (2)"
    (output,) = summary(ds)["results"]
    assert output["reference"] is None
    assert_allclose([method["mae"] for method in output["methods"]], expected.T)
    mae = re.sub(r"\(| ± .*\)", "", table(format_tables(ds))[1][4])
    assert float(mae) == pytest.approx(expected[0, 3], rel=0.05)


def test_along_n_labels_may_repeat(two):
    ds, expected = concat(two, "N"), np.vstack([by_hand(each) for each in two])[[0, 2, 1, 3]]
    assert_allclose(mq.mae(ds), expected)
    slopes = np.polyfit(np.log([31, 31, 127, 127]), np.log(expected), 1)[0]
    assert_allclose(mq.convergence_rate(ds), slopes)
    assert_allclose(curves(mq.plot(ds)), [expected.T])
    assert summary(ds)["n_points"] == [31, 31, 127, 127]


def test_copies_of_one_n_give_no_rate(two):
    ds = concat([two[0], *[two[1].sel(N=[31])] * 6], "N")
    ds["status"] = ds["status"].where(ds["N"] == 31, 0)
    assert mq.convergence_rate(ds).isnull().all()
    with pytest.raises(mq.InputError, match="two values of N"):
        mq.convergence_rate(ds.sel(N=31))


def test_along_replicate_the_errors_are_pooled(two):
    errors = mq.mae(concat(two, "replicate"))
    assert_allclose(errors, (by_hand(two[0]) + by_hand(two[1])) / 2)
    assert (errors.replicates == 8).all()


def test_the_holes_of_a_merge_are_not_unfinished_cells(two):
    other = keister(2, n_points=[61, 251], methods="sobol", replicates=2)
    ds = xr.merge([two[0], other], join="outer", compat="no_conflicts")
    errors = mq.mae(ds)
    assert errors.attrs["finished"] == "20 of 20 cells done"
    assert_allclose(errors.sel({"N": [61, 251], "method": ["sobol"]}), by_hand(other))
    assert_allclose(mq.convergence_rate(ds).sel({"method": ["sobol"]}), slopes_by_hand(other))
    assert not mq.plot(ds).get_suptitle()
    assert " of 4)" not in format_tables(ds)


def test_a_variable_that_the_studies_share_needs_no_extra_dimension(two):
    ds = concat(two, "s", "different")
    assert "s" not in ds["status"].dims
    assert mq.mae(ds).attrs["finished"] == "32 of 32 cells done"
    assert_allclose(curves(mq.plot(ds)), [by_hand(each).T for each in two])


def test_a_study_without_a_reference_is_named_and_not_measured(two):
    ds = concat([two[0], keister(8, reference=None)], "s")
    message = "16 of 32 estimates have no reference, first at N=31, method 'median', s=1"
    with pytest.warns(mq.AccuracyWarning, match=message):
        assert_allclose(mq.mae(ds), [by_hand(two[0]), np.full((2, 2), np.nan)])
    with pytest.warns(mq.AccuracyWarning, match=message):
        figure = mq.plot(ds)
    assert figure.axes[1].get_ylabel() == "Standard deviation"
    assert_allclose(curves(figure)[1], two[1]["estimate"].values.std(axis=2, ddof=1).T)


def test_only_a_studys_own_reference_can_be_too_coarse_for_it():
    rough = study(None).assign(reference_error=1e-3)
    with pytest.warns(mq.AccuracyWarning, match="2 of 16.*N=256, method 'median', s=1") as caught:
        mq.plot(concat([study(None), rough], "s"))
    assert caught[0].filename == __file__


def test_a_given_reference_is_matched_by_name_and_label(two):
    ds = concat(two, pd.Index([2, 8], name="s")).drop_vars("reference")
    exact = xr.DataArray([mq.problems.Keister(d).exact for d in (8, 5, 2)], {"s": [8, 5, 2]})
    expected = [by_hand(each) for each in two]
    assert_allclose(mq.mae(ds, exact), expected)
    assert_allclose(mq.mae(ds, exact.chunk()), expected)
    assert_allclose(mq.mae(ds, exact[[2, 0]].drop_vars("s")), expected)
    assert_allclose(mq.mae(ds.sel(s=2), exact), expected[0])
    assert_allclose(curves(mq.plot(ds, exact)), np.swapaxes(expected, 1, 2))


def test_a_reference_over_studies_is_not_taken_for_one_over_outputs():
    ds = concat([study(), study()], "s")
    errors = mq.mae(ds, xr.DataArray([10, 20], dims="s"))
    assert_allclose(errors.sel(N=1024).isel({"method": 0}), [[9, 8], [19, 18]], atol=1e-3)
    assert_allclose(mq.mae(study(), xr.DataArray([1, 2])), mq.mae(study()))


def test_a_result_is_matched_to_reordered_outputs():
    problem = mq.problems.LognormalDiffusion(2, x0=[0.5, 0.1])
    result = mq.integrate(problem, n_points=31, method="median", rng=1)
    assert (mq.mae(result.to_dataset().isel(output=[1, 0]), result) == 0).all()


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        (xr.DataArray([1.0], {"s": [2]}), "no value for s 8"),
        (xr.DataArray([1.0, 2, 3], {"s": [2, 8, 8]}), "repeats a label of 's'"),
        (xr.DataArray([1.0, 2, 3], dims="s"), "3 values along 's'"),
        (xr.DataArray([1.0, 2], dims="t"), "2 values along 't'"),
        (xr.DataArray([1.0, np.inf], dims="s"), "finite"),
        ([1.0, 2.0], r"a DataArray over \['s'\]"),
    ],
)
def test_a_reference_that_does_not_fit_is_refused(two, reference, message):
    with pytest.raises(mq.InputError, match=message) as caught:
        mq.mae(concat(two, pd.Index([2, 8], name="s")), reference)
    assert caught.value.argument == "reference"


@pytest.mark.parametrize("counts", [(3, 5), (5, 3)])
def test_k_is_not_the_first_studys(counts):
    studies = [keister(2, n_estimates=k, reference=None) for k in counts]
    ds = concat(studies, "s")
    assert tuple(each["n_estimates"] for each in summary(ds)["studies"]) == counts
    assert summary(ds.isel(s=1))["n_estimates"] == counts[1]
    assert summary(concat(studies, "N"))["n_estimates"] is None
    assert "with k = 3 or 5" in format_tables(concat(studies, "N"))


@pytest.mark.parametrize("dim", ["s", "N", "method", "output"])
def test_joined_surveys_keep_their_cbc_errors_and_claim_no_k(dim):
    first, second = survey(), survey().assign_attrs(n_estimates=3)
    second = second.assign(error=second["error"] / 4, cbc_error=second["cbc_error"] / 4)
    ds = concat([first, second], dim)
    facts = json.loads(json.dumps(summary(ds), allow_nan=False))
    found = [record for each in facts.get("studies", [facts]) for record in each["results"]]
    expected = [*summary(first)["results"], *summary(second)["results"]]
    assert sorted(found, key=str) == sorted(expected, key=str)
    figure = mq.plot(ds)
    marks = {mark for panel in figure.axes for mark in panel.lines[0].get_ydata()}
    assert_allclose(sorted(marks), sorted({record["log2_cbc_error"] for record in expected}))
    assert not any("11" in text.get_text() for text in figure.legends[0].get_texts())


def test_too_many_surveys_for_a_figure_are_refused_and_a_report_shows_the_first(tmp_path):
    ds = concat([survey()] * 37, "s")
    with pytest.raises(mq.InputError, match=r"37 panels.*isel\(\{'s'"):
        mq.plot(ds)
    assert "the first 16 of 37 values of s" in write_report(ds, tmp_path).read_text("utf-8")


def test_many_studies_share_a_panel_and_any_can_be_drawn_against_their_dimension(two):
    ds = concat(two * 4, pd.Index(range(8), name="t"))
    expected = np.array([by_hand(each)[-1] for each in two * 4]).T
    for panel in (mq.plot(ds).axes[1], *mq.plot(ds, x="t").axes):
        assert_allclose([line.get_ydata().astype(float) for line in panel.lines], expected)


def test_studies_of_one_output_may_be_joined_along_output(two, tmp_path):
    ds = concat(two, "output")
    figure = mq.plot(ds)
    assert [panel.get_title() for panel in figure.axes] == ["output 0", "output 1"]
    assert_allclose(curves(figure), [by_hand(each).T for each in two])
    assert "| 1      | 127 " in write_report(ds, tmp_path).read_text("utf-8")


@pytest.mark.parametrize("dim", ["method", "replicate", "output"])
def test_a_dimension_needs_no_labels(dim):
    ds = study().drop_vars(dim)
    assert_allclose(mq.convergence_rate(ds), mq.convergence_rate(study()))
    assert_allclose(curves(mq.plot(ds)), curves(mq.plot(study())))
    assert len(summary(ds)["results"]) == 2
