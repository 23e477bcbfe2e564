"""Score every candidate for the next component of a CBC vector, and pick the best.

The score of z is Σ_n q(n) θ(n z/N), where q holds what the earlier components contribute. Along a
cycle of candidates that is a cyclic correlation, which an FFT gives at once. A prime power has one
such cycle; for other N the search visits the cycles one after another.
"""

import math

import numpy as np

from medqmc_dask._kernels.integers import power_of_two_below, totient
from medqmc_dask._kernels.packs import aligned_zeros
from medqmc_dask._spaces.cycles import build_cycles
from medqmc_dask._spaces.kernels.cbc_steps import add_periodically, least_within, sum_of_squares
from medqmc_dask._spaces.kernels.correlation import (
    correlate,
    correlate_directly,
    split_roots,
    transform_rows,
)
from medqmc_dask._spaces.kernels.cycles import rotate
from medqmc_dask._types import Floats, Ints

# Scores tie within this multiple of ‖q‖ · rms(θ): some hundred times their usual rounding error.
TIE = 2.0**-43
_LONGEST_DIRECT = 64


class CandidateSearch:
    """The search for one N > 2, by one thread. Arrays are in the order of ``cycles``."""

    def __init__(self, n_points: int) -> None:
        self.cycles = build_cycles(n_points)
        # No candidate moves the points 0 and N/2, which come first. Left in, these largest terms
        # would only add rounding error.
        unmoved = 2 if n_points % 2 == 0 else 1
        starts = self.cycles.starts[unmoved:]
        self._first, lengths = int(starts[0]), np.diff(starts)
        self._length = int(lengths[-1])
        self._candidates = self.cycles.residues[-(totient(n_points) // 2) :]
        self._inverses = [pow(z, -1, n_points) for z in self._candidates[:: self._length].tolist()]
        self._rotated = aligned_zeros(int(starts[-1]))

        # Each run of cycles of one length has a place for its correlation. That is added to the
        # next run whose length it divides, and so on up to the units, which are last.
        edges = np.flatnonzero(np.diff(lengths, prepend=0, append=0))
        lengths = lengths[edges[:-1]]
        places = np.cumsum(lengths) - lengths
        self._sums = np.empty(lengths.sum())
        runs = np.column_stack([starts[edges[:-1]], starts[edges[1:]], lengths, places])
        self._links = _links(lengths.tolist(), places.tolist())
        self._short = runs[lengths <= _LONGEST_DIRECT]
        self._long = [_Run(*run) for run in runs[lengths > _LONGEST_DIRECT].tolist()]
        size = max((run.size for run in self._long), default=_LONGEST_DIRECT)
        self._roots, self._work = split_roots(size), aligned_zeros(4 * size)

    def use(self, table: Floats) -> None:
        """Take ``table[n]`` = θ(n/N), n = 0, ..., N//2, as the kernel of the next components."""
        self._theta = table[self.cycles.residues]
        self._theta[: self._first] = 0.0
        self._tie = TIE * _norm(self._theta) / math.sqrt(len(table))
        for run in self._long:
            transform_rows(run.rows(self._theta), self._roots, self._work, run.spectra)

    def column(self, component: int) -> Floats:
        """θ(n · component/N), in a buffer that the next call of any method may overwrite."""
        rotate(self.cycles, self._theta, component, self._rotated)
        return self._rotated

    def best(self, q: Floats) -> int:
        """The smallest candidate whose score ties with the lowest."""
        if self._inverses == [1]:
            scores = self._correlate(q)
        else:
            scores = np.empty(len(self._candidates))
            for row, inverse in zip(scores.reshape(-1, self._length), self._inverses, strict=True):
                rotate(self.cycles, q, inverse, self._rotated)
                row[:] = self._correlate(self._rotated)
        return least_within(scores, self._candidates, scores.min() + self._tie * _norm(q))

    def _correlate(self, q: Floats) -> Floats:
        correlate_directly(q, self._theta, self._short, self._work, self._sums)
        for run in self._long:
            correlate(run.rows(q), run.spectra, self._roots, self._work, self._sums[run.place :])
        add_periodically(self._sums, self._links)
        return self._sums[-self._length :]


class _Run:
    """Neighbouring cycles of one length, which is long enough for an FFT."""

    def __init__(self, start: int, end: int, length: int, place: int) -> None:
        self._span, self._length, self.place = slice(start, end), length, place
        self.size = 2 * power_of_two_below(length - 1)  # The least that holds a cycle.
        self.spectra = aligned_zeros((end - start) // length * 4 * self.size)
        self.spectra = self.spectra.reshape(-1, 4 * self.size)

    def rows(self, values: Floats) -> Floats:
        return values[self._span].reshape(-1, self._length)


def _links(lengths: list[int], places: list[int]) -> Ints:
    links = []
    for run, length in enumerate(lengths[:-1]):
        target = next(i for i in range(run + 1, len(lengths)) if lengths[i] % length == 0)
        links.append((places[run], length, places[target], lengths[target]))
    return np.array(links, np.int64).reshape(-1, 4)


def _norm(values: Floats) -> float:
    """The Euclidean norm, even where the squares overflow or underflow."""
    squares = sum_of_squares(values, 1.0)
    if 1e-200 < squares < 1e200:
        return math.sqrt(squares)
    scale = 1e-200 if squares > 1 else 1e200
    return math.sqrt(sum_of_squares(values, scale)) / scale
