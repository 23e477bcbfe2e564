"""Methods with their options: ``"median(tent=true)"`` or ``{name = "lattice", vector = "z.txt"}``.

The options are the parameters of the method's class, so a new one needs nothing here.
"""

import ast
import inspect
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
from medqmc_dask._text.formulas import parse_formula
from medqmc_dask._text.names import plain, resolve, resolve_keys
from medqmc_dask.methods._base import REGISTRY, Method
from medqmc_dask.methods._lookup import as_method, refuse_bare_engine

# The options that may name a file, and are not read as parameters are.
_EXAMPLES = {"vector": "'z.txt'", "space": "'model.py:space'", "engine": "Halton"}


def load_method(
    given: object, folder: Path, space: Space | None, vector: Path | None = None
) -> Method:
    """Build the method that ``given`` describes.

    ``space`` and ``vector`` go to a method that takes one and names none of its own.
    """
    if user_code.is_reference(given):
        return as_method(user_code.load(str(given), folder))
    call = as_call(_with_quotes(given), "a method", _example("median(tent=true)"))
    if plain(call.name) not in map(plain, REGISTRY):
        refuse_bare_engine(call.name)
    name = resolve(call.name, sorted(REGISTRY), "a method")
    kind, signature = REGISTRY[name], inspect.signature(REGISTRY[name]).parameters.values()
    named = {x.name: x for x in signature if x.kind in (x.POSITIONAL_OR_KEYWORD, x.KEYWORD_ONLY)}
    takes_any = any(each.kind is each.VAR_KEYWORD for each in signature)
    known = [*named, *(key for key in call.keywords if takes_any and plain(key) not in named)]
    options = resolve_keys(call.keywords, known, f"an option of {name}")
    settings = {key: value for key, value in options.items() if key not in _EXAMPLES}
    options |= read_parameters(kind, settings)
    unnamed = [key for key, x in named.items() if x.kind != x.KEYWORD_ONLY and key not in options]
    if len(call.args) > len(unnamed):
        raise InputError(
            f"Name the options in {given!r:.80}. Try ", _example("median(tent=true)"), "."
        )
    options |= dict(zip(unnamed, call.args, strict=False))
    for key, value in (("space", space), ("vector", vector)):
        if key in named and value is not None:
            options.setdefault(key, value)
    for key, each in named.items():
        if key not in options and each.default is each.empty:
            example = _example(f"{name}({key}={_EXAMPLES.get(key, '...')})")
            raise InputError(f"The method {name} needs its {key}. Try ", example, ".")
    return kind(**{key: _option(key, value, folder) for key, value in options.items()})


def _with_quotes(given: object) -> object:
    """A call with its bare words in quotes, such as that of ``sobol(scramble=linear)``."""
    call = parse_formula(given) if isinstance(given, str) and "(" in given else None
    if not isinstance(call, ast.Call):
        return given
    nodes = [*call.args, *(keyword.value for keyword in call.keywords)]
    if not (words := {node: ast.Constant(word) for node in nodes if (word := _bare_word(node))}):
        return given
    call.args = [words.get(node, node) for node in call.args]
    for keyword in call.keywords:
        keyword.value = words.get(keyword.value, keyword.value)
    return ast.unparse(call)


def _bare_word(node: ast.expr) -> str:
    """The text of ``linear``, ``qmc.Halton`` or ``random-cd``, but not of ``true`` or ``pi``."""
    match node:
        case ast.Attribute(attr=word) if word[0].isupper():
            return word
        case ast.Name() | ast.BinOp(left=ast.Name(), op=ast.Sub(), right=ast.Name()):
            word = ast.unparse(node).replace(" ", "")
            try:
                as_call(f"f({word})", "a call", "")
            except InputError:
                return word
    return ""


def _example(call: str) -> Either:
    return Either(f'"{call}"', f'--method "{call}"', f'"{call}"')


def _option(key: str, value: Any, folder: Path) -> Any:
    if key == "vector" and isinstance(value, str):
        return locate(value, folder)
    if key == "space" and isinstance(value, str):
        return load_space(value, folder, None)
    if key == "engine" and user_code.is_reference(value):
        return user_code.load(value, folder)
    return value


def choose_method(
    given: object,
    folder: Path,
    space: Space | None,
    vector: Path | None = None,
    *,
    default: str = "auto",
) -> Method:
    """The one method of a verb. If none is given, a vector means lattice, and a space means cbc."""
    if given is None and vector:
        given = "lattice"
    elif given is None:
        given = "cbc" if space else default
    method = load_method(given, folder, space, vector)
    for name, value, owner in (("vector", vector, "lattice"), ("space", space, "cbc")):
        if value is not None and not hasattr(method, name):
            raise InputError(
                f"The method {method.name} takes no {name}.", suggestion={"method": owner}
            )
    return method
