"""What a dry run can tell of a verb's call: whether it is valid, and how large it may get."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from medqmc_dask._cli.verb_call import VerbCall
from medqmc_dask._estimators.expected_shortfall import Shortfall
from medqmc_dask._estimators.mean import MEAN
from medqmc_dask._estimators.moments import MeanAndSpread
from medqmc_dask._estimators.probability import Probability
from medqmc_dask._estimators.probed import Probed
from medqmc_dask._estimators.quantile import Quantile, probabilities
from medqmc_dask._estimators.running import plan
from medqmc_dask._estimators.sobol_indices import Indices
from medqmc_dask._estimators.statistic import Statistic
from medqmc_dask._store.disk import is_vacant
from medqmc_dask._store.recognition import read_attrs, store_path
from medqmc_dask._store.sameness import refusal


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
    """It calls the integrand on a few fixed points, and writes nothing."""
    options, store = dict(call.options), call.options["store"]
    own = {name: options.pop(name, None) for name in ("below", "above", "q", "groups")}
    statistic = _STATISTICS[call.kind](own)
    joint = plan(statistic, call.func, call.dim, **options).joint
    resumes = _resumes(store, {"kind": call.kind, "seed": options.get("rng"), **statistic.attrs()})
    stages = joint.for_outputs(joint.laid_out(Probed.of(joint.family))).stages.values()
    return VerbPlan(
        kind=call.kind,
        resumes=resumes,
        method=joint.method.name,
        n_points=None if joint.first.tolerance else max(each.first_size for each in stages),
        n_estimates=joint.first.n_estimates,
        slices=len(stages),
        most_evaluations=sum(each.most_evaluations for each in stages),
    )


def _resumes(store: Path, asked: dict[str, Any]) -> bool:
    """Whether the store exists. One that differs in an attribute that is ``asked`` is refused."""
    if is_vacant(path := store_path(store)):
        return False
    stored = read_attrs(path)
    changes = [
        f"the {name} ({stored.get(name)!s:.200} there, {value!s:.200} here)"
        for name, value in asked.items()
        if value is not None and str(stored.get(name)) != str(value)
    ]
    if changes:
        raise refusal(path, changes)
    return True


_STATISTICS: dict[str, Callable[[dict[str, Any]], Statistic]] = {
    "integral": lambda _: MEAN,
    "probability": lambda options: Probability.of(options["below"], options["above"]),
    "quantile": lambda options: Quantile(probabilities(options["q"])),
    "expected_shortfall": lambda options: Shortfall(probabilities(options["q"])),
    "moments": lambda _: MeanAndSpread(),
    "sobol_indices": lambda options: Indices(options["groups"]),
}
