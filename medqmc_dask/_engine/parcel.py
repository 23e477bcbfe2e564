"""Packing the user's objects for workers that can't import them.

Dask unpickles a task's arguments on the scheduler, and hangs if that needs a missing module.
Bytes pass through it untouched.
"""

import hashlib
import io
import pickle
import sys
import threading
import uuid
from collections.abc import Sequence
from functools import cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import cloudpickle

from medqmc_dask._engine.shelf import Label, Packed, PackedTask, build
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Name
from medqmc_dask._pickling import dump_code, keep_normals_whole, load_code
from medqmc_dask._sampling.work import Work
from medqmc_dask._text.source import is_local_file

_LARGE_BUFFER = 2**16  # Bytes of an array that travels as it lies in memory, without a copy.
_lock = threading.Lock()


class Parcel:
    """The objects that all tasks of a run share. A task names them by their place in ``shared``."""

    def __init__(self, shared: Sequence[Any] | Packed) -> None:
        self._packed = shared if isinstance(shared, Packed) else None
        self._content = shared
        self._work: WeakKeyDictionary[Work, bytes] = WeakKeyDictionary()

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (self.packed(),)

    @property
    def shared(self) -> Sequence[Any]:
        return self._content.open() if isinstance(self._content, Packed) else self._content

    def digest(self) -> str:
        """A digest that is equal for equal objects, whatever tables have been cached on them."""
        try:
            return _digest(_pack(self.shared, _BarePickler))
        except InputError:  # What can't be pickled can't be compared either, but runs on threads.
            return uuid.uuid4().hex

    def find(self, kinds: tuple[type, ...]) -> list[Any]:
        """The objects of these kinds of which each worker would get a copy."""
        found = []

        class Finder(_CodePickler):
            def reducer_override(self, obj: object) -> Any:
                if issubclass(type(obj), kinds):
                    found.append(obj)
                return super().reducer_override(obj)

        _pack(self.shared, Finder)
        return found

    def packed(self) -> Packed:
        """The parcel as bytes, under a digest of them. Raises InputError if it can't travel."""
        if self._packed is None:
            frames = _pack(self.shared, _CodePickler)
            self._packed = Packed(Label(_digest(frames), build()), frames)
        return self._packed

    def pack_task(self, chunks: Sequence[tuple[Work, range]]) -> PackedTask:
        """A task's chunks as bytes. Each unit of work is pickled once, however it is cut."""
        for work, _ in chunks:
            if work not in self._work:
                self._work[work] = self.dumps(work)
        return [(self._work[work], items) for work, items in chunks]

    def dumps(self, content: object) -> bytes:
        """Pickle what refers to the shared objects, without them. ``shelf.loads`` reads it."""
        stream = io.BytesIO()
        _PlacePickler(stream, self._places).dump(content)
        return stream.getvalue()

    @cached_property
    def _places(self) -> dict[int, int]:
        return {id(each): place for place, each in enumerate(self.shared)}


class _PlacePickler(pickle.Pickler):
    def __init__(self, stream: io.BytesIO, places: dict[int, int]) -> None:
        super().__init__(stream, pickle.HIGHEST_PROTOCOL)
        self._places = places

    def persistent_id(self, obj: object) -> int | None:
        return self._places.get(id(obj))


class _CodePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Notes the functions and classes that have a name in one of the user's modules."""

    def __init__(self, stream: io.BytesIO, buffers: list[Any], modules: set[str]) -> None:
        def is_small(buffer: pickle.PickleBuffer) -> bool:
            if buffer.raw().nbytes >= _LARGE_BUFFER:
                buffers.append(buffer.raw())
            return buffer.raw().nbytes < _LARGE_BUFFER

        super().__init__(stream, pickle.HIGHEST_PROTOCOL, is_small)
        self._modules = modules
        self.named: list[tuple[str, str, object]] = []

    def reducer_override(self, obj: object) -> Any:
        if type(obj) is CodeType:
            # cloudpickle drops the file's name, which tracebacks need.
            return load_code, (dump_code(obj),)
        if isinstance(obj, FunctionType | type) and obj.__module__ in self._modules:
            module, name = obj.__module__, obj.__qualname__
            if vars(sys.modules[module]).get(name) is obj:
                self.named.append((module, name, obj))
        return super().reducer_override(obj)


class _BarePickler(_CodePickler):
    """Leaves out the cached properties of this package's objects. Its pickles are never read."""

    def reducer_override(self, obj: object) -> Any:
        kind = type(obj)
        if not str(kind.__module__).startswith("medqmc_dask.") or not hasattr(obj, "__dict__"):
            return super().reducer_override(obj)
        cached = {x for x in vars(obj) if isinstance(getattr(kind, x, None), cached_property)}
        return object, (), (kind, {x: value for x, value in vars(obj).items() if x not in cached})


def _digest(frames: list[Any]) -> str:
    digest = hashlib.sha256()
    for frame in frames:
        digest.update(frame)
    return digest.hexdigest()[:32]


def _pack(shared: Sequence[object], kind: type[_CodePickler]) -> list[Any]:
    """Pickle the objects, with the code of the user's own modules wherever that is possible."""
    keep_normals_whole()
    with _lock:
        known = cloudpickle.list_registry_pickle_by_value()
        local = [module for module in _local_modules() if module.__name__ not in known]
        for module in local:
            cloudpickle.register_pickle_by_value(module)
        try:
            return _frames(shared, kind, {"__main__", *(module.__name__ for module in local)})
        except Exception as error:
            reason = f"{type(error).__name__}: {error}"
        finally:
            for module in local:
                cloudpickle.unregister_pickle_by_value(module)
    try:  # A module that holds a lock or an open file can still be imported by the workers.
        return _frames(shared, kind, {"__main__"})
    except Exception:
        raise InputError(
            Name("func"),
            f" can't be sent to other processes ({reason}). Open files, locks and connections "
            "inside the function, or run it in this process.",
            suggestion={"scheduler": "threads"},
        ) from None


def _frames(shared: Sequence[object], kind: type[_CodePickler], modules: set[str]) -> list[Any]:
    """Two pickles in a row, of the objects and of their named code, and then the large arrays."""
    stream, buffers = io.BytesIO(), list[Any]()
    pickler = kind(stream, buffers, modules)
    pickler.dump(shared)
    pickler.dump(list(pickler.named))
    return [stream.getvalue(), *buffers]


def _local_modules() -> list[ModuleType]:
    """Python modules from outside the installation, which workers may lack or have outdated."""
    found = []
    for name, module in list(sys.modules.items()):
        # Not isinstance: cffi's libraries claim to be modules.
        if not issubclass(type(module), ModuleType) or name.partition(".")[0] == "medqmc_dask":
            continue
        members = object.__getattribute__(module, "__dict__")  # A lazy module stays asleep.
        if members.get("__name__") != name:
            continue
        file = members.get("__file__")
        if file is None and members.get("__spec__"):  # A namespace package has folders alone.
            file = next((f"{folder}/.py" for folder in members.get("__path__", ())), None)
        if isinstance(file, str) and file.endswith(".py") and is_local_file(file):
            found.append(module)
    return found
