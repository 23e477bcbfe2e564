"""The pilot and the scheme that probabilities, quantiles and shortfalls share.

A search finds the inputs that send each output into its tail. The rules are then drawn from a
mixture that lies there, and each keeps a histogram of its values.
"""

import zlib
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from medqmc_dask._errors import InputError, IntegrandError
from medqmc_dask._estimators.findings import Judge, Reading
from medqmc_dask._estimators.layout import Layout
from medqmc_dask._estimators.piloted import Piloted
from medqmc_dask._estimators.piloted_run import Scheme
from medqmc_dask._estimators.tails.edges import have_atoms
from medqmc_dask._estimators.tails.levels import Levels
from medqmc_dask._estimators.tails.sums import TailSums
from medqmc_dask._points.mixtures import MixturePoints, MovedPoints
from medqmc_dask._points.point_sets import Points
from medqmc_dask._points.sequences import Block
from medqmc_dask._points.sequences import Search as VectorSearch
from medqmc_dask._sampling.batches import Batches
from medqmc_dask._sampling.histograms import NO_VALUE, Histograms
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.work import Key, Rounds
from medqmc_dask._types import Floats, Words
from medqmc_dask.inputs._densities import as_density
from medqmc_dask.methods._auto.design import Basis, Design
from medqmc_dask.methods._auto.far_points import FarBatches
from medqmc_dask.methods._base import Cell, Method
from medqmc_dask.methods._tails.events import Event
from medqmc_dask.methods._tails.mixing import final_mixture
from medqmc_dask.methods._tails.pool import Pool
from medqmc_dask.methods._tails.search import Search, round_sizes, search_size

MAX_TAIL_OUTPUTS, MAX_TAILS = 2048, 16_384


@dataclass(frozen=True)
class Scene:
    """What the search has found out, as far as it is needed to read the histograms.

    ``edges`` has the shape ``(outputs, edges)``. ``doubts`` and ``has_atoms`` have an entry for
    each event. ``plain_share`` is the share of the final points that are drawn from the density
    itself.
    """

    events: list[Event]
    edges: Floats
    doubts: NDArray[np.object_]
    has_atoms: list[bool]
    plain_share: float


@dataclass(frozen=True)
class TailStatistic(Piloted):
    """A statistic of tails. Its ``levels`` are thresholds or probabilities, for every output."""

    allowance: ClassVar[float] = 1.15

    levels: Levels

    @property
    def n_levels(self) -> int:
        return len(self.levels.values)

    def settings(self) -> dict[str, Any]:
        return self.levels.settings

    @abstractmethod
    def events(self, plain: Floats) -> list[Event]:
        """The events to search for, given the ``(outputs, n)`` values at some plain points.

        They start with one for each level and output, with the outputs running fastest.
        """

    @abstractmethod
    def edges(self, events: list[Event], pool: Pool, k: int) -> Floats:
        """The ``(outputs, edges)`` edges of the histograms."""

    @abstractmethod
    def read(self, sums: TailSums, scene: Scene, judge: Judge) -> Reading:
        """The statistic, from the filled histograms."""

    def layout(self, integrand: Integrand) -> Layout:
        count = integrand.n_outputs
        if count > MAX_TAIL_OUTPUTS or count * self.n_levels > MAX_TAILS:
            raise InputError.about(
                "func",
                f"has {count:,} outputs, at {self.n_levels:,} level(s) each. The limits are "
                f"{MAX_TAIL_OUTPUTS:,} outputs, and {MAX_TAILS:,} outputs times levels.",
            )
        return self.levels.layout

    def rule_integrand(self, integrand: Integrand) -> Integrand:
        return replace(integrand, density=as_density(None, integrand.dim))

    def evaluations(self, method: Method, integrand: Integrand, n_final: int) -> tuple[int, int]:
        return search_size(n_final, integrand.dim), 1

    def pilot(self, method: Method, cell: Cell) -> tuple[int, int]:
        n_final = cell.n_estimates * self.planned(method, cell.n_points)
        total = search_size(n_final, cell.integrand.dim)
        sizes, _ = round_sizes(total, cell.integrand.density)
        return total, len(sizes) + 1 + method.pilot_rounds(cell)

    def new_pilot(self, method: Method, cell: Cell, place: Key) -> "_TailPilot":
        return _TailPilot(self, cell, place)


