"""Paragraphs and tables that read the same in a terminal and in Markdown."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from medqmc_dask._text.terminal import printable

_WIDEST_HEADING = 24


@dataclass(frozen=True)
class Heading:
    """The title of a section."""

    text: str
    level: int = 2


@dataclass(frozen=True)
class TextTable:
    """Rows of text, of which the first is the header.

    The first ``keys`` columns hold labels and the others numbers. ``title`` says what these are.
    """

    rows: Sequence[Sequence[str]]
    keys: int = 1
    title: str = ""


@dataclass(frozen=True)
class Facts:
    """Pairs of a heading and a line of text."""

    pairs: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Image:
    """A figure that lies beside the report. A terminal leaves it out."""

    caption: str
    file: str


Block: TypeAlias = str | Heading | TextTable | Facts | Image


def label_texts(labels: Sequence[object]) -> list[str]:
    """Labels as text. Floats get six digits, or as many more as it takes to tell them apart.

    >>> label_texts([1 / 3, 90.0, True, "put"]), label_texts([1.0, 1.00000012])
    (['0.333333', '90', 'True', 'put'], ['1', '1.0000001'])
    """
    floats = {label for label in labels if isinstance(label, float)}
    for digits in range(6, 18):
        texts = {x: repr(float(f"{x:.{digits}g}")).removesuffix(".0") for x in floats}
        if len(set(texts.values())) == len(floats):
            break
    return [texts[label] if isinstance(label, float) else str(label) for label in labels]


def as_text(blocks: Iterable[Block]) -> str:
    """Lay ``blocks`` out for a terminal, with no final newline."""
    parts = []
    for block in blocks:
        if isinstance(block, TextTable):
            rows = _aligned([[printable(cell) for cell in row] for row in block.rows], block.keys)
            if block.title:
                parts.append(_wrapped(printable(block.title)))
            parts.append("\n".join("   ".join(row).rstrip() for row in rows))
        elif isinstance(block, Facts):
            parts.append(_listed_facts(block))
        elif isinstance(block, Heading):
            title = printable(block.text)
            parts.append(f"{title}\n{('=' if block.level < 3 else '-') * len(title)}")
        elif isinstance(block, str):
            parts.append(_wrapped(printable(block)))
    return "\n\n".join(parts)


def as_markdown(blocks: Iterable[Block]) -> str:
    """Write ``blocks`` as Markdown, in which none of their text acts as markup."""
    parts = []
    for block in blocks:
        if isinstance(block, TextTable):
            cells = [[_escape(cell) for cell in row] for row in block.rows]
            header, *body = _aligned(cells, block.keys)
            rule = [
                "-" * max(len(cell) - 1, 2) + ("-" if column < block.keys else ":")
                for column, cell in enumerate(header)
            ]
            if block.title:
                parts.append(_escape(block.title))
            parts.append("\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *body)))
        elif isinstance(block, Facts):
            lines = (f"- **{_escape(name)}:** {_escape(text)}" for name, text in block.pairs)
            parts.append("\n".join(lines))
        elif isinstance(block, Heading):
            parts.append(f"{'#' * block.level} {_escape(block.text)}")
        elif isinstance(block, Image):
            parts.append(f"![{_escape(block.caption)}]({block.file})")
        else:
            parts.append(_escape(block))
    return "\n\n".join(parts) + "\n"


def _wrapped(text: str, indent: int = 0) -> str:
    return textwrap.fill(
        text, 100, subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    )


def _listed_facts(facts: Facts) -> str:
    pairs = [(f"{printable(name)}: ", printable(text)) for name, text in facts.pairs]
    width = min(max(len(name) for name, _ in pairs) + 1, _WIDEST_HEADING)
    return "\n".join(_wrapped(name.ljust(width) + text, width) for name, text in pairs)


def _aligned(rows: list[list[str]], keys: int) -> list[list[str]]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        [*map(str.ljust, row[:keys], widths), *map(str.rjust, row[keys:], widths[keys:])]
        for row in rows
    ]


def _escape(text: str) -> str:
    text = re.sub(r"[\\`*_\[\]|#$~]", r"\\\g<0>", printable(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
