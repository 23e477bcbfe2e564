"""A verb's study file submits its own workers, as a study's does."""

import json
import runpy
from functools import partial
from pathlib import Path

import pytest

import medqmc_dask as mq
from tests.cli.files import MEDQMC, finish, write
from tests.cluster.routes import jobs, leftovers

pytestmark = [pytest.mark.slurm, pytest.mark.usefixtures("folder")]

TAIL = """\
kind = "expected_shortfall"
integrand = "model.py:payoff"
dim = 16
q = ["99%", "99.9%"]
rtol = 1e-3
seed = 1

[parameters]
strike = 1.1

[cluster]
kind = "slurm"
cores = 1
memory = "2GB"
"""


def test_a_shortfall_under_slurm_has_the_bits_of_a_local_run():
    run = [*MEDQMC, "run", write("tail.toml", TAIL), "--json"]
    done = finish(run)
    payoff = partial(runpy.run_path("model.py")["payoff"], strike=1.1)
    local = mq.expected_shortfall(payoff, 16, q=[0.99, 0.999], rtol=1e-3, rng=1)
    record = json.loads(done.stdout)
    assert (record["status"], record["estimate"]) == ("converged", local.estimate.tolist())
    assert "Submitted job" in done.stderr
    assert "tls://127.0.0.1:" in done.stderr
    assert list(Path("tail.logs").glob("worker-*.log"))
    assert not jobs()
    assert not leftovers()
    again = finish(run)
    assert json.loads(again.stdout) == record
    assert "Submitted" not in again.stderr  # The store answers it.
