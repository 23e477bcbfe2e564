"""Generating vectors in the text files that their authors publish."""

import os
from dataclasses import dataclass
from pathlib import Path

from numpy.typing import ArrayLike

from medqmc_dask import _checks
from medqmc_dask._atomic import replace_file
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Either, Setting
from medqmc_dask._spaces.vector_layouts import parse_vector
from medqmc_dask._spaces.vectors import as_integers, as_units
from medqmc_dask._text.files import local_path, read_text
from medqmc_dask._types import Ints


@dataclass(frozen=True, eq=False)
class GeneratingVector:
    """A vector from a file. ``n_points`` is None where the file doesn't say."""

    z: Ints
    n_points: int | None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, GeneratingVector):
            return NotImplemented
        return self.n_points == other.n_points and self.z.tolist() == other.z.tolist()

    def __hash__(self) -> int:
        return hash((self.n_points, *self.z.tolist()))


def read_vector(path: str | os.PathLike[str]) -> GeneratingVector:
    """Read a generating vector, and the N that it was built for.

    The layout is recognised from the content. ``#`` or ``//`` starts a comment.

    - LDData and LatNet Builder: the dimension, N, then one component a line.
    - LatNet Builder's line ``Ordinary Lattice - Modulus = N - Generating vector = [...]``, and
      its ``outputMachine.txt``.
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
        With the line or the numbers, if the file is cut short or isn't a rank-1 lattice, or if
        a component shares a factor with N.
    """
    file = local_path(path)
    text = read_text(file, lossy=True)
    try:
        return GeneratingVector(*parse_vector(text, file.name))
    except InputError as error:
        raise InputError(f"{file}: ", error.message) from None


def write_vector(path: str | os.PathLike[str], z: ArrayLike, n_points: int) -> None:
    """Write ``z`` modulo ``n_points`` in LDData's ``lattice`` layout, which QMCPy reads too.

    An existing file is replaced, and only once the new one is complete.
    """
    file, n_points = local_path(path), _checks.point_count(n_points)
    vector = _one_vector(z)
    components = as_units(vector, n_points).tolist()
    header = ["# lattice", f"{len(components)} # dimensions", f"{n_points} # points"]
    text = "\n".join([*header, "# components, from j = 1:", *map(str, components), ""])
    try:
        _write(file, text.encode())
    except (OSError, ValueError) as error:
        raise InputError(f"Can't write {file}: {getattr(error, 'strerror', error)}.") from None


def fit_vector(z: ArrayLike, n_points: int, dim: int) -> Ints:
    """The first ``dim`` components modulo N. Refuses too few, and any not coprime to N."""
    vector = _one_vector(z)
    if len(vector) < dim:
        raise InputError(
            f"The generating vector has {len(vector)} components, but ",
            Setting("dim", dim),
            ". Use a longer vector, or build one with ",
            Either("construct_cbc", "medqmc cbc"),
            ".",
        )
    return as_units(vector[:dim].copy(), n_points)


def _one_vector(z: ArrayLike) -> Ints:
    vector = as_integers(z)
    if vector.ndim != 1 or not 0 < len(vector) <= _checks.MAX_DIM:
        raise InputError.about(
            "z",
            f"must be one vector of 1 to {_checks.MAX_DIM} components, got shape {vector.shape}.",
            example=[1, 76],
        )
    return vector


def _write(file: Path, data: bytes) -> None:
    if file.exists() and not file.is_file():  # A pipe or a device must not be renamed over.
        file.write_bytes(data)
    else:
        replace_file(file.resolve(), data)
