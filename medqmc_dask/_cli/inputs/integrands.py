"""The integrand: the user's function or class, or a built-in, with its parameters filled in."""

import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from medqmc_dask import problems
from medqmc_dask._cli.inputs import user_code
from medqmc_dask._cli.inputs.parameters import read_parameters
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Either
from medqmc_dask._text.names import MAX_NAME, plain, resolve_keys


def load_integrand(
    reference: str, folder: Path, parameters: Mapping[str, Any], dim: int | None
) -> Callable[..., Any]:
    """A function takes ``parameters`` in each call, and a class when it is built.

    A class or a built-in with an argument ``dim`` is given ``dim`` too.
    """
    if not user_code.is_reference(reference):
        return _built_in(reference, parameters, dim)
    found = user_code.load(reference, folder)
    if inspect.isclass(found):
        arguments = _arguments(found, reference, _with_dim(found, parameters, dim), points=0)
        with user_code.running(f"Building {reference}"):
            found, parameters = found(**arguments), {}
    if not callable(found):
        raise InputError(f"{reference} must be a function of y, but is {found!r:.60}.")
    func: Callable[..., Any] = found
    if arguments := _arguments(found, reference, parameters, points=1):
        func = functools.partial(found, **arguments)
        for name in ("dim", "outputs", "space"):
            if hasattr(found, name):
                setattr(func, name, getattr(found, name))
    return func


def _built_in(name: str, parameters: Mapping[str, Any], dim: int | None) -> Callable[..., Any]:
    try:
        kind = type(problems.by_name(name[:MAX_NAME]))
    except InputError as error:
        raise InputError(
            error.message, " Your own function is named as model.py:payoff or package.module:name."
        ) from None
    # As in problems.by_name, a parameter's name may lack its underscores.
    known = inspect.signature(kind).parameters
    squeezed = {key.replace("_", ""): key for key in known}
    spelt = {squeezed.get(plain(key).replace("_", ""), key): v for key, v in parameters.items()}
    if len(spelt) < len(parameters):
        raise InputError(f"A parameter of {name} is given twice. Keep one of them.")
    return kind(**_arguments(kind, name, _with_dim(kind, spelt, dim), points=0))


def _signature(func: Callable[..., Any]) -> inspect.Signature | None:
    try:
        return inspect.signature(func, follow_wrapped=False)
    except (TypeError, ValueError):  # Compiled functions may have none.
        return None


def _with_dim(kind: type, parameters: Mapping[str, Any], dim: int | None) -> Mapping[str, Any]:
    signature = _signature(kind)
    takes_dim = signature is not None and "dim" in signature.parameters
    if dim is None or not takes_dim or "dim" in map(plain, parameters):
        return parameters
    return {**parameters, "dim": dim}


def _arguments(
    func: Callable[..., Any], reference: str, parameters: Mapping[str, Any], *, points: int
) -> dict[str, Any]:
    """Check ``parameters`` against ``func``, which takes ``points`` positional arguments first."""
    arguments, signature = dict(parameters), _signature(func)
    if signature is None:
        return read_parameters(func, arguments)
    known = list(signature.parameters.values())
    if not any(each.kind is each.VAR_KEYWORD for each in known):
        named = (known[0].POSITIONAL_OR_KEYWORD, known[0].KEYWORD_ONLY) if known else ()
        names = [each.name for each in known[points:] if each.kind in named]
        arguments = resolve_keys(parameters, names, f"a parameter of {reference}")
    try:
        signature.bind(*[None] * points, **arguments)
    except TypeError as error:
        raise InputError(
            f"{reference}{signature} can't be called: {error}. An integrand takes the points y, "
            "and all else from ",
            Either("its parameters", "--parameter NAME=VALUE", "[parameters]"),
            ".",
        ) from None
    return read_parameters(func, arguments)
