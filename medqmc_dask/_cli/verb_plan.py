"""What a dry run can tell of a verb's call: whether it is valid, and how large it may get."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from medqmc_dask._cli.verb_call import VerbCall
from medqmc_dask._estimators.call import store_request
from medqmc_dask._estimators.expected_shortfall import Shortfall
from medqmc_dask._estimators.mean import MEAN
from medqmc_dask._estimators.moments import MeanAndSpread
from medqmc_dask._estimators.probability import Probability
from medqmc_dask._estimators.probed import Probed
from medqmc_dask._estimators.quantile import Quantile, probabilities
from medqmc_dask._estimators.request import Request
from medqmc_dask._estimators.running import plan
from medqmc_dask._estimators.sobol_indices import Indices
from medqmc_dask._estimators.statistic import Statistic
from medqmc_dask._kernels.process import tuned_process
from medqmc_dask._sampling.work import run_here
from medqmc_dask._store.disk import is_vacant
from medqmc_dask._store.identity import identity
from medqmc_dask._store.reader import read_store
from medqmc_dask._store.recognition import store_path


@dataclass(frozen=True)
class VerbPlan:
    """The sizes of a verb's run, and whether it ``resumes`` a store.

    ``n_points`` is None for a tolerance. ``most_evaluations`` is for a run that finds nothing
    stored.
    """

    kind: str
    resumes: bool
    method: str
    n_points: int | None
    n_estimates: int
    slices: int
    most_evaluations: int


def plan_call(call: VerbCall) -> VerbPlan:
    """Check a call and its store as a run would, and find its sizes. Nothing is written."""
    options = dict(call.options)
    own = {name: options.pop(name, None) for name in ("below", "above", "q", "groups")}
    planned = plan(_STATISTICS[call.kind](own), call.func, call.dim, **options)
    joint, path = planned.joint, store_path(options["store"])
    resumes = not is_vacant(path)
    probed = joint.laid_out(Probed.of(joint.family, planned.spare, identity if resumes else None))
    stages = joint.for_outputs(probed).stages.values()
    if resumes:
        _check_store(store_request(planned, probed), path)
    return VerbPlan(
        kind=call.kind,
        resumes=resumes,
        method=joint.method.name,
        n_points=None if joint.first.tolerance else max(each.first_size for each in stages),
        n_estimates=joint.first.n_estimates,
        slices=len(stages),
        most_evaluations=sum(each.most_evaluations for each in stages),
    )


def _check_store(request: Request, path: Path) -> None:
    """Raise `StoreError` if the run would refuse this store. Only a copy in memory is changed."""
    with tuned_process():
        run_here(request.joined(read_store(path).grid, path))


_STATISTICS: dict[str, Callable[[dict[str, Any]], Statistic]] = {
    "integral": lambda _: MEAN,
    "probability": lambda options: Probability.of(options["below"], options["above"]),
    "quantile": lambda options: Quantile(probabilities(options["q"])),
    "expected_shortfall": lambda options: Shortfall(probabilities(options["q"])),
    "moments": lambda _: MeanAndSpread(),
    "sobol_indices": lambda options: Indices(options["groups"]),
}
