"""Ctrl-C and SIGTERM, held back while results are being recorded."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, Self

from medqmc_dask._errors import Terminated


class Signals:
    """Inside this context a signal takes effect only in an ``interruptible`` block.

    SIGTERM raises ``SystemExit(143)``, so that stores are flushed and jobs released. A second
    Ctrl-C takes effect at once.
    """

    def __init__(self) -> None:
        self._handlers: dict[int, Any] = {}
        self._pending: int | None = None
        self._open = False
        self._process = os.getpid()
        self._raised: BaseException | None = None

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._handlers[number] = signal.signal(number, self._receive)
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        if self._pending is not None and kind is None:
            self._deliver(self._pending)

    def _receive(self, number: int, frame: FrameType | None) -> None:
        if os.getpid() != self._process:  # The integrand has forked, and its child is not ours.
            signal.signal(number, self._handlers[number])
            signal.raise_signal(number)
            return
        stopping = self._pending is not None or self._raised is not None
        if (stopping and number == signal.SIGINT) or (self._open and not stopping):
            self._deliver(number, frame)
        elif not stopping:
            self._pending = number

    def _deliver(self, number: int, frame: FrameType | None = None) -> None:
        self._pending, handler = None, self._handlers[number]
        try:
            if not callable(handler):
                raise SystemExit(128 + number)
            handler(number, frame)
        except SystemExit as error:
            self._raised = Terminated(error.code)
            raise self._raised from None
        except BaseException as error:
            self._raised = error
            raise

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        self._open = True
        try:
            if self._pending is not None:
                self._deliver(self._pending)
            yield
            if self._raised is not None:  # It landed in an integrand that swallowed it.
                raise self._raised
        finally:
            self._open = False
