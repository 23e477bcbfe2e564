"""Run every benchmark, print the tables, and write them to docs/benchmarks.md.

    pip install '.[bench]'
    python -m scripts.benchmark [TOPIC ...]

It takes about 25 minutes, and the machine should be idle. With topics, it only prints.
"""

import importlib
import multiprocessing
import os
import platform
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any
from unittest import mock

from scripts.benchmarks.timing import Fact, Row

RATIOS, FACTS = ("integrate", "paths", "paper", "spaces"), ("slow", "scale")
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "DASK_NUM_WORKERS": "1"}
WITHOUT_AVX512 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}
PAGE = """\
# Benchmarks

`python -m scripts.benchmark` writes this page from one run; it needs the extra `bench`. How
accurate the methods are is the subject of [Accuracy](accuracy.md).

{machine}

## Against peers

Both sides have one core, and work in batches. A time is the best of a few runs, with compiled code
already loaded. The integrand is exp(Σ y_j/j²), and ours is the whole call, with `"auto"`'s pilot.
Where `"median"` and `"auto"` name a peer, it was the fastest of SciPy's Sobol' points, `qmc_quad`
and QMCPy's lattice and digital net. The last column is a second run with our kernels compiled for
Haswell (`NUMBA_CPU_NAME`), while the peers keep all that the processor has. A ratio in bold misses
its target.

The Asian call is that of the [manual](densities.md#brownian-paths). Its peer has the principal
components in closed form, and its times are means over several seeds.
`python -m scripts.benchmarks.paths` prints the errors at other strikes, volatilities and steps.

{ratios}

## A slow model

The model sleeps 20 ms a point, so that two cores can stand for many. A share is the time that the
counted evaluations sleep, over the threads times the whole call's time. "A worker" is one
`distributed` worker with that many threads, in Dask's default configuration. Its profiler samples
every busy thread under the GIL, which costs most where many threads take one point at a time:
`distributed.worker.profile.enabled = False` turns it off.

{slow}

## Cores, memory and clusters

{facts}

The last row is an estimate, and has not been tried on a real cluster. It gives client and scheduler
half a core at the cost of a task above, and at most 100 tasks a second. Tasks last 0.5 s, and grow
by themselves beyond 50 workers to stay at that rate. Flushes come once a second, whatever the
number of workers. For more workers, use a [job array](clusters.md#a-job-array).
"""


def measure(topic: str) -> list[Any]:
    if topic in RATIOS and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    return list(importlib.import_module(f"scripts.benchmarks.{topic}").rows())


def in_new_process(topic: str, env: dict[str, str]) -> list[Any]:
    print(f"Running {topic}{' without AVX-512' * ('NUMBA_CPU_NAME' in env)}.", file=sys.stderr)
    context = multiprocessing.get_context("spawn")
    with mock.patch.dict(os.environ, env), ProcessPoolExecutor(1, context) as pool:
        return pool.submit(measure, topic).result()


def machine() -> str:
    info = Path("/proc/cpuinfo").read_text()
    name = info.partition("model name")[2].splitlines()[0].strip(" \t:")
    wide = "with" if "avx512f" in info else "without"
    packages = ("numpy", "scipy", "numba", "dask", "qmcpy")
    versions = ", ".join(f"{package} {version(package)}" for package in packages)
    return (
        f"{name}, {len(os.sched_getaffinity(0))} cores {wide} AVX-512. "
        f"Python {platform.python_version()}, {versions}."
    )


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def ratio(row: Row) -> str:
    value = row.peer_seconds / row.our_seconds
    text = f"{value:.1f}×" if value < 100 else f"{value:.0f}×"
    return f"**{text}**" if row.target and value < row.target else text


def table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def ratio_table(pairs: list[tuple[Row, Row]]) -> str:
    header = ["Work", "Peer", "Its time", "Ours", "Ratio", "Target", "Without AVX-512"]
    rows = [
        [
            row.work + f" ({row.note})" * bool(row.note),
            row.peer,
            duration(row.peer_seconds),
            duration(row.our_seconds),
            ratio(row),
            f"{row.target:g}×" if row.target else "",
            ratio(narrow).strip("*"),
        ]
        for row, narrow in pairs
    ]
    return table(header, rows)


def main(topics: list[str]) -> None:
    if unknown := set(topics) - {*RATIOS, *FACTS}:
        sys.exit(f"Unknown topic {unknown.pop()!r}. Choose from {', '.join(RATIOS + FACTS)}.")
    pairs: list[tuple[Row, Row]] = []
    facts: dict[str, list[Fact]] = {topic: [] for topic in FACTS}
    for topic in topics or RATIOS + FACTS:
        if topic in FACTS:
            facts[topic] = in_new_process(topic, {})
        else:
            wide, narrow = (in_new_process(topic, ONE_THREAD | env) for env in ({}, WITHOUT_AVX512))
            pairs += zip(wide, narrow, strict=True)
    slow, scale = (
        table(["", "Measured", "Target"], [[fact.what, fact.value, fact.target] for fact in own])
        for own in facts.values()
    )
    page = PAGE.format(machine=machine(), ratios=ratio_table(pairs), slow=slow, facts=scale)
    print(page)
    if not topics:
        (Path(__file__).parents[1] / "docs" / "benchmarks.md").write_text(page, "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
