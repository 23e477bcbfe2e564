"""The settings of a stored cell, as arguments of ``design``."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from medqmc_dask import _checks
from medqmc_dask._errors import InputError
from medqmc_dask._estimators import arguments
from medqmc_dask._estimators.binding import cut_to
from medqmc_dask._estimators.stored_methods import stored_method
from medqmc_dask._estimators.sweep import DIMENSION
from medqmc_dask._messages import Message, Name, Setting
from medqmc_dask._report.joins import is_joined
from medqmc_dask._store.grid import Grid
from medqmc_dask._store.opening import open_results
from medqmc_dask._store.rows import Row, sweep_of
from medqmc_dask._store.sameness import is_close
from medqmc_dask._store.schema import density_attr, is_log
from medqmc_dask.inputs._densities import as_density, fixed_dim
from medqmc_dask.methods._base import Method
from medqmc_dask.methods._lookup import as_method

_LAW = re.compile(r"(\w+)\(([^()]*)\)")


def stored_settings(store: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments of ``design`` that give the points of one cell of a store.

    Those that the user has ``given`` either choose the cell, or must agree with it.
    """
    ds = _dataset_of_one_run(store)
    attrs = ds.attrs
    if "n_evaluations" in given:
        raise InputError("A stored cell is chosen by ", Name("n_points"), ", not by a budget.")
    dims = _labels(ds, DIMENSION) if DIMENSION in sweep_of(attrs) else [attrs.get("dim")]
    dim = _chosen("dim", given.get("dim"), dims)
    n_points = _chosen("n_points", given.get("n_points"), _labels(ds, "N"))
    label, own = _label(ds, given.get("method"))
    replicates = _labels(ds, "replicate")
    replicate = _chosen("replicate", given.get("replicate", replicates[0]), replicates)
    place = {DIMENSION: dim} if DIMENSION in sweep_of(attrs) else {}
    place |= {"N": n_points, "method": label}
    row = ds.sel({name: value for name, value in place.items() if name in ds.dims})
    k = int(attrs.get("n_estimates") or row["n_estimates"].max())
    if not k:
        raise InputError(f"The store has no cells of the method {label!r} at N={n_points}.")
    fixed = {"n_estimates": k, "rng": int(attrs["seed"]), "log": is_log(attrs)}
    _check_agreement(given, fixed, n_points)
    defaults = {name: attrs[name] for name in ("batch_size", "confidence") if name in attrs}
    return {**defaults, **given, **fixed} | {
        "dim": dim,
        "n_points": n_points,
        "method": {label: cut_to(own or _rebuilt_method(row, Row(n_points, label), dim), dim)},
        "density": _density(attrs, given.get("density"), dim),
        "replicate": replicate,
    }


def _dataset_of_one_run(store: Any) -> xr.Dataset:
    ds = store if isinstance(store, xr.Dataset | xr.DataArray) else open_results(store)
    if (
        isinstance(ds, xr.DataArray)
        or "status" not in ds
        or ds.attrs.get("kind") not in ("study", "integral")
    ):
        raise InputError.about(
            "store", "must be that of a study or an integral, or its whole Dataset."
        )
    if is_joined(ds):
        raise InputError.about(
            "store", "joins studies, and has the seed of one alone. Give that one."
        )
    return ds


def _labels(ds: xr.Dataset, name: str) -> list[Any]:
    """The labels along a dimension, or the single one that a selection has left."""
    if name not in ds.coords or not ds[name].size:
        raise InputError.about("store", f"has no labels for {name}. Select without drop=True.")
    return list(np.atleast_1d(ds[name].values).tolist())


def _chosen(name: str, given: Any, labels: list[Any]) -> Any:
    """Check that ``given`` is one of the store's labels. The only label need not be given."""
    if given is None and len(labels) == 1:
        return labels[0]
    if np.ndim(given) == 0 and given in labels:
        return labels[labels.index(given)]
    fault = "is missing" if given is None else f"is {given!r:.60}"
    raise InputError.about(name, f"{fault}, and the store has {labels!r:.200}.", example=labels[0])


def _check_agreement(given: Mapping[str, Any], fixed: Mapping[str, Any], n_points: int) -> None:
    readers: dict[str, Any] = {
        "n_estimates": lambda k: arguments.count_at(k, n_points),
        "rng": arguments.root_seed,
        "log": lambda flag: _checks.flag("log", flag),
    }
    for name, value in fixed.items():
        if name in given and readers[name](given[name]) != value:
            raise InputError(
                "The store has ", Setting(name, value), ". Leave out ", Name(name), "."
            )


