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
    """Read a generating vector from a text file, with the N that it was built for.

    The layout is recognised from the content, and ``#`` or ``//`` starts a comment. These layouts
    are known:

    - LDData and LatNet Builder: the dimension, N, and then one component on each line.
    - LatNet Builder's line ``Ordinary Lattice - Modulus = N - Generating vector = [...]``, and its
      ``outputMachine.txt``.
    - Kuo's lines ``j z_j``. A file name like ``lattice-39102-1024-1048576.3600`` gives N and the
      dimension.
    - Nuyens's files, with one component on each line, starting with 1.

    Parameters
    ----------
    path : str or path
        The file to read.

    Returns
    -------
    GeneratingVector
        Its attribute ``z`` is an int64 array of shape ``(dim,)``. Its attribute ``n_points`` is N,
        or None if the file doesn't say. For an embedded vector, which serves several N, it is the
        largest. The method ``Lattice`` takes this object as it is.

    Raises
    ------
    InputError
        If the file is cut short or holds no rank-1 lattice, or if a component shares a factor with
        N. The message gives the line or the numbers at fault.
    """
    file = local_path(path)
    text = read_text(file, lossy=True)
    try:
        return GeneratingVector(*parse_vector(text, file.name))
    except InputError as error:
        raise InputError(f"{file}: ", error.message) from None


def write_vector(path: str | os.PathLike[str], z: ArrayLike, n_points: int) -> None:
    """Write a generating vector to a text file that `read_vector` and QMCPy can read.

    The file has LDData's layout ``lattice``.

    Parameters
    ----------
    path : str or path
        The file to write. An existing file is replaced, but only once the new one is complete.
    z : array_like of int
        The vector. Its components must be coprime to N, and are written modulo N.
    n_points : int
        The number N of points that the vector was built for.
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
