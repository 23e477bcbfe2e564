"""The job scripts of all four queueing systems, read and run without a queue."""

import inspect
import itertools
import json
import os
import shlex
import socket
import sys
from pathlib import Path

import dask
import pytest

from medqmc_dask._cli.inputs.schema import ClusterTable
from medqmc_dask._clusters.job_script import JobTemplate
from medqmc_dask._clusters.queue import Queue
from medqmc_dask._errors import ClusterError
from tests.cli.files import STUDY, finish, write

PREFIXES = {"slurm": "#SBATCH", "pbs": "#PBS", "sge": "#$", "lsf": "#BSUB"}
ODD = "l'été $HOME; `date` #1"


def study(kind="slurm", **keys):
    keys = {"kind": kind, "jobs": 3, "cores": 1, "memory": "2GB"} | keys
    lines = (f"{key} = {json.dumps(value)}" for key, value in keys.items() if value is not None)
    return STUDY + "[cluster]\n" + "\n".join(lines)


def program(path, body):
    write(path, f"#!/bin/sh\n{body}\n").chmod(0o755)


def script_of(medqmc, text):
    return medqmc("run", write("study.toml", text), "--dry-run", "--json", code=0).json[
        "job_script"
    ]


@pytest.mark.parametrize("kind", PREFIXES)
def test_paths_and_names_stay_single_words(medqmc, kind):
    folder = Path(ODD).absolute()
    program(folder / "my python", 'printf "%s\\n" "$@"')
    (folder / "model.py").write_bytes(Path("model.py").read_bytes())
    text = study(
        kind,
        python="./my python",
        job_name=ODD,
        queue=ODD,
        local_directory="$SCRATCH/my files",
        worker_extra_args=["--lifetime 55m", "--resources", "GPU=1 MEM=2"],
        job_script_prologue=["export SCRATCH='/a b'"],
    )
    before = set(folder.iterdir())
    found = medqmc("run", write(folder / "s.toml", text), "--dry-run", "--json", code=0).json
    assert set(folder.iterdir()) == before | {folder / "s.toml"}

    lines = found["job_script"].splitlines()
    directives = [shlex.split(line)[1:] for line in lines if line.startswith(PREFIXES[kind])]
    values = {words[0]: words[1:] for words in directives}
    assert values["-N" if kind in ("pbs", "sge") else "-J"] == [ODD]
    assert values["-p" if kind == "slurm" else "-q"] == [ODD]
    (log,) = values["-o"]
    assert log.startswith(f"{folder}/study.logs/")

    words = finish(["bash", "-c", found["job_script"]]).stdout.splitlines()
    following = dict(itertools.pairwise(words))
    assert words[2].startswith("tls://")
    assert following["--local-directory"] == "/a b/my files"
    assert following["--lifetime"] == "55m"
    assert following["--resources"] == "GPU=1 MEM=2"
    assert following["--dashboard-address"] == "127.0.0.1:0"
    assert Path(following["--tls-key"]).parent == folder


def test_a_dry_run_opens_no_port(medqmc, monkeypatch):
    monkeypatch.setattr(socket.socket, "bind", lambda *_: pytest.fail("A port was opened."))
    text = study(security=False, cores=4, processes=2) + "\nWalltime = 01:30:00"
    out = medqmc("run", write("study.toml", text), "--dry-run", code=0).out
    assert "on 12" in out
    assert "#SBATCH -t 01:30:00" in out
    assert shlex.quote(sys.executable) in out
    assert "tls" not in out.partition("dask_worker")[2]


def test_the_users_jobqueue_configuration_counts(medqmc):
    settings = {"memory": "3GiB", "log-directory": "my logs", "job-extra-directives": ["--qos=low"]}
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in settings.items()}):
        script = script_of(medqmc, study(memory=None))
    assert "--mem=3G" in script
    assert "#SBATCH --qos=low" in script
    assert "/my logs/worker-%j.log'" in script
    assert not Path("my logs").exists()


