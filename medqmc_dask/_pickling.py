"""Bytes for what pickle alone gets wrong: Python's code objects, and SciPy's ``Normal``."""

import copyreg
import marshal
import sys
from types import CodeType
from typing import Any

_STABLE_MARSHAL = 2  # Later versions give other bytes for the same code as reference counts change.


def dump_code(code: CodeType) -> bytes:
    """Equal code gives equal bytes, in every process. ``load_code`` reads them."""
    return marshal.dumps(_without_slices(code), _STABLE_MARSHAL)


def load_code(data: bytes) -> CodeType:
    code: CodeType = _with_slices(marshal.loads(data))
    return code


def _without_slices(constant: Any) -> Any:
    """Python 3.14 keeps the slice in ``y[:, 0]`` as a constant, which the stable format lacks.

    A list stands in for it, since no constant is ever a list.
    """
    if isinstance(constant, CodeType):
        return constant.replace(co_consts=_without_slices(constant.co_consts))
    if isinstance(constant, tuple):
        return tuple(map(_without_slices, constant))
    if isinstance(constant, slice):
        return [constant.start, constant.stop, constant.step]
    return constant


def _with_slices(constant: Any) -> Any:
    if isinstance(constant, CodeType):
        return constant.replace(co_consts=_with_slices(constant.co_consts))
    if isinstance(constant, tuple):
        return tuple(map(_with_slices, constant))
    return slice(*constant) if isinstance(constant, list) else constant


def keep_normals_whole() -> None:
    """Left to itself, SciPy unpickles every ``stats.Normal`` as a standard one, even inside others.

    A worker would then integrate another function, or under another density, without a sign.
    """
    if stats := sys.modules.get("scipy.stats"):
        copyreg.pickle(stats.Normal, _reduce_normal)


def _reduce_normal(normal: Any) -> tuple[Any, ...]:
    return object.__new__, (type(normal),), vars(normal)
