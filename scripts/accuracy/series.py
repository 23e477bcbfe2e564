"""A series of runs over the seeds 0, 1, ..., and the statistics of what came out."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tests.integrands import SUITE, TRAPS, Case

CASES = SUITE | {name: trap.case for name, trap in TRAPS.items()}
FIXED_METHODS = ("median", "sobol", "cbc", "mc")
METHODS = ("auto", *FIXED_METHODS)


@dataclass(frozen=True)
class Series:
    """``runner`` is one of our methods, "scipy" or "qmcpy". It gets the ``options``."""

    runner: str
    name: str
    seeds: int
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Runs:
    """The records of a series. Arrays have the shape ``(seeds, outputs)`` or ``(seeds,)``.

    A run that raised an `IntegrandError` counts as warned, with an infinite error.
    """

    case: Case
    records: list[dict]

    def field(self, name):
        return np.array([record[name] for record in self.records])

    @property
    def size(self):
        """The integral's size, in the units of ``errors``."""
        return np.ones(1) if self.case.log else np.atleast_1d(np.abs(self.case.exact))

    @property
    def distances(self):
        """From the estimates to the reference, on the scale of the bars and the tolerances."""
        distances = np.abs(self.field("estimate") - self.case.exact)
        return np.where(np.isnan(distances), np.inf, distances)

    @property
    def errors(self):
        """For a case of logarithms, these are errors of the integral, relative to it."""
        if not self.case.log:
            return self.distances
        errors = np.abs(np.expm1(self.field("estimate") - self.case.exact))
        return np.where(np.isnan(errors), np.inf, errors)

    @property
    def mae(self):
        return self.errors.mean(axis=0)

    @property
    def median_bar(self):
        return np.median(self.field("bar"), axis=0)

    def holds(self, bounds):
        """Where the estimate is within ``bounds``, allowing for the reference's own uncertainty."""
        return self.distances <= np.hypot(bounds, 2 * self.case.uncertainty * self.size)

    @property
    def coverage(self):
        """The share of unwarned runs whose bar holds, in the worst output. NaN if all warned."""
        covered = self.holds(self.field("bar"))[~self.field("warned")]
        return covered.mean(axis=0).min() if len(covered) else np.nan

    @property
    def silent_misses(self):
        """The share of runs that miss by more than three bars without a warning."""
        missed = ~self.holds(3 * self.field("bar")).all(axis=1)
        return (missed & ~self.field("warned")).mean()

    def converged_within(self, atol):
        """For each run that said "converged", whether it was within the tolerance."""
        return self.holds(atol).all(axis=1)[self.field("status") == "converged"]
