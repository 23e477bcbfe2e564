"""The attributes of a result or a store: what was computed, and how to recognise it again."""

import json
import re
from collections.abc import Mapping
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from medqmc_dask._estimators.family import Family, unwrapped
from medqmc_dask._estimators.probed import Probed
from medqmc_dask._store import revisions
from medqmc_dask._store.descriptions import described, digest
from medqmc_dask._store.identity import MOST_ENTRIES, method_classes
from medqmc_dask._store.output_forms import form_attrs
from medqmc_dask._store.schema import as_json, density_attr
from medqmc_dask._store.sweeps import identity_attrs
from medqmc_dask.methods._base import Method

_SECRET = re.compile(r"pass|pw|secret|token|key|auth|credential|://\S*@", re.IGNORECASE)
_LONGEST_TEXT, _MOST_ITEMS = 60, 8


def settings_attrs(
    probed: Probed, methods: Mapping[str, Method], bound: Mapping[str, Method]
) -> dict[str, Any]:
    """The attributes that describe the integrand, its density and the methods.

    ``methods`` are as the user gave them, and ``bound`` are the same as fitted to any one slice.
    """
    family, integrand = probed.family, probed.first.integrand
    settings = {label: method.settings() for label, method in bound.items()}
    if family.sweeps_dim:  # A slice may have a list cut short.
        for label, own in settings.items():
            whole = {x: getattr(methods[label], x, None) for x in ("widen", "truncate")}
            own |= {x: list(value) for x, value in whole.items() if isinstance(value, tuple)}
    if family.is_class and family.axes:  # Then each slice fills in its own, such as its space.
        settings = {
            label: {
                x: value for x, value in own.items() if getattr(methods[label], x, 0) is not None
            }
            for label, own in settings.items()
        }
    attrs: dict[str, Any] = {
        "integrand": _name(family.func if family.is_class else integrand.func),
        "outputs": as_json(probed.outputs),
        **form_attrs(probed.form),
        **integrand.handling.attrs(),
        "density": density_attr(
            family.whole_density(probed.dims[-1]).settings(), log=integrand.log
        ),
        "methods": as_json(settings),
        **revisions.as_attrs({label: method.revision for label, method in bound.items()}),
    }
    if len(probed.dims) == 1 and not family.sweeps_dim:
        attrs |= {"dim": integrand.dim, "batch_size": integrand.batch_size}
    elif family.options["batch_size"] is not None:
        attrs["batch_size"] = max(each.batch_size for each in probed.integrands.values())
    if family.axes:
        attrs["sweep"] = as_json(family.labels)
    if arguments := _arguments(family):
        attrs["arguments"] = as_json(arguments)
    return attrs


def recognition_attrs(probed: Probed, methods: Mapping[str, Method]) -> dict[str, Any]:
    """The attributes by which a store recognises the integrand and the user's own methods."""
    attrs = identity_attrs({at: probe.identity for at, probe in probed.witnesses.items()})
    if axes := probed.family.axes:
        attrs["model"] = as_json(_apart_from_sweep(probed))
        attrs["named_values"] = as_json(
            {
                f"{name}={text}": digest(described(value))
                for name, axis in axes.items()
                for text, value in axis.named.items()
            }
        )
    return attrs | {"classes": as_json(method_classes(methods))}


def _apart_from_sweep(probed: Probed) -> dict[str, str]:
    """The integrand's parts that no slice changes, by which runs of different values compare."""
    family = probed.family
    if family.is_class:
        parts = described(partial(family.func, *family.args))
        return dict(islice(parts.items(), MOST_ENTRIES))
    first, *others = (json.loads(x.identity["parameters"]) for x in probed.witnesses.values())
    return {
        name: text
        for name, text in first.items()
        if re.split(r"[.[ ]", name)[0] not in family.axes
        and not name.startswith("the keywords of")
        and all(other.get(name) == text for other in others)
    }


def _name(func: Any) -> str:
    func = getattr(func, "func", func)  # Inside a partial.
    built_in = type(func).__module__.startswith("medqmc_dask.problems")
    name = repr(func) if built_in else getattr(func, "__name__", type(func).__name__)
    return str(name)[:500]


def _arguments(family: Family) -> dict[str, str]:
    """The arguments that all calls share, for people to read."""
    given = family.named_args()
    if unwrapped(family.func) is not family.func:
        given |= getattr(family.func, "keywords", {})
    return {name: _shown(name, x) for name, x in given.items() if name not in family.axes}


def _shown(name: str, value: Any) -> str:
    """Results get passed around, so text that may be a secret is left out."""
    if isinstance(value, str):
        is_open = not name.startswith("args[") and not _SECRET.search(f"{name} {value}")
        return repr(str(value)) if is_open and len(value) <= _LONGEST_TEXT else "<text>"
    if isinstance(value, np.ndarray) and value.size > _MOST_ITEMS:
        return f"<array of shape {value.shape}>"
    if isinstance(value, np.ndarray | np.generic):
        return _shown(name, value.tolist())
    if isinstance(value, list | tuple) and len(value) <= _MOST_ITEMS:
        items = ("…" if isinstance(x, list | tuple) else _shown(name, x) for x in value)
        return f"[{', '.join(items)}]"
    if value is None or isinstance(value, float) or (isinstance(value, int) and abs(value) < 1e99):
        return str(value)
    return f"<{type(value).__name__}>"
