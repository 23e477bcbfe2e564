"""Sums of products of orthonormal polynomials, at ``(dim, n)`` points.

A table has a row of ones, and then the polynomials of degree 1 to ``MOST_DEGREE`` in each
coordinate. A term is the product of up to ``MOST_FACTORS`` rows, whose numbers are padded with 0.
"""

import math

import numpy as np

from medqmc_dask._kernels.compile import lean_kernel
from medqmc_dask._kernels.packs import aligned_zeros, load, store
from medqmc_dask._types import Flags, Floats, Ints

MOST_DEGREE, MOST_FACTORS = 10, 5
_WIDTH = 32
_MOST_TABULATED = 2**16  # The size of a table that stays in the cache while it is summed up.


def orthonormal_table(y: Floats, is_flat: Flags) -> Floats:
    """Rows of ``y`` that are flat get Legendre's polynomials on (0, 1), and others Hermite's."""
    table = np.empty((1 + len(y) * MOST_DEGREE, y.shape[1]))
    table_loop(table, np.ascontiguousarray(y), 0, is_flat)
    return table


@lean_kernel
def table_loop(table: Floats, y: Floats, start: int, is_flat: Flags) -> None:
    n = min(table.shape[1], y.shape[1] - start)
    for i in range(n):
        table[0, i] = 1.0
    for j in range(len(y)):
        scale, middle = (2.0, 0.5) if is_flat[j] else (1.0, 0.0)
        x, older, old, below = y[j, start:], table[0], table[0], 0.0
        for d in range(1, MOST_DEGREE + 1):
            step = d / math.sqrt(4.0 * d * d - 1) if is_flat[j] else math.sqrt(d)
            row, a, b = table[j * MOST_DEGREE + d], scale / step, below / step
            for i in range(n):
                row[i] = a * (x[i] - middle) * old[i] - b * older[i]
            older, old, below = old, row, step


def products(table: Floats, factors: Ints, weights: Floats) -> Floats:
    """For each term, ``weights`` times its values."""
    out = np.empty((len(factors), table.shape[1]))
    products_loop(out, table, factors, weights)
    return out


@lean_kernel
def products_loop(out: Floats, table: Floats, factors: Ints, weights: Floats) -> None:
    for term in range(len(factors)):
        own, row = factors[term], out[term]
        a, b, c, d, e = table[own[0]], table[own[1]], table[own[2]], table[own[3]], table[own[4]]
        for i in range(row.size):
            row[i] = a[i] * b[i] * c[i] * d[i] * e[i] * weights[i]


def polynomial_values(y: Floats, is_flat: Flags, factors: Ints, coefficients: Floats) -> Floats:
    """The ``(outputs, n)`` sums of the terms, with coefficients ``(outputs, terms)``."""
    rows, n = 1 + len(y) * MOST_DEGREE, y.shape[1]
    tile = _WIDTH * min(max(_MOST_TABULATED // (rows * _WIDTH), 1), 8)
    table = aligned_zeros(rows * tile).reshape(rows, tile)
    out = np.zeros((len(coefficients), math.ceil(n / tile) * tile))
    y, coefficients = np.ascontiguousarray(y), np.ascontiguousarray(coefficients)
    values_loop(out, table, y, is_flat, factors, coefficients)
    return out[:, :n]


@lean_kernel
def values_loop(
    out: Floats, table: Floats, y: Floats, is_flat: Flags, factors: Ints, coefficients: Floats
) -> None:
    tile = table.shape[1]
    for start in range(0, y.shape[1], tile):
        table_loop(table, y, start, is_flat)
        for output in range(len(out)):
            for i in range(0, tile, _WIDTH):
                place = output * out.shape[1] + start + i
                total = load(out, place, _WIDTH)
                for term in range(len(factors)):
                    product = load(table, factors[term, 0] * tile + i, _WIDTH)
                    for factor in range(1, MOST_FACTORS):
                        if not factors[term, factor]:
                            break
                        product = product * load(table, factors[term, factor] * tile + i, _WIDTH)
                    total = total + coefficients[output, term] * product
                store(out, place, total)
