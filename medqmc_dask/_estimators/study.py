"""``run_study``: estimates over N × method × replicate."""

from collections.abc import Callable, Iterable, Mapping
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Literal

from medqmc_dask._estimators import arguments
from medqmc_dask._estimators.binding import bind_methods, distinct
from medqmc_dask._estimators.family import Family
from medqmc_dask._estimators.integrals import Integrals
from medqmc_dask._estimators.keywords import with_keyword_hints
from medqmc_dask._estimators.probed import Probed
from medqmc_dask._estimators.request import Request, StorePath
from medqmc_dask._estimators.study_reference import parse_reference
from medqmc_dask._sampling.handling import Handling
from medqmc_dask._store.identity import identity
from medqmc_dask._store.schema import check_size
from medqmc_dask.methods._base import Method

if TYPE_CHECKING:
    import xarray as xr

Methods = str | Method | Iterable[str | Method] | Mapping[str, str | Method]
Count = int | Callable[[int], int]


@with_keyword_hints
def run_study(
    func: Callable[..., Any],
    dim: int | Iterable[int] | None = None,
    *,
    n_points: int | Iterable[int],
    methods: Methods = ("median",),
    replicates: int = 20,
    n_estimates: Count | Mapping[str, Count] = 11,
    args: Any = (),
    sweep: Mapping[str, Any] | None = None,
    reference: Any = None,
    density: Any = None,
    log: bool = False,
    vectorized: bool = True,
    batch_size: int | None = None,
    retries: int = 0,
    on_failure: Literal["raise", "omit"] | float = "raise",
    rng: Any = None,
    store: StorePath = None,
    version: str | int | None = None,
    shard: tuple[int, int] | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
) -> "xr.Dataset":
    """Estimate E func(Y) many times over, to measure how the error of each method falls with N.

    A study has one *cell* for each N, method and replicate, and each cell holds one independent
    estimate. `mae`, `convergence_rate` and `plot` summarise the cells.

    Parameters
    ----------
    func : callable
        The integrand, as in `integrate`.
    dim : int or list of int, optional
        The number of coordinates, as in `integrate`. A list gives one study for each, along the
        dimension ``s`` of the results.
    n_points : int or list of int
        The values of N, the number of points in each rule.
    methods : list or dict, optional
        The methods to compare, as strings or as objects from ``medqmc_dask.methods``. A dict from
        label to method lets you compare two variants of one method.
    replicates : int, optional
        The number of independent estimates for each N and method, which the paper calls L.
    n_estimates : int, callable or dict, optional
        The number k of rules in each estimate. It may be a function of N, such as
        `choose_n_estimates`, or a dict from the labels of methods to numbers or functions.
    sweep : dict, optional
        Lists of values for keyword arguments of ``func``. Each key adds a dimension to the
        results. Every combination is studied as it would be alone, with the same seed.
    reference : float, array_like, Result or "sobol", optional
        What errors are measured against. Give the true value of each output, or a precise
        `Result`. ``"sobol"`` computes the mean of 10 scramblings of 2^21 Sobol' points, with its
        standard error. A `Result`, a Series or a DataArray is matched to the outputs by its
        labels. For a sweep, give a DataArray over its dimensions, an array in its shape, or a
        swept `Result`. With ``log=True`` the reference is a logarithm, as the estimates are. By
        default a store keeps the reference that it has.
    store : str or path, optional
        A zarr folder that receives the cells as they finish. If it already holds this study, only
        the missing cells are computed. So the same call resumes a study, and further N, methods,
        replicates or swept values extend it.
    shard : tuple of int, optional
        ``(index, count)`` divides the cells into ``count`` shares and computes one of them,
        counted from 0. It is meant for job arrays, and needs ``rng``. `merge` joins the stores of
        the shards.
    args, density, log, vectorized, batch_size, retries, on_failure
        These describe the integrand and how to call it, as in `integrate`.
    rng, version, scheduler, progress
        As in `integrate`.

    Returns
    -------
    xarray.Dataset
        The variables ``estimate``, ``estimates``, ``status`` and ``seconds`` lie over N (rising),
        method and replicate. ``reference`` and ``reference_error`` hold the reference. Several
        outputs add the dimension ``output``, and swept dimensions come first. Where k varies, the
        variable ``n_estimates`` holds it, and ``estimates`` is padded with NaN. With
        ``on_failure``, ``n_failed`` counts the failed evaluations of each cell.

    Raises
    ------
    InputError
        If an argument is refused. This happens before any work starts.
    StoreError
        If ``store`` holds another study, or can't be used.
    FailedCellsError
        If the integrand failed in some cells. All other cells are finished first.

    Examples
    --------
    >>> import numpy as np
    >>> import medqmc_dask as mq
    >>> ds = mq.run_study(lambda y: np.exp(y[:, 0]), 1, n_points=[257, 1021],
    ...                   methods=["median", "mc"], reference=np.exp(0.5), rng=1)
    >>> errors = mq.mae(ds).sel({"N": 1021})
    >>> bool(errors.sel({"method": "median"}) < errors.sel({"method": "mc"}))
    True
    """
    request = _checked(SimpleNamespace(**locals()))
    return request.run(store, shard, scheduler, progress)


def plan_study(func: Callable[..., Any], dim: Any = None, **options: Any) -> Request:
    """Check the arguments of `run_study`, and start nothing. `Request.run` does the rest."""
    return _checked(arguments.with_defaults(run_study, func, dim, **options))


def _checked(call: SimpleNamespace) -> Request:
    family = Family.of_call(call, Handling.of(call.retries, call.on_failure))
    sizes, methods = arguments.point_counts(call.n_points), arguments.labelled_methods(call.methods)
    check_size({"N": len(sizes), "method": len(methods), "replicate": 1})
    counts = arguments.estimate_counts(call.n_estimates, sizes, list(methods))
    replicates = arguments.replicate_count(call.replicates)
    bound = bind_methods(methods, family.integrands)
    for at, own in distinct(bound).items():
        for (size, label), k in counts.items():
            own[label].check(family.integrands[at], size, k)
    seed, version = arguments.root_seed(call.rng), arguments.version_text(call.version)
    probed = Probed.of(family, identify=identity)
    is_one_k = not callable(call.n_estimates) and not isinstance(call.n_estimates, Mapping)
    return Integrals.of(
        "study",
        probed,
        methods,
        bound,
        counts,
        replicates=replicates,
        seed=seed,
        given={"seed": call.rng, "batch_size": call.batch_size},
        settings={"version": version, "n_estimates": max(counts.values()) if is_one_k else None},
        reference=parse_reference(call.reference, probed),
    )
