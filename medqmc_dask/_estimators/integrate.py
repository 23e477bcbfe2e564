"""``integrate``: one expectation, at a fixed size or to a tolerance."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack, overload

from numpy.typing import ArrayLike

from medqmc_dask import _checks
from medqmc_dask._engine.engine import Engine
from medqmc_dask._engine.schedulers import choose_scheduler
from medqmc_dask._errors import InputError
from medqmc_dask._estimators import arguments
from medqmc_dask._estimators.binding import bind_methods
from medqmc_dask._estimators.family import Family
from medqmc_dask._estimators.integrals import Integrals
from medqmc_dask._estimators.joint import Joint, warned
from medqmc_dask._estimators.precautions import take_precautions
from medqmc_dask._estimators.probed import Probed
from medqmc_dask._estimators.request import StorePath
from medqmc_dask._estimators.sizes import Aim, stored_attr
from medqmc_dask._estimators.stages import Stages
from medqmc_dask._estimators.stored_cells import Budget
from medqmc_dask._messages import Setting
from medqmc_dask._report.result import Result
from medqmc_dask._sampling.anatomy import is_plain
from medqmc_dask._sampling.fixed_points import FEWEST_CHECKS
from medqmc_dask._sampling.handling import Handling
from medqmc_dask._store.groups import GROUPS, check_free
from medqmc_dask._store.identity import identity
from medqmc_dask._store.schema import as_json, check_size
from medqmc_dask.methods._base import Method
from medqmc_dask.methods._lookup import as_method

if TYPE_CHECKING:
    from dask.delayed import Delayed

_Tolerance = ArrayLike | Mapping[Any, ArrayLike] | None


class _Options(TypedDict, total=False):
    n_points: int | None
    n_evaluations: int | None
    n_estimates: int | Callable[[int], int] | None
    args: Any
    sweep: Mapping[str, Any] | None
    method: str | Method
    density: Any
    log: bool
    atol: _Tolerance
    rtol: _Tolerance
    confidence: float
    max_evaluations: int | None
    vectorized: bool
    batch_size: int | None
    retries: int
    on_failure: Literal["raise", "omit"] | float
    keep_samples: bool
    rng: Any
    store: StorePath
    version: str | int | None
    scheduler: Any
    progress: bool | None


@overload
def integrate(
    func: Callable[..., Any],
    dim: int | Iterable[int] | None = None,
    *,
    compute: Literal[True] = True,
    **options: Unpack[_Options],
) -> Result: ...
@overload
def integrate(
    func: Callable[..., Any],
    dim: int | Iterable[int] | None = None,
    *,
    compute: Literal[False],
    **options: Unpack[_Options],
) -> "Delayed": ...
def integrate(
    func: Callable[..., Any],
    dim: int | Iterable[int] | None = None,
    *,
    n_points: int | None = None,
    n_evaluations: int | None = None,
    n_estimates: int | Callable[[int], int] | None = None,
    args: Any = (),
    sweep: Mapping[str, Any] | None = None,
    method: str | Method = "auto",
    density: Any = None,
    log: bool = False,
    atol: _Tolerance = None,
    rtol: _Tolerance = None,
    confidence: float = 0.95,
    max_evaluations: int | None = None,
    vectorized: bool = True,
    batch_size: int | None = None,
    retries: int = 0,
    on_failure: Literal["raise", "omit"] | float = "raise",
    keep_samples: bool = False,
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
        Maps float64 points ``(n, dim)`` to ``(n,)``, to ``(n, ...)`` of any shape, or to a dict of
        such arrays, a DataFrame or a DataArray. It may keep, change or return a view of its
        argument. It is first called at a few fixed points, which ``n_evaluations`` doesn't count.
        Several threads call it at once, if it passes a trial.
    dim
        The paper's s. By default ``func.dim``, or what ``density`` fixes.
        A list is swept, as the axis ``s``.
    n_points, n_estimates
        The paper's N and k: the estimate combines k rules of N points. By default k
        is that of an existing ``store``, or of the result that ``method`` comes from, or else 11.
        With ``n_points``, k may be a function of N, such as `choose_n_estimates`.
    args, sweep
        ``func`` is called as ``func(y, *args, **values)``, for every combination of the values
        that ``sweep`` lists by name. Each combination is integrated as it would be alone, with
        the same seed, size, tolerance and budget. Each name is a leading axis of ``estimate``.
        A class as ``func`` is built with these arguments, and with ``dim`` if it takes that.
    n_evaluations
        A budget, of which 95% to 100% is spent. The method chooses N, and also k unless
        ``n_estimates`` or an existing ``store`` gives it.
    method
        ``"auto"``, ``"median"`` (the paper's rule; k odd), ``"sobol"``, ``"cbc"``, ``"mc"``, or an
        object of ``mq.methods``.
    density
        A SciPy distribution, frozen or new-style, or one for each coordinate; a
        ``multivariate_normal``; or an object of ``mq.inputs``. For a dict of these, ``func`` gets
        a dict of arrays.
    log
        If True, ``func`` returns natural logarithms, with -inf for zero, and the result is the
        logarithm of E exp(func(Y)). Its ``error`` and the tolerances are on that scale.
    atol, rtol
        Stop when ``error <= max(atol, rtol * abs(estimate))``. Each may hold one value an output:
        in the shape of a value, as a dict by name, or with labels.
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
    retries, on_failure
        An evaluation fails if ``func`` raises, or returns None, NaN or infinity. It is tried
        ``retries`` more times. Then ``"raise"`` ends the run, a number stands in for the value, or
        ``"omit"`` gives the mean conditional on success, with an `AccuracyWarning`.
    keep_samples
        Whether to keep every input, value and weight, as ``Result.samples`` and in the store.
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
        exceptions pass through. Both give way to ``on_failure``.

    Examples
    --------
    >>> import numpy as np
    >>> r = integrate(lambda y: np.exp(y[:, 0] + y[:, 1] / 2), 2, rtol=1e-4, rng=1)
    >>> r.status, round(r.estimate, 2)
    ('converged', 1.87)
    """
    handling = Handling.of(retries, on_failure, keep_samples)
    if stored_attr(store, "keep_samples"):
        handling = replace(handling, keep_samples=True)
    calling = {"vectorized": vectorized, "batch_size": batch_size, "log": log, "handling": handling}
    family = Family.of(func, dim, density, args, sweep, **calling)
    aim = Aim.of(n_points, n_evaluations, atol, rtol, max_evaluations, n_estimates, store, method)
    chosen = as_method(method)
    confidence = _checks.real("confidence", confidence, 0, 1, example=0.95)
    _checks.flag("progress", progress, optional=True)
    bound = bind_methods({chosen.name: chosen}, family.integrands)
    seed, version = arguments.root_seed(rng), arguments.version_text(version)
    joint = Joint(family, chosen, aim.stages(family, bound, seed, confidence))
    first = joint.first
    spare = _spare(family, max_evaluations, max(x.most_evaluations for x in joint.stages.values()))
    if not _checks.flag("compute", compute):
        if first.tolerance or store is not None:
            raise InputError(
                Setting("compute", False),
                " needs n_points or n_evaluations, and takes no store.",
                suggestion={"n_points": 4099},
            )
        return joint.as_graph(spare)
    scheduler = choose_scheduler(scheduler)
    probed = Probed.of(family, spare, None if store is None else identity)
    k, m = first.n_estimates, probed.first.integrand.n_outputs
    check_size({"N": 1, "method": 1, "replicate": len(joint.stages), "estimator": k, "output": m})
    joint = joint.for_outputs(probed)
    if store is None:
        prepare = partial(take_precautions, probed)
        with Engine(scheduler, joint.shared, progress, prepare=prepare) as engine:
            outcome = engine.run(joint.estimator(probed), evaluations=joint.first_evaluations)
        return warned(outcome)
    if handling.needs_logbook:
        check_free(family.axes)
    asked = Integrals.of(
        "integral",
        probed,
        {chosen.name: chosen},
        bound,
        {(first.first_size, chosen.name): k},
        replicates=1,
        seed=seed,
        given={"seed": rng, "batch_size": batch_size},
        settings={
            "n_estimates": k,
            "version": version,
            "confidence": confidence if family.axes else None,
        },
    )
    if max_evaluations is not None:
        asked = replace(asked, budget=_recheck_budget(first, probed))
    with asked.opened(store, scheduler, progress) as (request, recorder, engine):
        joint = _after_rechecks(joint, request)
        rounds = joint.estimator(request.probed, recorder)
        outcome = engine.run(rounds, recorder.journal, joint.first_evaluations, recorder.check)
        recorder.set_attrs(outcome[0].attrs() | {"warnings": as_json(outcome[1])})
        if handling.needs_logbook:
            recorder.put_groups({group: getattr(outcome[0], group) for group in GROUPS})
    return warned(outcome)


