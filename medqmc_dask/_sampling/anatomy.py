"""What a function is made of: the objects that it refers to, by the names that the user knows.

The walk follows the user's own code and objects. It stops at whatever is installed.
"""

import dis
import inspect
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from itertools import chain, islice
from types import CodeType, FunctionType, MemberDescriptorType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from medqmc_dask._text.source import is_local_file

MOST_ITEMS = 64  # So many items of one list or dict are looked at.
_MOST_PARTS, _DEPTH = 20_000, 16
_ATOMS = (type(None), bool, int, float, complex, str, bytes, np.generic)
# Python 3.14 writes these functions for a class with annotations. They hold its whole namespace.
_ANNOTATORS = ("__annotate__", "__annotate_func__")
_STANDARD = sys.stdlib_module_names - {"ctypes", "_ctypes"}
_PLAIN_PACKAGES = _STANDARD | {"medqmc_dask", "numpy", "scipy"}


def walk(func: object) -> Iterator[tuple[str, Any]]:
    """``func`` and then its parts, depth first. Several parts may have one name."""
    return islice(_walk_with_modules(func), _MOST_PARTS)


def _walk_with_modules(func: object) -> Iterator[tuple[str, Any]]:
    """Walk ``func``, and then the members of the user's modules that any of its code names.

    A module may be handed on, so that the code which names a member is not where it was imported.
    """
    seen: dict[int, Any] = {}
    modules: dict[ModuleType, str] = {}
    words, taken = set[str](), set[tuple[ModuleType, str]]()
    roots = [("func", func)]
    while roots:
        for name, value in chain.from_iterable(_walk(*root, _DEPTH, seen) for root in roots):
            yield name, value
            if type(value) is FunctionType and is_users(value):
                words |= words_in(value.__code__)
            elif type(value) is ModuleType and is_users(value):
                modules.setdefault(value, name)
        named = [(module, key) for module in modules for key in sorted(words & vars(module).keys())]
        roots = [(f"{modules[m]}.{key}", vars(m)[key]) for m, key in named if (m, key) not in taken]
        taken.update(named)


def _walk(name: str, value: Any, depth: int, seen: dict[int, Any]) -> Iterator[tuple[str, Any]]:
    yield name, value
    if depth and not _is_atom(value) and id(value) not in seen:
        seen[id(value)] = value  # Held, so that no other object gets its id.
        with suppress(Exception):  # An object may do anything when it is looked at.
            for key, part in parts(name, value) or ():
                yield from _walk(key, part, depth - 1, seen)


def _is_atom(value: object) -> bool:
    return issubclass(type(value), _ATOMS)


def parts(name: str, value: Any) -> Iterator[tuple[str, Any]] | None:
    """The named parts of ``value``, or None if it is not looked into."""
    kind = type(value)  # Not isinstance, which a proxy may answer with anything.
    if kind in (list, tuple, dict):
        return items_of(name, value)
    if issubclass(kind, list | tuple | dict):
        return chain(items_of(name, value), _members(name, value))
    if kind is np.ndarray and value.dtype == object:
        return parts(name, value.flat[:MOST_ITEMS].tolist())
    if issubclass(kind, partial):
        return iter((*value.keywords.items(), ("arguments", value.args), (name, value.func)))
    if inspect.ismethod(value):
        return iter(((name, value.__self__), (name, value.__func__)))
    if kind in (staticmethod, classmethod, property, cached_property):
        inner = (getattr(value, key, None) for key in ("__func__", "fget", "func"))
        return ((name, each) for each in inner if each)
    if inspect.isfunction(value) and is_users(value):
        return _variables(value)
    if issubclass(kind, ModuleType):
        return None
    if issubclass(kind, type):
        return _class_members(name, value) if is_users(value) else None
    members = getattr(value, "__dict__", {})
    if is_users(kind) or kind in (SimpleNamespace, Namespace):
        return _members(name, value)
    if "__wrapped__" in members:  # As numba's functions and functools' caches have.
        return iter([(name, members["__wrapped__"])])
    if kind is np.vectorize:
        return iter([(name, value.pyfunc)])
    return None


