"""The layouts in which generating vectors are published, told apart by their content."""

import re
from typing import NamedTuple

import numpy as np

from medqmc_dask import _checks
from medqmc_dask._errors import InputError
from medqmc_dask._types import Ints

# lattice-<id>-<N>.<dim> or lattice-<id>-<Nmin>-<Nmax>.<dim>
_KUO_NAME = re.compile(r"lattice-\d+(?:-\d+)?-(\d+)\.(\d+)(?!\d)", re.IGNORECASE)
# A whole number, also as numpy.savetxt or a spreadsheet writes it.
_WHOLE = re.compile(r"\+?([0-9]{1,18})(?:\.0*)?")
_EXPONENT_FORM = re.compile(r"[0-9]\.[0-9]{15,30}e\+[01][0-9]", re.IGNORECASE)
_MAX_LINES = _checks.MAX_DIM + 7  # With the longest header and ending.
_LINE = re.compile(r"^[^\S\n]*+(?!#|//)(\S.*)", re.MULTILINE)

# LatNet Builder prints this sentence, and its older versions save it as output.txt.
_SENTENCE_START = re.compile(r"ordinary\s++lattice\s*+[-–]", re.IGNORECASE)
_SENTENCE = re.compile(
    r"ordinary\s++lattice\s*+[-–]\s*+modulus\s*+=\s*+(\d{1,18})(?:\^(\d{1,2}))?"
    r"\s*+[-–]\s*+generating\s*+vector\s*+=\s*+\[([^]]*+)\]",
    re.IGNORECASE,
)
_MERIT_OR_TIME = re.compile(r"merit|time|second", re.IGNORECASE)

# The names of LDData's other formats, and the lines with which LatNet Builder announces a net.
_OTHER_FORMATS = ("dnet", "plattice", "sobol", "soboljk", "dshift", "lmscramble", "nuscramble")
_NET = r"sobol'? (?:point|net|sequence|direction)|digital net|polynomial lattice"
_NET_HEADER = re.compile(
    rf"^[ \t]*+#[ \t]*+(?:(?:an? )?(?:{_NET})|parameters\b.{{0,40}}(?:{_NET})"
    r"|input command line:.*(?:(?:-t|--set-type)[ =]net|(?:-c|--construction)[ =]polynomial))",
    re.IGNORECASE | re.MULTILINE,
)
# Weaker signs, which only explain a file that has been refused.
_NET_WORDS = re.compile(
    r"sobol\b|digital net|polynomial|explicit|matri[cx]|number of columns|\bm_(?:i\b|\{j)", re.I
)


class _Line(NamedTuple):
    number: int
    words: list[str]
    comment: str = ""


def parse_vector(text: str, name: str) -> tuple[Ints, int | None]:
    """The components in the text of a file called ``name``, and its N if it tells one."""
    title = _title(text)
    if title in _OTHER_FORMATS:
        raise InputError(f"it is in the format {title!r}, which is not a rank-1 lattice.")
    net = InputError("it holds a digital net or a polynomial lattice, not a rank-1 lattice.")
    if title != "lattice" and _NET_HEADER.search(text):
        raise net
    lines = _lines(text)
    is_sentence = any(_SENTENCE_START.search(" ".join(line.words)) for line in lines)
    is_machine = [word.lower() for word in lines[0].words] == ["ordinary"]
    n_points: int | None
    try:
        if is_sentence:
            components, n_points = _sentence(lines)
        elif is_machine:
            components, n_points = _machine_output(lines)
        else:
            components, n_points = _columns(lines, name, title)
        return _checked(components, n_points), n_points
    except InputError:
        is_lattice = is_sentence or is_machine or title == "lattice"
        if not is_lattice and _NET_WORDS.search(text):
            raise net from None
        raise


def _title(text: str) -> str:
    """The first line's comment, where LDData names the format."""
    first = text.lstrip().partition("\n")[0]
    return first[1:].strip().lower() if first.startswith("#") else ""


def _lines(text: str) -> list[_Line]:
    """The lines that hold more than a comment. A long line's rest stays in its last word."""
    lines: list[_Line] = []
    number, position = 1, 0
    for match in _LINE.finditer(text):
        number, position = number + text.count("\n", position, match.start()), match.start()
        content, *comment = re.split("#|//", match[1], maxsplit=1)
        lines.append(_Line(number, content.split(maxsplit=3), "".join(comment)))
        if len(lines) > _MAX_LINES:
            raise _too_many()
    if not lines:
        raise InputError("it holds no numbers.")
    return lines


def _too_many() -> InputError:
    return InputError(f"it is past the limit of {_checks.MAX_DIM} components.")


def _whole(word: str) -> int | None:
    if match := _WHOLE.fullmatch(word):
        return int(match[1])
    if _EXPONENT_FORM.fullmatch(word) and float(word).is_integer() and float(word) < 2**53:
        return int(float(word))
    return None


def _values(line: _Line, most: int = 1) -> list[int]:
    values = [value for word in line.words if (value := _whole(word)) is not None]
    if not 1 <= len(values) == len(line.words) <= most:
        raise InputError(
            f"line {line.number} should hold a whole number{', or j and z_j' if most > 1 else ''}, "
            f"but holds {' '.join(line.words)!r:.60}. Start a line of other text with #."
        )
    return values


