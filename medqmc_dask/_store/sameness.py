"""What makes two runs the same study, so that one may go on in the other's store."""

import json
import math
from collections.abc import Mapping
from contextlib import suppress
from itertools import zip_longest
from typing import Any

import numpy as np

from medqmc_dask._errors import StoreError
from medqmc_dask._sampling.forms import Form
from medqmc_dask._store import sweeps
from medqmc_dask._store.output_forms import form_attrs, stored_form, united_form
from medqmc_dask._store.rows import slice_words
from medqmc_dask._store.schema import as_json, is_log
from medqmc_dask._types import Floats

_SAME = {  # Attributes that a store can't change, by the names that the user knows.
    "kind": "the kind of run",
    "statistic": "what is estimated",
    "seed": "the seed",
    "dim": "dim",
    "n_estimates": "n_estimates (k)",
    "outputs": "the outputs",
    "density": "the density",
    "space": "the space",
    "shard": "the shard",
    "version": "the version",
    "on_failure": "on_failure",
    "keep_samples": "keep_samples",
}
_TOLERANCE = 1e-9  # Another processor or BLAS changes the last digits of a function's values.
_SINGLE_TOLERANCE = 1e-5
_ZERO_TOLERANCE = 1e-14  # A quantile below this share of a typical one is zero, but for rounding.


def reconcile(stored: Mapping[str, Any], asked: Mapping[str, Any], where: object) -> dict[str, Any]:
    """The attributes of a store that goes on with the run ``asked``, if it is the same study."""
    if is_log(stored) != is_log(asked) and stored.get("kind") == asked.get("kind"):
        raise refusal(where, [f"log ({is_log(stored)} there, {is_log(asked)} here)"])
    if changes := sweeps.differences(stored, asked):
        raise refusal(where, changes)
    changes = [
        "{} ({} there, {} here)".format(words, *_shown(name, stored.get(name), asked.get(name)))
        for name, words in _SAME.items()
        if not _same_setting(name, stored, asked)
    ]
    form = united_form(stored, asked, same=_same_setting("form", stored, asked))
    if form is None:
        there, here = (_short(stored_form(attrs)) for attrs in (stored, asked))
        changes.append(f"the form of the outputs ({there} there, {here} here)")
    changes += _changed_methods(stored, asked)
    if all(_same_setting(name, stored, asked) for name in ("kind", "dim", "outputs", "density")):
        changes += _changed_integrand(stored, asked)
    if changes or form is None:
        raise refusal(where, changes)
    return _united(stored, asked, form)


def _changed_methods(stored: Mapping[str, Any], asked: Mapping[str, Any]) -> list[str]:
    """The labels that both runs use, but for methods of other settings or of another class."""
    methods, new_methods = json.loads(stored["methods"]), json.loads(asked["methods"])
    changes = [
        f"the method {label!r} ({_short(methods[label])} there, {_short(settings)} here)"
        for label, settings in new_methods.items()
        if label in methods and not is_close(methods[label], settings)
    ]
    classes, new_classes = (json.loads(attrs.get("classes", "{}")) for attrs in (stored, asked))
    changes += [
        f"the class of the method {label!r} ({_class(classes[label])} there, {_class(own)} here)"
        for label, own in new_classes.items()
        if label in classes and classes[label][:1] != own[:1]
    ]
    return changes


def _united(stored: Mapping[str, Any], asked: Mapping[str, Any], form: Form) -> dict[str, Any]:
    """The attributes that cover both runs. The store keeps what identifies it."""
    methods, new_methods = json.loads(stored["methods"]), json.loads(asked["methods"])
    classes, new_classes = (json.loads(attrs.get("classes", "{}")) for attrs in (stored, asked))
    # A run that names every method decides their order.
    order = new_methods | methods if methods.keys() <= new_methods.keys() else methods | new_methods
    kept = {name: stored.get(name) for name in ("fingerprint", "created", *_SAME)}
    kept["on_failure"] = asked.get("on_failure")
    kept["form"] = form_attrs(form).get("form")
    if stored.get("dim") != asked.get("dim"):
        kept["dim"] = None
    kept["updated"] = max(stored.get("updated", ""), asked.get("updated", "")) or None
    if new_classes:
        kept["classes"] = as_json(classes | new_classes)
    attrs = {**stored, **asked, **kept, **sweeps.united(stored, asked), "methods": as_json(order)}
    return {name: value for name, value in attrs.items() if value is not None}


def _class(entry: list[str]) -> str:
    return entry[0] if entry else "built in"


def refusal(where: object, changes: list[str]) -> StoreError:
    return StoreError(
        f"{where} holds other results, and was left as it is. What differs: "
        f"{'; '.join(changes)}. Restore the old settings to resume, or choose another store."
    )


