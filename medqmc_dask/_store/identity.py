"""How a store knows its integrand: by its values at fixed points, and by what it is made of.

An edit can leave the values at those few points alone, as moving a barrier does. A change in its
numbers or code is no proof of one either: the number may be a delay. It calls for a closer look.
"""

import inspect
import time
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import islice
from numbers import Real
from types import CodeType
from typing import Any

import numpy as np

from medqmc_dask._sampling.probe import FIXED_POINTS, Probe, fixed_points
from medqmc_dask._store.schema import as_json
from medqmc_dask._text.source import is_local_file

_MOST_ENTRIES, _MOST_ITEMS, _DEPTH = 200, 64, 6
_MOST_VALUES = 2**22
_GROUPS = 32  # Outputs beyond so many are summed in groups.
_FINGERPRINT_SECONDS = 2.0


def identity(probe: Probe) -> dict[str, str]:
    """The attributes by which a store knows the integrand."""
    before = _parameters(probe.integrand.func)
    fingerprint = _fingerprint(probe)
    after = _parameters(probe.integrand.func)
    # What a call changes, such as a counter, is no parameter.
    steady = {name: text for name, text in after.items() if before.get(name) == text}
    return {"fingerprint": fingerprint, "parameters": as_json(steady)}


def _fingerprint(probe: Probe) -> str:
    """The values at the fixed points, as JSON. Points far out tell two strikes apart."""
    integrand, blocks = probe.integrand, [probe.values]
    deadline = time.perf_counter() + _FINGERPRINT_SECONDS
    step = integrand.batch_size if integrand.vectorized else 1
    for first in range(len(probe.values), FIXED_POINTS, step):
        y = fixed_points(integrand, first, min(first + step, FIXED_POINTS))
        try:
            with np.errstate(all="ignore"):
                blocks.append(integrand(y).T.copy())
        except Exception:  # If it fails at the run's own points, the run reports it.
            blocks.append(np.full((len(y), integrand.n_outputs), np.nan))
        if time.perf_counter() > deadline:
            break
    values = np.concatenate(blocks)
    with np.errstate(all="ignore"):
        groups = range(min(_GROUPS, integrand.n_outputs))
        sums = np.transpose([values[:, group::_GROUPS].sum(axis=1) for group in groups])
    return as_json(np.where(np.isfinite(sums), sums, np.array(None)).tolist())


def _parameters(func: object) -> dict[str, str]:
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
