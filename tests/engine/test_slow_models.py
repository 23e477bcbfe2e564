"""A slow model is spread over the workers, and gives the bits of a quick one."""

import copy
import re
import threading
import time
import weakref
from collections import Counter
from types import SimpleNamespace

import dask
import numpy as np
import pytest
from dask.callbacks import Callback
from distributed import get_worker
from scipy import stats

import medqmc_dask as mq
from medqmc_dask._sampling.portions import Portions
from tests.support import (
    PROBE,
    allows_constants,
    assert_same_bits,
    is_trial,
    journal_of,
    local_client,
)

WEIGHTS = 1 / np.arange(1, 6) ** 2
MIXING = np.random.default_rng(0).normal(size=(5, 3)) / 4


def quick(y):
    """Both of BLAS's products, whose rounding depends on a row's place in its batch."""
    return np.exp(y @ WEIGHTS) + np.cos(y @ MIXING).sum(axis=-1)


class Slow:
    """Notes the size of each call, and the most calls that ran at once up to it."""

    def __init__(self, seconds, func=quick):
        self._seconds, self._func, self._lock = seconds, func, threading.Lock()
        self._running, self.calls = 0, []

    def __call__(self, y):
        count = len(np.atleast_2d(y))
        with self._lock:
            self._running += 1
            if not is_trial():
                self.calls.append((count, self._running))
        time.sleep(self._seconds * count)
        with self._lock:
            self._running -= 1
        return self._func(y)

    def busiest(self, calls=slice(None)):
        return max(running for _, running in self.calls[calls])


@pytest.fixture(autouse=True)
def _many_threads():
    with dask.config.set(num_workers=32):
        yield


def assert_same_result(r, expected):
    np.testing.assert_array_equal(r.estimates, expected.estimates)
    assert (r.error, r.n_evaluations) == (expected.error, expected.n_evaluations)
    assert r.choices == expected.choices


@pytest.mark.parametrize(
    "options",
    [
        {"method": "median"},
        {"method": mq.methods.Sobol(widen=[1.4]), "density": stats.t(30)},
        {"method": "auto"},
    ],
    ids=["median", "sobol", "auto"],
)
def test_a_vectorised_batch_is_split_with_the_same_bits(options):
    options, slow = options | {"n_points": 2039, "rng": 1}, Slow(1e-3)
    expected = mq.integrate(quick, 5, scheduler="synchronous", **options)
    assert_same_result(mq.integrate(slow, 5, **options), expected)
    assert slow.busiest() >= 24
    assert sum(count for count, _ in slow.calls) == expected.n_evaluations + 7


def test_portions_that_run_side_by_side_draw_their_batch_once_and_keep_none():
    drawn = []

    def draw(rules, start, count):
        y = np.arange(2.0 * count).reshape(2, count)
        drawn.append(weakref.ref(y))
        return y, None

    whole = SimpleNamespace(
        integrand=SimpleNamespace(vectorized=False, n_outputs=1),
        guess=1.0,
        call_seconds=0.0,
        draw=draw,
        evaluate=lambda y, *_: (y.sum(axis=0, keepdims=True), {}),
        check=lambda *_: None,
    )
    portions, other = (Portions(whole, range(1), 0, 6) for _ in range(2))
    tasks = [copy.copy(portions).steps(items) for items in (range(3), range(3, 6))]
    parts = list(zip(*tasks, strict=True))[-1]
    values, weights, _ = portions.finish(portions.merge(parts[1][1], parts[0][1]))
    assert (values.tolist(), weights) == ([[6, 8, 10, 12, 14, 16]], None)
    assert [each() for each in drawn] == [None]
    assert len(list(zip(portions.steps(range(1)), other.steps(range(1)), strict=True))) == 1
    assert len(drawn) == 3


def test_a_call_that_takes_as_long_for_any_size_is_not_split_again_and_again():
    def launched(y):
        sizes.append(len(y))
        time.sleep(0.1)
        return quick(y)

    sizes = []
    with dask.config.set(num_workers=2):
        mq.integrate(launched, 5, n_points=8192, method="mc", rng=1)
    assert len(sizes) <= 1 + 11 + 4


@pytest.mark.parametrize("compute", [True, False])
def test_the_pilot_is_spread(compute):
    options, slow = {"n_points": 1024, "vectorized": False, "rng": 1}, Slow(3e-3)
    (r,) = dask.compute(mq.integrate(slow, 5, compute=compute, **options))
    assert_same_result(r, mq.integrate(quick, 5, scheduler="synchronous", **options))
    assert slow.busiest(slice(1000)) >= 6  # The pilot makes more calls than that.
    assert slow.busiest() >= 24


