"""A report's tables as LaTeX that needs no package, in ASCII."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from medqmc_dask._report.blocks import Block, Heading, TextTable
from medqmc_dask._report.tables import PAGE_ROWS
from medqmc_dask._text.terminal import printable

_SPECIAL = {
    **{c: f"\\{c}" for c in "_%&#${}"},
    **{c: f"{{{c}}}" for c in "[]*"},  # After the \\ of a row, [ and * would be its options.
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "–": "--{}",
    "—": "---{}",
    "…": r"\dots{}",
    "‘": "`{}",
    "’": "'{}",
    "“": "``{}",
    "”": "''{}",
}
_MATHS = {
    "±": r"\pm", "−": "-", "×": r"\times", "·": r"\cdot", "≤": r"\leq", "≥": r"\geq", "≠": r"\neq",
    "≈": r"\approx", "∞": r"\infty", "√": r"\surd", "→": r"\to", "°": r"^\circ", "∂": r"\partial",
    "∑": r"\sum", "∫": r"\int", "⌈": r"\lceil", "⌉": r"\rceil", "⌊": r"\lfloor", "⌋": r"\rfloor",
    "ε": r"\varepsilon", "ς": r"\varsigma", "ο": "o", "λ": r"\lambda", "Λ": r"\Lambda",
}  # fmt: skip
_LETTERS = {"ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L"}
_GREEK = "αβγδζηθικμνξπρστυφχψωΓΔΘΞΠΣΥΦΨΩ"  # LaTeX calls these what Unicode calls them.
_ACCENTS = {
    "\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u",
    "\u0307": ".", "\u0308": '"', "\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0327": "c",
}  # fmt: skip
_RULE_ABOVE_NUMBERS = r"\hline\noalign{\smallskip}"  # Or exponents would touch it.
_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_NUMBERS = re.compile(r"(\(?-?\d[-+\d.e ±]*\)?(?:e[-+]\d+)?)( \(.*\))?")


def as_latex(blocks: Iterable[Block]) -> str:
    """The tables of ``blocks``, with their titles as comments.

    A tabular can't break across pages, so a long table continues in further ones.
    """
    parts = []
    for block in blocks:
        if isinstance(block, Heading):
            parts.append(_comment(block.text))
        elif isinstance(block, TextTable):
            header, *body = block.rows
            pages = [body[i : i + PAGE_ROWS] for i in range(0, len(body), PAGE_ROWS)]
            tabulars = "\n\n".join(_tabular(header, page, block.keys) for page in pages)
            parts.append(f"{_comment(block.title)}\n{tabulars}")
    return "\n\n".join(parts) + "\n"


def escape(label: object) -> str:
    r"""Text that LaTeX prints as it is. A character that it lacks is named by its code point.

    >>> print(escape("50% of σ_1, é, 中"))
    50\% of $\sigma$\_1, \'{e}, {[}U+4E2D{]}
    """
    text = unicodedata.normalize("NFC", printable(label))
    return "".join(map(_character, re.sub(r"([-',])(?=\1)", "\\1\0", text)))


def _character(c: str) -> str:
    if c == "\0":  # It keeps -- and '' from becoming one sign.
        return "{}"
    if c in _SPECIAL or c.isascii():
        return _SPECIAL.get(c, c)
    if c in _LETTERS:
        return f"\\{_LETTERS[c]}{{}}"
    if c in _MATHS:
        return f"${_MATHS[c]}$"
    if c in _GREEK:
        name = unicodedata.name(c).split()[-1].lower()
        return f"$\\{name.capitalize() if c.isupper() else name}$"
    letter, *marks = list(unicodedata.normalize("NFD", c))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    if (plain := unicodedata.normalize("NFKC", c)) != c:
        kind = unicodedata.decomposition(c).split()[0]
        command = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}.get(kind, "")
        return f"{command}{{{escape(plain)}}}"
    return f"{{[}}U+{ord(c):04X}{{]}}"


def _comment(text: str) -> str:
    return "% " + printable(text).replace("±", "+-").encode("ascii", "backslashreplace").decode()


def _tabular(header: Sequence[str], body: Sequence[Sequence[str]], keys: int) -> str:
    rows = [[*map(_label, row[:keys]), *map(_numbers, row[keys:])] for row in body]
    head, *lines = (" & ".join(row) + r" \\" for row in (list(map(_label, header)), *rows))
    begin = rf"\begin{{tabular}}{{{'l' * keys}{'r' * (len(header) - keys)}}}"
    return "\n".join(
        [begin, r"\hline", head, _RULE_ABOVE_NUMBERS, *lines, r"\hline", r"\end{tabular}"]
    )


def _label(text: str) -> str:
    return f"${text}$" if text.startswith("-") and _PLAIN_NUMBER.fullmatch(text) else escape(text)


def _numbers(text: str) -> str:
    """Such as "(2.50 ± 0.51)e-01 (2 of 4)": numbers become mathematics, and a remark text."""
    if not (match := _NUMBERS.fullmatch(text)):
        return "--" if text == "-" else escape(text)
    maths = re.sub(r"e([-+]\d+)", lambda power: rf" \times 10^{{{int(power[1])}}}", match[1])
    return "$" + maths.replace("±", r"\pm") + "$" + escape(match[2] or "")
