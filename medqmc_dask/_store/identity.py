"""How a store knows its integrand: by its values at fixed points, and by what it is made of.

An edit can leave the values at those few points alone, as moving a barrier does. A change in its
parameters or code is no proof of one either: the number may be a delay. It calls for a closer look.
"""

import json
import re
import time
from collections.abc import Mapping
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from medqmc_dask._sampling.fixed_points import FIXED_POINTS, values_at
from medqmc_dask._sampling.probe import Probe
from medqmc_dask._store.descriptions import CODE, UNREAD, described, digest
from medqmc_dask._store.schema import as_json
from medqmc_dask._store.sweeps import identities, value_digests
from medqmc_dask.methods._base import Method

MOST_ENTRIES = 500
_OTHERS = "its further parameters"
_NUMBERS = re.compile(r"array |\S*\d\S*$|-?inf$")  # The texts of numbers and arrays.
_GROUPS = 32  # Outputs beyond so many are summed in groups.
_FINGERPRINT_SECONDS = 2.0
_LOG_OF_ZERO = -746.0  # It stands for -inf, as only finite values are compared.
_CALLS_KEPT = 4  # What a tight budget keeps for the other checks, in calls like the first.


def identity(probe: Probe) -> dict[str, str]:
    """The attributes by which a store knows the integrand."""
    before = described(probe.integrand.model)
    fingerprint = _fingerprint(probe)
    after = described(probe.integrand.model)
    # What a call changes, such as a counter or a list that grows, is no parameter.
    changing = {name for name, text in after.items() if before.get(name) != text}
    steady = [
        (name, text)
        for name, text in after.items()
        if changing.isdisjoint((name, name.partition("[")[0], name.rpartition("[")[0]))
    ]
    parameters = dict(steady[:MOST_ENTRIES])
    if others := steady[MOST_ENTRIES:]:
        parameters[_OTHERS] = digest(others)
    return {"fingerprint": fingerprint, "parameters": as_json(parameters)}


def _fingerprint(probe: Probe) -> str:
    """The values at the fixed points, as JSON. Points far out tell two strikes apart."""
    integrand, blocks, n = probe.integrand, [probe.values], len(probe.values)
    deadline = time.perf_counter() + _FINGERPRINT_SECONDS
    step = integrand.batch_size if integrand.vectorized else 1
    rest = range(n, int(min(FIXED_POINTS, n + probe.allowance.left - _CALLS_KEPT * n)))
    for first in range(0, len(rest), step):
        blocks.append(values_at(integrand, rest[first : first + step]))
        probe.allowance.left -= len(blocks[-1])
        if time.perf_counter() > deadline:
            break
    values = np.concatenate(blocks)
    if integrand.log:
        values[values == -np.inf] = _LOG_OF_ZERO
    with np.errstate(all="ignore"):
        groups = range(min(_GROUPS, integrand.n_outputs))
        sums = np.transpose([values[:, group::_GROUPS].sum(axis=1) for group in groups])
    return as_json(np.where(np.isfinite(sums), sums, np.array(None)).tolist())


def method_classes(methods: Mapping[str, Method]) -> dict[str, list[str]]:
    """For each label, nothing if the method is built in, or its class and a digest of its parts."""
    return {
        label: [] if method.is_built_in else [type(method).__name__, digest(described(method))]
        for label, method in methods.items()
    }


class Changes(NamedTuple):
    """How two descriptions of an integrand differ, which its values need not.

    ``edits`` are parts that differ, and ``others`` parts that only one of them has, as after
    wrapping the function or where a release recorded less, and parts that can't be read whole.
    """

    edits: list[str]
    others: list[str]

    @staticmethod
    def between(stored: Mapping[str, Any], asked: Mapping[str, Any]) -> "Changes":
        """Compare the attributes of a store with those of a run.

        A sweep is compared in the slices that both describe, or if there are none, by the model
        without its swept values. The swept values themselves are compared too.
        """
        old, new = identities(stored), identities(asked)
        pairs = [(_parameters(old[at]), _parameters(new[at])) for at in old if at in new]
        if "sweep" in stored:
            pairs = pairs or [(json.loads(stored["model"]), json.loads(asked["model"]))]
            there, here = value_digests(stored), value_digests(asked)
            pairs.append(({name: there.get(name, text) for name, text in here.items()}, here))
        found = [Changes._of(*pair, is_first_release="classes" not in stored) for pair in pairs]
        edits, others = ([*dict.fromkeys(chain(*each))] for each in zip(*found, strict=True))
        return Changes(edits, others)

    @staticmethod
    def _of(old: dict[str, str], new: dict[str, str], *, is_first_release: bool) -> "Changes":
        differing = [name for name, text in new.items() if old.get(name, text) != text]
        if is_first_release:  # Where it passed a flag or a text, it recorded the default.
            differing = [x for x in differing if x.startswith(CODE) or _NUMBERS.match(new[x])]
        edits = [
            name if name.startswith(CODE) else f"{name}: {old[name]} there, {new[name]} here"
            for name in differing
        ]
        gone, added = _only_in(old, new), _only_in(new, old)
        code = [[name for name in names if name.startswith(CODE)] for names in (gone, added)]
        if all(code):  # One function has taken the place of another.
            edits += code[1]
        unread = [name for name, text in new.items() if text.endswith(UNREAD)]
        return Changes(edits, list(dict.fromkeys(added + gone + unread)))


def _parameters(identity: Mapping[str, Any]) -> dict[str, str]:
    return dict(json.loads(identity.get("parameters", "{}")))


def _only_in(these: dict[str, str], those: dict[str, str]) -> list[str]:
    """The names of the parts that the other lacks. A part that was only renamed doesn't count."""
    renamed = {text for name, text in those.items() if name not in these}
    return [name for name, text in these.items() if name not in those and text not in renamed]
