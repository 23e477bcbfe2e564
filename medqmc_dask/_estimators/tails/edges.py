"""Where to put the edges of the histograms for quantiles, from the points of the search.

The edges close in on the search's guess of each quantile, as a geometric ladder from either side.
So a bin's width is a small part of its distance from the guess, however good that is. A value that
the search has seen twice gets a bin of its own, and so is found exactly.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from medqmc_dask._types import Floats
from medqmc_dask.methods._tails.events import Event
from medqmc_dask.methods._tails.pool import Pool

_MOST_BINS = 2**18  # Over all rules and outputs, unless that leaves a ladder too few rungs.
_FEWEST_RUNGS, _MOST_RUNGS, _MOST_EDGES = 8, 256, 8192
_MOST_OCTAVES = 16


def ladder_edges(events: list[Event], pool: Pool, k: int) -> Floats:
    """The ``(outputs, edges)`` edges for events of given chances. A row's last one may repeat."""
    n_outputs = len(pool.values)
    room = min(_MOST_BINS // (k * n_outputs), _MOST_EDGES) * n_outputs // len(events)
    rungs = min(max(room // 3, _FEWEST_RUNGS), _MOST_RUNGS)
    octaves = min(_MOST_OCTAVES, 3 + rungs / 2)
    # Rounded, since powers differ between processors, and stored histograms need the same edges.
    ladder = np.float32(2.0 ** np.linspace(-0.65 * octaves, 0.35 * octaves, rungs)).astype(float)
    of_event: dict[Event, list[Floats]] = {}
    for event, tail in _with_tails(events, pool):
        guess, scale = tail.guess(event.chance)
        nearest = np.argsort(np.abs(tail.ties - guess), kind="stable")[: rungs // 2]
        ties = event.sign * tail.ties[nearest]
        steps = event.sign * guess + scale * np.r_[-ladder, 0, ladder]
        of_event[event] = [steps, ties, np.nextafter(ties, np.inf)]
    rows: list[list[Floats]] = [[] for _ in range(n_outputs)]
    for event in events:
        rows[event.output] += of_event[event]
    edges = [np.unique(np.concatenate(row)) for row in rows]
    longest = max(map(len, edges))
    return np.array([np.pad(own, (0, longest - len(own)), "edge") for own in edges])


def have_atoms(events: list[Event], pool: Pool) -> list[bool]:
    """For each event, whether a value has come twice near its quantile, if it is about one."""
    quantiles = [event for event in events if event.chance]
    found = {event: tail.has_atoms(event.chance) for event, tail in _with_tails(quantiles, pool)}
    return [found.get(event, False) for event in events]


class _SortedTail:
    """The scores of one output and sign, sorted once for all levels. Failures are left out."""

    def __init__(self, event: Event, pool: Pool) -> None:
        scores = event.scores(pool.values)
        order = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores > -np.inf)]
        self._scores = scores[scores > -np.inf]
        self._falling, self._is_wide = scores[order], pool.is_wide[order]
        self._chances = pool.weights[order].cumsum()[:-1]

    @cached_property
    def ties(self) -> Floats:
        """The scores that have come more than once."""
        values, counts = np.unique(self._scores, return_counts=True)
        return np.asarray(values[counts > 1])

    def guess(self, chance: float) -> tuple[float, float]:
        """The score that has this tail, and a distance over which the tail shrinks severalfold."""
        far, guess, near = self._around(chance)
        scale = (far - near) / 2 or np.ptp(self._scores) / 8 or abs(guess) or 1.0
        return float(guess), float(scale)

    def has_atoms(self, chance: float) -> bool:
        """A tie at a distant cap doesn't matter. Nor do wide points, which lie on one grid."""
        far, _, near = self._around(chance)
        scores = self._falling
        nearby = scores[~self._is_wide & (near <= scores) & (scores <= far)]
        return bool((nearby[1:] == nearby[:-1]).any())

    def _around(self, chance: float) -> Floats:
        """The scores that have a third of this tail, this tail, and up to three times as much."""
        chances = [chance / 3, chance, min(3 * chance, (1 + chance) / 2)]
        return self._falling[self._chances.searchsorted(chances)]


def _with_tails(events: list[Event], pool: Pool) -> Iterator[tuple[Event, _SortedTail]]:
    """Each event with its tail, in an order that needs only one tail in memory at a time."""
    by_tail = defaultdict(list)
    for event in events:
        by_tail[event.output, event.sign].append(event)
    for alike in by_tail.values():
        tail = _SortedTail(alike[0], pool)
        for event in alike:
            yield event, tail
