"""`Design`: the points of a fixed method, and the result that their values give."""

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
    """Points to evaluate elsewhere: k rules of N points each. `design` makes one.

    ``len(d)`` is the number of points. Pass the model's values at ``d.points`` to `Design.estimate`
    for the result. A design can be pickled while the model runs.

    Attributes
    ----------
    dim : int
        The number of random inputs.
    n_points : int
        N, the number of points in each rule.
    n_estimates : int
        k, the number of rules.
    method : str
        The label of the method.
    log : bool
        Whether the values are to be logarithms.
    seed : int
        The root seed, which was drawn if ``rng`` was not given.
    replicate : int
        The replicate of a study that has these points.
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
        """The distribution of the inputs, as the dict by which a store describes it."""
        return self._cell.integrand.density.settings()

    @cached_property
    def points(self) -> Any:
        """The points, as the integrand would receive them.

        They are an array of shape ``(k·N, dim)`` in C order, or a dict of arrays for named inputs.
        Row ``r·N + i`` is point i of rule r.
        """
        inputs = self._cell.integrand.density.assemble(self._drawn[0])
        return each_array(np.ascontiguousarray, inputs)

    @property
    def weights(self) -> Floats:
        """The weight of each point, of shape ``(k·N,)``, as in ``Result.samples``.

        ``weights @ values`` is the mean of the k single estimates. Every weight is 1/(k·N), unless
        the method has the option ``widen`` or ``truncate``.
        """
        return self._drawn[1]

    @property
    def z(self) -> Ints | None:
        """The generating vectors, of shape ``(k, dim)``, or None if the rules are not lattices.

        Point i of rule r starts as ``(i * z[r] / N + shifts[r]) % 1`` in the unit cube. The
        method's options and the density then map it to its row of ``points``.
        """
        if (lattices := self._lattices) is None:
            return None
        fractions = lattices.arguments[0][..., 0] * 2.0**-64
        return np.asarray(np.rint(fractions * self.n_points), np.int64)

    @property
    def shifts(self) -> Floats | None:
        """The random shifts, of shape ``(k, dim)``, or None if the rules are not lattices."""
        return None if self._lattices is None else as_uniform(self._lattices.arguments[1])

    def estimate(
        self, values: Any, *, on_failure: Literal["raise", "omit"] | float = "raise"
    ) -> Any:
        """Turn the model's values at the points into an estimate with an error bar.

        Parameters
        ----------
        values
            One value for each point, in the order of ``points``. Give whatever an integrand may
            return for all points at once, or a list of what it returns for each.
        on_failure
            What to do with failed runs, as in `integrate`: ``"raise"``, ``"omit"``, or a number
            that stands in for them. A run has failed if its value is NaN or infinite, or if it is
            None in a list.

        Returns
        -------
        Result or SobolIndices
            What `integrate` would have returned, with the same warnings. A design for Sobol'
            indices returns `SobolIndices`.

        Raises
        ------
        InputError
            If there is not exactly one value for each point.
        IntegrandError
            If a run has failed and ``on_failure`` is ``"raise"``. The error holds that run's point.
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
        """All coordinates and weights, drawn in a run's own batches so that the bits agree."""
        work, y, weights = self._work, np.empty((len(self), self.dim)), np.ones(len(self))
        for first, batch in work.batches():
            points, factors = work.draw(*batch)
            rows = slice(first, first + points.shape[1])
            y[rows], weights[rows] = points.T, 1 if factors is None else factors
        return y, weights / len(self)
