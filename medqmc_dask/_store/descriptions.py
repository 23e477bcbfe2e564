"""A short text for each part of an integrand, which changes whenever the part does.

Released stores hold such texts, so the names and texts of numbers, arrays and code are fixed.
Strings are kept as digests, since they may be secret.
"""

import enum
import hashlib
import inspect
import pickle
import random
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from numbers import Number, Real
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from medqmc_dask._pickling import keep_normals_whole
from medqmc_dask._sampling.anatomy import MOST_ITEMS, codes, is_users, parts, walk

CODE = "the code of "
_FIRST_VALUES = 2**22
_MOST_BYTES = 2**30  # Of a larger array, evenly spread values stand for all.
_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)


def described(func: object) -> dict[str, str]:
    """Texts by name. Parts that share a name and differ are numbered."""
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
        labels = [key for key, _ in parts("", value) or ()]  # A function may rely on their order.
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
    checksum = f"{_checksum(func.__code__):08x}"
    yield CODE + func.__name__, checksum
    if strings := [*_strings(func.__code__, func.__doc__)]:
        yield f"the strings in {func.__name__}", digest(strings)
    if name != "func" and name.rpartition(".")[2] != func.__name__:  # A variable holds it.
        yield name, f"function {checksum}"


def _checksum(code: CodeType) -> int:
    """Of the instructions, names and numbers. Comments, docstrings and line numbers don't count."""
    constants = [
        _checksum(value) if isinstance(value, CodeType) else value
        for value in code.co_consts
        if isinstance(value, CodeType | Real | tuple)
    ]
    return zlib.crc32(code.co_code + repr((constants, code.co_names)).encode())


def _strings(code: CodeType, docstring: str | None) -> Iterator[object]:
    """The constants that ``_checksum`` leaves out."""
    for each in codes(code):
        for value in each.co_consts:
            if isinstance(value, frozenset):
                yield sorted(map(repr, value))
            elif isinstance(value, str | bytes | complex) and value != docstring:
                yield value


class _Digester(pickle.Pickler):
    def persistent_id(self, obj: Any) -> object:
        """A generator's state is no parameter. The user's code may have no importable name."""
        kind = type(obj)
        if kind in (int, float, str, tuple):
            return None
        if issubclass(kind, _GENERATORS):
            return "generator"
        if issubclass(kind, np.ndarray) and not obj.dtype.hasobject:
            mask = _array_checksum(obj.mask) if np.ma.is_masked(obj) else 0
            return obj.shape, str(obj.dtype), _array_checksum(np.asarray(obj)), mask
        if inspect.isfunction(obj) and is_users(obj):
            return _checksum(obj.__code__)
        return obj.__name__ if issubclass(kind, type) and is_users(obj) else None


def _array_checksum(array: np.ndarray) -> int:
    if array.nbytes > _MOST_BYTES or not array.flags.forc:
        step = array.size // _FIRST_VALUES if array.nbytes > _MOST_BYTES else 1
        array = array.flat[:: max(1, step)]
    return zlib.crc32(array.ravel("K").view(np.uint8).data)


def _pickled(value: object) -> str:
    """A digest of an object that is not looked into, as far as it can be pickled."""
    keep_normals_whole()
    found = hashlib.blake2b(digest_size=4)
    with suppress(Exception):
        _Digester(SimpleNamespace(write=found.update), 4).dump(value)
    return found.hexdigest()
