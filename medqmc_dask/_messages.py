"""Messages as data, so that Python, the command line and a study file each word them their way.

A plain string in a message is never rewritten, so a user's own text stays as it was typed.
"""

from dataclasses import dataclass
from typing import Any, Self, TypeAlias


@dataclass(frozen=True)
class Name:
    """An argument, by its name in Python: ``n_points`` is ``--n-points`` as an option."""

    argument: str


@dataclass(frozen=True)
class Setting:
    """An argument with a value: ``rng=1``, ``--seed 1`` or ``seed = 1``."""

    argument: str
    value: Any


@dataclass(frozen=True, repr=False)
class Code:
    """A value that Python spells as an expression. ``typed`` is None where only Python has it."""

    python: str
    typed: Any = None

    def __repr__(self) -> str:
        return self.python


@dataclass(frozen=True)
class Either:
    """Words that differ between Python, options and study files. ``file=None`` means ``option``."""

    python: str
    option: str = ""
    file: str | None = None


Part: TypeAlias = str | Name | Setting | Either


class Voice:
    """Words a message for users of Python. The command line has voices of its own."""

    def say(self, text: object) -> str:
        """``text`` in this voice if it is a `Message`, and otherwise as it is."""
        if not isinstance(text, Message):
            return str(text)
        return self.join(text.parts, text.suggestion)

    def join(self, parts: tuple[Part, ...], suggestion: dict[str, Any]) -> str:
        words = ""
        for part in parts:
            starts_sentence = not words or words.endswith((". ", "\n"))
            words += self._word(part, starts_sentence)
        settings = [self.setting(*pair) for pair in suggestion.items() if self.can_give(pair[1])]
        return f"{words} Try {self.several(settings)}." if settings else words

    def _word(self, part: Part, starts_sentence: bool) -> str:
        match part:
            case Name(argument):
                return self.name(argument, starts_sentence)
            case Setting(argument, value):
                return self.setting(argument, value)
            case Either():
                return self.choose(part)
        return self.say(part)

    def name(self, argument: str, starts_sentence: bool) -> str:
        return argument

    def setting(self, argument: str, value: Any) -> str:
        return f"{argument}={value!r}"

    def can_give(self, value: Any) -> bool:
        return True

    def several(self, settings: list[str]) -> str:
        return ", ".join(settings)

    def choose(self, words: Either) -> str:
        return words.python


class Message(str):
    """Text in Python's voice that remembers its parts. A part may be another message.

    ``suggestion`` holds arguments with values that would work.

    >>> Message(Name("dim"), " is missing.", suggestion={"dim": 16})
    'dim is missing. Try dim=16.'
    """

    parts: tuple[Part, ...]
    suggestion: dict[str, Any]

    def __new__(cls, *parts: Part, suggestion: dict[str, Any] | None = None) -> Self:
        self = super().__new__(cls, Voice().join(parts, suggestion or {}))
        self.parts, self.suggestion = parts, suggestion or {}
        return self
