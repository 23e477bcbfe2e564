"""Run every benchmark, print the tables, and write docs/benchmarks.md and its page of cases.

    pip install '.[bench]'
    python -m scripts.benchmark [TOPIC ...]

It takes about 20 minutes, and the machine should be idle. With topics, it only prints.
"""

import importlib
import multiprocessing
import os
import platform
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any
from unittest import mock

from scripts.benchmarks import mkl
from scripts.benchmarks.timing import Fact, Row

RATIOS, FACTS = ("integrate", "paths", "paper", "spaces", "workloads"), ("slow", "scale")
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "DASK_NUM_WORKERS": "1"}
DOCS = Path(__file__).parents[1] / "docs"
PAGE = """\
# Benchmarks

How fast the package is beside its peers, and how well it uses cores and clusters.
[Accuracy](accuracy.md) says how large the errors are. `python -m scripts.benchmark` writes this
page from one run; it needs the extra `bench`.

{machine}

In a comparison both sides have one core, work in batches, and have their compiled code loaded. The
ratio is the peer's time over ours, so above 1 we are faster. It depends on the processor: our
kernels gain much from AVX-512.

## Equal numbers of points

The integrand is exp(Σ y_j/j²), which is so cheap that drawing the points takes most of the time.
A time is the best of a few runs. Ours is that of the whole call, with its error bar and, for
`"auto"`, its [pilot](auto.md). MKL's points have 32 bits and are not randomised, so they give no
bar. Its rows are left out where PyPI's `mkl` doesn't install. Of QMCPy's lattice, its digital net
and SciPy's `qmc_quad`, the fastest is shown. These rows compare time alone: equal points don't give
[equal errors](accuracy.md#error-at-equal-evaluations).

{integrate}

## Time to the same error

One SciPy Sobol' run of 2^18 points sets the error, on each of the real workloads of
[Accuracy](accuracy.md). The budget of `"auto"` is doubled until its mean absolute error over 20
seeds is as low, and its time is interpolated between the last two budgets.
[Another page](benchmarks-cases.md) has every workload.

{workloads}

The pilot's own arithmetic takes some tens of milliseconds, whatever the integrand. So `"auto"`
loses on time where 2^18 evaluations cost no more than that, and mostly wins where they cost more.
On a few rare events and likelihoods SciPy's run is off by 100%, which is soon matched.

## An option on a Brownian path

The Asian call is that of the [manual](densities.md#brownian-paths). Its peer has the principal
components in closed form, and the times are means over several seeds.
`python -m scripts.benchmarks.paths` prints the errors at other strikes, volatilities and steps.

{paths}

## The paper's computations

{paper}

## A slow model

The model sleeps 20 ms a point, so that two cores can stand for many. A share is the time that the
counted evaluations sleep, over the threads times the whole call's time. "A worker" is one
`distributed` worker with that many threads, in Dask's default configuration. Its profiler samples
every busy thread under the GIL, which costs most where many threads take one point at a time:
`distributed.worker.profile.enabled = False` turns it off.

{slow}

## Cores, first calls, memory and clusters

{scale}

The last row is an estimate, and has not been tried on a real cluster. It gives client and scheduler
half a core at the cost of a task above, and at most 100 tasks a second. Tasks last 0.5 s, and grow
by themselves beyond 50 workers to stay at that rate. Flushes come once a second, whatever the
number of workers. For more workers, use a [job array](clusters.md#a-job-array).
"""
CASES = """\
# Time to the same error, case by case

The figures behind [Benchmarks](benchmarks.md#time-to-the-same-error), which explains them. The
brackets hold the dimension, and the evaluations that `"auto"` needed where SciPy had 262,144.

{workloads}
"""


def measure(topic: str) -> list[Any]:
    if topic in RATIOS and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    return list(importlib.import_module(f"scripts.benchmarks.{topic}").rows())


def in_new_process(topic: str) -> list[Any]:
    print(f"Running {topic}.", file=sys.stderr)
    context, env = multiprocessing.get_context("spawn"), ONE_THREAD if topic in RATIOS else {}
    with mock.patch.dict(os.environ, env), ProcessPoolExecutor(1, context) as pool:
        return pool.submit(measure, topic).result()


def machine() -> str:
    info = Path("/proc/cpuinfo").read_text()
    name = info.partition("model name")[2].splitlines()[0].strip(" \t:")
    wide = "with" if "avx512f" in info else "without"
    packages = ["numpy", "scipy", "numba", "dask", "qmcpy", *(["mkl"] if mkl.library() else [])]
    versions = ", ".join(f"{package} {version(package)}" for package in packages)
    return (
        f"{name}, {len(os.sched_getaffinity(0))} cores {wide} AVX-512. "
        f"Python {platform.python_version()}, {versions}."
    )


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def times(ratio: float) -> str:
    return f"{ratio:.{2 if ratio < 3 else 1 if ratio < 100 else 0}f}×"


def table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def ratio_table(rows: list[Row]) -> str:
    def cells(row: Row) -> list[str]:
        work = f"{row.work} ({row.note})" if row.note else row.work
        seconds = map(duration, (row.peer_seconds, row.our_seconds))
        return [work, row.peer, *seconds, times(row.ratio)]

    return table(["Work", "Peer", "Its time", "Ours", "Ratio"], [*map(cells, rows)])


def fact_table(facts: list[Fact]) -> str:
    return table(["What", "Measured"], [[fact.what, fact.value] for fact in facts])


def workload_table(rows: list[Row]) -> str:
    groups = {
        "All": rows,
        "SciPy's run takes 0.1 s or more": [row for row in rows if row.peer_seconds >= 0.1],
        "It takes less": [row for row in rows if row.peer_seconds < 0.1],
    }
    lines = []
    for label, own in groups.items():
        if ratios := [row.ratio for row in own]:
            figures = statistics.median(ratios), min(ratios), max(ratios)
            lines.append([label, str(len(own)), *map(times, figures)])
    return table(["Workloads", "Count", "Median ratio", "Worst", "Best"], lines)


def main(topics: list[str]) -> None:
    if unknown := set(topics) - {*RATIOS, *FACTS}:
        sys.exit(f"Unknown topic {unknown.pop()!r}. Choose from {', '.join(RATIOS + FACTS)}.")
    found, tables = {}, {}
    for topic in topics or RATIOS + FACTS:
        found[topic] = in_new_process(topic)
        tables[topic] = (ratio_table if topic in RATIOS else fact_table)(found[topic])
        print(tables[topic], end="\n\n", flush=True)
    if not topics:
        (DOCS / "benchmarks-cases.md").write_text(CASES.format(**tables), "utf-8")
        tables["workloads"] = workload_table(found["workloads"])
        tables["paper"] = ratio_table(found["paper"] + found["spaces"])
        (DOCS / "benchmarks.md").write_text(PAGE.format(machine=machine(), **tables), "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
