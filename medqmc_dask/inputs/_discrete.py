"""A discrete distribution of the user's, checked and made a step function."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, zeta

from medqmc_dask._types import Floats
from medqmc_dask.inputs._continuous import refusal, refuse_arrays
from medqmc_dask.inputs._steps import LARGEST, Discrete, Function, Table, edges_of
from medqmc_dask.inputs._tails import quietly

_MOST_TABLED, _MOST_SUMMED = 2**15, 2**21  # Values on each side of the table's centre.
_TABLE_REACH = 9.0  # Scores beyond it are too rare to be worth a table.
_LEAST_TABLED_MASS = 0.5
_NEGLIGIBLE, _MASS_SLACK = 1e-40, 1e-9
_MOST_BEYOND = 1e-6  # The mass that may lie beyond the largest integer.


def is_discrete(source: Any) -> bool:
    from scipy import stats

    if isinstance(getattr(source, "dist", source), stats.rv_discrete):
        return True
    return any(kind.__name__ == "DiscreteDistribution" for kind in type(source).__mro__)


def as_discrete(source: Any, place: str) -> Discrete:
    """Check a frozen or new-style discrete distribution."""
    from scipy import stats

    if isinstance(source, stats.rv_discrete):
        if source.numargs:
            raise refusal(place, f"lacks its parameters ({source.shapes}).")
        source = source()
    with quietly():
        if hasattr(source, "dist"):
            return _frozen(source, place)
        label = " ".join(str(source).split())
        _check_parameters(source, label, place)
        with suppress(NotImplementedError):
            source.cdf(np.clip(0.0, *source.support()), method="formula")
            return _searched(source, (source.cdf, source.ccdf), label, place)
        return _summed(source, label, place)


def _frozen(source: Any, place: str) -> Discrete:
    from scipy import stats

    family = source.dist
    names = (family.shapes or "").replace(",", " ").split()
    given = dict(zip([*names, "loc"], source.args, strict=False)) | source.kwds
    shapes, loc = [given[name] for name in names], given.get("loc", 0)
    is_named = type(family) is type(getattr(stats, str(family.name), None))
    title = family.name if is_named else type(family).__name__
    if hasattr(family, "xk"):
        title, shapes = "rv_discrete", []
    refuse_arrays([loc], place)
    if any(np.asarray(x).dtype.kind not in "biuf" for x in (*shapes, loc)):
        raise refusal(place, f"has parameters that are no numbers: {given!r:.80}.")
    words = [f"{x:.15g}" if np.ndim(x) == 0 else f"{np.size(x)} numbers" for x in shapes]
    if hasattr(family, "xk"):
        words = [f"{family.xk.size} values"]
    if loc != 0:
        words.append(f"loc={loc:.15g}")
    label = f"{title}({', '.join(words)})"
    _check_parameters(source, label, place)
    if hasattr(family, "xk"):
        masses = np.asarray(family.pk, float)  # SciPy has let their sum pass as 1.
        law = _of_masses(label, np.asarray(family.xk, float), masses / masses.sum(), place)
        law.has_floats |= family.xk.dtype.kind == "f"
    elif is_named and title == "zipf":  # SciPy would add up its heavy tail term by term.
        sf = partial(_zipf_sf, *shapes)
        law = _searched(family(*shapes), (partial(_complement, sf), sf), label, place)
    elif type(family)._cdf is stats.rv_discrete._cdf:
        law = _summed(family(*shapes), label, place)
    else:
        standard = family(*shapes)
        law = _searched(standard, (standard.cdf, standard.sf), label, place)
    law.loc, law.is_named = float(loc), is_named and not any(map(np.ndim, shapes))
    return law


def _zipf_sf(a: float, k: Floats) -> Floats:
    return np.asarray(zeta(a, np.maximum(k, 0) + 1) / zeta(a, 1))


def _complement(function: Function, k: Floats) -> Floats:
    return 1 - function(k)


def _check_parameters(source: Any, label: str, place: str) -> None:
    low, high = source.support()
    refuse_arrays([low, high], place)
    if not (low <= high and low < np.inf and high > -np.inf):
        raise refusal(place, f"has invalid parameters: {label}.")


def _window(source: Any, centre: float, width: int) -> Floats:
    low, high = map(float, source.support())
    return np.arange(max(low, centre - width), min(high, centre + width) + 1)


def _searched(source: Any, tails: tuple[Function, Function], label: str, place: str) -> Discrete:
    """A law with a distribution function: a table around its median, and a search beyond."""
    low = float(source.support()[0])
    centre = low if abs(low) < LARGEST else 0.0

    def tabled(values: Floats) -> Discrete:
        ends = np.concatenate([values[:1] - 1, values])
        edges = edges_of(*(np.clip(tail(ends), 0, 1) for tail in tails))
        if np.isnan(edges).any():
            cause = "its distribution function gives NaN. Choose milder parameters."
            raise refusal(place, f"can't be {label}: {cause}", suggest=False)
        return Discrete(label, values, edges, tails)

    centre, width = float(tabled(np.array([centre])).quantiles(np.zeros(1))[0]), 16
    law = tabled(_window(source, centre, width))
    is_worthwhile = np.ptp(ndtr(law._edges)) * _MOST_TABLED / width > _LEAST_TABLED_MASS
    while (
        is_worthwhile
        and min(-law._edges[0], law._edges[-1]) < _TABLE_REACH
        and width < _MOST_TABLED
    ):
        width *= 2
        law = tabled(_window(source, centre, width))
    if (abs(law.quantiles(ndtri([_MOST_BEYOND, 1 - _MOST_BEYOND]))) >= LARGEST).any():
        cause = f"over {_MOST_BEYOND:g} of its mass lies beyond 2^53, where floats skip integers."
        raise refusal(place, f"can't be {label}: {cause}", suggest=False)
    return law


def _summed(source: Any, label: str, place: str) -> Discrete:
    """A law that has only a mass function, which is added up until no more mass is found."""
    centre, width = float(np.clip(0, *source.support())), 16
    while True:
        width *= 4
        values = _window(source, centre, width)
        masses = np.asarray(source.pmf(values), float)
        outer = masses[abs(values - centre) > width / 2].sum()
        if width >= _MOST_SUMMED or (outer < _NEGLIGIBLE and masses.sum() > 1 - _MASS_SLACK):
            return _of_masses(label, values, masses, place)


def _of_masses(label: str, values: Floats, masses: Floats, place: str) -> Discrete:
    total = masses.sum()
    if not (abs(total - 1) <= _MOST_BEYOND and masses.min() >= 0 and np.isfinite(values).all()):
        cause = (
            f"its {len(values):,} values from {values[0]:.15g} to {values[-1]:.15g} have the mass "
            f"{total:.9g}. They must be finite, with probabilities that add up to 1. A subclass "
            "with more values needs a _cdf."
        )
        raise refusal(place, f"can't be {label}: {cause}", suggest=False)
    return Table(label, values[masses > 0], masses[masses > 0] / total)
