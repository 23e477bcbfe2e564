"""One call of a verb, from its arguments to its result: checks, probe, store and engine."""

import math
from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace
from typing import Any, Self

from medqmc_dask import _checks
from medqmc_dask._engine.engine import Engine
from medqmc_dask._engine.schedulers import choose_scheduler
from medqmc_dask._errors import InputError
from medqmc_dask._estimators import arguments
from medqmc_dask._estimators.binding import Bound
from medqmc_dask._estimators.family import Family
from medqmc_dask._estimators.integrals import Integrals
from medqmc_dask._estimators.joint import Joint, warned
from medqmc_dask._estimators.mean import MEAN
from medqmc_dask._estimators.precautions import take_precautions
from medqmc_dask._estimators.probed import Probed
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
from medqmc_dask.methods._lookup import as_method


@dataclass(frozen=True)
class Planned:
    """A checked call, before its integrand is first called.

    ``given`` holds the arguments that a store may supply where the user has left them as None.
    """

    joint: Joint
    bound: Bound
    handling: Handling
    max_evaluations: int | None
    given: dict[str, Any]
    version: str | None

    @classmethod
    def of(cls, statistic: Statistic, call: SimpleNamespace) -> Self:
        """Check all arguments of `integrate`, and choose the sizes. A store is only read."""
        if statistic != MEAN:
            statistic.check_stand_in(call.on_failure)
        handling = Handling.of(call.retries, call.on_failure, call.keep_samples)
        if stored_attr(call.store, "keep_samples"):
            handling = replace(handling, keep_samples=True)
        family = Family.of_call(call, handling)
        aim = Aim.of(
            call.n_points,
            call.n_evaluations,
            call.atol,
            call.rtol,
            call.max_evaluations,
            call.n_estimates,
            call.store,
            call.method,
        )
        method = as_method(call.method)
        confidence = _checks.real("confidence", call.confidence, 0, 1, example=0.95)
        bound = statistic.bind(method, family.integrands)
        seed, version = arguments.root_seed(call.rng), arguments.version_text(call.version)
        joint = Joint(family, method, aim.stages(statistic, family, bound, seed, confidence))
        given = {"seed": call.rng, "batch_size": call.batch_size}
        return cls(joint, bound, handling, call.max_evaluations, given, version)

    @property
    def spare(self) -> float:
        """The evaluations that ``max_evaluations`` leaves for the trials of the integrand.

        Where too few are left, the budget has to give way. Any integrand needs one call, and
        compiled code needs several to show in which order it reads memory.
        """
        if self.max_evaluations is None:
            return math.inf
        planned = max(each.most_evaluations for each in self.joint.stages.values())
        spare = self.max_evaluations - planned
        first = next(iter(self.joint.family.integrands.values()))
        is_short = spare < FEWEST_CHECKS // 2 and first.vectorized and not is_plain(first.model)
        return FEWEST_CHECKS if is_short or spare <= 0 else spare


def run(statistic: Statistic, call: SimpleNamespace) -> Any:
    """Return what the verb returns. ``call`` holds all arguments of `integrate`."""
    _checks.flag("progress", call.progress, optional=True)
    planned = Planned.of(statistic, call)
    joint, store = planned.joint, call.store
    if not _checks.flag("compute", call.compute):
        if joint.first.tolerance or store is not None:
            raise InputError(
                Setting("compute", False),
                " needs n_points or n_evaluations, and takes no store.",
                suggestion={"n_points": 4099},
            )
        return joint.as_graph(planned.spare)
    scheduler, spare = choose_scheduler(call.scheduler), planned.spare
    probed = joint.laid_out(Probed.of(joint.family, spare, None if store is None else identity))
    k, m = joint.first.n_estimates, len(probed.outputs or [0])
    check_size({"N": 1, "method": 1, "replicate": len(joint.stages), "estimator": k, "output": m})
    joint = joint.for_outputs(probed)
    if store is None:
        prepare = partial(take_precautions, probed)
        with Engine(scheduler, joint.shared, call.progress, prepare=prepare) as engine:
            outcome = engine.run(joint.estimator(probed), evaluations=joint.first_evaluations)
        return warned(joint.presented(outcome, probed))
    asked = store_request(planned, probed)
    with asked.opened(store, scheduler, call.progress) as (request, recorder, engine):
        joint = _after_rechecks(joint, request)
        rounds = joint.estimator(request.probed, recorder)
        outcome = engine.run(rounds, recorder.journal, joint.first_evaluations, recorder.check)
        result, warnings = outcome
        recorder.set_attrs(result.attrs() | {"warnings": as_json(warnings)})
        if planned.handling.needs_logbook:
            recorder.put_groups({group: getattr(result, group) for group in GROUPS})
    return warned(joint.presented(outcome, probed))


def store_request(planned: Planned, probed: Probed) -> Integrals:
    """The call as a store sees it: a grid of one method and one replicate."""
    family, method, first = planned.joint.family, planned.joint.method, planned.joint.first
    if planned.handling.needs_logbook:
        check_free(family.axes)
    request = Integrals.of(
        "integral",
        probed,
        {method.name: method},
        planned.bound,
        {(first.first_size, method.name): first.n_estimates},
        replicates=1,
        seed=first.seed,
        given=planned.given,
        settings={
            "n_estimates": first.n_estimates,
            "version": planned.version,
            "confidence": first.confidence if family.axes else None,
            **first.statistic.attrs(),
        },
        statistic=first.statistic,
    )
    if planned.max_evaluations is None:
        return request
    return replace(request, budget=_recheck_budget(first, probed))


def _recheck_budget(stages: Stages, probed: Probed) -> Budget:
    """What ``max_evaluations`` allows for computing stored rules again, to check a store.

    The stages of a tolerance can shrink by up to half to pay for it.
    """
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
