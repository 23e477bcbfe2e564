"""One interface over SciPy's two kinds of distribution, with the fastest quantile of each."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from medqmc_dask._errors import InputError
from medqmc_dask._kernels.normal import normal_quantile
from medqmc_dask._types import Floats
from medqmc_dask.inputs._quantile_kernels import laplace_quantile, logistic_quantile
from medqmc_dask.inputs._quantile_table import QuantileTable

_EXAMPLE = "Try density=scipy.stats.logistic() or density=scipy.stats.t(5)."
_LANDMARKS = np.array([1e-3, 0.1, 0.25, 0.5, 0.75, 0.9, 0.999])
# Families with a kernel, by SciPy's name. Uniform points need no more than a location and scale.
_KERNELS: dict[str, Callable[[Floats], None]] = {
    "norm": normal_quantile,
    "logistic": logistic_quantile,
    "laplace": laplace_quantile,
    "uniform": lambda values: None,
}


class _StandardNormal:
    """The default density, without the half second that importing ``scipy.stats`` takes."""

    def cdf(self, y: Floats) -> Any:
        from scipy.special import ndtr

        return ndtr(y)

    def ppf(self, p: Floats) -> Any:
        from scipy.special import ndtri

        return ndtri(p)

    def sf(self, y: Floats) -> Any:
        return self.cdf(-y)

    def isf(self, p: Floats) -> Any:
        return -self.ppf(p)

    def logpdf(self, y: Floats) -> Any:
        return -0.5 * (y * y + math.log(2 * math.pi))

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf


class Marginal:
    """The density of one coordinate: ``loc + scale * standard``, where the family is known."""

    def __init__(
        self, source: Any, label: str, family: str = "", loc: float = 0.0, scale: float = 1.0
    ) -> None:
        self._source, self.label = source, label
        self._family, self._loc, self._scale = family, loc, scale
        self.is_standard_normal = (family, loc, scale) == ("norm", 0.0, 1.0)

    def _call(self, names: tuple[str, ...], x: ArrayLike) -> Floats:
        function = next(getattr(self._source, n) for n in names if hasattr(self._source, n))
        return np.asarray(function(np.asarray(x, dtype=np.float64)), dtype=np.float64)

    def cdf(self, y: ArrayLike) -> Floats:
        return self._call(("cdf",), y)

    def sf(self, y: ArrayLike) -> Floats:
        return self._call(("sf", "ccdf"), y)

    def ppf(self, p: ArrayLike) -> Floats:
        return self._call(("ppf", "icdf"), p)

    def isf(self, p: ArrayLike) -> Floats:
        return self._call(("isf", "iccdf"), p)

    def logpdf(self, y: ArrayLike) -> Floats:
        return self._call(("logpdf",), y)

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = self._source.support()
        return float(low), float(high)

    @cached_property
    def landmarks(self) -> Floats:
        """A few quantiles, which tell this density from another."""
        with np.errstate(all="ignore"):
            return self.ppf(_LANDMARKS)

    @cached_property
    def _table(self) -> QuantileTable:
        return QuantileTable(self.ppf, self.isf)

    def quantile(self, values: Floats) -> None:
        """Replace each u of a flat, contiguous array by its quantile, which is always finite."""
        if self._family not in _KERNELS:
            self._table(values)
            np.clip(values, *self.support, out=values)
            return
        _KERNELS[self._family](values)
        if (self._loc, self._scale) != (0.0, 1.0):
            values *= self._scale
            values += self._loc


class Density:
    """The product of one ``Marginal`` for each coordinate."""

    def __init__(self, marginals: Sequence[Marginal]) -> None:
        self.marginals = tuple(marginals)
        self._runs = [(key, len(list(run))) for key, run in itertools.groupby(self.marginals)]
        self.is_standard_normal = all(marginal.is_standard_normal for marginal, _ in self._runs)

    def quantile(self, points: Floats) -> None:
        """Map a C-ordered ``(dim, n)`` array from the open unit cube to this density, in place."""
        first = 0
        for marginal, count in self._runs:
            marginal.quantile(points[first : first + count].reshape(-1))
            first += count

    def settings(self) -> dict[str, Any]:
        """Plain values that identify the density, for a store's attributes."""
        if self.is_standard_normal:
            return {"label": _NORMAL.label}
        labels = ", ".join(marginal.label for marginal, _ in self._runs)
        # Unequal weights make a change of order show.
        weights = np.sqrt(np.arange(1, len(self.marginals) + 1))
        mean = weights @ [marginal.landmarks for marginal in self.marginals] / weights.sum()
        return {"label": labels, "quantiles": [float(f"{value:.10g}") for value in mean]}