def _sentence(lines: list[_Line]) -> tuple[list[_Line], int]:
    """``Ordinary Lattice - Modulus = 2^10 - Generating vector = [1, 275]``, among other text."""
    texts = [" ".join(line.words) for line in lines]
    starts = [i for i, text in enumerate(texts) for _ in _SENTENCE_START.finditer(text)]
    number = lines[starts[0]].number
    if len(starts) > 1:
        raise InputError(
            f"it holds {len(starts)} lattices, the first two in lines {number} and "
            f"{lines[starts[1]].number}. Keep one of them."
        )
    match = _SENTENCE.search(" ".join(texts[starts[0] :]))
    if match is None:
        raise InputError(
            f"line {number} should read 'Ordinary Lattice - Modulus = N - Generating vector = "
            "[z_1, z_2, ...]'. It may be cut short."
        )
    if match[3].count(",") >= _checks.MAX_DIM:
        raise _too_many()
    components = [_Line(number, item.split(maxsplit=1)) for item in match[3].split(",")]
    for component in components:
        _values(component)
    return components, _points(int(match[1]) ** int(match[2] or 1), f"line {number}")


def _machine_output(lines: list[_Line]) -> tuple[list[_Line], int]:
    """``Ordinary``, N, the dimension, base and level; the components; the merit and the time."""
    if len(lines) < 5:
        raise InputError(f"it ends at line {lines[-1].number}, in its header. It is cut short.")
    (n_points,), (dim,), _, _ = map(_values, lines[1:5])
    components = lines[5:]
    for _ in range(2):
        if components and _is_merit_or_time(components[-1]):
            components.pop()
    for component in components:
        _values(component)
    _check_count(components, dim, f"line {lines[2].number}", lines[-1])
    return components, _points(n_points, f"line {lines[1].number}")


def _is_merit_or_time(line: _Line) -> bool:
    return bool(_MERIT_OR_TIME.search(line.comment)) or _whole(line.words[0]) is None


def _columns(lines: list[_Line], name: str, title: str) -> tuple[list[_Line], int | None]:
    """One column, with or without the dimension and N at its top, or the two columns j and z_j."""
    wide = [line for line in lines if len(line.words) > 2 and "".join(line.words[:3]).isdecimal()]
    if wide and len(lines) > 1:
        raise InputError(
            f"line {wide[0].number} holds a row of numbers, as a digital net's file does. That is "
            "not a rank-1 lattice, whose file has one component a line."
        )
    rows = [_values(line, most=2) for line in lines]
    columns = len(rows[0])
    for index, (line, row) in enumerate(zip(lines, rows, strict=True), 1):
        if len(row) != columns:
            raise InputError(
                f"line {line.number} holds {len(row)} number(s), but line {lines[0].number} holds "
                f"{columns}. The file is cut short, or is not a rank-1 lattice."
            )
        if columns == 2 and row[0] != index:
            raise InputError(
                f"line {line.number} should hold j = {index} and z_j, but starts with {row[0]}. "
                "A line is missing, or the file is not a rank-1 lattice."
            )
    if columns == 1 and _has_header(rows, title):
        if len(lines) < 2:
            raise InputError(f"it ends at line {lines[0].number}, before N. It is cut short.")
        advice = " A column without a header must start with z_1 = 1."
        _check_count(lines[2:], rows[0][0], f"line {lines[0].number}", lines[-1], advice)
        return lines[2:], _points(rows[1][0], f"line {lines[1].number}")
    if kuo := _KUO_NAME.search(name):
        _check_count(lines, int(kuo[2]), "its name", lines[-1])
        return lines, _points(int(kuo[1]), "its name")
    return lines, None


def _has_header(rows: list[list[int]], title: str) -> bool:
    """A bare column starts with z₁ = 1, and so does only the header of a rule with dim = 1."""
    if title == "lattice" or rows[0] != [1]:
        return True
    return len(rows) == 3 and rows[2] == [1] and rows[1] != [1] and bool(title)


def _check_count(
    components: list[_Line], dim: int, source: str, last: _Line, advice: str = ""
) -> None:
    if len(components) != dim or dim == 0:
        cause = " It may be cut short." if len(components) < dim else ""
        raise InputError(
            f"{source} gives the dimension as {dim}, but there are {len(components)} components "
            f"up to line {last.number}.{cause}{advice}"
        )


def _points(n_points: int, source: str) -> int:
    if not 2 <= n_points <= _checks.MAX_POINTS:
        raise InputError(f"{source} gives N = {n_points}, which is not between 2 and 2^40.")
    return n_points


def _checked(components: list[_Line], n_points: int | None) -> Ints:
    if len(components) > _checks.MAX_DIM:
        raise _too_many()
    z = np.array([_whole(line.words[-1]) for line in components], np.int64)
    factors = np.gcd(z, n_points) if n_points else np.where(z == 0, 0, 1)
    if (factors != 1).any():
        j = int(np.argmax(factors != 1))
        fault = f"shares the factor {factors[j]} with N = {n_points}" if n_points else "suits no N"
        raise InputError(
            f"line {components[j].number}: component {j + 1} is {z[j]}, which {fault}."
        )
    return z
