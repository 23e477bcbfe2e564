"""Shapes, names and coordinates hold from the integrand to its result."""

import datetime
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr
from scipy.stats import norm

import medqmc_dask as mq
from tests.outputs import EXACT, MATURITIES, STRIKES, frame, greeks, grid, ragged, surface
from tests.support import examples

FIXED = {"n_points": 251, "method": "median", "n_estimates": 5, "rng": 1}


def flat_result(**options):
    return mq.integrate(lambda y: grid(y).reshape(len(y), -1), 2, **FIXED | options)


@pytest.mark.parametrize("func", [grid, surface])
@pytest.mark.parametrize("vectorized", [True, False])
def test_an_array_keeps_its_shape(func, vectorized):
    model = func if vectorized else lambda y: func(y[None])[0]
    r, flat = mq.integrate(model, 2, vectorized=vectorized, **FIXED), flat_result()
    assert_allclose(r.estimate, flat.estimate.reshape(3, 2), strict=True)
    assert_allclose(r.error, flat.error.reshape(3, 2), strict=True)
    assert_allclose(r.estimates, flat.estimates.reshape(5, 3, 2), strict=True)
    assert_allclose(r.estimate, EXACT, rtol=0.01)


@pytest.mark.parametrize("options", [{}, {"compute": False}, {"scheduler": "processes"}])
def test_a_dict_gives_dicts(options):
    r = mq.integrate(ragged, 2, **FIXED, **options)
    r = r.compute() if "compute" in options else pickle.loads(pickle.dumps(r))
    assert list(r.estimate) == list(r.error) == ["price", "mass", "pair"]
    assert type(r.estimate["mass"]) is float
    assert r.estimates["price"].shape == (5, 3, 2)
    assert_array_equal(r.estimate["price"].ravel(), flat_result().estimate)
    assert_allclose(r.estimate["pair"], [1, 2], rtol=0.05)
    ds = r.to_xarray()
    assert ds["price"].sel(strike=100, maturity=2) == r.estimate["price"][1, 1]
    assert ds["mass_error"] == r.error["mass"]
    assert r.to_pandas()["estimate"].xs(("price", 100, 2.0)).item() == r.estimate["price"][1, 1]
    record = json.loads(json.dumps(r.to_dict(), allow_nan=False))
    assert record["estimate"]["price"] == r.estimate["price"].tolist()
    assert record["axes"]["price"][0]["coords"] == {"strike": STRIKES}
    assert record["n_estimates"] == 5
    assert "price[strike=100, maturity=0.5]: " in repr(r)


def test_a_dataset_is_a_dict():
    r = mq.integrate(lambda y: xr.Dataset(greeks(y)), 2, **FIXED)
    xr.testing.assert_equal(r.to_xarray(), mq.integrate(greeks, 2, **FIXED).to_xarray())


def test_one_point_may_give_a_dict_a_series_or_a_frame():
    def table(y):
        return surface(y[None])[0].to_pandas()

    def model(y):
        return {0.5: y[0] ** 2, 2: table(y), "row": table(y).loc[100]}

    r = mq.integrate(model, 2, vectorized=False, **FIXED)
    assert list(r.estimate) == [0.5, 2, "row"]
    assert_allclose(r.to_xarray()["2"].sel(strike=100), r.estimate["row"])
    assert_allclose(r.estimate[2].ravel(), flat_result().estimate)


def test_a_sweep_comes_first():
    r = mq.integrate(greeks, 2, sweep={"scale": [1, 3]}, **FIXED)
    assert r.estimates["delta"].shape == (5, 2, 3, 2)
    assert_allclose(r.sel(scale=3).estimate["price"].ravel(), 3 * flat_result().estimate)
    assert r.to_xarray()["price"].dims == ("scale", "strike", "maturity")
    value = r.estimate["delta"][1, 2, 0]
    assert r.to_pandas().loc[(3, "delta", 110, 0.5), "estimate"] == value
    assert (
        r.to_dataset()["estimate"].sel(scale=3, output="delta", strike=110, maturity=0.5) == value
    )


