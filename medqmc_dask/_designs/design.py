"""The points of a fixed method, and the way from their values to a result."""

from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from medqmc_dask._designs.replay import CellStages, replay
from medqmc_dask._estimators.cells import plan_cell, with_vector
from medqmc_dask._estimators.family import Family
from medqmc_dask._estimators.joint import Joint
from medqmc_dask._points.point_sets import PointSet
from medqmc_dask._points.stream import as_uniform
from medqmc_dask._sampling.batches import Batches
from medqmc_dask._sampling.handling import Handling
from medqmc_dask._sampling.probe import shaped
from medqmc_dask._sampling.reducers import Values
from medqmc_dask._sampling.work import run_here
from medqmc_dask._store.rows import Row
from medqmc_dask._types import Floats, Ints
from medqmc_dask.inputs._variables import each_array
from medqmc_dask.methods._base import Method


class Design:
    """The k rules of N points that `design` gives, and the way from their values to a `Result`.

    Attributes
    ----------
    points
        What ``func`` would receive: ``(k·N, dim)`` in C order, or a dict for named inputs. Row
        ``r·N + i`` is point i of rule r.
    weights
        ``(k·N,)``, as in ``Result.samples``: ``weights @ values`` is the mean of the k single
        estimates. They are 1/(k·N) unless the method has ``widen`` or ``truncate``.
    z, shifts
        ``(k, dim)`` each, or None if the rules are not lattices. Point i of rule r comes from
        ``(i * z[r] / N + shifts[r]) % 1``, through the method's options and the density.
    dim, n_points, n_estimates, method, density, log, seed, replicate
        The settings, with what was left open filled in, as a store describes them.
    """

    def __init__(self, family: Family, method: Method, stages: CellStages) -> None:
        self._joint, self._method = Joint(family, method, {(): stages}), stages.method
        cell = stages.first_cell(shaped(family.integrands[()], ()))
        self.dim, self.n_points = cell.integrand.dim, cell.n_points
        self.n_estimates, self.method = cell.n_estimates, stages.label
        self.seed, self.replicate = stages.seed, stages.replicate
        self.log = cell.integrand.log
        self._cell = cell
        self._prepare()

    def _prepare(self) -> None:
        """Build the vectors, which a pickled design then keeps."""
        row = Row(self.n_points, self.method)
        self._cell, _ = run_here(with_vector(self._method, self._cell, row, None))
        self._plan, _ = run_here(plan_cell(self._method, self._cell))

    def __len__(self) -> int:
        return self.n_estimates * self.n_points

    def __repr__(self) -> str:
        return (
            f"<Design: {self.n_estimates} rules of {self.n_points:,} points in {self.dim} "
            f"dimensions by {self.method!r}; seed {self.seed}, replicate {self.replicate}>"
        )

    @property
    def density(self) -> dict[str, Any]:
        return self._cell.integrand.density.settings()

    @cached_property
    def points(self) -> Any:
        inputs = self._cell.integrand.density.assemble(self._drawn[0])
        return each_array(np.ascontiguousarray, inputs)

    @property
    def weights(self) -> Floats:
        return self._drawn[1]

    @property
    def z(self) -> Ints | None:
        if (lattices := self._lattices) is None:
            return None
        fractions = lattices.arguments[0][..., 0] * 2.0**-64
        return np.asarray(np.rint(fractions * self.n_points), np.int64)

    @property
    def shifts(self) -> Floats | None:
        return None if self._lattices is None else as_uniform(self._lattices.arguments[1])

    def estimate(
        self, values: Any, *, on_failure: Literal["raise", "omit"] | float = "raise"
    ) -> Any:
        """The `Result` that `integrate` would have given, with its error bar and its warnings.

        A design for Sobol' indices gives `SobolIndices`.

        Parameters
        ----------
        values
            In the order of ``points``: whatever ``func`` may return for all of them at once, or a
            list of what it returns for each.
        on_failure
            As in `integrate`. A run has failed if its value is NaN or infinite, or None in a list.

        Raises
        ------
        InputError
            If there is not one value for each point.
        IntegrandError
            If a run has failed and ``on_failure`` is ``"raise"``, with its point.
        """
        return replay(self._joint, values, Handling.of(on_failure=on_failure))

    @cached_property
    def _lattices(self) -> PointSet | None:
        rules = self._method.rules(self._cell, self._plan, range(self.n_estimates))
        return rules if isinstance(rules, PointSet) and rules.kernel == "lattice" else None

    @property
    def _work(self) -> Batches:
        points_of = partial(self._method.rules, self._cell, self._plan)
        return Batches((), self._cell.integrand, self._plan.sizes, points_of, Values())

    @cached_property
    def _drawn(self) -> tuple[Floats, Floats]:
        """Coordinates and weights, in the batches of a run, on which their last bits depend."""
        work, y, weights = self._work, np.empty((len(self), self.dim)), np.ones(len(self))
        for first, batch in work.batches():
            points, factors = work.draw(*batch)
            rows = slice(first, first + points.shape[1])
            y[rows], weights[rows] = points.T, 1 if factors is None else factors
        return y, weights / len(self)
