"""From a verb's arguments to its result: the checks, the probe, the store and the engine."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, TypedDict

from numpy.typing import ArrayLike

from medqmc_dask import _checks
from medqmc_dask._engine.engine import Engine
from medqmc_dask._engine.schedulers import choose_scheduler
from medqmc_dask._errors import InputError
from medqmc_dask._estimators import arguments
from medqmc_dask._estimators.binding import Bound
from medqmc_dask._estimators.family import Family
from medqmc_dask._estimators.integrals import Integrals
from medqmc_dask._estimators.joint import Joint, warned
from medqmc_dask._estimators.precautions import take_precautions
from medqmc_dask._estimators.probed import Probed
from medqmc_dask._estimators.request import StorePath
from medqmc_dask._estimators.sizes import Aim, stored_attr
from medqmc_dask._estimators.stages import Stages
from medqmc_dask._estimators.statistic import Statistic
from medqmc_dask._estimators.stored_cells import Budget
from medqmc_dask._messages import Setting
from medqmc_dask._sampling.anatomy import is_plain
from medqmc_dask._sampling.fixed_points import FEWEST_CHECKS
from medqmc_dask._sampling.handling import Handling
from medqmc_dask._store.groups import GROUPS, check_free
from medqmc_dask._store.identity import identity
from medqmc_dask._store.schema import as_json, check_size
from medqmc_dask._text.names import did_you_mean
from medqmc_dask.methods._base import Method
from medqmc_dask.methods._lookup import as_method

Tolerances = ArrayLike | Mapping[Any, ArrayLike] | None


class CommonOptions(TypedDict, total=False):
    """The options of every verb, which `integrate` explains."""

    n_points: int | None
    n_evaluations: int | None
    n_estimates: int | Callable[[int], int] | None
    args: Any
    sweep: Mapping[str, Any] | None
    method: str | Method
    density: Any
    atol: Tolerances
    rtol: Tolerances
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


class Options(CommonOptions, total=False):
    """Those of the verbs beyond the mean."""

    compute: bool


def estimate(statistic: Statistic, func: Any, dim: Any, **options: Any) -> Any:
    """`run` with the options that a verb beyond the mean has passed on unseen."""
    for name in sorted(options.keys() - Options.__annotations__):
        meant = "rng" if name in ("seed", "random_state") else name
        hint = did_you_mean(meant, Options.__annotations__)
        raise TypeError(f"{statistic.kind}() got an unexpected keyword argument {name!r}.{hint}")
    return run(statistic, func, dim, **options)


@dataclass(frozen=True)
class Planned:
    """A checked call, before its integrand is first called. ``given`` is as in `Integrals.of`."""

    joint: Joint
    bound: Bound
    handling: Handling
    max_evaluations: int | None
    given: dict[str, Any]
    version: str | None

    @property
    def spare(self) -> float:
        """The evaluations for the checks. Where too few are left, the budget has to give way.

        Any integrand needs one call, and code that may read memory needs several to show its order.
        """
        if self.max_evaluations is None:
            return math.inf
        planned = max(each.most_evaluations for each in self.joint.stages.values())
        spare, first = (
            self.max_evaluations - planned,
            next(iter(self.joint.family.integrands.values())),
        )
        is_short = spare < FEWEST_CHECKS // 2 and first.vectorized and not is_plain(first.model)
        return FEWEST_CHECKS if is_short or spare <= 0 else spare


def plan(
    statistic: Statistic,
    func: Any,
    dim: Any,
    *,
    n_points: int | None = None,
    n_evaluations: int | None = None,
    n_estimates: Any = None,
    args: Any = (),
    sweep: Any = None,
    method: Any = "auto",
    density: Any = None,
    log: bool = False,
    atol: Tolerances = None,
    rtol: Tolerances = None,
    confidence: float = 0.95,
    max_evaluations: int | None = None,
    vectorized: bool = True,
    batch_size: int | None = None,
    retries: int = 0,
    on_failure: Any = "raise",
    keep_samples: bool = False,
    rng: Any = None,
    store: StorePath = None,
    version: Any = None,
) -> Planned:
    """Check the arguments and choose the sizes. A store is only read."""
    handling = Handling.of(retries, on_failure, keep_samples)
    if stored_attr(store, "keep_samples"):
        handling = replace(handling, keep_samples=True)
    calling = {"vectorized": vectorized, "batch_size": batch_size, "log": log, "handling": handling}
    family = Family.of(func, dim, density, args, sweep, **calling)
    aim = Aim.of(n_points, n_evaluations, atol, rtol, max_evaluations, n_estimates, store, method)
    chosen = as_method(method)
    confidence = _checks.real("confidence", confidence, 0, 1, example=0.95)
    bound = statistic.bind(chosen, family.integrands)
    seed, version = arguments.root_seed(rng), arguments.version_text(version)
    joint = Joint(family, chosen, aim.stages(statistic, family, bound, seed, confidence))
    given = {"seed": rng, "batch_size": batch_size}
    return Planned(joint, bound, handling, max_evaluations, given, version)


def run(
    statistic: Statistic,
    func: Any,
    dim: Any,
    *,
    store: StorePath = None,
    scheduler: Any = None,
    progress: bool | None = None,
    compute: bool = True,
    **options: Any,
) -> Any:
    """What the statistic presents to the user, or a graph that gives it."""
    _checks.flag("progress", progress, optional=True)
    planned = plan(statistic, func, dim, store=store, **options)
    joint, handling, spare = planned.joint, planned.handling, planned.spare
    family, chosen, first = joint.family, joint.method, joint.first
    if not _checks.flag("compute", compute):
        if first.tolerance or store is not None:
            raise InputError(
                Setting("compute", False),
                " needs n_points or n_evaluations, and takes no store.",
                suggestion={"n_points": 4099},
            )
        return joint.as_graph(spare)
    scheduler = choose_scheduler(scheduler)
    probed = joint.laid_out(Probed.of(family, spare, None if store is None else identity))
    k, m = first.n_estimates, len(probed.outputs or [0])
    check_size({"N": 1, "method": 1, "replicate": len(joint.stages), "estimator": k, "output": m})
    joint = joint.for_outputs(probed)
    if store is None:
        prepare = partial(take_precautions, probed)
        with Engine(scheduler, joint.shared, progress, prepare=prepare) as engine:
            outcome = engine.run(joint.estimator(probed), evaluations=joint.first_evaluations)
        return warned(joint.presented(outcome, probed))
    if handling.needs_logbook:
        check_free(family.axes)
    asked = Integrals.of(
        "integral",
        probed,
        {chosen.name: chosen},
        planned.bound,
        {(first.first_size, chosen.name): k},
        replicates=1,
        seed=first.seed,
        given=planned.given,
        settings={
            "n_estimates": k,
            "version": planned.version,
            "confidence": first.confidence if family.axes else None,
            **statistic.attrs(),
        },
        statistic=statistic,
    )
    if planned.max_evaluations is not None:
        asked = replace(asked, budget=_recheck_budget(first, probed))
    with asked.opened(store, scheduler, progress) as (request, recorder, engine):
        joint = _after_rechecks(joint, request)
        rounds = joint.estimator(request.probed, recorder)
        outcome = engine.run(rounds, recorder.journal, joint.first_evaluations, recorder.check)
        recorder.set_attrs(outcome[0].attrs() | {"warnings": as_json(outcome[1])})
        if handling.needs_logbook:
            recorder.put_groups({group: getattr(outcome[0], group) for group in GROUPS})
    return warned(joint.presented(outcome, probed))


def _recheck_budget(stages: Stages, probed: Probed) -> Budget:
    """The stages of a tolerance can shrink by half, to pay for the check of a store."""
    lent = (stages.cost - 2 * stages.n_estimates) // 2 if stages.tolerance else 0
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
