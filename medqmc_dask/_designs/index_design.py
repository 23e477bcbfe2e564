"""The points of Sobol' indices, for a model that is evaluated elsewhere."""

from typing import Any

from medqmc_dask._designs.design import Design
from medqmc_dask._estimators.sobol_indices import Indices
from medqmc_dask._sampling.batches import Batches
from medqmc_dask._sampling.work import run_here


class IndexDesign(Design):
    """A design for Sobol' indices, made of k·N pairs of points A and B.

    Each pair gives the rows A and B, and then for each group A with that group's inputs from B.

    ``inputs`` are the labels of the groups, and `estimate` returns `SobolIndices`. ``z`` and
    ``shifts`` are None.
    """

    _lattices = None

    def _prepare(self) -> None:
        stages = self._joint.first
        assert isinstance(stages.statistic, Indices)
        self._indices = stages.statistic
        self.inputs: tuple[Any, ...] = tuple(self._indices.groups.labels)

    def __len__(self) -> int:
        return self._joint.first.cost

    def __repr__(self) -> str:
        return (
            f"<Design for Sobol' indices: {len(self):,} points, from {self.n_estimates} rules of "
            f"{self.n_points:,} pairs and {len(self.inputs)} inputs or groups, by {self.method!r}; "
            f"seed {self.seed}, replicate {self.replicate}>"
        )

    @property
    def _work(self) -> Batches:
        run = self._indices.run(self._joint.first, self._cell.integrand, None)
        _, (work,) = run_here(run.work(self.n_points))
        return work
