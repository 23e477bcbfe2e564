"""Load ``model.py:name`` or ``package.module:name``."""

import hashlib
import importlib
import importlib.util
import re
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from medqmc_dask._errors import InputError
from medqmc_dask._text.files import locate
from medqmc_dask._text.limits import check_length
from medqmc_dask._text.names import suggestion


class UserCodeError(InputError):
    """The user's own code raised before any work started. ``__cause__`` holds the exception."""


def is_reference(text: object) -> bool:
    """Whether ``text`` is meant to name an object in the user's code."""
    if not isinstance(text, str):
        return False
    _, colon, name = text.rpartition(":")
    names_an_object = colon and re.fullmatch(r"[\w.]*", name.strip())
    return bool(names_an_object) or name.lower().rstrip().endswith(".py")


def load(reference: str, folder: Path) -> Any:
    """The object that ``reference`` names. Files and modules are looked for from ``folder``."""
    check_length(reference)
    place, colon, name = (part.strip() for part in reference.rpartition(":"))
    if not colon or name.lower().endswith(".py"):
        place, name = reference.strip(), ""
    if place.lower().endswith(".py") or re.search(r"[/\\]", place):
        found: Any = _load_file(locate(place, folder))
    else:
        found = _load_module(place, folder)
    for part in name.split("."):
        if not hasattr(found, part):
            own = [key for key in dir(found) if not key.startswith("_")]
            own = [key for key in own if not isinstance(getattr(found, key, None), ModuleType)]
            problem = f"has no {name!r}" if name else f"needs a name, as in '{place}:payoff'"
            raise InputError(f"{place} {problem}. {suggestion(part, own)}")
        found = getattr(found, part)
    return found


@contextmanager
def running(what: str) -> Iterator[None]:
    """Run the user's code, and keep the traceback of whatever it raises."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise UserCodeError(f"{what} failed with the error above.") from error
    except SystemExit as error:
        if error.code == 128 + signal.SIGTERM:
            raise
        raise UserCodeError(
            f"{what} ended the program. Put a script's own work under `if __name__ == '__main__':`."
        ) from error


def _load_file(file: Path) -> ModuleType:
    try:
        exists = file.is_file()
    except OSError as error:
        raise InputError(f"Can't read {file!s:.200}: {error.strerror}.") from None
    if not exists:
        nearby = [path.name for path in file.parent.glob("*.py")]
        hint = f" {suggestion(file.name, nearby)}" if nearby else ""
        raise InputError(f"There is no file {file}.{hint}")
    file = file.absolute()
    with _importing_from(file.parent):
        name = _module_name(file)
        if name in sys.modules:
            return sys.modules[name]
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(file)
        try:
            with running(f"Importing {file}"):
                exec(compile(file.read_bytes(), file, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
        return module


def _module_name(file: Path) -> str:
    """The file's stem, which its siblings and numba's cache know, unless another module has it."""
    if file.stem.isidentifier() and file.stem not in sys.stdlib_module_names:
        if file.stem in sys.modules:
            origin = getattr(sys.modules[file.stem], "__file__", None)
        else:
            sys.path.remove(str(file.parent))
            origin = getattr(importlib.util.find_spec(file.stem), "origin", None) or str(file)
            sys.path.insert(0, str(file.parent))
        if origin and Path(origin).resolve() == file.resolve():
            return file.stem
    return f"_medqmc_model_{hashlib.sha256(bytes(file)).hexdigest()[:12]}"


def _load_module(name: str, folder: Path) -> ModuleType:
    if not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"{name!r} is neither a .py file nor a module. Try model.py:payoff.")
    with _importing_from(folder.absolute()), running(f"Importing {name}"):
        try:
            return importlib.import_module(name)
        except ModuleNotFoundError as error:
            if not f"{name}.".startswith(f"{error.name}."):
                raise
            raise InputError(
                f"There is no module {error.name!r}, installed or in {folder.absolute()}. "
                "Install it, or name a file, as in model.py:payoff."
            ) from None


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Look in ``folder`` first, as for a script. Afterwards it comes last, and shadows nothing."""
    before = sys.dont_write_bytecode
    sys.dont_write_bytecode = True  # A dry run writes nothing.
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.dont_write_bytecode = before
        if str(folder) in sys.path:
            sys.path.remove(str(folder))
        if str(folder) not in sys.path:
            sys.path.append(str(folder))
