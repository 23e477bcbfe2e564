"""What shows only in a process of its own: imports, file descriptors, signals and ports."""

import json
import os
import signal
import subprocess
import sys

import psutil

from tests.cli.files import MEDQMC, STUDY, finish, wait_for, write

NOISY = """
import atexit, ctypes, os

print("on import")
atexit.register(print, "at exit")

def f(y):
    print("from Python")
    ctypes.CDLL(None).puts(b"from C")
    os.system("echo from a child")
    return y[:, 0] * 0 + 1
"""

SLOW = """
import time
import numpy as np

def payoff(y):
    time.sleep(0.01)
    return np.exp(y.sum(axis=1) / 4)
"""


def test_help_loads_nothing_heavy():
    code = """if True:
        import atexit, sys
        from medqmc_dask._cli.main import main
        heavy = {"numpy", "scipy", "dask", "distributed", "numba", "xarray", "zarr", "pydantic"}
        atexit.register(lambda: print(heavy & set(sys.modules), file=sys.stderr))
        main(["--help"])
    """
    done = finish([sys.executable, "-c", code])
    assert done.stderr == "set()\n"
    for name in (
        "reproduce",
        "integrate",
        "sobol-indices",
        "run",
        "merge",
        "status",
        "report",
        "cbc",
    ):
        assert f"\n  {name} " in done.stdout


def test_nothing_that_the_user_prints_reaches_the_json(tmp_path):
    write(tmp_path / "noisy.py", NOISY)
    options = "integrate noisy.py:f --dim 1 --n-points 8 --method mc --json"
    done = finish([*MEDQMC, *options.split()], cwd=tmp_path)
    assert json.loads(done.stdout)["estimate"] == 1
    for line in ("on import", "from Python", "from C", "from a child", "at exit"):
        assert line in done.stderr


def test_local_workers_listen_on_loopback_and_stop_at_ctrl_c(medqmc, tmp_path):
    write("model.py", SLOW)
    write("study.toml", STUDY.replace("replicates = 3", "replicates = 5000\nbatch_size = 64"))
    process = subprocess.Popen(
        [*MEDQMC, "run", "study.toml", "--workers", "1"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )

    def status():
        assert process.poll() is None, process.stderr.read()
        found = medqmc("status", "study.zarr", "--json")
        return found.code == 0 and found.json["cells"]["done"] and found.json

    with process:
        try:
            assert wait_for(status, "a finished cell")["state"] == "running"
            family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(True)]
            sockets = [socket for member in family for socket in member.net_connections()]
            assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}
        finally:
            os.killpg(process.pid, signal.SIGINT)  # As a terminal does it.
            errors = process.communicate(timeout=120)[1]
    assert process.returncode == 130
    assert "Traceback" not in errors
    assert "resume" in errors
    assert medqmc("status", "study.zarr", "--json").json["state"] == "stopped"
