import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
from dask.callbacks import Callback
from threadpoolctl import threadpool_info

import medqmc_dask as mq
from tests.support import allows_constants, assert_same_bits, growth, local_client, run_script

SPACE = mq.Space(weights=1 / np.arange(1, 6) ** 2, psi=mq.Psi.exponential(1 / 16))
METHODS = ["median", "mc", "sobol", "auto", mq.methods.CBC(SPACE)]


def everything(scheduler):
    """Cells that share a task and cells that are split, of each kind of run."""
    options = {"rng": 1, "scheduler": scheduler}
    sizes = [31, 50_021]
    study = mq.run_study(growth, 5, n_points=sizes, methods=METHODS, replicates=2, **options)
    survey = mq.survey_errors(SPACE, n_points=[64, 257], replicates=500, **options)
    return study, survey, mq.integrate(growth, 5, rtol=1e-5, **options).to_dataset()


@pytest.fixture(scope="module")
def expected():
    return everything("synchronous")


@pytest.fixture(scope="module")
def client():
    with local_client(2) as client:
        yield client


def assert_all_same(results, expected):
    for ours, theirs in zip(results, expected, strict=True):
        assert_same_bits(ours, theirs)


@pytest.mark.parametrize("scheduler", [None, "threads"])
def test_threads_give_the_same_bits(scheduler, expected):
    with dask.config.set(num_workers=3):
        assert_all_same(everything(scheduler), expected)


def test_a_pool_of_the_users_gives_the_same_bits(expected):
    with ThreadPoolExecutor(2) as pool:
        assert_all_same(everything(pool), expected)


def test_processes_give_the_same_bits(expected):
    options = {"n_points": [31, 50_021], "methods": METHODS, "replicates": 2, "rng": 1}
    assert_same_bits(mq.run_study(growth, 5, scheduler="processes", **options), expected[0])


def test_a_cluster_of_one_worker_gives_the_same_bits(expected):
    with local_client(1) as client:
        assert_all_same(everything(client), expected)


class TestOnTwoWorkers:
    def test_the_bits_are_the_same(self, client, expected):
        assert_all_same(everything(client), expected)

    @allows_constants
    def test_the_active_client_is_the_default(self, client):
        with client.as_current():
            r = mq.integrate(lambda y: np.full(len(y), os.getpid()), 1, n_points=7, method="median")
        assert r.estimate in client.run(os.getpid).values()

    def test_a_graph_runs_there(self, client):
        options = {"n_points": 20_011, "rng": 1}
        future = client.compute(mq.integrate(growth, 3, compute=False, **options))
        assert future.result().estimate == mq.integrate(growth, 3, **options).estimate

    def test_local_files_travel_with_the_function(self, client, tmp_path, monkeypatch):
        (tmp_path / "only_here_helper.py").write_text("def square(x):\n    return x * x\n")
        (tmp_path / "only_here.py").write_text(
            "import only_here_helper\ndef payoff(y):\n    return only_here_helper.square(y[:, 0])\n"
        )
        monkeypatch.syspath_prepend(tmp_path)
        payoff = __import__("only_here").payoff
        options = {"n_points": 1021, "rng": 1}
        local = mq.integrate(payoff, 1, **options).estimate
        assert mq.integrate(payoff, 1, scheduler=client, **options).estimate == local
        assert (
            client.compute(mq.integrate(payoff, 1, compute=False, **options)).result().estimate
            == local
        )

    @allows_constants
    def test_a_closure_over_a_large_array(self, client):
        table = np.arange(2_000_000.0)
        r = mq.integrate(
            lambda y: table[-1] + 0 * y[:, 0], 1, n_points=7, method="mc", scheduler=client
        )
        assert r.estimate == table[-1]

    def test_a_function_that_cannot_be_pickled_is_refused(self, client):
        lock = threading.Lock()
        with pytest.raises(mq.InputError, match="can't be sent"):
            mq.integrate(lambda y: y[:, 0] + lock.locked(), 1, n_points=7, scheduler=client)

    def test_an_exception_arrives_with_its_traceback(self, client):
        def fragile(y):
            return y[:, 0] if len(y) < 10 else {}["missing"]

        with pytest.raises(KeyError, match="missing") as caught:
            mq.integrate(fragile, 2, n_points=257, scheduler=client)
        assert (caught.traceback[-1].name, str(caught.traceback[-1].path)) == ("fragile", __file__)

    def test_a_bad_point_arrives_with_its_error(self, client):
        with pytest.raises(mq.IntegrandError) as caught:
            mq.integrate(lambda y: np.where(y > 2.5, np.nan, y), 1, n_points=999, scheduler=client)
        assert caught.value.point > 2.5

    def test_a_call_inside_a_task_does_not_wait_for_the_cluster(self, client):
        def estimate(seed):
            return mq.integrate(growth, 3, n_points=50_021, rng=seed).estimate

        assert client.gather(client.map(estimate, range(2))) == [estimate(0), estimate(1)]


def count_tasks(**options):
    keys = []
    with Callback(pretask=lambda key, *_: keys.append(key)):
        mq.run_study(growth, 2, rng=1, scheduler="threads", **options)
    return sum("medqmc" in str(key) for key in keys)


def test_small_rules_share_a_task_and_a_large_one_is_split():
    with dask.config.set(num_workers=8):
        assert 8 <= count_tasks(n_points=7, n_estimates=1, replicates=5000) < 1000
        assert count_tasks(n_points=2**22, n_estimates=1, replicates=1) >= 8


@allows_constants
def test_blas_has_one_thread_inside_and_its_own_number_afterwards():
    def threads():
        return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    before = threads()
    for scheduler in ("synchronous", "threads", "synchronous"):
        options = {"n_points": 70, "batch_size": 10, "method": "mc", "scheduler": scheduler}
        r = mq.integrate(lambda y: np.full(len(y), threads()), 1, **options)
        assert (r.estimate, threads()) == (1, before)


def test_processes_in_a_script_without_a_guard_say_so(tmp_path):
    """And a pool's own thread must not free it: some versions of Python then never exit."""
    code = """
        import threading
        from concurrent import futures
        import medqmc_dask as mq

        class Pool(futures.ProcessPoolExecutor):
            def __del__(self, thread=threading.current_thread):
                print("freed in", type(thread()).__module__)

        futures.ProcessPoolExecutor = Pool
        try:
            mq.integrate(lambda y: y[:, 0], 1, n_points=7, scheduler="processes")
        except mq.ClusterError as error:
            print(error)
    """
    out = run_script(code, tmp_path)
    assert ("__main__" in out, "freed in concurrent" in out) == (True, False)


def test_the_bar_goes_to_standard_error_when_somebody_watches(capsys, monkeypatch):
    monkeypatch.setattr("medqmc_dask._engine.bar._DELAY_SECONDS", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    mq.integrate(growth, 2, n_points=257)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setitem(sys.modules, "ipykernel", object())
    mq.integrate(growth, 2, n_points=257)
    out, err = capsys.readouterr()
    assert (out, "100%" in err) == ("", True)
