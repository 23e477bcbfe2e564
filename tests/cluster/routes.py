"""What the tests of the routes share."""

import functools
import runpy
from pathlib import Path

import medqmc_dask as mq
from tests.cli.files import ROOT, assert_same_bits, finish

SLOW = """
import os, time
import quick

def payoff(y, strike):
    if os.path.exists(FLAG):
        time.sleep(len(y) * 3e-5)
    return quick.payoff(y, strike)
"""


@functools.cache
def _local_run():
    payoff = runpy.run_path(str(ROOT / "cluster/model.py"))["payoff"]
    return mq.run_study(
        functools.partial(payoff, strike=1.1),
        16,
        n_points=[257, 1021, 4099],
        methods=["median", "mc"],
        replicates=20,
        rng=1,
        scheduler="synchronous",
    )


def assert_equals_a_local_run():
    assert_same_bits(mq.open_results("study.zarr"), _local_run())


def slow_down():
    """Make the study take over a minute, until the file that is returned is removed.

    The model then also imports a sibling file, which the workers can't.
    """
    flag = Path("slow").absolute()
    flag.touch()
    Path("model.py").rename("quick.py")
    Path("model.py").write_text(f"FLAG = {str(flag)!r}{SLOW}", encoding="utf-8")
    return flag


def cells_done():
    if not Path("study.zarr").exists():
        return 0
    return int((mq.open_results("study.zarr")["status"] == 1).sum())


def jobs(states="pending,running"):
    """The jobs that were submitted from this folder."""
    lines = finish(["squeue", "-h", "-t", states, "-o", "%i %Z"]).stdout.splitlines()
    pairs = (line.partition(" ") for line in lines)
    return {number for number, _, place in pairs if place == str(Path.cwd())}


def leftovers():
    """Keys and scheduler files."""
    return list(Path().glob(".medqmc-*"))
