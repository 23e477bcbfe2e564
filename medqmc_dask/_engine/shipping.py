"""Sending the user's code to workers that can't import it.

Dask unpickles a task's arguments on the scheduler, and hangs if that needs a missing module.
Bytes pass through it untouched.
"""

import io
import marshal
import pickle
import sys
import sysconfig
import threading
import uuid
from collections import OrderedDict
from types import CodeType, ModuleType
from typing import Any, Generic, TypeVar

import cloudpickle

from medqmc_dask._errors import ClusterError, InputError

Content = TypeVar("Content")

_KEPT = 4
_STANDARD = sysconfig.get_path("stdlib")
_opened: OrderedDict[str, Any] = OrderedDict()
_lock = threading.RLock()


class Parcel(Generic[Content]):
    """An object that is pickled only if it leaves the process, and unpickled once in each."""

    def __init__(self, content: Content | None, token: str = "", data: bytes = b"") -> None:
        self._content, self._data = content, data
        self.token = token or uuid.uuid4().hex

    def pack(self) -> bytes:
        if not self._data:
            self._data = _dumps(self._content)
        return self._data

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (None, self.token, self.pack())

    def __dask_tokenize__(self) -> str:
        return self.token

    def open(self) -> Content:
        if self._content is not None:
            return self._content
        with _lock:
            if self.token not in _opened:
                _opened[self.token] = _loads(self._data)
                while len(_opened) > _KEPT:
                    _opened.popitem(last=False)
            _opened.move_to_end(self.token)
            content: Content = _opened[self.token]
        return content


def _loads(data: bytes) -> Any:
    try:
        return pickle.loads(data)
    except Exception as error:
        raise ClusterError(
            f"A worker could not load the integrand: {type(error).__name__}: {error}. Workers "
            "need the same Python and the same installed packages as the client."
        ) from error


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Keeps the file names of code, which cloudpickle drops, for the sake of tracebacks."""

    def reducer_override(self, obj: object) -> Any:
        if type(obj) is CodeType:
            return marshal.loads, (marshal.dumps(obj),)
        return super().reducer_override(obj)

    @classmethod
    def dumps(cls, content: object) -> bytes:
        buffer = io.BytesIO()
        cls(buffer).dump(content)
        return buffer.getvalue()


def _dumps(content: object) -> bytes:
    with _lock:
        known = cloudpickle.list_registry_pickle_by_value()
        local = [module for module in _local_modules() if module.__name__ not in known]
        for module in local:
            cloudpickle.register_pickle_by_value(module)
        try:
            return _Pickler.dumps(content)
        except Exception as error:
            reason = f"{type(error).__name__}: {error}"
        finally:
            for module in local:
                cloudpickle.unregister_pickle_by_value(module)
    try:  # A module that holds a lock or an open file can still be imported by the workers.
        return _Pickler.dumps(content)
    except Exception:
        raise InputError(
            f"func can't be sent to other processes ({reason}). Open files, locks and connections "
            "inside the function, or try scheduler='threads'."
        ) from None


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


def is_local_file(file: str) -> bool:
    """Whether this is the user's own code, and no part of Python or an installed package."""
    return not (file.startswith(_STANDARD) or "site-packages" in file or "dist-packages" in file)
