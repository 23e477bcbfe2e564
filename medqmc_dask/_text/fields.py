"""The types of the values in a TOML table, as pydantic checks them."""

import datetime
from typing import Annotated

from pydantic import BeforeValidator, Field

from medqmc_dask._errors import InputError
from medqmc_dask._text.names import resolve


def _not_a_flag(value: object) -> object:
    if isinstance(value, bool):
        raise InputError(f"must be a whole number, got {str(value).lower()}.")
    return value


def one_or_more(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _one_line(value: object) -> object:
    """TOML reads a bare 01:00:00 as a time of day, and a bare account number as an integer."""
    if isinstance(value, datetime.time) or type(value) is int:
        return str(value)
    if isinstance(value, str) and any(ord(c) < 32 and c != "\t" for c in value):
        raise InputError(f"goes into a job script, so it can't hold a line break: {value!r:.80}.")
    return value


def choice(*choices: str) -> BeforeValidator:
    return BeforeValidator(lambda given: resolve(str(given), choices, "known"))


Whole = Annotated[int, BeforeValidator(_not_a_flag)]
Count = Annotated[Whole, Field(ge=1)]
Line = Annotated[str, BeforeValidator(_one_line)]
Lines = Annotated[list[Line], BeforeValidator(one_or_more)]
