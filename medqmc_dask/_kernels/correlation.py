"""Cyclic correlation of any length, by an FFT whose loops all vectorise.

Two real polynomials of degree below n are multiplied modulo x^n − i, which leaves the low half of
their product in the real parts and the high half in the imaginary parts. The transform splits
x^2m − s² into x^m − s and x^m + s, again and again. Each split has one constant s, and nothing is
ever reordered. A signal is one array: n real parts, then n imaginary parts.
"""

import numpy as np

from medqmc_dask._kernels.compile import inline, kernel, summing_kernel
from medqmc_dask._types import Floats, Ints

SIDE = 32  # Runs shorter than this are transposed, so that SIDE of them are split at once.
LEAF = SIDE * SIDE  # The shortest transform.


def split_roots(n: int) -> Floats:
    """The constants s for a length n = 2^k ≥ LEAF, as n real and n imaginary parts.

    Split k has the children 2k and 2k + 1, from k = 1. The splits of transposed runs are stored
    in the order of their use.
    """
    half_turns, level = np.zeros(n), np.array([0.25])
    while (count := len(level)) < n:
        below = count // (n // SIDE)
        ordered = level.reshape(-1, SIDE, below).transpose(0, 2, 1).ravel() if below else level
        half_turns[count : 2 * count] = ordered
        level = np.column_stack([level / 2, level / 2 + 0.5]).ravel()
    roots = np.empty(2 * n)
    half_turns *= np.pi
    np.cos(half_turns, out=roots[:n])
    np.sin(half_turns, out=roots[n:])
    return roots


@inline
def _butterfly(x: Floats, low: int, high: int, n: int, c: float, s: float, undo: bool) -> None:
    """(a, b) → (a + w b, a − w b) for w = c + i s, or twice the inverse of that."""
    i0, i1, i2, i3 = np.uint64(low), np.uint64(low + n), np.uint64(high), np.uint64(high + n)
    ar, ai, br, bi = x[i0], x[i1], x[i2], x[i3]
    if undo:
        dr, di = ar - br, ai - bi
        x[i0], x[i1], x[i2], x[i3] = ar + br, ai + bi, c * dr + s * di, c * di - s * dr
    else:
        tr, ti = c * br - s * bi, c * bi + s * br
        x[i0], x[i1], x[i2], x[i3] = ar + tr, ai + ti, ar - tr, ai - ti


@kernel
def _split_runs(x: Floats, roots: Floats, start: int, end: int, half: int, undo: bool) -> None:
    """Split each run of ``2 * half`` values from ``start`` to ``end``."""
    n = len(x) // 2
    node = (n + start) // (2 * half)
    for low in range(start, end, 2 * half):
        c, s = roots[node], roots[n + node]
        node += 1
        if undo:
            for i in range(half):
                _butterfly(x, low + i, low + half + i, n, c, s, True)
        else:
            for i in range(half):
                _butterfly(x, low + i, low + half + i, n, c, s, False)


@kernel
def _split_rows(x: Floats, roots: Floats, start: int, half: int, undo: bool) -> None:
    """The same in a transposed leaf, where each column is a run and has its own constants."""
    n = len(x) // 2
    node = (n + start) // (2 * half)
    step = half * SIDE
    for first in range(start, start + LEAF, 2 * step):
        for low in range(first, first + step, SIDE):
            for i in range(SIDE):
                c, s = roots[np.uint64(node + i)], roots[np.uint64(n + node + i)]
                _butterfly(x, low + i, low + step + i, n, c, s, undo)
        node += SIDE


@kernel
def _transpose_leaf(x: Floats, start: int) -> None:
    for corner in (start, start + len(x) // 2):
        for row in range(1, SIDE):
            for column in range(row):
                a = np.uint64(corner + row * SIDE + column)
                b = np.uint64(corner + column * SIDE + row)
                x[a], x[b] = x[b], x[a]


@kernel
def _transform(x: Floats, roots: Floats, undo: bool) -> None:
    """Transform in place, or undo that and multiply by n. Depth first, to stay in the cache."""
    n = len(x) // 2
    levels = 0
    while 1 << levels < n:
        levels += 1
    for start in range(0, n, LEAF):
        for level in range(levels):
            half = 1 << level if undo else n >> (level + 1)
            if undo and half == SIDE:
                _transpose_leaf(x, start)
            if half < SIDE:
                _split_rows(x, roots, start, half, undo)
            else:
                span = max(2 * half, LEAF)
                first = start + LEAF - span if undo else start
                if first & (span - 1) == 0:
                    _split_runs(x, roots, first, first + span, half, undo)
            if not undo and half == SIDE:
                _transpose_leaf(x, start)


@kernel
def transform_rows(rows: Floats, roots: Floats, spectra: Floats) -> None:
    """Fill ``spectra``, which comes zeroed, with what ``correlate`` needs to know of ``rows``."""
    for row in range(len(rows)):
        for i in range(rows.shape[1]):
            spectra[row, i] = rows[row, i] * (2 / len(roots))
        _transform(spectra[row], roots, np.bool_(False))  # type: ignore[arg-type]


@kernel
def correlate(rows: Floats, spectra: Floats, roots: Floats, work: Floats, out: Floats) -> None:
    """Add Σ_r Σ_k rows[r, k] · other[r, (k + i) mod length] to ``out[i]``.

    ``spectra`` are those of ``other``. ``work`` holds a signal, or two if there are several rows.
    """
    length, n = rows.shape[1], len(roots) // 2
    total = work[: 2 * n]
    for row in range(len(rows)):
        x, values, spectrum = work[2 * n : 4 * n] if row else total, rows[row], spectra[row]
        for i in range(length):
            x[i] = values[np.uint64(length - 1 - i)]
        for i in range(length, 2 * n):
            x[np.uint64(i)] = 0.0
        _transform(x, roots, np.bool_(False))  # type: ignore[arg-type]
        for i in range(n):
            k = np.uint64(n + i)
            real, imaginary = x[i], x[k]
            x[i] = real * spectrum[i] - imaginary * spectrum[k]
            x[k] = real * spectrum[k] + imaginary * spectrum[i]
        if row:
            for i in range(2 * n):
                total[i] += x[i]
    _transform(total, roots, np.bool_(True))  # type: ignore[arg-type]
    out[0] += total[length - 1]
    for i in range(length - 1):
        out[np.uint64(i + 1)] += total[i] + total[np.uint64(length + i)]


@summing_kernel
def correlate_directly(a: Floats, b: Floats, runs: Ints, out: Floats) -> None:
    """The same without a transform, for short cycles.

    A run is (start, end, length, place): cycles of one length in ``a`` and ``b``, whose
    correlations are added to ``out`` from ``place`` on.
    """
    doubled = np.empty(2 * runs[:, 2].max())
    for run in range(len(runs)):
        length, place = runs[run, 2], runs[run, 3]
        for first in range(runs[run, 0], runs[run, 1], length):
            for k in range(length):
                doubled[k] = doubled[length + k] = b[first + k]
            for i in range(length):
                total = 0.0
                for k in range(length):
                    total += a[np.uint64(first + k)] * doubled[np.uint64(i + k)]
                out[place + i] += total