DAYS = pd.date_range("2030-01-01", periods=2)
LEVELS = pd.MultiIndex.from_tuples([("put", 90), ("call", 90)], names=["kind", "strike"])


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (["b", "a"], ["b", "a"]),
        (["a", "a"], ["a", "a"]),
        ([0.5, 2], [0.5, 2.0]),
        (np.float32([0.1, 0.2]), [0.1, 0.2]),
        ([True, False], [True, False]),
        ([1, "a"], ["1", "a"]),
        (DAYS, list(DAYS)),
        ([datetime.date(2030, 1, day) for day in (1, 2)], list(DAYS)),
        (DAYS.tz_localize("UTC").tz_convert("Asia/Tokyo"), list(DAYS)),
        (DAYS - DAYS[0], list(DAYS - DAYS[0])),
        (pd.CategoricalIndex([7, 3]), [7, 3]),
        (LEVELS, list(LEVELS)),
    ],
)
def test_labels_keep_their_types(columns, expected, tmp_path):
    def func(y):
        return pd.DataFrame(y**2, columns=columns)

    r = mq.integrate(func, 2, store=tmp_path / "store", **FIXED)
    labels = r.to_pandas().index.tolist()
    assert (labels, list(map(type, labels))) == (expected, list(map(type, expected)))
    assert r.outputs == (0, 1)
    stored = mq.open_results(tmp_path / "store")
    for name, values in r.to_xarray().coords.items():
        assert_array_equal(stored[name].values, values.values)
    json.dumps(r.to_dict(), allow_nan=False)
    assert mq.integrate(func, 2, store=tmp_path / "store", **FIXED).form == r.form


def test_plain_results_convert_too():
    r = mq.integrate(lambda y: y[:, 0] ** 2, 1, **FIXED)
    assert float(r) == r.estimate == r.to_xarray()["estimate"] == r.to_pandas()["estimate"].item()
    assert float(mq.integrate(lambda y: {"a": y**2}, 1, **FIXED)) == r.estimate
    swept = mq.integrate(lambda y, p: y**p, 2, sweep={"p": [2, 4]}, **FIXED)
    assert swept.to_xarray()["error"].sel(p=4, output=1) == swept.error[1, 1]
    assert swept.to_pandas().loc[(4, 0), "estimate"] == swept.estimate[1, 0]
    with pytest.raises(TypeError, match="4 estimates"):
        float(swept)


def test_names_that_are_taken_get_an_underscore():
    def func(y, scale):
        return xr.DataArray(scale * grid(y)[..., None], dims=("point", "N", "scale", "estimate"))

    r = mq.integrate(func, 2, sweep={"scale": [1]}, **FIXED)
    assert r.to_xarray()["estimate"].dims == ("scale", "N", "scale_", "estimate_")
    assert r.to_dataset()["estimate"].dims[-3:] == ("N_", "scale_", "estimate_")
    assert r.to_pandas()["estimate"].tolist() == r.estimate.ravel().tolist()


def test_entries_may_differ_along_one_name():
    def func(y):
        return {"a": surface(y), "a_error": surface(y).sel(strike=[110])}

    ds = mq.integrate(func, 2, **FIXED).to_xarray()
    assert ds["a_error"].values.tolist() == ds["a"].sel(strike=[110]).values.tolist()
    assert len(ds.data_vars) == 4


def later(first, then):
    return lambda y: (first if len(y) <= 31 else then)(y)


@pytest.mark.parametrize(
    "func",
    [
        later(greeks, lambda y: {"price": surface(y)}),
        later(greeks, grid),
        later(frame, lambda y: frame(y).iloc[:, ::-1]),
        later(pd.DataFrame, lambda y: pd.DataFrame(y)[[1, 0]]),
        later(surface, lambda y: surface(y).assign_coords(maturity=[0.5, 3])),
        later(surface, lambda y: surface(y).isel(strike=[2, 1, 0])),
        later(grid, lambda y: grid(y).swapaxes(1, 2)),
    ],
)
def test_a_later_call_must_agree(func):
    with pytest.raises(mq.IntegrandError, match="first call promised"):
        mq.integrate(func, 2, **FIXED)


def test_the_order_of_keys_is_free():
    def backward(y):
        return dict(reversed(ragged(y).items()))

    def swept(y, flag):
        return backward(y) if flag else ragged(y)

    expected = mq.integrate(ragged, 2, **FIXED).to_xarray()
    xr.testing.assert_equal(mq.integrate(later(ragged, backward), 2, **FIXED).to_xarray(), expected)
    r = mq.integrate(swept, 2, sweep={"flag": [False, True]}, **FIXED)
    xr.testing.assert_equal(r.sel(flag=True).to_xarray(), expected)


