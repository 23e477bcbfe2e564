"""The method that chooses for itself."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar

import numpy as np

from medqmc_dask._kernels.integers import power_of_two_below
from medqmc_dask._points.point_sets import Points, lattice_rules
from medqmc_dask._points.stream import Stream
from medqmc_dask._points.vectors import lattice_size, search_seconds, suited_vector
from medqmc_dask._sampling.intervals import mean_half_width
from medqmc_dask._sampling.sums import Summary
from medqmc_dask._sampling.work import Call, Rounds
from medqmc_dask._types import Floats, Ints
from medqmc_dask.methods._auto.design import Design
from medqmc_dask.methods._auto.pilot import Pilot
from medqmc_dask.methods._auto.race import PROBES, Race, trial_vector
from medqmc_dask.methods._auto.sensitivity import Basis, FirstLook
from medqmc_dask.methods._base import Cell, Method, Plan

_SMALLEST_TRIAL, _LARGEST_TRIAL = 64, 2**13
_MOST_TRIAL_VALUES = 2**21
# In trials' worth of evaluations: the whole cell at least, and the pilot's three parts at most.
_CELL, _LOOK, _DIFFERENCES, _RACE = 128, 2, 4, 14
_MOST_SEARCHED = 32  # Components of a vector that are the best of all candidates.
_MOST_ROUNDS = 24  # Three to rank the coordinates, the race's trials and checks, and the vectors.
_GROUPS = 4  # The different sizes of lattices, where the basis is narrow.


@dataclass(frozen=True)
class Auto(Method):
    """The most accurate rule that a small pilot run can find. It needs no weights.

    The pilot ranks the coordinates, and then tries lattices with and without the tent fold,
    antithetic points, Sobol' points, wider tails and, under the standard normal density, a
    rotation. It takes at most a sixth of the k·N evaluations, and is left out below 8192 of them.
    The estimate is the mean of k fresh randomisations of the best design, so it is unbiased. Each
    has somewhat fewer than N points. ``Result.choices`` tells what was chosen.
    """

    name: ClassVar[str] = "auto"
    revision: ClassVar[int] = 2
    fills_budget: ClassVar[bool] = True

    def plan(self, cell: Cell) -> Plan:
        """For a budget too small to learn from: one folded lattice, whatever the integrand."""
        n = lattice_size(cell.n_points, even=False)
        z = _blind_vector(cell.integrand.dim, n)
        design = Design("tent", np.arange(len(z)), np.empty(0))
        details = design.to_json() | {"vectors": {str(n): z.tolist()}}
        return Plan((n,) * cell.n_estimates, 0, design.choices(is_ranked=False), details)

    def pilot_rounds(self, cell: Cell) -> int:
        return _MOST_ROUNDS if _trial_size(cell) >= _SMALLEST_TRIAL else 0

    def pilot_evaluations(self, cell: Cell) -> int:
        return (_LOOK + _DIFFERENCES + _RACE) * _trial_size(cell) + PROBES

    def pilot(self, cell: Cell) -> Rounds[Plan]:
        pilot, size = Pilot(cell, self.pilot_evaluations(cell)), _trial_size(cell)
        look = yield from _first_look(pilot, lattice_size(_LOOK * size, even=False))
        bases = yield from look.bases(_DIFFERENCES * size)
        design, basis = yield from Race(pilot, bases, look.levels, size).run()
        left, k = cell.n_points * cell.n_estimates - pilot.spent, cell.n_estimates
        if design.kind == "sobol":
            sizes, vectors = _sobol_sizes(left, k), {}
        else:
            # Some sizes have no good vector for a given f. Don't let every seed meet the same one.
            left -= int(pilot.uniform(1, 1).item() * min(left / 100, 80 * k))
            sizes = _lattice_sizes(left, k, design.kind == "antithetic", basis.is_narrow)
            vectors = yield from _vectors(pilot, basis, sorted(set(sizes)))
        choices = design.choices(basis.is_measured)
        return Plan(sizes, pilot.spent, choices, design.to_json() | {"vectors": vectors})

    def rules(self, cell: Cell, plan: Plan, estimators: range) -> Points:
        dim, n = cell.integrand.dim, plan.sizes[estimators.start]
        design, z = Design.from_json(plan.details), None
        if design.kind != "sobol":
            whole = len(design.leading) == dim
            z = np.empty((1, dim), np.int64) if whole else cell.stream.units(estimators, dim, n)
            z[:, design.leading] = plan.details["vectors"][str(n)]
        return design.rules(cell.integrand.density, n, z, cell.stream.words(estimators, dim))

    def half_width(self, summary: Summary, plan: Plan, confidence: float) -> Floats:
        if plan.pilot_evaluations:  # Then the heaviest tails have been widened.
            return mean_half_width(summary, confidence, tail_allowance=0.2)
        return mean_half_width(summary, confidence)


def _trial_size(cell: Cell) -> int:
    most = min(
        cell.n_points * cell.n_estimates // _CELL,
        cell.n_points // 2,
        _MOST_TRIAL_VALUES // cell.integrand.n_outputs,
        _LARGEST_TRIAL,
    )
    return power_of_two_below(most)


def _first_look(pilot: Pilot, n: int) -> Rounds[FirstLook]:
    z = trial_vector(pilot, Basis.guessed(pilot.dim), n)
    points = replace(lattice_rules(pilot.density, z, n, pilot.words(1, pilot.dim)), tent=True)
    values, _ = yield pilot.values("look", points, n)
    return FirstLook(pilot, points, values)


def _sobol_sizes(budget: int, k: int) -> tuple[int, ...]:
    """Two neighbouring powers of two."""
    small = power_of_two_below(budget // k)
    large = budget // small - k
    return (2 * small,) * large + (small,) * (k - large)


def _lattice_sizes(budget: int, k: int, even: bool, narrow: bool) -> tuple[int, ...]:
    distinct = [lattice_size(budget // k, even)]
    while narrow and len(distinct) < min(k, _GROUPS):
        distinct.append(lattice_size(distinct[-1] - 1 - min(distinct[-1] // 100, 100), even))
    return tuple(distinct[i * len(distinct) // k] for i in range(k))


def _vectors(pilot: Pilot, basis: Basis, sizes: list[int]) -> Rounds[dict[str, list[int]]]:
    """A vector for each size. The full search covers more coordinates where that costs little."""
    searched = min(_MOST_SEARCHED, 8 + pilot.dim // 16 + 2**17 // sizes[0]) // len(sizes) + 1
    seeds = pilot.words(len(sizes), len(basis.leading))
    seconds = search_seconds(sizes[0], len(basis.leading))
    vectors = yield [
        Call(f"vector-{n}", suited_vector, n, own, basis.importance, searched, seconds=seconds)
        for n, own in zip(sizes, seeds, strict=True)
    ]
    return {str(n): z.tolist() for n, z in zip(sizes, vectors, strict=True)}


@lru_cache(maxsize=256)
def _blind_vector(dim: int, n: int) -> Ints:
    importance = Basis.guessed(dim).importance
    seeds = Stream(0, Auto.name, n, 0).words(range(1), len(importance))[0]
    return suited_vector(n, seeds, importance, _MOST_SEARCHED)