def _recheck_budget(stages: Stages, probed: Probed) -> Budget:
    """The stages of a tolerance can shrink by half, to pay for the check of a store."""
    lent = stages.n_estimates * (sum(stages.sizes) - 2) // 2 if stages.tolerance else 0
    return Budget(frozenset(stages.sizes), max(lent, probed.first.allowance.left))


def _after_rechecks(joint: Joint, request: Integrals) -> Joint:
    """The stages with the store's seed, less what its checks took of ``max_evaluations``."""
    stages, probed = {}, request.probed
    for at, own in joint.stages.items():
        stages[at], spent = replace(own, seed=request.seed), request.budget.spent[at]
        allowance = (probed.witnesses.get(at) or probed.first).allowance
        if spent and not allowance.take(spent):
            stages[at] = stages[at].cheaper_by(spent, probed.integrands[at])
    return replace(joint, stages=stages)


def _spare(family: Family, max_evaluations: int | None, planned: int) -> float:
    """The evaluations for the checks. Where too few are left, the budget has to give way.

    Any integrand needs one call, and code that may read memory needs several to show its order.
    """
    if max_evaluations is None:
        return math.inf
    spare, integrand = max_evaluations - planned, next(iter(family.integrands.values()))
    is_short = spare < FEWEST_CHECKS // 2 and integrand.vectorized and not is_plain(integrand.model)
    return FEWEST_CHECKS if is_short or spare <= 0 else spare
