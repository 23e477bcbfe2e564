"""``run_study``: estimates over N × method × replicate."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

from medqmc_dask._estimators import arguments
from medqmc_dask._estimators.binding import bind_methods, distinct
from medqmc_dask._estimators.family import Family
from medqmc_dask._estimators.integrals import Integrals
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

    ``func``, ``args``, ``density``, ``log``, ``vectorized``, ``batch_size``, ``retries``,
    ``on_failure``, ``rng``, ``version``, ``scheduler`` and ``progress`` mean what they mean in
    `integrate`.

    Parameters
    ----------
    dim, sweep
        A list of dimensions adds the dimension ``s`` to the results, and each key of ``sweep``
        one of its own. Every combination is the study of those values alone, with the same seed.
    n_points
        The values of N.
    n_estimates
        The paper's k: a number, a function of N such as `choose_n_estimates`, or a dict from the
        labels of methods to either.
    methods
        Strings or objects of ``mq.methods``, or a dict from label to either.
    replicates
        The paper's L: independent estimates for each N and method.
    reference
        What errors are measured against: the true value (one per output), a `Result`, or
        ``"sobol"`` for the mean of 10 scramblings of 2^21 Sobol' points, with its standard error.
        A `Result`, a Series or a DataArray is matched to the outputs by its labels. A sweep
        takes a DataArray over its dimensions, an array in its shape, or a swept `Result`. None
        keeps what the store has.
        With ``log`` it is a logarithm, as the estimates are.
    store
        A zarr folder that receives cells as they finish. If it holds this study, only the cells
        that it lacks are computed, so a rerun resumes it, and more N, methods, replicates or
        swept values extend it.
    shard
        ``(I, COUNT)`` computes only the I-th share of the cells, counted from 0, for a job array.
        ``medqmc merge`` joins the shards' stores.

    Returns
    -------
    xarray.Dataset
        ``estimate``, ``estimates``, ``status`` and ``seconds`` over N (rising), method and
        replicate, and ``reference`` and ``reference_error``. Several outputs add ``output``.
        Swept dimensions come first. Where k varies, the variable ``n_estimates`` has it, and
        ``estimates`` is padded with NaN. With ``on_failure``, ``n_failed`` counts each cell's
        failed evaluations.

    Raises
    ------
    InputError, StoreError
        Before any work starts.
    FailedCellsError
        After all other cells have finished, if the integrand failed in some.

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
    request = plan_study(
        func,
        dim,
        n_points=n_points,
        methods=methods,
        replicates=replicates,
        n_estimates=n_estimates,
        args=args,
        sweep=sweep,
        reference=reference,
        density=density,
        log=log,
        vectorized=vectorized,
        batch_size=batch_size,
        retries=retries,
        on_failure=on_failure,
        rng=rng,
        version=version,
    )
    return request.run(store, shard, scheduler, progress)


def plan_study(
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
    version: str | int | None = None,
) -> Request:
    """Check the arguments of `run_study`, and start nothing."""
    handling = Handling.of(retries, on_failure)
    calling = {"vectorized": vectorized, "batch_size": batch_size, "log": log, "handling": handling}
    family = Family.of(func, dim, density, args, sweep, **calling)
    sizes, labelled = arguments.point_counts(n_points), arguments.labelled_methods(methods)
    check_size({"N": len(sizes), "method": len(labelled), "replicate": 1})
    counts = arguments.estimate_counts(n_estimates, sizes, list(labelled))
    count = arguments.replicate_count(replicates)
    bound = bind_methods(labelled, family.integrands)
    for at, own in distinct(bound).items():
        for (size, label), k in counts.items():
            own[label].check(family.integrands[at], size, k)
    seed, version = arguments.root_seed(rng), arguments.version_text(version)
    probed = Probed.of(family, identify=identity)
    is_one_k = not callable(n_estimates) and not isinstance(n_estimates, Mapping)
    return Integrals.of(
        "study",
        probed,
        labelled,
        bound,
        counts,
        replicates=count,
        seed=seed,
        given={"seed": rng, "batch_size": batch_size},
        settings={"version": version, "n_estimates": max(counts.values()) if is_one_k else None},
        reference=parse_reference(reference, probed),
    )
