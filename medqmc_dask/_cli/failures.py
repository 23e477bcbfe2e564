"""How an exception is shown. The user's code gets its traceback, and bad input only a message."""

import traceback
from collections.abc import Callable
from types import TracebackType

from medqmc_dask._errors import FailedCellsError, InputError
from medqmc_dask._text.terminal import note

FAILED, BAD_INPUT = 1, 2

# The modules that call the user's code, and those that may stand between.
_CALLERS = (
    "medqmc_dask._sampling.integrand",
    "medqmc_dask._cli.inputs.integrands",
    "medqmc_dask._cli.inputs.user_code",
)
_BETWEEN = ("medqmc_dask", "importlib", "contextlib")


def explain(error: BaseException, for_user: Callable[[BaseException | str], str]) -> int:
    """Show ``error`` on standard error, and return the exit code."""
    cause = error.__cause__
    if own := _users_part(error):
        error.__notes__ = [for_user(text) for text in getattr(error, "__notes__", [])]
        _print(error, own)
        note("Error: The integrand raised the error above.")
    elif _is_ours(error):
        if cause is not None and not _is_ours(cause):
            own = _users_part(cause)
            if own or isinstance(cause, SyntaxError) or isinstance(error, FailedCellsError):
                _print(cause, own)
        note(f"Error: {for_user(error)}")
    elif isinstance(error, OSError | MemoryError):
        note(f"Error: {str(error) or 'Out of memory.'}")
    else:
        _print(error, error.__traceback__)
    return BAD_INPUT if isinstance(error, InputError) else FAILED


def is_from_users_code(error: BaseException) -> bool:
    return _users_part(error) is not None


def _is_ours(error: BaseException) -> bool:
    return type(error).__module__.startswith("medqmc_dask.")


def _users_part(error: BaseException) -> TracebackType | None:
    """Return the traceback from the first frame of the user's code on, if there is one."""
    level, called = error.__traceback__, False
    while level is not None:
        module = str(level.tb_frame.f_globals.get("__name__"))
        if called and module.partition(".")[0] not in _BETWEEN:
            return level
        called = called or module in _CALLERS
        level = level.tb_next
    return None


def _print(error: BaseException, start: TracebackType | None) -> None:
    note("".join(traceback.format_exception(type(error), error, start)).rstrip())
