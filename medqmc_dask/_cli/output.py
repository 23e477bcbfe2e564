"""Results go to standard output and all else to standard error, whatever the user's code prints."""

import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any, TextIO


def progress_setting() -> bool | None:
    """A terminal gets its bar by default. A job's log has to ask for lines of progress."""
    return None if sys.stderr.isatty() else True


class Output:
    """The only way to standard output while a command runs."""

    def __init__(self, stream: TextIO, as_json: bool) -> None:
        self._stream, self._as_json = stream, as_json

    def show(self, text: str, record: dict[str, Any]) -> None:
        """Print the result: ``text``, or with ``--json`` the ``record``, with null for NaN."""
        if self._as_json:
            text = json.dumps(_strict(record), indent=2, allow_nan=False)
        elif not "±".encode(self._stream.encoding, "ignore"):
            text = text.replace("±", "+-")
        self._stream.write(f"{text}\n")
        self._stream.flush()


@contextmanager
def reserved_output(as_json: bool) -> Iterator[Output]:
    """Send everyone else's standard output to standard error.

    In a process of our own that includes compiled code and child processes, and lasts until the
    exit, when C and Fortran flush their buffers.
    """
    stream, own_process = sys.stdout, sys.stdout is sys.__stdout__
    with redirect_stdout(sys.stderr):
        if not own_process:
            yield Output(stream, as_json)
            return
        stream.flush()
        with os.fdopen(os.dup(1), "w", encoding=stream.encoding, errors="backslashreplace") as own:
            os.dup2(2, 1)
            yield Output(own, as_json)


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def duration(seconds: float) -> str:
    """A time, to about two digits.

    >>> duration(0.04), duration(200), duration(4e5)
    ('0.04 s', '3.3 min', '4.6 days')
    """
    units = (("years", 31_557_600), ("days", 86_400), ("h", 3600), ("min", 60))
    unit, size = next(((u, size) for u, size in units if seconds >= 2 * size), ("s", 1))
    return f"{float(f'{seconds / size:.2g}'):g} {unit}"
