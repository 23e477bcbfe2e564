"""Cores, memory, first calls and the client's overhead. It needs two idle cores, and Linux."""

import json
import os
import subprocess
import sys
import tempfile
import textwrap
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
from distributed import Client, LocalCluster

import medqmc_dask as mq
from medqmc_dask._engine.cluster import TASKS_A_SECOND
from medqmc_dask._estimators.study import plan_study
from medqmc_dask._store.rows import Row
from scripts.benchmarks.timing import Fact, best_time, best_times

PRELUDE = """
import json, time
began = time.perf_counter()
import numpy as np
import medqmc_dask as mq

def growth(dim):
    weights = 1 / np.arange(1, dim + 1) ** 2
    return lambda y: np.exp(y @ weights)

def report(since, **more):
    peak = next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1]
    print(json.dumps({"s": time.perf_counter() - since, "MB": int(peak) * 1.024e-3, **more}))
"""
WEIGHTS = 1 / np.arange(1, 101) ** 2


def growth(y: np.ndarray) -> np.ndarray:
    return np.exp(y @ WEIGHTS[: y.shape[1]])


def fresh(code: str, **env: str) -> dict[str, float]:
    """What the code reports, from a new process in an empty folder."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", PRELUDE + textwrap.dedent(code)]
        out = subprocess.check_output(command, cwd=folder, env=os.environ | env)
    return json.loads(out)


def cores() -> Iterator[Fact]:
    def call(method: str, workers: int) -> None:
        with dask.config.set(num_workers=workers):
            mq.integrate(growth, 100, n_points=2**17, method=method, rng=1)

    for method in ("median", "auto"):
        times = best_times({str(n): partial(call, method, n) for n in (1, 2)}, 20)
        what = f'Two threads against one: `"{method}"`, d = 100, 11 × 2^17 points'
        yield Fact(what, f"{times['1'] / times['2']:.2f}×")


def first_calls() -> Iterator[Fact]:
    for method in ("median", "auto"):
        code = f"mq.integrate(growth(100), 100, n_points=4099, method={method!r}); report(began)"
        pairs = []
        for _ in range(5):
            with tempfile.TemporaryDirectory() as cache:
                run = partial(fresh, code, NUMBA_CACHE_DIR=cache)
                pairs.append([best_time(run, 1, warm_up=False) for _ in range(2)])
        cold, warm = np.median(pairs, axis=0)
        what = f'A script with one call of `"{method}"`, with an empty compile cache and a full one'
        yield Fact(what, f"{cold:.1f} s and {warm:.2f} s, or {cold / warm:.1f} times as long")


def growth_of_cost() -> Iterator[Fact]:
    def integral(dim: int, n: int) -> str:
        cost = fresh(f"""
            mq.integrate(growth(2), 2, n_points=7, method="median")
            since = time.perf_counter()
            mq.integrate(growth({dim}), {dim}, n_points={n}, method="median")
            report(since)
        """)
        return f"{cost['s']:.1f} s, {cost['MB']:.0f} MB"

    tenth = 2**24 // 10
    yield Fact(f'`"median"`, d = 100, N = {tenth:,}: time and peak memory', integral(100, tenth))
    yield Fact("The same at ten times N, 2^24", integral(100, 2**24))
    yield Fact("The same at ten times d", integral(1000, tenth))


def many_cells() -> Iterator[Fact]:
    for cells in (10**5, 10**6):
        cost = fresh(f"""
            calls = []
            def func(y):
                if len(calls) < 3:  # Two probes come first.
                    calls.append(time.perf_counter() - began)
                return y[:, 0]

            mq.run_study(func, 2, n_points=range(2, 12), replicates={cells // 10}, store="a.zarr")
            report(began, start=calls[-1])
        """)
        what = f"A stored study of {cells:,} tiny cells: time to start, time and peak memory"
        value = f"{cost['start']:.1f} s, {cost['s']:.0f} s, {cost['MB']:.0f} MB"
        yield Fact(what, value)


def long_sweeps() -> Iterator[Fact]:
    for values in (1000, 10_000):
        cost = fresh(f"""
            starts = []
            def func(y, c):
                if len(y) > 31 and not starts:  # Smaller calls are at the fixed points.
                    starts.append(time.perf_counter() - began)
                return c * y[:, 0]

            sweep = {{"c": np.linspace(1, 2, {values})}}
            mq.run_study(func, 2, n_points=[31, 67], replicates=2, sweep=sweep, store="a.zarr")
            report(began, start=starts[0])
        """)
        what = (
            f"A stored sweep of {values:,} values, 4 tiny cells each: start, time and peak memory"
        )
        value = f"{cost['start']:.1f} s, {cost['s']:.0f} s, {cost['MB']:.0f} MB"
        yield Fact(what, value)


def flush_seconds(folder: Path) -> float:
    """One flush, after a cell has finished in each of four rows."""
    request = plan_study(growth, 2, n_points=[7, 11, 13, 17], replicates=1000)
    with request.opened(folder / "flush.zarr", None, False) as (_, recorder, _):
        values = {"estimate": 1.0, "estimates": np.ones(11), "seconds": 1.0, "status": 1}

        def flush() -> None:
            for n in request.labels["N"]:
                recorder.grid.put_cells(Row(n, "median"), np.array([0]), values)
            recorder.flush()

        return best_time(lambda: [flush() for _ in range(20)], 1) / 20


def cluster() -> Iterator[Fact]:
    loopback: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as local,
        Client(local, set_as_default=False) as client,
    ):
        study = partial(mq.run_study, growth, 100, methods=["median", "mc"], scheduler=client)
        study = partial(study, n_points=[257, 4099, 65537, 524309], rng=1)
        study(replicates=1)  # Loads the kernels on the workers.
        replicates = round(120 / study(replicates=1)["seconds"].sum().item())
        tasks = client.run_on_scheduler(_count_tasks)
        began, cpu = time.perf_counter(), time.process_time()
        ds = study(replicates=replicates, store=Path(folder) / "study.zarr")
        wall, cpu = time.perf_counter() - began, time.process_time() - cpu
        tasks = client.run_on_scheduler(_count_tasks) - tasks
        flush = flush_seconds(Path(folder))
    excess = wall / (ds["seconds"].sum().item() / 2) - 1
    what = f"A stored study of {wall:.0f} s on two workers, beyond half its compute time"
    yield Fact(what, f"{excess:.1%}")
    what = "Processor time of client and scheduler for each of its tasks, with flushes and idling"
    yield Fact(what, f"{1e3 * cpu / tasks:.1f} ms")
    yield Fact("One flush of four rows to disk, in the background", f"{1e3 * flush:.0f} ms")
    rate = min(TASKS_A_SECOND, tasks / cpu / 2)
    what = "Estimate: the workers that one client can feed, with tasks of 0.5 s and of 10 s"
    yield Fact(what, f"about {_one_digit(rate / 2)} and {_one_digit(rate * 10)}")


def _count_tasks(dask_scheduler: Any) -> int:
    return dask_scheduler.n_tasks


def _one_digit(value: float) -> int:
    return int(float(f"{value:.1g}"))


def rows() -> Iterator[Fact]:
    for part in (cores, first_calls, growth_of_cost, many_cells, long_sweeps, cluster):
        yield from part()
