"""``design``: the points of a fixed method, for a model that is evaluated elsewhere."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from medqmc_dask import _checks
from medqmc_dask._designs.replay import CellStages, given_values, replay
from medqmc_dask._errors import InputError
from medqmc_dask._estimators import arguments
from medqmc_dask._estimators.binding import bind_methods
from medqmc_dask._estimators.cells import plan_cell, with_vector
from medqmc_dask._estimators.family import Family
from medqmc_dask._estimators.joint import Joint
from medqmc_dask._estimators.sizes import Aim
from medqmc_dask._messages import Either, Name, Setting
from medqmc_dask._points.point_sets import PointSet
from medqmc_dask._points.stream import as_uniform
from medqmc_dask._report.result import Result
from medqmc_dask._sampling.batches import Batches
from medqmc_dask._sampling.handling import Handling
from medqmc_dask._sampling.probe import shaped
from medqmc_dask._sampling.reducers import Values
from medqmc_dask._sampling.work import run_here
from medqmc_dask._store.rows import Row
from medqmc_dask._store.schema import MAX_VALUES
from medqmc_dask._types import Floats, Ints
from medqmc_dask.inputs._densities import checked_fixed_dim
from medqmc_dask.inputs._variables import each_array
from medqmc_dask.methods._base import Method
from medqmc_dask.methods._lookup import as_method
from medqmc_dask.methods._sequential import Sequential

if TYPE_CHECKING:
    import os

    import xarray as xr

MAX_COORDINATES = 2**27  # k·N·dim, which then take 1 GiB.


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
        row = Row(self.n_points, self.method)
        self._cell, _ = run_here(with_vector(self._method, cell, row, None))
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
    ) -> Result:
        """The `Result` that `integrate` would have given, with its error bar and its warnings.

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

    @cached_property
    def _drawn(self) -> tuple[Floats, Floats]:
        """Coordinates and weights, in the batches of a run, on which their last bits depend."""
        points_of = partial(self._method.rules, self._cell, self._plan)
        work = Batches((), self._cell.integrand, self._plan.sizes, points_of, Values())
        y, weights = np.empty((len(self), self.dim)), np.ones(len(self))
        for first, batch in work.batches():
            points, factors = work.draw(*batch)
            rows = slice(first, first + points.shape[1])
            y[rows], weights[rows] = points.T, 1 if factors is None else factors
        return y, weights / len(self)


def design(
    dim: int | None = None,
    *,
    n_points: int | None = None,
    n_evaluations: int | None = None,
    n_estimates: int | Callable[[int], int] | None = None,
    method: str | Method | Mapping[str, str | Method] | None = None,
    density: Any = None,
    log: bool | None = None,
    confidence: float | None = None,
    batch_size: int | None = None,
    rng: Any = None,
    replicate: int | None = None,
    store: "str | os.PathLike[str] | xr.Dataset | None" = None,
) -> Design:
    """The points at which `integrate` would call a function, to be evaluated anywhere.

    ``dim``, ``n_points``, ``n_evaluations``, ``n_estimates``, ``density``, ``log``, ``confidence``,
    ``batch_size`` and ``rng`` mean what they mean in `integrate`. k·N·dim is at most 2^27.

    Parameters
    ----------
    method
        ``"median"`` by default, or any other whose points don't depend on the values, as those of
        ``"auto"`` do. ``{"folded": Median(tent=True)}`` gives it a label, as in `run_study`.
    replicate
        Gives the points of that cell of `run_study`. The default, 0, is also that of `integrate`.
    store
        What `open_results` takes or returns, which is only read. It supplies the settings.
        ``n_points``, ``method``, ``replicate`` and ``dim`` then choose among its cells. Give
        ``density``, or a method's object, only where the store can't describe it.

    Returns
    -------
    Design
        With ``points``, ``weights``, ``z``, ``shifts`` and ``estimate(values)``.

    Examples
    --------
    >>> d = design(2, n_points=1021, rng=1)
    >>> d.points.shape, d.z.shape
    ((11231, 2), (11, 2))
    >>> round(d.estimate(np.cos(d.points[:, 0])).estimate, 2)
    0.61
    """
    options = {
        "dim": dim,
        "n_points": n_points,
        "n_evaluations": n_evaluations,
        "n_estimates": n_estimates,
        "method": method,
        "density": density,
        "log": log,
        "confidence": confidence,
        "batch_size": batch_size,
        "rng": rng,
        "replicate": replicate,
    }
    given = {name: value for name, value in options.items() if value is not None}
    if isinstance(dim, str) or hasattr(dim, "data_vars"):
        raise InputError.about("dim", "must be an integer. A store is given as store=...")
    if store is not None:
        from medqmc_dask._designs.stored import stored_settings

        given = stored_settings(store, given)
    return _checked(**given)


def _checked(
    dim: Any = None,
    n_points: Any = None,
    n_evaluations: Any = None,
    n_estimates: Any = None,
    method: Any = "median",
    density: Any = None,
    log: Any = False,
    confidence: Any = 0.95,
    batch_size: Any = None,
    rng: Any = None,
    replicate: Any = 0,
) -> Design:
    if dim is None and (dim := checked_fixed_dim(density)) is None:
        raise InputError.about("dim", "is missing.", example=16)
    if n_points is None and n_evaluations is None:
        size = Either("n_points or n_evaluations", "n_points")
        raise InputError("A design needs ", size, ".", suggestion={"n_points": 127})
    calling = {"vectorized": True, "batch_size": batch_size, "log": log}
    family = Family.of(given_values, _checks.dimension(dim), density, (), None, **calling)
    label, chosen = fixed_method(method)
    aim = Aim.of(n_points, n_evaluations, None, None, None, n_estimates, None, method)
    confidence = _checks.real("confidence", confidence, 0, 1, example=0.95)
    replicate = _checks.integer("replicate", replicate, 0, MAX_VALUES, example=0)
    bound = bind_methods({label: chosen}, family.integrands)
    (stages,) = aim.stages(family, bound, arguments.root_seed(rng), confidence).values()
    _check_size(stages.n_estimates, stages.first_size, family.integrands[()].dim, n_evaluations)
    return Design(family, chosen, CellStages(**vars(stages), label=label, replicate=replicate))


def fixed_method(method: object) -> tuple[str, Method]:
    """The label and the method, which must know its points before it sees a value."""
    several = isinstance(method, Mapping | list | tuple)
    (label, chosen), *others = arguments.labelled_methods(
        method if several else as_method(method)
    ).items()
    if others:
        raise InputError.about("method", "must be one method.", example="median")
    if isinstance(chosen, Sequential):
        raise InputError(
            f"The method {label!r} places its points by the values that it has seen, so it has no "
            "design.",
            suggestion={"method": "median"},
        )
    return label, chosen


def _check_size(k: int, n_points: int, dim: int, budget: object) -> None:
    if k * n_points * dim <= MAX_COORDINATES:
        return
    name = "n_points" if budget is None else "n_evaluations"
    most = MAX_COORDINATES // (dim * k if budget is None else dim)
    raise InputError(
        Name(name),
        f" makes {k} rules of {n_points} points, which with ",
        Setting("dim", dim),
        f" is past the limit of {MAX_COORDINATES} coordinates for a design.",
        suggestion={name: most} if most > 1 else {"n_points": 101, "n_estimates": 11},
    )