def items_of(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The first items of a list, tuple or dict."""
    pairs = value.items() if issubclass(type(value), dict) else enumerate(value)
    return ((f"{name}[{_key(key)}]", item) for key, item in list(islice(pairs, MOST_ITEMS)))


def _key(key: object) -> str:
    """A dict's key as text, without any address, which would change from run to run."""
    return repr(key) if isinstance(key, (*_ATOMS, tuple)) else str(getattr(key, "name", "?"))


def _members(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    for key, item in list(getattr(value, "__dict__", {}).items()):
        yield f"{name}.{key}", item
    for base in type(value).__mro__:
        for key, slot in vars(base).items():
            if isinstance(slot, MemberDescriptorType) and key != "__dict__":
                with suppress(AttributeError):
                    yield f"{name}.{key}", slot.__get__(value)
    yield from _class_members(name, type(value))


def _class_members(name: str, kind: type) -> Iterator[tuple[str, Any]]:
    for base in filter(is_users, kind.__mro__):
        for key, item in list(vars(base).items()):
            is_pythons = key.startswith(("__", "_abc_")) and not inspect.isfunction(item)
            if not (is_pythons or key in _ANNOTATORS or isinstance(item, MemberDescriptorType)):
                yield f"{name}.{key}", item


def _variables(func: Any) -> Iterator[tuple[str, Any]]:
    """Its defaults, and the closed-over variables, globals and modules that its code names."""
    code, defaults = func.__code__, func.__defaults__ or ()
    positional = code.co_varnames[: code.co_argcount]
    yield from zip(reversed(positional), reversed(defaults), strict=False)
    yield from (func.__kwdefaults__ or {}).items()
    yield from closed_over(func)
    for step, space in (("LOAD_GLOBAL", func.__globals__), ("IMPORT_NAME", sys.modules)):
        yield from [(name, space[name]) for name in _operands(code, step) if name in space]
    for key in sorted(vars(func).keys() & words_in(code)):
        yield f"{func.__name__}.{key}", vars(func)[key]


def closed_over(func: Any) -> Iterator[tuple[str, Any]]:
    for key, cell in zip(func.__code__.co_freevars, func.__closure__ or (), strict=True):
        with suppress(ValueError):  # The enclosing function has not set it yet.
            yield key, cell.cell_contents


@lru_cache(maxsize=512)
def words_in(code: CodeType) -> frozenset[str]:
    """The names that it may look up, with a dot or as strings, apart from Python's own."""
    words = (word for each in codes(code) for word in (*each.co_names, *each.co_consts))
    return frozenset(word for word in words if isinstance(word, str) and not word.startswith("__"))


def codes(code: CodeType) -> Iterator[CodeType]:
    """``code``, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes(constant)


@lru_cache(maxsize=512)
def _operands(code: CodeType, instruction: str) -> list[str]:
    steps = (step for each in codes(code) for step in dis.get_instructions(each))
    return sorted({step.argval for step in steps if step.opname == instruction})


def is_users(value: Any) -> bool:
    """Whether a function, class or module is the user's own, and not installed."""
    if package_of(value) == "medqmc_dask":
        return False
    if inspect.isfunction(value):
        return is_local_file(value.__code__.co_filename)
    module = value if isinstance(value, ModuleType) else sys.modules.get(value.__module__)
    if module is None or module.__name__ == "__main__":
        return True
    file = getattr(module, "__file__", None) or ""
    return file.endswith(".py") and is_local_file(file)


def package_of(value: Any) -> str:
    """The top package of a module, function or class, or else of an object's class."""
    if issubclass(type(value), ModuleType):
        return str(value.__name__).partition(".")[0]
    named = inspect.isfunction(value) or inspect.isbuiltin(value) or inspect.isclass(value)
    owner = value if named else type(value)
    module = owner.__module__ or type(getattr(value, "__self__", None)).__module__
    return str(module).partition(".")[0]


def is_plain(func: object) -> bool:
    """Whether it is all Python, NumPy, SciPy and serial numba, as far as the walk can see.

    Other code may read memory directly, keep state of its own, or start threads.
    """
    with suppress(Exception):
        return all(_is_atom(value) or _is_plain_part(value) for _, value in walk(func))
    return False


def _is_plain_part(value: Any) -> bool:
    if package_of(value) == "numba":
        options = getattr(value, "targetoptions", None)
        return options is not None and not options.get("parallel")
    if inspect.isfunction(value) and "ctypes" in value.__code__.co_names:
        return False
    if package_of(value) in _PLAIN_PACKAGES or parts("", value) is not None:
        return True
    return issubclass(type(value), ModuleType) and is_users(value)
