"""The values of ``-p NAME=VALUE`` and of ``[parameters]``.

A value is first what TOML or Python makes of it. Text that remains is then read as what the
parameter takes, so that ``no`` is False for a flag and stays text for the code of a country.
"""

import ast
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from medqmc_dask._cli.inputs.kinds import Kind, Takes, kind_of, parameters_of, spells
from medqmc_dask._errors import AccuracyWarning, InputError
from medqmc_dask._messages import Either, Message
from medqmc_dask._text.formulas import parse_python
from medqmc_dask._text.limits import check_length
from medqmc_dask._text.numbers import read_numbers
from medqmc_dask._text.toml import toml_value

_YES, _NO = ("true", "yes", "on", "y", "t", "1"), ("false", "no", "off", "n", "f", "0")
_PLAIN_NUMBER = re.compile(r"[-+]?\d++(?:\.\d++)?")
_ONE_COMMA = re.compile(r"[-+]?\d++,\d++")  # Perhaps 1.5 in German, or 1000 in English.
_THOUSANDS = re.compile(r"[-+]?\d{1,3}(?:,\d{3})*,000(?:\.\d*)?")


@dataclass(frozen=True)
class Typed:
    """The text after the ``=`` of an option, which unlike a study file's value has no type yet."""

    text: str


