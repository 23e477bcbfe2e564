"""The time in which "auto" reaches the error of one SciPy Sobol' run, on each real workload."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from scripts.accuracy import runners
from scripts.accuracy.series import Runs
from scripts.benchmarks.timing import Row
from tests.integrands import WORKLOADS, Case

SEEDS, PEER_POWER, POWERS = 20, 18, range(8, 22)


@dataclass(frozen=True)
class Measured:
    """Each output's mean absolute error, and the median time of a run."""

    errors: np.ndarray
    seconds: float


def measure(runner: str, case: Case, power: int, **options: object) -> Measured:
    records, times = [], []
    for seed in range(SEEDS):
        began = time.perf_counter()
        records.append(runners.run(runner, case, seed, {"n_evaluations": 2**power, **options}))
        times.append(time.perf_counter() - began)
    return Measured(Runs(case, records).mae, float(np.median(times)))


def to_the_error(case: Case, errors: np.ndarray) -> tuple[float, float]:
    """Our seconds and log₂ of our evaluations, interpolated between two budgets."""
    last_excess, last_seconds = math.inf, math.nan
    for power in POWERS:
        ours = measure("auto", case, power, scheduler=None)
        excess = math.log((ours.errors / errors).max())
        if excess <= 0:
            if math.isinf(last_excess):
                return ours.seconds, power
            back = excess / (excess - last_excess)  # The share of the last doubling that was spare.
            return ours.seconds * (last_seconds / ours.seconds) ** back, power - back
        last_excess, last_seconds = excess, ours.seconds
    return math.inf, math.inf


def rows() -> Iterator[Row]:
    for name, case in WORKLOADS.items():
        peer = measure("scipy", case, PEER_POWER)
        seconds, power = to_the_error(case, peer.errors)
        note = f"d = {case.dim}, {2**power:,.0f} evaluations"
        yield Row(name, "SciPy", peer.seconds, seconds, note)
