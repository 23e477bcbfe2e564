"""Calls with pandas and xarray values that worked before outputs had a form.

labelled.json and frame.zip were made from them by that release. Never write them again.
"""

import numpy as np
import pandas as pd
import xarray as xr

import medqmc_dask as mq

FIXED = {"n_points": 127, "method": "median", "n_estimates": 5, "rng": 1}
STUDY = {"replicates": 2, "n_estimates": 3, "rng": 1, "reference": [1.0, 2.0]}


def pair(y):
    return np.stack([np.cos(y[..., 0]), y[..., 1] ** 2], axis=-1)


def frame(y):
    return pd.DataFrame(pair(y), columns=["b", "a"])


def array(y):
    return xr.DataArray(pair(y), dims=("point", "strike"), coords={"strike": [90.0, 100.0]})


def labelled_frame(y):
    return frame(y)


labelled_frame.outputs = ["first", "second"]


def named_after(y, strike):
    return pd.DataFrame(strike * pair(y), columns=[f"put({strike})", f"call({strike})"])


CALLS = {
    "frame": (frame, {}),
    "frame with func.outputs": (labelled_frame, {}),
    "twin columns": (lambda y: pd.DataFrame(pair(y), columns=["a", "a"]), {}),
    "array": (array, {}),
    "series of points": (lambda y: pd.Series(np.cos(y[:, 0]), name="a"), {}),
    "array of points": (lambda y: xr.DataArray(np.cos(y[:, 0]), dims="point"), {}),
    "series": (lambda y: pd.Series(pair(y), ["b", "a"]), {"vectorized": False}),
    "array of one point": (lambda y: array(y[None])[0], {"vectorized": False}),
    "swept names": (named_after, {"sweep": {"strike": [1, 2, 3]}}),
    "tolerance": (frame, {"n_points": None, "atol": pd.Series([1e-2, 1e-1])}),
}


def described(value):
    return [type(value).__name__, np.asarray(value).tolist()]


def outcome(name):
    func, options = CALLS[name]
    r = mq.integrate(func, 2, **FIXED | options)
    ds = r.to_dataset()
    return {
        "values": {x: described(getattr(r, x)) for x in ("estimate", "error", "estimates")},
        "outputs": repr(r.outputs),
        "dims": list(ds["estimates"].dims),
        "output": ds["output"].values.tolist() if "output" in ds else None,
        "version": ds.attrs["format_version"],
    }
