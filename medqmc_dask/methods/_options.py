"""The options that several methods share."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Self

import numpy as np

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Setting
from medqmc_dask._points.point_sets import PointSet
from medqmc_dask._points.transforms import Widening
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask.methods._base import Method

WIDEST = 3.0
# The limit on the mean square of the points' weights. So many evaluations then count as one.
MOST_SPREAD = 1e6


def as_numbers(option: Any) -> tuple[list[Any], bool]:
    """The numbers of an option, or none if it holds anything else, and whether it is a sequence."""
    given = option.tolist() if isinstance(option, np.ndarray) else option
    many = isinstance(given, Sequence)
    values = list(given) if many else [given]
    are_numbers = all(isinstance(c, Real) and not isinstance(c, bool) for c in values)
    return values if are_numbers else [], many


def check_length(name: str, option: object, dim: int) -> None:
    """An option for the leading coordinates can't have more entries than there are."""
    if isinstance(option, Sequence) and len(option) > dim:
        raise InputError.about(
            name,
            f"has {len(option)} entries, but ",
            Setting("dim", dim),
            ".",
            example=list(option[: min(dim, 3)]),
        )


def set_flag(method: Method, name: str) -> None:
    """Check an option that is True or False, and make it a plain bool."""
    value = getattr(method, name)
    if not isinstance(value, bool | np.bool_):
        raise InputError.about(name, f"must be True or False, got {value!r:.60}.", example=True)
    object.__setattr__(method, name, bool(value))


@dataclass(frozen=True)
class Widenable(Method):
    """A method with the option ``widen``."""

    widen: float | Sequence[float] = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        factors, many = as_numbers(self.widen)
        if not (factors and all(1 <= c <= WIDEST for c in factors)):
            raise InputError.about(
                "widen",
                f"must be a number from 1 to {WIDEST:g}, or a list of such numbers for the "
                f"leading coordinates, got {self.widen!r:.80}.",
                example=[1.5, 1.2],
            )
        widen = tuple(map(float, factors)) if many and max(factors) > 1 else float(factors[0])
        object.__setattr__(self, "widen", widen)

    def check(self, integrand: Integrand, n_points: int, n_estimates: int) -> None:
        check_length("widen", self.widen, integrand.dim)
        widening = self._widening(integrand.dim)
        if widening and widening.log_spread > np.log(MOST_SPREAD):
            raise InputError.about(
                "widen",
                f"is too strong for {len(widening.rows)} coordinates: nearly every point would get "
                "a weight of zero. Widen the leading ones only.",
                example=[1.5, 1.2],
            )
        super().check(integrand, n_points, n_estimates)

    def leading(self, dim: int) -> Self:
        """This method for the first ``dim`` coordinates, with its lists of options cut to fit."""
        lists = {name: vars(self).get(name) for name in ("widen", "truncate")}
        long = {name: x[:dim] for name, x in lists.items() if isinstance(x, tuple) and len(x) > dim}
        if not long:
            return self
        shorter = copy.copy(self)
        vars(shorter).update(long)
        shorter.__post_init__()
        return shorter

    def _widening(self, dim: int) -> Widening | None:
        if self.widen == 1:
            return None
        factors = np.array(self.widen if isinstance(self.widen, Sequence) else [self.widen] * dim)
        rows = np.flatnonzero(factors > 1)
        return Widening(rows, factors[rows])

    def _adjusted(self, rules: PointSet) -> PointSet:
        widening = self._widening(len(rules.density.marginals))
        return replace(rules, widening=widening) if widening else rules


@dataclass(frozen=True)
class Foldable(Widenable):
    """A lattice method, with the options ``widen`` and ``tent``."""

    tent: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        set_flag(self, "tent")

    def _adjusted(self, rules: PointSet) -> PointSet:
        return super()._adjusted(replace(rules, tent=True) if self.tent else rules)
