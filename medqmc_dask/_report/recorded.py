"""What a study recorded beside its estimates: k, the levels of its error bars, and failures."""

import json
from typing import Any

import numpy as np
import xarray as xr

from medqmc_dask._report.datasets import sweep
from medqmc_dask._store.schema import DONE, KEYS


def estimate_counts(study: xr.Dataset) -> xr.DataArray:
    """The k of each cell, or NaN where it isn't known.

    It is counted from the single estimates if possible, since a join keeps the attribute of one
    study alone.
    """
    varies = "n_estimates" in study
    stated = xr.DataArray(float(study.attrs.get("n_estimates", np.nan)))
    if varies:
        stated = study["n_estimates"].compute().where(lambda k: k > 0)
    if "estimates" not in study or "estimator" not in study["estimates"].dims:
        return stated
    if (study.sizes["estimator"] < stated).any():  # A selection has left some out.
        return stated if varies else xr.DataArray(np.nan)
    counts = study["estimates"].count("estimator").compute()
    counts = counts.where((study["status"] == DONE) & (counts > 0))
    if varies:
        return counts.fillna(stated)
    return counts if counts.notnull().any() else stated


def confidences(study: xr.Dataset) -> xr.Variable:
    """The level of the error bars, over N and method. NaN where it isn't known.

    The attribute ``confidence`` is the last run's. It holds for each row that the attribute
    ``confidences`` doesn't list as [N, method, level or null].
    """
    levels = xr.Variable((), float(study.attrs.get("confidence", np.nan)))
    for n, label, level in json.loads(study.attrs.get("confidences", "[]")):
        other = study["N"].variable != n
        if "method" in study.coords:
            other = other | (study["method"].variable != label)
        own = np.nan if level is None else level
        levels = xr.where(other, levels, own)  # type: ignore[no-untyped-call]
    return levels


def percent(level: float) -> str:
    return "level not known" if np.isnan(level) else f"{100 * level:.12g}%"


def failures(study: xr.Dataset) -> list[dict[str, Any]]:
    """The recorded failures that lie in this selection."""
    held = {
        name: set(map(str, np.ravel(study[name].values).tolist()))
        for name in (*KEYS, *sweep(study))
        if name in study.coords
    }
    places = (
        (cell, cell | cell.get("sweep", {}))
        for cell in json.loads(study.attrs.get("failures", "[]"))
    )
    return [
        cell
        for cell, place in places
        if all(str(place[name]) in labels for name, labels in held.items() if name in place)
    ]
