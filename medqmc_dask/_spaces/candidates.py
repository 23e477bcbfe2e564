"""Score every candidate for the next component of a CBC vector, and pick the best.

The score of z is Σ_n q(n) θ(n z/N), where q holds what the earlier components contribute. Along a
cycle of candidates that is a cyclic correlation, which an FFT gives at once. A prime power has one
such cycle; for other N the search visits the cycles one after another.
"""

import math
from itertools import pairwise

import numpy as np

from medqmc_dask._kernels.cbc_steps import add_periodically, least_within, sum_of_squares
from medqmc_dask._kernels.correlation import (
    LEAF,
    correlate,
    correlate_directly,
    split_roots,
    transform_rows,
)
from medqmc_dask._kernels.cycles import rotate
from medqmc_dask._kernels.integers import totient
from medqmc_dask._spaces.cycles import build_cycles
from medqmc_dask._types import Floats

# Scores tie within this multiple of ‖q‖ · rms(θ): some hundred times their rounding error.
TIE = 2.0**-43
_LONGEST_DIRECT = 160


class CandidateSearch:
    """The search for one N > 2, by one thread. Arrays are in the order of ``cycles``."""

    def __init__(self, n_points: int) -> None:
        self.cycles = build_cycles(n_points)
        starts = self.cycles.starts
        lengths = np.diff(starts)
        self._length = int(lengths[-1])
        self._candidates = self.cycles.residues[-(totient(n_points) // 2) :]
        self._scores = np.empty((len(self._candidates) // self._length, self._length))
        self._inverses = [pow(z, -1, n_points) for z in self._candidates[:: self._length].tolist()]

        # Cycles of one length add their correlations in one place, with the longest last.
        distinct = np.unique(lengths).tolist()
        places = dict(zip(distinct, np.cumsum([0, *distinct]).tolist(), strict=False))
        self._sums = np.empty(sum(distinct))
        parents = {a: next(b for b in distinct if b > a and b % a == 0) for a in distinct[:-1]}
        links = [(places[a], a, places[b], b) for a, b in parents.items()]
        self._links = np.array(links, np.int64).reshape(-1, 4)

        edges = np.flatnonzero(np.diff(lengths, prepend=0, append=0))
        runs = [(starts[a], starts[b], lengths[a], places[lengths[a]]) for a, b in pairwise(edges)]
        table = np.array(runs, np.int64)
        self._short = table[table[:, 2] <= _LONGEST_DIRECT]
        self._long = table[table[:, 2] > _LONGEST_DIRECT].tolist()
        sizes = [max(LEAF, 1 << (run[2] - 1).bit_length()) for run in self._long]
        roots = {size: split_roots(size) for size in set(sizes)}
        self._roots = [roots[size] for size in sizes]
        self._work = np.empty(4 * max(sizes, default=0))
        self._rotated = np.empty(starts[-1])

    def use(self, table: Floats) -> None:
        """Take ``table[n]`` = θ(n/N), n = 0, ..., N//2, as the kernel of the next components."""
        self._theta = table[self.cycles.residues]
        # No candidate moves the points 0 and N/2, which come first. Left in, these largest terms
        # would only add rounding error.
        self._theta[: 2 - self.cycles.n_points % 2] = 0.0
        self._tie = TIE * _norm(self._theta) / math.sqrt(len(table))
        self._spectra = []
        for (start, end, length, _), roots in zip(self._long, self._roots, strict=True):
            rows = self._theta[start:end].reshape(-1, length)
            self._spectra.append(np.zeros((len(rows), len(roots))))
            transform_rows(rows, roots, self._spectra[-1])

    def column(self, component: int) -> Floats:
        """θ(n · component/N), in a buffer that the next call of any method may overwrite."""
        rotate(self.cycles, self._theta, component, self._rotated)
        return self._rotated

    def best(self, q: Floats) -> int:
        """The smallest candidate whose score ties with the lowest."""
        for row, inverse in enumerate(self._inverses):
            if inverse != 1:
                rotate(self.cycles, q, inverse, self._rotated)
            self._scores[row] = self._correlate(q if inverse == 1 else self._rotated)
        scores = self._scores.ravel()
        return least_within(scores, self._candidates, scores.min() + self._tie * _norm(q))

    def _correlate(self, q: Floats) -> Floats:
        self._sums.fill(0.0)
        correlate_directly(q, self._theta, self._short, self._sums)
        for run, spectra, roots in zip(self._long, self._spectra, self._roots, strict=True):
            start, end, length, place = run
            rows = q[start:end].reshape(-1, length)
            correlate(rows, spectra, roots, self._work, self._sums[place:])
        add_periodically(self._sums, self._links)
        return self._sums[-self._length :]


def _norm(values: Floats) -> float:
    """The Euclidean norm, even where the squares overflow or underflow."""
    squares = sum_of_squares(values, 1.0)
    if 1e-200 < squares < 1e200:
        return math.sqrt(squares)
    scale = 1e-200 if squares > 1 else 1e200
    return math.sqrt(sum_of_squares(values, scale)) / scale
