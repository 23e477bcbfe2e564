import os
import re
import shutil
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.cli.files import MEDQMC, finish, wait_for, write
from tests.cluster.routes import assert_equals_a_local_run, cells_done, jobs, leftovers, slow_down

pytestmark = [pytest.mark.slurm, pytest.mark.usefixtures("folder")]

RUN = [*MEDQMC, "run", "jobqueue.toml"]


def edit(extra="", jobs=1):
    text = Path("jobqueue.toml").read_text(encoding="utf-8")
    write("jobqueue.toml", text.replace("jobs = 2", f"jobs = {jobs}") + extra)


@contextmanager
def running():
    """Yield the run's process, and a function that waits for a condition while it lives."""

    def until(condition, what):
        def check():
            assert process.poll() is None, Path("errors").read_text()
            return condition()

        return wait_for(check, what)

    with (
        Path("errors").open("w") as errors,
        subprocess.Popen(
            RUN,
            stderr=errors,
            start_new_session=True,
            preexec_fn=lambda: [signal.signal(n, signal.SIG_DFL) for n in (1, 2)],
        ) as process,
    ):
        try:
            yield process, until
        finally:
            process.terminate()


def test_the_example_gives_the_bits_of_a_local_run():
    done = finish(RUN)
    assert_equals_a_local_run()
    assert len(re.findall("Submitted job", done.stderr)) == 2
    assert "tls://127.0.0.1:" in done.stderr
    assert "Traceback" not in done.stderr
    assert list(Path("study.logs").glob("worker-*.log"))
    assert not jobs()
    assert not leftovers()
    assert "Submitted" not in finish(RUN).stderr  # Nothing is left to do.


def test_a_cancelled_job_is_replaced():
    edit()
    flag = slow_down()
    with running() as (process, until):
        until(cells_done, "a finished cell")
        (key,) = leftovers()
        assert key.stat().st_mode & 0o077 == 0
        (first,) = jobs()
        finish(["scancel", first])
        until(lambda: jobs() - {first}, "a second job")
        assert cells_done() < 120
        flag.unlink()
        assert process.wait(300) == 0, Path("errors").read_text()
    assert_equals_a_local_run()
    assert not jobs()


def test_a_requeued_job_keeps_its_log():
    edit()
    slow_down()
    with running() as (_, until):
        until(cells_done, "a finished cell")
        (first,) = jobs()
        log = Path(f"study.logs/worker-{first}.log")
        before = log.read_text()
        script = finish(["scontrol", "write", "batch_script", first, "-"]).stdout
    # Slurm holds a requeued job for two minutes, so its directives start a new job on the same log.
    directives = [line for line in script.splitlines() if line.startswith("#")]
    again = "\n".join([*directives, "echo second attempt\n"])
    finish(["sbatch", f"--output={log}"], input=again)
    wait_for(lambda: "second attempt" in log.read_text(), "the second attempt")
    assert "Start worker" in before
    assert log.read_text().startswith(before)


def test_a_banner_is_not_taken_for_the_job(tmp_path, monkeypatch):
    banner = "echo Welcome to the Stampede3 Supercomputer"
    wrapper = f'#!/bin/sh\n{banner}\n{shutil.which("sbatch")} "$@"\necho 42 hours are left\n'
    write(tmp_path / "bin/sbatch", wrapper).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=os.pathsep)
    edit('job_extra_directives = ["--hold"]', jobs=2)
    with running() as (_, until):
        until(lambda: Path("errors").read_text().count("Submitted job") >= 2, "two jobs")
        queued = jobs()
    assert set(re.findall(r"Submitted job (\d+)", Path("errors").read_text())) == queued
    assert not jobs()


@pytest.mark.parametrize(("number", "code"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGHUP", 143)])
def test_a_signal_releases_the_jobs(number, code, tmp_path, monkeypatch):
    """It comes while sbatch has queued the second job, and not yet said so."""
    slow = f'#!/bin/bash\nout=$({shutil.which("sbatch")} "$@")\nsleep 1\necho "$out"\n'
    write(tmp_path / "bin/sbatch", slow).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=os.pathsep)
    edit('job_extra_directives = ["--hold"]', jobs=2)
    with running() as (process, until):
        until(lambda: len(jobs()) == 2, "two jobs")
        os.killpg(process.pid, getattr(signal, number))
        assert process.wait(120) == code
    errors = Path("errors").read_text()
    assert "resume" in errors
    assert "Traceback" not in errors
    assert not jobs()
    assert not leftovers()


@pytest.mark.parametrize(
    ("extra", "timeout", "words"),
    [
        ('python = "/no/such/python"', "1h", r"3 jobs in a row.*/no/such/python: No such file"),
        ('queue = "absent"', "1h", "sbatch refused the job.*[Ii]nvalid partition"),
        ('job_extra_directives = ["--hold"]', "2s", "No worker .* Likely causes"),
    ],
    ids=["die", "refused", "never-start"],
)
def test_jobs_that_bring_no_workers_end_the_run(monkeypatch, extra, timeout, words):
    edit(extra)
    monkeypatch.setenv("DASK_MEDQMC__WORKER_TIMEOUT", timeout)
    errors = finish(RUN, code=1).stderr
    assert re.search(words, errors, re.S), errors
    assert "Traceback" not in errors
    assert not jobs()
    assert not leftovers()
