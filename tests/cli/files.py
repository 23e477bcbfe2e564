"""A user's files, and the comparison of two results, for the tests of commands and clusters."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
MEDQMC = [sys.executable, "-m", "medqmc_dask"]

MODEL = """
import numpy as np

def payoff(y, scale=1.0):
    return scale * np.exp(y.sum(axis=1) / 4)
"""

STUDY = """\
integrand = "model.py:payoff"
dim = 3
n_points = [31, 64]
methods = ["median", "mc"]
replicates = 3
seed = 1
store = "study.zarr"
"""


def payoff(y):
    """The function of MODEL. Its mean is exp(dim / 32)."""
    return np.exp(y.sum(axis=1) / 4)


def write(path, text):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def assert_same_bits(ds, expected):
    assert (ds["status"] == 1).all()
    assert set(ds.data_vars) == set(expected.data_vars)
    for name in set(expected.variables) - {"seconds"}:
        np.testing.assert_array_equal(ds[name], expected[name], err_msg=name, strict=True)


def finish(command, *, code=0, **options):
    """Run a program to its end."""
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == code, done.stdout + done.stderr
    return done


def wait_for(condition, what):
    """Return the first true value of ``condition()``. Only a broken run meets the limit."""
    deadline = time.monotonic() + 240
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Waited in vain for {what}."
        time.sleep(0.2)
    return value
