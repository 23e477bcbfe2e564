"""A reference or a tolerance goes by its labels, or else says that it doesn't."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import medqmc_dask as mq
from tests.outputs import STRIKES, greeks, grid, ragged, surface

STUDY = {"n_points": [31], "replicates": 2, "rng": 1, "methods": ["median"]}
LEVELS = pd.MultiIndex.from_tuples([("put", 90), ("call", 90), ("call", 110)], names=["kind", "K"])


def vector(y):
    return grid(y)[:, :, 0]


def table(columns):
    return lambda y: pd.DataFrame(vector(y), columns=columns)


by_strike = table(pd.Index(STRIKES, name="strike"))
FORMS = {
    "number": lambda y: vector(y)[:, 0],
    "vector": vector,
    "array": grid,
    "numbered columns": table(None),
    "shuffled numbers": table([2, 0, 1]),
    "columns": table(["c", "a", "b"]),
    "named columns": by_strike,
    "a taken name": table(pd.Index(STRIKES, name="N")),
    "levels": table(LEVELS),
    "levels without names": table(LEVELS.set_names([None, None])),
    "dims": lambda y: surface(y).drop_vars(["strike", "maturity"]),
    "one dim": lambda y: xr.DataArray(vector(y), dims=("point", "strike")),
    "coords": surface,
    "numbers": lambda y: dict(zip("cab", vector(y).T, strict=True)),
    "a result's keys": lambda y: {"estimate": vector(y)[:, 0], "error": vector(y)[:, 1]},
    "vectors": lambda y: {"b": vector(y), "a": 2 * vector(y)},
    "unequal vectors": lambda y: {"b": vector(y), "a": 2 * vector(y)[:, :2], "c": y[:, 0] ** 2},
    "two strips": lambda y: {"b": by_strike(y), "a": 2 * by_strike(y).iloc[:, :0:-1]},
    "tables": lambda y: {"b": table(LEVELS)(y), "a": 2 * table(LEVELS)(y)},
    "surfaces": greeks,
    "ragged": ragged,
}


def backwards(ds):
    """Along each dimension that has labels."""
    return ds.isel({x.dims[0]: slice(None, None, -1) for x in ds.coords.values()})


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("sweep", [None, {"shift": [2, 1]}])
@pytest.mark.thorough(sample=3)
def test_every_form_of_a_result_is_a_reference(form, sweep):
    def model(y, shift=0):
        return FORMS[form](y + shift)

    r = mq.integrate(model, 2, n_points=251, method="median", sweep=sweep, rng=2)
    rows, exact = r.to_pandas(), np.ravel(r.flat("estimate"))
    shuffled = [rows[::-1], rows.sample(frac=1, random_state=1), backwards(r.to_xarray())]
    for reference in (r, r.to_xarray(), rows, *shuffled):
        ds = mq.run_study(model, 2, reference=reference, sweep=sweep, **STUDY)
        assert_array_equal(ds["reference"].values.ravel(), exact)
        errors = mq.mae(ds.drop_vars("reference"), reference)
        misses = abs(ds["estimate"] - ds["reference"]).mean("replicate")
        assert_allclose(errors, misses.transpose(*errors.dims))


def test_shuffled_positions_count_without_a_name():
    reference = {"a": pd.Series([3, 1, 2], [2, 0, 1]), "b": pd.Series([4, 5, 6], ["x", "y", "z"])}
    ds = mq.run_study(FORMS["vectors"], 2, reference=reference, **STUDY)
    assert ds["reference"].values.tolist() == [[4, 5, 6], [1, 2, 3]]


@pytest.mark.parametrize(
    ("func", "labels"),
    [
        (by_strike, [80, 85, 95]),
        (by_strike, pd.Index([90, 100, 105], name="strike")),
        (FORMS["columns"], ["x", "y", "z"]),
        (FORMS["levels"], pd.MultiIndex.from_arrays([list("xyz"), [7, 8, 9]])),
    ],
)
def test_other_labels_go_by_position_with_a_warning(func, labels):
    given = pd.Series([1.0, 0.01, 3.0], labels)
    with pytest.warns(mq.AccuracyWarning, match="reference has the labels .* by position"):
        ds = mq.run_study(func, 2, reference=given, **STUDY)
    assert_array_equal(ds["reference"], given)
    with pytest.warns(mq.AccuracyWarning, match="by position"):
        xr.testing.assert_equal(mq.mae(ds, given), mq.mae(ds))
    with pytest.warns(mq.AccuracyWarning, match="atol has the labels .* by position"):
        r = mq.integrate(func, 2, atol=given, rng=1)
    assert_array_equal(r.error, mq.integrate(func, 2, atol=given.values, rng=1).error)


@pytest.mark.parametrize(
    ("func", "atol", "label"),
    [
        (by_strike, pd.Series({90: 0.1, 105: 1e-9}), "105"),
        (by_strike, pd.Series({80: 0.1, 90: 0.1, 100: 0.1}), "80"),
        (surface, pd.Series({90: 0.1, 105: 1e-9}), "105"),
        (greeks, pd.Series({"price": 0.1, "gamma": 1e-9}), "'gamma'"),
        (greeks, xr.Dataset({"price": 0.1, "gamma": 1e-9}), "'gamma'"),
    ],
)
def test_a_tolerance_for_no_output_is_refused(func, atol, label):
    with pytest.raises(mq.InputError, match=f"atol has the (label|key) {label}, but the outputs"):
        mq.integrate(func, 2, atol=atol, rtol=0.1, rng=1)
