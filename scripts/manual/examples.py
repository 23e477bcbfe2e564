"""Run the examples of a page, and compare or replace the output that the page shows.

A ``python`` block is run. A ``text`` block directly below it is its output, and may be left out.
A ``py`` or ``toml`` block whose first line is a comment with a file's name is that file.
"""

import contextlib
import io
import re
from decimal import Decimal
from unittest import mock

from medqmc_dask.methods._base import REGISTRY
from scripts.manual.sources import DOCS, ROOT

PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]

_BODY = r"(?:(?!```).*\n)*"
_EXAMPLE = re.compile(rf"^```python\n({_BODY})```\n(?:\n```text\n({_BODY})```\n)?", re.MULTILINE)
_FILE = re.compile(rf"^```(?:py|toml)\n(# (\w+\.\w+)\n{_BODY})```", re.MULTILINE)
_NUMBER = re.compile(r"(\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?)")


def shown_outputs(text: str) -> list[str | None]:
    """For each example, the output that stands below it, or None."""
    return [example[2] for example in _EXAMPLE.finditer(text)]


def shown_files(text: str) -> dict[str, str]:
    """The content of each file that the page shows, by its name."""
    return {name: content for content, name in _FILE.findall(text)}


def run_examples(text: str, page_name: str) -> list[str]:
    """Run the examples in one namespace and in the current folder. Return what each printed."""
    namespace = {"__name__": "example"}
    outputs = []
    with mock.patch.dict(REGISTRY):  # A page may define a method.
        for code, _ in _EXAMPLE.findall(text):
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(code, page_name, "exec"), namespace)
            outputs.append(re.sub(r" +\n", "\n", printed.getvalue()))
    return outputs


def with_outputs(text: str, outputs: list[str]) -> str:
    """The page with ``outputs`` in place of those that it shows."""
    remaining = iter(outputs)

    def replace(example: re.Match[str]) -> str:
        code, output = f"```python\n{example[1]}```\n", next(remaining)
        return code if example[2] is None else f"{code}\n```text\n{output}```\n"

    return _EXAMPLE.sub(replace, text)


def agree(shown: str, printed: str) -> bool:
    """Whether two outputs differ by at most one in the last digit of each number.

    Another processor rounds differently in the last bits, which may tip that digit.
    """
    ours, theirs = _NUMBER.split(shown), _NUMBER.split(printed)
    if [words.split() for words in ours[::2]] != [words.split() for words in theirs[::2]]:
        return False
    return all(map(_are_close, ours[1::2], theirs[1::2]))


def _are_close(shown: str, printed: str) -> bool:
    one, other = (Decimal(number.replace(",", "")) for number in (shown, printed))
    last_digit = Decimal(1).scaleb(one.as_tuple().exponent)
    return abs(one - other) <= last_digit
