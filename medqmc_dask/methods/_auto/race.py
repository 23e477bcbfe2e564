"""A local search among designs, each tried once on a small rule."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from medqmc_dask._points.vectors import prime_below
from medqmc_dask._sampling.work import Rounds
from medqmc_dask._types import Floats
from medqmc_dask.methods._auto.archive import Archive, Pool
from medqmc_dask.methods._auto.design import Basis, Design, Fold
from medqmc_dask.methods._auto.noise import Noise
from medqmc_dask.methods._auto.sampler import Sample, Sampler
from medqmc_dask.methods._auto.tuning import TUNING

_FEWEST_HITS = 4  # Values off the level, below which a trial says nothing of an output's noise.


class Entry(NamedTuple):
    """Names a design in a race. ``level`` says how much its tails are widened."""

    place: str = "axes"  # Or "rotated", or "located".
    fold: Fold = "tent"
    level: int = 0

    @classmethod
    def of(cls, design: Design) -> "Entry":
        return cls(design.place, design.fold, design.level)


@dataclass(frozen=True, eq=False)
class Trial:
    """A design with its centre, its sample, and the noise of that in the units of ``pool``."""

    design: Design
    sample: Sample
    noise: Noise
    pool: Pool

    @classmethod
    def of(cls, sample: Sample, pool: Pool) -> "Trial":
        design, values = sample.design, np.nan_to_num(pool.scaled(sample.values))
        if pool.log or design.is_located:  # Their centre is the level.
            noise = Noise.of(values * sample.weights, np.ones(sample.size), design.is_antithetic)
        else:
            noise = Noise.of(values, sample.weights, design.is_antithetic)
            centre = pool.levels[:, 0] + noise.centre * np.exp(pool.log_units[:, 0])
            design = replace(design, centre=centre)
        return cls(design, sample, noise, pool)

    @cached_property
    def _pool_weights(self) -> Floats:
        return self.pool.weights_under(self.design)

    def bits(self, n_points: float) -> Floats:
        """log₂ of each output's error in a rule of this size, with what the trial didn't reach."""
        offsets = np.nan_to_num(self.pool.scaled(self.sample.values))
        reach = 2.0 if self.design.level > 1 else 1.0  # Wide tails resolve the values near its own.
        seen = reach * offsets * self.sample.weights
        tails = self.pool.tail_error(self.pool.offsets, self._pool_weights, seen, n_points)
        is_blind = np.count_nonzero(offsets, axis=1) < _FEWEST_HITS
        tails *= np.where(is_blind, 4.0, 1.0) * TUNING.tail_weight
        if self.design.level:  # Its far points can only guess what f would be where it fails.
            tails += self.pool.failed_mass
        return np.asarray(np.logaddexp2(2 * self.noise.at(n_points), 2 * np.log2(tails)) / 2)


class Race:
    """Tries neighbours of the ``holder`` for a rule of about ``n_points``, in two rounds."""

    def __init__(
        self,
        sampler: Sampler,
        archive: Archive,
        bases: dict[str, Basis],
        located: Design | None,
        n_points: float,
        losses: dict[Entry, float],
    ) -> None:
        self._losses = losses
        self._sampler, self._archive, self._n_points = sampler, archive, n_points
        self._bases, self._located = bases, located
        self._samples: dict[Entry, Sample] = {}
        self.trials: dict[Entry, Trial] = {}

    def run(self, holder: Entry, held: Entry, budget: int) -> Rounds[Entry]:
        """The winner. Its design is in ``trials``."""
        holder = holder if self._is_open(holder) else Entry()
        best, count = holder, max(1, min(round(budget**0.5 / TUNING.trial_spacing), 8))
        if len(self._bases) > 1 and budget >= 48:
            count = max(count, 2)
        size = budget // count
        heats = [count] if count < 4 else [count - count // 2, count // 2]
        for places in heats:
            entries = [
                *filter(self._is_open, dict.fromkeys([best, held, *self._neighbours(best)]))
            ][:places]
            samples = yield [self._try(entry, size) for entry in entries]
            self._samples |= dict(zip(entries, samples, strict=True))
            self._archive.add(samples)
            self.trials = {e: Trial.of(s, self._archive.pool) for e, s in self._samples.items()}
            scores = self.scores_at(self._n_points, holder)
            best = min(scores, key=scores.__getitem__)
        self._losses |= {entry: score - scores[best] for entry, score in scores.items()}
        return best

    def _neighbours(self, entry: Entry) -> Iterator[Entry]:
        """Those that differ from an entry in one respect, the most promising first."""
        yield Entry("located")
        if entry.place == "located":
            yield from (Entry(place, "plain", 4) for place in reversed(self._bases))
            yield from (Entry(place, "tent", 2) for place in reversed(self._bases))
            return
        yield from (entry._replace(place=place) for place in self._bases)
        others = [
            entry._replace(level=entry.level + 1),
            Entry(entry.place, "plain", 3) if entry.fold != "plain" else Entry(entry.place),
            entry._replace(fold="tent" if entry.fold == "plain" else "plain"),
            entry._replace(level=entry.level - 1),
            entry._replace(fold="tent" if entry.fold == "antithetic" else "antithetic"),
            entry._replace(level=entry.level + 2),
            Entry(entry.place, "tent", 4),
        ]
        yield from sorted(others, key=lambda other: self._losses.get(other, 0.0) > TUNING.hopeless)

    def _is_open(self, entry: Entry) -> bool:
        if self._sampler.is_flat.all() and entry.level in (1, 2):  # They only roughen the ends.
            return False
        exists = self._located if entry.place == "located" else entry.place in self._bases
        return bool(exists) and entry not in self._samples and 0 <= entry.level < len(TUNING.widths)

    def _try(self, entry: Entry, size: int) -> Rounds[Sample]:
        sampler, design = self._sampler, self._located
        if design is None or entry.place != "located":
            basis = self._bases[entry.place]
            mixture = basis.widened(sampler.dim, entry.level, sampler.is_flat)
            design = Design(basis, mixture, entry.fold, entry.level)
        n = 2 * prime_below(size // 2) if design.is_antithetic else prime_below(size)
        return sampler.sample(design, n)

    def scores_at(self, n_points: float, holder: Entry) -> dict[Entry, float]:
        """Bits of error in a rule of this size. Each output counts relative to the first trial."""
        pool = self._archive.pool
        if len(self.trials) == 1 or not pool.varies.any():
            return {next(iter(self.trials)): 0.0}
        bits = {entry: trial.bits(n_points)[pool.varies] for entry, trial in self.trials.items()}
        first, scores = next(iter(bits.values())), {}
        for entry, own in bits.items():
            luck = 0.0 if entry == holder else TUNING.luck / self.trials[entry].sample.size ** 0.5
            scores[entry] = (
                np.logaddexp2.reduce(own - first) + self._handicap(entry, n_points) + luck
            )
        return scores

    def _handicap(self, entry: Entry, n_points: float) -> float:
        """What a small trial fails to show of a large rule."""
        if entry.place == "located":
            return 0.0
        bits = TUNING.antithetic_handicap * (entry.fold == "antithetic")
        bits += TUNING.rotation_handicap * (entry.place == "rotated")
        if entry.level:
            breadth = self._bases[entry.place].breadth
            bits += TUNING.breadth_handicap * max(0.0, math.log2(breadth / TUNING.free_breadth))
        if entry.level and self._sampler.is_flat.all():
            return bits + TUNING.flat_handicap
        is_periodic = entry.fold == "plain" and entry.level >= 3 and entry.place == "axes"
        if is_periodic and self._archive.pool.has_tails:
            return bits - TUNING.periodic_gain * _largeness(n_points)
        return bits + TUNING.plain_handicap * (entry.fold == "plain")


def _largeness(n_points: float) -> float:
    """From 0 at 2^11 points to 1 at 2^16."""
    return min(max((math.log2(n_points) - 11) / 5, 0.0), 1.0)
