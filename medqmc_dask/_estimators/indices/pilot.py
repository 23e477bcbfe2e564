"""The pilot of Sobol' indices, which ranks the groups and finds the periodic coordinates.

A lattice is several times as accurate if its vector is chosen for the coordinates that matter. It
is folded by the tent, which makes a function periodic, and only harms one that already is.
"""

from dataclasses import dataclass, replace

import numpy as np

from medqmc_dask._points.pair_search import PairSearch
from medqmc_dask._points.pick_freeze import FoldedLattice, PairDensity, PickFreeze
from medqmc_dask._points.sequences import Lattice, Search
from medqmc_dask._sampling.work import Rounds
from medqmc_dask._types import Flags, Floats, Ints, Words
from medqmc_dask.inputs._densities import Density, standard_density
from medqmc_dask.methods._auto.design import Basis
from medqmc_dask.methods._auto.sampler import Sampler

_SHARE, _FEWEST_PAIRS, _MOST_PAIRS = 1 / 32, 6, 64  # The pilot's pairs, beside the final ones.
_MOST_VALUES = 2**20
_END, _END_POINTS = 1e-5, 2  # Each end of a coordinate is tried at so many points.
_PERIODIC = 0.01  # The most by which f may differ between the ends, beside its usual change.
_LEAST_IMPORTANCE = 1e-4  # A few points may miss an effect.
_SMALL_LATTICE, _SPARING = 400, 12
_FIRST_WEIGHT, _TOTAL_WEIGHT, _MOST_LEADING = 0.4, 3.0, 1024


def pilot_pairs(n_final: int, dim: int, columns: int) -> int:
    """How many pairs rank the groups. None do if that would be much of the budget."""
    pairs = min(int(_SHARE * n_final), _MOST_PAIRS, _MOST_VALUES // (dim * columns))
    return pairs if pairs >= _FEWEST_PAIRS else 0


def end_points(is_flat: Flags, pairs: int, columns: int) -> int:
    """The evaluations that compare the two ends of the coordinates that have ends."""
    count = 2 * _END_POINTS * int(is_flat.sum())
    return count if count <= pairs * columns else 0


@dataclass(frozen=True, eq=False)
class Ranking:
    """The ``importance`` of each coordinate, up to 1, and whether f is periodic in it."""

    importance: Floats
    is_periodic: Flags

    @classmethod
    def guessed(cls, density: Density) -> "Ranking":
        """Without a pilot: the law's own ranking, or else the given order with a slow decay."""
        dim = len(density.marginals)
        known = Basis.of_law(density.importance)
        importance = 1 / np.arange(1.0, dim + 1) ** (2 if known else 1)
        return cls(importance, np.zeros(dim, bool))

    def search(self, words: Words, n_pairs: int) -> Search:
        """How to search for the vector of a lattice of so many pairs.

        A small lattice has blind spots that its rows can't show. A search through all components
        would give every seed the same ones, so it tries only a few.
        """
        order = np.argsort(-self.importance, kind="stable")[: _MOST_LEADING // 2]
        weights = np.sqrt(self.importance[order]).repeat(2)
        weights *= min(_FIRST_WEIGHT, _TOTAL_WEIGHT / weights.sum())
        search = PairSearch(np.column_stack([2 * order, 2 * order + 1]).ravel(), weights, words)
        return replace(search, sparing=_SPARING) if n_pairs < _SMALL_LATTICE else search


@dataclass(frozen=True)
class _Given:
    """Points of the unit cube, ``(dim, n)``, under the density."""

    density: Density
    uniform: Floats
    centre: None = None

    def draw(self, out: Floats, start: int) -> None:
        out[:] = self.uniform[:, start : start + out.shape[1]]
        self.density.quantile(out)


def rank(sampler: Sampler, groups: list[Ints], pairs: int) -> Rounds[Ranking]:
    """Rank the coordinates, and find those in which the integrand is periodic.

    A group ranks by a rough estimate of its total index, in the output where that is largest.
    """
    density, dim, columns = sampler.integrand.density, sampler.dim, len(groups) + 2
    guessed = Ranking.guessed(density)
    search = guessed.search(sampler.words(3, 2 * dim), pairs)
    block = Lattice.of_size(search, 1, pairs).block(range(pairs))
    cube, table = PairDensity(standard_density([True] * dim)), np.empty((dim, pairs * columns))
    PickFreeze(FoldedLattice(cube, block, np.zeros(2 * dim, bool)), groups).draw(table, 0)
    has_room = end_points(sampler.is_flat, pairs, columns) > 0
    flat = np.flatnonzero(sampler.is_flat) if has_room else np.empty(0, np.int64)
    ends = np.tile(table[:, None, : _END_POINTS * columns : columns, None], (1, len(flat), 1, 2))
    ends[flat, np.arange(len(flat))] = [_END, 1 - _END]
    points = np.hstack([table, ends.reshape(dim, -1)])
    values = yield from sampler.values("ranking", _Given(density, points), points.shape[1])
    values = np.nan_to_num(values - values[:, :1])
    values /= np.abs(values).max(axis=1, keepdims=True).clip(1e-300)
    varied = values[:, : table.shape[1]].reshape(-1, pairs, columns)
    effects = ((varied[..., 2:] - varied[..., :1]) ** 2).mean(axis=1)
    shares = (effects / effects.max(axis=1, keepdims=True).clip(1e-300)).max(axis=0)
    if not shares.any():
        return guessed
    # A coordinate that is in no group still matters to the variance.
    importance, usual = np.full(dim, -1.0), np.zeros((len(values), dim))
    law = np.ones(dim) if density.importance is None else density.importance.clip(1e-12)
    for rows, share, effect in zip(groups, shares, effects.T, strict=True):
        if len(rows):
            own = max(share, _LEAST_IMPORTANCE) * law[rows] / law[rows].sum()
            importance[rows], usual[:, rows] = np.maximum(importance[rows], own), effect[:, None]
    importance = np.where(importance < 0, guessed.importance, importance)
    at_ends = values[:, table.shape[1] :].reshape(len(values), len(flat), _END_POINTS, 2)
    jumps = np.diff(at_ends) ** 2
    is_periodic = np.zeros(dim, bool)
    is_periodic[flat] = (jumps.mean(axis=(2, 3)) <= _PERIODIC**2 * usual[:, flat]).all(axis=0)
    return Ranking(importance / importance.max(), is_periodic & usual.any(axis=0))
