"""One integral at one N, through the runner, with or without a store."""

import warnings
from typing import Any

import numpy as np

from medqmc_dask._engine.backlog import Backlog
from medqmc_dask._engine.jobs import IntegralJob, Row, Values
from medqmc_dask._engine.partial import Partial
from medqmc_dask._engine.runner import Runner
from medqmc_dask._engine.tasks import Failure
from medqmc_dask._errors import AccuracyWarning, ClusterError
from medqmc_dask._estimators.recorder import Recorder
from medqmc_dask._estimators.study import job_settings
from medqmc_dask._report.result import Result
from medqmc_dask._sampling.intervals import doubts
from medqmc_dask._sampling.sums import Summary
from medqmc_dask._types import Ints

Labels = tuple[Any, ...] | None


class Stages:
    """The ledger of ``integrate``. It passes results on to a store's recorder, if there is one."""

    def __init__(
        self, job: IntegralJob, outputs: Labels, runner: Runner, recorder: Recorder | None = None
    ) -> None:
        self._job, self._outputs, self._runner, self._recorder = job, outputs, runner, recorder
        self._values: Values = {}

    def __call__(self, n_points: int) -> tuple[Result, Summary]:
        (label,) = self._job.methods
        row, backlog, cell = Row(n_points, label), Backlog(self._job, self), np.array([0])
        if self._recorder:
            self._recorder.grid.make_room({"N": [n_points]}, ())
            self._recorder.flush()
            self._recorder.ask(backlog, row, cell, again=True)
        else:
            backlog.add(row, cell, None, {})
        self._runner.run(backlog)
        return as_result(self._job, self._outputs, row, self._values)

    def check(self) -> None:
        if self._recorder:
            self._recorder.check()

    def built(self, row: Row, values: Values) -> None:
        if self._recorder:
            self._recorder.built(row, values)

    def advanced(self, row: Row, replicate: int, partial: Partial) -> None:
        if self._recorder:
            self._recorder.advanced(row, replicate, partial)

    def finished(self, row: Row, replicates: Ints, values: Values) -> None:
        self._values = values
        if self._recorder:
            self._recorder.finished(row, replicates, values)

    def failed(self, row: Row, failure: Failure) -> None:
        if self._recorder:
            self._recorder.failed(row, failure)
        raise failure.error or ClusterError(failure.message)


def as_result(
    job: IntegralJob, outputs: Labels, row: Row, values: Values
) -> tuple[Result, Summary]:
    whole: Partial = values["sums"][0]
    assert whole.sums is not None
    assert job.confidence is not None

    def per_output(name: str) -> Any:
        value = values[name][0]
        return value if outputs else value[..., 0] if value.ndim > 1 else float(value[0])

    result = Result(
        estimate=per_output("estimate"),
        error=per_output("error"),
        estimates=per_output("estimates"),
        n_evaluations=whole.plan.n_evaluations,
        status="complete",
        confidence=job.confidence,
        method=row.label,
        n_points=row.n_points,
        seed=job.seed,
        outputs=outputs,
        choices=whole.plan.choices,
        seconds=whole.seconds,
        settings=job_settings(job, outputs),
    )
    return result, whole.sums.summary(whole.plan.sizes)


def warn_of_doubts(result: Result, summary: Summary) -> None:
    labels = [f" of output {label!r}" for label in result.outputs] if result.outputs else [""]
    reasons = [(label, why) for label, why in zip(labels, doubts(summary), strict=True) if why]
    if reasons:
        others = f" The same holds for {len(reasons) - 1} more." if reasons[1:] else ""
        message = f"Don't trust the error bar{reasons[0][0]}: {reasons[0][1]}.{others}"
        warnings.warn(message, AccuracyWarning, stacklevel=4)
