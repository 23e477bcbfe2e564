"""One writer at a time, where flock works, where it is missing, and where it is local to a node."""

import errno
import fcntl
import io
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
import xarray as xr

import medqmc_dask as mq
from medqmc_dask._cli.main import main
from medqmc_dask._store import lease
from tests.support import assert_same_bits, files_of, growth, started, wait_until

STUDY = {"n_points": 31, "methods": ["median"], "replicates": 3, "rng": 1}
LOCAL = 0  # In place of an error's number: flock succeeds, and other nodes know nothing of it.
NO_FLOCK = [errno.ENOSYS, 524, errno.ENOLCK, errno.EOPNOTSUPP]

# It has stored the first N when it makes the file "waiting", and goes on once there is a file "go".
RUN = """
    import fcntl, os, socket, time, warnings
    import medqmc_dask as mq
    from medqmc_dask._store import lease
    from tests.support import growth

    def flock(*_):
        if {flock}:
            raise OSError({flock}, "no flock")

    if {flock} is not None:
        fcntl.flock = flock
    if {host!r}:
        socket.gethostname = lambda: {host!r}
    lease.BEAT_SECONDS = 0.05
    time.time = lambda now=time.time: now() - 86400

    def func(y):
        if len(y) % 67 == 0 and not os.path.exists("waiting"):
            {before_waiting}
            open("waiting", "w").close()
            while not os.path.exists("go"):
                time.sleep(0.02)
        return growth(y)

    options = dict({study}, store="study.zarr", scheduler="synchronous")
    mq.run_study(func, 2, **options)
    mq.run_study(func, 2, **options | dict(n_points=[31, 67]))
"""


@contextmanager
def other_run(store, flock=None, host="", before_waiting="pass"):
    code = RUN.format(flock=flock, host=host, study=STUDY, before_waiting=before_waiting)
    root = os.path.dirname(mq.__path__[0])  # noqa: PTH120
    with started(code, store.parent, env=os.environ | {"PYTHONPATH": root}) as process:
        wait_until(lambda: store.with_name("waiting").exists() or process.poll() is not None)
        assert process.poll() is None, process.stderr.read()
        yield process


def set_flock(monkeypatch, code):
    def flock(*_):
        if code:
            raise OSError(code, "no flock")

    if code is not None:
        monkeypatch.setattr(fcntl, "flock", flock)


@pytest.fixture
def short_expiry(monkeypatch):
    monkeypatch.setattr(lease, "GLANCE_SECONDS", 0.1)
    monkeypatch.setattr(lease, "EXPIRY_SECONDS", 0.3)


def assert_resumes(store, n_points=(31, 67)):
    options = STUDY | {"n_points": list(n_points)}
    mq.run_study(growth, 2, store=store, **options)
    expected = mq.run_study(growth, 2, **options)
    assert_same_bits(xr.open_zarr(store).sel(N=list(n_points)).load(), expected)
    assert {path.name for path in (store / "progress").iterdir()} <= {".zgroup", "lock"}


def state(store, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["status", str(store), "--json"])
    return json.loads(capsys.readouterr().out)["state"]


@pytest.mark.usefixtures("short_expiry")
@pytest.mark.parametrize("code", [errno.ENOSYS, 524, LOCAL])
@pytest.mark.thorough(sample=3)
def test_a_killed_run_is_resumed_on_another_node(code, store, monkeypatch, capsys):
    with other_run(store, code, "node-1"):
        pass
    set_flock(monkeypatch, code)
    assert (xr.open_zarr(store)["status"].sel(N=31) == 1).all()
    assert state(store, capsys) == "stopped"
    assert_resumes(store)
    assert "on node-1) is silent" in capsys.readouterr().err


@pytest.mark.parametrize("code", NO_FLOCK)
def test_without_flock_no_file_stays_that_the_first_release_takes_for_a_lock(
    code, store, monkeypatch
):
    set_flock(monkeypatch, code)
    assert_resumes(store)
    assert not (store / "progress/lock").exists()


@pytest.mark.parametrize("code", [None, errno.ENOSYS])
def test_a_killed_run_is_resumed_at_once_on_its_own_machine(code, store, monkeypatch):
    """A child of the integrand outlives it, and its parent has not yet collected its exit code."""
    orphan = "os.fork() or (os.read(os.open('pipe', os.O_RDONLY), 1), os._exit(0))"
    os.mkfifo(store.with_name("pipe"))
    with (
        other_run(store, code, before_waiting=orphan) as process,
        store.with_name("pipe").open("w"),
    ):
        process.kill()
        os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
        set_flock(monkeypatch, code)
        monkeypatch.setattr(time, "sleep", lambda _: pytest.fail("The rerun waited."))
        assert_resumes(store)


@pytest.mark.parametrize(("code", "host"), [(LOCAL, "node-1"), (errno.ENOLCK, "")])
def test_a_live_run_is_noticed_without_flock(code, host, store, monkeypatch, capsys):
    with other_run(store, code, host) as process:
        set_flock(monkeypatch, code)
        with pytest.raises(mq.StoreError, match=f"Another run is writing.*process {process.pid}"):
            mq.run_study(growth, 2, store=store, **STUDY)
        assert state(store, capsys) == "running"
        store.with_name("go").touch()
        assert process.wait(120) == 0
    assert state(store, capsys) == "finished"


