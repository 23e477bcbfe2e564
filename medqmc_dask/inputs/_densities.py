"""The user's ``density``, checked: one marginal for each coordinate."""

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from medqmc_dask._errors import AccuracyWarning, InputError, warn
from medqmc_dask._messages import Code, Either, Name, Part, Setting
from medqmc_dask._types import Floats
from medqmc_dask.inputs._marginal import Marginal, parameters
from medqmc_dask.inputs._subclasses import (
    EXACT_MASS,
    ROUGH_MASS,
    has_quantiles,
    new_style_mass,
    total_mass,
)
from medqmc_dask.inputs._tails import quietly

__all__ = ["Density", "Marginal", "as_density"]

_EXAMPLE = {"density": Code("scipy.stats.logistic()", "logistic")}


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

    def assemble(self, y: Floats) -> Any:
        """What a vectorised integrand receives at ``(n, dim)`` points: an array, or a dict."""
        return y

    def settings(self) -> dict[str, Any]:
        """Plain values that identify the density, for a store's attributes.

        The label and the quantiles are as the first release wrote them. Its stores lack the
        details, which are left out where the label says all.
        """
        if self.is_standard_normal:
            return {"label": _NORMAL.label}
        labels = ", ".join(marginal.label for marginal, _ in self._runs)
        # Unequal weights make a change of order show.
        weights = np.sqrt(np.arange(1, len(self.marginals) + 1))
        with np.errstate(all="ignore"):
            mean = weights @ [marginal.landmarks for marginal in self.marginals] / weights.sum()
        settings = {"label": labels, "quantiles": [float(f"{x:.10g}") for x in np.nan_to_num(mean)]}
        details = [[count, *marginal.details] for marginal, count in self._runs]
        return settings if details == [[len(self.marginals)]] else settings | {"details": details}


_NORMAL = Marginal(_StandardNormal(), "norm()", "norm")
_UNIFORM = Marginal(None, "uniform()", "uniform")  # Its quantile needs nothing of SciPy.


@lru_cache(maxsize=16)
def _normal_density(dim: int) -> Density:
    return Density([_NORMAL] * dim)


def standard_density(is_uniform: Iterable[bool]) -> Density:
    """Uniform on (0, 1) in some coordinates, and standard normal in the others."""
    return Density([_UNIFORM if each else _NORMAL for each in is_uniform])


def fixed_dim(density: object) -> int | None:
    """The dimension, if the user's ``density`` fixes it."""
    return len(density) if isinstance(density, list | tuple) else None


def as_density(density: object, dim: int) -> Density:
    """Check the user's ``density``: None, a continuous SciPy distribution, or one a coordinate."""
    if density is None:
        return _normal_density(dim)
    if isinstance(density, Density):
        return density
    if not isinstance(density, list | tuple | np.ndarray):
        return Density([_as_marginal(density, "")] * dim)
    if len(density) != dim:
        raise InputError(
            Name("density"),
            f" has {len(density)} entries, but ",
            Setting("dim", dim),
            ". Give one distribution, or one for each coordinate",
            Either(f": density=[scipy.stats.norm()] * {dim}"),
            ".",
        )
    seen: dict[int, Marginal] = {}
    for j, entry in enumerate(density):
        if id(entry) not in seen:
            seen[id(entry)] = _as_marginal(entry, f"[{j}]")
    return Density([seen[id(entry)] for entry in density])


def _refusal(place: str, *parts: Part, suggest: bool = True) -> InputError:
    """``place`` is the index of a list's entry, such as "[2]", or else empty."""
    return InputError(
        Name("density"), f"{place} ", *parts, suggestion=_EXAMPLE if suggest else None
    )


def _as_marginal(source: Any, place: str) -> Marginal:
    if source is None:
        return _NORMAL
    from scipy import stats

    family = getattr(source, "dist", source)
    ancestors = [kind.__name__ for kind in type(source).__mro__]
    if isinstance(family, stats.rv_discrete) or "DiscreteDistribution" in ancestors:
        raise _refusal(place, "is a discrete distribution, but must be continuous.")
    with quietly():
        if isinstance(source, stats.rv_continuous):
            if source.numargs:
                raise _refusal(place, f"lacks its parameters ({source.shapes}).")
            source = source()
        if isinstance(family, stats.rv_continuous):
            marginal = _frozen_marginal(source, place)
        elif hasattr(source, "icdf") and not isinstance(source, type):
            marginal = _new_style_marginal(source, place)
        else:
            kind = "a continuous SciPy distribution of one variable"
            raise _refusal(place, f"must be {kind}, got {source!r}.")
        if np.isnan(marginal.support).any():
            raise _refusal(place, f"has invalid parameters: {marginal.label}.")
        if isinstance(family, stats.rv_continuous):
            _check_definition(family, marginal.label, place)
            _check_mass(total_mass(family, parameters(source)[0]), marginal.label, place)
        else:
            _check_mass(new_style_mass(source), marginal.label, place)
        if marginal.objection:
            raise _refusal(place, f"can't be {marginal.label}: {marginal.objection}", suggest=False)
    return marginal


