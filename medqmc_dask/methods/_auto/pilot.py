"""The pilot: phases of growing size, each of which goes on from what the earlier ones learnt.

A phase is run once the budget reaches its threshold. Nothing else in it depends on the budget, so a
larger budget or a tighter tolerance only adds phases.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from medqmc_dask._points.mixtures import Gaussian, Mixture
from medqmc_dask._sampling.work import Rounds
from medqmc_dask.methods._auto.archive import Archive, Pool
from medqmc_dask.methods._auto.control import misfit_of
from medqmc_dask.methods._auto.design import Design
from medqmc_dask.methods._auto.locating import bits_gained, locate
from medqmc_dask.methods._auto.looks import (
    closer_look,
    event_looks,
    mirrored_look,
    search_looks,
    tail_looks,
)
from medqmc_dask.methods._auto.race import Entry, Race
from medqmc_dask.methods._auto.sampler import Sample, Sampler
from medqmc_dask.methods._auto.sensitivity import Sensitivity
from medqmc_dask.methods._auto.tuning import TUNING

FIRST_THRESHOLD, LAST_THRESHOLD = 120, 120 * 2**12
_FIRST_POINTS, _SMALLEST_LOOK, _SMALLEST_TRIAL = 23, 12, 16
_LONGEST_SEARCH = 2**16  # The budget up to which an integrand with one value is searched hard.
_SMALL_BUDGET = 1920  # Up to here a phase comes at each doubling of the budget, then every other.
_LARGE_BUDGET = 2**14
_MOST_VALUES, _MOST_COORDINATES = 2**22, 2**24  # That one phase holds.


@dataclass(frozen=True)
class Verdict:
    """The best design after a phase, and the one that a growing lattice is held to.

    ``spent`` is the pilot's cost so far.
    """

    threshold: int
    spent: int
    best: Design
    held: Design


class Pilot:
    """Learns which design suits an integrand, one ``phase`` at a time.

    ``verdicts`` starts with the design that is used without any knowledge, and gains an entry in
    each phase.
    """

    def __init__(self, sampler: Sampler) -> None:
        self.sampler, dim = sampler, sampler.dim
        plain = Design(sampler.first_basis, Mixture((Gaussian(dim),)))
        self.verdicts = [Verdict(0, 0, plain, plain)]
        self.archive: Archive | None = None
        self._trials: dict[Entry, Sample] = {}
        self._losses: dict[Entry, float] = {}
        self._sensitivity = Sensitivity(sampler)
        self._is_locating = False
        # Only the next phase needs the fit, so it waits until that is due.
        self._misfit: Callable[[], float] = lambda: math.inf
        self._most_misfit = 0.0
        self.is_settled = self.is_exploring = False  # Those of the latest ``Location``.

    def trial_of(self, design: Design) -> Sample | None:
        """The latest trial of a design like this one."""
        return self._trials.get(Entry.of(design))

    @property
    def _is_smooth(self) -> bool:
        """Whether a polynomial promises much."""
        return self._misfit() < self._most_misfit

    @property
    def threshold(self) -> float:
        """The budget from which the next phase is run."""
        last, integrand = self.verdicts[-1].threshold, self.sampler.integrand
        learns_much = last < _SMALL_BUDGET and not self.sampler.first_basis.is_known
        factor = 2 if self._is_locating or learns_much else 4
        threshold = factor * last or FIRST_THRESHOLD
        most = min(_MOST_VALUES / integrand.n_outputs, _MOST_COORDINATES / integrand.dim)
        fits = threshold <= LAST_THRESHOLD // (1 if self._is_locating else 4)
        fits = fits and (threshold <= most or self._allowance(threshold) <= most)
        return threshold if fits else math.inf

    @property
    def allowance(self) -> int:
        """The most that the next phase spends."""
        return self._allowance(int(self.threshold))

    def _allowance(self, threshold: int) -> int:
        if self._is_locating or threshold == FIRST_THRESHOLD:
            share = TUNING.locating_share
        elif threshold == 2 * FIRST_THRESHOLD and not self._is_smooth:
            return _SMALLEST_LOOK  # Too few for a race, so it only looks.
        elif threshold <= _SMALL_BUDGET:
            share = TUNING.fitting_share if self._is_smooth else TUNING.small_share
        else:
            share = TUNING.large_share * (threshold / _SMALL_BUDGET) ** -TUNING.share_decay
        return int(share * threshold)

    def phase(self) -> Rounds[None]:
        """Look into the tails. Then go where the integral lies, or find the best plain design."""
        threshold, sampler = int(self.threshold), self.sampler
        best, held = self.verdicts[-1].best, self.verdicts[-1].held
        end = sampler.spent + self.allowance
        archive = self.archive or (yield from self._first_look())
        if threshold > FIRST_THRESHOLD:
            yield from self._look(archive, end - sampler.spent)
        if not archive.pool.varies.any():
            self._is_locating = threshold < _LONGEST_SEARCH
        elif self._needs_no_race(archive.pool):
            best = yield from self._locate(archive, end - sampler.spent)
            held = best if bits_gained(archive.pool, best, held) > TUNING.restart_gain / 2 else held
        else:
            located = None
            if archive.pool.concentrations.max() > TUNING.may_locate:
                located = yield from self._locate(archive, (end - sampler.spent) // 3)
            self._is_locating = False
            yield from self._measure(archive, end)
            if end - sampler.spent >= _SMALLEST_TRIAL:
                best, held = yield from self._race(archive, located, end - sampler.spent, threshold)
        if threshold < _SMALL_BUDGET and (self._is_smooth or threshold <= 2 * FIRST_THRESHOLD):
            decay = (FIRST_THRESHOLD / threshold) ** TUNING.misfit_decay
            self._most_misfit = TUNING.smooth_misfit * decay
            self._misfit = cache(partial(misfit_of, best, archive.pool, sampler.is_flat))
        self.verdicts.append(Verdict(threshold, sampler.spent, best, held))

    def _needs_no_race(self, pool: Pool) -> bool:
        """Whether only a located design will do.

        For mild growth, wider tails may do better. So they may for an event that is not very
        rare, and lies along a law's leading components.
        """
        mild = TUNING.mild if self.is_settled and not pool.is_event else 0.0
        if self.sampler.first_basis.is_known:
            mild = max(mild, TUNING.mild if self.threshold > _LARGE_BUDGET else TUNING.known_mild)
        return pool.is_all_concentrated and not pool.concentrations.max() < mild

    def spend(self, count: int) -> Rounds[None]:
        """Put evaluations that fit into no row to use, as one more look into the tails."""
        if self.archive:
            look = tail_looks(self._sensitivity.bases["axes"], self.sampler.dim)[-1]
            self.archive.add([(yield from self.sampler.sample(look, count))])

    def _first_look(self) -> Rounds[Archive]:
        """The plain points give each output's level. They fail as any plain points would."""
        sampler, plain, log = self.sampler, self.verdicts[0].best, self.sampler.integrand.log
        wide = tail_looks(plain.basis, sampler.dim)[0]
        samples = yield [sampler.sample(plain, _FIRST_POINTS), sampler.sample(wide, _SMALLEST_LOOK)]
        values = np.sort(samples[0].values)  # Omitted values are NaN, and so come last.
        count = np.count_nonzero(~np.isnan(values[0]))
        medians = values[:, count // 2, None] if count else np.zeros((len(values), 1))
        self.archive = Archive(
            np.zeros_like(medians) if log else medians, log, plain.basis.is_known
        )
        self.archive.add(samples)
        return self.archive

    def _look(self, archive: Archive, allowance: int) -> Rounds[None]:
        """Looks take turns from phase to phase, where the allowance is too small for all."""
        sampler, design = self.sampler, self.verdicts[-1].best
        basis = self._sensitivity.bases.get(design.place, design.basis)
        if not archive.pool.varies.any():
            looks, share = search_looks(basis, sampler.dim), allowance * 2 // 3
        elif design.is_located and archive.pool.is_event:
            looks, share = event_looks(basis, sampler.dim), allowance // 5
        else:
            share = allowance // 8 if self._is_smooth else min(allowance // 4, 16 + allowance // 12)
            looks = tail_looks(basis, sampler.dim)
        share = max(share, min(allowance, _SMALLEST_LOOK) if not self._is_smooth else 0)
        first, count = len(self.verdicts) - 2, min(max(1, share // _SMALLEST_LOOK), len(looks))
        turns = [looks[(first + i) % len(looks)] for i in range(count)]
        work = [sampler.sample(look, share // count) for look in turns]
        if design.drift > 1 and allowance - share > 4 * _SMALLEST_LOOK:
            work.append(sampler.sample(mirrored_look(design), max(_SMALLEST_LOOK, share // 4)))
        archive.add((yield work))

    def _locate(self, archive: Archive, budget: int) -> Rounds[Design]:
        """Sample the fit and fit again, a few times. A settled fit needs little more."""
        location = locate(archive.pool)
        if location.is_settled:
            budget //= 4
        steps = min(budget // 24, 1 if location.is_settled else 3)
        for _ in range(steps):
            archive.add([(yield from self.sampler.sample(location.scout, budget // steps))])
            if archive.pool.varies.any():  # A very large sample may have pushed out all hits.
                location = locate(archive.pool)
            if location.is_settled:
                break
        self.is_settled, self.is_exploring = location.is_settled, location.is_exploring
        self._is_locating = not location.is_settled
        return location.design

    def _measure(self, archive: Archive, end: int) -> Rounds[None]:
        """Rank the coordinates, and in the same round take a closer look at surprising values."""
        sampler, work = self.sampler, []
        look, left = closer_look(archive.pool, self._sensitivity.bases["axes"]), end - sampler.spent
        if look and left >= 2 * _SMALLEST_LOOK:
            work.append(sampler.sample(look, min(left // 3, 16 + left // 20)))
        left = end - sampler.spent
        share = int(TUNING.sensitivity_share * left) if left > 4 * _SMALLEST_TRIAL else 0
        is_rotated = self.verdicts[-1].best.place == "rotated"
        *looks, _ = yield [*work, self._sensitivity.measure(archive.pool, share, is_rotated)]
        if looks:
            archive.add(looks)

    def _race(
        self, archive: Archive, located: Design | None, budget: int, threshold: int
    ) -> Rounds[tuple[Design, Design]]:
        """The best design, and the one to hold.

        A tolerance stops by the spread of its rows, so the second is judged at their size. And it
        drops no points for a small gain.
        """
        best, held = self.verdicts[-1].best, self.verdicts[-1].held
        bases = self._sensitivity.bases
        race = Race(self.sampler, archive, bases, located, 2 * threshold, self._losses)
        winner = yield from race.run(Entry.of(best), Entry.of(held), budget)
        self._trials |= {entry: trial.sample for entry, trial in race.trials.items()}
        scores = race.scores_at(threshold / 4, Entry.of(held))
        entry = min(scores, key=scores.__getitem__)
        rival, gain = (
            race.trials[entry].design,
            scores.get(Entry.of(held), math.inf) - scores[entry],
        )
        is_outdated = rival.basis.evidence > TUNING.outdated * held.basis.evidence
        is_free = threshold < _SMALL_BUDGET  # A tolerance has no points yet.
        changes = is_free or is_outdated or gain > TUNING.restart_gain
        return race.trials[winner].design, rival if changes else held
