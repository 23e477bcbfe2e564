"""Component-by-component construction of generating vectors."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Protocol

import numpy as np

from medqmc_dask import _checks
from medqmc_dask._errors import InputError
from medqmc_dask._kernels.integers import totient
from medqmc_dask._messages import Setting
from medqmc_dask._spaces.candidates import CandidateSearch
from medqmc_dask._spaces.cycles import best_generator
from medqmc_dask._spaces.kernels.cbc_steps import extend_orders, extend_product
from medqmc_dask._spaces.space import Space, check_space, check_table_size
from medqmc_dask._spaces.weights import OrderWeights, SubsetWeights
from medqmc_dask._types import Floats, Ints

MAX_CBC_POINTS = 2**25
MAX_CBC_WORK = 2**40  # Points, times dimensions, times cycles of candidates: hours on one core.
_CACHED_VALUES = 2**24


def construct_cbc(n_points: int, space: Space) -> Ints:
    """Build the generating vector of a lattice rule, component by component (CBC).

    The first component is 1. Each later one minimises `worst_case_error`, with the earlier ones
    fixed. Of candidates that tie to within rounding error the smallest is taken, so every processor
    builds the same vector.

    In s dimensions the work is O(s N log N) if N is a prime or a prime power, plus O(s² N) with
    `PODWeights`. For any other N the candidates fall into several cycles, and each cycle costs that
    much: there are 4 for N = 10⁶.

    Parameters
    ----------
    n_points : int
        The number N of points in the rule, from 2 to 2^25.
    space : Space
        The function space for which the vector is to be good.

    Returns
    -------
    numpy.ndarray
        The vector z, as int64 of shape ``(space.dim,)``. Each component is coprime to N and at
        most N/2.

    Raises
    ------
    InputError
        If the time or the memory would be past the limits. This happens before any work starts.

    Examples
    --------
    >>> import medqmc_dask as mq
    >>> mq.construct_cbc(257, mq.Space(weights=[1, 1 / 4], psi=mq.Psi.exponential(1 / 16))).shape
    (2,)
    """
    check_cbc_size(n_points, space)
    n_points = int(n_points)
    size, weights = n_points // 2 + 1, space.weights

    @lru_cache(maxsize=max(1, _CACHED_VALUES // size))
    def table(kind: int) -> Floats:
        return space.thetas[kind].table(n_points)

    state: _State
    if isinstance(weights, OrderWeights):
        state = _OrderState(size, weights.product, space.orders)
    elif isinstance(weights, SubsetWeights):
        state = _SubsetState(size, weights)
    else:
        state = _ProductState(size, weights.product)
    return _search(n_points, table, space.kinds.tolist(), state)


def candidate_cycles(n_points: int) -> int:
    """How many correlations a component costs: 1 for a prime power."""
    return max(1, totient(n_points) // 2 // best_generator(n_points)[1])


def check_cbc_size(n_points: int, space: Space) -> None:
    """Refuse a construction that is past the limits, before anything is allocated."""
    check_space(space)
    n_points = _checks.integer("n_points", n_points, 2, MAX_CBC_POINTS, example=4099)
    space.check_magnitude()
    if isinstance(space.weights, OrderWeights):
        check_table_size(n_points, space.orders.shape[1], "orders of the POD weights")
    elif isinstance(space.weights, SubsetWeights):
        check_table_size(n_points, len(space.weights.reused), "coordinates that interact")
    cycles = candidate_cycles(n_points)
    if n_points * space.dim * cycles > MAX_CBC_WORK:
        raise InputError(
            "CBC for ",
            Setting("n_points", n_points),
            f" in {space.dim} dimensions is past the limit of work: "
            f"N · dim · {cycles} (the cycles of this N's units) must be at most 2^40. "
            "Try fewer points, or a prime or a power of two, which have one cycle.",
        )


class _State(Protocol):
    """What the components chosen so far contribute at each point."""

    def extend(self, j: int, column: Floats) -> Floats:
        """Take in θ_j(n z_j/N), and return the factor of θ_{j+1} in e², up to a constant."""


class _ProductState:
    """The `_State` for product weights: one running product for each point."""

    def __init__(self, size: int, gamma: Floats) -> None:
        self._gamma, self._product = gamma, np.zeros(size)

    def extend(self, j: int, column: Floats) -> Floats:
        extend_product(self._product, self._gamma[j], column)
        return self._product


class _OrderState:
    """The `_State` for POD weights: one running sum for each point and size of subset."""

    def __init__(self, size: int, gamma: Floats, orders: Floats) -> None:
        self._gamma, self._orders = gamma, orders
        self._sums, self._factor = np.zeros((orders.shape[1] - 1, size)), np.empty(size)

    def extend(self, j: int, column: Floats) -> Floats:
        extend_orders(self._sums[: j + 1], self._orders, self._gamma[j], column, self._factor)
        return self._factor


class _SubsetState:
    """The `_State` for weights by subset: the columns of θ that later subsets need."""

    def __init__(self, size: int, weights: SubsetWeights) -> None:
        self._size, self._reused = size, weights.reused
        self._columns: dict[int, Floats] = {}
        self._ending_at: dict[int, list[tuple[list[int], float]]] = {}
        for (*earlier, last), gamma in weights.subsets.items():
            if earlier:
                self._ending_at.setdefault(last, []).append((earlier, gamma))

    def extend(self, j: int, column: Floats) -> Floats:
        if j in self._reused:
            self._columns[j] = column.copy()
        factor = np.zeros(self._size)
        for earlier, gamma in self._ending_at.get(j + 1, []):
            term = gamma * self._columns[earlier[0]]
            for i in earlier[1:]:
                term *= self._columns[i]
            factor += term
        return factor


def _search(
    n_points: int, table: Callable[[int], Floats], kinds: Sequence[int], state: _State
) -> Ints:
    z = np.ones(len(kinds), np.int64)
    if len(kinds) == 1 or totient(n_points) <= 2:
        return z
    search = CandidateSearch(n_points)
    search.use(table(kinds[0]))
    for j in range(1, len(kinds)):
        factor = state.extend(j - 1, search.column(int(z[j - 1])))
        if kinds[j] != kinds[j - 1]:
            search.use(table(kinds[j]))
        z[j] = search.best(factor)
    return z
