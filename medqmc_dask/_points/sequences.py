"""One large rank-1 lattice that falls into k equal rows, each a shifted lattice rule of its own.

The mean of the rows has the error of the whole lattice, and their spread that of a row. A
``Lattice`` that is built to grow keeps its points when its rows double: for an odd k, point i of
row r is frac(shift + r·z/k + φ(i)·z), where φ mirrors the binary digits of i about the point. The
vector is embedded, in the sense of Cools, Kuo and Nuyens (2006): it is good at every size.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from medqmc_dask._checks import MAX_POINTS
from medqmc_dask._kernels.integers import prime_factors
from medqmc_dask._points.kernels.embedding import knock_out
from medqmc_dask._points.kernels.points import lattice_steps
from medqmc_dask._types import Floats, Ints, Words

_SHAPE = (-0.725, 11.4, -18.0)  # The kernel 2.4 B₂ - 18 B₄, in powers of (u - 1/2)².
LARGEST_SEARCHED = 2**22  # A larger lattice is a union of shifted copies of a searched one.
_ROW_EMPHASIS = 0.5  # What the error of a row counts for, beside that of the whole.
_GROWING_ROW_EMPHASIS = 1.5  # A tolerance stops by the spread of the rows.
_FEWEST_CANDIDATES, _MOST_CANDIDATES = 2, 1024
# The search's allowance: for any lattice, and for each coordinate of its points up to a limit.
_BASIC_STEPS, _STEPS_A_COORDINATE, _MOST_STEPS = 2**26, 8, 2**29


@dataclass(frozen=True)
class Block:
    """An aligned stretch of some rows, as the arguments of ``lattice_points``."""

    steps: Words
    shifts: Words

    def rows(self, rules: range) -> "Block":
        return Block(self.steps[rules.start : rules.stop], self.shifts[rules.start : rules.stop])

    def off_the_faces(self, n: int) -> "Block":
        """For rules of n points, shifts that keep each a quarter of a cell from the cube's faces.

        Such a rule is biased, but has no single far point that would add noise of its own.
        """
        cells = np.floor(self.shifts * (n * 2.0**-64)) % n + 0.25
        return Block(self.steps, (cells * (2.0**64 / n)).astype(np.uint64))

    def coordinates(self, which: slice | Ints) -> "Block":
        return Block(self.steps[:, which].copy(), self.shifts[:, which].copy())


@dataclass(frozen=True)
class Search:
    """What a vector is chosen for: the coordinates ``leading``, of these falling ``weights``.

    The others get random components. ``words`` are three random words a coordinate, ``(3, dim)``.
    A component has at most one candidate for every ``sparing`` points.
    """

    leading: Ints
    weights: Floats
    words: Words
    effort: float = 1.0
    sparing: int = 2

    def vector(self, rows: list[int], wholes: list[int], row_emphasis: float) -> Ints:
        """Good at all of these sizes, which divide the last of ``wholes``."""
        modulus, seeds = wholes[-1], self.words[0]
        z = _units(seeds, modulus)
        core = modulus
        while core > LARGEST_SEARCHED and core % 2 == 0:
            core //= 2
        emphasis = {min(n, core): row_emphasis for n in rows if core % min(n, core) == 0}
        emphasis |= {min(n, core): 1.0 for n in wholes}
        if core <= LARGEST_SEARCHED:
            sizes = np.array(sorted(emphasis))
            chosen = np.ones(len(self.leading), np.int64)
            counts = self._counts(sizes, wholes[0])
            chosen, own = chosen[: len(counts)], self.leading[: len(counts)]
            stress = np.array([emphasis[n] for n in sizes])
            primes = np.array(prime_factors(core))
            knock_out(chosen, seeds[own], counts, self.weights, _SHAPE, sizes, stress, primes)
            z[own] = chosen + (z[own] // core * core if core % 2 == 0 else 0)
        return z

    def _counts(self, sizes: Ints, n_points: int) -> Ints:
        """The candidates for each component and size. Each size costs about the same."""
        steps = min(_BASIC_STEPS, 512 * len(self.weights) * sizes[-1])
        steps += min(_STEPS_A_COORDINATE * n_points * len(self.weights), _MOST_STEPS)
        shares = np.sqrt(self.weights) / np.arange(1, len(self.weights) + 1) ** 0.5
        counts = (
            (self.effort * steps * shares / shares.sum())[:, None] / sizes / np.sqrt(len(sizes) / 2)
        )
        counts = counts[: max(2, np.count_nonzero(counts[:, 0] >= _FEWEST_CANDIDATES))]
        most = np.minimum(_MOST_CANDIDATES, sizes[-1] // self.sparing + _FEWEST_CANDIDATES)
        return np.asarray(counts.clip(_FEWEST_CANDIDATES, most), np.int64)


def _units(seeds: Words, modulus: int) -> Ints:
    """A random number for each seed that is coprime to ``modulus``."""
    z = (seeds % np.uint64(modulus)).astype(np.int64)
    while (shared := np.gcd(z, modulus) > 1).any():
        z += shared
    return z


def _fractions(z: Ints, denominator: int) -> Words:
    return np.asarray(lattice_steps(z[None] % denominator, denominator)[0])


@dataclass(frozen=True)
class Lattice:
    """A generating vector, and the shift of each row."""

    z: Ints
    shifts: Words

    @classmethod
    def of_size(cls, search: Search, k: int, n: int) -> Self:
        """With k rows of n points."""
        z = search.vector([n], [k * n], _ROW_EMPHASIS)
        if k * n <= MAX_POINTS:
            step = _fractions(z, k * n)[:, 0]
        else:
            step = np.array([(x % (k * n) << 64) // (k * n) for x in z.tolist()], np.uint64)
        return cls(z, search.words[1] + np.arange(k, dtype=np.uint64)[:, None] * step)

    @classmethod
    def growing(cls, search: Search, k: int, sizes: list[int]) -> Self:
        """With k rows of any of these powers of two. An even k has an independent last row."""
        odd = k - 1 + k % 2
        z = search.vector(sizes, [odd * n for n in sizes], _GROWING_ROW_EMPHASIS)
        shifts = search.words[1] + np.arange(k, dtype=np.uint64)[:, None] * _fractions(z, odd)[:, 0]
        shifts[odd:] = search.words[2]
        return cls(z, shifts)

    def block(self, points: range) -> Block:
        """These points of each row: from 0, or a power of two of them that divides their start."""
        mirrored = np.uint64(int(f"{points.start:064b}"[::-1], 2))
        steps = _fractions(self.z, len(points))[None].repeat(len(self.shifts), axis=0)
        return Block(steps, self.shifts + mirrored * self.z.astype(np.uint64))
