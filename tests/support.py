"""What the tests of entry points, execution and stores share."""

import json
import re
import subprocess
import sys
import textwrap
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from numcodecs import Zstd

PROBE = 38  # Evaluations at fixed points, at the start of a study.
# For a test that integrates a constant at a fixed size, to see where or how it is called.
allows_constants = pytest.mark.filterwarnings("ignore:.*every sample had the same value")


def growth(y):
    """Its mean is ``growth_mean(dim)``."""
    return np.exp(y @ (1 / np.arange(1, y.shape[1] + 1) ** 2))


def growth_mean(dim):
    return np.exp(np.sum(1 / np.arange(1.0, dim + 1) ** 4) / 2)


def is_trial():
    """Counts leave out the trial of threads, which is made only if work turns out to be long."""
    return threading.current_thread().name == "medqmc-trial"


class Counted:
    """An integrand that counts its points, and stops the run like Ctrl-C after ``limit``."""

    def __init__(self, func=growth, limit=None):
        self._func, self._lock = func, threading.Lock()
        self._left = 2**62 if limit is None else limit  # What counts down is no parameter.
        self.points = 0

    def __call__(self, y):
        if is_trial():
            return self._func(y)
        with self._lock:
            if len(y) > self._left:
                raise KeyboardInterrupt
            self.points += len(y)
            self._left -= len(y)
        return self._func(y)


def assert_same_bits(a, b):
    xr.testing.assert_equal(a.drop_vars("seconds"), b.drop_vars("seconds"))


def assert_same_result(one, other):
    for name in ("estimate", "error", "estimates"):
        np.testing.assert_array_equal(one.flat(name), other.flat(name))


def examples(page):
    """The blocks of Python on a page of the manual."""
    text = (Path(__file__).parents[1] / "docs" / page).read_text("utf-8")
    return re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def files_of(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != "lock")
    return {path.relative_to(folder): path.read_bytes() for path in files}


def journal_of(store):
    """Its rows, as docs/store.md describes them."""
    file = store / "progress/sums.json.zst"
    return json.loads(Zstd().decode(file.read_bytes())) if file.exists() else []


@contextmanager
def local_client(workers, threads_per_worker=1, **options):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=threads_per_worker,
            silence_logs=50,
            **loopback,
            **options,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def started(code, folder, **options):
    """A Python script, running in ``folder``. It is killed on the way out if it still runs."""
    (folder / "script.py").write_text(textwrap.dedent(code))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "script.py"], cwd=folder, **pipes, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def run_script(code, folder, **options):
    with started(code, folder, **options) as process:
        out, err = process.communicate(timeout=300)
    assert process.returncode == 0, err
    return out


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