def _label(ds: xr.Dataset, method: Any) -> tuple[str, Method | None]:
    """The stored label, and the method if the user gave its object."""
    labels = _labels(ds, "method")
    if method is None or isinstance(method, str):
        return _chosen("method", method, labels), None
    if isinstance(method, Mapping) and len(method) == 1:
        ((label, method),) = method.items()
        labels = [_chosen("method", label, labels)]
    own, stored = as_method(method), json.loads(ds.attrs["methods"])
    classes = json.loads(ds.attrs.get("classes", "{}"))
    kind = [] if own.is_built_in else [type(own).__name__]
    if own.builds_vector and not getattr(own, "space", None):
        raise InputError.about("method", "lacks its space. Give its label.", example=labels[0])
    alike = [
        label
        for label in labels
        if is_close(stored[label], own.settings()) and classes.get(label, kind)[:1] == kind
    ]
    if not alike:
        there = {label: stored[label] for label in labels}
        raise InputError.about("method", f"is none of the store's, which are {there!r:.400}.")
    if len(alike) > 1:
        raise InputError.about(
            "method", f"is stored as each of {alike!r:.200}. Give a dict from one of them to it."
        )
    return alike[0], own


def _rebuilt_method(ds: xr.Dataset, row: Row, dim: int) -> Method:
    """The built-in method of a dataset that is cut down to one ``row``."""
    attrs = {name: ds.attrs[name] for name in ("kind", "methods", "classes") if name in ds.attrs}
    labels: dict[str, Any] = {"N": [row.n_points], "method": [row.label], "coordinate": range(dim)}
    grid = Grid.create(attrs, labels | {"replicate": range(1)}, ["cbc_vector"])
    advice = Message("Give its object as ", Name("method"), ".")
    if json.loads(attrs["methods"])[row.label]["name"] == "cbc":
        stored = ds["cbc_vector"].values[..., :dim] if "cbc_vector" in ds else np.zeros(dim)
        vectors = np.unique(stored.reshape(-1, stored.shape[-1]), axis=0)
        vectors = vectors[vectors.any(axis=1)]
        if len(vectors) > 1:
            raise InputError.about("store", "has a CBC vector for each slice. Select one slice.")
        if vectors.shape != (1, dim):
            raise InputError(f"The store lacks the vector of {row.label!r} at this N. ", advice)
        grid.put(row, {"cbc_vector": vectors[0]})
    if (method := stored_method(grid, row)) is None:
        raise InputError(f"The store can't describe your own method {row.label!r}. ", advice)
    return method


def _density(attrs: Mapping[str, Any], given: Any, dim: int) -> Any:
    """The ``given`` density or else a rebuilt one, if the store would know it as its own."""
    stored = json.loads(attrs["density"])
    largest = int(max(sweep_of(attrs).get(DIMENSION, [dim])))
    try:
        density = _rebuilt_density(stored) if given is None else given
        is_list = isinstance(density, list | tuple | np.ndarray)
        if is_list and DIMENSION in sweep_of(attrs):
            density = density[:largest]
        # A sweep describes a distribution that all coordinates share by one coordinate.
        sizes = {len(density)} if is_list else {fixed_dim(density) or x for x in (largest, 1)}
        for size in sizes:
            found = density_attr(as_density(density, size).settings(), log=is_log(attrs))
            if is_close(stored, json.loads(found)):
                if is_list and len(density) == 1:
                    return density[0]
                return density[:dim] if is_list else density
    except (TypeError, ValueError, KeyError):
        if given is not None:
            raise
    if given is None:
        raise InputError.about(
            "density", "is missing, and the store can't rebuild its own. Give that of the run."
        )
    raise InputError.about("density", f"differs from the store's, {attrs['density']:.300}.")


def _rebuilt_density(settings: Mapping[str, Any]) -> Any:
    """Rebuild independent SciPy distributions from their labels.

    Any other density raises or comes out different, so the caller compares the outcome.
    """
    if "laws" not in settings:
        laws = [_law(name, inside) for name, inside in _LAW.findall(settings["label"])]
        if len(laws) == 1:
            return laws[0]
        counts = [run[0] for run in settings.get("details", [[1]] * len(laws))]
    else:
        laws = [_rebuilt_density(each) for each in settings["laws"]]
        if "name" in settings["laws"][0]:
            return {each["name"]: law for each, law in zip(settings["laws"], laws, strict=True)}
        counts = [each["count"] for each in settings["laws"]]
    return [law for law, count in zip(laws, counts, strict=True) for _ in range(count)]


def _law(name: str, inside: str) -> Any:
    """Rebuild one distribution from the two parts of a label such as "t(5, scale=2)"."""
    if (name, inside) == ("norm", ""):
        return None
    from scipy import stats

    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(name)
    pairs = [part.rpartition("=") for part in inside.split(", ") if part]
    shapes = [float(text) for key, _, text in pairs if not key]
    return family(*shapes, **{key: float(text) for key, _, text in pairs if key})
