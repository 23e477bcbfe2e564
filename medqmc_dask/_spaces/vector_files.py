"""Generating vectors in the text files that their authors publish."""

import os
import re
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from medqmc_dask import _checks
from medqmc_dask._errors import InputError
from medqmc_dask._spaces.vectors import as_integers, as_units
from medqmc_dask._text.files import as_path, read_text
from medqmc_dask._types import Ints

# lattice-<id>-<N>.<dim> or lattice-<id>-<Nmin>-<Nmax>.<dim>
_KUO_NAME = re.compile(r"lattice-\d+(?:-\d+)?-(\d+)\.(\d+)(?!\d)", re.IGNORECASE)
# A whole number, also as numpy.savetxt or a spreadsheet writes it.
_WHOLE = re.compile(r"\+?([0-9]{1,18})(?:\.0*)?")
_EXPONENT_FORM = re.compile(r"[0-9]\.[0-9]{15,30}e\+[01][0-9]", re.IGNORECASE)
_OTHER_FORMATS = ("dnet", "plattice", "sobol", "soboljk")


@dataclass(frozen=True, eq=False)
class GeneratingVector:
    """A vector from a file. ``n_points`` is None where the file doesn't say."""

    z: Ints
    n_points: int | None


class _Line(NamedTuple):
    number: int
    values: list[int]


def read_vector(path: str | os.PathLike[str]) -> GeneratingVector:
    """Read a generating vector, and the N that it was built for.

    The layout is recognised from the content. ``#`` starts a comment.

    - LDData and LatNet Builder: the dimension, N, then one component a line.
    - Kuo: lines ``j z_j``. A name like ``lattice-39102-1024-1048576.3600`` gives N and dimension.
    - Nuyens: one component a line, starting with 1.

    Returns
    -------
    vector
        ``vector.z`` is int64 of shape ``(dim,)``. ``vector.n_points`` is an int or None; for an
        embedded vector it is the largest N.

    Raises
    ------
    InputError
        With the line or the numbers, if the file is cut short or isn't a vector, or if a
        component shares a factor with N.
    """
    file = as_path(path)
    text = read_text(file, lossy=True)
    try:
        lines = _numbers(text)
        components, n_points = _interpret(lines, file, _title(text))
        z = np.array([line.values[-1] for line in components], np.int64)
        _check_components(z, components, n_points)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    return GeneratingVector(z, n_points)


def write_vector(path: str | os.PathLike[str], z: ArrayLike, n_points: int) -> None:
    """Write ``z`` modulo ``n_points`` in LDData's ``lattice`` layout, which QMCPy reads too.

    An existing file is replaced, and only once the new one is complete.
    """
    file, n_points = as_path(path), _checks.point_count(n_points)
    vector = _one_vector(z)
    components = as_units(vector, n_points).tolist()
    header = ["# lattice", f"{len(components)} # dimensions", f"{n_points} # points"]
    text = "\n".join([*header, "# components, from j = 1:", *map(str, components), ""])
    try:
        _replace(file, text.encode())
    except (OSError, ValueError) as error:
        raise InputError(f"Can't write {file}: {getattr(error, 'strerror', error)}.") from None


def fit_vector(z: ArrayLike, n_points: int, dim: int) -> Ints:
    """The first ``dim`` components modulo N. Refuses too few, and any not coprime to N."""
    vector = _one_vector(z)
    if len(vector) < dim:
        raise InputError(
            f"The generating vector has {len(vector)} components, but dim={dim}. "
            "Use a longer vector, or build one with construct_cbc."
        )
    return as_units(vector[:dim].copy(), n_points)


def _one_vector(z: ArrayLike) -> Ints:
    vector = as_integers(z)
    if vector.ndim != 1 or not 0 < len(vector) <= _checks.MAX_DIM:
        raise InputError(
            f"z must be one vector of 1 to {_checks.MAX_DIM} components, got shape {vector.shape}. "
            "Try z=[1, 76]."
        )
    return vector


