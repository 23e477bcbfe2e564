"""Methods with their options: ``"median(tent=true)"`` or ``{name = "lattice", vector = "z.txt"}``.

The options are the fields of the method's class, so a new method or option needs nothing here.
"""

import dataclasses
from pathlib import Path
from typing import Any

from medqmc_dask._cli.inputs import user_code
from medqmc_dask._cli.inputs.calls import as_call
from medqmc_dask._cli.inputs.parameters import read_parameters
from medqmc_dask._cli.inputs.spaces import load_space
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Either
from medqmc_dask._spaces.space import Space
from medqmc_dask._text.files import locate
from medqmc_dask._text.names import resolve, resolve_keys
from medqmc_dask.methods._base import REGISTRY, Method, as_method


def load_method(
    given: object, folder: Path, space: Space | None, vector: Path | None = None
) -> Method:
    """``space`` and ``vector`` go to a method that takes one and names none of its own."""
    if user_code.is_reference(given):
        return as_method(user_code.load(str(given), folder))
    call = as_call(given, "a method", _example("median(tent=true)"))
    name = resolve(call.name, sorted(REGISTRY), "a method")
    fields = {each.name: each for each in dataclasses.fields(REGISTRY[name]) if each.init}
    options = resolve_keys(call.keywords, fields, f"an option of {name}")
    settings = {key: value for key, value in options.items() if key not in ("space", "vector")}
    options |= read_parameters(REGISTRY[name], settings)
    positional = [key for key, each in fields.items() if not each.kw_only and key not in options]
    if len(call.args) > len(positional):
        raise InputError(
            f"Name the options in {given!r:.80}. Try ", _example("median(tent=true)"), "."
        )
    options |= dict(zip(positional, call.args, strict=False))
    for key, value in (("space", space), ("vector", vector)):
        if key in fields and value is not None:
            options.setdefault(key, value)
    for key, each in fields.items():
        if key not in options and each.default is each.default_factory is dataclasses.MISSING:
            example = _example(f"{name}({key}='z.txt')")
            raise InputError(f"The method {name} needs its {key}. Try ", example, ".")
    return REGISTRY[name](**{key: _option(key, value, folder) for key, value in options.items()})


def _example(call: str) -> Either:
    return Either(f'"{call}"', f'--method "{call}"', f'"{call}"')


def _option(key: str, value: Any, folder: Path) -> Any:
    if key == "vector" and isinstance(value, str):
        return locate(value, folder)
    if key == "space" and isinstance(value, str):
        return load_space(value, folder, None)
    return value


def method_from_options(given: str | None, vector: Path | None, space: Space | None) -> Method:
    """The method of ``--method``. Without it, a vector means lattice, and a space means cbc."""
    implied = "lattice" if vector else "cbc" if space else "auto"
    method = load_method(implied if given is None else given, Path(), space, vector)
    for name, value, owner in (("vector", vector, "lattice"), ("space", space, "cbc")):
        if value is not None and not hasattr(method, name):
            raise InputError(
                f"The method {method.name} takes no {name}.", suggestion={"method": owner}
            )
    return method
