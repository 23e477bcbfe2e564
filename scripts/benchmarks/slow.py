"""How well a slow model fills many threads. It sleeps, so two cores can stand for a cluster.

Efficiency is the time that the counted evaluations sleep, over threads times the whole call's time.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import dask
import numpy as np
from distributed import Client, LocalCluster

import medqmc_dask as mq
from scripts.benchmarks.timing import Fact, best_time

SLEEP, DIM = 0.02, 8
WEIGHTS = 1 / np.arange(1, DIM + 1) ** 2
VERBS: dict[str, dict[str, Any]] = {
    "integrate": {},
    "probability": {"above": 60},
    "quantile": {"q": 0.999},
    "expected_shortfall": {"q": 0.999},
    "moments": {},
    "sobol_indices": {},
}
LOOPBACK: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def model(y: np.ndarray, sleep: float = SLEEP) -> np.ndarray:
    """Of one point or of many."""
    time.sleep(sleep * y.size / DIM)
    return np.exp(y @ WEIGHTS)


def tolerance(func: Any, scheduler: Any, vectorized: bool = False) -> int:
    """The tolerance is out of reach, so all stages that 40,000 evaluations allow are run."""
    options = {"rtol": 1e-9, "max_evaluations": 40_000, "vectorized": vectorized, "rng": 1}
    with warnings.catch_warnings(action="ignore", category=mq.AccuracyWarning):
        return mq.integrate(func, DIM, scheduler=scheduler, **options).n_evaluations


def statistic(verb: str, options: dict[str, Any], func: Any, scheduler: Any) -> int:
    """A fixed budget, so that the pilot takes its usual share."""
    options = options | {"n_evaluations": 20_000, "vectorized": False, "rng": 1}
    return int(getattr(mq, verb)(func, DIM, scheduler=scheduler, **options).n_evaluations)


def median(func: Any, scheduler: Any) -> int:
    options = {"n_points": 1021, "method": "median", "rng": 1}
    return mq.integrate(func, DIM, scheduler=scheduler, **options).n_evaluations


def study(func: Any, scheduler: Any, replicates: int = 20, vectorized: bool = False) -> int:
    sizes, methods = [127, 257, 509], ["median", "mc"]
    options = {"n_points": sizes, "methods": methods, "replicates": replicates, "rng": 1}
    mq.run_study(func, DIM, vectorized=vectorized, scheduler=scheduler, **options)
    return 11 * sum(sizes) * len(methods) * replicates


@contextmanager
def threads(count: int) -> Iterator[Any]:
    with dask.config.set(num_workers=count):
        yield "threads"


@contextmanager
def worker(count: int) -> Iterator[Any]:
    with (
        LocalCluster(n_workers=1, threads_per_worker=count, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def efficiency(run: Callable[[Any, Any], int], count: int) -> str:
    shares = []
    for place in (threads, worker):
        with place(count) as scheduler:
            tolerance(partial(model, sleep=0), scheduler)  # Loads the kernels, as does the next.
            study(partial(model, sleep=0), scheduler, replicates=1)
            if getattr(run, "func", None) is statistic:
                run(partial(model, sleep=0), scheduler)
            began = time.perf_counter()
            evaluations = run(model, scheduler)
            shares.append(evaluations * SLEEP / count / (time.perf_counter() - began))
    return f"{shares[0]:.0%} on local threads, {shares[1]:.0%} on a worker"


def adaptive() -> Fact:
    """120 cells of a second each. Both sides start from no worker."""

    def ours(client: Client) -> None:
        options = {"n_points": 50, "n_estimates": 1, "replicates": 120, "vectorized": False}
        mq.run_study(model, DIM, scheduler=client, rng=1, **options)

    def plain(client: Client) -> None:
        client.gather(client.map(time.sleep, [50 * SLEEP] * 120, pure=False))

    times = []
    for run in (ours, plain):
        with (
            LocalCluster(n_workers=0, threads_per_worker=1, silence_logs=50, **LOOPBACK) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            cluster.adapt(maximum=8)
            times.append(best_time(partial(run, client), 1, warm_up=False))
    what = "A study of 120 s on `adapt(maximum=8)`, against `client.map` of the same sleeps"
    return Fact(what, f"{times[0]:.1f} s against {times[1]:.1f} s")


def rows() -> Iterator[Fact]:
    to_tolerance = '`"auto"` to a tolerance, 40,000 evaluations'
    for what, run, count in (
        (to_tolerance, tolerance, 64),
        (f"{to_tolerance}, vectorised", partial(tolerance, vectorized=True), 64),
        ('`"median"` at N = 1021, vectorised', median, 64),
        (to_tolerance, tolerance, 256),
        ("A study of 120 cells and 393,000 evaluations", study, 256),
        ("The same study, vectorised", partial(study, vectorized=True), 256),
        ("The same study, vectorised", partial(study, vectorized=True), 500),
    ):
        yield Fact(f"{what}, {count} threads", efficiency(run, count))
    for verb, options in VERBS.items():
        what = f"`{verb}` with 20,000 evaluations, 64 threads"
        yield Fact(what, efficiency(partial(statistic, verb, options), 64))
    yield adaptive()
