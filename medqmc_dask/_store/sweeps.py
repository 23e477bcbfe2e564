"""The attributes of a swept store, and how those of two runs combine.

A few slices stand for a sweep. The attribute ``slices`` has the identity of each, in the form that
a store without a sweep has in its own attributes.
"""

import json
from collections.abc import Mapping
from typing import Any

from medqmc_dask._store.rows import Label, Slice, label_text, slice_of, sweep_of
from medqmc_dask._store.schema import as_json

Identity = Mapping[str, Any]  # "fingerprint" and "parameters".

_MOST_IDENTITIES = 32


def identities(attrs: Mapping[str, Any]) -> dict[Slice, Identity]:
    if "sweep" not in attrs:
        return {(): attrs}
    return {slice_of(at): identity for at, identity in json.loads(attrs.get("slices", "[]"))}


def identity_attrs(found: Mapping[Slice, Identity]) -> dict[str, Any]:
    """The inverse of ``identities``."""
    if () in found:
        return dict(found[()])
    return {"slices": as_json([[dict(at), identity] for at, identity in found.items()])}


def differences(stored: Mapping[str, Any], asked: Mapping[str, Any]) -> list[str]:
    """Why a store's dimensions can't take a run's slices."""
    old, new = sweep_of(stored), sweep_of(asked)
    if old.keys() != new.keys():
        there, here = (", ".join(each) or "nothing" for each in (old, new))
        return [f"what is swept ({there} there, {here} here)"]
    found = [
        f"the values of {dim} ({_kind(old[dim])} there, {_kind(new[dim])} here)"
        for dim in old
        if _kind(old[dim]) not in ("text", _kind(new[dim]))
    ]
    levels = stored.get("confidence"), asked.get("confidence")
    if old and stored["kind"] == asked["kind"] and levels[0] != levels[1]:
        found.append("the confidence ({} there, {} here)".format(*levels))
    return found


def _kind(labels: list[Label]) -> str:
    return {str: "text", bool: "true or false"}.get(type(labels[0]), "numbers")


def united(stored: Mapping[str, Any], asked: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes that cover the slices of both. A stored fingerprint stays as it is."""
    if "sweep" not in stored:
        return {}
    new = sweep_of(asked)
    labels = {dim: _united_labels(own, new[dim]) for dim, own in sweep_of(stored).items()}
    found = identities(stored)
    for at, identity in identities(asked).items():
        if at in found:
            found[at] = {**identity, "fingerprint": found[at]["fingerprint"]}
        elif len(found) < _MOST_IDENTITIES:
            found[at] = identity
    digests = json.loads(stored.get("parameters", "{}")) | json.loads(asked.get("parameters", "{}"))
    return identity_attrs(found) | {"sweep": as_json(labels), "parameters": as_json(digests)}


def _united_labels(old: list[Label], new: list[Label]) -> list[Label]:
    """Rising numbers stay rising. Else a run that names every label decides their order."""
    is_text = _kind(old) == "text"
    there, here = ({label_text(x): x for x in labels} for labels in (old, new))
    both = here | there if there.keys() <= here.keys() else there | here
    if is_text:
        return list(both)
    return sorted(both.values()) if old == sorted(old) and new == sorted(new) else [*both.values()]
