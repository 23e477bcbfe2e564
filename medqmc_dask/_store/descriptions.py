"""A short text for each part of an integrand, which changes whenever the part does.

Released stores hold such texts, so the names and texts of numbers, arrays and code are fixed.
Strings are kept as digests, since they may be secret.
"""

import enum
import hashlib
import inspect
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from numbers import Number
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from medqmc_dask._sampling.anatomy import MOST_ITEMS, codes, is_users, items_of, parts, walk
from medqmc_dask._sampling.digests import code_checksum, content_of

CODE = "the code of "
UNREAD = ", in part"  # It ends the text of a part that may change unseen.
_FIRST_VALUES = 2**22


def described(func: object) -> dict[str, str]:
    """Describe each part of ``func`` by its name. Different parts of one name are numbered."""
    found: dict[str, str] = {}
    known, counts = set(), Counter[str]()
    for path, value in walk(func):
        texts: list[tuple[str, str]] = []
        with suppress(Exception):  # An object may do anything when it is looked at.
            texts += _texts(path, value)
        for name, text in texts:
            if (name, text) not in known:
                known.add((name, text))
                counts[name] += 1
                found[name if counts[name] == 1 else f"{name} #{counts[name]}"] = text
    return found


def digest(value: object) -> str:
    return hashlib.blake2b(repr(value).encode(), digest_size=4).hexdigest()


def _texts(name: str, value: Any) -> Iterator[tuple[str, str]]:
    kind = type(value)
    if value is None or issubclass(kind, Number | np.bool_ | enum.Enum):
        yield name, _pickled(value) if kind is int and value.bit_length() > 1000 else str(value)
    elif issubclass(kind, str | bytes):
        yield name, f"text {digest(value)}"
    elif issubclass(kind, np.ndarray) and value.dtype.kind in "iuf":
        yield name, f"array {zlib.crc32(value.flat[:_FIRST_VALUES].tobytes()):08x}"
        if kind is not np.ndarray or value.ndim > 1 or value.size > _FIRST_VALUES:
            yield name, f"array {_pickled(value)}"
    elif issubclass(kind, list | tuple | dict):
        labels = [key for key, _ in items_of("", value)]  # A function may rely on their order.
        content = _pickled(value) if len(value) > MOST_ITEMS else digest(labels)
        yield name, f"{len(value)} items {content}"
    elif issubclass(kind, np.ndarray):
        yield name, f"array {_pickled(value)}"
    elif issubclass(kind, set | frozenset):
        yield name, f"set {digest(sorted(map(_pickled, list(value))))}"
    elif inspect.isfunction(value) and is_users(value):
        yield from _code(name, value)
    elif kind.__module__.startswith("medqmc_dask.problems."):  # It shows all its arguments.
        yield name, f"{kind.__name__} {digest(value)}"
    elif issubclass(kind, ModuleType):
        if not is_users(value) and name.rpartition(".")[2] not in (value.__name__, "np"):
            yield name, f"module {value.__name__}"
    elif parts(name, value) is None:
        yield name, f"{getattr(value, '__name__', kind.__name__)!s:.40} {_pickled(value)}"
    elif issubclass(kind, partial) and value.keywords:
        yield f"the keywords of {name}", ", ".join(sorted(value.keywords))


def _code(name: str, func: Any) -> Iterator[tuple[str, str]]:
    checksum = f"{code_checksum(func.__code__):08x}"
    yield CODE + func.__name__, checksum
    if strings := [*_strings(func.__code__, func.__doc__)]:
        yield f"the strings in {func.__name__}", digest(strings)
    if name != "func" and name.rpartition(".")[2] != func.__name__:  # A variable holds it.
        yield name, f"function {checksum}"


def _strings(code: CodeType, docstring: str | None) -> Iterator[object]:
    """The constants that ``code_checksum`` leaves out."""
    for each in codes(code):
        for value in each.co_consts:
            if isinstance(value, frozenset):
                yield sorted(map(repr, value))
            elif isinstance(value, str | bytes | complex) and value != docstring:
                yield value


def _pickled(value: object) -> str:
    text, is_whole = content_of(value)
    return text if is_whole else text + UNREAD
