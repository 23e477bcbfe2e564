"""What sites print around a job's number, from stand-ins for the queues' commands."""

import shlex
from pathlib import Path

import pytest

from medqmc_dask._cli.inputs.schema import ClusterTable
from medqmc_dask._clusters.job_script import JobTemplate
from medqmc_dask._clusters.queue import Queue
from medqmc_dask._errors import ClusterError

COMMANDS = {
    "slurm": ("sbatch", "squeue", "scancel"),
    "pbs": ("qsub", "qstat", "qdel"),
    "sge": ("qsub", "qstat", "qdel"),
    "lsf": ("bsub", "bjobs", "bkill"),
}
LISTED = {
    "slurm": "CLUSTER: far\n123 PD",
    "pbs": "123.pbs01 w u 0 Q q",
    "sge": "123 0.5 w u qw",
    "lsf": "123 u RUN q\n      16*node7",
}
BEFORE = "------\nWelcome to the Stampede3 Supercomputer\n--> Checking project 77...OK\n3.5\n"
AFTER = "\nWarning: 42 hours are left\n90% of your quota is used"


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Makes a queue whose commands print fixed answers, and write their arguments into files."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("SBATCH_CLUSTERS", raising=False)

    def make(kind, out, err="", code=0, **keys):
        answers = [(out, err, code), (LISTED[kind], "", 0), ("", "", 0)]
        for name, (out, err, code) in zip(COMMANDS[kind], answers, strict=True):
            lines = ["#!/bin/sh", f'echo "$@" > {name}.arguments', f"/bin/cat > {name}.input"]
            lines += [f"echo {shlex.quote(out)}", f"echo {shlex.quote(err)} >&2", f"exit {code}"]
            Path(name).write_text("\n".join(lines))
            Path(name).chmod(0o755)
        table = ClusterTable.model_validate({"kind": kind, "cores": 1, "memory": "2GB"} | keys)
        return Queue(JobTemplate(table, tmp_path, tmp_path / "s.zarr"), "tcp://127.0.0.1:1", None)

    return make


def arguments(command):
    return Path(f"{command}.arguments").read_text().strip()


@pytest.mark.parametrize(
    ("kind", "receipt"),
    [
        ("slurm", "Submitted batch job 123"),
        ("slurm", "\x1b[32m123\x1b[0m\r"),
        ("pbs", "123.pbs01.example.org"),
        ("pbs", "123"),
        ("sge", 'Your job 123 ("w 9") has been submitted'),
        ("sge", 'Your job-array 123.1-4:1 ("w") has been submitted'),
        ("lsf", "Job <123> is submitted to default queue <rh7>."),
    ],
)
def test_banners_and_warnings_are_passed_over(site, kind, receipt):
    queue = site(kind, BEFORE + receipt + AFTER, err="warning: 8 cores", job_name="a -M b -q c@d")
    job = queue.submit("job0")
    assert queue.alive() == {job} == {"123"}
    queue.cancel([job])
    assert arguments(COMMANDS[kind][2]) == "123"


@pytest.mark.parametrize(
    ("receipt", "directive", "variable"),
    [
        ("Submitted batch job 123 on cluster far", "--clusters=near,far", None),
        ("123;far", "--parsable -M all", None),
        ("Submitted batch job 123 on cluster far", "--qos=low", "far"),
        ("123", "--clusters=far", None),
        ("123", "--qos=low -M 'far' # -M near", None),
        ("123", "-M near", "far"),
    ],
)
def test_a_job_is_sought_and_cancelled_on_its_cluster(
    site, receipt, directive, variable, monkeypatch
):
    if variable:
        monkeypatch.setenv("SBATCH_CLUSTERS", variable)
    queue = site("slurm", receipt + AFTER, job_extra_directives=[directive])
    job = queue.submit("job0")
    assert queue.alive() == {job}
    assert arguments("squeue").endswith("-M far")
    queue.cancel([job])
    assert arguments("scancel") == "-M far 123"


def test_equal_numbers_on_two_clusters_are_two_jobs(site):
    queue = site("slurm", "123;near")
    near = queue.submit("job0")
    site("slurm", "123;far")
    far = queue.submit("job1")
    Path("squeue").write_text('#!/bin/sh\ncase "$*" in *far) echo 123 R;; esac')
    assert queue.alive() == {far} != {near}
    Path("scancel").write_text('#!/bin/sh\necho "$@" >> scancel.arguments')
    queue.cancel([near, far])
    assert arguments("scancel") == "-M near 123\n-M far 123"


def test_a_job_is_sought_and_cancelled_on_its_pbs_server(site):
    queue = site("pbs", "123.pbs01", queue="main@far")
    job = queue.submit("job0")
    assert queue.alive() == {job}
    queue.cancel([job])
    assert (arguments("qstat"), arguments("qdel")) == ("@far", "123.pbs01@far")


@pytest.mark.parametrize("kind", COMMANDS)
@pytest.mark.parametrize("stream", ["out", "err"])
@pytest.mark.parametrize("code", [0, 255])
def test_the_reason_for_a_refusal_is_shown(site, kind, stream, code):
    said = {"out": "Welcome to node 7", "err": ""} | {stream: "Project 12 is overdrawn."}
    with pytest.raises(ClusterError, match="Project 12 is overdrawn"):
        site(kind, code=code, **said).submit("job0")


def test_a_job_is_known_though_the_sites_wrapper_failed_afterwards(site):
    assert site("slurm", "Submitted batch job 123", "no log", code=1).submit("job0") == "123"


def test_lsf_gets_the_script_as_it_is_set_up_to(site):
    site("lsf", "Job <123> is submitted").submit("job0")
    assert ("#BSUB" in Path("bsub.input").read_text(), arguments("bsub")) == (True, "")
    site("lsf", "Job <123> is submitted", use_stdin=False).submit("job0")
    assert (Path("bsub.input").read_text(), arguments("bsub")[-3:]) == ("", ".sh")
