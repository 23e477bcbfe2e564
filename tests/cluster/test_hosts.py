"""Client, scheduler and workers on separate hosts, which reach nothing but the scheduler."""

import json
import os
import sys
from pathlib import Path

import pytest

import medqmc_dask as mq
from tests.cli.files import finish
from tests.support import assert_same_bits

HELPER = """
import numpy as np

TABLE = np.linspace(0, 1, 10_000)  # 80 kB
LARGE = np.linspace(1, 2, 1_500_000)  # More than one message holds.

def scaled(x):
    return x * TABLE[5000] * LARGE[-2]
"""
MODEL = """
import time
import numpy as np
import helper

def payoff(y, sleep=0):
    time.sleep(sleep * y.size)
    return helper.scaled(np.exp(y @ [1, 1 / 4, 1 / 9]))
"""
CLIENT = """
import functools, json, os, subprocess
from distributed import Client
import medqmc_dask as mq
import model

def surroundings(folder):
    routes = subprocess.run(["ip", "route"], capture_output=True, text=True).stdout
    return os.listdir(folder), [line.split()[0] for line in routes.splitlines()]

def everything(name, scheduler, sleep):
    space = mq.Space(weights=[1, 1 / 4, 1 / 9], psi=mq.Psi.exponential(1 / 16))
    options = {"rng": 1, "scheduler": scheduler}
    slow, methods = functools.partial(model.payoff, sleep=sleep), ["auto", mq.methods.CBC(space)]
    mq.run_study(model.payoff, 3, n_points=[31, 8191], methods=methods, replicates=20,
                 reference="sobol", store=f"{name}-study.zarr", **options)
    mq.integrate(slow, 3, n_points=1024, store=f"{name}-slow.zarr", **options)
    mq.survey_errors(space, n_points=257, replicates=500, store=f"{name}-survey.zarr", **options)

with Client(os.environ["SCHEDULER"], timeout=120, set_as_default=False) as client:
    client.wait_for_workers(2, timeout=120)
    everything("cluster", client, 4e-4)
    seen = client.run(surroundings, os.getcwd())
    tasks = client.run(lambda dask_worker: dask_worker.state.executed_count)
everything("local", "synchronous", 0)
print(json.dumps({"seen": list(seen.values()), "tasks": list(tasks.values())}))
"""


@pytest.mark.hosts
def test_separate_hosts_give_the_bits_of_a_local_run(tmp_path):
    for name, text in {"helper": HELPER, "model": MODEL, "client": CLIENT}.items():
        (tmp_path / f"{name}.py").write_text(text)
    script = Path(__file__).with_name("hosts.sh")
    command = ["bash", script, sys.executable, tmp_path, sys.executable, "client.py"]
    report = json.loads(finish([*map(os.fspath, command)]).stdout)
    assert report["seen"] == [[[], ["192.0.2.1"]]] * 2
    assert min(report["tasks"]) > 0
    for name in ("study", "slow", "survey"):
        stores = (tmp_path / f"{place}-{name}.zarr" for place in ("cluster", "local"))
        assert_same_bits(*map(mq.open_results, stores))
