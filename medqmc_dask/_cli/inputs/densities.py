"""Densities by SciPy's names: ``"logistic"``, ``"t(5, scale=2)"``, or a list of such."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from medqmc_dask._cli.inputs import user_code
from medqmc_dask._cli.inputs.calls import as_call
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Setting
from medqmc_dask._text.names import plain, resolve, resolve_keys
from medqmc_dask._text.numbers import numbers_in

_NORMAL = ("norm", "normal", "gaussian")


def load_density(given: object, folder: Path) -> Any:
    """What the entry points take as ``density``. None stands for the standard normal."""
    if given is None:
        return None
    if isinstance(given, list | tuple):
        if len(given) < 2:
            return load_density(next(iter(given), None), folder)
        return [load_density(item, folder) for item in given]
    if user_code.is_reference(given):
        return user_code.load(str(given), folder)
    call = as_call(given, "a density", Setting("density", "t(5)"))
    name = "norm" if plain(call.name) in _NORMAL else call.name
    if name == "norm" and not call.args and not call.keywords:
        return None

    from scipy import stats

    kinds = (stats.rv_continuous, stats.rv_discrete)  # The library says why discrete ones won't do.
    families = {key: value for key, value in vars(stats).items() if isinstance(value, kinds)}
    family = families[resolve(name, families, "a distribution of scipy.stats")]
    shapes = (family.shapes or "").replace(",", " ").split()
    keywords = resolve_keys(call.keywords, [*shapes, "loc", "scale"], f"a parameter of {name}")
    args = numbers_in(call.args)
    keywords = {key: numbers_in(value) for key, value in keywords.items()}
    if all(map(_fits_a_float, (*args, *keywords.values()))):
        with suppress(TypeError):
            return family(*args, **keywords)
    raise InputError(
        f"The density {given!r:.80} takes one number each for "
        f"{family.name}({', '.join([*shapes, 'loc=0', 'scale=1'])}).",
        suggestion={"density": "t(5, scale=2)"},
    )


def _fits_a_float(value: object) -> bool:
    return type(value) is float or (type(value) is int and abs(value) <= sys.float_info.max)
