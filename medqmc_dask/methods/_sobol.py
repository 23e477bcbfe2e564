"""Sobol' points under Owen's nested scrambling, or Matoušek's linear one."""

from dataclasses import dataclass, field
from typing import ClassVar

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Setting
from medqmc_dask._points.directions import MAX_SOBOL_DIM
from medqmc_dask._points.point_sets import Points, linear_sobol_rules, sobol_rules
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask.methods._base import Cell, Plan
from medqmc_dask.methods._budget import Rounding, leading_bits
from medqmc_dask.methods._options import Widenable, set_flag


@dataclass(frozen=True)
class Sobol(Widenable):
    """The mean, or the median, of k rules of scrambled Sobol' points.

    Each rule is an independent scrambling of the first N points of the sequence that
    ``scipy.stats.qmc.Sobol`` uses. Any N gives unbiased single estimates, but a power of two gives
    much better ones. The dimension is at most 21,201. The string ``"sobol"`` stands for this method
    without options.

    Parameters
    ----------
    scramble : {"nested", "linear"}, optional
        ``"nested"``, the default, is Owen's uniform scrambling. ``"linear"`` is Matoušek's random
        linear scrambling with a digital shift, of all 52 binary digits. It has the same variance,
        but most of that comes from rare large errors.
    median : bool, optional
        If True, the k estimates are combined by their median, and k must be odd. The median passes
        over rare large errors. With linear scrambling it therefore converges faster than the mean
        on functions that are smooth in the unit cube.
    widen : float or sequence of float, optional
        A factor from 1 to 3 by which the tails are stretched, as for `Median`.

    Examples
    --------
    >>> Sobol(scramble="linear", median=True).settings()
    {'name': 'sobol', 'scramble': 'linear', 'median': True}
    """

    name: ClassVar[str] = "sobol"
    scramble: str = field(default="nested", kw_only=True)
    median: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        set_flag(self, "median")
        kind = self.scramble.strip().lower() if isinstance(self.scramble, str) else None
        if kind not in ("nested", "linear"):
            raise InputError.about(
                "scramble",
                f"must be 'nested' or 'linear', got {self.scramble!r:.60}.",
                example="linear",
            )
        object.__setattr__(self, "scramble", kind)

    def check(self, integrand: Integrand, n_points: int, n_estimates: int) -> None:
        super().check(integrand, n_points, n_estimates)
        if integrand.dim > MAX_SOBOL_DIM:
            raise InputError(
                Setting("dim", integrand.dim),
                f" is past the limit of {MAX_SOBOL_DIM} for Sobol' points.",
                suggestion={"method": "median"},
            )

    def _roundings(self) -> list[Rounding]:
        """N is a power of two, or else a sum of as few large ones as it takes."""
        return [leading_bits(count) for count in range(1, 7)]

    def rules(self, cell: Cell, plan: Plan, estimators: range) -> Points:
        density, dim = cell.integrand.density, cell.integrand.dim
        seeds = cell.stream.words(estimators, dim)
        if self.scramble == "nested":
            return self._adjusted(sobol_rules(density, cell.n_points, seeds))
        shifts = cell.stream.words(estimators, dim, purpose=1)
        return self._adjusted(linear_sobol_rules(density, cell.n_points, seeds, shifts))
