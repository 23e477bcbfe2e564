"""``design``: the points of a fixed method, for a model that is evaluated elsewhere."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Literal

from medqmc_dask import _checks
from medqmc_dask._designs.design import Design
from medqmc_dask._designs.index_design import IndexDesign
from medqmc_dask._designs.replay import CellStages, given_values
from medqmc_dask._errors import InputError
from medqmc_dask._estimators import arguments
from medqmc_dask._estimators.family import Family
from medqmc_dask._estimators.mean import MEAN
from medqmc_dask._estimators.sizes import Aim
from medqmc_dask._estimators.sobol_indices import Indices
from medqmc_dask._estimators.stages import Stages
from medqmc_dask._messages import Either, Name, Setting
from medqmc_dask._store.schema import MAX_VALUES
from medqmc_dask.inputs._densities import checked_fixed_dim
from medqmc_dask.methods._base import Method
from medqmc_dask.methods._lookup import as_method
from medqmc_dask.methods._sequential import Sequential

if TYPE_CHECKING:
    import os

    import xarray as xr

MAX_COORDINATES = 2**27  # Those of all points, which then take 1 GiB.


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
    kind: Literal["integral", "sobol_indices"] | None = None,
    groups: Any = None,
) -> Design:
    """Make the points of an integral, for a model that is evaluated elsewhere.

    They are the points at which `integrate` would call a function with the same settings: k rules
    of N points each. Evaluate the model at ``points`` in any program, and pass the values to
    `Design.estimate`. All points are held in memory, so k·N·dim may be at most 2^27.

    Parameters
    ----------
    dim
        The number of random inputs. It may be left out if ``density`` or ``store`` tells it.
    n_points
        N, the number of points in each rule. Give this or ``n_evaluations``.
    n_evaluations
        A budget for the points of all rules together, from which the method chooses N and k.
    n_estimates
        k, the number of rules, or a function from N to k.
    method
        ``"median"`` by default, or any other method that knows its points before it sees a value.
        ``"auto"`` does not. A dict such as ``{"folded": Median(tent=True)}`` gives the method a
        label, as in `run_study`.
    density
        The distribution of the inputs, as in `integrate`. The default is the standard normal.
    log
        Whether the values will be logarithms, as in `integrate`.
    confidence
        The level of the error bar, which is 0.95 by default.
    batch_size
        As in `integrate`. Give the same one to get the same last bits.
    rng
        The seed, as in `integrate`. The same seed and settings give the same points again.
    replicate
        Which replicate of `run_study` to give the points of. The default, 0, has the points of
        `integrate`.
    store
        A store to take the settings from, in any form that `open_results` takes or returns. It is
        only read. ``n_points``, ``method``, ``replicate`` and ``dim`` then choose among its cells.
        Give ``density``, or a method's object, only if the store can't describe it.
    kind
        ``"integral"`` by default. ``"sobol_indices"`` gives the points of `sobol_indices`, and
        takes neither ``log`` nor ``store``. Its default method is ``"auto"``, whose lattice is then
        placed without a pilot run.
    groups
        The inputs that share a Sobol' index, as in `sobol_indices`. It implies that ``kind``.

    Returns
    -------
    Design
        The points with their weights, and the method that turns their values into a result.

    Raises
    ------
    InputError
        If the method needs values to place its points, if the design is too large, or if an
        argument disagrees with ``store``.

    Examples
    --------
    >>> import numpy as np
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
    if kind not in (None, "integral", "sobol_indices"):
        fault = f"must be 'integral' or 'sobol_indices', got {kind!r:.60}. The other verbs place "
        fault += "their points by the values that they have seen."
        raise InputError.about("kind", fault, example="sobol_indices")
    if kind == "integral" and groups is not None:
        raise InputError(
            Name("groups"), " is for Sobol' indices.", suggestion={"kind": "sobol_indices"}
        )
    if kind == "sobol_indices" or groups is not None:
        if log or store is not None:
            name = "log" if log else "store"
            raise InputError.about(name, "has no use in a design for Sobol' indices.")
        return _checked(**{"method": "auto", **given}, indices=Indices(groups, is_blind=True))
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
    indices: Indices | None = None,
) -> Design:
    if dim is None and (dim := checked_fixed_dim(density)) is None:
        raise InputError.about("dim", "is missing.", example=16)
    if n_points is None and n_evaluations is None:
        size = Either("n_points or n_evaluations", "n_points")
        raise InputError("A design needs ", size, ".", suggestion={"n_points": 127})
    calling = {"vectorized": True, "batch_size": batch_size, "log": log}
    family = Family.of(given_values, _checks.dimension(dim), density, (), None, **calling)
    label, chosen = _one_method(method) if indices else fixed_method(method)
    aim = Aim.of(n_points, n_evaluations, None, None, None, n_estimates, None, method)
    confidence = _checks.real("confidence", confidence, 0, 1, example=0.95)
    replicate = _checks.integer("replicate", replicate, 0, MAX_VALUES, example=0)
    statistic = indices or MEAN
    bound = statistic.bind(chosen, family.integrands)
    (stages,) = aim.stages(statistic, family, bound, arguments.root_seed(rng), confidence).values()
    _check_size(stages, family.integrands[()].dim, n_evaluations)
    own = CellStages(**vars(stages), label=label, replicate=replicate)
    return IndexDesign(family, chosen, own) if indices else Design(family, chosen, own)


def _one_method(method: object) -> tuple[str, Method]:
    several = isinstance(method, Mapping | list | tuple)
    methods = arguments.labelled_methods(method if several else as_method(method))
    if len(methods) > 1:
        raise InputError.about("method", "must be one method.", example="median")
    return next(iter(methods.items()))


def fixed_method(method: object) -> tuple[str, Method]:
    """The label and the method, which must know its points before it sees a value."""
    label, chosen = _one_method(method)
    if isinstance(chosen, Sequential):
        raise InputError(
            f"The method {label!r} places its points by the values that it has seen, so it has no "
            "design.",
            suggestion={"method": "median"},
        )
    return label, chosen


def _check_size(stages: Stages, dim: int, budget: object) -> None:
    if stages.cost * dim <= MAX_COORDINATES:
        return
    k, n_points = stages.n_estimates, stages.first_size
    if budget is None:
        name, most = "n_points", MAX_COORDINATES // (dim * stages.cost // n_points)
    else:
        name, most = "n_evaluations", MAX_COORDINATES // dim
    raise InputError(
        Name(name),
        f" makes {k} rules of {stages.cost // k} points, which with ",
        Setting("dim", dim),
        f" is past the limit of {MAX_COORDINATES} coordinates for a design.",
        suggestion={name: most} if most > 1 else {"n_points": 101, "n_estimates": 11},
    )
