"""The points of Sobol' indices: how the pairs are drawn, cut into batches and tallied."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from medqmc_dask._estimators.findings import Judge, Reading
from medqmc_dask._estimators.indices.formulas import read_indices
from medqmc_dask._estimators.indices.groups import Groups
from medqmc_dask._estimators.indices.pilot import Ranking
from medqmc_dask._points.pick_freeze import FoldedLattice, PairDensity, PickFreeze
from medqmc_dask._points.point_sets import Points
from medqmc_dask._points.sequences import Block, Search
from medqmc_dask._sampling.attempts import Messages
from medqmc_dask._sampling.batches import Batches
from medqmc_dask._sampling.comoments import Comoments
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.probe import output_labels
from medqmc_dask._sampling.steered import SteeredBatches
from medqmc_dask._sampling.work import Key
from medqmc_dask._types import Floats, Words
from medqmc_dask.inputs._densities import Density

_OMITTED = (
    "Some pairs failed and were omitted. If that depends on several inputs, those are no longer "
    "independent, and the indices then don't share out a variance."
)


@dataclass(frozen=True, eq=False)
class IndexScheme:
    """The `Scheme` of Sobol' indices: pairs of points, with each group swapped between them.

    ``far`` are the `far_values`. ``is_measured`` says that the ranking comes from a pilot.
    """

    integrand: Integrand
    groups: Groups
    ranking: Ranking
    far: Floats
    n_pairs: int
    is_measured: bool

    @property
    def width(self) -> int:
        return 2 * self.integrand.dim

    @property
    def choices(self) -> dict[str, Any]:
        if not self.is_measured:
            return {}
        leading = np.argsort(-self.ranking.importance, kind="stable")[:8]
        periodic = np.flatnonzero(self.ranking.is_periodic)
        return {"leading": leading.tolist(), "periodic": periodic.tolist()}

    @cached_property
    def tally(self) -> Comoments:
        """The comoments of the values of each pair.

        A batch holds whole pairs.
        """
        columns = self.groups.columns
        return Comoments(max(1, self.integrand.batch_size // columns) * columns, columns)

    @cached_property
    def _pair_density(self) -> Density:
        return PairDensity(self.integrand.density)

    def search(self, words: Words) -> Search:
        return self.ranking.search(words, self.n_pairs)

    def on_lattice(self, block: Block) -> Points:
        pairs = FoldedLattice(self._pair_density, block, self.ranking.is_periodic.repeat(2))
        return PickFreeze(pairs, self.groups.coordinates)

    def on_rules(self, points: Points, words: Words) -> Points:
        return PickFreeze(points, self.groups.coordinates)

    def batches(self, name: Key, n: int, k: int, points_of: Callable[[range], Points]) -> Batches:
        integrand = replace(self.integrand, batch_size=self.tally.batch_size)
        work = _PairBatches(name, integrand, (n * self.tally.columns,) * k, points_of, self.tally)
        work.most_in_a_call, work.grain = self.integrand.batch_size, self.tally.columns
        return work

    def tallies(self, answer: Floats) -> Floats:
        return answer

    def read(self, tallies: Floats, judge: Judge) -> Reading:
        names = self.integrand.form.names() or list(map(str, output_labels(self.integrand) or ()))
        reading = read_indices(tallies, judge, names if any(names) else None, self.far)
        logbook = self.integrand.logbook
        if self.integrand.handling.omits and logbook and logbook.n_failed:
            return replace(reading, remarks=(*reading.remarks, _OMITTED))
        return reading


class _PairBatches(SteeredBatches):
    """Batches of whole pairs, split where one pair has more points than a call may get."""

    most_in_a_call: int

    def evaluate(
        self, y: Floats, weights: Floats | None, again: Callable[[], Floats]
    ) -> tuple[Floats, Messages]:
        if y.shape[1] <= (step := self.most_in_a_call):
            return super().evaluate(y, weights, again)
        values, messages = np.empty((self.integrand.n_outputs, y.shape[1])), Messages()
        for first in range(0, y.shape[1], step):
            own = slice(first, first + step)
            values[:, own], found = super().evaluate(y[:, own].copy(), None, again)
            messages |= {first + point: text for point, text in found.items()}
        return values, messages
