"""A finished stage's error bar: the method's own, and allowances for what its rules can't show."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from medqmc_dask._points.point_sets import PointSet
from medqmc_dask._sampling.doubts import CONSTANT, doubts
from medqmc_dask._sampling.fitted import FITTED
from medqmc_dask._sampling.intervals import unseen_piece
from medqmc_dask._sampling.jumps import with_jumps
from medqmc_dask._sampling.kept import layout
from medqmc_dask._sampling.log_scale import reported_error, reported_estimate
from medqmc_dask._sampling.sums import Summary
from medqmc_dask._sampling.tails import Tails
from medqmc_dask._types import Floats
from medqmc_dask.methods._base import Cell, Method, Plan, Sequential


@dataclass(frozen=True)
class Finished:
    """A cell whose rules have run. Its estimate and errors are on the user's scale."""

    method: Method
    cell: Cell
    plan: Plan
    summary: Summary
    seconds: float
    confidence: float

    @cached_property
    def estimate(self) -> Floats:
        return reported_estimate(self.summary, lambda each: self.method.combine(each, self.plan))

    @cached_property
    def points(self) -> PointSet | None:
        """Those of the rules whose values are kept, or None if they get no checks from here."""
        if isinstance(self.method, Sequential):
            return None
        sizes = self.plan.sizes
        rules = layout(sizes[0], len(sizes)).rules if self.summary.kept else range(1)
        points = self.method.rules(self.cell, self.plan, rules)
        return points if isinstance(points, PointSet) else None

    @cached_property
    def _half_width(self) -> Floats:
        width = self.method.half_width(self.summary, self.plan, self.confidence)
        return with_jumps(width, self.summary, self.points) if self.points else width

    def error(self, tails: Tails | None, *, is_blind: bool = False) -> Floats:
        """With the mass that ``tails`` show. ``is_blind`` says that no look at them will follow."""
        width = self._half_width
        if tails:
            mass = tails.unseen_mass(self.summary)
            matters = mass > FITTED.unseen_onset * width
            width = np.where(matters, FITTED.unseen_allowance * mass, width)
        elif is_blind and self.points:
            width = np.maximum(width, unseen_piece(self.summary, self.confidence))
        return reported_error(self.summary, self.estimate, width)

    def doubts(self, tails: Tails | None) -> list[str]:
        """For each output, why its bar can't be trusted, or an empty string.

        Equal samples are in doubt unless the tails are no different. One rule has no bar to doubt.
        """
        summary = self.summary
        if isinstance(self.method, Sequential):
            own = self.plan.details["doubts"]
            return [why or more for why, more in zip(doubts(summary), own, strict=True)]
        suspect = summary.lowest.min(axis=0) == summary.highest.max(axis=0)
        if tails:
            suspect &= tails.differ_from(summary) > 0
        suspect &= self.points is not None and len(summary.sizes) > 1
        pairs = zip(doubts(summary), suspect, strict=True)
        return [why or (CONSTANT if is_suspect else "") for why, is_suspect in pairs]
