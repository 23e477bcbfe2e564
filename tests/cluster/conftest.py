"""These tests use the Slurm of scripts/local-slurm.sh, and never one that a user may have."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.files import ROOT

BIN = Path(sys.executable).parent


def lacks_slurm():
    folder = os.environ.get("MEDQMC_LOCAL_SLURM")
    settings = Path(os.environ.get("SLURM_CONF", ""))
    ours = folder and settings == Path(folder, "slurm.conf") and settings.is_file()
    if not ours or "ClusterName=throwaway" not in settings.read_text():
        return (
            "needs the throw-away Slurm: bash scripts/local-slurm.sh run DIR pytest tests/cluster"
        )
    return None


def lacks_mpi():
    launcher = shutil.which("mpiexec.hydra", path=f"{BIN}{os.pathsep}{os.environ['PATH']}")
    if not launcher or not importlib.util.find_spec("dask_mpi"):
        return "needs MPI: pip install dask-mpi mpich"
    return None


def lacks_hosts():
    trial = ["unshare", "--net", "--mount", "--pid", "--fork", "ip", "link", "add", "type", "veth"]
    if not shutil.which("unshare") or subprocess.run(trial, capture_output=True).returncode:
        return "needs network namespaces: run it as root on Linux, with iproute2 installed"
    return None


@pytest.fixture(autouse=True)
def _requirements(request):
    for marker, lacks in (("slurm", lacks_slurm), ("mpi", lacks_mpi), ("hosts", lacks_hosts)):
        if request.node.get_closest_marker(marker) and (reason := lacks()):
            if os.environ.get("MEDQMC_REQUIRE_CLUSTERS") == "1":
                pytest.fail(f"MEDQMC_REQUIRE_CLUSTERS=1, but this test {reason}", pytrace=False)
            pytest.skip(reason)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Work in a copy of cluster/ under an awkward name, with every address on loopback."""
    folder = tmp_path / "l'étude à 100% $HOME"
    shutil.copytree(ROOT / "cluster", folder, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PATH", f"{BIN}{os.pathsep}{os.environ['PATH']}")
    for name in ("INTERFACE", "DASK_JOBQUEUE__SLURM__INTERFACE", "HYDRA_IFACE"):
        monkeypatch.setenv(name, "lo")
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "120s")  # A loaded machine
    return folder
