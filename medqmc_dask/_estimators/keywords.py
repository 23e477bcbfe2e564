"""Hints for keyword arguments that a verb doesn't take."""

import inspect
from collections.abc import Callable, Collection, Iterable
from functools import wraps
from typing import ParamSpec, TypeVar

from medqmc_dask._text.names import did_you_mean

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def check_keywords(verb: str, given: Iterable[str], known: Collection[str]) -> None:
    """Raise Python's TypeError for an unknown keyword, with what may have been meant."""
    if unknown := [name for name in given if name not in known]:
        name = min(unknown)
        raise TypeError(
            f"{verb}() got an unexpected keyword argument {name!r}.{_hint(name, known)}"
        )


def with_keyword_hints(verb: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """`check_keywords` for a verb whose signature lists all of its arguments."""
    known = tuple(inspect.signature(verb).parameters)

    @wraps(verb)
    def checked(*args: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        check_keywords(verb.__name__, keywords, known)
        return verb(*args, **keywords)

    return checked


def _hint(name: str, known: Collection[str]) -> str:
    if name in ("tol", "tolerance") and "atol" in known:
        return " Did you mean 'atol' or 'rtol'?"
    if name == "space":
        argument = "methods" if "methods" in known else "method"
        return f" A space belongs to a method: pass mq.methods.CBC(space) in {argument!r}."
    return did_you_mean("rng" if name in ("seed", "random_state") else name, known)
