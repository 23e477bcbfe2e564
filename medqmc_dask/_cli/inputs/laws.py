"""Laws whose parameters are arrays: a table of values, a multivariate normal, a Brownian motion."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from medqmc_dask import _checks
from medqmc_dask._cli.inputs.calls import Call
from medqmc_dask._errors import InputError
from medqmc_dask._text.formulas import Formula, plain_numbers
from medqmc_dask._text.names import plain, resolve_keys
from medqmc_dask._text.numbers import numbers_in
from medqmc_dask.inputs import BrownianMotion
from medqmc_dask.inputs._covariance import real_array
from medqmc_dask.inputs._gaussian import MultivariateNormal

_SYNONYMS = {"cov": "covariance"}


def _bound(call: Call, needed: Sequence[str], optional: Sequence[str]) -> dict[str, Any]:
    """Match a call's arguments to their names, as Python would."""
    names = [*needed, *optional]
    keywords = {_SYNONYMS.get(plain(key), key): x for key, x in call.keywords.items()}
    given = dict(zip(names, call.args, strict=False))
    given |= resolve_keys(keywords, names, f"a parameter of {call.name}")
    if len(given) < len(call.args) + len(call.keywords) or not given.keys() >= set(needed):
        more = f", and may have {' and '.join(optional)}" if optional else ""
        raise InputError(f"{call.name} needs {' and '.join(needed)}{more}, each given once.")
    return given


def _numbers(given: object) -> Any:
    return plain_numbers(given.value()) if isinstance(given, Formula) else numbers_in(given)


def arguments_of(call: Call, needed: Sequence[str], optional: Sequence[str] = ()) -> dict[str, Any]:
    """Read a call's arguments as numbers, by name. By position, the optional ones come last."""
    return {name: _numbers(x) for name, x in _bound(call, needed, optional).items()}


def _table(call: Call) -> Any:
    from scipy import stats

    names = ["values", "probabilities"]
    given = arguments_of(call, names)
    arrays = [real_array(given[name], partial(InputError.about, name)) for name in names]
    if np.asarray(given["values"]).dtype.kind == "i":
        arrays[0] = np.asarray(given["values"])
    try:
        return stats.rv_discrete(values=arrays)
    except (ValueError, TypeError):
        raise InputError(
            f"{call.name} needs a list of different values, and as many probabilities, which add "
            "up to 1."
        ) from None


def _normal(call: Call) -> MultivariateNormal:
    given = arguments_of(call, ["mean", "covariance"])
    return MultivariateNormal(given["mean"], given["covariance"], "")


def _motion(call: Call) -> BrownianMotion:
    """``times`` may be a formula in j, which runs from 1 to ``steps``."""
    given = _bound(call, ["times"], ["covariance", "steps"])
    times, steps = given["times"], _numbers(given.get("steps"))
    if steps is not None:
        steps = _checks.integer("steps", steps, 1, _checks.MAX_DIM, example=252)
    formula = Formula(times) if isinstance(times, str) else times
    if isinstance(formula, Formula):
        times = plain_numbers(formula.over("j", steps or 1))
    lacks_steps = steps is None and isinstance(formula, Formula) and formula.mentions("j")
    if lacks_steps or not isinstance(times, list) or steps not in (None, len(times)):
        raise InputError(
            f"{call.name} needs a list of times, or a formula in j with the number of steps, as in "
            'times = "j/252" and steps = 252.'
        )
    return BrownianMotion(numbers_in(times), _numbers(given.get("covariance")))


BUILDERS: dict[str, Callable[[Call], Any]] = {
    "rv_discrete": _table,
    "multivariate_normal": _normal,
    "BrownianMotion": _motion,
}
