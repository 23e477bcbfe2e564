"""The user's ``groups``: which coordinates each Sobol' index is about, and what it is called."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np

from medqmc_dask import _checks
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Message, Name
from medqmc_dask._text.names import did_you_mean
from medqmc_dask._types import Flags, Ints
from medqmc_dask.inputs._blocks import Blocks
from medqmc_dask.inputs._densities import Density

MAX_GROUPS = 4096
_MOST_COORDINATES = 2**25  # Of one base point and its variations.
_SHOWN = 6


@dataclass(frozen=True, eq=False)
class Groups:
    """For each group its label, the names of its ``members`` as given, and its ``coordinates``."""

    labels: list[int | str]
    members: list[list[str]]
    coordinates: list[Ints]

    @classmethod
    def of(cls, given: Any, density: Density) -> Self:
        """Check the argument. By default each column, or each entry of a dict, is a group."""
        blocks = density.blocks()
        tops = list(dict.fromkeys(place[0] for place in blocks.places))
        named = _named(tops if given is None else given)
        most = min(MAX_GROUPS, _MOST_COORDINATES // len(density.marginals) - 2)
        if len(named) > most:
            raise InputError(
                f"{len(named):,} inputs or groups are past the limit of {most:,} here. ",
                Message("Put the inputs into fewer ", Name("groups"), "."),
            )
        known, coordinates = _by_name(blocks), []
        members = [[_name(x, tops, known) for x in own] for _, own in named]
        for (label, _), names in zip(named, members, strict=True):
            is_member = np.zeros(len(blocks.places), bool)
            is_member[[i for name in names for i in known[name]]] = True
            _check_whole(label, is_member, blocks, is_default=given is None)
            coordinates.append(
                np.flatnonzero(np.isin(blocks.of_coordinates, blocks.of_inputs[is_member]))
            )
        labels = [label for label, _ in named]
        if not all(isinstance(label, int) for label in labels):
            labels = list(map(str, labels))
        if len(set(labels)) < len(labels) or not all(_checks.is_label(str(x)) for x in labels):
            raise InputError.about(
                "groups", f"must have different, printable labels, got {labels!r:.200}."
            )
        return cls(labels, members, coordinates)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def columns(self) -> int:
        """The evaluations that each pair of points costs: its own two, and one for each group."""
        return len(self) + 2


def _is_several(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def _named(given: Any) -> list[tuple[int | str, list[Any]]]:
    """Each group's label and members. One in a list is called after its members."""
    if not (isinstance(given, Mapping) or _is_several(given)) or isinstance(given, set | frozenset):
        fault = (
            "must be a dict from labels to lists of inputs, or a list of such lists, "
            f"got {given!r:.60}."
        )
        raise InputError.about("groups", fault, example={"a": [0, 1], "b": [2]})
    entries = given.items() if isinstance(given, Mapping) else ((None, x) for x in given)
    named: list[tuple[int | str, list[Any]]] = []
    for label, entry in entries:
        members = list(entry) if _is_several(entry) else [entry]
        members = sorted(members, key=str) if isinstance(entry, set | frozenset) else members
        if label is None:
            label = members[0] if len(members) == 1 else "+".join(map(str, members))
        if not members:
            raise InputError.about("groups", f"has no input in the group {label!r:.60}.")
        named.append((int(label) if isinstance(label, Integral) else str(label), members))
    if not named:
        raise InputError.about("groups", "is empty. Leave it out for one index an input.")
    return named


def _text(place: tuple[int | str, ...]) -> str:
    """The name of an input, such as "3", "load", "soil.density" or "path[3]"."""
    steps = (f"[{x}]" if isinstance(x, int) else f".{x}" for x in place[1:])
    return f"{place[0]}{''.join(steps)}"


def _by_name(blocks: Blocks) -> dict[str, list[int]]:
    """The scalar inputs that each name stands for."""
    known: dict[str, list[int]] = {}
    for i, place in enumerate(blocks.places):
        for depth in range(1, len(place) + 1):
            known.setdefault(_text(place[:depth]), []).append(i)
    return known


def _name(member: Any, tops: list[int | str], known: Mapping[str, list[int]]) -> str:
    """The name of a group's member. A number that is no input's name counts as a position."""
    is_number = isinstance(member, Integral) and not isinstance(member, bool)
    if str(member) in known:
        return str(member)
    if is_number and 0 <= member < len(tops):
        return str(tops[member])
    hint = "" if is_number else did_you_mean(str(member), known)
    inputs = f"0 to {len(tops) - 1}" if isinstance(tops[0], int) else f"{tops!r:.200}"
    raise InputError.about("groups", f"has {member!r:.60}, but the inputs are {inputs}.", hint)


def _check_whole(label: object, is_member: Flags, blocks: Blocks, *, is_default: bool) -> None:
    """Refuse a group that holds only some of a block of correlated inputs.

    An index shares out the variance among independent parts, so a group can't split a block.
    """
    is_related = np.isin(blocks.of_inputs, blocks.of_inputs[is_member])
    if (is_related == is_member).all():
        return
    first = blocks.of_inputs[is_related & ~is_member][0]
    block = [blocks.places[i] for i in np.flatnonzero(blocks.of_inputs == first).tolist()]
    names = [place[0] if len(place) == 1 else _text(place) for place in block]
    listed = ", ".join(map(repr, names[:_SHOWN])) + (", ..." if len(names) > _SHOWN else "")
    split = "An index for each input would split" if is_default else f"The group {label!r} splits"
    if len(set(blocks.of_inputs.tolist())) == 1:
        advice = Message(
            "All inputs are correlated here. Add independent ones, in a dict as ",
            Name("density"),
            ".",
        )
    else:
        advice = Message("Put them into one of the ", Name("groups"), ".")
    raise InputError(
        f"{split} the inputs {listed}, which are correlated, so it would have no meaning. ",
        advice,
        argument="groups",
    )
