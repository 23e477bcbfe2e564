"""A discrete law as a step function of a standard normal score.

The methods see only the score, so a drift or wider tails get their exact weights.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from medqmc_dask._types import Floats, Ints
from medqmc_dask.inputs._continuous import NORMAL
from medqmc_dask.inputs._laws import Law, checksum
from medqmc_dask.inputs._tails import quietly

LARGEST = 2.0**53  # Floats hold every integer up to here.
_SMALL = 2.0**15  # A product of four such integers fits into 64 bits.
_NEVER = 1e-15  # The mass that a law of small integers may have beyond them.
_RARE, _FAR_RARER = 0.01, 0.1  # A value's mass, and its ratio to a mass on each side.
_PROFILE = np.linspace(-4, 4, 33)

Function = Callable[[Floats], Floats]


class Discrete(Law):
    """A discrete input, made from one standard normal coordinate, its *score*.

    ``values[i]`` is taken where the score lies between ``edges[i]`` and ``edges[i + 1]``.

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
        self.has_floats = not ((values % 1 == 0) & (abs(values) <= LARGEST)).all()

    @property
    def is_whole(self) -> bool:
        return not self.has_floats and self.loc.is_integer() and abs(self.loc) <= LARGEST

    @cached_property
    def _is_small(self) -> bool:
        return self._mass_beyond(_SMALL) <= _NEVER

    def _mass_beyond(self, size: float) -> float:
        cdf, sf = self._tails
        with quietly():
            return float((cdf(np.r_[-size - 1 - self.loc]) + sf(np.r_[size - self.loc]))[0])

    def assemble(self, rows: Floats) -> Any:
        return self.of_scores(rows[0])

    def of_scores(self, z: Floats) -> Any:
        return self._typed(self.quantiles(z))

    def _typed(self, values: Floats) -> Any:
        """NumPy's integers overflow in silence, so only a law of small ones gives them."""
        values = values + self.loc
        return values.astype(np.int64) if self.is_whole and self._is_small else values

    def quantiles(self, z: Floats) -> Floats:
        """The values at these scores, before ``loc`` is added."""
        values = self._values[np.searchsorted(self._edges[1:-1], z)]
        if (outside := (z <= self._edges[0]) | (z > self._edges[-1])).any() and self._tails:
            values[outside] = self._search(z[outside], values[outside])
        return values

    def _search(self, z: Floats, start: Floats) -> Floats:
        """The least k with cdf(k) ≥ Φ(z): by steps that double from ``start``, then by halving."""
        (cdf, sf), p = self._tails, np.maximum(ndtr(-abs(z)), np.finfo(float).tiny)
        is_above = z > self._edges[-1]
        low, high = np.where(is_above, start, -np.inf), np.where(is_above, np.inf, start)
        with quietly():
            while (left := np.flatnonzero(high - low > 1)).size:
                a, b, step = low[left], high[left], np.minimum(abs(low - start), abs(high - start))
                k = np.where(np.isinf(b), a + step[left] + 1, a + np.floor((b - a) / 2))
                k = np.where(np.isinf(a), b - step[left] - 1, k).clip(-LARGEST, LARGEST)
                reached, is_upper = np.empty(len(k), bool), z[left] > 0
                reached[is_upper] = ~(sf(k[is_upper]) > p[left[is_upper]])
                reached[~is_upper] = cdf(k[~is_upper]) >= p[left[~is_upper]]
                is_end = abs(k) == LARGEST
                low[left] = np.where(reached & ~(is_end & (k < 0)), a, k)
                high[left] = np.where(reached | (is_end & (k > 0)), k, b)
        return high

    def settings(self) -> dict[str, Any]:
        if self.is_named:
            return {"label": self._label}
        masses = ndtr(-abs(self._edges)).round(12)
        numbers = checksum(self._values + self.loc, masses, self.of_scores(_PROFILE))
        return {"label": self._label, "checksum": numbers}


class Table(Discrete):
    """Rising values, each with its mass.

    A rare value between common ones would be a thin slice of the score, which no method looks for.
    So ``assemble`` has it in a tail. A copula needs the rising order, which ``of_scores`` keeps.
    """

    def __init__(self, label: str, values: Floats, masses: Floats) -> None:
        super().__init__(label, values, _edges_of_masses(masses))
        self._masses, order = masses, _rare_ones_outwards(masses)
        self._free_values, self._free_edges = values[order], _edges_of_masses(masses[order])

    def assemble(self, rows: Floats) -> Any:
        return self._typed(self._free_values[np.searchsorted(self._free_edges[1:-1], rows[0])])

    def _mass_beyond(self, size: float) -> float:
        return float(self._masses[abs(self._values + self.loc) > size].sum())


def _rare_ones_outwards(masses: Floats) -> Ints:
    """An order in which the rare values from between common ones go to the two ends in turn.

    Each comes just outside the last value that is at least as likely. All others keep their order.
    """
    left, right = np.maximum.accumulate(masses), np.maximum.accumulate(masses[::-1])[::-1]
    rare = np.flatnonzero(masses < np.minimum(_FAR_RARER * np.minimum(left, right), _RARE))
    rare = rare[np.argsort(-masses[rare], kind="stable")]
    up, down = rare[::2], rare[1::2]
    places, ties = np.arange(len(masses), dtype=float), masses.copy()
    places[up], ties[up] = np.searchsorted(-right, -masses[up], "right") - 0.5, -masses[up]
    places[down] = np.searchsorted(left, masses[down]) - 0.5
    return np.lexsort((ties, places))


def _edges_of_masses(masses: Floats) -> Floats:
    return edges_of(np.r_[0, masses.cumsum()], np.r_[masses[::-1].cumsum()[::-1], 0])


def edges_of(below: Floats, above: Floats) -> Floats:
    """The scores with these probabilities below and above them, each from the smaller one."""
    return np.maximum.accumulate(np.where(below < above, ndtri(below), -ndtri(above)))
