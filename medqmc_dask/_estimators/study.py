"""``run_study``: estimates over N × method × replicate."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from medqmc_dask import _checks
from medqmc_dask._errors import InputError
from medqmc_dask._estimators import arguments
from medqmc_dask._estimators.integrals import REFERENCE_ESTIMATES, Integrals, bind_methods
from medqmc_dask._estimators.request import Request, StorePath
from medqmc_dask._messages import Message, Name, Setting
from medqmc_dask._report.output_labels import output_positions
from medqmc_dask._report.result import Result
from medqmc_dask._sampling.log_scale import standard_error_of
from medqmc_dask._sampling.probe import Probe, describe_integrand
from medqmc_dask._store.identity import identity
from medqmc_dask._store.recorder import REFERENCE, Reference
from medqmc_dask.methods import Sobol
from medqmc_dask.methods._base import Method

if TYPE_CHECKING:
    import xarray as xr

Methods = str | Method | Iterable[str | Method] | Mapping[str, str | Method]


def run_study(
    func: Callable[..., Any],
    dim: int | None = None,
    *,
    n_points: int | Iterable[int],
    methods: Methods = ("median",),
    replicates: int = 20,
    n_estimates: int = 11,
    reference: Any = None,
    density: Any = None,
    log: bool = False,
    vectorized: bool = True,
    batch_size: int | None = None,
    rng: Any = None,
    store: StorePath = None,
    version: str | int | None = None,
    shard: tuple[int, int] | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
) -> "xr.Dataset":
    """Estimate E func(Y) many times over, to measure how the error of each method falls with N.

    ``func``, ``dim``, ``n_estimates``, ``density``, ``log``, ``vectorized``, ``batch_size``,
    ``rng``, ``version``, ``scheduler`` and ``progress`` mean what they mean in `integrate`.

    Parameters
    ----------
    n_points
        The values of N.
    methods
        Strings or objects of ``mq.methods``, or a dict from label to either.
    replicates
        The paper's L: independent estimates for each N and method.
    reference
        What errors are measured against: the true value (one per output), a `Result`, or
        ``"sobol"`` for the mean of 10 scramblings of 2^21 Sobol' points, with its standard error.
        A `Result`, a Series or a DataArray is matched to the outputs by its labels. None keeps
        what the store has. With ``log`` it is a logarithm, as the estimates are.
    store
        A zarr folder that receives cells as they finish. If it holds this study, only the cells
        that it lacks are computed, so a rerun resumes it, and more N, methods or replicates
        extend it.
    shard
        ``(I, COUNT)`` computes only the I-th share of the cells, counted from 0, for a job array.
        ``medqmc merge`` joins the shards' stores.

    Returns
    -------
    xarray.Dataset
        ``estimate``, ``estimates``, ``status`` and ``seconds`` over N (rising), method and
        replicate, and ``reference`` and ``reference_error``. Several outputs add ``output``.

    Raises
    ------
    InputError, StoreError
        Before any work starts.
    FailedCellsError
        After all other cells have finished, if the integrand failed in some.

    Examples
    --------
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
        reference=reference,
        density=density,
        log=log,
        vectorized=vectorized,
        batch_size=batch_size,
        rng=rng,
        version=version,
    )
    return request.run(store, shard, scheduler, progress)


def plan_study(
    func: Callable[..., Any],
    dim: int | None = None,
    *,
    n_points: int | Iterable[int],
    methods: Methods = ("median",),
    replicates: int = 20,
    n_estimates: int = 11,
    reference: Any = None,
    density: Any = None,
    log: bool = False,
    vectorized: bool = True,
    batch_size: int | None = None,
    rng: Any = None,
    version: str | int | None = None,
) -> Request:
    """Check the arguments of `run_study`, and start nothing."""
    integrand = describe_integrand(func, dim, density, vectorized, batch_size, log)
    sizes, k = arguments.point_counts(n_points), _checks.estimate_count(n_estimates)
    count = arguments.replicate_count(replicates)
    bound = bind_methods(arguments.labelled_methods(methods), integrand, sizes, k)
    seed, version = arguments.root_seed(rng), arguments.version_text(version)
    probe = Probe.of(integrand, identify=identity)
    reference = _reference(reference, probe)
    return Integrals.of(
        "study",
        probe,
        bound,
        sizes=sizes,
        n_estimates=k,
        replicates=count,
        seed=seed,
        given={"seed": rng, "batch_size": batch_size},
        version=version,
        reference=reference,
    )


def _reference(reference: Any, probe: Probe) -> Reference:
    integrand = probe.integrand
    if reference is None:
        return None
    if isinstance(reference, str) and reference.strip().lower() == "sobol":
        Sobol().check(integrand, REFERENCE.n_points, REFERENCE_ESTIMATES)
        return "sobol"
    positions = output_positions(reference, probe.outputs or ())
    error: Any = 0.0
    if isinstance(reference, Result) and reference.log != integrand.log:
        raise InputError(
            Message(Name("reference"), " is a result with ", Setting("log", reference.log)),
            Message(", but the study has ", Setting("log", integrand.log), "."),
            " Give its value on the study's scale.",
        )
    if isinstance(reference, Result) and len(reference.estimates) > 1:
        error = standard_error_of(reference.estimates, log=reference.log)
        reference = reference.estimate
    m = integrand.n_outputs
    try:
        values = np.asarray(reference)
        if positions is not None and values.ndim == 1:
            values, error = values[positions], np.broadcast_to(error, values.shape)[positions]
        if values.dtype.kind in "iuf" and np.isfinite(values).all():
            return np.broadcast_to(values, m).astype(float), np.broadcast_to(error, m).astype(float)
    except ValueError:
        pass
    several = f" for each of the {m} outputs" if m > 1 else ""
    raise InputError.about(
        "reference",
        f"must be 'sobol' or a finite number{several}, got {reference!r:.80}.",
        example="sobol",
    )
