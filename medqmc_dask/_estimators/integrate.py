"""``integrate``: one expectation, at a fixed size or to a tolerance."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack, overload

from numpy.typing import ArrayLike

from medqmc_dask import _checks
from medqmc_dask._engine.engine import Engine
from medqmc_dask._engine.schedulers import choose_scheduler
from medqmc_dask._errors import AccuracyWarning, InputError
from medqmc_dask._estimators import arguments
from medqmc_dask._estimators.integrals import Integrals, bind_methods
from medqmc_dask._estimators.request import StorePath
from medqmc_dask._estimators.stages import Stages
from medqmc_dask._estimators.tolerance import Tolerance
from medqmc_dask._report.result import Result
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.probe import Probe, describe_integrand
from medqmc_dask._store.schema import check_size
from medqmc_dask.methods._base import Method, as_method

if TYPE_CHECKING:
    from dask.delayed import Delayed


class _Options(TypedDict, total=False):
    n_points: int | None
    n_estimates: int
    method: str | Method
    density: Any
    atol: ArrayLike | None
    rtol: ArrayLike | None
    confidence: float
    max_evaluations: int | None
    vectorized: bool
    batch_size: int | None
    rng: Any
    store: StorePath
    scheduler: Any
    progress: bool | None


@overload
def integrate(
    func: Callable[..., Any],
    dim: int | None = None,
    *,
    compute: Literal[True] = True,
    **options: Unpack[_Options],
) -> Result: ...
@overload
def integrate(
    func: Callable[..., Any],
    dim: int | None = None,
    *,
    compute: Literal[False],
    **options: Unpack[_Options],
) -> "Delayed": ...
def integrate(
    func: Callable[..., Any],
    dim: int | None = None,
    *,
    n_points: int | None = None,
    n_estimates: int = 11,
    method: str | Method = "auto",
    density: Any = None,
    atol: ArrayLike | None = None,
    rtol: ArrayLike | None = None,
    confidence: float = 0.95,
    max_evaluations: int | None = None,
    vectorized: bool = True,
    batch_size: int | None = None,
    rng: Any = None,
    store: StorePath = None,
    scheduler: Any = None,
    progress: bool | None = None,
    compute: bool = True,
) -> "Result | Delayed":
    """Estimate E func(Y), where Y has ``dim`` independent coordinates, standard normal by default.

    Give ``n_points`` for a fixed size, or ``atol`` or ``rtol`` for a tolerance. With neither, N
    grows until the error is small beside the mean of ``|func|``, within a small budget.

    Parameters
    ----------
    func
        Maps float64 points ``(n, dim)`` to ``(n,)``, or to ``(n, m)`` for m outputs. It may keep,
        change or return a view of its argument. Several threads may call it at once. It is first
        called at a few fixed points, which ``n_evaluations`` doesn't count.
    dim
        The paper's s. By default ``func.dim``.
    n_points, n_estimates
        The paper's N and k: the estimate combines k independent rules of N points.
    method
        ``"auto"``, ``"median"`` (the paper's rule; k odd), ``"sobol"``, ``"cbc"``, ``"mc"``, or an
        object of ``mq.methods``.
    density
        A continuous SciPy distribution, frozen or new-style, or one for each coordinate.
    atol, rtol
        Stop when ``error <= max(atol, rtol * abs(estimate))``. Each may hold one value an output.
    confidence
        How often ``estimate ± error`` should hold the integral.
    max_evaluations
        The budget of a tolerance, 10^8 by default. Where it ends the run, the status is
        ``"not_converged"``, with an `AccuracyWarning`.
    vectorized
        If False, ``func`` gets one point of shape ``(dim,)`` at a time.
    batch_size
        The most points in one call. By default they fit the processor's cache. A slow batch is
        split over the workers that are there.
    rng
        A seed, or anything else that ``numpy.random.default_rng`` takes. With one seed and
        ``batch_size``, the result has the same bits on every scheduler.
    store
        A zarr folder that keeps the work, so that a rerun resumes it, also to a tighter tolerance.
    scheduler
        ``"threads"``, ``"processes"``, ``"synchronous"`` or a ``distributed.Client``. By default
        the active ``Client``, or else threads.
    progress
        Whether to show a bar. By default, long work shows one in a terminal or a notebook.
    compute
        If False, return a ``dask.delayed`` result. It needs ``n_points``, and takes no store.

    Returns
    -------
    Result
        With ``estimate``, ``error``, ``estimates``, ``n_evaluations`` and ``status``.

    Raises
    ------
    InputError
        For a bad argument, before any work starts.
    IntegrandError
        If ``func`` returns NaN or infinity, with the point. Its own exceptions pass through.

    Examples
    --------
    >>> import numpy as np
    >>> r = integrate(lambda y: np.exp(y[:, 0] + y[:, 1] / 2), 2, rtol=1e-4, rng=1)
    >>> r.status, round(r.estimate, 2)
    ('converged', 1.87)
    """
    integrand = describe_integrand(func, dim, density, vectorized, batch_size)
    k, chosen = _checks.estimate_count(n_estimates), as_method(method)
    confidence = _checks.real("confidence", confidence, 0, 1, example=0.95)
    _checks.flag("progress", progress, optional=True)
    if n_points is None:
        tolerance = Tolerance.parse(atol, rtol, max_evaluations, k)
        sizes = _stage_sizes(tolerance, chosen.bind(integrand), integrand, k)
    else:
        tolerance, sizes = None, [_fixed_size(n_points, k, atol, rtol, max_evaluations)]
    methods = bind_methods({chosen.name: chosen}, integrand, sizes[:1], k)
    seed = arguments.root_seed(rng)
    stages = Stages(methods[chosen.name], sizes, k, seed, confidence, tolerance)
    if not _checks.flag("compute", compute):
        if tolerance or store is not None:
            raise InputError("compute=False needs n_points, and takes no store. Try n_points=4099.")
        return stages.as_graph(integrand)
    scheduler, probe = choose_scheduler(scheduler), Probe.of(integrand)
    m = probe.integrand.n_outputs
    check_size({"N": 1, "method": 1, "replicate": 1, "estimator": k, "output": m})
    if tolerance:
        tolerance.check_outputs(m)
    if store is None:
        with Engine(scheduler, stages.shared(integrand), progress) as engine:
            result, doubts = engine.run(stages.estimator(probe), evaluations=k * sizes[0])
    else:
        given = {"seed": rng, "batch_size": batch_size}
        asked = Integrals.of(
            "integral", probe, methods, sizes[:1], k, replicates=1, seed=seed, given=given
        )
        with asked.opened(store, scheduler, progress) as (request, recorder, engine):
            probe = replace(probe, integrand=request.integrand)
            rounds = replace(stages, seed=request.seed).estimator(probe, recorder)
            result, doubts = engine.run(rounds, recorder.journal, k * sizes[0], recorder.check)
            recorder.set_attrs(result.attrs())
    for doubt in doubts:
        warnings.warn(doubt, AccuracyWarning, stacklevel=2)
    return result


def _stage_sizes(tolerance: Tolerance, method: Method, integrand: Integrand, k: int) -> list[int]:
    try:
        return tolerance.sizes(method, integrand, k)
    except InputError as error:
        if "n_points" not in str(error):
            raise
        raise InputError(f"n_points is missing, and the first guess fails. {error}") from None


def _fixed_size(n_points: object, k: int, atol: object, rtol: object, budget: object) -> int:
    if atol is not None or rtol is not None:
        raise InputError("Give n_points or a tolerance, not both. Try leaving out n_points.")
    size = _checks.point_count(n_points)
    if budget is not None:
        _checks.integer("max_evaluations", budget, k * size, 2**62, example=k * size)
    return size
