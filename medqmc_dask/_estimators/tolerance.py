"""Growing N until the error bar is within a tolerance.

The sizes of the stages depend on neither the tolerance nor the results, so a stored run goes on
with a tighter tolerance, and ends with the bits of a fresh one.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from medqmc_dask import _checks
from medqmc_dask._errors import InputError
from medqmc_dask._kernels.integers import power_of_two_below
from medqmc_dask._points.vectors import prime_below
from medqmc_dask._report.result import Result
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.intervals import ALL_ZERO, doubts
from medqmc_dask._sampling.sums import Summary
from medqmc_dask._types import Floats
from medqmc_dask.methods._base import Method

MAX_EVALUATIONS = 10**8
_FIRST_SIZE = 2**9
_MARGIN = 1.2  # Stopping at the first small bar favours bars that are small by chance.
_EQUALS_TO_BELIEVE = 10**6
_DEFAULT_SHARE = 1e-4  # Of the mean of |f|, where no tolerance is given.


@dataclass(frozen=True)
class Tolerance:
    """Met where error ≤ max(atol, rtol·|estimate|) in every output.

    Where ``atol`` and ``rtol`` are None, the user gave neither, and the default aim applies.
    """

    atol: Floats | None
    rtol: Floats | None
    max_evaluations: int | None

    @classmethod
    def parse(cls, atol: Any, rtol: Any, max_evaluations: Any, n_estimates: int) -> Self:
        if n_estimates < 2:
            raise InputError(
                "A tolerance needs an error bar, and one estimate gives none. Try n_estimates=11, "
                "or give n_points."
            )
        limit = max_evaluations
        if limit is not None:
            limit = _checks.integer("max_evaluations", limit, 2 * n_estimates, 2**62, example=10**9)
        if atol is None and rtol is None:
            return cls(None, None, limit)
        limit = limit or MAX_EVALUATIONS
        return cls(_as_tolerances("atol", atol), _as_tolerances("rtol", rtol), limit)

    def check_outputs(self, n_outputs: int) -> None:
        if self.atol is None or self.rtol is None:
            return
        for name, values in (("atol", self.atol), ("rtol", self.rtol)):
            if len(values) not in (1, n_outputs):
                raise InputError(
                    f"{name} has {len(values)} values, but func has {n_outputs} outputs. Give one "
                    f"for all or one for each. Try {name}=1e-4."
                )
        if not (self.atol + self.rtol > 0).all():
            raise InputError("atol or rtol must be positive for every output. Try rtol=1e-4.")

    def sizes(self, method: Method, integrand: Integrand, n_estimates: int) -> list[int]:
        """N doubles from stage to stage, as far as the budget and the method allow."""
        budget = max(2, (self.max_evaluations or _quick_budget(integrand)) // n_estimates)
        sizes: list[int] = []
        size = min(_FIRST_SIZE, power_of_two_below(budget))
        while size <= _checks.MAX_POINTS:
            n_points = prime_below(size) if method.prefers_primes else size
            if sum(sizes) + n_points > budget:
                break
            try:
                method.check(integrand, n_points, n_estimates)
            except InputError:
                if not sizes:
                    raise
                break
            sizes.append(n_points)
            size *= 2
        return sizes

    def is_met(self, result: Result, summary: Summary, *, last: bool) -> bool:
        """Whether a stage ends the run. The ``last`` one that the budget allows needs no margin."""
        margin = 1.0 if last else _MARGIN
        within = np.all(margin * result.error <= self._allowed(result, summary))
        return bool(within) and _is_credible(summary, last)

    def shortfall(self, result: Result, summary: Summary) -> str:
        """What to tell the user of a last stage that has not met the tolerance."""
        asked = self._allowed(result, summary).squeeze()
        if np.all(result.error <= asked):
            reason = "the error bar can't be trusted yet"
        else:
            reason = f"the error is {_brief(result.error)}, where {_brief(asked)} was asked for"
        return (
            f"The tolerance was not met within {result.n_evaluations:,} evaluations: {reason}. "
            f"Raise max_evaluations from {self.max_evaluations:,}, or loosen the tolerance."
        )

    def _allowed(self, result: Result, summary: Summary) -> Floats:
        if self.atol is None or self.rtol is None:
            share: Floats = _DEFAULT_SHARE * summary.magnitudes.mean(axis=0)
            return share
        allowed: Floats = np.maximum(self.atol, self.rtol * np.abs(result.estimate))
        return allowed


def _quick_budget(integrand: Integrand) -> int:
    """The evaluations that a call without a size or a tolerance may take."""
    return min(2**21 if integrand.vectorized else 2**17, max(2**13, 2**28 // integrand.dim))


def _is_credible(summary: Summary, last: bool) -> bool:
    """Whether no output is in doubt.

    Equal values may hide a rare event, so they are believed only after many samples. A constant
    other than zero is also believed at the ``last`` stage.
    """
    if sum(summary.sizes) >= _EQUALS_TO_BELIEVE:
        return all(doubt in ("", ALL_ZERO) for doubt in doubts(summary))
    constant = summary.lowest.min(axis=0) == summary.highest.max(axis=0)
    return not any(doubts(summary)) and (last or not constant.any())


def _brief(values: Floats | float) -> str:
    return np.array2string(np.asarray(values), threshold=8, formatter={"float": "{:.2g}".format})


def _as_tolerances(name: str, given: Any) -> Floats:
    try:
        values = np.atleast_1d(0.0 if given is None else given)
        if values.ndim == 1 and values.dtype.kind in "iuf" and (values >= 0).all():
            return values.astype(np.float64)
    except ValueError:
        pass
    raise InputError(
        f"{name} must be a number ≥ 0, or one for each output, got {given!r:.60}. Try {name}=1e-4."
    )
