"""Built-in integrands of independent standard normal variables, for examples and tests.

Each is a callable that can be passed as ``func``. It has the attributes ``dim``, ``outputs`` for
the labels of its values, and ``space`` for the method ``"cbc"``.
"""

import inspect
import pkgutil
import re
from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from typing import TYPE_CHECKING, Any

from medqmc_dask._errors import InputError
from medqmc_dask.problems._base import Problem

if TYPE_CHECKING:
    from medqmc_dask.problems._asian_option import AsianOption as AsianOption
    from medqmc_dask.problems._keister import Keister as Keister
    from medqmc_dask.problems._lognormal_diffusion import LognormalDiffusion as LognormalDiffusion


def _discover() -> dict[str, type[Problem]]:
    """Each file ``_my_problem.py`` that defines a ``Problem`` gives the problem "my_problem"."""
    found = {}
    for file in pkgutil.iter_modules(__path__):
        module = import_module(f"{__name__}.{file.name}")
        for _, member in inspect.getmembers(module, inspect.isclass):
            own = member.__module__ == module.__name__
            if own and issubclass(member, Problem) and not inspect.isabstract(member):
                found[file.name.removeprefix("_")] = member
    return found


_PROBLEMS = _discover()

if not TYPE_CHECKING:
    globals().update({problem.__name__: problem for problem in _PROBLEMS.values()})
    __all__ = [*(problem.__name__ for problem in _PROBLEMS.values()), "by_name", "names"]


def names() -> list[str]:
    """List the names by which `by_name`, study files and the command line know the problems."""
    return sorted(_PROBLEMS)


def by_name(name: str, /, **parameters: Any) -> Problem:
    """Build a built-in problem from its name.

    Letter case, hyphens and underscores don't matter, in the name or in the parameters' names.

    Parameters
    ----------
    name : str
        One of `names`.
    **parameters
        The keyword arguments of the problem's class.

    Returns
    -------
    callable
        The problem, which can be passed as ``func``.

    Raises
    ------
    InputError
        If the name or a parameter is unknown. The message suggests the nearest known one.

    Examples
    --------
    >>> by_name("Asian-Option", strikes=100, payoffs="call").outputs
    ('call(100)',)
    """
    name = _resolve(name, names(), "a built-in problem", argument="name")
    problem = _PROBLEMS[name]
    arguments: dict[str, Any] = {}
    for given, value in parameters.items():
        known = inspect.signature(problem).parameters
        key = _resolve(given, known, f"a parameter of {name}", argument=given)
        if key in arguments:
            raise InputError(
                f"The parameter {key} of {name} is given twice. Keep one of them.", argument=key
            )
        arguments[key] = value
    return problem(**arguments)


def _resolve(given: object, choices: Iterable[str], kind: str, *, argument: str) -> str:
    known = {_plain(choice): choice for choice in choices}
    if _plain(given) in known:
        return known[_plain(given)]
    nearest = get_close_matches(_plain(given), known, n=1)
    hint = f" Did you mean {known[nearest[0]]!r}?" if nearest else ""
    raise InputError(
        f"{given!r} is not {kind}.{hint} Choose from {', '.join(known.values())}.",
        argument=argument,
    )


def _plain(name: object) -> str:
    return re.sub(r"[\s_-]", "", str(name)).lower()