@pytest.mark.parametrize(
    "func",
    [
        lambda y, p: frame(y).iloc[:, ::p],
        lambda y, p: surface(y).assign_coords(maturity=[p, 2]),
        lambda y, p: {f"a{p}": y},
    ],
)
def test_slices_must_agree(func):
    with pytest.raises(mq.InputError, match="All slices"):
        mq.integrate(func, 2, sweep={"p": [1, -1]}, **FIXED)


@pytest.mark.parametrize(
    ("func", "words"),
    [
        (lambda y: {}, "0 outputs"),
        (lambda y: {"a": y, "b": 1.0}, "points first"),
        (lambda y: {"a": y[0, 0]}, "vectorized=False"),
        (lambda y: {"a": {"b": y}}, "under the key 'a'"),
        (lambda y: {1: y, "1": y}, "read alike"),
        (lambda y: surface(y).transpose("strike", ...), "first axis"),
        (lambda y: np.zeros((len(y), 400, 400)), "160000 outputs"),
    ],
)
def test_bad_values_are_refused(func, words):
    with pytest.raises(mq.InputError, match=words):
        mq.integrate(func, 2, **FIXED)


def size_for(func, **tolerances):
    return mq.integrate(func, 2, method="mc", rng=1, **tolerances).n_evaluations


TIGHT = np.array([[9, 9], [9, 9], [0.3, 9]])  # The other outputs would need other sizes for 0.3.
LABELLED = xr.DataArray(TIGHT, {"strike": STRIKES, "maturity": MATURITIES})


@pytest.mark.parametrize(
    ("func", "atol"),
    [
        (grid, TIGHT),
        (surface, TIGHT.ravel()),
        (surface, LABELLED.T.sortby("strike", ascending=False)),
        (surface, LABELLED.to_pandas().T.rename_axis(index=None, columns=None)),
        (surface, LABELLED.to_series()[::-1]),
        (ragged, {"mass": 9, "pair": [9, 9], "price": LABELLED.T}),
    ],
)
def test_a_tolerance_finds_its_output(func, atol):
    assert size_for(func, atol=atol) == size_for(lambda y: grid(y)[:, 2, 0], atol=0.3)


@pytest.mark.parametrize("atol", [{"b": 9, "a": 0.01}, pd.Series({"a": 0.01, "b": 9}), [9, 0.01]])
def test_a_tolerance_finds_its_column(atol):
    assert size_for(frame, atol=atol) == size_for(lambda y: frame(y)["a"], atol=0.01)
    assert size_for(frame, atol=atol) != size_for(lambda y: frame(y)["b"], atol=0.01)


def test_each_tolerance_may_name_some_outputs():
    r = mq.integrate(greeks, 2, atol={"price": [0.1, 1]}, rtol={"delta": 1e-3}, rng=1)
    assert r.status == "converged"
    assert (r.error["price"] <= [0.1, 1]).all()
    assert (r.error["delta"] <= 1e-3 * r.estimate["delta"]).all()


@pytest.mark.parametrize(
    ("func", "atol", "words"),
    [
        (greeks, {"price": 1, "gamma": 1}, "has the key 'gamma'"),
        (greeks, {"price": 1}, "neither is for 'delta"),
        (greeks, {"price": -1}, "must be a number ≥ 0"),
        (frame, {"a": 1, "c": 1}, "has the key 'c'"),
        (grid, [1, 1, 1], r"doesn't fit the shape \(3, 2\)"),
        (surface, LABELLED.assign_coords(strike=[1, 2, 3]), "runs over 'strike'"),
        (lambda y: y[:, 0], {"a": 1}, "returns one number"),
    ],
)
def test_a_tolerance_that_fits_nothing_is_refused(func, atol, words):
    with pytest.raises(mq.InputError, match=words):
        mq.integrate(func, 2, atol=atol)


def basket_by_quadrature(strike, maturity, spot=100):
    """The mean of the assets is a lognormal factor times a function of their difference."""
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    common, apart = np.sqrt(0.03 * maturity), np.sqrt(0.01 * maturity)
    forward = spot * np.cosh(apart * z) * np.exp(common**2 / 2 - 0.02 * maturity)
    d = np.log(forward / strike) / common + common / 2
    return np.average(forward * ndtr(d) - strike * ndtr(d - common), weights=weights)