_NORMAL = Marginal(_StandardNormal(), "norm()", "norm")


@lru_cache(maxsize=16)
def _normal_density(dim: int) -> Density:
    return Density([_NORMAL] * dim)


def as_density(density: object, dim: int) -> Density:
    """Check the user's ``density``: None, a continuous SciPy distribution, or one a coordinate."""
    if density is None:
        return _normal_density(dim)
    if isinstance(density, Density):
        return density
    if not isinstance(density, list | tuple | np.ndarray):
        return Density([_as_marginal(density, "density")] * dim)
    if len(density) != dim:
        raise InputError(
            f"density has {len(density)} entries, but dim={dim}. Give one distribution, or one "
            f"for each coordinate: density=[scipy.stats.norm()] * {dim}."
        )
    seen: dict[int, Marginal] = {}
    for j, entry in enumerate(density):
        if id(entry) not in seen:
            seen[id(entry)] = _as_marginal(entry, f"density[{j}]")
    return Density([seen[id(entry)] for entry in density])


def _as_marginal(source: Any, name: str) -> Marginal:
    if source is None:
        return _NORMAL
    from scipy import stats

    family = getattr(source, "dist", source)
    ancestors = [kind.__name__ for kind in type(source).__mro__]
    if isinstance(family, stats.rv_discrete) or "DiscreteDistribution" in ancestors:
        raise InputError(f"{name} is a discrete distribution, but must be continuous. {_EXAMPLE}")
    if isinstance(source, stats.rv_continuous):
        if source.numargs:
            raise InputError(f"{name} lacks its parameters ({source.shapes}). {_EXAMPLE}")
        source = source()
    if isinstance(family, stats.rv_continuous):
        marginal = _frozen_marginal(source, name)
    elif hasattr(source, "icdf") and not isinstance(source, type):
        marginal = _new_style_marginal(source, name)
    else:
        raise InputError(
            f"{name} must be a continuous SciPy distribution of one variable, "
            f"got {source!r}. {_EXAMPLE}"
        )
    if not np.isfinite(marginal.landmarks).all() or not np.ptp(marginal.landmarks) > 0:
        raise InputError(f"{name} has invalid parameters: {marginal.label}. {_EXAMPLE}")
    return marginal


def _refuse_arrays(values: Sequence[Any], name: str) -> None:
    if any(np.ndim(value) for value in values):
        raise InputError(
            f"{name} has arrays for parameters. Give one distribution for each coordinate: "
            "density=[scipy.stats.norm(0, 1), scipy.stats.norm(0, 2)]."
        )


def _frozen_marginal(source: Any, name: str) -> Marginal:
    from scipy import stats

    _refuse_arrays([*source.args, *source.kwds.values()], name)
    family: Any = source.dist
    shapes = (family.shapes or "").replace(",", " ").split()
    given = dict(zip([*shapes, "loc", "scale"], source.args, strict=False)) | source.kwds
    values = tuple(float(given[shape]) for shape in shapes)
    loc, scale = float(given.get("loc", 0)), float(given.get("scale", 1))
    title = str(family.name)
    if type(family) is type(getattr(stats, title, None)):
        return _named_marginal(title, values, loc, scale)
    return Marginal(source, _label(type(family).__name__, values, loc, scale))


@lru_cache(maxsize=1024)
def _named_marginal(family: str, shapes: tuple[float, ...], loc: float, scale: float) -> Marginal:
    """Equal distributions share one object, and with it one table."""
    from scipy import stats

    source = getattr(stats, family)(*shapes, loc=loc, scale=scale)
    return Marginal(source, _label(family, shapes, loc, scale), family, loc, scale)


def _new_style_marginal(source: Any, name: str) -> Marginal:
    from scipy import stats

    _refuse_arrays([source.icdf(0.5)], name)
    if isinstance(source, stats.Normal):
        return _named_marginal("norm", (), float(source.mu), float(source.sigma))
    if isinstance(source, stats.Uniform):
        return _named_marginal("uniform", (), float(source.a), float(source.b - source.a))
    if isinstance(source, getattr(stats, "Logistic", ())):  # SciPy has it from 1.17 on.
        return _named_marginal("logistic", (), 0.0, 1.0)
    return Marginal(source, " ".join(str(source).split()))


def _label(family: str, shapes: tuple[float, ...], loc: float, scale: float) -> str:
    parts = [f"{value:.15g}" for value in shapes]
    parts += [f"loc={loc:.15g}"] * (loc != 0) + [f"scale={scale:.15g}"] * (scale != 1)
    return f"{family}({', '.join(parts)})"
