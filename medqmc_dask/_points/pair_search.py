"""The vector of a lattice of pairs, whose coordinates take turns between A and B.

An input's indices rest on how evenly its own two coordinates fill their square, however little
the input matters. A search by weights sees no such need, and may give a minor input the same
component twice. Its pairs then lie on one line, all rows agree on a wrong index, and the bar shows
nothing. A new component would undo some of the search's work, so two inputs trade theirs.
"""

from dataclasses import dataclass

import numpy as np

from medqmc_dask._points.sequences import Search
from medqmc_dask._types import Ints

_EVEN_ENOUGH = 4  # As a Zaremba index. To ask for more gains nothing.
_REACH = 8  # How far down or up the ranking a trade may go, in coordinates.


@dataclass(frozen=True)
class PairSearch(Search):
    """Where A and B fill their square unevenly, B trades with a coordinate of like weight."""

    def vector(self, rows: list[int], wholes: list[int], row_emphasis: float) -> Ints:
        z = super().vector(rows, wholes, row_emphasis)
        ranking = np.r_[self.leading, np.setdiff1d(np.arange(len(z)), self.leading)]
        for place in range(1, len(z), 2):
            below, above = ranking[place + 1 :][:_REACH], ranking[: place - 1][::-1][:_REACH]
            _trade(z, ranking[place], [*below, *above], wholes)
        return z


def _trade(z: Ints, own: int, others: list[int], sizes: list[int]) -> None:
    """With the first of ``others`` that does the most for the worse of the two squares, if any."""

    def evenness(a: int, b: int) -> int:
        return min(_EVEN_ENOUGH, *(zaremba_index(int(z[a]), int(z[b]), n) for n in sizes))

    def after(other: int) -> int:
        return min(evenness(own ^ 1, other), evenness(other ^ 1, own))  # j ^ 1 is j's partner.

    if (before := evenness(own ^ 1, own)) < _EVEN_ENOUGH and others:
        best = max(others, key=after)
        if after(best) > before:
            z[own], z[best] = z[best], z[own]


def zaremba_index(a: int, b: int, n: int) -> int:
    """The least |h₁ h₂| of a wave that n points along (a, b) take for a constant.

    Both components are coprime to n. The waves to try are the steps of Euclid's algorithm.
    """
    before, rest = n, b * pow(a, -1, n) % n
    earlier, h, least = 0, 1, n
    while rest:
        least = min(least, h * rest)
        earlier, h = h, earlier + before // rest * h
        before, rest = rest, before % rest
    return least