def _check_definition(family: Any, label: str, place: str) -> None:
    if not has_quantiles(family):
        cause = (
            "it defines none of _pdf, _cdf and _ppf, and SciPy derives them from nothing else. "
            "If it has a _logpdf, add a _pdf that returns np.exp(self._logpdf(x))."
        )
        raise _refusal(place, f"can't be {label}: {cause}", suggest=False)


def _check_mass(mass: float, label: str, place: str) -> None:
    if abs(mass - 1) <= EXACT_MASS:
        return
    cause = f"its total mass is {mass:.7g}, not 1."
    if abs(mass - 1) <= ROUGH_MASS:
        advice = "The error bar leaves out the bias from that. Divide it by its mass."
        warn(AccuracyWarning(Name("density"), f"{place} is {label}, and {cause} {advice}"))
        return
    advice = "Divide it by its mass, and check the ends of its support."
    if mass < 1:
        advice += " If quadrature has missed a narrow peak, narrow the support to it."
    raise _refusal(place, f"can't be {label}: {cause} {advice}", suggest=False)


def _refuse_arrays(values: Sequence[Any], place: str) -> None:
    if any(np.ndim(value) for value in values):
        example = Either(": density=[scipy.stats.norm(0, 1), scipy.stats.norm(0, 2)]")
        advice = "has arrays for parameters. Give one distribution for each coordinate"
        raise _refusal(place, advice, example, ".", suggest=False)


def _frozen_marginal(source: Any, place: str) -> Marginal:
    from scipy import stats

    _refuse_arrays([*source.args, *source.kwds.values()], place)
    family: Any = source.dist
    shapes, loc, scale = parameters(source)
    title = str(family.name)
    original: Any = getattr(stats, title, None)
    if type(family) is not type(original):
        title = type(family).__name__
    # The stable distributions have settings beside their parameters, such as the parameterization.
    elif title != "levy_stable" and (family.a, family.b) == (original.a, original.b):
        return _named_marginal(title, shapes, loc, scale)
    return Marginal(source, _label(title, shapes, loc, scale), "", loc, scale)


@lru_cache(maxsize=1024)
def _named_marginal(family: str, shapes: tuple[float, ...], loc: float, scale: float) -> Marginal:
    """Equal distributions share one object."""
    from scipy import stats

    source = getattr(stats, family)(*shapes, loc=loc, scale=scale)
    return Marginal(source, _label(family, shapes, loc, scale), family, loc, scale)


def _new_style_marginal(source: Any, place: str) -> Marginal:
    from scipy import stats

    _refuse_arrays(source.support(), place)
    if np.isnan(source.support()).any():
        raise _refusal(
            place,
            "has invalid parameters, whose values SciPy has discarded. Check those that it was "
            "made with against their ranges, such as sigma > 0 or a < b.",
        )
    if type(source).__module__.startswith("scipy."):  # A subclass may be another distribution.
        if isinstance(source, stats.Normal):
            return _named_marginal("norm", (), float(source.mu), float(source.sigma))
        if isinstance(source, stats.Uniform):
            return _named_marginal(
                "uniform", (), float(source.a), float(source.b) - float(source.a)
            )
        if isinstance(source, getattr(stats, "Logistic", ())):  # SciPy has it from 1.17 on.
            return _named_marginal("logistic", (), 0.0, 1.0)
    return Marginal(source, " ".join(str(source).split()))


def _label(family: str, shapes: tuple[float, ...], loc: float, scale: float) -> str:
    parts = [f"{value:.15g}" for value in shapes]
    parts += [f"loc={loc:.15g}"] * (loc != 0) + [f"scale={scale:.15g}"] * (scale != 1)
    return f"{family}({', '.join(parts)})"
