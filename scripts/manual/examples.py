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
_RESULT_OF_AUTO = re.compile(
    r"^\(?(?P<estimate>\S+) ± (?P<error>[^\s)]+)(?:\)(?P<power>e\S+))?\n"
    r"(?P<level>\S+ confidence); (?P<count>[\d,]+) evaluations by 'auto'",
    re.MULTILINE,
)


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
    """Whether two outputs differ by no more than those of two processors may.

    Another processor rounds differently, which may tip the last digit of any number. It may also
    tip a choice of the method "auto", whose result is then another draw of about the same quality.
    """
    results = [list(_RESULT_OF_AUTO.finditer(output)) for output in (shown, printed)]
    if len(results[0]) != len(results[1]) or not all(map(_are_alike, *results)):
        return False
    ours, theirs = (_NUMBER.split(_RESULT_OF_AUTO.sub(r"\g<level>", x)) for x in (shown, printed))
    if [words.split() for words in ours[::2]] != [words.split() for words in theirs[::2]]:
        return False
    return all(map(_are_close, ours[1::2], theirs[1::2]))


def _are_close(shown: str, printed: str) -> bool:
    one, other = (Decimal(number.replace(",", "")) for number in (shown, printed))
    last_digit = Decimal(1).scaleb(one.as_tuple().exponent)
    return abs(one - other) <= last_digit


def _are_alike(shown: re.Match[str], printed: re.Match[str]) -> bool:
    """Whether the bars of two results overlap, and their lengths and costs are similar."""
    estimate, error, count = _figures(shown)
    new_estimate, new_error, new_count = _figures(printed)
    return (
        abs(estimate - new_estimate) <= error + new_error
        and error / 2 <= new_error <= 2 * error
        and abs(count - new_count) <= count / 10
    )


def _figures(result: re.Match[str]) -> tuple[float, float, int]:
    power = result["power"] or ""
    count = int(result["count"].replace(",", ""))
    return float(result["estimate"] + power), float(result["error"] + power), count
