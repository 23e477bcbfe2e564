"""The integrand: the user's function or class, or a built-in, with its parameters filled in."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from medqmc_dask import problems
from medqmc_dask._cli.inputs import user_code
from medqmc_dask._cli.inputs.parameters import read_parameters, readers
from medqmc_dask._cli.inputs.sweeps import read_values
from medqmc_dask._errors import InputError
from medqmc_dask._estimators.family import signature_of
from medqmc_dask._messages import Either
from medqmc_dask._text.names import MAX_NAME, plain, resolve_keys


def load_integrand(
    reference: str, folder: Path, parameters: Mapping[str, Any], dim: int | None
) -> Callable[..., Any]:
    """Load the integrand that ``reference`` names, and fill in its ``parameters``.

    A function takes them in each call, and a class when it is built.

    A class or a built-in with an argument ``dim`` is given ``dim`` too.
    """
    found = _find(reference, folder)
    if inspect.isclass(found):
        given = _with_dim(found, _spelt(found, reference, parameters), dim)
        arguments = _arguments(found, reference, given)
        with user_code.running(f"Building {reference}"):
            found, parameters = _callable(found(**arguments), reference), {}
    return _with_keywords(found, _arguments(found, reference, parameters))


def load_family(
    reference: str,
    folder: Path,
    parameters: Mapping[str, Any],
    dim: int | list[int] | None,
    args: Sequence[Any],
    sweep: Mapping[str, Any],
) -> tuple[Callable[..., Any], dict[str, Any]]:
    """Load an integrand that may vary, and return it with its options ``args`` and ``sweep``.

    If there are such options or several dimensions, a class is returned unbuilt, since each slice
    needs an instance of its own.
    """
    if not (args or sweep or isinstance(dim, list)):
        return load_integrand(reference, folder, parameters, dim), {}
    found = _find(reference, folder)
    parameters, sweep = (_spelt(found, reference, each) for each in (parameters, sweep))
    if both := [name for name in sweep if name in parameters]:
        raise InputError(f"{both[0]} is both swept and fixed. Keep one of them.")
    reader, signature = readers(found), signature_of(found)
    names = list(signature.parameters)[_points(found) :] if signature else []
    names += ["args"] * len(args)
    return _with_keywords(found, read_parameters(found, parameters)), {
        "args": tuple(reader(name).read(value) for name, value in zip(names, args, strict=False)),
        "sweep": {name: read_values(reader(name), given) for name, given in sweep.items()},
    }


def largest_dim(dim: int | list[int] | None, func: object) -> int | None:
    """The largest dimension of the run, which is the one that a space must have."""
    return max(dim, default=None) if isinstance(dim, list) else dim or getattr(func, "dim", None)


def _find(reference: str, folder: Path) -> Any:
    if user_code.is_reference(reference):
        return _callable(user_code.load(reference, folder), reference)
    try:
        return type(problems.by_name(reference[:MAX_NAME]))
    except InputError as error:
        raise InputError(
            error.message, " Your own function is named as model.py:payoff or package.module:name."
        ) from None


def _callable(found: Any, reference: str) -> Any:
    if not callable(found):
        raise InputError(f"{reference} must be a function of y, but is {found!r:.60}.")
    return found


def _with_keywords(found: Callable[..., Any], keywords: Mapping[str, Any]) -> Callable[..., Any]:
    if not keywords:
        return found
    func = functools.partial(found, **keywords)
    if inspect.isclass(found):
        return func
    for name in ("dim", "outputs", "space"):
        if hasattr(found, name):
            setattr(func, name, getattr(found, name))
    return func


def _points(func: Callable[..., Any]) -> int:
    """How many of its positional arguments are the points."""
    return 0 if inspect.isclass(func) else 1


def _spelt(func: Callable[..., Any], reference: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Respell the keys of ``given`` as ``func`` names its parameters."""
    signature = signature_of(func)
    known = list(signature.parameters.values()) if signature else []
    if signature is None or any(each.kind is each.VAR_KEYWORD for each in known):
        return dict(given)
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    names = [each.name for each in known[_points(func) :] if each.kind in named]
    if not user_code.is_reference(reference):
        # As in problems.by_name, a parameter's name may lack its underscores.
        squeezed = {name.replace("_", ""): name for name in names}
        spelt = {squeezed.get(plain(key).replace("_", ""), key): x for key, x in given.items()}
        if len(spelt) < len(given):
            raise InputError(f"A parameter of {reference} is given twice. Keep one of them.")
        given = spelt
    return resolve_keys(given, names, f"a parameter of {reference}")


def _with_dim(kind: type, parameters: Mapping[str, Any], dim: int | None) -> Mapping[str, Any]:
    signature = signature_of(kind)
    takes_dim = signature is not None and "dim" in signature.parameters
    if dim is None or not takes_dim or "dim" in map(plain, parameters):
        return parameters
    return {**parameters, "dim": dim}


def _arguments(
    func: Callable[..., Any], reference: str, parameters: Mapping[str, Any]
) -> dict[str, Any]:
    """Check that ``func`` can be called with ``parameters``, and read their values."""
    arguments, signature = _spelt(func, reference, parameters), signature_of(func)
    try:
        if signature is not None:
            signature.bind(*[None] * _points(func), **arguments)
    except TypeError as error:
        raise InputError(
            f"{reference}{signature} can't be called: {error}. An integrand takes the points y, "
            "and all else from ",
            Either("its parameters", "--parameter NAME=VALUE", "[parameters]"),
            ".",
        ) from None
    return read_parameters(func, arguments)
