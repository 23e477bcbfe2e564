"""Datasets in the documented schema, whose errors are known exactly."""

import json
import math
import re

import numpy as np
import xarray as xr

SIZES = (1024, 16, 256, 64)  # A store that was extended is not sorted.
SLOPES = {"median": -1.0, "mc": -0.5}
SIGNED = np.array([0.5, -1.5, 1.0, -1.0])  # Their absolute values have the mean 1.
SPREAD = np.sqrt(1 / 6)


def study(outputs=("a", "b"), methods=tuple(SLOPES)):
    """Output k, from 1, has the reference k and the MAE k·N^slope."""
    scale = np.arange(1.0, len(outputs or "a") + 1)
    decay = np.array(SIZES)[:, None] ** np.resize(list(SLOPES.values()), len(methods))
    estimate = scale * (1 + decay[..., None, None] * SIGNED[:, None])
    cell = ("N", "method", "replicate")
    ds = xr.Dataset(
        {
            "estimate": ((*cell, "output"), estimate),
            "status": (cell, np.ones(estimate.shape[:3], np.int8)),
            "reference": ("output", scale),
            "reference_error": ("output", scale * 1e-9),
        },
        {"N": list(SIZES), "method": np.array(methods, object), "replicate": range(4)},
        {"kind": "study", "n_estimates": 11},
    )
    return ds.assign_coords(output=np.array(outputs, object)) if outputs else ds.isel(output=0)


def swept(outputs=None, methods=tuple(SLOPES), **sweep):
    """Slice i of the sweep, from 1 in row-major order, is i times `study`."""
    ds, shape = study(outputs, methods), [len(labels) for labels in sweep.values()]
    labels = {
        dim: np.array(values, object if isinstance(values[0], str) else None)
        for dim, values in sweep.items()
    }
    scale = xr.DataArray(np.arange(1, math.prod(shape) + 1).reshape(shape), labels, list(sweep))
    scaled = {name: scale * ds[name] for name in ("estimate", "reference", "reference_error")}
    ds = ds.assign(scaled | {"status": xr.ones_like(scale, np.int8) * ds["status"]})
    ds = ds if outputs else ds.drop_vars("output", errors="ignore")
    return ds.assign_attrs(sweep=json.dumps({dim: x.tolist() for dim, x in labels.items()}))


def survey(sizes=(2053, 257)):
    """log₂ of the errors runs evenly from −log₂ N to 1 above it, or to 1/2 above for the median."""
    logs = np.outer([1, 0.5], np.linspace(0, 1, 101)) - np.log2(sizes)[:, None, None]
    cell = ("N", "method", "replicate")
    return xr.Dataset(
        {
            "error": (cell, 2**logs),
            "status": (cell, np.ones(logs.shape, np.int8)),
            "cbc_error": ("N", 0.5 / np.array(sizes)),
        },
        {"N": list(sizes), "method": np.array(["random", "median"], object)},
        {"kind": "survey", "n_estimates": 11},
    )


def stored(ds, path):
    """As plain xarray opens it: lazily."""
    ds.to_zarr(path, zarr_format=2)
    return xr.open_zarr(path)


def concat(studies, dim, data_vars="all"):
    """`xr.concat` with its classic defaults spelt out, since xarray is changing them."""
    return xr.concat(studies, dim, data_vars, coords="different", compat="equals", join="outer")


def table(text):
    """The rows of a terminal's one table, with its header. It follows a line that ends in ":"."""
    (rows,) = re.findall(r":\n\n(.*?)(?:\n\n|\Z)", text, re.DOTALL)
    return [re.split(r" {3,}", row.strip()) for row in rows.splitlines()]


def curves(figure):
    """The heights of each method's curve in each panel. The last two lines are the guides."""
    return [[line.get_ydata().astype(float) for line in panel.lines[:-2]] for panel in figure.axes]


SELECTIONS = [
    {},
    {"method": "mc"},
    {"method": ["mc"]},
    {"N": 64},
    {"output": "b"},
    {"replicate": 1},
    {"N": 64, "method": "mc", "output": "b", "replicate": 1},
]
