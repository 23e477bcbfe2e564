"""``integrate``: one expectation, at a fixed size or to a tolerance."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack, overload

from numpy.typing import ArrayLike

from medqmc_dask import _checks
from medqmc_dask._engine.engine import Engine
from medqmc_dask._engine.schedulers import choose_scheduler
from medqmc_dask._errors import AccuracyWarning, InputError, warn
from medqmc_dask._estimators import arguments
from medqmc_dask._estimators.integrals import Integrals, bind_methods
from medqmc_dask._estimators.precautions import take_precautions
from medqmc_dask._estimators.recheck import Budget
from medqmc_dask._estimators.request import StorePath
from medqmc_dask._estimators.sizes import check_one_aim, split_of, stage_sizes, stored_count
from medqmc_dask._estimators.stages import Stages
from medqmc_dask._estimators.tolerance import Tolerance
from medqmc_dask._messages import Setting
from medqmc_dask._report.result import Result
from medqmc_dask._sampling.anatomy import is_plain
from medqmc_dask._sampling.fixed_points import FEWEST_CHECKS, Allowance
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.probe import Probe, describe_integrand
from medqmc_dask._store.identity import identity
from medqmc_dask._store.schema import check_size
from medqmc_dask.methods._base import Method, MethodName, as_method
from medqmc_dask.methods._budget import USUAL_ESTIMATES

if TYPE_CHECKING:
    from dask.delayed import Delayed


class _Options(TypedDict, total=False):
    n_points: int | None
    n_evaluations: int | None
    n_estimates: int | None
    method: str | Method
    density: Any
    log: bool
    atol: ArrayLike | None
    rtol: ArrayLike | None
    confidence: float
    max_evaluations: int | None
    vectorized: bool
    batch_size: int | None
    rng: Any
    store: StorePath
    version: str | int | None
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
    n_evaluations: int | None = None,
    n_estimates: int | None = None,
    method: str | Method = "auto",
    density: Any = None,
    log: bool = False,
    atol: ArrayLike | None = None,
    rtol: ArrayLike | None = None,
    confidence: float = 0.95,
    max_evaluations: int | None = None,
    vectorized: bool = True,
    batch_size: int | None = None,
    rng: Any = None,
    store: StorePath = None,
    version: str | int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
    compute: bool = True,
) -> "Result | Delayed":
    """Estimate E func(Y), where Y has ``dim`` independent coordinates, standard normal by default.

    Give ``n_points`` or ``n_evaluations`` for a fixed size, or ``atol`` or ``rtol`` for a
    tolerance. With none of them, N grows until the error is small beside the mean of ``|func|``,
    within a small budget.

    Parameters
    ----------
    func
        Maps float64 points ``(n, dim)`` to ``(n,)``, or to ``(n, m)`` for m outputs. It may keep,
        change or return a view of its argument. It is first called at a few fixed points, which
        ``n_evaluations`` doesn't count. Several threads call it at once, if it passes a trial.
    dim
        The paper's s. By default ``func.dim``.
    n_points, n_estimates
        The paper's N and k: the estimate combines k rules of N points. By default k
        is that of an existing ``store``, or of the result that ``method`` comes from, or else 11.
    n_evaluations
        A budget, of which 95% to 100% is spent. The method chooses N, and also k unless
        ``n_estimates`` or an existing ``store`` gives it.
    method
        ``"auto"``, ``"median"`` (the paper's rule; k odd), ``"sobol"``, ``"cbc"``, ``"mc"``, or an
        object of ``mq.methods``.
    density
        A continuous SciPy distribution, frozen or new-style, or one for each coordinate.
    log
        If True, ``func`` returns natural logarithms, with -inf for zero, and the result is the
        logarithm of E exp(func(Y)). Its ``error`` and the tolerances are on that scale.
    atol, rtol
        Stop when ``error <= max(atol, rtol * abs(estimate))``. Each may hold one value an output.
    confidence
        How often ``estimate ± error`` should hold the integral.
    max_evaluations
        The budget of a tolerance, 10^8 by default. Where it ends the run, the status is
        ``"not_converged"``, with an `AccuracyWarning`. It covers the fixed points too, and the
        look into the tails that comes before a run converges.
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
    version
        Your own label for ``func``, which a store must match. Change it with what a store can't
        see, such as a data file or an installed simulator.
    scheduler
        ``"threads"``, ``"processes"``, ``"synchronous"`` or a ``distributed.Client``. By default
        the active ``Client``, or else threads.
    progress
        Whether to show a bar. By default, long work shows one in a terminal or a notebook.
    compute
        If False, return a ``dask.delayed`` result. It needs a fixed size, and takes no store.

    Returns
    -------
    Result
        With ``estimate``, ``error``, ``estimates``, ``n_evaluations`` and ``status``.

    Raises
    ------
    InputError
        For a bad argument, before any work starts.
    IntegrandError
        If ``func`` returns NaN or infinity (but for -inf with ``log``), with the point. Its own
        exceptions pass through.

    Examples
    --------
    >>> import numpy as np
    >>> r = integrate(lambda y: np.exp(y[:, 0] + y[:, 1] / 2), 2, rtol=1e-4, rng=1)
    >>> r.status, round(r.estimate, 2)
    ('converged', 1.87)
    """
    integrand = describe_integrand(func, dim, density, vectorized, batch_size, log)
    given_k = stored_count(store) if n_estimates is None else _checks.estimate_count(n_estimates)
    chosen = as_method(method)
    confidence = _checks.real("confidence", confidence, 0, 1, example=0.95)
    _checks.flag("progress", progress, optional=True)
    check_one_aim(n_points, n_evaluations, atol, rtol)
    tolerance = None
    if n_evaluations is not None:
        bound, is_stored = chosen.bind(integrand), n_estimates is None and given_k is not None
        size, k = split_of(n_evaluations, bound, integrand, given_k, is_stored=is_stored)
        sizes = [size]
    elif n_points is not None:
        k = given_k or (method.n_estimates if isinstance(method, MethodName) else USUAL_ESTIMATES)
        sizes = [_checks.point_count(n_points)]
    else:
        k = given_k or USUAL_ESTIMATES
        tolerance = Tolerance.parse(atol, rtol, max_evaluations, k)
        sizes = stage_sizes(tolerance, chosen.bind(integrand), integrand, k)
    if tolerance is None and max_evaluations is not None:
        total = k * sizes[0]
        _checks.integer("max_evaluations", max_evaluations, total, 2**62, example=total)
    methods = bind_methods({chosen.name: chosen}, integrand, sizes[:1], k)
    seed, version = arguments.root_seed(rng), arguments.version_text(version)
    look_size = tolerance.look_size(chosen, k * sum(sizes)) if tolerance else 0
    stages = Stages(methods[chosen.name], sizes, k, seed, confidence, tolerance, look_size)
    spare = _spare(integrand, max_evaluations, k * sum(sizes) + look_size)
    if not _checks.flag("compute", compute):
        if tolerance or store is not None:
            raise InputError(
                Setting("compute", False),
                " needs n_points or n_evaluations, and takes no store.",
                suggestion={"n_points": 4099},
            )
        return stages.as_graph(integrand, spare)
    scheduler = choose_scheduler(scheduler)
    probe = Probe.of(integrand, Allowance(spare), None if store is None else identity)
    m = probe.integrand.n_outputs
    check_size({"N": 1, "method": 1, "replicate": 1, "estimator": k, "output": m})
    if tolerance:
        tolerance.check_outputs(m)
    first = stages.first_size
    if store is None:
        prepare = partial(take_precautions, probe)
        with Engine(scheduler, stages.shared(integrand), progress, prepare=prepare) as engine:
            result, doubts = engine.run(stages.estimator(probe), evaluations=k * first)
    else:
        given = {"seed": rng, "batch_size": batch_size}
        options: dict[str, Any] = {
            "replicates": 1,
            "seed": seed,
            "given": given,
            "version": version,
        }
        asked = Integrals.of("integral", probe, methods, [first], k, **options)
        if max_evaluations is not None:
            lent = k * (sum(sizes) - 2) // 2 if tolerance else 0  # The stages can shrink by that.
            asked = replace(asked, budget=Budget(frozenset(sizes), max(lent, probe.allowance.left)))
        with asked.opened(store, scheduler, progress) as (request, recorder, engine):
            probe = replace(probe, integrand=request.integrand)
            if asked.budget.spent and not probe.allowance.take(asked.budget.spent):
                stages = stages.cheaper_by(asked.budget.spent, integrand)
            rounds = replace(stages, seed=request.seed).estimator(probe, recorder)
            result, doubts = engine.run(rounds, recorder.journal, k * first, recorder.check)
            recorder.set_attrs(result.attrs())
    for doubt in doubts:
        warn(AccuracyWarning(doubt))
    return result


def _spare(integrand: Integrand, max_evaluations: int | None, planned: int) -> float:
    """The evaluations for the checks. Where too few are left, the budget has to give way.

    Any integrand needs one call, and code that may read memory needs several to show its order.
    """
    if max_evaluations is None:
        return math.inf
    spare = max_evaluations - planned
    is_short = spare < FEWEST_CHECKS // 2 and integrand.vectorized and not is_plain(integrand.func)
    return FEWEST_CHECKS if is_short or spare <= 0 else spare