def _replace(file: Path, data: bytes) -> None:
    if file.exists() and not file.is_file():  # A pipe or a device must not be renamed over.
        file.write_bytes(data)
        return
    target = file.resolve()
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(data)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _title(text: str) -> str:
    """The first line's comment, where LDData names the format."""
    first = text.lstrip().partition("\n")[0]
    return first[1:].strip().lower() if first.startswith("#") else ""


def _numbers(text: str) -> list[_Line]:
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        if words := line.partition("#")[0].split():
            if len(words) > 2 or None in (values := [_whole(word) for word in words]):
                raise InputError(
                    f"line {number} should hold a whole number, or j and z_j, but is "
                    f"{line.strip()!r:.60}. Start a line of other text with #."
                )
            lines.append(_Line(number, [value for value in values if value is not None]))
            if len(lines) > _checks.MAX_DIM + 2:
                raise InputError(f"it is past the limit of {_checks.MAX_DIM} components.")
    if not lines:
        raise InputError("it holds no numbers.")
    return lines


def _whole(word: str) -> int | None:
    if match := _WHOLE.fullmatch(word):
        return int(match[1])
    if _EXPONENT_FORM.fullmatch(word) and float(word).is_integer() and float(word) < 2**53:
        return int(float(word))
    return None


def _interpret(lines: list[_Line], file: Path, title: str) -> tuple[list[_Line], int | None]:
    """The lines that hold components, and N."""
    if title in _OTHER_FORMATS:
        raise InputError(f"it is in the format {title!r}, and holds no rank-1 lattice rule.")
    columns = len(lines[0].values)
    for index, line in enumerate(lines, 1):
        if len(line.values) != columns:
            raise InputError(
                f"line {line.number} holds {len(line.values)} number(s), but line "
                f"{lines[0].number} holds {columns}. The file may be cut short."
            )
        if columns == 2 and line.values[0] != index:
            raise InputError(
                f"line {line.number} should hold j = {index} and z_j, but starts with "
                f"{line.values[0]}. A line may be missing."
            )
    if columns == 1 and _has_header(lines, title):
        if len(lines) < 2:
            raise InputError(f"it ends at line {lines[0].number}, before N. It is cut short.")
        _check_count(lines[2:], lines[0].values[0], f"line {lines[0].number}", lines[-1])
        return lines[2:], _points(lines[1].values[0], f"line {lines[1].number}")
    if name := _KUO_NAME.search(file.name):
        _check_count(lines, int(name[2]), "its name", lines[-1])
        return lines, _points(int(name[1]), "its name")
    return lines, None


def _has_header(lines: list[_Line], title: str) -> bool:
    """A bare column starts with z₁ = 1, and so does only the header of a rule with dim = 1."""
    if title == "lattice" or lines[0].values != [1]:
        return True
    return len(lines) == 3 and lines[2].values == [1] and lines[1].values != [1] and bool(title)


def _check_count(components: list[_Line], dim: int, source: str, last: _Line) -> None:
    if len(components) != dim or dim == 0:
        cause = "It may be cut short. " if len(components) < dim else ""
        hint = "" if source == "its name" else "A column without a header must start with z_1 = 1."
        raise InputError(
            f"{source} gives the dimension as {dim}, but there are {len(components)} components "
            f"up to line {last.number}. {cause}{hint}".strip()
        )


def _points(n_points: int, source: str) -> int:
    if not 2 <= n_points <= _checks.MAX_POINTS:
        raise InputError(f"{source} gives N = {n_points}, which is not between 2 and 2^40.")
    return n_points


def _check_components(z: Ints, lines: list[_Line], n_points: int | None) -> None:
    factors = np.gcd(z, n_points) if n_points else np.where(z == 0, 0, 1)
    if (factors != 1).any():
        j = int(np.argmax(factors != 1))
        fault = f"shares the factor {factors[j]} with N = {n_points}" if n_points else "suits no N"
        raise InputError(f"line {lines[j].number}: component {j + 1} is {z[j]}, which {fault}.")
