"""The standard normal quantile, in two vectorised passes.

One rational function serves the central 97% of the unit interval and needs no logarithm. The
values in the tails are then gathered for a second one. ``scripts/fit_quantile.py`` fits both.
"""

import math

import numpy as np

from medqmc_dask._kernels.bits import count_ones, trailing_zeros
from medqmc_dask._kernels.compile import inline, lean_kernel
from medqmc_dask._kernels.elementary import log
from medqmc_dask._kernels.packs import Pack, absolute, horner, if_below, lanes_below, load, store
from medqmc_dask._types import Floats, Words

CENTRAL_EDGE = 31 / 64  # In |u - 1/2|.
TAIL_START = 2.0  # In sqrt(-log p), just inside the central part.
CHUNK = 2048  # Values that are kept in the first-level cache between the passes.
BLOCK = 64  # Values that share a word of flags.
WIDTH = 16

# fmt: off
_CENTRAL_LINE = (3.5319608776473554, 0.49981672046703346)
_CENTRAL_TOP = (
    1.0, 2.051605842439195, 1.1855371569688993, 0.2772386550947434, 0.03062185627484751,
    0.0017202617387145867, 5.001039135393551e-05, 7.114287262198384e-07, 3.896603061311745e-09,
)
_CENTRAL_BOTTOM = (
    1.0, 4.781454330948636, 5.321308073057754, 2.2003029640709735, 0.4122164855317244,
    0.038816404079319314, 0.0019336953049926262, 5.120515118140215e-05, 6.762684754452003e-07,
    3.486958455877818e-09,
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
def store_central(values: Floats, start: int, u: Pack) -> np.uint64:
    """Store the quantiles of a pack's central lanes. The others keep u, and are flagged."""
    q = u - 0.5
    r = CENTRAL_EDGE * CENTRAL_EDGE - q * q
    # Leading coefficients of 1 turn two multiplications into additions, for which some units idle.
    y = q * horner(horner(r, _CENTRAL_TOP) / horner(r, _CENTRAL_BOTTOM), _CENTRAL_LINE)
    store(values, start, if_below(r, 0.0, u, y))
    return lanes_below(r, 0.0)  # type: ignore[no-any-return]


@inline
def _tail(u: float) -> float:
    p = u if u < 0.5 else 1.0 - u
    t = math.sqrt(_LOG_2_64 - log(p * 2.0**64)) - TAIL_START  # Scaled, so p may be subnormal.
    return math.copysign(horner(t, _TAIL_TOP) / horner(t, _TAIL_BOTTOM), u - 0.5)


def tail_scratch() -> tuple[Words, Words, Floats]:
    """Room for a chunk's blocks, each a start and its flags, and for ``finish_tails``."""
    blocks = np.empty((CHUNK // BLOCK, 2), np.uint64)
    return blocks, np.empty(CHUNK + 4, np.uint64), np.empty(CHUNK + BLOCK)


@inline
def finish_tails(values: Floats, blocks: Words, places: Words, tails: Floats) -> None:
    """Apply the quantile to the flagged values, once each even where blocks overlap."""
    count = 0
    for i in range(len(blocks)):
        start, flags = blocks[i, 0], blocks[i, 1]
        end = count + int(np.int64(count_ones(flags)))
        while True:  # Four at a time, needed or not: a branch for each would mispredict.
            for step in range(4):
                places[np.uint64(count + step)] = start + trailing_zeros(flags)
                flags &= flags - np.uint64(1)
            count += 4
            if count >= end:
                break
        count = end
    for i in range(count):
        tails[i] = values[places[i]]
    padded = (count + 7) // 8 * 8  # Keeps the whole loop on the vector path.
    for i in range(count, padded):
        tails[i] = 0.01
    for i in range(padded):
        tails[i] = _tail(tails[i])
    for i in range(count):
        values[places[i]] = tails[i]


@lean_kernel
def normal_quantile_loop(values: Floats, blocks: Words, places: Words, tails: Floats) -> None:
    for start in range(0, values.size, CHUNK):
        chunk = values[start : start + CHUNK]
        count = (chunk.size + BLOCK - 1) // BLOCK
        for i in range(count):
            block, first, rest = chunk, i * BLOCK, chunk.size - i * BLOCK
            if rest < BLOCK:  # The last few values are padded to a block.
                for j in range(BLOCK):
                    tails[j] = chunk[first + j] if j < rest else 0.5
                block, first = tails, 0
            flags = np.uint64(0)
            for offset in range(0, BLOCK, WIDTH):
                # A u that is stored as it was loaded would make a masked store, slow on AMD.
                u = absolute(load(block, first + offset, WIDTH))
                flags |= store_central(block, first + offset, u) << np.uint64(offset)
            blocks[i, 0], blocks[i, 1] = i * BLOCK, flags
            if rest < BLOCK:
                for j in range(rest):
                    chunk[i * BLOCK + j] = tails[j]
        finish_tails(chunk, blocks[:count], places, tails)


def normal_quantile(values: Floats) -> None:
    """Replace each u in (0, 1) by Φ⁻¹(u)."""
    normal_quantile_loop(values, *tail_scratch())
