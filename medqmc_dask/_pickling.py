"""A repair for an object of SciPy's that doesn't survive pickling."""

import copyreg
import sys
from typing import Any


def keep_normals_whole() -> None:
    """Left to itself, SciPy unpickles every ``stats.Normal`` as a standard one, even inside others.

    A worker would then integrate another function, or under another density, without a sign.
    """
    if stats := sys.modules.get("scipy.stats"):
        copyreg.pickle(stats.Normal, _reduce_normal)


def _reduce_normal(normal: Any) -> tuple[Any, ...]:
    return object.__new__, (type(normal),), vars(normal)
