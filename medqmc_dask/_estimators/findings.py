"""From the tallies of k rules to the stage of a piloted statistic.

A `Judge` combines the rules and gives bars. With its help the statistic makes a `Reading`, and a
`Finding` presents that to the loop over sizes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from medqmc_dask._messages import Message
from medqmc_dask._sampling.fitted import FITTED
from medqmc_dask._sampling.intervals import mean_half_width
from medqmc_dask._sampling.sums import Summary
from medqmc_dask._sampling.tails import Tails
from medqmc_dask._types import Floats
from medqmc_dask.methods._base import Cell, Method, Plan
from medqmc_dask.methods._sequential import Sequential


@dataclass(frozen=True)
class Judge:
    """Combines the rules' estimates as their method does, and gives its bar.

    ``allowance`` is the factor on Student's interval where the rules are rows of one lattice.
    """

    method: Method
    plan: Plan
    confidence: float
    allowance: float

    @property
    def n_points(self) -> int:
        return self.plan.sizes[0]

    @property
    def is_of_one_lattice(self) -> bool:
        return isinstance(self.method, Sequential)

    @property
    def level(self) -> float:
        """The width of a normal interval at this confidence, as a multiple of that at 95%."""
        return float(ndtri((1 - self.confidence) / 2) / ndtri(0.025))

    def combine(self, estimates: Floats) -> Floats:
        """Combine estimates over their first axis, which is that of the rules."""
        flat = estimates.reshape(len(estimates), -1)
        return self.method.combine(flat, self.plan).reshape(estimates.shape[1:])

    def summary(self, estimates: Floats, highest: Floats) -> Summary:
        """The `Summary` of means whose terms lie between zero and ``highest`` in each rule."""
        estimates, highest = (x.reshape(len(x), -1) for x in (estimates, highest))
        return Summary(self.plan.sizes, estimates, abs(estimates), np.zeros_like(highest), highest)

    def half_width(self, estimates: Floats, highest: Floats) -> Floats:
        summary = self.summary(estimates, highest)
        if self.is_of_one_lattice:
            tails = FITTED.lattice_tail_allowance
            width = mean_half_width(summary, self.confidence, tails, self.allowance)
        else:
            width = self.method.half_width(summary, self.plan, self.confidence)
        return width.reshape(estimates.shape[1:])


@dataclass(frozen=True)
class Reading:
    """A statistic's estimates, bars and doubts at one size.

    Arrays over ``(before, outputs, after)``, as a `Layout` has them, or else over flat outputs.

    Attributes
    ----------
    estimates
        Has the rules on a further first axis. Each is the estimate, moved by that rule's own noise.
    default_aim
        The error that ends a run with neither a size nor a tolerance.
    doubts
        Why a bar can't be trusted, or an empty string.
    remarks
        Sentences that the user is warned with, though the bars can be trusted.
    is_hopeless
        Whether more points would not help.
    success
        The share of the points that were not omitted.
    """

    estimate: Floats
    error: Floats
    estimates: Floats
    default_aim: Floats
    doubts: NDArray[np.object_]
    remarks: tuple[str, ...] = ()
    is_hopeless: bool = False
    success: float = 1.0

    def doubted(self, why: str, *, is_hopeless: bool) -> Self:
        """The same reading, with one doubt about all of it. A hopeless doubt leaves no bar."""
        error = np.full_like(self.error, np.inf) if is_hopeless else self.error
        doubts = np.full(error.shape, why, object)
        return replace(self, error=error, doubts=doubts, is_hopeless=is_hopeless)

    def flat(self, flatten: Callable[[Any], Any]) -> Self:
        names = ("estimate", "error", "estimates", "default_aim", "doubts")
        return replace(self, **{name: flatten(getattr(self, name)) for name in names})


@dataclass(frozen=True)
class Finding:
    """The `Stage` of a piloted statistic, made from a reading over flat outputs.

    It has no ``points`` for a look into the tails, since its pilot has looked there already.
    """

    cell: Cell
    plan: Plan
    seconds: float
    reading: Reading
    points: None = None

    @property
    def estimate(self) -> Floats:
        return self.reading.estimate

    @property
    def estimates(self) -> Floats:
        return self.reading.estimates

    @property
    def default_aim(self) -> Floats:
        return self.reading.default_aim

    @property
    def is_hopeless(self) -> bool:
        return self.reading.is_hopeless

    @property
    def remarks(self) -> tuple[str, ...]:
        return self.reading.remarks

    def error(self, tails: Tails | None, *, is_blind: bool = False) -> Floats:
        return self.reading.error

    def doubts(self, tails: Tails | None) -> list[str]:
        return list(self.reading.doubts)

    def is_credible(self, tails: Tails | None, *, last: bool) -> bool:
        return not any(self.reading.doubts)

    def remedy(self, tails: Tails | None) -> Message | None:
        return Message("More evaluations would not help.") if self.is_hopeless else None
