"""``n_estimates`` (k) as it is typed: a number, the paper's choice, or a formula in N."""

from collections.abc import Callable
from functools import partial
from typing import Any

from medqmc_dask._cli.inputs.calls import as_call
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Name
from medqmc_dask._text.formulas import Formula, parse_formula, plain_numbers
from medqmc_dask._text.names import plain, resolve_keys
from medqmc_dask._text.numbers import WrongValue, whole

_PAPERS = ("paper", "choose_n_estimates")
_FORMS = 'It may also be "paper", or a formula in N such as "2*ceil(log2(N)) + 1".'


def read_count(given: object) -> int | Callable[[int], Any]:
    """Read k, as a number or a function of N. Anything else raises `WrongValue`.

    >>> read_count("11"), read_count("paper")(1024), read_count("2*ceil(log2(N)) + 1")(1024)
    (11, 39, 21)
    """
    if isinstance(given, str):
        if plain(given.partition("(")[0].rpartition(".")[2]) in _PAPERS:
            return _papers(given)
        tree = parse_formula(given)
        if tree is not None and (formula := Formula(given, tree)).mentions("n"):
            return lambda n_points: plain_numbers(formula.value(n=n_points))
    try:
        return whole(given)
    except WrongValue as error:
        if not isinstance(given, str):
            raise
        raise WrongValue(error.message, f" {_FORMS}") from None


def read_counts(given: object) -> Any:
    """Read k as `read_count` does, or a table with a k for each method's label."""
    if isinstance(given, dict):
        return {label: read_count(each) for label, each in given.items()}
    return read_count(given)


def _papers(text: str) -> Callable[[int], int]:
    from medqmc_dask.methods._median import choose_n_estimates

    call = as_call(text, "the paper's k", "paper(r=0.75)")
    rates = [*call.args, *resolve_keys(call.keywords, ["r"], "an option of the paper's k").values()]
    if len(rates) > 1:
        raise InputError("The paper's ", Name("n_estimates"), " takes one r, as in paper(r=0.75).")
    return partial(choose_n_estimates, r=rates[0]) if rates else choose_n_estimates
