"""``on_failure``, as a flag or a study file gives it."""

from contextlib import suppress
from numbers import Number

from medqmc_dask._errors import InputError
from medqmc_dask._text.names import plain
from medqmc_dask._text.numbers import WrongValue, read_numbers


def read_on_failure(given: object) -> str | float:
    value = given
    if isinstance(given, str):
        if plain(given) in ("raise", "omit"):
            return plain(given)
        with suppress(InputError):
            value = read_numbers(given)
    if isinstance(value, Number) and not isinstance(value, bool):
        return float(str(value))
    raise WrongValue(f"must be raise, omit or a number to stand in, got {given!r:.60}.")