def test_the_basket_of_the_manual():
    code, names = examples("outputs.md")[0], {}
    assert len([line for line in code.splitlines() if line]) <= 10
    exec(code, names)
    assert names["result"].status == "converged"
    for place, row in names["result"].to_xarray().to_dataframe(["strike", "maturity"]).iterrows():
        low, high = (basket_by_quadrature(*place, spot) for spot in (99.99, 100.01))
        assert abs(row["price"] - basket_by_quadrature(*place)) <= 2 * row["price_error"] <= 0.02
        assert abs(row["delta"] - (high - low) / 0.02) <= 2 * row["delta_error"] <= 0.004


def test_columns_that_move_with_a_swept_value_go_by_position():
    def ladder(y, strike):
        return pd.DataFrame({x: y[:, 0] + x for x in (strike, strike + 10)})

    r = mq.integrate(ladder, 1, sweep={"strike": [90, 100]}, n_points=1021, method="median", rng=1)
    np.testing.assert_allclose(r.estimate, [[90, 100], [100, 110]], atol=0.01)


def tail_first(x):
    z = pd.DataFrame(x)["z"]
    return pd.concat([np.exp(z[z > 1]), 0 * z[z <= 1]])


@pytest.mark.parametrize(
    "func",
    [
        tail_first,
        lambda x: tail_first(x).to_frame("a"),
        lambda x: {"a": tail_first(x)},
        lambda x: xr.DataArray(tail_first(x)),
        lambda x: pd.concat({"group": tail_first(x)}),
    ],
)
def test_rows_that_have_moved_go_back_to_their_points(func):
    options = {"density": {"z": norm()}, "n_points": 1021, "rng": 1}
    r = mq.integrate(func, **options)
    plain = mq.integrate(lambda x: np.exp(x["z"]) * (x["z"] > 1), **options)
    assert_allclose(np.ravel(r.flat("estimates")), plain.estimates)
    assert float(r) == pytest.approx(np.exp(0.5) / 2, rel=0.01)


def test_the_labels_of_a_lookup_are_not_the_points():
    prices = pd.Series([5.0, 7.0])
    options = FIXED | {"batch_size": 2, "keep_samples": True}
    samples = mq.integrate(lambda y: prices[1 * (y[:, 0] > 0)], 1, **options).samples
    assert_array_equal(samples["value"], np.where(samples["y"][:, 0] > 0, 7, 5))


def with_gaps(y):
    return pd.DataFrame({"a": y[:, 0], "b": np.where(y[:, 0] > 1, np.nan, 1)})


@pytest.mark.parametrize(
    "func", [with_gaps, lambda y: dict(with_gaps(y)), lambda y: with_gaps(y).convert_dtypes()]
)
def test_a_missing_value_is_told_by_its_label(func):
    with pytest.raises(mq.IntegrandError, match="returned nan in output 'b' at"):
        mq.integrate(func, 1, **FIXED)
    r = mq.integrate(func, 1, on_failure=0.0, **FIXED)
    assert set(r.failures["message"].values) == {"returned nan in output 'b'"}
    assert r.flat("estimate")[1] == pytest.approx(ndtr(1), abs=0.01)


@pytest.mark.parametrize(
    ("func", "words"),
    [
        (lambda z: np.stack([z, z, z]), r"returned shape \(3, 7\), where the first axis"),
        (lambda z: np.ones((3, 2, 7)), r"returned shape \(3, 2, 7\), where"),
        (lambda z: {"a": np.stack([z, z])}, r"returned the shapes {'a': \(2, 7\)}, where"),
        (lambda z: (z, z), "return a dict such as"),
        (lambda z: (z, np.c_[z, z]), "return a dict such as"),
    ],
)
def test_points_on_another_axis_are_told_as_they_came(func, words):
    with pytest.raises(mq.InputError, match=words):
        mq.integrate(lambda y: func(y[:, 0]), 1)
    with pytest.raises(mq.InputError, match=words) as caught:
        mq.integrate(lambda x: func(x["z"]), density={"z": norm()})
    assert "y[:, 0]" not in str(caught.value)
