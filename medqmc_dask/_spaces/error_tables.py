"""All that the kernel of the worst-case error needs for one space and one N."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from medqmc_dask._kernels.packs import aligned_zeros
from medqmc_dask._spaces.cycles import build_cycles
from medqmc_dask._spaces.kernels.error_sums import (
    ALIGNMENT,
    CHUNK,
    FEW,
    NARROW,
    WIDE,
    Ends,
    Layout,
    error_sums,
    wrap_cycles,
)
from medqmc_dask._spaces.space import Space
from medqmc_dask._spaces.weights import OrderWeights, ProductWeights, SubsetWeights
from medqmc_dask._types import Floats, Ints

_CALL_VALUES = 2**28  # A kernel can't be interrupted, so one call covers about this many.
_FIRST_CACHE = 2**12  # Values that the processor's first cache holds.
_PLAIN_ACCURACY = 1e-10  # Of e², even if all points round alike. As a rule it is 30 times better.
_PLAIN_START = 2.0**-900


class _Form(NamedTuple):
    """The weights as ``error_sums`` takes them."""

    gamma: Floats
    orders: Floats | None = None
    members: Ints | None = None
    ends: Ends | None = None


class _PlainForm(NamedTuple):
    """Product weights in the form Π (1/γ_j + θ_j), scaled.

    That form is faster, but its terms cancel. So it serves only where e² is at least ``least``.
    """

    form: _Form
    bias: float
    least: float


class ErrorTables:
    """The tables of θ and the weights. They are read-only once built, so threads may share them."""

    def __init__(self, n_points: int, space: Space) -> None:
        self._cycles = cycles = build_cycles(n_points)
        lengths = np.diff(cycles.starts)
        block = np.where(lengths > FEW, WIDE, NARROW)
        overhang = np.minimum(_rounded_up(lengths, block), CHUNK)
        offsets = np.concatenate([[0], np.cumsum(lengths + overhang)])
        self._layout, tables = _allocate(offsets, space)
        biases = np.empty(len(space.thetas))
        for kind, theta in enumerate(space.thetas):
            table = theta.table(n_points)
            for copy in tables:
                wrap_cycles(cycles, table, offsets, copy[kind])
            biases[kind] = theta.table_bias(table, n_points)
        self._bias = math.fsum(space.weights.singles() * biases[space.kinds])
        self._form, self._plain = _form(space), _plain_form(n_points, space)
        self.nbytes = self._layout.tables.nbytes + cycles.residues.nbytes + cycles.places.nbytes

    def errors(self, z: Ints) -> Floats:
        """e^sh for each row of units."""
        if self._plain is None:
            squares = self._means(z, self._form)
        else:
            squares = self._means(z, self._plain.form) - self._plain.bias
            again = ~(np.isfinite(squares) & (squares >= self._plain.least))
            squares[again] = self._means(z[again], self._form)
        return np.sqrt(np.maximum(squares - self._bias, 0.0))

    def _means(self, z: Ints, form: _Form) -> Floats:
        n_points = self._cycles.n_points
        work = np.empty((1 if form.orders is None else form.orders.shape[1] + 1, CHUNK))
        sums = np.empty(len(z))
        step = max(1, _CALL_VALUES // (n_points * len(work) * max(1, len(form.gamma))))
        for first in range(0, len(z), step):
            part = slice(first, first + step)
            error_sums(z[part], self._cycles, self._layout, *form, work, sums[part])
        return sums / n_points


def _rounded_up(count: Any, step: Any) -> Any:
    """The least multiple of ``step`` that is at least ``count``, for integers or arrays."""
    return (count + step - 1) // step * step


def _allocate(offsets: Ints, space: Space) -> tuple[Layout, Floats]:
    """An empty layout, with as many copies as stay in the cache, and a view by copy and kind."""
    kinds, size = len(space.thetas), int(offsets[-1])
    copies = min(max(_FIRST_CACHE // (kinds * size), 1), ALIGNMENT)
    stride = _rounded_up(kinds * size + 1, ALIGNMENT) - 1  # So each copy is aligned differently.
    tables = aligned_zeros(copies * stride)
    view = tables.reshape(copies, stride)[:, : kinds * size].reshape(copies, kinds, size)
    return Layout(tables, space.kinds * size, offsets, copies, stride), view


def _form(space: Space) -> _Form:
    # Copies are writeable and contiguous, so that one compiled kernel serves every space.
    weights = space.weights
    if isinstance(weights, OrderWeights):
        return _Form(weights.product.copy(), orders=space.orders.copy())
    if isinstance(weights, SubsetWeights):
        return _Form(weights.values.copy(), members=weights.members.copy())
    return _Form(weights.product.copy())


def _plain_form(n_points: int, space: Space) -> _PlainForm | None:
    """The faster form of product weights, if it is of use.

    None unless nearly all vectors have an e² that is large enough, and the product has room.
    """
    least = math.sqrt(space.dim) * 2.0**-53 / _PLAIN_ACCURACY
    # The term of the point 0, over N, is about the mean of e² over all vectors.
    large = space.log_total > math.log(32 * least * n_points)
    if not (large and isinstance(space.weights, ProductWeights)):
        return None
    gamma = space.weights.product
    if space.dim > 1000 or gamma.min() < 1e-200:
        return None
    exponents = np.cumsum(-np.log2(gamma))
    if exponents.min() < -50 or exponents.max() > 1800:
        return None
    addends = 1 / gamma
    unit = Fraction(_PLAIN_START) * math.prod(map(Fraction, addends.tolist()))
    scale = float(1 / unit)
    bias = float(Fraction(scale) * unit - 1)
    return _PlainForm(_Form(addends, ends=(_PLAIN_START, scale)), bias, least)
