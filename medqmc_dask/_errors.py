"""The package's exceptions and warnings."""

from typing import Any


class InputError(ValueError):
    """An argument or a file was refused before any work started."""


class StoreError(InputError):
    """A store can't serve this request: it is foreign, locked, too new or holds another study."""


class IntegrandError(ValueError):
    """The integrand returned NaN, infinity or a wrong shape while the work was running.

    ``point`` holds the y at which a value was not finite.
    """

    point: Any = None


class ClusterError(RuntimeError):
    """No fit worker connected, or the scheduler was lost."""


class FailedCellsError(RuntimeError):
    """Some cells failed. All others finished, and are in ``dataset`` and in the store."""

    dataset: Any = None


class AccuracyWarning(UserWarning):
    """A result or its error bar deserves less trust than it seems to."""


class StoreWarning(UserWarning):
    """A store is damaged or unfinished, or one of its values is being replaced."""


class Terminated(SystemExit):
    """An exit by a signal. A plain ``SystemExit`` inside the integrand only fails its cell."""
