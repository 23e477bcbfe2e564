"""Which coordinates, and which directions, an integrand depends on."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from medqmc_dask._points.mixtures import to_density
from medqmc_dask._sampling.work import Rounds
from medqmc_dask._types import Floats, Ints
from medqmc_dask.inputs._densities import Density
from medqmc_dask.methods._auto.archive import Pool
from medqmc_dask.methods._auto.design import Basis
from medqmc_dask.methods._auto.directions import rotated_basis
from medqmc_dask.methods._auto.sampler import Sampler

_MOST_STARTS, _ENOUGH_MOVES, _ENOUGH_GRADIENTS = 48, 64, 32
_MOST_OUTPUTS = 16
_MOST_ROTATED = 4096
_NEAR, _FARTHEST_START = 3.0, 7.0
_STEP = 2.0**-16  # Small against curvature, and large against single precision.


@dataclass(frozen=True)
class _Moves:
    """Each start again and again, with one group of its coordinates taken from ``moved``."""

    density: Density
    starts: Floats
    moved: Floats
    groups: Ints
    centre: None = None

    def draw(self, out: Floats, start: int) -> Floats:
        """The weights only say which points are far."""
        groups = self.groups
        base, group = np.divmod(np.arange(start, start + out.shape[1]), groups[-1] + 1)
        np.take(self.starts, base, axis=1, out=out, mode="clip")
        first, last = groups.searchsorted(group), groups.searchsorted(group, "right") - 1
        for offset in range(int((last - first).max()) + 1):
            rows = np.minimum(first + offset, last)
            out[rows, np.arange(len(rows))] = self.moved[rows, base]
        weights = np.where(np.abs(self.starts).max(axis=0) > _NEAR, 0.0, 1.0)[base]
        to_density(out, self.density)
        return weights


class Sensitivity:
    """Gathers long moves along the axes, and gradients, from phase to phase."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler, dim = sampler, sampler.dim
        self.bases = {"axes": sampler.first_basis}
        self._squares, self._moves = np.zeros(dim), 0.0
        self._gradients, self._tried_gradients = np.zeros((0, dim)), 0
        self._may_rotate = 1 < dim <= _MOST_ROTATED and not sampler.is_flat.any()

    def measure(self, pool: Pool, budget: int, is_rotated: bool) -> Rounds[None]:
        """Improve ``bases``, with one round of at most ``budget`` evaluations."""
        dim, work = self._sampler.dim, []
        if not pool.varies.any():
            return
        wanted = _ENOUGH_GRADIENTS if is_rotated else 8
        if self._may_rotate and (len(self._gradients) or self._tried_gradients < 4):
            share = budget * (3 if is_rotated else 2) // 4
            count = min(wanted - self._tried_gradients, max(share // dim, min(1, budget // dim)))
            if count > 0:
                work.append(self._differentiate(pool, count))
                budget -= count * dim
        wants_moves = dim > 1 and self._moves < _ENOUGH_MOVES // (8 if is_rotated else 1)
        # Moves in groups would rank the coordinates less well than their law does.
        least = 3 * dim if self._sampler.first_basis.is_known else min(3 * dim, 64)
        if wants_moves and budget >= least:
            work.append(self._move(pool, budget))
        known = len(self._gradients)
        yield work
        if self._may_rotate and (len(self._gradients) > known or not known):
            self.bases.pop("rotated", None)
            if rotated := rotated_basis(self._gradients, pool):
                self.bases["rotated"] = rotated

    def _starts(self, pool: Pool, count: int) -> Ints:
        """Points of the pool, in favour of those that carry the integral and its variance."""
        sizes, weights = np.abs(pool.offsets[pool.varies]).mean(axis=0), np.exp(pool.log_weights)
        squares = weights * sizes * sizes
        odds = weights * (sizes + 0.25) + 0.5 * squares / squares.sum()
        is_fit = ~np.isnan(pool.values).any(axis=0) & (pool.reach < _FARTHEST_START)
        ladder = (odds * is_fit + 1e-300).cumsum()
        rungs = (np.arange(count) + self._sampler.uniform(1, 1).item()) / count
        return np.unique(ladder.searchsorted(rungs * ladder[-1]))

    def _changes(self, name: str, pool: Pool, starts: Ints, moves: _Moves) -> Rounds[Floats]:
        """``(outputs · starts, groups)`` changes of f as one group of coordinates is moved.

        No row is longer than 1, so that no single point speaks for all.
        """
        size, outputs = int(moves.groups[-1]) + 1, np.flatnonzero(pool.varies)
        outputs = outputs[:: math.ceil(len(outputs) / _MOST_OUTPUTS)]
        found = yield from self._sampler.values(name, moves, len(starts) * size)
        changes: Floats = pool.scaled(found)[outputs].reshape(-1, len(starts), size)
        changes -= pool.offsets[outputs][:, starts, None]
        changes[np.abs(changes) < 1e-13] = 0.0
        changes[np.isnan(changes)] = 0.0
        changes /= np.abs(changes).max(axis=(1, 2), keepdims=True).clip(1e-300)
        squares = (changes**2).sum(axis=2, keepdims=True)
        changes /= np.sqrt(squares + squares.mean(axis=1, keepdims=True)).clip(1e-300)
        return changes.reshape(-1, size)

    def _differentiate(self, pool: Pool, count: int) -> Rounds[None]:
        starts, density = self._starts(pool, count), self._sampler.integrand.density
        x = pool.x[:, starts]
        steps = _Moves(density, x, x + _STEP, np.arange(len(x)))
        rows = yield from self._changes("gradients", pool, starts, steps)
        self._gradients = np.vstack([self._gradients, rows[rows.any(axis=1)]])
        self._tried_gradients += count

    def _move(self, pool: Pool, budget: int) -> Rounds[None]:
        """Move each coordinate a quarter to three quarters of the way round. Many go in groups."""
        sampler, dim = self._sampler, self._sampler.dim
        size = dim if budget >= 2 * dim else budget // 3
        groups = np.arange(dim) * size // dim
        starts = self._starts(pool, min(budget // size, _MOST_STARTS, max(1, 2**20 // dim)))
        x = pool.x[:, starts]
        moved = ndtri(((ndtr(x) + 0.25 + sampler.uniform(*x.shape) / 2) % 1).clip(1e-3, 1 - 1e-3))
        moves = _Moves(sampler.integrand.density, x, moved, groups)
        squares = (yield from self._changes("moves", pool, starts, moves)) ** 2
        worth = len(starts) * size / dim
        self._moves += worth
        if squares.any():
            effects = squares.sum(axis=0)
            if (~squares.any(axis=1)).any() or len(starts) < 8:  # Then some effects went unseen.
                effects += np.median(squares[squares > 0]) * min(0.3, 3 / size)
            self._squares *= 0.5  # Later starts know more of the tails.
            self._squares += worth * effects[groups] / effects[groups].sum()
            self.bases["axes"] = Basis.ranked(self._squares, self._moves)
