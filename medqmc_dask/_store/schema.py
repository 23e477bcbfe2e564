"""The variables and attributes of results, and what makes two runs the same study."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from medqmc_dask._errors import InputError, StoreError
from medqmc_dask._messages import Name
from medqmc_dask._types import Floats
from medqmc_dask._version import __version__

FORMAT, NEWEST_FORMAT = "medqmc-dask", 1
PENDING, DONE, FAILED = 0, 1, 2
KEYS = ("N", "method", "replicate")
MAX_VALUES = 2**28
MAX_ROWS = 100_000

_SAME = {  # Attributes that a store can't change, by the names that the user knows.
    "kind": "the kind of run",
    "seed": "the seed",
    "dim": "dim",
    "n_estimates": "n_estimates (k)",
    "outputs": "the outputs",
    "density": "the density",
    "space": "the space",
    "shard": "the shard",
    "version": "the version",
}
_TOLERANCE = 1e-9  # Another processor or BLAS changes the last digits of a function's values.
_SINGLE_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Variable:
    """``output`` is left out of the dimensions where the integrand has a single value."""

    long_name: str
    study_dims: tuple[str, ...]
    survey_dims: tuple[str, ...] | None = None
    dtype: str = "float64"

    @property
    def dims(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return self.study_dims, self.survey_dims or self.study_dims

    @property
    def blank(self) -> float:
        return math.nan if self.dtype == "float64" else 0

    @property
    def attrs(self) -> dict[str, Any]:
        flags = {"flag_values": [PENDING, DONE, FAILED], "flag_meanings": "pending done failed"}
        return {"long_name": self.long_name} | (flags if self.dtype == "int8" else {})


VARIABLES = {
    "estimate": Variable("the method's estimate", (*KEYS, "output")),
    "estimates": Variable("single estimates", (*KEYS, "estimator", "output")),
    "error": Variable("error bar, or worst-case error in a survey", (*KEYS, "output")),
    "status": Variable("state of the cell", KEYS, dtype="int8"),
    "seconds": Variable("compute time in seconds", KEYS),
    "reference": Variable("value that errors are measured against", ("output",)),
    "reference_error": Variable("standard error of the reference", ("output",)),
    "cbc_error": Variable("worst-case error of the CBC vector", ("N",)),
    "cbc_vector": Variable(
        "CBC generating vector; zeros where there is none",
        ("N", "method", "coordinate"),
        ("N", "coordinate"),
        "int64",
    ),
}


def is_sparse(name: str) -> bool:
    """Whether chunks without a value are left out of a store. All of the others are written."""
    variable = VARIABLES.get(name)
    return variable is not None and variable.dtype == "float64" and "N" in variable.study_dims


def as_json(value: object) -> str:
    """Attributes are strings and plain numbers, so that netCDF can hold them too."""
    return json.dumps(value, ensure_ascii=False)


def common_attrs(kind: str, seed: int) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "format_version": 1,
        "kind": kind,
        "seed": str(seed),
        "versions": _versions(),
    }


def density_attr(settings: dict[str, Any], *, log: bool) -> str:
    """The attribute ``density``. It also records ``log``, because every release compares it."""
    return as_json(settings | {"log": True} if log else settings)


def is_log(attrs: Mapping[str, Any]) -> bool:
    """Whether the estimates are logarithms."""
    return bool(json.loads(attrs.get("density") or "{}").get("log"))


@cache
def _versions() -> str:
    others = {name: version(name) for name in ("numpy", "scipy", "numba", "dask", "xarray", "zarr")}
    return as_json({FORMAT: __version__} | others)


def check_size(sizes: Mapping[str, int]) -> None:
    """Refuse results past the limits, before they are allocated."""
    rows = sizes["N"] * sizes["method"]
    if rows > MAX_ROWS:
        raise InputError(
            Name("n_points"),
            f" and methods make {rows} pairs, past the limit of {MAX_ROWS}.",
            suggestion={"n_points": [257, 1021, 4099]},
        )
    each = (sizes.get("estimator", 0) + 1) * sizes.get("output", 1) + 2
    values = rows * (sizes["replicate"] * each + sizes.get("coordinate", 0))
    if values > MAX_VALUES:
        raise InputError(
            f"The results would hold {values:.3g} values, past the limit of {MAX_VALUES}. It "
            "takes fewer replicates, sizes or outputs.",
            suggestion={"replicates": max(1, MAX_VALUES // (2 * rows * each))},
        )


def reconcile(stored: Mapping[str, Any], asked: Mapping[str, Any], where: object) -> dict[str, Any]:
    """The attributes of a store that goes on with the run ``asked``, if it is the same study."""
    if is_log(stored) != is_log(asked) and stored.get("kind") == asked.get("kind"):
        raise refusal(where, [f"log ({is_log(stored)} there, {is_log(asked)} here)"])
    changes = [
        f"{words} ({_short(stored.get(name))} there, {_short(asked.get(name))} here)"
        for name, words in _SAME.items()
        if not _same_setting(name, stored, asked)
    ]
    methods, new_methods = json.loads(stored["methods"]), json.loads(asked["methods"])
    changes += [
        f"the method {label!r} ({_short(methods[label])} there, {_short(settings)} here)"
        for label, settings in new_methods.items()
        if label in methods and not _close(methods[label], settings)
    ]
    classes, new_classes = (json.loads(attrs.get("classes", "{}")) for attrs in (stored, asked))
    changes += [
        f"the class of the method {label!r} ({_class(classes[label])} there, {_class(own)} here)"
        for label, own in new_classes.items()
        if label in classes and classes[label][:1] != own[:1]
    ]
    comparable = all(stored.get(name) == asked.get(name) for name in ("kind", "dim", "outputs"))
    if comparable and _same_setting("density", stored, asked):
        changes += _changed_values(stored.get("fingerprint"), asked.get("fingerprint"))
    if changes:
        raise refusal(where, changes)
    order = new_methods | methods if methods.keys() <= new_methods.keys() else methods | new_methods
    kept = {name: stored[name] for name in ("fingerprint", *_SAME) if name in stored}
    if new_classes:
        kept["classes"] = as_json(classes | new_classes)
    return {**stored, **asked, **kept, "methods": as_json(order)}


def _class(entry: list[str]) -> str:
    return entry[0] if entry else "built in"


def refusal(where: object, changes: list[str]) -> StoreError:
    return StoreError(
        f"{where} holds other results, and was left as it is. What differs: "
        f"{'; '.join(changes)}. Restore the old settings to resume, or choose another store."
    )


def _short(value: object) -> str:
    text = "none" if value is None else str(value)
    return text if len(text) <= 200 else f"{text[:200]}…"


def _same_setting(name: str, stored: Mapping[str, Any], asked: Mapping[str, Any]) -> bool:
    old, new = stored.get(name), asked.get(name)
    if name in ("density", "space") and old and new:
        return _close(json.loads(old), json.loads(new))
    return old == new


def _close(old: Any, new: Any) -> bool:
    """Whether two JSON values are equal, but for the last digits of floats."""
    if isinstance(old, dict) and isinstance(new, dict):
        # Stores of the first release lack the details of a density.
        alike = old.keys() ^ new.keys() <= {"details"}
        return alike and all(_close(old[key], new[key]) for key in old.keys() & new.keys())
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_close, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=2 * _TOLERANCE)
    return bool(old == new)


def tolerance_of(attrs: Mapping[str, Any]) -> float:
    """The share by which the integrand's values may differ through rounding alone."""
    values = np.array(json.loads(attrs.get("fingerprint", "[]")), np.float64)
    return _tolerance(abs(np.nan_to_num(values)))


def _tolerance(sizes: Floats) -> float:
    """Small whole numbers, such as those of an indicator, are no sign of single precision."""
    single = np.array_equal(sizes, np.minimum(sizes, 1e38).astype(np.float32))
    return (
        _SINGLE_TOLERANCE if single and ((sizes % 1).any() or (sizes > 2**20).any()) else _TOLERANCE
    )


def _changed_values(old_text: str | None, new_text: str | None) -> list[str]:
    """Compare the integrand at the fixed points where both runs have a finite value."""
    if old_text is None or new_text is None:
        return []
    old, new = (np.array(json.loads(text), np.float64) for text in (old_text, new_text))
    old, new = old[: len(new)], new[: len(old)]
    known = np.isfinite(old) & np.isfinite(new)
    old, new = np.where(known, old, 0), np.where(known, new, 0)
    size = np.maximum(abs(old), abs(new))
    allowed = _tolerance(size) * (size + np.median(size, axis=0))
    if not (changed := np.argwhere(abs(old - new) > allowed)).size:
        return []
    where = tuple(changed[0])
    return [f"the integrand (at a fixed point, {old[where]:.12g} there, {new[where]:.12g} here)"]
