"""Cyclic correlation of any length, by an FFT that works on packs throughout.

Two real polynomials of degree below n are multiplied modulo x^n − i, which leaves the low half of
their product in the real parts and the high half in the imaginary parts. The transform splits
x^2m − s² into x^m − s and x^m + s, again and again, until a remainder fits in one pack; those are
multiplied directly. Each split has one constant s, and nothing is ever reordered. A signal is one
array: n real parts, then n imaginary parts.
"""

import numpy as np

from medqmc_dask._kernels.compile import inline, kernel, summing_kernel
from medqmc_dask._kernels.packs import Pack, fill, load, store
from medqmc_dask._types import Floats, Ints

WIDTH = 8
SHORTEST = 4 * WIDTH
_LEAF = 16 * SHORTEST  # A run that stays in the first cache through all its splits.

Complex = tuple[Pack, Pack]


def split_roots(n: int) -> Floats:
    """The constants s for lengths 2^k from SHORTEST to n, as rows (real, imaginary).

    Split k has the children 2k and 2k + 1, from k = 1.
    """
    half_turns = np.full(2 * n // WIDTH, 0.25)
    count = 1
    while 2 * count < len(half_turns):
        halves = half_turns[count : 2 * count] / 2
        half_turns[2 * count : 4 * count : 2] = halves
        half_turns[2 * count + 1 : 4 * count : 2] = halves + 0.5
        count *= 2
    return np.column_stack([np.cos(np.pi * half_turns), np.sin(np.pi * half_turns)])


@inline
def _get(x: Floats, i: int) -> Complex:
    return load(x, i, WIDTH), load(x, i + len(x) // 2, WIDTH)


@inline
def _put(x: Floats, i: int, value: Complex) -> None:
    store(x, i, value[0])
    store(x, i + len(x) // 2, value[1])


@inline
def _root(roots: Floats, node: int) -> Complex:
    return fill(roots[np.uint64(node), 0], WIDTH), fill(roots[np.uint64(node), 1], WIDTH)


@inline
def _times(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline
def _split(a: Complex, b: Complex, s: Complex) -> tuple[Complex, Complex]:
    """a + s b and a − s b."""
    real, imaginary = _times(s, b)
    return (a[0] + real, a[1] + imaginary), (a[0] - real, a[1] - imaginary)


@inline
def _join(a: Complex, b: Complex, s: Complex) -> tuple[Complex, Complex]:
    """Twice the inverse of ``_split``."""
    real, imaginary = a[0] - b[0], a[1] - b[1]
    turned = s[0] * real + s[1] * imaginary, s[0] * imaginary - s[1] * real
    return (a[0] + b[0], a[1] + b[1]), turned


@kernel
def _halves(x: Floats, roots: Floats, undo: bool) -> None:
    """Split the whole signal in two, or join it."""
    half, s = len(x) // 4, _root(roots, np.int64(1))  # type: ignore[arg-type]
    for i in range(0, half, WIDTH):
        a, b = _get(x, i), _get(x, i + half)
        a, b = _join(a, b, s) if undo else _split(a, b, s)
        _put(x, i, a)
        _put(x, i + half, b)


@kernel
def _quarters(x: Floats, roots: Floats, start: int, end: int, run: int, undo: bool) -> None:
    """Split each ``run`` of values from ``start`` to ``end`` in four, or join it."""
    node, step = (len(x) // 2 + start) // run, run // 4
    for first in range(start, end, run):
        s, left, right = _root(roots, node), _root(roots, 2 * node), _root(roots, 2 * node + 1)
        node += 1
        i = first
        while i < first + step:
            a, b, c, d = _get(x, i), _get(x, i + step), _get(x, i + 2 * step), _get(x, i + 3 * step)
            if undo:
                (a, b), (c, d) = _join(a, b, left), _join(c, d, right)
                (a, c), (b, d) = _join(a, c, s), _join(b, d, s)
            else:
                (a, c), (b, d) = _split(a, c, s), _split(b, d, s)
                (a, b), (c, d) = _split(a, b, left), _split(c, d, right)
            _put(x, i, a)
            _put(x, i + step, b)
            _put(x, i + 2 * step, c)
            _put(x, i + 3 * step, d)
            i += WIDTH


@inline
def _longest_run(x: Floats) -> int:
    """n or n/2: whichever quartering again and again takes down to one pack."""
    run = SHORTEST
    while 8 * run <= len(x):
        run *= 4
    return run


@kernel
def _split_leaf(x: Floats, roots: Floats, start: int, end: int) -> None:
    """Finish the transform of one leaf, after that of the earlier ones. Depth first saves cache."""
    run = _longest_run(x)
    if start == 0 and 2 * run < len(x):
        _halves(x, roots, np.bool_(False))  # type: ignore[arg-type]
    while run > WIDTH:
        if start & (run - 1) == 0:
            _quarters(x, roots, start, max(start + run, end), run, np.bool_(False))  # type: ignore[arg-type]
        run //= 4


@kernel
def _join_leaf(x: Floats, roots: Floats, start: int, end: int) -> None:
    """Undo the splits of the runs that end in this leaf. In all, that multiplies by n/WIDTH."""
    run, longest = min(SHORTEST, len(x)), _longest_run(x)  # Not a literal, which compiles anew.
    while run <= longest and end & (run - 1) == 0:
        _quarters(x, roots, min(start, end - run), end, run, np.bool_(True))  # type: ignore[arg-type]
        run *= 4
    if 2 * end == len(x) and longest < end:
        _halves(x, roots, np.bool_(True))  # type: ignore[arg-type]


@kernel
def transform_rows(rows: Floats, roots: Floats, work: Floats, spectra: Floats) -> None:
    """Fill each row of ``spectra``, of 4n values, with what ``correlate`` needs of ``rows``.

    A remainder b modulo x^WIDTH − s² is stored as s² b and b, so that x^k b is a slice.
    """
    n = spectra.shape[1] // 4
    x, leaf = work[: 2 * n], min(n, _LEAF)
    for row in range(len(rows)):
        for i in range(rows.shape[1]):
            x[i] = rows[row, i] * (WIDTH / n)
        x[rows.shape[1] :] = 0.0
        spectrum = spectra[row]
        for start in range(0, n, leaf):
            _split_leaf(x, roots, start, start + leaf)
            for i in range(start, start + leaf, WIDTH):
                s, remainder = _root(roots, (n + i) // WIDTH), _get(x, i)
                _put(spectrum, 2 * i, _times(_times(s, s), remainder))
                _put(spectrum, 2 * i + WIDTH, remainder)


@kernel
def _multiply(x: Floats, spectrum: Floats, start: int, end: int, total: Floats, add: bool) -> None:
    """Set ``total`` to the products of the remainders, or add them to it."""
    n, zero = len(x) // 2, fill(0.0, WIDTH)
    for i in range(start, end, WIDTH):
        real, imaginary = _get(total, i) if add else (zero, zero)
        minus = plus = zero  # Four short chains of additions overlap better than two long ones.
        for k in range(WIDTH):
            a, b = fill(x[np.uint64(i + k)], WIDTH), fill(x[np.uint64(n + i + k)], WIDTH)
            c, d = _get(spectrum, 2 * i + WIDTH - k)
            real, minus = real + a * c, minus + b * d
            imaginary, plus = imaginary + a * d, plus + b * c
        _put(total, i, (real - minus, imaginary + plus))


@kernel
def correlate(rows: Floats, spectra: Floats, roots: Floats, work: Floats, out: Floats) -> None:
    """Set ``out[i]`` to Σ_r Σ_k rows[r, k] · other[r, (k + i) mod length].

    ``spectra`` are those of ``other``. ``work`` holds a signal, or two if there are several rows.
    """
    length, n = rows.shape[1], spectra.shape[1] // 4
    total, leaf = work[: 2 * n], min(n, _LEAF)
    for row in range(len(rows)):
        x, values, spectrum = work[2 * n : 4 * n] if row else total, rows[row], spectra[row]
        for i in range(length):
            x[i] = values[np.uint64(length - 1 - i)]
        for i in range(length, 2 * n):
            x[np.uint64(i)] = 0.0
        for start in range(0, n, leaf):
            _split_leaf(x, roots, start, start + leaf)
            _multiply(x, spectrum, start, start + leaf, total, row > 0)
            if row == len(rows) - 1:
                _join_leaf(total, roots, start, start + leaf)
    out[0] = total[length - 1]
    for i in range(length - 1):
        out[np.uint64(i + 1)] = total[i] + total[np.uint64(length + i)]


@summing_kernel
def correlate_directly(a: Floats, b: Floats, runs: Ints, doubled: Floats, out: Floats) -> None:
    """The same without a transform, for short cycles.

    A run is (start, end, length, place): cycles of one length in ``a`` and ``b``, whose
    correlations are summed into ``out`` from ``place`` on. ``doubled`` has room for two cycles.
    """
    for run in range(len(runs)):
        length, place = runs[run, 2], runs[run, 3]
        out[place : place + length] = 0.0
        for first in range(runs[run, 0], runs[run, 1], length):
            for k in range(length):
                doubled[k] = doubled[length + k] = b[first + k]
            for i in range(length):
                total = 0.0
                for k in range(length):
                    total += a[np.uint64(first + k)] * doubled[np.uint64(i + k)]
                out[place + i] += total
