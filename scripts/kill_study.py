"""Kill a study's process at random moments, and check its store after each kill.

    python scripts/kill_study.py [--kills 50] [--seed 0]

Each round creates a store, extends it twice, and is killed until it gets through. Half of the
kills come after a random time. The others come at a random one of the store's file operations,
where a timer would seldom land. The same is done to a swept study, which gains dimensions and
values, and to a store of format version 1 that is migrated as it gains a k that grows with N.

As many kills then fall in the pilots of a slow model under "auto". No point whose value the journal
held at a kill may be evaluated again.
"""

import argparse
import base64
import itertools
import json
import multiprocessing
import os
import signal
import tempfile
import threading
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numcodecs import Zstd

import medqmc_dask as mq

SPACE = mq.Space(weights=[1, 1 / 4, 1 / 9], psi=mq.Psi.exponential(1 / 16))
METHODS = {"median": "median", "mc": "mc", "cbc": mq.methods.CBC(SPACE)}
GROWING = {"median": 3, "cbc": 3, "mc": lambda n: 2 + n // 200}
STUDIES: dict[str, list[dict[str, Any]]] = {
    "plain": [
        {"n_points": [67], "methods": ["median"], "replicates": 4},
        {"n_points": [31, 67, 1021], "methods": ["median", "mc"], "replicates": 4},
        {"n_points": [31, 67, 1021], "methods": METHODS, "replicates": 5},
    ],
    "swept": [
        {"dim": [3], "sweep": {"scale": [1]}, "n_points": [67], "replicates": 4},
        {"dim": [2, 3], "sweep": {"scale": [1, 0.5]}, "n_points": [31, 67], "replicates": 4},
        {"dim": [2, 3], "sweep": {"scale": [1, 0.5, 2]}, "n_points": [31, 67, 509], "replicates": 4}
        | {"methods": METHODS, "n_estimates": GROWING},
    ],
    "migrated": [
        {"n_points": [67], "methods": ["median"], "replicates": 4},
        {"n_points": [67, 1021], "methods": METHODS, "replicates": 4, "n_estimates": GROWING},
    ],
}
SHARED: dict[str, Any] = {"dim": 3, "n_estimates": 3, "batch_size": 64, "reference": 1.7, "rng": 1}
PILOTED: dict[str, Any] = {"dim": 3, "n_points": 1024, "vectorized": False, "rng": 1}


def integrand(y: np.ndarray, scale: float = 1) -> np.ndarray:
    return np.exp(scale * y @ [1, 1 / 4, 1 / 9][: y.shape[-1]])


def slow_integrand(y: np.ndarray, scale: float = 1) -> np.ndarray:
    time.sleep(0.002)
    return integrand(y, scale)


def victim(store: Path, stage: tuple[str, int], operation: int | None, ready: Any) -> None:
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
    options = SHARED | STUDIES[stage[0]][stage[1]]
    mq.run_study(integrand, **options | {"n_points": 31})  # Loads the kernels.
    ready.set()
    mq.run_study(slow_integrand, store=store, **options)


def started(target: Any, *arguments: Any) -> Any:
    """A process that runs ``target``, once it has set the event that is its last argument."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["medqmc_dask._estimators.study", "xarray", "zarr"])
    ready = context.Event()
    process = context.Process(target=target, args=(*arguments, ready))
    process.start()
    while not ready.wait(0.1) and process.is_alive():
        pass
    return process


def attempt(store: Path, stage: tuple[str, int], rng: np.random.Generator, *, spare: bool) -> bool:
    """Whether the stage got through."""
    timed = not spare and rng.random() < 0.5
    operation = None if timed or spare else int(rng.integers(60))
    process = started(victim, store, stage, operation)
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
    same = expected.sel({dim: ds[dim].values.tolist() for dim in ds["estimates"].dims})
    done = ds["status"].values == 1
    for name in ("estimate", "estimates"):
        np.testing.assert_array_equal(ds[name].values[done], same[name].values[done])
    return "unfinished" if not done.all() else "not yet extended, or finished"


def run(study: str, kills: int, seed: int) -> Counter[str]:
    """The states in which the kills left the store."""
    rng, states = np.random.default_rng(seed), Counter[str]()
    expected = mq.run_study(integrand, **SHARED | STUDIES[study][-1])
    while states.total() < kills:
        with tempfile.TemporaryDirectory() as folder:
            store = Path(folder) / "study.zarr"
            for stage in range(len(STUDIES[study])):
                for tries in itertools.count():
                    spare = states.total() >= kills or tries >= max(2, kills // 10)
                    if attempt(store, (study, stage), rng, spare=spare):
                        break
                    states[check(store, expected)] += 1
            final = mq.open_results(store)
            xr.testing.assert_equal(final.drop_vars("seconds"), expected.drop_vars("seconds"))
            if litter := [*Path(folder).glob(".*"), *store.rglob("*.partial")]:
                raise AssertionError(f"Files were left behind: {litter}")
    return states


def logged_model(y: np.ndarray) -> float:
    """A store doesn't look at the environment, so every run has the same integrand."""
    time.sleep(float(os.environ["VALUES_DELAY"]))
    value = integrand(y)
    if threading.current_thread().name != "medqmc-trial":  # That trial repeats fixed points.
        with Path(os.environ["VALUES_FILE"]).open("ab") as log:
            log.write(value.tobytes())
    return value


def fresh_log(store: Path, delay: float) -> Path:
    log = store.with_name("values")
    log.write_bytes(b"")
    os.environ.update(VALUES_FILE=str(log), VALUES_DELAY=str(delay))
    return log


def piloting_victim(store: Path, ready: Any) -> None:
    from medqmc_dask._store import writer

    writer.FLUSH_SECONDS = 0.05
    fresh_log(store, 0.002)
    mq.integrate(integrand, **PILOTED)  # Loads the kernels.
    ready.set()
    mq.integrate(logged_model, store=store, scheduler="threads", **PILOTED)


def journal(store: Path) -> list[Any]:
    file = store / "progress/sums.json.zst"
    rows = json.loads(Zstd().decode(file.read_bytes())) if file.exists() else []
    return [record for *_, entry in rows for record in entry["rounds"]]


def pilot_values(store: Path) -> np.ndarray:
    """The values that the journal holds of a pilot."""
    runs = [
        np.frombuffer(base64.b64decode(text), "<f8").reshape(2, -1)[0]
        for key, _, total, _ in journal(store)
        if key[0] == "pilot"
        for _, _, text in (total if key[-1] == "portions" else total[0])
    ]
    return np.concatenate([[], *runs])


def check_repeats(saved: np.ndarray, evaluated: np.ndarray, once: Counter[float]) -> None:
    """Different points may share a value, so each may come as often as in an undisturbed run."""
    if repeated := (Counter([*saved, *evaluated]) - once).total():
        raise AssertionError(f"{repeated} saved points of the pilot were evaluated again.")


def recorded_run(store: Path) -> tuple[mq.Result, np.ndarray]:
    """A run to the end, and the values that it evaluated."""
    log = fresh_log(store, 0.0)
    return mq.integrate(logged_model, store=store, **PILOTED), np.fromfile(log)


def kill_pilot(store: Path, delay: float, once: Counter[float]) -> bool:
    """Whether the kill fell in the pilot. It checks what the run did with the journal."""
    saved, log = pilot_values(store), fresh_log(store, 0.002)
    process = started(piloting_victim, store)
    process.join(delay)
    process.kill()
    process.join()
    if process.exitcode not in (0, -signal.SIGKILL):
        raise AssertionError(f"The run after a kill failed with exit code {process.exitcode}.")
    check_repeats(saved, np.fromfile(log), once)
    return {key[0] for key, *_ in journal(store)} == {"pilot"}


def run_pilots(kills: int, seed: int) -> int:
    """How many kills fell in a pilot."""
    rng, count = np.random.default_rng(seed), 0
    with tempfile.TemporaryDirectory() as folder:
        expected, values = recorded_run(Path(folder) / "integral.zarr")
    once = Counter(values)
    while count < kills:
        with tempfile.TemporaryDirectory() as folder:
            store = Path(folder) / "integral.zarr"
            while count < kills and kill_pilot(store, rng.uniform(0.4, 1.0), once):
                count += 1
            saved = pilot_values(store)
            resumed, values = recorded_run(store)
            check_repeats(saved, values, once)
            np.testing.assert_array_equal(resumed.estimates, expected.estimates)
    return count


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for study in STUDIES:
        for state, count in run(study, arguments.kills, arguments.seed).items():
            print(f"{count:3} kills: {study}, {state}")
    print(f"{run_pilots(arguments.kills, arguments.seed):3} kills: in a pilot")
    print("No finished cell was ever wrong, and each store ended equal to an undisturbed run.")
