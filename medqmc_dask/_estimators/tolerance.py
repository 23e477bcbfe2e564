"""Growing N until the error bar is within a tolerance.

The sizes of the stages depend on neither the tolerance nor the results, so a stored run goes on
with a tighter tolerance, and ends with the bits of a fresh one.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from medqmc_dask import _checks
from medqmc_dask._errors import InputError
from medqmc_dask._estimators.bars import Stage
from medqmc_dask._messages import Message, Name
from medqmc_dask._points.vectors import prime_below
from medqmc_dask._report.result import Result
from medqmc_dask._sampling import tails
from medqmc_dask._sampling.axes import is_pandas, is_xarray
from medqmc_dask._sampling.fixed_points import FEWEST_CHECKS
from medqmc_dask._sampling.forms import Form
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._types import Floats, Ints
from medqmc_dask.methods._base import Method
from medqmc_dask.methods._sequential import Sequential

MAX_EVALUATIONS = 10**8
_MOST_CHECKS = 1000
_MARGIN = 1.2  # Stopping at the first small bar favours bars that are small by chance.
_FEWEST_BY_DEFAULT = 5000  # Evaluations under "auto": fewer would pass over narrow features.


@dataclass(frozen=True)
class Tolerance:
    """The aim that ``error <= max(atol, rtol * abs(estimate))`` holds for every output.

    If the user gave neither ``atol`` nor ``rtol``, both are None, and the statistic's default aim
    applies. Otherwise they are as the user gave them, until `for_outputs` makes them flat arrays.
    """

    atol: Any
    rtol: Any
    max_evaluations: int | None

    @classmethod
    def parse(cls, atol: Any, rtol: Any, max_evaluations: Any, n_estimates: int) -> Self:
        if n_estimates < 2:
            raise InputError(
                "A tolerance needs an error bar, and one estimate gives none. Give ",
                Name("n_points"),
                ", or more estimates.",
                argument="n_estimates",
                suggestion={"n_estimates": 11},
            )
        limit = max_evaluations
        if limit is not None:
            limit = _checks.integer("max_evaluations", limit, 2 * n_estimates, 2**62, example=10**9)
        if atol is None and rtol is None:
            return cls(None, None, limit)
        return cls(_checked("atol", atol), _checked("rtol", rtol), limit)

    def for_outputs(self, form: Form, outputs: tuple[Any, ...] | None) -> Self:
        """With flat tolerances, which hold one value for all outputs or one for each."""
        if self.atol is None:
            return self
        atol = _flat("atol", self.atol, form, outputs or ())
        rtol = _flat("rtol", self.rtol, form, outputs or ())
        if not (is_positive := atol + rtol > 0).all():
            is_one_each = len(is_positive) > 1
            first = outputs[int(np.argmin(is_positive))] if outputs and is_one_each else None
            raise InputError(
                Name("atol"),
                " or ",
                Name("rtol"),
                " must be positive for every output",
                f", and neither is for {first!r}." if isinstance(first, str) else ".",
                suggestion={"rtol": 1e-4},
            )
        return replace(self, atol=atol, rtol=rtol)

    def at(self, places: Ints) -> Self:
        """The tolerance whose i-th output has the tolerance of this one's output ``places[i]``."""
        if self.atol is None:
            return self
        atol, rtol = (x[places] if len(x) > 1 else x for x in (self.atol, self.rtol))
        return replace(self, atol=atol, rtol=rtol)

    def budget(self, method: Method, integrand: Integrand) -> int:
        """The evaluations of all stages. ``max_evaluations`` also pays for the probe."""
        if self.max_evaluations is None:
            return _quick_budget(integrand) if self.atol is None else MAX_EVALUATIONS
        fills_budget = isinstance(method, Sequential)
        ample = min(_MOST_CHECKS, self.max_evaluations // 50) if fills_budget else 0
        return self.max_evaluations - max(FEWEST_CHECKS, ample)

    def look_size(self, method: Method, planned: int) -> int:
        """The points of the look into the tails: at most half of what the stages leave."""
        if isinstance(method, Sequential):
            return 0
        if self.max_evaluations is None:
            return tails.MOST_POINTS
        pairs = min(tails.MOST_POINTS, (self.max_evaluations - planned) // 2) // 2
        return 2 * pairs if 2 * pairs >= tails.FEWEST_POINTS else 0

    def is_met(self, result: Result, stage: Stage, *, is_sequential: bool, last: bool) -> bool:
        """Whether a stage's bars are narrow enough. The ``last`` that is allowed needs no margin.

        Nor does a sequential method, whose bar shrinks steadily as it keeps its points.
        """
        is_early = is_sequential and self.atol is None and result.n_evaluations < _FEWEST_BY_DEFAULT
        if is_early and not last:
            return False
        margin = 1.0 if last or is_sequential else _MARGIN
        return bool(np.all(margin * result.error <= self._allowed(result, stage)))

    def shortfall(self, result: Result, stage: Stage, remedy: str | None) -> str:
        """What to tell the user of a last stage that has not met the tolerance."""
        errors, asked = np.broadcast_arrays(np.ravel(result.error), self._allowed(result, stage))
        with np.errstate(all="ignore"):
            worst = int(np.argmax(np.where(errors > asked, errors / asked, 0)))
        reason = f"the error is {errors[worst]:.2g}, where {asked[worst]:.2g} was asked for"
        loosen = Message("loosen the tolerance")
        if asked[worst] == 0 and np.ravel(result.estimate)[worst] == 0:
            reason = (
                f"the error is {errors[worst]:.2g}, and a relative tolerance allows none while the "
                "estimate is 0"
            )
            loosen = Message("give ", Name("atol"))
        if not (missed := np.count_nonzero(errors > asked)):
            reason = "the error bar can't be trusted yet"
        elif result.outputs:
            name = result.outputs[worst]
            reason = (
                f"{missed} of {len(errors)} outputs missed it. In the worst, {name!r}, {reason}"
            )
        more = Message(
            "Raise ",
            Name("max_evaluations"),
            f" from {self.max_evaluations or MAX_EVALUATIONS:,}, or ",
            loosen,
            ".",
        )
        return Message(
            f"The tolerance was not met within {result.n_evaluations:,} evaluations: {reason}. ",
            remedy or more,
        )

    def _allowed(self, result: Result, stage: Stage) -> Floats:
        if self.atol is None or self.rtol is None:
            return stage.default_aim
        size = np.nan_to_num(np.abs(result.estimate), posinf=0)  # The logarithm of zero has none.
        allowed: Floats = np.maximum(self.atol, self.rtol * size)
        return allowed


def doubling_sizes(
    method: Method, first: int, check: Callable[[int], None], fits: Callable[[list[int]], bool]
) -> list[int]:
    """N doubles from a power of two on, while ``check`` allows it and the budget ``fits``."""
    sizes, size = list[int](), first
    while size <= _checks.MAX_POINTS:
        n_points = prime_below(size) if method.prefers_primes else size
        if not fits([*sizes, n_points]):
            break
        try:
            check(n_points)
        except InputError:
            if not sizes:
                raise
            break
        sizes.append(n_points)
        size *= 2
    return sizes


def _quick_budget(integrand: Integrand) -> int:
    """The evaluations that a call without a size or a tolerance may take."""
    return min(2**21 if integrand.vectorized else 2**17, max(2**13, 2**28 // integrand.dim))


def _checked(name: str, given: Any) -> Any:
    """Check of a tolerance what can be checked before the outputs are known."""
    if isinstance(given, Mapping):
        for entry in given.values():
            _checked(name, entry)
        return given
    given = 0.0 if given is None else given
    with suppress(ValueError):
        if (values := np.asarray(given)).dtype.kind in "iuf" and (values >= 0).all():
            return given
    raise InputError.about(
        name, f"must be a number ≥ 0, or one for each output, got {given!r:.60}.", example=1e-4
    )


def _has_names(given: Any, outputs: tuple[Any, ...]) -> bool:
    return (is_pandas(given) or is_xarray(given)) and any(isinstance(x, str) for x in outputs)


def _flat(name: str, given: Any, form: Form, outputs: tuple[Any, ...]) -> Floats:
    """One tolerance for all outputs, or one for each flat output.

    An output that isn't named gets 0, and so depends on the other tolerance.
    """
    if isinstance(given, Mapping) or (
        np.ndim(given) and (form.parts or _has_names(given, outputs))
    ):
        from medqmc_dask._report.matching import Matcher

        if (matched := Matcher(name, form, outputs, {}).flat(given)) is not None:
            return np.asarray(matched.fillna(0))
    values, count = np.atleast_1d(given).astype(np.float64), len(outputs) or 1
    if values.shape not in ((1,), (count,)):
        raise InputError.about(
            name,
            f"has {' × '.join(map(str, values.shape))} values, but ",
            Name("func"),
            f" has {count} outputs. Give one for all or one for each.",
            example=1e-4,
        )
    return values
