"""The types of the values in a TOML table, as pydantic checks them."""

import datetime
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from medqmc_dask._text.names import resolve
from medqmc_dask._text.numbers import WrongValue, read_numbers, whole


def one_or_more(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _sizes(value: object) -> object:
    return one_or_more(read_numbers(str(value)) if _is_listed(value) else value)


def _is_listed(value: object) -> bool:
    return isinstance(value, str) and ("," in value or "[" in value)


def one_or_list(value: object) -> int | list[int]:
    """A whole number, or a list of them if it is typed as one."""
    if isinstance(value, list) or _is_listed(value):
        sizes: Any = _sizes(value)
        return [whole(each) for each in sizes]
    return whole(value)


def _label(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise WrongValue(f"must be text in quotes or a whole number, got {value!s:.60}.")
    return str(value)


def _one_line(value: object) -> object:
    """TOML reads a bare 01:00:00 as a time of day, and a bare account number as an integer."""
    if isinstance(value, datetime.time) or type(value) is int:
        return str(value)
    if isinstance(value, str) and any(ord(c) < 32 and c != "\t" for c in value):
        raise WrongValue(f"goes into a job script, so it can't hold a line break: {value!r:.80}.")
    return value


def choice(*choices: str) -> BeforeValidator:
    return BeforeValidator(lambda given: resolve(str(given), choices, "known"))


Whole = Annotated[int, BeforeValidator(whole)]
Wholes = Annotated[list[Whole], Field(fail_fast=True), BeforeValidator(_sizes)]
Count = Annotated[Whole, Field(ge=1)]
Label = Annotated[str, BeforeValidator(_label)]
Line = Annotated[str, BeforeValidator(_one_line)]
Lines = Annotated[list[Line], Field(fail_fast=True), BeforeValidator(one_or_more)]
