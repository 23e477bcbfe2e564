"""Densities by SciPy's names, such as ``"t(5, scale=2)"``, and lists and tables of them."""

import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from medqmc_dask._cli.inputs import user_code
from medqmc_dask._cli.inputs.calls import Call, as_call
from medqmc_dask._cli.inputs.laws import BUILDERS, arguments_of
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Name, Setting
from medqmc_dask._text.names import plain, resolve, resolve_keys
from medqmc_dask._text.numbers import numbers_in
from medqmc_dask.inputs import GaussianCopula

_NORMAL = ("norm", "normal", "gaussian")
_COPULA = "GaussianCopula"
_NAMED = re.compile(r"([^=(/\\]+)=(.*)", re.DOTALL)


def load_density(given: object, folder: Path) -> Any:
    """Build what the entry points take as ``density``. None stands for the standard normal.

    A tuple holds the values of ``--density``, which may be written NAME=LAW.
    """
    if isinstance(given, tuple) and any(map(_NAMED.fullmatch, given)):
        return _by_name(_named_options(given), folder)
    if isinstance(given, list | tuple) and len(given) < 2:
        given = given[0] if given else None
    return None if given is None else _law(given, folder)


def _named_options(options: tuple[str, ...]) -> dict[str, str]:
    laws: dict[str, str] = {}
    for option in options:
        match = _NAMED.fullmatch(option)
        if not match or match[1].strip() in ("", *laws):
            fault = f"needs a name of its own for every input or for none, got {option!r:.80}."
            raise InputError.about("density", fault, example="load=gumbel_r(5)")
        laws[match[1].strip()] = match[2].strip()
    return laws


def _by_name(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    laws = {}
    for name, given in table.items():
        try:
            laws[name] = _law(given, folder)
        except user_code.UserCodeError:
            raise
        except InputError as error:
            raise InputError(Name("density"), f" of {name!r:.80}: ", error.message) from None
    return laws


def _names_inputs(table: dict[str, Any]) -> bool:
    """Whether the keys are the names of inputs, and not the name and parameters of one law."""
    has_name = any(plain(key) == "name" and isinstance(x, str) for key, x in table.items())
    return not has_name and any(isinstance(x, str | dict | list) for x in table.values())


def _law(given: object, folder: Path) -> Any:
    if isinstance(given, list | tuple):
        return [_law(item, folder) for item in given]
    if isinstance(given, dict) and _names_inputs(given):
        return _by_name(given, folder)
    if user_code.is_reference(given):
        return user_code.load(str(given), folder)
    example = Setting("density", "t(5)")
    if isinstance(given, int | float):
        raise InputError(
            f'{given!r:.80} is no distribution, such as "t(5)". If it is a parameter of one, give '
            "that one's table a name."
        )
    call = as_call(given, "a density", example, unevaluated=True)
    joined = {_letters(name): name for name in (*BUILDERS, _COPULA)}
    name = "norm" if plain(call.name) in _NORMAL else joined.get(_letters(call.name), call.name)
    if name == "norm" and not call.args and not call.keywords:
        return None
    if name == _COPULA:
        return _copula(call, folder)
    if name in BUILDERS:
        return BUILDERS[name](call)
    return _univariate(name, as_call(given, "a density", example), given)


def _letters(name: str) -> str:
    return plain(name).replace("_", "")


def _copula(call: Call, folder: Path) -> GaussianCopula:
    table = {key: x for key, x in call.keywords.items() if plain(key) != "marginals"}
    marginals = [x for key, x in call.keywords.items() if key not in table]
    if call.args or len(marginals) != 1 or not isinstance(marginals[0], list | dict):
        raise InputError(
            f"{_COPULA} is a table of a study file, with a list or a table of marginals and with "
            "a correlation. Or build it in Python, and give it as file.py:name."
        )
    [given] = marginals
    laws = _by_name(given, folder) if isinstance(given, dict) else _law(given, folder)
    return GaussianCopula(laws, **arguments_of(Call(_COPULA, [], table), ["correlation"]))


def _univariate(name: str, call: Call, given: object) -> Any:
    from scipy import stats

    kinds = (stats.rv_continuous, stats.rv_discrete)
    families = {key: value for key, value in vars(stats).items() if isinstance(value, kinds)}
    family = families[resolve(name, [*families, *BUILDERS, _COPULA], "a known distribution")]
    shapes = (family.shapes or "").replace(",", " ").split()
    defaults = {"loc": 0} if isinstance(family, stats.rv_discrete) else {"loc": 0, "scale": 1}
    keywords = resolve_keys(call.keywords, [*shapes, *defaults], f"a parameter of {name}")
    args = numbers_in(call.args)
    keywords = {key: numbers_in(value) for key, value in keywords.items()}
    if all(map(_fits_a_float, (*args, *keywords.values()))):
        with suppress(TypeError):
            return family(*args, **keywords)
    parameters = [*shapes, *(f"{key}={value}" for key, value in defaults.items())]
    raise InputError(
        f"The density {given!r:.80} takes one number each for "
        f"{family.name}({', '.join(parameters)}).",
        suggestion={"density": "t(5, scale=2)"},
    )


def _fits_a_float(value: object) -> bool:
    return type(value) is float or (type(value) is int and abs(value) <= sys.float_info.max)
