"""The option ``truncate``: a box in place of the quantile, for the leading coordinates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from medqmc_dask._errors import InputError
from medqmc_dask._points.point_sets import PointSet
from medqmc_dask._points.transforms import Box
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask.methods._options import MOST_SPREAD, Foldable, as_numbers, check_length

_SMALLEST, _LARGEST = 1.0, 20.0
_LARGEST_SCORE = 8.2  # Other densities go through a probability, which is resolved to 2^-53.


@dataclass(frozen=True)
class Truncatable(Foldable):
    """A lattice method, with the options ``widen``, ``tent`` and ``truncate``."""

    truncate: float | Sequence[float] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.truncate is None:
            return
        widths, many = as_numbers(self.truncate)
        if not (widths and all(_SMALLEST <= b <= _LARGEST for b in widths)):
            raise _refusal(
                f"must be a half-width from {_SMALLEST:g} to {_LARGEST:g}, or a list of them for "
                f"the leading coordinates, got {self.truncate!r:.80}."
            )
        truncate = tuple(map(float, widths)) if many else float(widths[0])
        object.__setattr__(self, "truncate", truncate)

    def check(self, integrand: Integrand, n_points: int, n_estimates: int) -> None:
        super().check(integrand, n_points, n_estimates)
        check_length("truncate", self.truncate, integrand.dim)
        box, widening = self._box(integrand.dim), self._widening(integrand.dim)
        if box is None:
            return
        if widening and widening.rows[0] < box.dim:
            raise InputError.about(
                "widen",
                f"and truncate both apply to coordinate {widening.rows[0]}. Give widen a 1 for "
                "each truncated coordinate, as in truncate=[6, 6] with widen=[1, 1, 1.5].",
            )
        if box.log_spread + (widening.log_spread if widening else 0) > math.log(MOST_SPREAD):
            raise _refusal(
                f"is too wide for {box.dim} coordinates: nearly every point would get a weight of "
                "zero. Truncate the leading ones only."
            )
        if not integrand.density.is_standard_normal and box.half_widths.max() > _LARGEST_SCORE:
            raise _refusal(
                f"can be at most {_LARGEST_SCORE} unless the density is standard normal, got "
                f"{box.half_widths.max():g}. It counts standard deviations of the normal score."
            )

    def _box(self, dim: int) -> Box | None:
        if self.truncate is None:
            return None
        many = isinstance(self.truncate, Sequence)
        return Box(np.array(self.truncate if many else [self.truncate] * dim))

    def _adjusted(self, rules: PointSet) -> PointSet:
        box = self._box(len(rules.density.marginals))
        return super()._adjusted(replace(rules, box=box) if box else rules)


def _refusal(fault: str) -> InputError:
    return InputError.about("truncate", fault, example=[6, 6])
