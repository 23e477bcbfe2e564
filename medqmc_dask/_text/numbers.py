"""Numbers as users spell them, which is the same in an option and in a study file."""

import math
import re
from contextlib import suppress
from decimal import Decimal
from typing import Any

from medqmc_dask._errors import InputError
from medqmc_dask._text.formulas import Formula, plain_numbers
from medqmc_dask._text.limits import MAX_DIGITS

_DIGITS = re.compile(r"([-+]?[\d_]++)(?:\.0*+)?")


class WrongValue(InputError):
    """An error whose message lacks its subject, such as "must be a whole number".

    The caller puts the name of the key or the option before it.
    """


def whole(value: object) -> int:
    """A whole number, from a number or from text.

    >>> whole("2^10"), whole(1e3), whole("1_000")
    (1024, 1000, 1000)
    """
    shown = str(value).lower() if isinstance(value, bool) else f"{value!r:.60}"
    fault = f"must be a whole number, such as 4099, 1e6 or 2^20, got {shown}."
    try:
        number = read_numbers(str(value)) if isinstance(value, str | float) else value
    except InputError as error:
        raise WrongValue(f"{fault} ", error.message) from None
    if isinstance(number, float) and number.is_integer():
        raise WrongValue(f"{fault} Write a number of 2^63 or more in digits.")
    if isinstance(number, bool) or not isinstance(number, int):
        raise WrongValue(fault)
    return number


def read_numbers(text: str) -> Any:
    """A number, a formula without variables, or a list of such. What is whole becomes an int.

    >>> read_numbers("2^10"), read_numbers("1e-3, 1/4"), read_numbers("007")
    (1024, [0.001, 0.25], 7)
    """
    with suppress(ValueError):
        # Digits are read exactly, since a seed has more of them than a formula keeps.
        if len(text) <= MAX_DIGITS and (digits := _DIGITS.fullmatch(text.strip())):
            return int(digits[1])
    with suppress(ValueError):
        if not (number := float(text)).is_integer():  # Formulas know neither nan nor "Infinity".
            return number
    return _in_range(Formula(text).value(), text)


def _in_range(value: Decimal | list[Any], text: str) -> Any:
    if isinstance(value, list):
        return [_in_range(item, text) for item in value]
    if value.is_finite() and math.isinf(float(value)):
        raise InputError(f"{text!r:.80} is past the limit of 1e308 for a floating-point number.")
    return plain_numbers(value)


def numbers_in(value: object) -> Any:
    """A value of a study file, with its text read as numbers."""
    if isinstance(value, list):
        return [numbers_in(item) for item in value]
    return read_numbers(value) if isinstance(value, str) else value
