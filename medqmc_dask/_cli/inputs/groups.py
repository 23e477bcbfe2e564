"""The groups of Sobol' indices, from ``--group`` or a study file. The verb checks their members."""

import re
from collections.abc import Sequence
from typing import Any

from medqmc_dask._errors import InputError
from medqmc_dask._text.numbers import WrongValue

_COLUMN = re.compile(r"0|[1-9][0-9]{0,8}")
_QUOTED = re.compile(r"""'([^']*)'|"([^"]*)\"""")


def groups_from_options(options: Sequence[str]) -> dict[str, Any] | list[Any] | None:
    """Read the values of ``--group``. One without a label is named after its members.

    >>> groups_from_options(["soil=0,1", "load,path[2]"])
    {'soil': [0, 1], 'load+path[2]': ['load', 'path[2]']}
    """
    groups: dict[str, list[int | str]] = {}
    for option in options:
        label, equals, text = (part.strip() for part in option.partition("="))
        members = _members(text if equals else label)
        if not label or not members or "" in members:
            raise InputError(f"{option!r:.80} is not LABEL=A,B, such as loads=0,1.")
        label = label if equals else "+".join(map(str, members))
        if label in groups:
            raise InputError(f"{label!r:.80} is given twice. Write a group's inputs as loads=0,1.")
        groups[label] = members
    has_labels = any("=" in option for option in options)
    if not groups:
        return None
    return groups if has_labels else list(groups.values())


def read_groups(given: object) -> dict[str, Any] | list[Any]:
    """Read a study file's groups: a list, or a table from labels to inputs.

    In a table, the inputs may be one text with commas between them.
    """
    if isinstance(given, dict):
        return {
            label: _members(each) if isinstance(each, str) else _with_columns(each)
            for label, each in given.items()
        }
    if isinstance(given, list):
        return [_with_columns(each) for each in given]
    raise WrongValue(
        "must be a list of lists of inputs, such as [[0, 1], [2]], or a table [groups] with lines "
        f"such as loads = [0, 1], got {given!r:.60}."
    )


def _members(text: str) -> list[int | str]:
    """Split a group's inputs at the commas. A name that holds a comma needs quotes."""
    from medqmc_dask._cli.inputs.sweeps import split_items

    members: list[int | str] = []
    for item in split_items(text.strip()):
        if _QUOTED.fullmatch(item):
            members.append(item[1:-1])
        else:
            members.append(int(item) if _COLUMN.fullmatch(item) else item)
    return members


def _with_columns(value: object) -> object:
    """A column may be written 2.0, as any whole number may."""
    if isinstance(value, list):
        return [_with_columns(each) for each in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
