"""Workers that differ from the client, that come and go, and what a run leaves on them."""

import os
import shutil
import subprocess
import sys
import textwrap
import threading
import time
from concurrent import futures
from contextlib import contextmanager
from pathlib import Path

import dask
import numpy as np
import pytest

import medqmc_dask as mq
from medqmc_dask._engine import processes, shelf
from medqmc_dask._engine.parcel import Parcel
from tests.cli.files import MEDQMC, finish
from tests.support import (
    allows_constants,
    assert_same_bits,
    growth,
    local_client,
    run_script,
    wait_until,
)

STUDY = {"n_points": [31, 67], "n_estimates": 3, "replicates": 20, "rng": 1}
# A package by the same name comes first on such a worker's path, and ours can't be reached.
ODDITIES = {
    "edited": "another version|has version",
    "released": "another version",
    "absent": "can't import medqmc_dask",
    "python": "runs Python 2.7",
}


@contextmanager
def odd_worker(client, oddity, folder):
    package = folder / "medqmc_dask"
    shutil.copytree(Path(mq.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    if oddity == "edited":
        file = package / "_points/stream.py"
        file.write_text(file.read_text().replace("{seed}/", "{seed}:"))
    elif oddity == "released":
        shutil.rmtree(package / "_engine")
    elif oddity == "absent":
        (package / "__init__.py").write_text("raise ModuleNotFoundError(name='medqmc_dask')")
    else:
        file = package / "_engine/shelf.py"
        version = "{sys.version_info.major}.{sys.version_info.minor}"
        file.write_text(file.read_text().replace(version, "2.7"))
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    command = ["-m", "distributed.cli.dask_worker", client.scheduler.address, "--no-nanny"]
    before = set(client.nthreads())
    with subprocess.Popen(
        [sys.executable, *command, "--nthreads", "1", *loopback],
        cwd=folder,
        stderr=subprocess.DEVNULL,
    ) as process:
        try:
            wait_until(lambda: set(client.nthreads()) - before)
            yield (set(client.nthreads()) - before).pop()
            assert process.poll() is None
        finally:
            process.kill()
    wait_until(lambda: set(client.nthreads()) == before)


@pytest.fixture(scope="module")
def client():
    with local_client(1) as client:
        yield client


@pytest.mark.parametrize("oddity", ODDITIES)
def test_a_worker_that_differs_gets_no_task_and_is_named(oddity, client, tmp_path, capsys):
    with odd_worker(client, oddity, tmp_path) as address:
        ds = mq.run_study(growth, 2, scheduler=client, **STUDY)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert_same_bits(ds, mq.run_study(growth, 2, **STUDY))
    assert executed[address] == 0
    assert f"the worker {address} gets no work" in capsys.readouterr().err


@pytest.mark.parametrize("oddity", ["edited", "absent"])
def test_one_that_joins_late_evaluates_nothing(oddity, client, tmp_path, capsys):
    def model(y):
        (tmp_path / f"called-{os.getpid()}").touch()
        time.sleep(0.02)
        while os.getpid() != parent and not (tmp_path / "joined").exists():
            time.sleep(0.05)
        return growth(y)

    parent, study = os.getpid(), STUDY | {"replicates": 100}
    (fit,) = client.run(os.getpid).values()
    with futures.ThreadPoolExecutor(1) as pool:
        running = pool.submit(mq.run_study, model, 2, scheduler=client, **study)
        wait_until((tmp_path / f"called-{fit}").exists)
        with odd_worker(client, oddity, tmp_path) as address:
            (tmp_path / "joined").touch()
            assert_same_bits(running.result(), mq.run_study(growth, 2, **study))
    assert {file.name for file in tmp_path.glob("called-*")} == {
        f"called-{parent}",
        f"called-{fit}",
    }
    assert f"the worker {address} gets no work" in capsys.readouterr().err


@pytest.mark.parametrize("oddity", ODDITIES)
def test_a_cluster_of_such_workers_survives_and_the_cause_is_named(oddity, tmp_path, monkeypatch):
    monkeypatch.setattr("medqmc_dask._engine.roster._UNFIT_SECONDS", 0.2)
    with (
        local_client(0) as client,
        odd_worker(client, oddity, tmp_path),
        pytest.raises(mq.ClusterError, match=f"None of the 1 workers.*({ODDITIES[oddity]})"),
    ):
        mq.integrate(growth, 2, n_points=257, scheduler=client)


def resident_bytes():
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition("VmRSS:")[2].split()[0])


@allows_constants
def test_a_worker_holds_one_copy_of_a_large_array_and_frees_it(client):
    def model(y):
        return np.c_[np.full(len(y), table[::512].sum()), np.full(len(y), resident_bytes())]

    def run():
        return mq.integrate(model, 1, n_points=7, method="median", scheduler=client).estimate

    def on_worker():
        return client.submit(eval, "open('/proc/self/statm').read()", pure=False).result()

    table = np.ones(10)
    _, before = run()
    for value in (1.0, 2.0, 3.0):
        table = np.full(25_000_000, value)
        total, during = run()
        assert total == value * len(table[::512])
        assert 0.9 < (during - before) / table.nbytes < 1.5
    assert int(on_worker().split()[1]) * os.sysconf("SC_PAGE_SIZE") - before < table.nbytes / 2


def test_overlapping_runs_leave_no_setting_behind(client, tmp_path):
    def run(name):
        def model(y):
            if os.getpid() != parent:
                (tmp_path / f"began-{name}").touch()
                while not (tmp_path / name).exists():
                    time.sleep(0.05)
            return growth(y)

        return mq.integrate(model, 2, n_points=31, method="mc", rng=1, scheduler=client).estimate

    parent, before = os.getpid(), dask.config.get("distributed.deploy.lost-worker-timeout")
    with futures.ThreadPoolExecutor(2) as pool:
        first = pool.submit(run, "first")
        wait_until((tmp_path / "began-first").exists)
        second = pool.submit(run, "second")
        wait_until(lambda: sum(map(len, client.processing().values())) >= 2)
        (tmp_path / "first").touch()
        first.result()
        (tmp_path / "second").touch()
        assert second.result() == first.result()
    assert dask.config.get("distributed.deploy.lost-worker-timeout") == before


def test_equal_runs_at_once_share_their_tasks_and_both_finish(client):
    def model(y):
        time.sleep(0.01)
        return growth(y)

    with futures.ThreadPoolExecutor(3) as pool:
        runs = [pool.submit(mq.run_study, model, 2, scheduler=client, **STUDY) for _ in range(3)]
        for run in runs:
            assert_same_bits(run.result(), mq.run_study(growth, 2, **STUDY))


def test_a_scheduler_that_is_slow_to_answer_is_not_called_lost(client, monkeypatch):
    def late_at_first(function):
        def call(*args, **kwargs):
            if next(timeouts, None) is not None:
                raise OSError("Timed out during handshake while connecting")
            return function(*args, **kwargs)

        timeouts = iter(range(2))
        return call

    for name in ("nthreads", "gather"):
        monkeypatch.setattr(client, name, late_at_first(getattr(client, name)))
    ds = mq.run_study(growth, 2, scheduler=client, **STUDY)
    assert_same_bits(ds, mq.run_study(growth, 2, **STUDY))


def test_an_adaptive_cluster_grows_and_shrinks(tmp_path):
    def model(y):
        (tmp_path / str(os.getpid())).touch()
        time.sleep(0.1 if len(list(tmp_path.iterdir())) < 1 + 3 else 0)
        return growth(y)

    options = {"n_points": 20, "n_estimates": 1, "replicates": 100, "vectorized": False, "rng": 1}
    with local_client(0) as client:
        client.cluster.adapt(maximum=3, interval="200ms")
        mq.run_study(lambda y: model(y[None])[0], 2, scheduler=client, **options)
        wait_until(lambda: not client.nthreads())
    assert len(list(tmp_path.iterdir())) >= 1 + 3


POOLED = """
    import multiprocessing
    import numpy as np

    class Scale:
        def of(self, x):
            return 2 * x

    def square(x):
        return x * x

    def model(y, start="spawn"):
        with multiprocessing.get_context(start).Pool(1) as pool:
            return np.array(pool.map(Scale().of, pool.map(square, y[:, 0])))
"""
ONE_CALL = {"n_points": 31, "n_estimates": 3, "method": "mc", "rng": 1}


@pytest.mark.parametrize("start", ["spawn", "fork"])
def test_an_integrand_with_a_pool_of_its_own_under_processes(start, tmp_path):
    (tmp_path / "pooled.py").write_text(textwrap.dedent(POOLED))
    code = f"""
        import functools, medqmc_dask as mq, pooled

        if __name__ == "__main__":
            func = functools.partial(pooled.model, start={start!r})
            print(mq.integrate(func, 1, scheduler="processes", **{ONE_CALL}).estimate)
    """
    expected = mq.integrate(lambda y: 2 * y[:, 0] ** 2, 1, **ONE_CALL).estimate
    assert float(run_script(code, tmp_path)) == expected


def test_an_integrand_with_a_pool_of_its_own_under_workers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("pooled.py").write_text(textwrap.dedent(POOLED))
    options = [
        "--dim=1",
        "--n-points=31",
        "-k3",
        "--method=mc",
        "--seed=1",
        "--workers=1",
        "--json",
    ]
    expected = mq.integrate(lambda y: 2 * y[:, 0] ** 2, 1, **ONE_CALL).estimate
    assert repr(expected) in finish([*MEDQMC, "integrate", "pooled.py:model", *options]).stdout


def test_windows_gets_no_more_processes_than_its_pools_allow(monkeypatch):
    asked = []
    monkeypatch.setattr(
        futures,
        "ProcessPoolExecutor",
        lambda count, *_: asked.append(count) or futures.ThreadPoolExecutor(),
    )
    monkeypatch.setattr(processes, "sys", type("sys", (), {"platform": "win32"}))
    processes.Processes(Parcel([]), 128).close()
    assert asked == [61]


@allows_constants
def test_a_process_pool_of_the_users_keeps_one_parcel():
    table = np.arange(100_000.0)
    with futures.ProcessPoolExecutor(1, dask.multiprocessing.get_context()) as pool:
        for index in (5, 7):
            r = mq.integrate(
                lambda y, i=index: table[i] + 0 * y[:, 0], 1, scheduler=pool, **ONE_CALL
            )
            assert r.estimate == index
        assert (
            pool.submit(eval, f"len(__import__('sys').modules[{shelf.__name__!r}]._slots)").result()
            == 1
        )


def test_no_thread_outlives_a_run(client):
    for scheduler in ("threads", client):
        mq.run_study(growth, 2, scheduler=scheduler, **STUDY)
    wait_until(lambda: not any(each.name.startswith("medqmc") for each in threading.enumerate()))
