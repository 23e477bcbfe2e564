"""The shift-averaged worst-case error of rank-1 lattice rules."""

import threading
from typing import Any

from numpy.typing import ArrayLike

from medqmc_dask import _checks
from medqmc_dask._errors import InputError
from medqmc_dask._spaces.error_tables import ErrorTables
from medqmc_dask._spaces.space import Space, check_space, check_table_size
from medqmc_dask._spaces.vector_files import GeneratingVector, fit_vector
from medqmc_dask._spaces.vectors import as_integers, as_units

MAX_ERROR_POINTS = 2**26
_CACHE_BYTES = 2**28
_CACHE_ENTRIES = 32


def worst_case_error(z: ArrayLike | GeneratingVector, n_points: int, space: Space) -> Any:
    """The shift-averaged worst-case error e^sh of the lattice rule with the generating vector z.

    It measures the quality of a vector without any integrand: for every f in the space, the
    root-mean-square error of the randomly shifted rule is at most e^sh times the norm of f. With
    θ_j from `Space.theta`, and braces for the fractional part::

        (e^sh)² = (1/N) Σ_n Σ_{u≠∅} γ_u Π_{j∈u} θ_j({n z_j / N})

    Parameters
    ----------
    z : array_like of int, or the result of `read_vector`
        One vector of shape ``(dim,)``, or m vectors of shape ``(m, dim)``. The components are
        taken modulo N, and must be coprime to it. Of a vector from a file, the first ``dim``
        components are used.
    n_points : int
        The number N of points in the rule, from 2 to 2^26.
    space : Space
        The function space in which the error is measured.

    Returns
    -------
    float or numpy.ndarray
        e^sh itself, not its square, with the shape ``(m,)`` for m vectors. A vector's value is the
        same to the last bit, whichever other vectors share the call.

    Examples
    --------
    >>> import medqmc_dask as mq
    >>> space = mq.Space(weights=[1, 1 / 4], psi=mq.Psi.exponential(1 / 16))
    >>> good, bad = mq.worst_case_error([[1, 76], [1, 1]], 257, space)
    >>> bool(good < bad)
    True
    """
    check_error_size(n_points, space)
    if isinstance(z, GeneratingVector):
        z = fit_vector(z.z, int(n_points), space.dim)
    vectors = as_integers(z)
    if vectors.ndim not in (1, 2) or vectors.shape[-1] != space.dim:
        raise InputError.about(
            "z",
            f"must have shape ({space.dim},) or (m, {space.dim}) for a space of dim={space.dim}, "
            f"got {vectors.shape}. Of a longer vector, pass z[:{space.dim}].",
        )
    units = as_units(vectors, int(n_points)).reshape(-1, space.dim)
    errors = _cached_tables(int(n_points), space).errors(units)
    return float(errors[0]) if vectors.ndim == 1 else errors


def check_error_size(n_points: int, space: Space) -> None:
    """Refuse an N or a space that is past the limits, before anything is allocated."""
    check_space(space)
    n_points = _checks.integer("n_points", n_points, 2, MAX_ERROR_POINTS, example=4099)
    check_table_size(n_points, len(space.thetas), "different pairs of density and psi")
    space.check_magnitude()


_cache: dict[tuple[str, int], ErrorTables] = {}
_lock = threading.Lock()


def _cached_tables(n_points: int, space: Space) -> ErrorTables:
    """Keep the tables used last: the newest whatever their size, and others up to 256 MiB."""
    key = (space.token, n_points)
    with _lock:
        tables = _cache.pop(key) if key in _cache else ErrorTables(n_points, space)
        _cache[key] = tables  # Now it is the newest.
        while len(_cache) > 1 and (
            len(_cache) > _CACHE_ENTRIES or sum(t.nbytes for t in _cache.values()) > _CACHE_BYTES
        ):
            del _cache[next(iter(_cache))]
    return tables
