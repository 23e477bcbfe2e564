"""The density of one coordinate, with the fastest sound way to its quantiles."""

import math
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from medqmc_dask._errors import InputError
from medqmc_dask._kernels.normal import normal_quantile
from medqmc_dask._messages import Name
from medqmc_dask._pickling import keep_normals_whole
from medqmc_dask._types import Floats
from medqmc_dask.inputs._quantile_kernels import laplace_quantile, logistic_quantile
from medqmc_dask.inputs._quantile_table import LANDMARKS, QuantileTable
from medqmc_dask.inputs._roots import LARGEST
from medqmc_dask.inputs._tails import FAILURES, ComplementTail, function_of, quietly

# Families with a kernel, by SciPy's name. Uniform points need no more than a location and scale.
_KERNELS: dict[str, Callable[[Floats], None]] = {
    "norm": normal_quantile,
    "logistic": logistic_quantile,
    "laplace": laplace_quantile,
    "uniform": lambda values: None,
}
_KERNEL_REACH = 1000  # No kernel returns a larger value.
_EDGE, _FAR_SCORE = 2.0**-53, 8.0
_PROFILE = (np.arange(256) + 0.4) / 256
_PROFILE_TAILS = np.array([2.0**-11, 2.0**-14, 2.0**-18])
_PROFILE_SUMS = 8


