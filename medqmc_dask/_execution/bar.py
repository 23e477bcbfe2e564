"""The progress bar. It is plain text on standard error, which a notebook shows as well."""

import sys
import time
from typing import Any

_DELAY_SECONDS = 1.0


class Bar:
    """With ``show=None`` it appears after a second, if somebody may be watching."""

    def __init__(self, show: bool | None, unit: str) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._show, self._unit = watched if show is None else show, unit
        self._from = time.monotonic() + (0 if show else _DELAY_SECONDS)
        self._interval = 0.2 if watched else 10  # A log file keeps every update.
        self._bar: Any = None

    def update(self, done: float, total: float) -> None:
        if not self._show or time.monotonic() < self._from:
            return
        done, total = round(min(done, total)), round(total)
        if self._bar is None:
            from tqdm import tqdm

            options: dict[str, Any] = {"unit": f" {self._unit}", "unit_scale": True, "miniters": 0}
            self._bar = tqdm(total=total, initial=done, mininterval=self._interval, **options)
        self._bar.total = total
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def say(message: str) -> None:
    """A line on standard error, above the bar if there is one."""
    from tqdm import tqdm

    tqdm.write(message, file=sys.stderr)
