"""A discrete law as a step function of a standard normal score.

The methods see only the score, so a drift or wider tails get their exact weights.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, zeta

from medqmc_dask._types import Floats
from medqmc_dask.inputs._continuous import NORMAL, refusal, refuse_arrays
from medqmc_dask.inputs._laws import Law, checksum
from medqmc_dask.inputs._tails import quietly

_LARGEST = 2.0**53  # Floats hold every integer up to here.
_MOST_TABLED, _MOST_SUMMED = 2**15, 2**21  # Values on each side of the table's centre.
_TABLE_REACH = 9.0  # Scores beyond it are too rare to be worth a table.
_LEAST_TABLED_MASS = 0.5
_NEGLIGIBLE, _MASS_SLACK = 1e-40, 1e-9
_MOST_BEYOND = 1e-6  # The mass that may lie beyond the largest integer.
_PROFILE = np.linspace(-4, 4, 33)

Function = Callable[[Floats], Floats]


class Discrete(Law):
    """``values[i]`` is taken where the score lies between ``edges[i]`` and ``edges[i + 1]``.

    Beyond the edges, the integers are searched by ``tails``: the functions cdf and sf.
    """

    marginals = (NORMAL,)
    importance = np.ones(1)

    def __init__(
        self, label: str, values: Floats, edges: Floats, tails: tuple[Function, ...] = ()
    ) -> None:
        self._label, self._values, self._edges, self._tails = label, values, edges, tails
        self.loc = 0.0
        self.is_named = False  # Whether the label says all.
        self._is_whole = bool(((values % 1 == 0) & (abs(values) <= _LARGEST)).all())

    def assemble(self, rows: Floats) -> Any:
        return self.of_scores(rows[0])

    def of_scores(self, z: Floats) -> Any:
        """Integers, if the law has no other values."""
        values = self._values[np.searchsorted(self._edges[1:-1], z)]
        if (outside := (z <= self._edges[0]) | (z > self._edges[-1])).any() and self._tails:
            values[outside] = self._search(z[outside], values[outside])
        if self._is_whole and self.loc.is_integer() and abs(self.loc) <= _LARGEST:
            return values.astype(np.int64) + int(self.loc)
        return values + self.loc

    def _search(self, z: Floats, start: Floats) -> Floats:
        """The least k with cdf(k) ≥ Φ(z): by steps that double from ``start``, then by halving."""
        (cdf, sf), p = self._tails, np.maximum(ndtr(-abs(z)), np.finfo(float).tiny)
        is_above = z > self._edges[-1]
        low, high = np.where(is_above, start, -np.inf), np.where(is_above, np.inf, start)
        with quietly():
            while (left := np.flatnonzero(high - low > 1)).size:
                a, b, step = low[left], high[left], np.minimum(abs(low - start), abs(high - start))
                k = np.where(np.isinf(b), a + step[left] + 1, a + np.floor((b - a) / 2))
                k = np.where(np.isinf(a), b - step[left] - 1, k).clip(-_LARGEST, _LARGEST)
                reached, is_upper = np.empty(len(k), bool), z[left] > 0
                reached[is_upper] = ~(sf(k[is_upper]) > p[left[is_upper]])
                reached[~is_upper] = cdf(k[~is_upper]) >= p[left[~is_upper]]
                is_end = abs(k) == _LARGEST
                low[left] = np.where(reached & ~(is_end & (k < 0)), a, k)
                high[left] = np.where(reached | (is_end & (k > 0)), k, b)
        return high

    def settings(self) -> dict[str, Any]:
        if self.is_named:
            return {"label": self._label}
        masses = ndtr(-abs(self._edges)).round(12)
        numbers = checksum(self._values + self.loc, masses, self.of_scores(_PROFILE))
        return {"label": self._label, "checksum": numbers}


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
    words = [f"{family.xk.size} values"] if hasattr(family, "xk") else words
    label = f"{title}({', '.join(words + [f'loc={loc:.15g}'] * bool(loc != 0))})"
    _check_parameters(source, label, place)
    if hasattr(family, "xk"):
        masses = np.asarray(family.pk, float)  # SciPy has let their sum pass as 1.
        law = _of_masses(label, np.asarray(family.xk, float), masses / masses.sum(), place)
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


def _edges(below: Floats, above: Floats) -> Floats:
    """The scores with these probabilities below and above them, each from the smaller one."""
    return np.maximum.accumulate(np.where(below < above, ndtri(below), -ndtri(above)))


def _searched(source: Any, tails: tuple[Function, Function], label: str, place: str) -> Discrete:
    """A law with a distribution function: a table around its median, and a search beyond."""
    low = float(source.support()[0])
    centre = low if abs(low) < _LARGEST else 0.0

    def tabled(values: Floats) -> Discrete:
        ends = np.concatenate([values[:1] - 1, values])
        edges = _edges(*(np.clip(tail(ends), 0, 1) for tail in tails))
        if np.isnan(edges).any():
            cause = "its distribution function gives NaN. Choose milder parameters."
            raise refusal(place, f"can't be {label}: {cause}", suggest=False)
        return Discrete(label, values, edges, tails)

    centre, width = float(tabled(np.array([centre])).of_scores(np.zeros(1))[0]), 16
    law = tabled(_window(source, centre, width))
    is_worthwhile = np.ptp(ndtr(law._edges)) * _MOST_TABLED / width > _LEAST_TABLED_MASS
    while (
        is_worthwhile
        and min(-law._edges[0], law._edges[-1]) < _TABLE_REACH
        and width < _MOST_TABLED
    ):
        law = tabled(_window(source, centre, width := 2 * width))
    if (abs(law.of_scores(ndtri([_MOST_BEYOND, 1 - _MOST_BEYOND]))) >= _LARGEST).any():
        cause = f"over {_MOST_BEYOND:g} of its mass lies beyond 2^53, where floats skip integers."
        raise refusal(place, f"can't be {label}: {cause}", suggest=False)
    return law


def _summed(source: Any, label: str, place: str) -> Discrete:
    """A law that has only a mass function, which is added up until no more mass is found."""
    centre, width = float(np.clip(0, *source.support())), 16
    while True:
        values = _window(source, centre, width := 4 * width)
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
    values, masses = values[masses > 0], masses[masses > 0] / total
    below, above = np.r_[0, masses.cumsum()], np.r_[masses[::-1].cumsum()[::-1], 0]
    return Discrete(label, values, _edges(below, above))
