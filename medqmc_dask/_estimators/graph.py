"""An integral as a Dask graph for the user to compute: probe, plan, parts, result."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

from dask.delayed import Delayed, delayed

from medqmc_dask._engine.jobs import IntegralJob, Row
from medqmc_dask._engine.partial import Partial
from medqmc_dask._engine.process import tuned_process
from medqmc_dask._engine.shipping import Parcel
from medqmc_dask._estimators.stages import as_result, warn_of_doubts
from medqmc_dask._report.result import Result
from medqmc_dask._sampling.probe import Probe, shaped
from medqmc_dask._types import Ints

_PART_COORDINATES = 2**26
_FEWEST_PARTS, _MOST_PARTS = 16, 4096


@dataclass(frozen=True)
class _Start:
    """What the first task found out. It holds none of the user's code."""

    shape: tuple[int, ...]
    outputs: tuple[Any, ...] | None
    vector: Ints | None
    begun: Partial


def integral_graph(job: IntegralJob, n_points: int) -> Delayed:
    """``job.integrand`` is not probed yet: building the graph calls nothing."""
    parcel, (label,) = Parcel(job), job.methods
    evaluations = job.evaluations(Row(n_points, label))
    batches = -(-evaluations // shaped(job.integrand, ()).batch_size)
    by_size = evaluations * job.integrand.dim // _PART_COORDINATES
    count = min(max(by_size, _FEWEST_PARTS), _MOST_PARTS, batches)
    shared = (delayed(parcel, name=f"medqmc-job-{parcel.token}", traverse=False), n_points)
    start = delayed(_start, pure=False)(*shared)
    parts = [delayed(_part, pure=False)(*shared, start, i, count) for i in range(count)]
    result: Delayed = delayed(_finish, pure=False)(*shared, start, parts)
    return result


def _open(parcel: Parcel[IntegralJob], n_points: int, shape: Any) -> tuple[IntegralJob, Row]:
    job = parcel.open()
    (label,) = job.methods
    return replace(job, integrand=shaped(job.integrand, shape)), Row(n_points, label)


def _start(parcel: Parcel[IntegralJob], n_points: int) -> _Start:
    with tuned_process():
        probe = Probe.of(parcel.open().integrand)
        job, row = _open(parcel, n_points, probe.integrand.shape)
        vector = job.build_vector(row)["cbc_vector"] if job.builds_vector(row) else None
        return _Start(probe.integrand.shape, probe.outputs, vector, job.begin(row, 0, vector))


def _part(
    parcel: Parcel[IntegralJob], n_points: int, start: _Start, index: int, count: int
) -> Partial | None:
    (job, row), total = _open(parcel, n_points, start.shape), start.begun.n_steps
    steps = range(index * total // count, (index + 1) * total // count)
    with tuned_process():
        return job.steps(row, 0, start.vector, start.begun, steps) if steps else None


def _finish(
    parcel: Parcel[IntegralJob], n_points: int, start: _Start, parts: list[Partial | None]
) -> Result:
    job, row = _open(parcel, n_points, start.shape)
    whole = reduce(Partial.plus, filter(None, parts), start.begun)
    result, summary = as_result(job, start.outputs, row, job.values(row, whole))
    warn_of_doubts(result, summary)
    return result