class _TailPilot:
    """Runs the search, and makes a scheme of what it has found.

    A larger search goes on from the rounds of a smaller one, but for the last of those.
    """

    def __init__(self, statistic: TailStatistic, cell: Cell, place: Key) -> None:
        self._statistic, self._cell, self._place = statistic, cell, place
        self._searches: dict[int, Search] = {}  # By the size of their first round.
        self._forks: list[tuple[int, float]] = []  # The evaluations and seconds of last rounds.

    @property
    def spent(self) -> int:
        spent = sum(x.sampler.spent for x in self._searches.values())
        return spent + sum(own for own, _ in self._forks)

    @property
    def seconds(self) -> float:
        seconds = sum(x.sampler.seconds for x in self._searches.values())
        return seconds + sum(own for _, own in self._forks)

    def scheme(self, n_final: int) -> Rounds[Scheme]:
        cell, statistic, integrand = self._cell, self._statistic, self._cell.integrand
        total = search_size(n_final, integrand.dim)
        sizes, last = round_sizes(total, integrand.density)
        first = sizes[0] if sizes else 0
        if first not in self._searches:
            self._searches[first] = Search(
                cell, (*self._place, f"search-{first}"), statistic.events
            )
        search = self._searches[first]
        for size in sizes[search.rounds :]:
            yield from search.round(size)
        search = search.fork(cell, (*self._place, f"last round-{total}"))
        yield from search.round(last)
        self._forks.append((search.sampler.spent, search.sampler.seconds))
        if np.isnan(search.pool.values).all(axis=1).any():
            raise IntegrandError.about("func", "failed at every point of the search for its tails.")
        mixture = final_mixture(search)
        design = Design(Basis.guessed(integrand.dim), mixture)
        edges = statistic.edges(search.events, search.pool, cell.n_estimates)
        scene = Scene(
            search.events,
            edges,
            search.doubts(mixture, n_final),
            have_atoms(search.events, search.pool),
            mixture.shares[-1],
        )
        regions = max(len(each.found) for each in search.regions)
        choices = {"regions": regions, "drift": round(design.drift, 2), "search": total}
        # Rows of even size, as those that grow are, cover the truth less often when folded.
        tent = n_final // cell.n_estimates % 2 == 1
        return _TailScheme(statistic, integrand, design, scene, tent, choices)


@dataclass(frozen=True, eq=False)
class _TailScheme:
    """The `Scheme` of tails: points from the search's mixture, tallied in histograms."""

    statistic: TailStatistic
    integrand: Integrand
    design: Design
    scene: Scene
    tent: bool
    choices: dict[str, Any] = field(default_factory=dict)

    @property
    def width(self) -> int:
        return self.integrand.dim + 1

    @cached_property
    def tally(self) -> Histograms:
        return Histograms(self.integrand.batch_size, self.scene.edges)

    def search(self, words: Words) -> VectorSearch:
        return self.design.search(words)

    def on_lattice(self, block: Block) -> Points:
        return MixturePoints(self.integrand.density, self.design.mixture, block, tent=self.tent)

    def on_rules(self, points: Points, words: Words) -> Points:
        return MovedPoints(self.integrand.density, self.design.mixture, points, words)

    def batches(self, name: Key, n: int, k: int, points_of: Callable[[range], Points]) -> Batches:
        work = FarBatches(name, self.integrand, (n,) * k, points_of, self.tally)
        work.stand_in, work.tags = NO_VALUE, (zlib.crc32(self.scene.edges.tobytes()),)
        return work

    def tallies(self, answer: Any) -> Floats:
        tallies: Floats = answer[0]  # The histograms hold the lost weights too.
        return tallies

    def read(self, tallies: Floats, judge: Judge) -> Reading:
        sums = TailSums(tallies, self.scene.edges, judge, omits=self.integrand.handling.omits)
        return replace(self.statistic.read(sums, self.scene, judge), success=sums.success)
