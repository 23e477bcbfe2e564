"""The package's exceptions and warnings."""

import sys
import warnings
from typing import Any, Self

from medqmc_dask._messages import Message, Name, Part, Setting


class Worded(Exception):
    """An exception whose message is data.

    Attributes
    ----------
    argument
        The name of the argument at fault, if there is one. By default, the first that the message
        names or suggests.
    suggestion
        Arguments with values that would work, such as ``{"n_points": 4099}``. It may be empty.
    message
        ``str(error)``, from which the command line takes its own wording.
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
    """An argument or a file was refused before any work started."""


class StoreError(InputError):
    """A store can't serve this request: it is foreign, locked, too new or holds another study."""


class IntegrandError(Worded, ValueError):
    """The integrand returned NaN, infinity or a wrong shape while the work was running.

    ``point`` holds the y at which a value was not finite.
    """

    point: Any = None


class ClusterError(Worded, RuntimeError):
    """No fit worker connected, or the scheduler was lost."""


class FailedCellsError(Worded, RuntimeError):
    """Some cells failed. All others finished, and are in ``dataset`` and in the store."""

    dataset: Any = None


class AccuracyWarning(Worded, UserWarning):
    """A result or its error bar deserves less trust than it seems to."""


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