def test_every_argument_of_dask_jobqueue_is_a_key():
    tables = [ClusterTable(kind=kind, cores=1, memory="2GB") for kind in PREFIXES]
    kinds = [type(JobTemplate(t, Path(), Path("s")).job("tcp://a:1", "a", None)) for t in tables]
    names = {n for kind in kinds for c in kind.__mro__[:2] for n in inspect.signature(c).parameters}
    ours = {"scheduler", "name", "protocol", "base_class_kwargs"}
    deprecated = {"extra", "job_extra", "env_extra", "header_skip"}
    assert names - ours - deprecated <= set(ClusterTable.model_fields)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"queue": "a\nb"}, "line break"),
        ({"job_extra_directives": ["-x a\rb"]}, "line break"),
        ({"log_directory": "a\nb"}, "line break"),
        ({"account": "a\\b"}, "can't be quoted"),
        ({"kind": "lsf", "project": 'a"b'}, "can't be quoted"),
        ({"kind": "sge", "account": "a"}, "Did you mean 'project'?"),
        ({"project": "a"}, "Did you mean 'account'?"),
        ({"partition": "a"}, "Did you mean 'queue'?"),
        ({"resource_spec": "a"}, "takes no 'resource_spec'"),
        ({"scheduler_options": None, "memory": None}, 'memory = "2GB"'),
        ({"memory": "lots"}, "Can't read memory"),
        ({"memory": 2}, "under 200 MB"),
        ({"processes": 2}, "more processes than cores"),
        ({"jobs": 0}, "cluster.jobs"),
        ({"config_name": "absent"}, "jobqueue.absent"),
    ],
)
def test_a_bad_cluster_table_is_refused(medqmc, keys, words):
    medqmc("run", write("study.toml", study(**keys)), "--dry-run").refused(words)


def test_a_misspelt_scheduler_option_is_refused(medqmc):
    text = study() + '\nscheduler_options = { hots = "127.0.0.1" }'
    medqmc("run", write("study.toml", text), "--dry-run").refused("Did you mean 'host'?")


def test_a_line_break_in_the_store_stays_out_of_the_script(medqmc):
    medqmc("run", write("s.toml", study()), "--dry-run", "--store", "a\nb/c").refused("line break")


def test_a_machine_without_the_queue_says_so(medqmc, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    medqmc("run", write("study.toml", study())).refused("sbatch", "--workers")
    assert not Path("study.zarr").exists()


# What each system prints for a submission, and for a list in which jobs 11 and 12 are alive.
ANSWERS = {
    "slurm": ("sbatch", "squeue", "scancel", "Submitted batch job 11", "11 R\n12 PD\n13 CG"),
    "pbs": (
        *("qsub", "qstat", "qdel", "11.server"),
        "Job id Name User Time Use S Queue\n------\n11.server w C 00:01 R E\n12.server w u 0 Q q\n"
        "13.server w u 00:02 C q",
    ),
    "sge": (
        *("qsub", "qstat", "qdel", 'Your job 11 ("w") has been submitted'),
        "job-ID prior name user state\n------\n  11 0.5 w dr r 01/02/2026\n  12 0.5 w u qw\n"
        "  13 0.5 w u Eqw",
    ),
    "lsf": (
        *("bsub", "bjobs", "bkill", "Job <11> is submitted to queue <q>."),
        "JOBID USER STAT QUEUE\n11 EXIT RUN q\n12 u PEND q\n13 u EXIT q",
    ),
}


@pytest.mark.parametrize("kind", ANSWERS)
def test_the_queue_understands_each_systems_commands(kind, tmp_path, monkeypatch):
    submit, listing, cancel, receipt, jobs = ANSWERS[kind]
    program(tmp_path / submit, f"echo '{receipt}'")
    program(tmp_path / listing, f"echo '{jobs}'")
    program(tmp_path / cancel, f'echo "$@" > {shlex.quote(str(tmp_path / "cancelled"))}')
    monkeypatch.setenv("PATH", os.fspath(tmp_path))
    table = ClusterTable.model_validate({"kind": kind, "cores": 1, "memory": "2GB"})
    queue = Queue(JobTemplate(table, tmp_path, tmp_path / "s.zarr"), "tcp://127.0.0.1:1", None)

    assert queue.submit("job0") == "11"
    assert queue.alive() == {"11", "12"}
    queue.cancel(["11", "12"])
    assert (tmp_path / "cancelled").read_text() == "11 12\n"

    program(tmp_path / listing, "exit 1")
    assert queue.alive() is None
    program(tmp_path / submit, "echo 'no such queue' >&2; exit 1")
    with pytest.raises(ClusterError, match=f"{submit} refused the job"):
        queue.submit("job1")
