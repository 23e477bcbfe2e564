"""The global random generators of NumPy and Python, as an integrand's source of noise.

Each worker runs the top of the user's script again. A seed that is set there would give all
workers the same noise.
"""

import os
import pickle
import random
import uuid
from functools import cache
from types import FunctionType
from typing import TypeAlias

import numpy as np

from medqmc_dask._sampling.anatomy import package_of, walk, words_in

Process: TypeAlias = tuple[str, int]

_IMPORT = uuid.uuid4().hex  # Process ids repeat on other hosts, and this repeats after a fork.
_WORDS = {"random", "rvs", "sample"}


def this_process() -> Process:
    return _IMPORT, os.getpid()


def may_draw(func: object) -> bool:
    """Whether it names anything that could draw from them, so that a trial is worth a call."""
    return any(_is_sign(value) for _, value in walk(func))


def _is_sign(value: object) -> bool:
    if type(value) is FunctionType and _WORDS & words_in(value.__code__):
        return True
    try:
        owner = getattr(value, "__self__", None) if callable(value) else None
        is_method = isinstance(owner, np.random.RandomState | random.Random)
        return is_method or value is np.random or package_of(value) == "random"
    except Exception:  # An object may do anything when it is looked at.
        return False


def global_state() -> bytes:
    return pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002


def reseed_outside(client: Process) -> None:
    """Give a worker fresh seeds, once."""
    if (process := this_process()) != client:
        _reseed(process)


@cache
def _reseed(process: Process) -> None:
    np.random.seed()  # noqa: NPY002
    random.seed()
