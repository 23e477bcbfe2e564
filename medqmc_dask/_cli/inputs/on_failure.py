"""``on_failure``, as a flag or a study file gives it."""

from medqmc_dask._errors import InputError
from medqmc_dask._text.names import plain
from medqmc_dask._text.numbers import WrongValue, parse_number


def read_on_failure(given: object) -> str | float:
    if isinstance(given, int | float) and not isinstance(given, bool):
        return given
    if isinstance(given, str):
        if plain(given) in ("raise", "omit"):
            return plain(given)
        try:
            return float("-inf") if given.strip().lower() == "-inf" else parse_number(given)
        except InputError:
            pass
    raise WrongValue(f"must be raise, omit or a number to stand in, got {given!r:.60}.")
