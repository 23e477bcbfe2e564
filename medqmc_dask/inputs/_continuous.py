"""A continuous distribution of the user's, checked and made a ``Marginal``."""

import math
from collections.abc import Sequence
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from medqmc_dask._errors import AccuracyWarning, InputError, warn
from medqmc_dask._messages import Code, Either, Name, Part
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

_EXAMPLE = {"density": Code("scipy.stats.logistic()", "logistic")}
_CONSTANT = Either(
    " A constant is no input: pass it to func in args, or through a closure.",
    " A constant is no input: give it with -p NAME=VALUE.",
    " A constant is no input: give it under [parameters].",
)
_JOINT = (
    " The joint distributions that are supported are scipy.stats.multivariate_normal, and "
    "GaussianCopula and BrownianMotion from medqmc_dask.inputs, each alone or in a dict. Build any "
    "other in the integrand, from independent inputs."
)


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


NORMAL = Marginal(_StandardNormal(), "norm()", "norm")


def refusal(place: str, *parts: Part, suggest: bool = True) -> InputError:
    """The error for a bad ``density``.

    ``place`` leads to an entry of ``density``, as "[2]" or "['load']" do, or is empty.

    The example would replace all of ``density``, so it is not suggested for an entry.
    """
    suggestion = _EXAMPLE if suggest and not place else None
    return InputError(Name("density"), f"{place} ", *parts, suggestion=suggestion)


def as_marginal(source: Any, place: str) -> Marginal:
    """Check a frozen or new-style continuous distribution. None is the standard normal."""
    if source is None:
        return NORMAL
    from scipy import stats

    family = getattr(source, "dist", source)
    with quietly():
        if isinstance(source, stats.rv_continuous):
            if source.numargs:
                raise refusal(place, f"lacks its parameters ({source.shapes}).")
            source = source()
        if isinstance(family, stats.rv_continuous):
            marginal = _frozen_marginal(source, place)
        elif hasattr(source, "icdf") and not isinstance(source, type):
            marginal = _new_style_marginal(source, place)
        else:
            kind = "a discrete or continuous SciPy distribution of one variable"
            if type(source).__module__ == type(stats.multivariate_normal).__module__:
                fault = f"must be {kind}, got {type(source).__name__.removesuffix('_frozen')}."
                raise refusal(place, fault, _JOINT, suggest=False)
            advice = _CONSTANT if place and isinstance(source, Real | np.ndarray) else ""
            raise refusal(place, f"must be {kind}, got {source!r:.80}.", advice)
        if isinstance(family, stats.rv_continuous) and parameters(source)[2] == 0:
            fault = f"has invalid parameters: {marginal.label}."
            raise refusal(place, fault, _CONSTANT, suggest=False)
        if np.isnan(marginal.support).any():
            raise refusal(place, f"has invalid parameters: {marginal.label}.")
        if isinstance(family, stats.rv_continuous):
            _check_definition(family, marginal.label, place)
            _check_mass(total_mass(family, parameters(source)[0]), marginal.label, place)
        else:
            _check_mass(new_style_mass(source), marginal.label, place)
        if marginal.objection:
            raise refusal(place, f"can't be {marginal.label}: {marginal.objection}", suggest=False)
    return marginal


def _check_definition(family: Any, label: str, place: str) -> None:
    if not has_quantiles(family):
        cause = (
            "it defines none of _pdf, _cdf and _ppf, and SciPy derives them from nothing else. "
            "If it has a _logpdf, add a _pdf that returns np.exp(self._logpdf(x))."
        )
        raise refusal(place, f"can't be {label}: {cause}", suggest=False)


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
    raise refusal(place, f"can't be {label}: {cause} {advice}", suggest=False)


def refuse_arrays(values: Sequence[Any], place: str) -> None:
    if any(np.ndim(value) for value in values):
        example = Either(": density=[scipy.stats.norm(0, 1), scipy.stats.norm(0, 2)]")
        advice = "has arrays for parameters. Give one distribution for each coordinate"
        raise refusal(place, advice, example, ".", suggest=False)


def _frozen_marginal(source: Any, place: str) -> Marginal:
    from scipy import stats

    refuse_arrays([*source.args, *source.kwds.values()], place)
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

    refuse_arrays(source.support(), place)
    if np.isnan(source.support()).any():
        raise refusal(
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
    if loc != 0:
        parts.append(f"loc={loc:.15g}")
    if scale != 1:
        parts.append(f"scale={scale:.15g}")
    return f"{family}({', '.join(parts)})"
