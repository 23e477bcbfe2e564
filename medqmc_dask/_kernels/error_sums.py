"""The sum over the points of a lattice rule that gives its squared worst-case error.

Points go in the order of ``Cycles``, a chunk at a time, so that coordinate j of a chunk is the
slice of ``tables`` that starts at ``at[j]``. Indices are unsigned, which spares numba's test for
negative ones and lets the loops vectorise.
"""

import numpy as np

from medqmc_dask._kernels.compile import inline, kernel, summing_kernel
from medqmc_dask._kernels.cycles import Cycles, folded_product
from medqmc_dask._types import Floats, Ints, Words

CHUNK = 512  # Points at a time: their running products stay in the first cache.
LANES = 32  # A chunk is padded to a multiple of this, so that no loop has a scalar remainder.
FUSED = 4  # Coordinates in one pass over a chunk. Product weights are padded to a multiple.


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
def _extend(product: float, gamma: float, theta: float) -> float:
    """(1 + product)(1 + γθ) − 1, without ever forming a number near 1."""
    return (gamma * product + gamma) * theta + product


@inline
def _product_terms(tables: Floats, at: Words, gamma: Floats, width: int, terms: Floats) -> None:
    for j in range(0, len(gamma), FUSED):
        a0, a1, a2, a3 = at[j], at[j + 1], at[j + 2], at[j + 3]
        g0, g1, g2, g3 = gamma[j], gamma[j + 1], gamma[j + 2], gamma[j + 3]
        for i in range(np.uint64(width)):
            product = _extend(terms[i], g0, tables[a0 + i])
            product = _extend(product, g1, tables[a1 + i])
            product = _extend(product, g2, tables[a2 + i])
            terms[i] = _extend(product, g3, tables[a3 + i])


@kernel
def _pod_terms(
    tables: Floats,
    at: Words,
    gamma: Floats,
    orders: Floats,
    width: int,
    terms: Floats,
    sums: Floats,
) -> None:
    """``sums[l]`` gathers the terms of the subsets of size l, with their order weight."""
    top = orders.shape[1]
    for size in range(top + 1):
        for i in range(width):
            sums[size, i] = 0.0 if size else 1.0
    for j in range(len(gamma)):
        start = at[j]
        for size in range(min(j + 1, top), 0, -1):
            factor = gamma[j] * orders[0, size - 1]
            for i in range(np.uint64(width)):
                sums[size, i] += factor * tables[start + i] * sums[size - 1, i]
    for size in range(top, 0, -1):
        counted = orders[1, size - 1]
        for i in range(width):
            terms[i] += counted * sums[size, i]


@kernel
def _subset_terms(
    tables: Floats, at: Words, gamma: Floats, members: Ints, width: int, terms: Floats, work: Floats
) -> None:
    for subset in range(len(gamma)):
        for i in range(width):
            work[0, i] = gamma[subset]
        for j in members[subset]:
            if j >= 0:
                start = at[j]
                for i in range(np.uint64(width)):
                    work[0, i] *= tables[start + i]
        for i in range(width):
            terms[i] += work[0, i]


@summing_kernel
def _total(terms: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += terms[i]
    return total


@kernel
def error_sums(
    z: Ints,
    cycles: Cycles,
    offsets: Ints,
    tables: Floats,
    rows: Ints,
    gamma: Floats,
    orders: Floats | None,
    members: Ints | None,
    work: Floats,
    out: Floats,
) -> None:
    """Set ``out[v]`` to Σ_n Σ_u γ_u Π_{j∈u} θ_j(n z[v, j]/N), for units 0 < z < N.

    Coordinate j's table, as ``wrap_cycles`` lays it out, starts at ``tables[rows[j]]``. ``gamma``
    holds product weights, the product part of POD weights with their ``orders``, or one weight
    for each row of ``members`` (padded with -1). ``work`` has a row of ``CHUNK`` for each order,
    and one more. numba compiles only the branch that the arguments select.
    """
    n_points, residues, starts, places = cycles
    dim = z.shape[1]
    at = np.zeros(dim + FUSED, np.uint64)
    base, phase = np.empty(dim, np.int64), np.empty(dim, np.int64)
    terms = np.empty(CHUNK)
    for v in range(len(z)):
        total = lost = 0.0
        for cycle in range(len(starts) - 1):
            length, first = starts[cycle + 1] - starts[cycle], residues[starts[cycle]]
            copies = 1.0 if first == 0 or 2 * first == n_points else 2.0
            for j in range(dim):
                image = folded_product(first, z[v, j], n_points)
                base[j], phase[j] = rows[j] + offsets[places[image, 0]], places[image, 1]
            for done in range(0, length, CHUNK):
                count = min(CHUNK, length - done)
                width = (count + LANES - 1) // LANES * LANES
                for j in range(dim):
                    ahead = phase[j] + done
                    at[j] = base[j] + (ahead if ahead < length else ahead - length)
                for i in range(width):
                    terms[i] = 0.0
                if orders is not None:
                    _pod_terms(tables, at, gamma, orders, width, terms, work)
                elif members is not None:
                    _subset_terms(tables, at, gamma, members, width, terms, work)
                else:
                    _product_terms(tables, at, gamma, width, terms)
                # Knuth's two-sum keeps what each addition rounds away.
                part = copies * _total(terms, count)
                updated = total + part
                taken = updated - total
                lost += (total - (updated - taken)) + (part - taken)
                total = updated
        out[v] = total + lost