@dataclass(frozen=True)
class Parameter:
    """Reads the values that are given for one parameter of the user's code.

    ``spells(word)`` tells whether that code holds the word in quotes. If so, it may compare the
    parameter to the word, which then has to stay text.
    """

    name: str
    takes: Takes
    spells: Callable[[str], bool]

    def read(self, given: object) -> Any:
        """The value for the user's code, from an option's text or a study file's value."""
        if isinstance(given, Typed):
            return self._option(given.text)
        if isinstance(given, list) and not self._may_be_text:
            return [self.read(item) for item in given]
        if isinstance(given, float) and self.takes.integers:
            return read_numbers(str(given))  # What is whole becomes an int.
        if not isinstance(given, str) and self._default_spells(given):
            self._warn(
                f"is read as {given!r:.80}, but its default is the text "
                f"{self.takes.default!r:.80}. Put the value in quotes."
            )
        if not isinstance(given, str):
            return given
        self._refuse_quoted_number(given)
        return self._text(given)

    @property
    def _kinds(self) -> Kind:
        return self.takes.kinds & ~Kind.NONE

    @property
    def _may_be_text(self) -> bool:
        return not self._kinds or Kind.TEXT in self._kinds

    def _default_spells(self, value: object) -> bool:
        """Whether the default is text for this kind of value, as "1" is and "auto" is not for 2."""
        default = self.takes.default
        if self._kinds != Kind.TEXT or not isinstance(default, str):
            return False
        if _PLAIN_NUMBER.fullmatch(default):  # Such as "01", which is no literal.
            return kind_of(value) == Kind.NUMBER
        try:
            spelt = _literal(default)
        except InputError:
            return False
        return not isinstance(spelt, str) and kind_of(value) in kind_of(spelt)

    def _option(self, text: str) -> Any:
        """Read the text of an option, which may spell a value of any type."""
        try:
            value = _literal(text)
        except InputError as error:
            raise InputError(f"The parameter {self.name:.80}: ", error.message) from None
        if isinstance(value, str) and value == text:
            return self._text(text)
        if isinstance(value, str) and self._may_be_text:
            return value  # It is in quotes.
        if self.takes.only and self._kinds == Kind.TEXT and value is not None:
            return text
        if self._default_spells(value):
            return text
        if _THOUSANDS.fullmatch(text):
            raise self._refusal(text, "has a comma. Write a number as 1000, or a list as [1, 0].")
        if self._kinds == Kind.NUMBER and _ONE_COMMA.fullmatch(text):
            advice = "Write a number as 1.5, or a list as [1, 5]."
            if self.takes.only:
                raise self._refusal(text, f"must be one number. {advice}")
            self._warn(f"is read as the list {value}, but its default is one number. {advice}")
        return self.read(value)

    def _text(self, text: str) -> Any:
        """Read text that spells no literal, by the kinds that the parameter takes."""
        word, kinds = text.strip().lower(), self._kinds
        if Kind.TEXT in kinds:
            if Kind.LIST in kinds and "," in text:
                self._warn(f'is read as the one text {text!r:.80}. Write a list as ["a", "b"].')
            if Kind.TRUTH in kinds and word in _YES + _NO:
                return self._if_unspelt(text, word in _YES)
            return self._number_or_text(text) if Kind.NUMBER in kinds else text
        if word in ("none", "null"):
            return self._if_unspelt(text, None)
        if Kind.TRUTH in kinds and word in _YES + _NO:
            return word in _YES
        if kinds == Kind.TRUTH or kinds == Kind.TRUTH | Kind.LIST:
            if self.takes.only or not self.spells(text):
                raise self._refusal(text, "must be true or false.", as_text=True)
            return text
        return self._number(text) if Kind.NUMBER in kinds else self._undeclared(text)

    def _number(self, text: str) -> Any:
        try:
            value = read_numbers(text)
        except InputError as error:
            is_word = text[:1].isalpha() and "(" not in text
            if not self.takes.only and (is_word or self.spells(text)):
                return self._undeclared(text)  # Such as bins=auto, where the default is 10.
            raise self._refusal(text, Message("must be a number. ", error.message)) from None
        is_list = Kind.LIST in self._kinds
        if _THOUSANDS.fullmatch(text) or (_ONE_COMMA.fullmatch(text) and not is_list):
            raise self._refusal(text, "has a comma. Write a number as 1.5, or a list as [1, 5].")
        return value

    def _number_or_text(self, text: str) -> Any:
        """A power is hardly meant as text. Other arithmetic may be, as in 1/2 or 2024-01."""
        value = _as_numbers(text)
        if value is None:
            return text
        if "^" in text or "**" in text:
            return self._if_unspelt(text, value)
        if not self.spells(text):
            self._warn_of_text(text, value)
        return text

    def _undeclared(self, text: str) -> Any:
        """Nothing tells what the parameter takes, so only what can hardly be text is converted."""
        word = text.strip().lower()
        if word in ("true", "false"):
            return self._if_unspelt(text, word == "true")
        if word in ("no", "off") and not self.spells(text):
            raise self._refusal(text, "would count as true. Write false.", as_text=True)
        if word in ("no", "off", "n", "f", "yes", "on"):
            self._warn_of_text(text, word in _YES)
            return text
        return self._number_or_text(text)

    def _if_unspelt(self, text: str, value: Any) -> Any:
        """Return ``value``, unless the user's code may be waiting for the ``text`` itself."""
        if (self.takes.only and not self._may_be_text) or not self.spells(text):
            return value
        if Kind.TEXT not in self._kinds:
            self._warn_of_text(text, value)
        return text

    def _refuse_quoted_number(self, text: str) -> None:
        """A plain number needs no quotes, so they ask for text, which the parameter isn't."""
        default, is_plain = self.takes.default, _PLAIN_NUMBER.fullmatch(text)
        if is_plain and self._kinds == Kind.NUMBER and type(default) in (int, float):
            option = f"{self.name}={default}"
            setting = Either(option, option, f"{self.name} = {default}")
            fault = Message("has a number as its default. Try ", setting, ", without quotes.")
            raise self._refusal(text, fault)

    def _refusal(self, text: str, fault: str, *, as_text: bool = False) -> InputError:
        advice = " If it takes text, annotate it with str."
        if self.takes.only or not as_text:
            advice = ""
        return InputError(
            f"The parameter {self.name:.80}, given as the text {text!r:.80}, ", fault, advice
        )

    def _warn_of_text(self, text: str, value: Any) -> None:
        self._warn(
            f"is read as the text {text!r:.80}, not as {value!r:.80}. "
            "Give it a default or an annotation that says which it takes."
        )

    def _warn(self, fault: str) -> None:
        warnings.warn(AccuracyWarning(f"The parameter {self.name:.80} {fault}"), stacklevel=2)


def readers(func: Callable[..., Any]) -> Callable[[str], Parameter]:
    """Return a function from a name to the `Parameter` that reads its values for ``func``."""
    takes, in_source = parameters_of(func), cache(partial(spells, func))
    return lambda name: Parameter(name, takes.get(name, Takes()), in_source)


def read_parameters(func: Callable[..., Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Read the ``given`` values into keyword arguments for ``func``."""
    reader = readers(func)
    return {name: reader(name).read(value) for name, value in given.items()}


def _literal(text: str) -> Any:
    """A value as TOML or Python writes it. Anything else is a string."""
    check_length(text)
    if (value := toml_value(text)) is not None:
        return value
    if (tree := parse_python(text)) is None:
        return text
    try:
        value = ast.literal_eval(tree)
    except (ValueError, TypeError, OverflowError):
        return text
    return list(value) if isinstance(value, tuple) else value


def _as_numbers(text: str) -> Any:
    try:
        return read_numbers(text)
    except InputError:
        return None
