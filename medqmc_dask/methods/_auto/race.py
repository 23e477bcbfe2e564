"""A local search among designs, each tried once on a small rule."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from medqmc_dask._points.point_sets import PointSet
from medqmc_dask._points.transforms import PLAIN_REACH
from medqmc_dask._points.vectors import lattice_size, suited_vector
from medqmc_dask._sampling.work import Rounds
from medqmc_dask._types import Floats, Ints
from medqmc_dask.methods._auto.design import Design, Kind
from medqmc_dask.methods._auto.noise import noise
from medqmc_dask.methods._auto.pilot import GivenPoints, Pilot
from medqmc_dask.methods._auto.sensitivity import Basis

PROBES = 64
_STRENGTHS = (0.0, 0.08, 0.2, 0.45, 0.8)  # c - 1 of the leading coordinate, by level.
_MOST_SOBOL_DIM = 1111  # More would take a noticeable time to set up.
# In bits of error: what a trial's noise fails to show of the final rule, by measurement.
_HANDICAPS: dict[Kind, float] = {"plain": -0.1, "tent": 0.0, "antithetic": 0.05, "sobol": 0.5}
_BLIND_HANDICAP = 1.5  # For an output in which a trial saw next to nothing.


class Entry(NamedTuple):
    kind: Kind
    level: int  # An index of ``_STRENGTHS``.
    basis: int  # 1 for the rotated one.

    @property
    def name(self) -> str:
        return f"{self.kind}-level{self.level}-basis{self.basis}"


class Race:
    """``size`` is the most points of a trial, a power of two. ``levels`` are typical values."""

    def __init__(self, pilot: Pilot, bases: list[Basis], levels: Floats, size: int) -> None:
        self._pilot, self._bases, self._levels, self._size = pilot, bases, levels, size
        self._total = pilot.cell.n_points * pilot.cell.n_estimates
        self._safe_levels = len(_STRENGTHS)
        self._designs: dict[Entry, Design] = {}
        self._noise: dict[Entry, Floats] = {}
        self._scores: dict[Entry, float] = {}
        self._reference = np.full(len(levels), np.nan)
        self._vectors: dict[tuple[int, int], Ints] = {}

    def run(self) -> Rounds[tuple[Design, Basis]]:
        """The best design that the pilot's budget finds, and its basis."""
        for heat in self._heats():
            affordable = max(0, self._pilot.budget - self._pilot.spent - PROBES) // self._size
            if not affordable:
                break
            if entries := [*filter(self._is_open, heat)][:affordable]:
                yield from self._try(entries)
        best = self._best()
        while best.level and not (yield from self._survives(best)):
            self._safe_levels = best.level
            best = self._best()
        return self._designs[best], self._bases[best.basis]

    def _heats(self) -> Iterator[list[Entry]]:
        """Designs that may win where their neighbours don't, then the neighbours of the best.

        The trials of one heat don't wait for each other.
        """
        yield [Entry("tent", 0, 0), Entry("tent", 1, 0)]
        antithetic = self._best()._replace(kind="antithetic")
        yield [antithetic, Entry("tent", 2, 1), Entry("plain", 0, 0), Entry("sobol", 0, 0)]
        yield [Entry("plain", 3, self._best().basis)]
        while entry := next(filter(self._is_open, _neighbours(self._best())), None):
            yield [entry]

    def _is_open(self, entry: Entry) -> bool:
        return (
            entry not in self._designs
            and 0 <= entry.level < self._safe_levels
            and entry.basis < len(self._bases)
            and (entry.kind != "sobol" or (entry.level == 0 and self._pilot.dim <= _MOST_SOBOL_DIM))
        )

    def _best(self) -> Entry:
        safe = (entry for entry in self._scores if entry.level < self._safe_levels)
        return min(safe, key=self._credible_score)

    def _credible_score(self, entry: Entry) -> float:
        """Tails c times as wide raise the rate of convergence by less than c² - 1.

        A small trial can show more by luck, and would then keep wider tails from winning.
        """
        if not entry.level:
            return self._scores[entry]
        plain = min(score for other, score in self._scores.items() if not other.level)
        rate = 0.65 * ((1 + _STRENGTHS[entry.level]) ** 2 - 1)
        return max(self._scores[entry], plain - 1 - rate * math.log2(self._pilot.cell.n_points))

    def _score(self, entry: Entry) -> float:
        """Bits of error, relative to the first trial and averaged over the outputs."""
        judged = ~np.isnan(self._reference)
        bits = (self._noise[entry] - self._reference)[judged]
        bits[np.isnan(bits)] = _BLIND_HANDICAP
        mean = np.logaddexp2.reduce(bits) if bits.size else 2.0 * (entry.kind != "tent")
        return float(mean) + self._handicap(entry)

    def _handicap(self, entry: Entry) -> float:
        bits, breadth = _HANDICAPS[entry.kind], self._bases[entry.basis].breadth
        if entry.kind == "sobol":  # Powers of two leave some of the budget unused.
            bits += 1 / self._pilot.cell.n_estimates
            bits += 2.0 * (breadth < 1.2)  # And their estimates of a lone step tie too easily.
        if entry.basis:  # A rotation spoils jumps and kinks along the axes, later than trials show.
            bits += 0.15 + 0.6 * min(1.0, breadth / self._bases[0].breadth) ** 2
        if entry.level:  # The noise overstates the tails of a sum of many terms, by about √breadth.
            bits += max(0.02, 0.42 * math.log2(breadth) - 0.7)
        return bits

    def _try(self, entries: list[Entry]) -> Rounds[None]:
        designs, trials = [self._design(entry) for entry in entries], []
        for entry, design in zip(entries, designs, strict=True):
            points, n = self._rules(entry, design)
            trials.append(self._pilot.values(entry.name, points, n, far_out=entry.level > 0))
        for entry, design, found in zip(entries, designs, (yield trials), strict=True):
            if found is None:
                self._safe_levels = min(self._safe_levels, entry.level)
            else:
                self._judge(entry, design, *found)

    def _design(self, entry: Entry) -> Design:
        basis = self._bases[entry.basis]
        leading = basis.roughly_leading if entry.kind == "sobol" else basis.leading
        return Design(entry.kind, leading, self._factors(entry), basis.rotation)

    def _judge(self, entry: Entry, design: Design, values: Floats, weights: Floats) -> None:
        bits, centre = noise(values, weights, self._levels, entry.kind)
        self._noise[entry] = bits + 0.8 * math.log2(len(weights))  # Trials differ a little in size.
        newly_judged = np.isnan(self._reference) & ~np.isnan(bits)
        self._reference[newly_judged] = self._noise[entry][newly_judged]
        for each in self._noise if newly_judged.any() else [entry]:
            self._scores[each] = self._score(each)
        self._designs[entry] = replace(design, centre=centre) if entry.level else design

    def _factors(self, entry: Entry) -> Floats:
        """Wider tails for more important coordinates, within two limits.

        The likelihood ratios must stay even enough for a small trial to see them all. And the
        final run must seldom pass the reach of plain points, where it is clipped.
        """
        importance = self._bases[entry.basis].importance
        strength = min(_STRENGTHS[entry.level], PLAIN_REACH / -ndtri(0.25 / self._total) - 1)
        shares = (importance / importance[0]) ** 0.4
        excess = strength * shares * min(1.0, 2.3 / np.sqrt((shares**2).sum()))
        return np.asarray(1 + excess[excess >= max(0.005, excess[0] / 16)]).round(3)

    def _rules(self, entry: Entry, design: Design) -> tuple[PointSet, int]:
        pilot, words = self._pilot, self._pilot.words(1, self._pilot.dim)
        if entry.kind == "sobol":
            return design.rules(pilot.density, self._size, None, words, nested=True), self._size
        n = lattice_size(self._size, entry.kind == "antithetic")
        if (entry.basis, n) not in self._vectors:
            self._vectors[entry.basis, n] = trial_vector(pilot, self._bases[entry.basis], n)
        # A quarter of a cell from the faces: one far point would add noise of its own.
        cells = np.floor(words * (n * 2.0**-64)) % n + 0.25
        shifts = (cells * (2.0**64 / n)).astype(np.uint64)
        return design.rules(pilot.density, n, self._vectors[entry.basis, n], shifts), n

    def _survives(self, entry: Entry) -> Rounds[bool]:
        """Whether f is finite farther out than the final run is likely to go."""
        pilot, design = self._pilot, self._designs[entry]
        if pilot.spent + PROBES > pilot.budget:
            return False
        rules, _ = self._rules(entry, design)
        count = len(design.factors)
        axes = np.eye(count, min(count, PROBES // 4 - 1))
        ways = np.hstack([axes, (design.factors - 1)[:, None], ndtri(pilot.uniform(count, PROBES))])
        ways = ways[:, : PROBES // 2] / np.sqrt((ways[:, : PROBES // 2] ** 2).sum(axis=0))
        points = np.zeros((pilot.dim, PROBES))
        points[design.leading[:count]] = np.hstack([ways, -ways]) * ndtri(1e-4 / self._total)
        if not pilot.density.is_standard_normal:
            points = ndtr(points).clip(2.0**-53, 1 - 2.0**-53)
        rules.finish(points)
        check = pilot.values(f"check-{entry.name}", GivenPoints(points), PROBES, far_out=True)
        return (yield check) is not None


def _neighbours(entry: Entry) -> Iterator[Entry]:
    """Designs that differ in one respect, the most promising first."""
    kind, level, basis = entry
    if kind == "tent":
        yield Entry("antithetic", level, basis)
    yield from (Entry(kind, level + 1, basis), Entry(kind, level - 1, basis))
    yield Entry(kind, level, 1 - basis)
    for other in _HANDICAPS:
        yield Entry(other, level, basis)


def trial_vector(pilot: Pilot, basis: Basis, n: int) -> Ints:
    """A whole generating vector for a small rule, cheaply screened."""
    count = len(basis.leading)
    z: Ints = pilot.cell.stream.units(range(1), pilot.dim, n)[0]
    z[basis.leading] = suited_vector(n, pilot.words(1, count)[0], basis.importance)
    return z
