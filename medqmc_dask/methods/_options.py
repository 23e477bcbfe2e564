"""The options that several methods share."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Real

import numpy as np

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Setting
from medqmc_dask._points.point_sets import PointSet
from medqmc_dask._points.transforms import Widening
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask.methods._base import Method

WIDEST = 3.0
_MOST_SPREAD = 1e6  # The likelihood ratio's mean square: the evaluations that then count as one.


@dataclass(frozen=True)
class Widenable(Method):
    """A method with the option ``widen``."""

    widen: float | Sequence[float] = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        given = self.widen.tolist() if isinstance(self.widen, np.ndarray) else self.widen
        many = isinstance(given, Sequence)
        factors = list(given) if isinstance(given, Sequence) else [given]
        numbers = all(isinstance(c, Real) and not isinstance(c, bool) for c in factors)
        if not (factors and numbers and all(1 <= c <= WIDEST for c in factors)):
            raise InputError.about(
                "widen",
                f"must be a number from 1 to {WIDEST:g}, or a list of such numbers for the "
                f"leading coordinates, got {self.widen!r:.80}.",
                example=[1.5, 1.2],
            )
        widen = tuple(map(float, factors)) if many and max(factors) > 1 else float(factors[0])
        object.__setattr__(self, "widen", widen)

    def check(self, integrand: Integrand, n_points: int, n_estimates: int) -> None:
        if isinstance(self.widen, Sequence) and len(self.widen) > integrand.dim:
            raise InputError.about(
                "widen",
                f"has {len(self.widen)} entries, but ",
                Setting("dim", integrand.dim),
                ".",
                example=list(self.widen[: min(integrand.dim, 3)]),
            )
        if widening := self._widening(integrand.dim):
            squares = widening.factors**2
            if np.log(squares / np.sqrt(2 * squares - 1)).sum() > np.log(_MOST_SPREAD):
                raise InputError.about(
                    "widen",
                    f"is too strong for {len(squares)} coordinates: nearly every point would get "
                    "a weight of zero. Widen the leading ones only.",
                    example=[1.5, 1.2],
                )

    def _widening(self, dim: int) -> Widening | None:
        if self.widen == 1:
            return None
        factors = np.array(self.widen if isinstance(self.widen, Sequence) else [self.widen] * dim)
        rows = np.flatnonzero(factors > 1)
        return Widening(rows, factors[rows])

    def _adjusted(self, rules: PointSet) -> PointSet:
        """``rules`` under this method's options."""
        widening = self._widening(len(rules.density.marginals))
        return replace(rules, widening=widening) if widening else rules


@dataclass(frozen=True)
class Foldable(Widenable):
    """A lattice method, with the options ``widen`` and ``tent``."""

    tent: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.tent, bool | np.bool_):
            raise InputError.about(
                "tent", f"must be True or False, got {self.tent!r:.60}.", example=True
            )
        object.__setattr__(self, "tent", bool(self.tent))

    def _adjusted(self, rules: PointSet) -> PointSet:
        return super()._adjusted(replace(rules, tent=True) if self.tent else rules)