def _shown(name: str, old: Any, new: Any) -> tuple[str, str]:
    """Word two settings that differ. Of densities with many laws, show the first that does."""
    if name == "density" and old and new:
        laws = (json.loads(each).get("laws", []) for each in (old, new))
        for pair in zip_longest(*laws):
            if not is_close(*pair):
                return _shown(name, *(law and as_json(law) for law in pair))
    return _short(old), _short(new)


def _short(value: object) -> str:
    text = "none" if value is None else str(value)
    return text if len(text) <= 200 else f"{text[:200]}…"


def _same_setting(name: str, stored: Mapping[str, Any], asked: Mapping[str, Any]) -> bool:
    old, new = stored.get(name), asked.get(name)
    if name in ("density", "space") and old and new:
        return is_close(json.loads(old), json.loads(new))
    if name == "form" and old and new:
        # A date is the same in any unit, and 90 is 90.0.
        return is_close(
            *(json.loads(x, object_hook=lambda y: y | {"dtype": ""}) for x in (old, new))
        )
    if name == "outputs" and "sweep" in stored and old and new:  # Text may show a swept value.
        kinds = [[x if isinstance(x, int) else "" for x in json.loads(y) or ()] for y in (old, new)]
        return kinds[0] == kinds[1]
    if name == "on_failure" and old is None:
        return True  # What was stored by a run that was to raise holds no failure.
    if name in ("n_estimates", "dim") and None in (old, new):
        return True  # It varies, and is compared row by row, or slice by slice.
    return old == new


def is_close(old: Any, new: Any) -> bool:
    """Whether two JSON values are equal, but for the last digits of floats."""
    if isinstance(old, dict) and isinstance(new, dict):
        # Stores of the first release lack the details of a density.
        alike = old.keys() ^ new.keys() <= {"details"}
        return alike and all(
            (_are_close_quantiles if key == "quantiles" else is_close)(old[key], new[key])
            for key in old.keys() & new.keys()
        )
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(is_close, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=2 * _TOLERANCE)
    return bool(old == new)


def _are_close_quantiles(old: Any, new: Any) -> bool:
    """A quantile of zero has no digits to compare, so its rounding is measured by the others.

    The median of Student's t is 7e-17 up to SciPy 1.16, and 0 in later versions.
    """
    if is_close(old, new):
        return True
    with suppress(TypeError, ValueError):  # An output or a parameter may have this name too.
        there, here = np.array([old, new], np.float64)
        rounding = _ZERO_TOLERANCE * np.median(abs(there))
        return bool(np.allclose(there, here, rtol=2 * _TOLERANCE, atol=rounding))
    return False


def tolerance_of(attrs: Mapping[str, Any]) -> float:
    """The share by which the integrand's values may differ through rounding alone."""
    found = (_fixed_values(identity) for identity in sweeps.identities(attrs).values())
    return max((_tolerance(abs(np.nan_to_num(values))) for values in found), default=_TOLERANCE)


def _fixed_values(identity: Mapping[str, Any]) -> Floats:
    return np.array(json.loads(identity.get("fingerprint", "[]")), np.float64)


def _tolerance(sizes: Floats) -> float:
    """The relative tolerance for values of these sizes: a wider one for single precision.

    Small whole numbers, such as those of an indicator, are no sign of single precision.
    """
    fit_single = np.array_equal(sizes, np.minimum(sizes, 1e38).astype(np.float32))
    are_telling = (sizes % 1).any() or (sizes > 2**20).any()
    return _SINGLE_TOLERANCE if fit_single and are_telling else _TOLERANCE


def _changed_integrand(stored: Mapping[str, Any], asked: Mapping[str, Any]) -> list[str]:
    """The first slice whose values at the fixed points differ."""
    old, new = sweeps.identities(stored), sweeps.identities(asked)
    for at in (at for at in old if at in new):
        if pair := _changed_value(_fixed_values(old[at]), _fixed_values(new[at])):
            where = f" with {slice_words(at)}" if at else ""
            values = "{:.12g} there, {:.12g} here".format(*pair)
            return [
                f"the integrand (at a fixed point{where}, {values}; noise of its own does that too)"
            ]
    return []


def _changed_value(old: Floats, new: Floats) -> tuple[float, float] | None:
    """Compare the fixed points where both runs have a finite value."""
    old, new = old[: len(new)], new[: len(old)]
    if not old.size:
        return None
    known = np.isfinite(old) & np.isfinite(new)
    old, new = np.where(known, old, 0), np.where(known, new, 0)
    size = np.maximum(abs(old), abs(new))
    allowed = _tolerance(size) * (size + np.median(size, axis=0))
    if not (changed := np.argwhere(abs(old - new) > allowed)).size:
        return None
    return old[tuple(changed[0])], new[tuple(changed[0])]
