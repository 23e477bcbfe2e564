import json
import os
import signal
import threading
import time

import dask
import numpy as np
import pytest

import medqmc_dask as mq
from tests.support import assert_same_bits, growth, local_client, started, wait_until

STUDY = {"n_points": [31, 67], "n_estimates": 3, "replicates": 6, "rng": 1}
IMPATIENT = {
    "distributed.scheduler.allowed-failures": 0,
    "distributed.deploy.lost-worker-timeout": "10ms",
    "medqmc.worker-timeout": "60s",
    "num_workers": 1,
}


def test_workers_may_die_more_often_than_dask_allows(tmp_path):
    def mortal(y):
        if os.getpid() != parent and len(deaths := list(tmp_path.iterdir())) < 3:
            (tmp_path / str(len(deaths))).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return growth(y)

    parent = os.getpid()
    with dask.config.set(IMPATIENT), local_client(1) as client:
        ds = mq.run_study(mortal, 2, scheduler=client, **STUDY)
    assert len(list(tmp_path.iterdir())) == 3
    assert_same_bits(ds, mq.run_study(growth, 2, **STUDY))


@pytest.mark.parametrize("scheduler", ["processes", "cluster"])
def test_a_cell_that_always_crashes_its_worker_fails_alone(scheduler, store, monkeypatch):
    def crashing(y):
        if len(y) == 3 * 67:
            os._exit(1)
        return growth(y)

    monkeypatch.setattr("medqmc_dask._engine.backlog.DEATHS", 1)  # Each takes seconds.
    options = STUDY | {"n_points": [31, 67, 101], "replicates": 1, "store": store}
    scheduler = local_client(1) if scheduler == "cluster" else scheduler
    with dask.config.set(IMPATIENT), pytest.raises(mq.FailedCellsError, match="died"):
        mq.run_study(crashing, 2, scheduler=scheduler, **options)
    ds = mq.open_results(store)
    assert ds["status"].values.ravel().tolist() == [1, 2, 1]
    assert "workers in a row died" in json.loads(ds.attrs["failures"])[0]["message"]


def test_a_lost_scheduler_is_an_error_and_not_a_hang(store):
    def slow(y):
        time.sleep(0.05)
        return growth(y)

    with local_client(1, processes=False) as client:
        closer = threading.Timer(1, client.close)
        closer.start()
        with pytest.raises(mq.ClusterError, match="lost"):
            mq.run_study(slow, 2, n_points=31, replicates=10_000, scheduler=client, store=store)
        closer.join()


def test_a_finished_study_starts_no_cluster(store):
    class Unwanted:
        def __enter__(self):
            raise AssertionError

        def __exit__(self, *error):
            pass

    first = mq.run_study(growth, 2, store=store, **STUDY)
    assert_same_bits(mq.run_study(growth, 2, store=store, scheduler=Unwanted(), **STUDY), first)


@pytest.mark.parametrize(
    ("number", "scheduler"), [(signal.SIGINT, "threads"), (signal.SIGTERM, "synchronous")]
)
def test_a_signal_saves_the_work_and_says_how_to_resume(number, scheduler, store):
    code = f"""
        import signal, time
        import medqmc_dask as mq

        def slow(y):
            time.sleep(0.02)
            return y[:, 0] ** 2

        signal.signal(signal.SIGINT, signal.default_int_handler)
        mq.run_study(slow, 1, n_points=31, replicates=9999, rng=1, store="study.zarr",
                     scheduler={scheduler!r})
    """
    with started(code, store.parent) as process:
        wait_until(lambda: store.exists() and mq.open_results(store)["status"].any())
        with pytest.raises(mq.StoreError, match="Another run is writing"):
            mq.run_study(lambda y: y[:, 0] ** 2, 1, n_points=31, store=store)
        process.send_signal(number)
        _, err = process.communicate(timeout=60)
    status = mq.open_results(store)["status"].values
    assert process.returncode in (-number, 128 + number)
    assert f"{np.count_nonzero(status)} finished cells" in err
    assert "resume" in err
    assert status.max() == 1


def test_an_integrand_that_exits_fails_its_cell_only():
    def quitting(y):
        if len(y) == 3 * 67:
            raise SystemExit(3)
        return growth(y)

    with pytest.raises(mq.FailedCellsError, match="6 of the cells failed") as caught:
        mq.run_study(quitting, 2, **STUDY)
    assert (caught.value.dataset["status"].sel(N=31) == 1).all()


@pytest.mark.parametrize("scheduler", ["threads", "processes"])
def test_a_stopped_run_does_not_finish_its_batch(scheduler, tmp_path):
    code = f"""
        import pathlib, time
        import medqmc_dask as mq

        def simulator(y):
            with open("calls", "a") as log:
                log.write(".")
            time.sleep(0.2)
            return y[0]

        if __name__ == "__main__":
            mq.integrate(simulator, 1, n_points=500, n_estimates=1, method="mc", vectorized=False,
                         batch_size=500, scheduler={scheduler!r})
    """
    log = tmp_path / "calls"
    with started(code, tmp_path) as process:
        wait_until(lambda: log.exists() and log.stat().st_size > 3)
        process.terminate()
        process.communicate(timeout=200)
    assert (process.returncode, log.stat().st_size < 200) == (143, True)
