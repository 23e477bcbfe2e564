"""The standard normal quantile, in two vectorised passes.

One rational function serves the central 97% of the unit interval and needs no logarithm. The
values in the tails are then gathered for a second one. ``scripts/fit_quantile.py`` fits both.
"""

import math

import numpy as np

from medqmc_dask._kernels.bits import count_ones, trailing_zeros
from medqmc_dask._kernels.compile import inline, kernel
from medqmc_dask._kernels.elementary import log
from medqmc_dask._kernels.packs import horner, if_below, lanes_below, load, store
from medqmc_dask._types import Floats

CENTRAL_EDGE = 31 / 64  # In |u - 1/2|.
TAIL_START = 2.0  # In sqrt(-log p), just inside the central part.
CHUNK = 2048  # Values that are kept in the first-level cache between the passes.
BLOCK = 64  # Values that share a word of flags.
_WIDTH = 32

# fmt: off
_CENTRAL_TOP = (
    143338880.22798598, 1698274233.9309633, 2840834052.616988, 1516226572.770079,
    339903325.63017064, 36580959.52819108, 2019637.0261614078, 57995.510709785995,
    817.5459374888263, 4.446709045804287,
)
_CENTRAL_BOTTOM = (
    286782883.321808, 1371239259.5009959, 1526060072.2351165, 631009228.2177942,
    118216632.27357025, 11131880.282051582, 554550.7150316283, 14684.76089673159,
    193.94222328781782, 1.0,
)
_TAIL_TOP = (
    6.417301044524697e-09, 1.3296096077452502e-06, 8.372812424447253e-05, 0.0022899012069695075,
    0.032099253653986116, 0.2541613427925941, 1.202041828381323, 3.4617162887895745,
    5.927978804075652, 5.497179455066733, 2.0898499829712582,
)
_TAIL_BOTTOM = (
    4.537710823758642e-09, 9.311064865520661e-07, 5.735940838964618e-05, 0.0015072026414340873,
    0.01981995722272217, 0.1430063834828889, 0.594644094362645, 1.4289255132922163,
    1.8501541804819872, 1.0,
)
# fmt: on
_LOG_2_64 = 64 * math.log(2)


@inline
def _central_block(values: Floats, start: int) -> np.uint64:
    """Apply the quantile to those of BLOCK values that are central, and flag the others."""
    in_tail = np.uint64(0)
    for offset in range(0, BLOCK, _WIDTH):
        u = load(values, start + offset, _WIDTH)
        q = u - 0.5
        r = CENTRAL_EDGE * CENTRAL_EDGE - q * q
        y = q * horner(r, _CENTRAL_TOP) / horner(r, _CENTRAL_BOTTOM)
        store(values, start + offset, if_below(r, 0.0, u, y))
        in_tail |= lanes_below(r, 0.0) << np.uint64(offset)
    return in_tail


@inline
def _tail(u: float) -> float:
    p = u if u < 0.5 else 1.0 - u
    t = math.sqrt(_LOG_2_64 - log(p * 2.0**64)) - TAIL_START  # Scaled, so p may be subnormal.
    return math.copysign(horner(t, _TAIL_TOP) / horner(t, _TAIL_BOTTOM), u - 0.5)


@kernel
def normal_quantile(values: Floats) -> None:
    """Replace each u in (0, 1) by Φ⁻¹(u)."""
    masks = np.empty(CHUNK // BLOCK, np.uint64)
    places = np.empty(CHUNK + 4, np.uint64)
    tails = np.empty(CHUNK + BLOCK)
    for start in range(0, values.size, CHUNK):
        chunk = values[start : start + CHUNK]
        blocks, rest = divmod(chunk.size, BLOCK)
        for i in range(blocks):
            masks[i] = _central_block(chunk, i * BLOCK)
        if rest:
            for i in range(BLOCK):
                tails[i] = chunk[blocks * BLOCK + i] if i < rest else 0.5
            masks[blocks] = _central_block(tails, 0)
            for i in range(rest):
                chunk[blocks * BLOCK + i] = tails[i]
            blocks += 1
        count = 0
        for i in range(blocks):
            mask = masks[i]
            end = count + int(np.int64(count_ones(mask)))
            while True:  # Four at a time, needed or not: a branch for each would mispredict.
                for step in range(4):
                    places[np.uint64(count + step)] = np.uint64(i * BLOCK) + trailing_zeros(mask)
                    mask &= mask - np.uint64(1)
                count += 4
                if count >= end:
                    break
            count = end
        for i in range(count):
            tails[i] = chunk[places[i]]
        padded = (count + 7) // 8 * 8  # Keeps the whole loop on the vector path.
        for i in range(count, padded):
            tails[i] = 0.01
        for i in range(padded):
            tails[i] = _tail(tails[i])
        for i in range(count):
            chunk[places[i]] = tails[i]
