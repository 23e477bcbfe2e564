"""The numbers and code that an integrand is made of, as far as they can be seen.

An edit can leave the values at the probe's few points alone, as moving a barrier does. A change
here is no proof of one either: the number may be a delay. It calls for a closer look.
"""

import inspect
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import islice
from numbers import Real
from types import CodeType
from typing import Any

import numpy as np

from medqmc_dask._engine.shipping import is_local_file

_MOST_ENTRIES, _MOST_ITEMS, _DEPTH = 200, 64, 6
_MOST_VALUES = 2**22


def parameters(func: object) -> dict[str, str]:
    """Short texts by name. Installed packages are not looked into."""
    found: dict[str, str] = {}
    for name, text in islice(_walk("func", func, _DEPTH, set()), _MOST_ENTRIES):
        found.setdefault(name, text)
    return found


def _walk(name: str, value: Any, depth: int, seen: set[int]) -> Iterator[tuple[str, str]]:
    if isinstance(value, Real):
        if not isinstance(value, bool):
            yield name, str(value)
    elif isinstance(value, np.ndarray):
        if value.dtype.kind in "iuf":
            yield name, f"array {zlib.crc32(value.flat[:_MOST_VALUES].tobytes()):08x}"
    elif depth and id(value) not in seen:
        seen.add(id(value))
        if inspect.isfunction(value) and _is_users(value):
            yield f"the code of {value.__name__}", f"{_checksum(value.__code__):08x}"
        for key, part in islice(_parts(name, value), _MOST_ITEMS):
            yield from _walk(key, part, depth - 1, seen)


def _parts(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list | tuple):
        yield from ((f"{name}[{i}]", item) for i, item in enumerate(value))
    elif isinstance(value, dict):
        yield from ((f"{name}[{key!r}]", v) for key, v in list(value.items()) if type(key) is str)
    elif isinstance(value, partial):
        yield from (*value.keywords.items(), ("arguments", value.args), (name, value.func))
    elif inspect.ismethod(value):
        yield from ((name, value.__self__), (name, value.__func__))
    elif inspect.isfunction(value):
        if _is_users(value):
            yield from _variables(value)
    elif not inspect.ismodule(value) and not inspect.isclass(value):
        members = getattr(value, "__dict__", {})
        methods = [item for item in vars(type(value)).values() if inspect.isfunction(item)]
        if "__wrapped__" in members:  # As numba's functions have.
            yield name, members["__wrapped__"]
        elif any(map(_is_users, methods)) or not methods:
            yield from ((f"{name}.{key}", item) for key, item in list(members.items()))
            yield from ((name, method) for method in methods)


def _variables(func: Any) -> Iterator[tuple[str, Any]]:
    code, defaults = func.__code__, func.__defaults__ or ()
    yield from zip(code.co_varnames[: code.co_argcount][::-1], defaults[::-1], strict=False)
    yield from (func.__kwdefaults__ or {}).items()
    try:
        outer = inspect.getclosurevars(func)
    except ValueError:  # A variable of the enclosing function is not set yet.
        return
    yield from (*outer.nonlocals.items(), *sorted(outer.globals.items()))


def _is_users(func: Any) -> bool:
    ours = str(func.__module__).startswith("medqmc_dask.")
    return not ours and is_local_file(func.__code__.co_filename)


def _checksum(code: CodeType) -> int:
    """Of the instructions, names and numbers. Comments, docstrings and line numbers don't count."""
    constants = [
        _checksum(value) if isinstance(value, CodeType) else value
        for value in code.co_consts
        if isinstance(value, CodeType | Real | tuple)
    ]
    return zlib.crc32(code.co_code + repr((constants, code.co_names)).encode())
