"""The progress bar. It is plain text on standard error, which a notebook shows as well."""

import sys
import time
from typing import Any

from medqmc_dask._text.terminal import note

_DELAY_SECONDS = 1.0
_LOG_SECONDS = 10.0
_REDRAW_SECONDS = 0.1
_NOTEBOOK_COLUMNS = 80
_FORMAT = "{percentage:3.0f}%|{bar}| {n:,}/{total:,} {unit}, {remaining} left"


class Bar:
    """With ``show=None`` it appears after a second, if somebody may be watching."""

    def __init__(self, show: bool | None, unit: str) -> None:
        self._in_notebook = "ipykernel" in sys.modules
        watched = self._in_notebook or (sys.stderr is not None and sys.stderr.isatty())
        self._show, self._unit = watched if show is None else show, unit
        self._watched = watched
        delay = 0.0 if show else _DELAY_SECONDS
        self._from = time.monotonic() + (delay if watched else _LOG_SECONDS)
        self._bar: Any = None

    def is_due(self, *, last: bool) -> bool:
        """Whether to ``update`` now. A bar that is showing always gets the ``last`` update."""
        return self._show and (time.monotonic() >= self._from or (last and self._bar is not None))

    def update(self, done: float, total: float) -> None:
        done, total = round(min(done, total)), round(total)
        if not self._watched:  # A log file keeps every update, so it gets a few whole lines.
            self._from = time.monotonic() + _LOG_SECONDS
            note(f"{done / max(total, 1):.0%} of {total:,} {self._unit} done.")
            return
        self._from = time.monotonic() + _REDRAW_SECONDS
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(
                total=total,
                initial=done,
                unit=self._unit,
                bar_format=_FORMAT,
                miniters=0,
                mininterval=0.2,
                smoothing=0,  # Tasks land in bursts, so only the overall rate tells the time left.
                ncols=_NOTEBOOK_COLUMNS if self._in_notebook else None,
                dynamic_ncols=not self._in_notebook,
            )
        self._bar.total = total
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
