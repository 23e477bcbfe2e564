"""The attributes of a swept store, and how those of two runs combine.

A few slices stand for a sweep. The attribute ``slices`` has the identity of each, in the form that
a store without a sweep has in its own attributes.
"""

import json
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from medqmc_dask._store.rows import Label, Slice, label_text, slice_of, sweep_of
from medqmc_dask._store.schema import as_json

Identity = Mapping[str, Any]  # "fingerprint" and "parameters".

OWN_LABEL = "the label itself"
_MOST_IDENTITIES = 32
_WORD = re.compile(r"-?\d[\d./e+-]*|\w+|.", re.DOTALL)


def identities(attrs: Mapping[str, Any]) -> dict[Slice, Identity]:
    """The identity of each slice that a store describes. Without a sweep that is its own."""
    if "sweep" not in attrs:
        return {(): attrs}
    return {slice_of(at): identity for at, identity in json.loads(attrs.get("slices", "[]"))}


def identity_attrs(found: Mapping[Slice, Identity]) -> dict[str, Any]:
    """The inverse of ``identities``."""
    if () in found:
        return dict(found[()])
    return {"slices": as_json([[dict(at), identity] for at, identity in found.items()])}


def value_digests(attrs: Mapping[str, Any]) -> dict[str, str]:
    """For each swept value, such as "mesh=fine", a digest or ``OWN_LABEL``."""
    names = (f"{dim}={label_text(x)}" for dim, own in sweep_of(attrs).items() for x in own)
    return dict.fromkeys(names, OWN_LABEL) | dict(json.loads(attrs["named_values"]))


def common_outputs(found: Collection[Sequence[Any]]) -> list[Any]:
    """The labels of the outputs, which may show a swept value and so differ between slices.

    >>> common_outputs([("put(90)", "cdf(90)"), ("put(97.5)", "cdf(97.5)")])
    ['put(…)', 'cdf(…)']
    """
    columns = [list(dict.fromkeys(column)) for column in zip(*found, strict=True)]
    labels = [column[0] if len(column) == 1 else _masked(column) for column in columns]
    return labels if len(set(labels)) == len(labels) else [f"… {i}" for i in range(len(labels))]


def _masked(labels: list[Any]) -> str:
    words = [_WORD.findall(str(label)) for label in labels]
    if len(set(map(len, words))) > 1:
        return "…"
    return "".join(x[0] if len(set(x)) == 1 else "…" for x in zip(*words, strict=True))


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
    digests = value_digests(stored) | value_digests(asked)
    named = {name: text for name, text in digests.items() if text != OWN_LABEL}
    attrs = identity_attrs(found) | {"sweep": as_json(labels), "named_values": as_json(named)}
    if stored["outputs"] != asked["outputs"]:
        attrs["outputs"] = as_json(
            common_outputs([json.loads(x["outputs"]) for x in (stored, asked)])
        )
    return attrs


def _united_labels(old: list[Label], new: list[Label]) -> list[Label]:
    """Rising numbers stay rising. Else a run that names every label decides their order."""
    is_text = _kind(old) == "text"
    there, here = ({label_text(x): x for x in labels} for labels in (old, new))
    both = here | there if there.keys() <= here.keys() else there | here
    if is_text:
        return list(both)
    return sorted(both.values()) if old == sorted(old) and new == sorted(new) else [*both.values()]
