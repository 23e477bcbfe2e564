"""Computes series of runs, and keeps them in a folder so that a measurement can be continued.

The folder has ``auto/``, ``fixed/`` for our other methods, and ``peers/``. A file holds one series,
with a line for each seed. It holds estimates and not errors, so it outlives a sharper reference.
"""

import json
import math
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from scripts.accuracy import runners
from scripts.accuracy.series import CASES, FIXED_METHODS, Runs


@dataclass(frozen=True)
class Bench:
    """``share`` scales every number of seeds, and ``jobs`` is the number of processes."""

    cache: Path
    share: float = 1.0
    jobs: int = 1

    def seeds(self, usual):
        return math.ceil(usual * self.share)

    def case(self, series):
        return CASES[series.name]

    def run(self, series, seed):
        return runners.run(series.runner, self.case(series), seed, series.options)

    def measure(self, wanted):
        """The `Runs` of each `Series`, computing those that the folder lacks."""
        wanted = [replace(series, seeds=self.seeds(series.seeds)) for series in wanted]
        missing = [series for series in wanted if len(self._read(series)) < series.seeds]
        self.complete(missing)
        return [Runs(self.case(series), self._read(series)[: series.seeds]) for series in wanted]

    def complete(self, missing):
        if self.jobs == 1:
            for series in missing:
                self._extend(series)
            return
        largest_first = sorted(missing, key=lambda series: -self.case(series).dim)
        with ProcessPoolExecutor(self.jobs, multiprocessing.get_context("spawn")) as pool:
            list(pool.map(self._extend, largest_first))

    def _path(self, series):
        if series.runner == "auto":
            folder = self.cache / "auto"
        else:
            group = "fixed" if series.runner in FIXED_METHODS else "peers"
            folder = self.cache / group / series.runner
        options = (
            f"{name}={'+'.join(map(str, np.ravel(value)))}"
            for name, value in series.options.items()
        )
        return folder / f"{'_'.join([series.name, *options])}.jsonl"

    def _read(self, series):
        path = self._path(series)
        return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []

    def _extend(self, series):
        path = self._path(series)
        if sys.stderr.isatty():
            print(series.runner, path.stem, file=sys.stderr)
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a") as file, threadpool_limits(1):
            for seed in range(len(self._read(series)), series.seeds):
                file.write(json.dumps(self.run(series, seed)) + "\n")
                file.flush()
