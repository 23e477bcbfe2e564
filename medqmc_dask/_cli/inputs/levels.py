"""Thresholds, probabilities and tolerances as they are typed. The verbs check their ranges."""

import re
from decimal import Decimal
from typing import Any

from medqmc_dask._errors import InputError
from medqmc_dask._text.limits import check_length
from medqmc_dask._text.numbers import WrongValue, numbers_in

_PERCENTAGE = re.compile(r"(?<![^\s,\[])(\d++\.?\d*+|\.\d++)\s*+%")
_THOUSANDS = re.compile(r"\d,0\d\d\b")


def read_thresholds(given: object) -> Any:
    """A number or a list of numbers, each of which may be a formula.

    >>> read_thresholds("-1/4"), read_thresholds("1,2^3"), read_thresholds([0, "1e3"])
    (-0.25, [1.0, 8.0], [0.0, 1000.0])
    """
    return _floats(given, given, "2.5")


def read_probabilities(given: object) -> Any:
    """Read as `read_thresholds` does. A percentage gives the very float that its fraction would.

    >>> read_probabilities("99.9%"), read_probabilities("0.5, 95 %, 1 - 1e-6")
    (0.999, [0.5, 0.95, 0.999999])
    """
    return _floats(_as_fractions(given), given, "0.999 or 99.9%")


def read_tolerances(given: object) -> Any:
    """Numbers in any shape, or a table of them by the names of the outputs."""
    if isinstance(given, dict):
        return {name: read_tolerances(each) for name, each in given.items()}
    if isinstance(given, list):
        return [read_tolerances(each) for each in given]
    return _floats(given, given, "1e-3")


def read_confidence(given: object) -> float:
    return float(_floats(given, given, "0.95", allows_list=False))


def _as_fractions(given: object) -> object:
    if isinstance(given, list):
        return [_as_fractions(each) for each in given]
    if not isinstance(given, str):
        return given
    check_length(given)
    return _PERCENTAGE.sub(lambda match: f"{Decimal(match[1]).scaleb(-2):f}", given)


def _floats(value: object, typed: object, example: str, *, allows_list: bool = True) -> Any:
    several = ", or a list of numbers" if allows_list else ""
    fault = f"must be a number such as {example}{several}, got {typed!r:.80}."
    if isinstance(typed, str) and _THOUSANDS.search(typed):
        raise WrongValue(f"{fault} Commas separate numbers, so write a thousand as 1000.")
    try:
        found = numbers_in(value)
    except InputError as error:
        raise WrongValue(f"{fault} ", error.message) from None
    items = found if allows_list and isinstance(found, list) else [found]
    if not all(type(item) in (int, float) for item in items):
        raise WrongValue(fault)
    numbers = [float(Decimal(item)) for item in items]  # A huge integer becomes infinite.
    return numbers if isinstance(found, list) else numbers[0]
