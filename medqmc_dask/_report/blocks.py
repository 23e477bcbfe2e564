"""Paragraphs and tables that read the same in a terminal and in Markdown."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Heading:
    """The title of a section."""

    text: str
    level: int = 2


@dataclass(frozen=True)
class TextTable:
    """Rows of text, of which the first is the header."""

    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Image:
    """A figure that lies beside the report. A terminal leaves it out."""

    caption: str
    file: str


Block: TypeAlias = str | Heading | TextTable | Image


def printable(label: object) -> str:
    """A label on one line, with its control characters spelt out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(label))


def as_text(blocks: Iterable[Block]) -> str:
    """Lay ``blocks`` out for a terminal, with no final newline."""
    parts = []
    for block in blocks:
        if isinstance(block, TextTable):
            rows = _aligned([[printable(cell) for cell in row] for row in block.rows])
            parts.append("\n".join("   ".join(row).rstrip() for row in rows))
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
            header, *body = _aligned([[_escape(cell) for cell in row] for row in block.rows])
            rule = [("-" * len(cell))[:-1].ljust(2, "-") + ":" for cell in header]
            rule[0] = rule[0].replace(":", "-")
            parts.append("\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *body)))
        elif isinstance(block, Heading):
            parts.append(f"{'#' * block.level} {_escape(block.text)}")
        elif isinstance(block, Image):
            parts.append(f"![{_escape(block.caption)}]({block.file})")
        else:
            parts.append(_escape(block))
    return "\n\n".join(parts) + "\n"


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 100, break_long_words=False, break_on_hyphens=False)


def _aligned(rows: list[list[str]]) -> list[list[str]]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [[row[0].ljust(first), *map(str.rjust, row[1:], widths)] for row in rows]


def _escape(text: str) -> str:
    text = re.sub(r"[\\`*_\[\]|#$~]", r"\\\g<0>", printable(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
