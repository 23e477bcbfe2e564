"""The shift-averaged worst-case error of rank-1 lattice rules."""

import math
import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from medqmc_dask import _checks
from medqmc_dask._errors import InputError
from medqmc_dask._kernels.error_sums import CHUNK, FUSED, LANES, error_sums, wrap_cycles
from medqmc_dask._spaces.cycles import build_cycles
from medqmc_dask._spaces.space import Space, check_space, check_table_size
from medqmc_dask._spaces.vectors import as_integers, as_units
from medqmc_dask._spaces.weights import OrderWeights, SubsetWeights
from medqmc_dask._types import Floats, Ints

MAX_ERROR_POINTS = 2**26
_CACHE_BYTES = 2**28
_CACHE_ENTRIES = 32
_CALL_VALUES = 2**28  # A kernel can't be interrupted, so one call covers about this many.


def worst_case_error(z: ArrayLike, n_points: int, space: Space) -> Any:
    """The shift-averaged worst-case error e^sh of the lattice rules with the vectors ``z``.

    It is the root of (1/N) Σ_n Σ_{u≠∅} γ_u Π_{j∈u} θ_j({n z_j/N}). The root-mean-square error of
    the randomly shifted rule is at most e^sh ‖f‖ for every f in the space.

    Parameters
    ----------
    z
        Integers coprime to N, of shape ``(dim,)`` or ``(m, dim)``. They count modulo N.
    n_points
        The number of points N, from 2 to 2^26.
    space
        The function space.

    Returns
    -------
    error
        e^sh itself, not its square: a float, or shape ``(m,)``. A vector's value doesn't depend
        on the other vectors in the call, to the last bit.

    Examples
    --------
    >>> import medqmc_dask as mq
    >>> space = mq.Space(weights=[1, 1 / 4], psi=mq.Psi.exponential(1 / 16))
    >>> good, bad = mq.worst_case_error([[1, 76], [1, 1]], 257, space)
    >>> bool(good < bad)
    True
    """
    check_error_size(n_points, space)
    vectors = as_integers(z)
    if vectors.ndim not in (1, 2) or vectors.shape[-1] != space.dim:
        raise InputError(
            f"z must have shape ({space.dim},) or (m, {space.dim}) for a space of dim={space.dim}, "
            f"got {vectors.shape}. Of a longer vector, pass z[:{space.dim}]."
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


class _Tables:
    """All that ``error_sums`` needs for one space and one N. It is read-only once built."""

    def __init__(self, n_points: int, space: Space) -> None:
        self._cycles = cycles = build_cycles(n_points)
        lengths = np.diff(cycles.starts)
        overhang = np.minimum(-(-lengths // LANES) * LANES, CHUNK)
        self._offsets = np.concatenate([[0], np.cumsum(lengths + overhang)])
        tables = np.empty((len(space.thetas), self._offsets[-1]))
        biases = np.empty(len(tables))
        for kind, theta in enumerate(space.thetas):
            table = theta.table(n_points)
            wrap_cycles(cycles, table, self._offsets, tables[kind])
            biases[kind] = theta.table_bias(table, n_points)
        self._tables, self._rows = tables.ravel(), space.kinds * tables.shape[1]
        self._bias = math.fsum(space.weights.singles() * biases[space.kinds])
        self._weights = _kernel_weights(space)
        self.nbytes = tables.nbytes + cycles.residues.nbytes + cycles.places.nbytes

    def errors(self, z: Ints) -> Floats:
        n_points, orders = self._cycles.n_points, self._weights[1]
        work = np.empty((1 if orders is None else orders.shape[1] + 1, CHUNK))
        shared = (self._cycles, self._offsets, self._tables, self._rows, *self._weights, work)
        sums = np.empty(len(z))
        step = max(1, _CALL_VALUES // (n_points * len(work) * max(1, len(self._weights[0]))))
        for first in range(0, len(z), step):
            error_sums(z[first : first + step], *shared, sums[first : first + step])
        return np.sqrt(np.maximum(sums / n_points - self._bias, 0.0))


def _kernel_weights(space: Space) -> tuple[Floats, Floats | None, Ints | None]:
    weights = space.weights
    if isinstance(weights, OrderWeights):
        return weights.product.copy(), space.orders, None
    if isinstance(weights, SubsetWeights):
        return weights.values.copy(), None, weights.members.copy()
    return np.pad(weights.product, (0, -space.dim % FUSED)), None, None


_cache: dict[tuple[str, int], _Tables] = {}
_lock = threading.Lock()


def _cached_tables(n_points: int, space: Space) -> _Tables:
    """Keep the tables used last: the newest whatever their size, and others up to 256 MiB."""
    key = (space.token, n_points)
    with _lock:
        tables = _cache[key] = _cache.pop(key, None) or _Tables(n_points, space)
        while len(_cache) > 1 and (
            len(_cache) > _CACHE_ENTRIES or sum(t.nbytes for t in _cache.values()) > _CACHE_BYTES
        ):
            del _cache[next(iter(_cache))]
    return tables
