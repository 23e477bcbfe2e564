"""The final lattice of a run: the work on its rows, and what that adds up to."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from medqmc_dask._points.mixtures import MixturePoints
from medqmc_dask._points.sequences import Lattice
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.reducers import sums_for
from medqmc_dask._sampling.sums import Summary, pooled
from medqmc_dask._sampling.work import Key, Rounds
from medqmc_dask.methods._auto import rungs
from medqmc_dask.methods._auto.control import Control
from medqmc_dask.methods._auto.design import Design
from medqmc_dask.methods._auto.far_points import FarBatches


@dataclass(eq=False)
class Rule:
    """A lattice under a design, with the sums of the pieces that have been evaluated.

    ``base`` is the size of its smallest rows if the lattice can grow, and else None.
    """

    key: Key
    design: Design
    lattice: Lattice
    base: int | None = None
    seconds: float = 0.0
    _answers: dict[range, tuple[Summary, float]] = field(default_factory=dict)

    def run(
        self, integrand: Integrand, n: int, control: Control | None
    ) -> Rounds[tuple[Summary, float]]:
        """The summary of rows of n points, and the chance of those at which f failed far out.

        The control variate has work of its own, so a better one needs no value of f again.
        """
        pieces = rungs.pieces(self.base, n) if self.base else [range(n)]
        blocks = rungs.whole_blocks(n) if self.base else pieces
        new = [piece for piece in pieces if piece not in self._answers]
        work = [self._sums(integrand, piece) for piece in new]
        checks = [
            control.sums((*self.key, control.name, _label(x)), self.lattice.block(x), len(x))
            for x in blocks
            if control
        ]
        answers = yield [*work, *checks]
        self._answers.update(zip(new, answers, strict=False))
        self.seconds += sum(each.seconds for each in (*work, *checks))
        summaries, lost = zip(*(self._answers[piece] for piece in pieces), strict=True)
        shares = {(*self.key, _label(x)): float(rungs.weight_of(x, blocks)) for x in pieces}
        summary = pooled(summaries, list(shares.values()))
        if control:
            means = pooled(answers[len(new) :], [float(len(block)) ** 2 for block in blocks])
            errors = control.errors(means.estimates)
            summary = replace(summary, estimates=summary.estimates - errors)
        if integrand.logbook:
            is_plain = not control and (self.design.centre is None or not self.design.centre.any())
            summary = integrand.logbook.settle(summary, shares, is_plain=is_plain)
        return summary, sum(lost) / sum(summary.sizes)

    def _sums(self, integrand: Integrand, piece: range) -> FarBatches:
        design, block = self.design, self.lattice.block(piece)
        tent, sizes = design.fold != "plain", (len(piece),) * len(block.shifts)
        points = MixturePoints(integrand.density, design.mixture, block, tent, design.centre)
        points_of, reducer = partial(MixturePoints.of_rows, points), sums_for(integrand, sizes)
        work = FarBatches((*self.key, _label(piece)), integrand, sizes, points_of, reducer)
        work.stand_in = -np.inf if integrand.log or design.centre is None else design.centre
        return work


def _label(piece: range) -> str:
    return f"{piece.start}-{piece.stop}"