@pytest.mark.parametrize("compute", [True, False])
def test_a_model_may_fail_far_out_in_a_pilot_that_is_spread(compute):
    def fragile(y):
        if y[0] > 5:
            raise ValueError("outside the table")
        return np.exp(y[0])

    options = {"n_points": 1024, "vectorized": False, "rng": 1}
    (r,) = dask.compute(mq.integrate(Slow(1e-3, fragile), 2, compute=compute, **options))
    assert_same_result(r, mq.integrate(fragile, 2, scheduler="synchronous", **options))
    assert abs(r.estimate - np.exp(0.5)) <= r.error


@pytest.mark.parametrize("compute", [True, False])
def test_a_bad_value_in_a_split_batch_is_reported_with_its_point(compute):
    slow = Slow(1e-3, lambda y: np.where(y[:, 1] > 3, np.nan, y[:, 0]))
    with pytest.raises(mq.IntegrandError, match="returned nan") as caught:
        dask.compute(mq.integrate(slow, 2, n_points=509, method="mc", rng=1, compute=compute))
    assert caught.value.point[1] > 3


def test_a_value_that_failed_once_is_not_kept_in_the_journal(store):
    def flaky(y):
        return np.nan if broken[0] and y[1] > 2.5 else y[0]

    broken = np.array([True])
    options = {"n_points": 127, "method": "mc", "vectorized": False, "rng": 1}
    with pytest.raises(mq.IntegrandError):
        mq.integrate(Slow(5e-3, flaky), 2, store=store, **options)
    broken[0] = False
    assert_same_result(
        mq.integrate(flaky, 2, store=store, **options), mq.integrate(flaky, 2, **options)
    )


def test_a_stop_in_the_pilot_keeps_its_evaluations(store):
    def stopping(y):
        time.sleep(1e-3)
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return quick(y)

    calls = iter(range(PROBE + 900))
    options = {"n_points": 1024, "vectorized": False, "rng": 1, "scheduler": "synchronous"}
    with pytest.raises(KeyboardInterrupt):
        mq.integrate(stopping, 5, store=store, **options)
    assert journal_of(store)[0][3]["rounds"]
    calls = iter(range(10**6))
    r = mq.integrate(stopping, 5, store=store, **options)
    assert_same_result(r, mq.integrate(quick, 5, **options))
    assert next(calls) - PROBE <= r.n_evaluations - 600


def test_tasks_go_in_batches_under_readable_keys():
    graphs = []
    with Callback(start=lambda graph: graphs.append([key for key in graph if "medqmc" in key[0]])):
        mq.integrate(Slow(1e-3), 5, n_points=509, method="median", vectorized=False, rng=1)
    assert max(map(len, graphs)) >= 32
    for kind, place, items in (key for keys in graphs for key in keys):
        assert re.fullmatch(r"medqmc-(rules|portions)", kind)
        assert re.fullmatch(r"509/median/0/sums(/\d+/portions)?", place)
        assert re.fullmatch(r"\d+:\d+", items)


def test_a_study_on_a_wide_worker_keeps_to_its_threads_and_its_bits(tmp_path):
    def model(y):
        if threading.current_thread() is not threading.main_thread():
            with (tmp_path / "threads").open("a") as log:
                print(get_worker().name, threading.get_ident(), file=log)
        time.sleep(2e-3)
        return quick(y)

    options = {"n_points": [31, 1024], "methods": ["auto"], "replicates": 1, "rng": 1}
    with local_client(1, threads_per_worker=32) as client:
        ds = mq.run_study(model, 5, vectorized=False, scheduler=client, **options)
    assert_same_bits(ds, mq.run_study(quick, 5, vectorized=False, **options))
    assert 16 <= len(Counter((tmp_path / "threads").read_text().splitlines())) <= 32


@pytest.mark.parametrize("method", ["auto", "median", "cbc"])
def test_equal_graphs_have_equal_keys(method):
    def keys(dim=6, **options):
        options = {"n_points": 1021, "method": method, "rng": 1, "density": stats.t(9)} | options
        graph = mq.integrate(
            problem if dim == 6 else mq.problems.Keister(dim), compute=False, **options
        )
        graph.compute()  # It builds tables, which are no part of what the graph is.
        assert len(graph.dask) < 400  # Each task is there once.
        return set(graph.dask)

    problem = mq.problems.Keister(6)
    first = keys()
    assert keys() == first
    for other in (keys(rng=2), keys(dim=5), keys(density=stats.t(8)), keys(confidence=0.9)):
        assert first.isdisjoint(other)


@allows_constants
def test_graphs_of_different_closures_share_no_key():
    graphs = [
        mq.integrate(lambda y, c=c: c + 0 * y[:, 0], 1, n_points=7, rng=1, compute=False)
        for c in (1.0, 2.0)
    ]
    assert [r.estimate for r in dask.compute(*graphs)] == [1, 2]
