"""The sum over the points of a lattice rule that gives its squared worst-case error.

Points go in the order of ``Cycles``, a chunk at a time, so that coordinate j of a chunk is the
slice of ``tables`` that starts at ``at[j]``. Indices are unsigned, which spares numba's test for
negative ones and lets the loops vectorise.
"""

from typing import NamedTuple

import numpy as np

from medqmc_dask._kernels.compile import inline, kernel, summing_kernel
from medqmc_dask._kernels.packs import Pack, add_up, fill, keep_first, load
from medqmc_dask._spaces.kernels.cycles import Cycles, folded_product
from medqmc_dask._types import Floats, Ints, Words

WIDE, NARROW = 64, 8  # Points whose running products are held in registers at once.
CHUNK = 4 * WIDE
FEW = 3 * NARROW  # Up to this many points go in narrow blocks.
ALIGNMENT = 4  # Vector loads are fastest from a multiple of this many values.
# At N = 2^m the terms may share their last bits, and sums of them would all round the same way.
# They are added after a multiplication by this, which stirs those bits.
_STIR = 0.5772156649015329

Ends = tuple[float, float]


class Layout(NamedTuple):
    """The values of θ, as ``wrap_cycles`` lays them out, for each kind of coordinate.

    The whole is there ``copies`` times, ``stride`` apart. That is one less than a multiple of
    ``ALIGNMENT``, so that a slice which isn't aligned in one copy is aligned in another.
    """

    tables: Floats
    rows: Ints  # Where each coordinate's table starts.
    offsets: Ints  # Where each cycle starts in a table.
    copies: int
    stride: int


@kernel
def wrap_cycles(cycles: Cycles, table: Floats, offsets: Ints, out: Floats) -> None:
    """Write each cycle's values of ``table`` from its offset on, repeating until the next."""
    for cycle in range(len(offsets) - 1):
        first, end = cycles.starts[cycle], cycles.starts[cycle + 1]
        source = first
        for i in range(offsets[cycle], offsets[cycle + 1]):
            out[i] = table[cycles.residues[source]]
            source = source + 1 if source + 1 < end else first


@inline
def _block_sum(
    tables: Floats, at: Words, gamma: Floats, ends: Ends | None, first: int, left: int, like: Pack
) -> float:
    """The terms of up to ``left`` points from ``first`` on, for product weights."""
    term = fill(0.0 if ends is None else ends[0], like)
    for j in range(len(gamma)):
        theta, constant = load(tables, np.int64(at[j]) + first, like), fill(gamma[j], like)
        if ends is None:  # (1 + term)(1 + γθ) − 1, without ever forming a number near 1.
            term = (constant * term + constant) * theta + term
        else:
            term = (constant + theta) * term
    term = term * _STIR if ends is None else term * fill(ends[1], like) - fill(1.0, like)
    total: float = add_up(keep_first(term, left) if left < WIDE else term)
    return total


@inline
def _product_sum(tables: Floats, at: Words, gamma: Floats, ends: Ends | None, count: int) -> float:
    total, first = 0.0, min(0, count)  # Not a literal, which compiles anew.
    while count - first > FEW:
        total += _block_sum(tables, at, gamma, ends, first, count - first, fill(0.0, WIDE))
        first += WIDE
    while first < count:
        total += _block_sum(tables, at, gamma, ends, first, count - first, fill(0.0, NARROW))
        first += NARROW
    return total / _STIR if ends is None else total


@summing_kernel
def _total(terms: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += terms[i] * _STIR
    return total / _STIR


@kernel
def _pod_sum(
    tables: Floats, at: Words, gamma: Floats, orders: Floats, count: int, sums: Floats
) -> float:
    """``sums[l]`` gathers the terms of the subsets of size l, with their order weight."""
    top = orders.shape[1]
    for size in range(top + 1):
        for i in range(count):
            sums[size, i] = 0.0 if size else 1.0
    for j in range(len(gamma)):
        start = at[j]
        for size in range(min(j + 1, top), 0, -1):
            factor = gamma[j] * orders[0, size - 1]
            for i in range(np.uint64(count)):
                sums[size, i] += factor * tables[start + i] * sums[size - 1, i]
    total = 0.0
    for size in range(top, 0, -1):
        total += orders[1, size - 1] * _total(sums[size], count)
    return total


@kernel
def _subset_sum(
    tables: Floats, at: Words, gamma: Floats, members: Ints, count: int, terms: Floats
) -> float:
    total = 0.0
    for subset in range(len(gamma)):
        for i in range(count):
            terms[i] = gamma[subset]
        for j in members[subset]:
            if j >= 0:
                start = at[j]
                for i in range(np.uint64(count)):
                    terms[i] *= tables[start + i]
        total += _total(terms, count)
    return total


@kernel
def error_sums(
    z: Ints,
    cycles: Cycles,
    layout: Layout,
    gamma: Floats,
    orders: Floats | None,
    members: Ints | None,
    ends: Ends | None,
    work: Floats,
    out: Floats,
) -> None:
    """Set ``out[v]`` to Σ_n Σ_u γ_u Π_{j∈u} θ_j(n z[v, j]/N), for units 0 < z < N.

    ``gamma`` holds product weights, the product part of POD weights with their ``orders``, or one
    weight for each row of ``members`` (padded with -1). With ``ends`` = (a, b), it holds the
    reciprocals of product weights, and a point's term is a Π (gamma_j + θ_j) b − 1. ``work`` has
    a row of ``CHUNK`` for each order, and one more. numba compiles only the branch that the
    arguments select.
    """
    n_points, residues, starts, places = cycles
    tables, rows, offsets, copies, stride = layout
    dim = z.shape[1]
    padded = (dim + 7) // 8 * 8  # Spares the loops a scalar remainder, whose branches are random.
    at, units = np.empty(padded, np.uint64), np.zeros(padded, np.int64)
    base, phase = np.zeros(padded, np.int64), np.zeros(padded, np.int64)
    # No vector moves the points 0 and N/2, which come first: their terms are computed once.
    fixed, fixed_sum = 2 - n_points % 2, (0.0, 0.0)
    for v in range(len(z)):
        total, lost = fixed_sum
        for j in range(dim):
            units[j] = z[v, j]
        for cycle in range(fixed if v else 0, len(starts) - 1):
            length, first = starts[cycle + 1] - starts[cycle], residues[starts[cycle]]
            for j in range(padded):
                phase[j] = folded_product(first, units[j], n_points)
            for j in range(dim):
                image = np.uint64(phase[j])
                base[j], phase[j] = rows[j] + offsets[np.uint64(places[image, 0])], places[image, 1]
            for done in range(0, length, CHUNK):
                count = min(CHUNK, length - done)
                for j in range(padded):
                    ahead = phase[j] + done
                    start = base[j] + (ahead if ahead < length else ahead - length)
                    at[j] = start + stride * min(start & (ALIGNMENT - 1), copies - 1)
                if orders is not None:
                    part = _pod_sum(tables, at, gamma, orders, count, work)
                elif members is not None:
                    part = _subset_sum(tables, at, gamma, members, count, work[0])
                else:
                    part = _product_sum(tables, at, gamma, ends, count)
                part *= 1.0 if cycle < fixed else 2.0  # For n and N − n.
                # Knuth's two-sum keeps what each addition rounds away.
                updated = total + part
                taken = updated - total
                lost += (total - (updated - taken)) + (part - taken)
                total = updated
            if cycle < fixed:
                fixed_sum = total, lost
        out[v] = total + lost