class Marginal:
    """The density of one coordinate: ``loc + scale * standard``.

    ``source`` is the whole distribution, and ``family`` its name if it is one of SciPy's own.
    """

    def __init__(
        self,
        source: Any,
        label: str,
        family: str = "",
        loc: float = 0.0,
        scale: float = 1.0,
    ) -> None:
        self._source, self.label = source, label
        self._family, self._loc, self._scale = family, loc, scale
        self.is_standard_normal = (family, loc, scale) == ("norm", 0.0, 1.0)

    def __getstate__(self) -> dict[str, Any]:
        keep_normals_whole()
        return vars(self)

    def _call(self, name: str, x: ArrayLike) -> Floats:
        return np.asarray(function_of(self._source, name)(np.asarray(x, np.float64)), np.float64)

    def cdf(self, y: ArrayLike) -> Floats:
        return self._call("cdf", y)

    def sf(self, y: ArrayLike) -> Floats:
        return self._call("sf", y)

    def ppf(self, p: ArrayLike) -> Floats:
        return self._tail_quantile("ppf", p)

    def isf(self, p: ArrayLike) -> Floats:
        return self._tail_quantile("isf", p)

    def logpdf(self, y: ArrayLike) -> Floats:
        return self._call("logpdf", y)

    def _tail_quantile(self, name: str, p: ArrayLike) -> Floats:
        """SciPy's own quantile, unless it has failed its checks."""
        if self._family in _KERNELS:
            return self._call(name, p)
        lower, upper = self._standard.sides
        side = upper if name == "isf" else lower
        if not (side.is_doubtful or isinstance(side.tail, ComplementTail)):
            return self._call(name, p)
        p = np.asarray(p, np.float64)
        standard = side(p.ravel()).reshape(p.shape)
        return self._loc + self._scale * standard

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = self._source.support()
        return float(low), float(high)

    @cached_property
    def _standard(self) -> QuantileTable:
        """The table of the distribution without its location and scale."""
        from scipy import stats

        family = getattr(self._source, "dist", self._source)
        shapes = parameters(self._source)[0] if family is not self._source else ()
        if self._family:
            return _shared_table(self._family, shapes)
        return QuantileTable(family, shapes, piecewise=isinstance(family, stats.rv_histogram))

    def quantile(self, values: Floats) -> None:
        """Replace each u of a flat, contiguous array by its quantile, which is always finite."""
        if self._family in _KERNELS:
            _KERNELS[self._family](values)
        elif not self._standard(values):
            raise InputError(Name("density"), f" can't be {self.label}: {self._unsound('tail')}")
        if (self._loc, self._scale) != (0.0, 1.0):
            with np.errstate(over="ignore", under="ignore"):
                values *= self._scale
                values += self._loc
        if self._family not in _KERNELS or math.isinf(abs(self._loc) + self._scale * _KERNEL_REACH):
            low, high = self.support
            np.clip(values, max(low, -LARGEST), min(high, LARGEST), out=values)

    def of_scores(self, z: Floats) -> Floats:
        """The quantiles at Φ(z). Far out they come from the tail, where Φ(z) would round to 1."""
        if self._family == "norm":
            return self._loc + self._scale * z
        y: Floats = ndtr(z).clip(_EDGE, 1 - _EDGE)
        self.quantile(y)
        for sign, quantile in ((-1, self.ppf), (1, self.isf)):
            if (far := np.flatnonzero(sign * z > _FAR_SCORE)).size:
                with quietly(), suppress(*FAILURES):
                    exact = quantile(ndtr(-abs(z[far])))
                    is_sound = np.isfinite(exact) & (sign * exact > sign * y[far])
                    y[far[is_sound]] = exact[is_sound].clip(*self.support)
        return y

    @cached_property
    def objection(self) -> str:
        """Why no run can use this density, or an empty string."""
        if self._family in _KERNELS:
            y = self._call("ppf", LANDMARKS)
        else:
            y = self._loc + self._scale * self._standard.landmarks
        if (abs(y) >= LARGEST).any() or (abs(y - self._loc) >= LARGEST * self._scale).any():
            return (
                "over 0.1% of its mass lies beyond the largest floating-point number. "
                "Integrate over its logarithm, or apply the scale inside the integrand."
            )
        tabled = self._family not in _KERNELS
        if np.isnan(y).any() or (tabled and not all(s.is_sound for s in self._standard.sides)):
            return self._unsound("bulk")
        if np.ptp(y) == 0:
            return (
                f"in double precision, 99.8% of its mass lies on the one number {y[0]:.17g}. "
                "Integrate over its logarithm, or apply the location inside the integrand."
            )
        return ""

    def _unsound(self, part: str) -> str:
        if any(side.tail.is_vast for side in self._standard.sides):
            return (
                "its tail reaches beyond 1e150, where SciPy's functions for it overflow. "
                "Integrate over its logarithm."
            )
        failure = next((f" ({s.tail.failure})" for s in self._standard.sides if s.tail.failure), "")
        return (
            f"in its {part}, neither its quantile function nor its distribution function agrees "
            f"with its density{failure}. Choose milder parameters, or take a uniform density and "
            "apply a quantile function of your own inside the integrand."
        )

    @cached_property
    def landmarks(self) -> Floats:
        """A few quantiles, as stores record them: SciPy's own, wherever it has them."""
        with quietly():
            try:
                if np.isfinite(y := self._call("ppf", LANDMARKS)).all():
                    return y
            except (ArithmeticError, ValueError, TypeError, RuntimeError):
                pass
        y = LANDMARKS.copy()
        self.quantile(y)
        return y

    @cached_property
    def details(self) -> list[str | float]:
        """What tells this density from others with its label. SciPy's families need nothing.

        The numbers are large beside their rounding, since stores compare them to nine digits.
        """
        if self._family:
            return []
        y = _PROFILE.copy()
        self._standard(y)
        tails = self._standard.exact(np.concatenate([_PROFILE_TAILS, 1 - _PROFILE_TAILS]))
        with np.errstate(all="ignore"):
            centre = y[y.size // 2]
            width = float(np.median(abs(y - centre)) or np.ptp(y) or 1)
            distances = np.nan_to_num(np.arcsinh(abs(np.concatenate([y, tails]) - centre) / width))
            weighted = np.minimum(distances, 1e3) * np.sqrt(np.arange(1, distances.size + 1))
            place = f"{np.round(centre / width, 6) + 0.0}"
        sums = [float(part.sum()) for part in np.array_split(weighted, _PROFILE_SUMS)]
        return [_data_checksum(self._source), place, width, *sums]


def parameters(frozen: Any) -> tuple[tuple[float, ...], float, float]:
    """The shapes, the location and the scale of a frozen distribution."""
    names = (frozen.dist.shapes or "").replace(",", " ").split()
    given = dict(zip([*names, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
    shapes = tuple(float(given[name]) for name in names)
    return shapes, float(given.get("loc", 0)), float(given.get("scale", 1))


@lru_cache(maxsize=256)
def _shared_table(family: str, shapes: tuple[float, ...]) -> QuantileTable:
    """One table serves all locations and scales."""
    from scipy import stats

    return QuantileTable(getattr(stats, family), shapes)


def _data_checksum(source: Any) -> str:
    """Of a histogram's bins or a mixture's weights, which may differ where no quantile shows it."""
    histogram = getattr(getattr(source, "dist", None), "_histogram", ())
    data = np.concatenate([*histogram, getattr(source, "weights", [])])
    return f"{zlib.crc32(' '.join(f'{number:.10g}' for number in data).encode()):08x}"
