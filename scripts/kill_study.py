"""Kill a study's process at random moments, and check its store after each kill.

    python scripts/kill_study.py [--kills 50] [--seed 0]

Each round creates a store, extends it twice, and is killed until it gets through. Half of the
kills come after a random time. The others come at a random one of the store's file operations,
where a timer would seldom land.
"""

import argparse
import itertools
import multiprocessing
import os
import signal
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import medqmc_dask as mq

SPACE = mq.Space(weights=[1, 1 / 4, 1 / 9], psi=mq.Psi.exponential(1 / 16))
METHODS = {"median": "median", "mc": "mc", "cbc": mq.methods.CBC(SPACE)}
STAGES: list[dict[str, Any]] = [
    {"n_points": [67], "methods": ["median"], "replicates": 4},
    {"n_points": [31, 67, 1021], "methods": ["median", "mc"], "replicates": 4},
    {"n_points": [31, 67, 1021], "methods": METHODS, "replicates": 5},
]
SHARED: dict[str, Any] = {"dim": 3, "n_estimates": 3, "batch_size": 64, "reference": 1.7, "rng": 1}


def integrand(y: np.ndarray) -> np.ndarray:
    return np.exp(y @ [1, 1 / 4, 1 / 9])


def slow_integrand(y: np.ndarray) -> np.ndarray:
    time.sleep(0.002)
    return integrand(y)


def victim(store: Path, stage: int, operation: int | None, ready: Any) -> None:
    """Run a stage, and die at the given call of ``fsync``, ``replace`` or ``rename``."""
    from medqmc_dask._store import writer

    def fatal(function: Any) -> Any:
        def call(*args: Any, **kwargs: Any) -> Any:
            if next(calls) == operation:
                os.kill(os.getpid(), signal.SIGKILL)
            return function(*args, **kwargs)

        return call

    calls, writer.FLUSH_SECONDS = itertools.count(), 0.05
    os.fsync, os.replace, os.rename = map(fatal, (os.fsync, os.replace, os.rename))
    mq.run_study(integrand, **SHARED, **STAGES[stage] | {"n_points": 31})  # Loads the kernels.
    ready.set()
    mq.run_study(slow_integrand, store=store, **SHARED, **STAGES[stage])


def attempt(store: Path, stage: int, rng: np.random.Generator, *, spare: bool) -> bool:
    """Whether the stage got through."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["medqmc_dask._estimators.study", "xarray", "zarr"])
    timed, ready = not spare and rng.random() < 0.5, context.Event()
    operation = None if timed or spare else int(rng.integers(60))
    process = context.Process(target=victim, args=(store, stage, operation, ready))
    process.start()
    while not ready.wait(0.1) and process.is_alive():
        pass
    process.join(rng.exponential(0.3) if timed else None)
    process.kill()
    process.join()
    if process.exitcode not in (0, -signal.SIGKILL):
        raise AssertionError(f"The run after a kill failed with exit code {process.exitcode}.")
    return process.exitcode == 0


def check(store: Path, expected: xr.Dataset) -> str:
    """Check the store with plain xarray, and say what state it is in."""
    if not store.exists():
        return "no store yet"
    with warnings.catch_warnings(action="error"):
        ds = xr.open_zarr(store).load()
        mq.open_results(store)
    same = expected.sel({dim: ds[dim].values.tolist() for dim in ("N", "method", "replicate")})
    done = ds["status"].values == 1
    for name in ("estimate", "estimates"):
        np.testing.assert_array_equal(ds[name].values[done], same[name].values[done])
    return "unfinished" if not done.all() else "not yet extended, or finished"


def run(kills: int, seed: int) -> Counter[str]:
    """The states in which the kills left the store."""
    rng, states = np.random.default_rng(seed), Counter[str]()
    expected = mq.run_study(integrand, **SHARED, **STAGES[-1])
    while states.total() < kills:
        with tempfile.TemporaryDirectory() as folder:
            store = Path(folder) / "study.zarr"
            for stage in range(len(STAGES)):
                for tries in itertools.count():
                    spare = states.total() >= kills or tries >= max(2, kills // 10)
                    if attempt(store, stage, rng, spare=spare):
                        break
                    states[check(store, expected)] += 1
            final = mq.open_results(store)
            xr.testing.assert_equal(final.drop_vars("seconds"), expected.drop_vars("seconds"))
            if litter := [*Path(folder).glob(".*"), *store.rglob("*.partial")]:
                raise AssertionError(f"Files were left behind: {litter}")
    return states


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for state, count in run(arguments.kills, arguments.seed).items():
        print(f"{count:3} kills: {state}")
    print("No finished cell was ever wrong, and each store ended equal to an undisturbed run.")
