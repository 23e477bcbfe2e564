"""Names for the user's functions and classes on a worker, so that they can be pickled again.

They arrive as copies. An integrand that hands one to a pool of its own pickles it by name, and its
module holds another object under that name, or is not loaded. So each copy is renamed into this
module. A forked process finds the copy here, and a spawned one imports the original.
"""

import sys
from functools import partial
from importlib import import_module
from typing import Any
from weakref import WeakValueDictionary

_copies: WeakValueDictionary[str, Any] = WeakValueDictionary()


def register(token: str, named: list[tuple[str, str, Any]]) -> None:
    """Give each copy, listed with its original module and name, a name in this module."""
    for module, name, copy in named:
        if getattr(sys.modules.get(module), name, None) is not copy:
            alias = f"{module.replace('.', '/')}:{name}:{token[:8]}"
            copy.__module__, copy.__qualname__ = __name__, alias
            _copies[alias] = copy


def __getattr__(alias: str) -> Any:
    if alias.count(":") != 2:
        raise AttributeError(alias)
    if (copy := _copies.get(alias)) is not None:
        return copy
    module, name, _ = alias.replace("/", ".").split(":")
    try:
        return getattr(import_module(module), name)
    except (ImportError, AttributeError) as error:
        # A pool's process that fails while it unpickles dies, and the pool then waits for ever.
        return partial(_missing, f"{name} of {module} can't be imported on this worker: {error}")


def _missing(message: str, *_: Any, **__: Any) -> None:
    raise ImportError(f"{message}. A pool inside the integrand needs its module on every node.")
