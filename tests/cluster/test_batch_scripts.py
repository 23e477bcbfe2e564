import json
from pathlib import Path

import pytest
import xarray as xr
from distributed import Client

import medqmc_dask as mq
from tests.cli.files import MEDQMC, assert_same_bits, finish, wait_for
from tests.cluster.routes import assert_equals_a_local_run, cells_done, jobs, leftovers, slow_down

pytestmark = [pytest.mark.slurm, pytest.mark.usefixtures("folder")]


def submit(*arguments):
    return finish(["sbatch", "--parsable", "--output=job-%j.log", *arguments]).stdout.strip()


def logs():
    return "".join(file.read_text() for file in Path().glob("*.log"))


def wait_for_the_end(number):
    """Return the exit codes. sbatch --wait would ask at ever longer intervals."""
    wait_for(lambda: not jobs("pending,running,completing"), "the end of the job")
    words = finish(["scontrol", "show", "job", number]).stdout.split()
    return {word.partition("=")[2] for word in words if word.startswith("ExitCode=")}


@pytest.mark.parametrize(
    "script", ["allocation.sbatch", pytest.param("mpi.sbatch", marks=pytest.mark.mpi)]
)
def test_one_job_gives_the_bits_of_a_local_run(script):
    assert wait_for_the_end(submit(script)) == {"0:0"}, logs()
    assert_equals_a_local_run()
    assert "tls://127.0.0.1:" in logs()
    assert "tcp://" not in logs()
    assert "Traceback" not in next(Path().glob("job-*.log")).read_text()
    assert not leftovers()


def test_a_cancelled_allocation_saves_its_work_and_admits_no_stranger():
    flag = slow_down()
    number = submit("--ntasks=1", "allocation.sbatch")
    try:
        wait_for(lambda: cells_done() or not jobs(), "a finished cell")
        (private,) = leftovers()
        assert private.stat().st_mode & 0o077 == 0
        address = json.loads((private / "scheduler.json").read_text())["address"]
        with pytest.raises(OSError, match=r"closed|reset|Timed out"):
            Client(address.replace("tls", "tcp"), timeout=0.5)
    finally:
        finish(["scancel", number])
    wait_for_the_end(number)
    assert 0 < cells_done() < 120
    output = Path(f"job-{number}.log").read_text()
    assert output.count("resume") == 1
    assert "Traceback" not in output
    assert "distributed" not in output
    assert not leftovers()
    flag.unlink()
    finish([*MEDQMC, "run", "study.toml"])
    assert_equals_a_local_run()


@pytest.mark.parametrize("script", ["allocation.sbatch", "array.sbatch", "mpi.sbatch"])
def test_a_job_appends_to_its_log_as_it_must_when_it_is_requeued(script):
    directives = Path(script).read_text().partition("set -euo")[0]
    Path("trial.sbatch").write_text(f"{directives}echo second attempt\n")
    Path("trial.log").write_text("first attempt\n")
    assert wait_for_the_end(submit("--output=trial.log", "trial.sbatch")) == {"0:0"}
    assert Path("trial.log").read_text().startswith("first attempt\nsecond attempt\n")


def test_a_job_array_names_its_missing_shard_and_then_merges():
    merge = ["bash", "-c", "medqmc merge study.shard-*-of-3.zarr --store study.zarr"]
    assert wait_for_the_end(submit("--array=0,2", "array.sbatch")) == {"0:0"}, logs()
    assert "1/3" in finish(merge, code=2).stderr
    assert wait_for_the_end(submit("--array=1", "array.sbatch")) == {"0:0"}, logs()
    finish(merge)
    assert_equals_a_local_run()


def test_a_swept_study_runs_as_a_job_array():
    text = (
        Path("study.toml").read_text().replace("dim = 16", 'dim = [4, 16]\nn_estimates = "paper"')
    )
    text = text.replace("[parameters]\nstrike = 1.1", "[sweep]\nstrike = [0.9, 1.1]")
    Path("study.toml").write_text(text.replace("replicates = 20", "replicates = 2"))
    assert wait_for_the_end(submit("array.sbatch")) == {"0:0"}, logs()
    merged = mq.merge(Path().glob("study.shard-*-of-3.zarr"), "study.zarr")
    finish([*MEDQMC, "run", "study.toml", "--store", "local.zarr"])
    assert merged["status"].shape == (2, 2, 3, 2, 2)
    assert_same_bits(merged, mq.open_results("local.zarr"))
    xr.testing.assert_equal(xr.open_zarr("study.zarr").load(), merged)
