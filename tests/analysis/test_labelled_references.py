"""A study and its analysis give each output the same value of a labelled reference."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import medqmc_dask as mq
from tests.analysis.datasets import concat, curves, study
from tests.support import allows_constants

pytestmark = allows_constants

SMALL = {"n_points": [31, 67], "replicates": 2, "rng": 1, "scheduler": "synchronous"}


def constants(values, outputs):
    def func(y):
        return np.zeros((len(y), 1)) + values

    func.outputs = outputs
    return func


def in_the_study(reference, outputs):
    ds = mq.run_study(constants([1, 5], outputs), 1, reference=reference, **SMALL)
    return ds["reference"].values


def in_the_analysis(reference, outputs):
    """Every estimate is 0, so the MAE is the reference."""
    ds = mq.run_study(constants([0, 0], outputs), 1, **SMALL)
    return mq.mae(ds, reference).values[0, 0]


both_ways = pytest.mark.parametrize("used", [in_the_study, in_the_analysis])


@both_ways
@pytest.mark.parametrize(
    ("reference", "outputs"),
    [
        (xr.DataArray([5, 1], {"output": ["b", "a"]}), ["a", "b"]),
        (xr.DataArray([5, 1], {"quantity": ["b", "a"]}), ["a", "b"]),
        (xr.DataArray([1, 5], dims="output"), ["a", "b"]),
        (pd.Series({"b": 5, "a": 1}), ["a", "b"]),
        (pd.Series({"b": 5, "c": np.nan, "a": 1}), ["a", "b"]),
        (pd.Series({0.1: 5, 0.5: 1}), [0.5, 0.1]),
        (pd.Series({110.0: 5, 90.0: 1}), [90, 110]),
        (pd.Series([1, 5])[::-1], None),
        (pd.Series([1, 5]), ["a", "b"]),
        (pd.Series([1, 5]), [1, 0]),
        (pd.Series({"b": 1, "a": 5}), None),
        (pd.Series({1: 1, 2: 5}), None),
    ],
)
def test_labels_count_where_both_have_them(used, reference, outputs):
    assert_allclose(used(reference, outputs), [1, 5])


@both_ways
@pytest.mark.parametrize(("values", "labels"), [([5, 7, 1], ["b", "c", "a"]), ([1, 5], None)])
def test_a_result_with_other_outputs(used, values, labels):
    result = mq.integrate(constants(values, labels), 1, n_points=31, method="median", rng=1)
    assert_allclose(used(result, ["a", "b"]), [1, 5])


def test_the_error_of_a_result_follows_its_value():
    def func(y):
        return np.stack([5 + y[:, 0], np.ones(len(y))], axis=1)

    func.outputs = ["b", "a"]
    result = mq.integrate(func, 1, n_points=31, method="mc", rng=1)
    ds = mq.run_study(constants([1, 5], ["a", "b"]), 1, reference=result, **SMALL)
    assert (ds["reference_error"] > 0).values.tolist() == [False, True]


@both_ways
def test_other_names_in_the_same_order_get_a_warning(used):
    with pytest.warns(mq.AccuracyWarning, match="by position") as caught:
        assert_allclose(used(pd.Series({"a": 1, "B": 5}), ["a", "b"]), [1, 5])
    assert caught[0].filename == __file__


@both_ways
@pytest.mark.parametrize(
    ("reference", "message"),
    [
        (pd.Series({"b": 5, "A": 1}), "no value for output 'a'"),
        (xr.DataArray([1], {"output": ["a"]}), "no value for output 'b'"),
        (pd.Series([5, 1, 2], ["b", "a", "a"]), "repeats a label"),
        (pd.Series({"b": np.inf, "a": 1}), "finite"),
    ],
)
def test_labels_that_contradict_the_outputs_are_refused(used, reference, message):
    with pytest.raises(mq.InputError, match=message) as caught:
        used(reference, ["a", "b"])
    assert caught.value.argument == "reference"


def test_rates_plots_and_selections_match_a_series():
    ds, reference = study(), pd.Series({"b": 2, "a": 1})
    assert_allclose(mq.convergence_rate(ds, reference), mq.convergence_rate(ds))
    assert_allclose(curves(mq.plot(ds, reference)), curves(mq.plot(ds)))
    assert_allclose(mq.mae(ds.sel(output="a"), reference), mq.mae(ds).sel(output="a"))


@pytest.mark.parametrize("outputs", [("a", "b"), None])
def test_a_series_over_joined_studies(outputs):
    first = study(outputs)
    second = first.assign(estimate=first["estimate"] + 7, reference=first["reference"] + 7)
    ds = concat([first, second], pd.Index([2, 8], name="s"))
    assert_allclose(mq.mae(ds, ds["reference"].to_series().iloc[::-1]), mq.mae(ds))
