"""A digest of all the code that can end up in a kernel.

A kernel inlines helpers and freezes constants from other modules, so its own file is not enough.
"""

import hashlib
import sys
from typing import NamedTuple

from medqmc_dask._pickling import dump_code


class _Module(NamedTuple):
    spec: object  # Reloading a module gives it a new one.
    digest: bytes
    imports: frozenset[str]


_modules: dict[str, _Module] = {}


def code_digest(name: str) -> bytes:
    """Covers a module and all that it imports from its package or ours, however indirectly.

    Call it while the module is being imported. Later, its files may belong to another version.
    """
    digests, waiting = {}, {name}
    while waiting:
        current = waiting.pop()
        module = _read(current)
        digests[current] = module.digest
        waiting |= module.imports - digests.keys()
    return hashlib.sha256(b"".join(digests[each] for each in sorted(digests))).digest()


def _read(name: str) -> _Module:
    members = vars(sys.modules[name])
    if name not in _modules or _modules[name].spec is not members["__spec__"]:
        # The loader gives what Python runs, be it from a source file, a .pyc file or an archive.
        code = members["__loader__"].get_code(name)
        digest = hashlib.sha256(dump_code(code)).digest()
        _modules[name] = _Module(members["__spec__"], digest, _imports(name, code.co_names))
    return _modules[name]


def _imports(importer: str, names: tuple[str, ...]) -> frozenset[str]:
    """The modules that a module's code names. Imports are absolute and at the top of the file."""
    roots = (importer.partition(".")[0], __name__.partition(".")[0])
    whole = {name for name in names if name.partition(".")[0] in roots}
    parts = {f"{package}.{name}" for package in whole for name in names}
    return frozenset(name for name in whole | parts if name in sys.modules)
