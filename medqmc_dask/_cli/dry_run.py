"""What ``medqmc run --dry-run`` prints."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from medqmc_dask._cli.output import Output, duration
from medqmc_dask._cli.place import Place

if TYPE_CHECKING:
    from medqmc_dask._cli.verb_plan import VerbPlan
    from medqmc_dask._estimators.forecast import Forecast


def show_forecast(forecast: "Forecast", place: Place, output: Output) -> None:
    """Print the work that is left of a study or a survey."""
    cores = place.cores()
    spread = f", {duration(forecast.seconds / cores)} on {cores}" if cores and cores > 1 else ""
    lines = [
        f"Cells:           {forecast.cells:,} ({forecast.cells_left:,} left)",
        f"Evaluations:     {forecast.evaluations:,} ({forecast.evaluations_left:,} left)",
        f"Estimated time:  {duration(forecast.seconds)} on one core{spread}, besides start-up",
    ]
    _show(lines, asdict(forecast), place, output)


def show_plan(plan: "VerbPlan", place: Place, output: Output) -> None:
    """Print the most work that a verb could do. How much it needs depends on the values."""
    size = "that grow until the error is small enough"
    if plan.n_points is not None:
        size = f"of N = {plan.n_points:,}"
    slices = f", for all {plan.slices:,} slices of the sweep" if plan.slices > 1 else ""
    lines = [
        f"Kind:            {plan.kind}, {'resumed from the store' if plan.resumes else 'new'}",
        f"Rules:           {plan.n_estimates} {size}, by {plan.method!r}",
        f"Evaluations:     at most {plan.most_evaluations:,}{slices}",
    ]
    _show(lines, asdict(plan), place, output)


def _show(lines: list[str], record: dict[str, Any], place: Place, output: Output) -> None:
    lines, script = [f"Store:           {place.store}", *lines], None
    if place.template is not None:
        script = place.template.script()
        lines += ["", f"Script of each of {place.template.table.jobs} job(s):", "", script]
    record = {"store": str(place.store), **record, "cores": place.cores(), "job_script": script}
    output.show("\n".join(lines).rstrip(), record)
