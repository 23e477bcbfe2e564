"""How the command line words a message: in its options, or in the keys of a study file."""

import json
import shlex
from typing import Any

import click

from medqmc_dask._errors import Worded
from medqmc_dask._messages import Code, Either, Voice

_IN_WORDS = {
    "func": "the integrand",
    "func.dim": "the integrand's dim",
    "func.outputs": "the integrand's outputs",
}
_RENAMED = {"rng": "seed"}
_FLAGS = _RENAMED | {"groups": "group"}
_ONLY_OPTIONS = ("scheduler", "shard", "workers")  # A study file has no key for them.


def worded(problem: BaseException | str, command: click.Command) -> str:
    """An error, a warning or a note, as it makes sense to a user of ``command``.

    >>> from medqmc_dask import InputError
    >>> error = InputError.about("n_points", "must be at least 2, got 1.", example=4099)
    >>> worded(error, click.Command("integrate", params=[click.Option(["--n-points"])]))
    '--n-points must be at least 2, got 1. Try --n-points 4099.'
    """
    voice = _FileVoice(command) if command.name == "run" else _OptionVoice(command)
    return voice.say(problem.message if isinstance(problem, Worded) else problem)


class _OptionVoice(Voice):
    """Words arguments as options, such as ``--n-points 4099``.

    What is no option of the command is a parameter or a method's option, and is spelt as in Python.
    """

    def __init__(self, command: click.Command) -> None:
        self._flags = {flag for parameter in command.params for flag in parameter.opts}

    def _flag(self, argument: str) -> str | None:
        flag = "--" + _FLAGS.get(argument, argument).replace("_", "-")
        return flag if flag in self._flags else None

    def name(self, argument: str, starts_sentence: bool) -> str:
        if words := _IN_WORDS.get(argument):
            return words.capitalize() if starts_sentence else words
        flag = self._flag(argument)
        if flag == "--group" and not starts_sentence:  # As in "put them into fewer groups".
            return f"groups ({flag})"
        return flag or _RENAMED.get(argument, argument)

    def setting(self, argument: str, value: Any) -> str:
        flag, value = self._flag(argument), _typed(value)
        if flag is None:
            return super().setting(argument, value)
        if isinstance(value, bool):
            return flag if value else f"--no-{flag.removeprefix('--')}"
        if isinstance(value, dict):
            texts = [f"{label}={_with_commas(each)}" for label, each in value.items()]
        else:
            texts = [_with_commas(value)]
        return " ".join(f"{flag} {shlex.quote(text)}" for text in texts)

    def can_give(self, value: Any) -> bool:
        return not isinstance(value, Code) or value.typed is not None

    def several(self, settings: list[str]) -> str:
        return " ".join(settings)

    def choose(self, words: Either) -> str:
        return words.option


class _FileVoice(_OptionVoice):
    """Words arguments as the keys of a study file, such as ``n_points = 4099``."""

    def _flag(self, argument: str) -> str | None:
        return super()._flag(argument) if argument in _ONLY_OPTIONS else None

    def setting(self, argument: str, value: Any) -> str:
        if self._flag(argument):
            return super().setting(argument, value)
        return f"{_RENAMED.get(argument, argument)} = {_as_toml(_typed(value))}"

    def several(self, settings: list[str]) -> str:
        return " and ".join(settings)

    def choose(self, words: Either) -> str:
        return words.option if words.file is None else words.file


def _with_commas(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def _as_toml(value: Any) -> str:
    """TOML spells all but tables as JSON does."""
    if isinstance(value, dict):
        entries = (f"{_as_toml(str(key))} = {_as_toml(each)}" for key, each in value.items())
        return f"{{ {', '.join(entries)} }}"
    return json.dumps(value, ensure_ascii=False, default=str)


def _typed(value: Any) -> Any:
    return value.typed if isinstance(value, Code) and value.typed is not None else value
