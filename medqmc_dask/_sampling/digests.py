"""Digests of code, and of the objects that the walk doesn't look into.

Equal content gives the same digest in every process.
"""

import copyreg
import hashlib
import pickle
import random
import sys
import zlib
from collections.abc import Callable
from numbers import Real
from types import CodeType, FunctionType, MappingProxyType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from medqmc_dask._pickling import keep_normals_whole
from medqmc_dask._sampling.anatomy import closed_over, is_users, package_of, parts

_MOST_BYTES = 2**30
_SAMPLES = 2**14  # Of an array that is too large: its first values, and as many evenly spread.
_STANDARD = sys.stdlib_module_names - {"builtins"}  # Compiled classes often claim that module.
_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)


class Digest(NamedTuple):
    """A digest's ``text``, and whether it covers the whole object.

    One that can't be pickled to its end may change without changing the text.
    """

    text: str
    is_whole: bool


def content_of(value: object, most_bytes: int = _MOST_BYTES) -> Digest:
    """Digest an object. ``most_bytes`` limits what is read of each array, and of all the rest."""
    keep_normals_whole()
    found, written = hashlib.blake2b(digest_size=4), 0

    def write(data: bytes) -> None:
        nonlocal written
        found.update(data)
        written += len(data)
        if written > most_bytes:
            raise OverflowError

    try:
        _Digester(write, most_bytes).dump(value)
    except Exception:  # An object may do anything when it is pickled.
        return Digest(found.hexdigest(), is_whole=False)
    return Digest(found.hexdigest(), is_whole=True)


def code_checksum(code: CodeType) -> int:
    """A checksum of the code's instructions, names and numbers.

    Comments, docstrings and line numbers don't count.
    """
    constants = [
        code_checksum(value) if isinstance(value, CodeType) else value
        for value in code.co_consts
        if isinstance(value, CodeType | Real | tuple | slice)
    ]
    return zlib.crc32(code.co_code + repr((constants, code.co_names)).encode())


class _Digester(pickle.Pickler):
    """A pickler whose output only feeds a digest, and is never read back."""

    def __init__(self, write: Callable[[bytes], None], most_bytes: int) -> None:
        super().__init__(SimpleNamespace(write=write), 4)
        self._most_bytes = most_bytes

    def persistent_id(self, obj: Any) -> object:
        """A stand-in for what pickles differently from run to run, or is no parameter."""
        kind = type(obj)
        if kind in (int, float, tuple):
            return None
        if kind is str:  # Pickle tells equal strings from identical ones.
            return zlib.crc32(obj.encode(errors="surrogatepass"))
        if kind in (set, frozenset):
            return sorted(content_of(item, self._most_bytes).text for item in list(obj))
        if issubclass(kind, _GENERATORS):
            return "generator"
        if issubclass(kind, np.ndarray) and not obj.dtype.hasobject:
            mask = self._checksum(obj.mask) if np.ma.is_masked(obj) else 0
            return obj.shape, str(obj.dtype), self._checksum(np.asarray(obj)), mask
        if issubclass(kind, ModuleType) or (issubclass(kind, type) and is_users(obj)):
            return obj.__name__
        return None

    def reducer_override(self, obj: Any) -> Any:
        """Functions need no importable name, and Python's locks and files hold no parameter."""
        kind = type(obj)
        if kind is FunctionType:
            return tuple, (), _function_state(obj)
        if kind is MappingProxyType:
            return tuple, (), dict(obj)
        is_standard = package_of(kind) in _STANDARD and kind not in copyreg.dispatch_table
        if is_standard and not issubclass(kind, type):
            try:
                return obj.__reduce_ex__(4)
            except (TypeError, ValueError, RuntimeError):
                return str, (kind.__name__,)
        return NotImplemented

    def _checksum(self, array: np.ndarray) -> int:
        if array.nbytes > self._most_bytes:
            spread = array.flat[:: max(1, array.size // _SAMPLES)]
            array = np.concatenate([array.flat[:_SAMPLES], spread])
        return zlib.crc32(array.ravel("K").view(np.uint8).data)


def _function_state(func: Any) -> tuple[Any, ...]:
    if is_users(func):
        return code_checksum(func.__code__), *(parts("", func) or ())
    return func.__module__, func.__qualname__, [value for _, value in closed_over(func)]
