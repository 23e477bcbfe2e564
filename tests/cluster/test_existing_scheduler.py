import gc
import shutil
import socket
from pathlib import Path
from runpy import run_path

import dask
import pytest
from distributed import LocalCluster

import medqmc_dask as mq
from medqmc_dask._clusters.existing import existing_cluster
from medqmc_dask._errors import ClusterError, InputError
from tests.cli.files import MEDQMC, finish, write
from tests.cluster.routes import assert_equals_a_local_run, slow_down

pytestmark = pytest.mark.usefixtures("folder")

SPACE = """
import medqmc_dask as mq

def psi(y): return 1 / (1 + abs(y))
space = mq.Space([1, 0.5, 0.1], mq.Psi(psi))
"""

RAISES = """
import os

CLIENT = os.getpid()
def f(y):
    if os.getpid() != CLIENT:
        raise KeyError("on a worker")
    return y[:, 0]
"""


def test_by_address_and_by_file():
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={
            "dashboard": False,
            "scheduler_file": str(Path("a file.json").absolute()),
        },
    ) as cluster:
        Path("inner").mkdir()  # The worker can't import from there.
        slow_down().unlink()
        for name in ("model.py", "quick.py", "study.toml"):
            shutil.move(name, "inner")
        finish(["bash", "existing-scheduler.sh", cluster.scheduler_address, "inner/study.toml"])
        shutil.move("inner/study.zarr", "study.zarr")
        assert_equals_a_local_run()

        write("inner/own.py", SPACE)
        options = ["cbc", "--n-points=31", "--space=inner/own.py:space"]
        remote = finish([*MEDQMC, *options, "--scheduler", "a file.json"]).stdout
        z = mq.construct_cbc(31, run_path("inner/own.py")["space"])
        assert f"z = {z[0]} {z[1]} {z[2]}" in remote

        write("raises.py", RAISES)
        options = ["raises.py:f", "--dim=1", "--n-points=64", "--scheduler", "a file.json"]
        errors = finish([*MEDQMC, "integrate", *options], code=1).stderr
    assert 'raises.py", line 7, in f\n    raise KeyError("on a worker")' in errors


def test_local_workers():
    finish([*MEDQMC, "run", "study.toml", "--workers", "2"])
    assert_equals_a_local_run()


def test_a_scheduler_that_is_not_there():
    with dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}), socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{ours.getsockname()[1]}"
        for place, error, words in [
            (f"tcp://{address}", ClusterError, "Check that it is running"),
            (f"tls://{address}", ClusterError, "certificates"),
            ("absent.json", InputError, "does not exist"),
            (str(write("other.json", "[]")), InputError, "holds no scheduler's address"),
        ]:
            with pytest.raises(error, match=words), existing_cluster(place):
                pass
    gc.collect()  # Dask closes a client that never connected when it is freed, and can't at exit.
