"""The values of ``--sweep NAME=X,Y`` and of ``[sweep]``, each of which is read as a parameter."""

import re
from typing import Any

from medqmc_dask._cli.inputs.parameters import Parameter, Typed
from medqmc_dask._errors import InputError
from medqmc_dask._text.limits import check_length

_MARKS = re.compile(r"""[][(){},]|"[^"]*+"|'[^']*+'""")


def read_values(parameter: Parameter, given: object) -> list[Any] | dict[str, Any]:
    """Read a sweep's values from a list, from text with commas, or from a table of names."""
    if isinstance(given, dict):
        return {label: parameter.read(value) for label, value in given.items()}
    if isinstance(given, Typed | str):
        text = given.text if isinstance(given, Typed) else given
        given = [Typed(item) for item in _items(parameter.name, text.strip())]
    return [parameter.read(value) for value in (given if isinstance(given, list) else [given])]


def _items(name: str, text: str) -> list[str]:
    """The values in an option's text.

    >>> _items("x", "put, call"), _items("x", "[[1, 2], [3, 4]]"), _items("x", "'a,b',c,")
    (['put', 'call'], ['[1, 2]', '[3, 4]'], ["'a,b'", 'c'])
    """
    items = split_items(text)
    if not items or not all(items):
        raise InputError.about("sweep", f"of {name} lacks a value in {text!r:.80}.")
    if padded := next((x for x in items[1:] if re.fullmatch(r"0\d\d", x)), None):
        raise InputError.about(
            "sweep",
            f"of {name} has {padded!r} after a comma. Write a number as 1000, and text in quotes.",
        )
    return items


def split_items(text: str) -> list[str]:
    """The items of a list as it is typed, with or without its brackets and a last comma."""
    check_length(text)
    items = _split(text)
    if len(items) == 1 and text.startswith("[") and text.endswith("]"):
        items = _split(text[1:-1])
    if not items[-1]:
        items.pop()
    return items


def _split(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    depth, cuts = 0, [-1]
    for mark in _MARKS.finditer(text):
        if mark[0] in ("(", "[", "{"):
            depth += 1
        elif mark[0] in (")", "]", "}"):
            depth -= 1
        elif mark[0] == "," and depth == 0:
            cuts.append(mark.start())
    return [text[a + 1 : b].strip() for a, b in zip(cuts, [*cuts[1:], len(text)], strict=True)]