@pytest.mark.usefixtures("short_expiry")
def test_a_suspended_run_that_was_superseded_writes_nothing(store, monkeypatch):
    with other_run(store, LOCAL, "node-1") as process:
        process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, process.pid, os.WSTOPPED | os.WNOWAIT)  # Until then it may beat.
        set_flock(monkeypatch, LOCAL)
        assert_resumes(store, [13, 31])
        before = files_of(store)
        store.with_name("go").touch()
        process.send_signal(signal.SIGCONT)
        assert "no longer owns" in process.communicate(timeout=120)[1]
    assert files_of(store) == before


@pytest.mark.usefixtures("short_expiry")
def test_a_run_that_is_superseded_just_before_a_rename_writes_nothing(store, monkeypatch):
    mq.run_study(growth, 2, store=store, **STUDY)
    set_flock(monkeypatch, LOCAL)
    monkeypatch.setattr(lease, "BEAT_SECONDS", 1e6)  # As if an integrand held the GIL.
    replace, stalled, go = os.replace, threading.Event(), threading.Event()

    def stalling(source, target):
        if target == store / "N/0" and not stalled.is_set():
            stalled.set()
            go.wait(120)
        replace(source, target)

    monkeypatch.setattr(os, "replace", stalling)
    with ThreadPoolExecutor(1) as pool:
        try:
            late = pool.submit(mq.run_study, growth, 2, store=store, **STUDY | {"n_points": 67})
            assert stalled.wait(120)
            monkeypatch.setattr(socket, "gethostname", lambda: "node-2")
            assert_resumes(store, [13, 31])
            before = files_of(store)
        finally:
            go.set()
        with pytest.raises(mq.StoreError, match="no longer owns"):
            late.result()
    assert files_of(store) == before


def test_of_runs_that_start_together_one_gets_the_store(store, monkeypatch):
    (store / "progress").mkdir(parents=True)
    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.05)
    barrier = threading.Barrier(6)

    def take():
        barrier.wait()
        return lease.Lease(store, store / "progress")

    with ThreadPoolExecutor(6) as pool:
        tries = [pool.submit(take) for _ in range(6)]
    (winner,) = (each.result() for each in tries if each.exception() is None)
    winner.release()
    assert sum(isinstance(each.exception(), mq.StoreError) for each in tries) == 5


@pytest.mark.usefixtures("short_expiry")
def test_a_copy_of_a_running_store_is_free(store, tmp_path, capsys):
    with other_run(store) as process:
        process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, process.pid, os.WSTOPPED | os.WNOWAIT)
        copy = shutil.copytree(store, tmp_path / "copy.zarr")
        assert (state(store, capsys), state(copy, capsys)) == ("running", "stopped")
        assert_resumes(copy)


def test_the_flock_of_the_first_release_is_heeded_and_held(store, capsys):
    def is_locked():
        with (store / "progress/lock").open("a") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
        return False

    seen = []
    mq.run_study(growth, 2, store=store, **STUDY)
    mq.run_study(
        lambda y: seen.append(is_locked()) or growth(y), 2, store=store, **STUDY | {"n_points": 67}
    )
    assert (seen[-1], is_locked()) == (True, False)
    with (store / "progress/lock").open("a") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert state(store, capsys) == "running"
        with pytest.raises(mq.StoreError, match="Another run is writing"):
            mq.run_study(growth, 2, store=store, **STUDY)


@pytest.mark.parametrize("code", [None, errno.ENOSYS])
@pytest.mark.parametrize("text", ["", "4321\nnode-1\n"])
def test_a_lock_file_that_the_first_release_left_does_not_block(text, code, store, monkeypatch):
    mq.run_study(growth, 2, store=store, **STUDY)
    (store / "progress/lock").write_text(text)
    set_flock(monkeypatch, code)
    assert_resumes(store)


def test_status_needs_no_right_to_write(store, monkeypatch, capsys):
    def read_only(function, writes):
        def call(path, how="r", *rest, **options):
            if str(path).startswith(str(store)) and writes(how):
                raise OSError(errno.EROFS, "Read-only file system")
            return function(path, how, *rest, **options)

        return call

    with other_run(store) as process:
        monkeypatch.setattr(os, "open", read_only(os.open, lambda flags: flags & os.O_ACCMODE))
        monkeypatch.setattr(io, "open", read_only(io.open, lambda mode: set(mode) & set("wax+")))
        assert state(store, capsys) == "running"
        process.kill()
        process.wait()
        assert state(store, capsys) == "stopped"


def test_status_on_a_read_only_mount(store, tmp_path):
    (mount := tmp_path / "mount").mkdir()
    script = 'mount --bind -o ro "$0" "$1" && ! touch "$1/x" && shift && "$@"'
    inside = ["unshare", "--mount", "sh", "-c", script, tmp_path, mount]
    if not shutil.which("unshare") or subprocess.run([*inside, "true"]).returncode:
        pytest.skip("needs the right to make a mount namespace")
    with other_run(store):
        status = [sys.executable, "-m", "medqmc_dask", "status", mount / store.name, "--json"]
        done = subprocess.run([*inside, *status], capture_output=True, check=True)
    assert json.loads(done.stdout)["state"] == "running"
