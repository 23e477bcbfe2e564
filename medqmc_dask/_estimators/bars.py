"""The error bar of a finished stage, which is the work at one N.

It is the method's own bar, widened for what the spread of the rules can't show: jumps, mass far out
in the tails, and the part of the space that a box cuts off.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from medqmc_dask._messages import Message, Name
from medqmc_dask._points.point_sets import PointSet
from medqmc_dask._sampling.cut_off import CutOff
from medqmc_dask._sampling.doubts import ALL_ZERO, CONSTANT, doubts
from medqmc_dask._sampling.fitted import FITTED
from medqmc_dask._sampling.intervals import unseen_piece
from medqmc_dask._sampling.jumps import with_jumps
from medqmc_dask._sampling.kept import layout
from medqmc_dask._sampling.log_scale import reported_error, reported_estimate
from medqmc_dask._sampling.sums import Summary
from medqmc_dask._sampling.tails import Tails
from medqmc_dask._types import Floats
from medqmc_dask.methods._base import Cell, Method, Plan
from medqmc_dask.methods._sequential import Sequential

EQUALS_TO_BELIEVE = 10**6  # Fewer equal values may hide a rare event.
_DEFAULT_SHARE = 1e-4  # The aim where none is given: of the mean of |f|, or on the log scale.


class Stage(Protocol):
    """What one size has given, for a mean or for another statistic. Outputs are flat."""

    @property
    def cell(self) -> Cell: ...

    @property
    def plan(self) -> Plan: ...

    @property
    def seconds(self) -> float: ...

    @property
    def estimate(self) -> Floats: ...

    @property
    def estimates(self) -> Floats:
        """``(k, outputs)``: those of the single rules."""

    @property
    def default_aim(self) -> Floats:
        """The error that ends a run with neither a size nor a tolerance."""

    @property
    def points(self) -> PointSet | None:
        """The points from which to look into the tails, if a look could tell more."""

    @property
    def is_hopeless(self) -> bool:
        """Whether no larger N would give a bar."""

    @property
    def remarks(self) -> tuple[str, ...]:
        """What the user is to be warned of, though the bars can be trusted."""

    def error(self, tails: Tails | None, *, is_blind: bool = False) -> Floats:
        """The half-width of the bar, given what a look into the ``tails`` has found, if any.

        ``is_blind`` says that no such look will follow.
        """

    def doubts(self, tails: Tails | None) -> list[str]:
        """For each output, why its bar can't be trusted, or an empty string."""

    def is_credible(self, tails: Tails | None, *, last: bool) -> bool:
        """Whether its bars may end a run. ``last`` says that the budget allows no further stage."""

    def remedy(self, tails: Tails | None) -> Message | None:
        """What would narrow the bar, if more evaluations would not."""


@dataclass(frozen=True)
class Finished:
    """The `Stage` of a mean. Its estimate and errors are on the user's scale."""

    method: Method
    cell: Cell
    plan: Plan
    summary: Summary
    seconds: float
    confidence: float
    remarks: tuple[str, ...] = ()

    @cached_property
    def _means(self) -> Floats:
        return reported_estimate(self.summary, lambda each: self.method.combine(each, self.plan))

    @property
    def estimate(self) -> Floats:
        return self._means

    @property
    def estimates(self) -> Floats:
        return self.summary.reported_estimates

    @property
    def default_aim(self) -> Floats:
        sizes: Floats = self.summary.magnitudes.mean(axis=0)
        return _DEFAULT_SHARE * (np.ones_like(sizes) if self.cell.integrand.log else sizes)

    @cached_property
    def points(self) -> PointSet | None:
        """The points of the rules whose values are kept, for the checks of jumps and tails.

        It is None for a sequential method, which makes its own checks, and for a user's whole
        rules.
        """
        if isinstance(self.method, Sequential):
            return None
        sizes = self.plan.sizes
        rules = layout(sizes[0], len(sizes)).rules if self.summary.kept else range(1)
        points = self.method.rules(self.cell, self.plan, rules)
        return points if isinstance(points, PointSet) else None

    @cached_property
    def _half_width(self) -> Floats:
        width = self.method.half_width(self.summary, self.plan, self.confidence)
        if self._hidden_bias:
            return np.full_like(width, np.inf)
        if not self.points:
            return width
        return with_jumps(width, self.summary, replace(self.points, box=None))

    @cached_property
    def _hidden_bias(self) -> str:
        return self.method.hidden_bias(self.cell) if len(self.plan.sizes) > 1 else ""

    @cached_property
    def _cut_off(self) -> CutOff | None:
        """What the rules' box leaves out, if they have one, and a bar to add it to."""
        if self.points and self.points.box and len(self.plan.sizes) > 1:
            return CutOff(self.summary, self.points, self.points.box)
        return None

    def error(self, tails: Tails | None, *, is_blind: bool = False) -> Floats:
        """The method's bar, widened for unseen mass in the tails and for what a box cuts off."""
        width = self._half_width
        if tails:
            mass = tails.unseen_mass(self.summary)
            matters = mass > FITTED.unseen_onset * width
            width = np.where(matters, FITTED.unseen_allowance * mass, width)
        elif is_blind and self.points:
            width = np.maximum(width, unseen_piece(self.summary, self.confidence))
        if self._cut_off:
            width = width + self._cut_off.allowance(tails)
        return reported_error(self.summary, self._means, width)

    @property
    def is_hopeless(self) -> bool:
        return bool(self._hidden_bias)

    def is_credible(self, tails: Tails | None, *, last: bool) -> bool:
        """Whether no output is in doubt.

        Equal values may hide a rare event, so they are believed only after many samples. A constant
        other than zero is also believed at the ``last`` stage.
        """
        summary, found = self.summary, set(self.doubts(tails))
        if sum(summary.sizes) >= EQUALS_TO_BELIEVE:
            return found <= {"", ALL_ZERO, CONSTANT}
        constant = summary.lowest.min(axis=0) == summary.highest.max(axis=0)
        return found <= {"", CONSTANT} and (last or not constant.any())

    def remedy(self, tails: Tails | None) -> Message | None:
        if self._hidden_bias:
            return Message("Choose another ", Name("method"), ".")
        if self._cut_off and (self._cut_off.allowance(tails) > self._half_width).any():
            return Message(
                "Most of the bar is for what the box cuts off, so raise truncate or omit it."
            )
        return None

    def doubts(self, tails: Tails | None) -> list[str]:
        """For each output, why its bar can't be trusted, or an empty string.

        Samples that are all equal are in doubt, unless the look into the tails has found the same
        value. A single rule has no bar to doubt.
        """
        summary = self.summary
        if isinstance(self.method, Sequential):
            own = self.plan.details["doubts"]
            return [why or more for why, more in zip(doubts(summary), own, strict=True)]
        if self._hidden_bias:
            return [self._hidden_bias] * summary.estimates.shape[1]
        suspect = summary.lowest.min(axis=0) == summary.highest.max(axis=0)
        if tails:
            suspect &= tails.differ_from(summary) > 0
        suspect &= self.points is not None and len(summary.sizes) > 1
        pairs = zip(doubts(summary), suspect, strict=True)
        found = [why or (CONSTANT if is_suspect else "") for why, is_suspect in pairs]
        if not self._cut_off:
            return found
        of_box = self._cut_off.doubts(self._half_width)
        return [why or other for why, other in zip(of_box, found, strict=True)]
