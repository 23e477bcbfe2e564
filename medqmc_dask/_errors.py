"""The package's exceptions and warnings."""

import sys
import warnings
from typing import Any, Self

from medqmc_dask._messages import Message, Name, Part, Setting


class Worded(Exception):
    """The base of the package's errors and warnings, which say what to change.

    A program should read ``argument`` and ``suggestion``, since the words of a message may change.

    Attributes
    ----------
    argument : str or None
        The name of the argument at fault, if there is one. By default it is the first that the
        message names or suggests.
    suggestion : dict
        Arguments with values that would work, such as ``{"n_points": 4099}``. It may be empty.
    message : str
        The text of ``str(error)``, with the parts from which the command line words it anew.
    """

    def __init__(
        self, *parts: Part, argument: str | None = None, suggestion: dict[str, Any] | None = None
    ) -> None:
        self.message = Message(*parts, suggestion=suggestion)
        self.suggestion = _suggested(self.message)
        self.argument = argument or next(iter([*_named(self.message), *self.suggestion]), None)
        super().__init__(str(self.message))

    @classmethod
    def about(cls, argument: str, *parts: Part, example: Any = None) -> Self:
        """The error whose message starts with an argument's name, and suggests ``example``.

        >>> print(InputError.about("dim", "must be at least 1, got 0.", example=16))
        dim must be at least 1, got 0. Try dim=16.
        """
        suggestion = None if example is None else {argument: example}
        return cls(Name(argument), " ", *parts, suggestion=suggestion)


def _named(message: Message) -> list[str]:
    names = []
    for part in message.parts:
        if isinstance(part, Message):
            names += _named(part)
        elif isinstance(part, Name | Setting):
            names.append(part.argument)
    return names


def _suggested(message: Message) -> dict[str, Any]:
    inner = (_suggested(part) for part in message.parts if isinstance(part, Message))
    return message.suggestion or next(filter(None, inner), {})


class InputError(Worded, ValueError):
    """An argument or a file was refused before any work started.

    Like every error and warning of this package, it has the two attributes below. A program should
    read these, since the words of the message may change.

    Attributes
    ----------
    argument : str or None
        The name of the argument at fault, if there is one.
    suggestion : dict
        Arguments with values that would work, such as ``{"n_points": 4099}``. It may be empty.
    """


class StoreError(InputError):
    """A store can't serve this request.

    The folder is no store of this package, can't be read, was written by a newer release, holds
    another study, or is in use by another run.
    """


class IntegrandError(Worded, ValueError):
    """The integrand returned NaN, infinity or a wrong shape while the work was running.

    Attributes
    ----------
    point : numpy.ndarray, dict or None
        The input at which a value was not finite, if that was the fault.
    """

    point: Any = None


class ClusterError(Worded, RuntimeError):
    """The cluster can't do the work.

    No suitable worker has connected in time, the scheduler was lost, or one piece of work keeps
    crashing its workers.
    """


class FailedCellsError(Worded, RuntimeError):
    """Some cells of a study failed, and all others finished.

    With a store, the same call tries the failed cells again.

    Attributes
    ----------
    dataset : xarray.Dataset
        The results, with all cells that finished.
    """

    dataset: Any = None


class AccuracyWarning(Worded, UserWarning):
    """A result or its error bar deserves less trust than it seems to.

    For example, a tolerance was missed, a few samples carry the whole estimate, or failed
    evaluations were omitted. The message gives the reason.
    """


class StoreWarning(Worded, UserWarning):
    """A store is damaged or unfinished, or one of its values is being replaced."""


class Terminated(SystemExit):
    """An exit by a signal. A plain ``SystemExit`` inside the integrand only fails its cell."""


def warn(warning: Warning) -> None:
    """Give a warning, and point it at the line that called this package."""
    level, frame = 1, sys._getframe()
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith("medqmc_dask."):
        level, frame = level + 1, frame.f_back
    warnings.warn(warning, stacklevel=level)
