"""The estimator of ``integrate``: a cell at each N in turn, until one is good enough."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from medqmc_dask._engine.tasks import Failure
from medqmc_dask._errors import AccuracyWarning, warn
from medqmc_dask._estimators.cells import estimate_cell, shared_vector
from medqmc_dask._estimators.integrals import describe
from medqmc_dask._estimators.precautions import probe_in_graph
from medqmc_dask._estimators.tolerance import Tolerance
from medqmc_dask._points.stream import Stream
from medqmc_dask._report.result import Result
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.intervals import doubts
from medqmc_dask._sampling.log_scale import reported_error, reported_estimate
from medqmc_dask._sampling.probe import Probe, shaped
from medqmc_dask._sampling.sums import Summary
from medqmc_dask._sampling.work import FAULTS, Call, Rounds
from medqmc_dask._store.recorder import Recorder, Row
from medqmc_dask._types import Floats
from medqmc_dask.methods._base import Cell, Method

if TYPE_CHECKING:
    from dask.delayed import Delayed

# The tasks of a graph's waves: of a pilot's, and of the last, which takes more where it is large.
_PILOT_WIDTH, _WIDTH, _MOST_WIDTH = 8, 64, 4096
_COORDINATES_A_TASK = 2**26


@dataclass(frozen=True)
class Stages:
    """A fixed size is one stage, and has no ``tolerance``."""

    method: Method
    sizes: list[int]
    n_estimates: int
    seed: int
    confidence: float
    tolerance: Tolerance | None

    def estimator(
        self, probe: Probe, recorder: Recorder | None = None
    ) -> Rounds[tuple[Result, list[str]]]:
        """The result, and what the user is to be warned of."""
        tolerance, spent, seconds = self.tolerance, 0, 0.0
        for n_points in self.sizes:
            result, summary = yield from self._stage(probe, n_points, recorder)
            spent, seconds = spent + result.n_evaluations, seconds + result.seconds
            if spent > result.n_evaluations:
                result = replace(result, n_evaluations=spent, seconds=seconds)
            if tolerance and tolerance.is_met(result, summary, last=n_points == self.sizes[-1]):
                return replace(result, status="converged"), _doubts(result, summary)
        if tolerance is None or tolerance.atol is None:
            return result, _doubts(result, summary)
        missed = tolerance.shortfall(result, summary)
        return replace(result, status="not_converged"), [missed, *_doubts(result, summary)]

    def cheaper_by(self, evaluations: int, integrand: Integrand) -> "Stages":
        """The stages that fit what is left of ``max_evaluations``."""
        tolerance = self.tolerance
        if tolerance is None or tolerance.max_evaluations is None:
            return self
        rest = replace(tolerance, max_evaluations=tolerance.max_evaluations - evaluations)
        return replace(self, sizes=rest.sizes(self.method, integrand, self.n_estimates))

    def _stage(
        self, probe: Probe, n_points: int, recorder: Recorder | None
    ) -> Rounds[tuple[Result, Summary]]:
        """A stored stage is asked for again, and its sums then come from the journal."""
        method, row = self.method, Row(n_points, self.method.name)
        if recorder:
            recorder.grid.make_room({"N": [n_points]}, ())
            recorder.flush()
        try:
            cell = yield from shared_vector(method, self._cell(probe.integrand, n_points), recorder)
            plan, summary, seconds = yield from estimate_cell(method, cell, (*row, 0))
        except FAULTS as error:
            if recorder:
                recorder.fail(row, range(1), Failure(error).message, error)
            raise

        def per_output(values: Floats) -> Any:
            if probe.outputs:
                return values
            return values[..., 0] if values.ndim > 1 else float(values[0])

        estimate = reported_estimate(summary, lambda each: method.combine(each, plan))
        half_width = method.half_width(summary, plan, self.confidence)
        result = Result(
            estimate=per_output(estimate),
            error=per_output(reported_error(summary, estimate, half_width)),
            estimates=per_output(summary.reported_estimates),
            n_evaluations=plan.n_evaluations,
            status="complete",
            confidence=self.confidence,
            method=method.as_name(self.n_estimates),
            n_points=n_points,
            seed=self.seed,
            outputs=probe.outputs,
            choices=plan.choices,
            seconds=seconds,
            settings=describe(probe, {method.name: method}, self.n_estimates),
            log=probe.integrand.log,
        )
        if recorder and not recorder.holds_other_revision(row, result.estimates):
            recorder.finish_stage(row, result.variables(), self.confidence)
        return result, summary

    def _cell(self, integrand: Integrand, n_points: int) -> Cell:
        stream = Stream(self.seed, self.method.name, n_points, 0)
        return Cell(integrand, n_points, self.n_estimates, stream)

    def shared(self, integrand: Integrand) -> list[object]:
        return [*integrand.shared, self.method]

    def as_graph(self, integrand: Integrand, spare: float) -> "Delayed":
        """The same as a graph, whose first wave probes the integrand with ``spare`` evaluations."""
        from dask.delayed import delayed

        from medqmc_dask._engine.graph import Wave, as_graph

        cell = self._cell(shaped(integrand, ()), self.sizes[0])
        total, pilot = cell.n_points * cell.n_estimates, self.method.pilot_evaluations(cell)
        rounds = self.method.pilot_rounds(cell)
        width = min(max(total * integrand.dim // _COORDINATES_A_TASK, _WIDTH), _MOST_WIDTH)
        waves = [Wave(1, 0)] * (2 if self.method.builds_vector else 1)
        waves += [*[Wave(_PILOT_WIDTH, pilot)] * rounds, Wave(min(width, total))]
        estimator = partial(self._from_probe, integrand, spare)
        graph = as_graph(estimator, self.shared(integrand), waves)
        result: Delayed = delayed(_warned)(graph, dask_key_name=(*graph.key[:1], "result"))
        return result

    def _from_probe(self, integrand: Integrand, spare: float) -> Rounds[tuple[Result, list[str]]]:
        return (yield from self.estimator((yield Call("probe", probe_in_graph, integrand, spare))))


def _warned(outcome: tuple[Result, list[str]]) -> Result:
    for doubt in outcome[1]:
        warn(AccuracyWarning(doubt))
    return outcome[0]


def _doubts(result: Result, summary: Summary) -> list[str]:
    labels = [f" of output {label!r}" for label in result.outputs] if result.outputs else [""]
    reasons = [(label, why) for label, why in zip(labels, doubts(summary), strict=True) if why]
    if not reasons:
        return []
    others = f" The same holds for {len(reasons) - 1} more." if reasons[1:] else ""
    return [f"Don't trust the error bar{reasons[0][0]}: {reasons[0][1]}.{others}"]
