"""What an integrand may do: read memory, keep state, draw noise, and return any real numbers."""

import argparse
import ctypes
import multiprocessing
import os
import sqlite3
import threading
import time
import warnings
from contextlib import closing
from decimal import Decimal
from fractions import Fraction
from statistics import NormalDist

import dask
import mpmath
import numba
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import medqmc_dask as mq
from tests.support import growth, local_client, run_script

FIXED = {"n_points": 1021, "method": "median", "rng": 1}


def memory(y):
    """The doubles at the array's address, as compiled code sees them."""
    return np.ctypeslib.as_array((ctypes.c_double * y.size).from_address(y.ctypes.data))


def product(y):
    """Its mean is 1."""
    return y[:, 0] * y[:, 1] + y[:, 1] ** 2


def by_rows(y):
    return product(memory(y).reshape(y.shape))


def by_columns(y):
    return product(memory(y).reshape(y.shape, order="F"))


def insisting(y):
    if not y.flags.c_contiguous:
        raise ValueError("ndarray is not C-contiguous")
    return product(y)


def insisting_on_columns(y):
    assert y.flags.f_contiguous
    return product(y)


@pytest.mark.parametrize("func", [by_rows, by_columns, insisting, insisting_on_columns])
@pytest.mark.parametrize(
    "options",
    [{"dim": 2}, {"dim": 7}, {"dim": 6, "batch_size": 6}, {"dim": 3, "batch_size": 2}],
    ids=str,
)
@pytest.mark.parametrize("stored", [False, True])
def test_code_gets_the_memory_order_that_it_reads(func, options, stored, store):
    options = FIXED | options | {"n_points": 257}
    r = mq.integrate(func, store=store if stored else None, **options)
    np.testing.assert_array_equal(r.estimates, mq.integrate(product, **options).estimates)
    assert abs(r.estimate - 1) < 0.05


def test_the_order_holds_in_a_study_a_graph_and_a_pilot():
    study = {"n_points": 1024, "methods": ["auto", "mc"], "replicates": 2, "rng": 1}
    assert mq.run_study(by_rows, 2, **study).estimate.equals(
        mq.run_study(product, 2, **study).estimate
    )
    graph = mq.integrate(by_rows, 2, compute=False, **FIXED)
    assert graph.compute().estimate == mq.integrate(product, 2, **FIXED).estimate


def test_the_order_is_found_for_a_payoff_that_is_mostly_zero():
    def digital(y):
        rows = memory(y).reshape(y.shape)
        return rows[:, 0] + rows[:, 1] > 2.5

    expected = mq.integrate(lambda y: y[:, 0] + y[:, 1] > 2.5, 2, **FIXED)
    np.testing.assert_array_equal(mq.integrate(digital, 2, **FIXED).estimates, expected.estimates)


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("spare", [0, 1, 3, 6, 12])
def test_the_order_is_found_under_a_tight_budget(spare, stored, store):
    options = {"max_evaluations": 11 * 1021 + spare, "store": store if stored else None}
    r = mq.integrate(by_rows, 2, **FIXED | options)
    assert r.estimate == mq.integrate(product, 2, **FIXED).estimate


def test_a_compiled_signature_may_ask_for_rows():
    func = numba.njit("f8[:](f8[:, ::1])")(product)
    assert mq.integrate(func, 2, **FIXED).estimate == mq.integrate(product, 2, **FIXED).estimate


def test_a_fault_behind_a_check_of_the_order_is_named():
    with pytest.raises(ValueError, match="C-contiguous") as caught:
        mq.integrate(lambda y: insisting(y) + {}["rate"], 2)
    assert "KeyError('rate')" in caught.value.__notes__[0]


def test_a_function_that_needs_distinct_points_still_works():
    def func(y):
        if len(np.unique(y, axis=0)) < len(y):
            raise np.linalg.LinAlgError("Singular matrix")
        return product(y)

    assert mq.integrate(func, 2, **FIXED).estimate == mq.integrate(product, 2, **FIXED).estimate


def test_a_fine_function_keeps_its_columns_and_gets_one_first_call():
    calls = []

    def single(y):
        calls.append((len(y), y.flags.f_contiguous))
        return y.astype(np.float32) @ np.arange(1, 34, dtype=np.float32)

    mq.integrate(single, 33, scheduler="synchronous", **FIXED | {"n_points": 31})
    assert calls == [(7, True), (341, True)]


@pytest.mark.parametrize(
    "func",
    [
        lambda y: y[:, 0] + np.random.default_rng(5).normal(size=len(y)),
        lambda y: np.cumsum(y, axis=0)[:, -1],
    ],
    ids=["seeded in each call", "wrong axis"],
)
def test_values_that_depend_on_their_row_are_warned_of(func):
    with pytest.warns(mq.AccuracyWarning, match="by their row"):
        mq.integrate(func, 2, **FIXED)


class Stateful:
    """Its mean is 1."""

    def __init__(self, seconds):
        self.seconds, self.lock = seconds, threading.Lock()  # The lock can't be pickled.

    def __call__(self, y):
        self.x = y[..., 0]
        time.sleep(self.seconds)
        return self.x * y[..., 0]


def with_buffer():
    buffer = np.empty(8192)
    return lambda y: np.square(y[:, 0], out=buffer[: len(y)])


def with_dict():
    def model(y):
        state.update(x=y[0])
        return float(state["x"]) * y[0]

    state = {}
    return model


def with_file(folder):
    def model(y):
        (folder / "input").write_text(repr(float(y[0])))
        time.sleep(0.003)
        return float((folder / "input").read_text()) * y[0]

    return model


def with_work_array():
    work = np.zeros((3, 8192))

    def model(y):
        work[2, : len(y)] = y[:, 0]
        return work[2, : len(y)] * y[:, 0]

    return model


def with_frame():
    state = argparse.Namespace()

    def model(y):
        state.frame = pd.DataFrame(y)
        return state.frame[0].to_numpy() * y[:, 0]

    return model


THREADS = FIXED | {"n_points": 31, "batch_size": 8, "scheduler": "threads"}
SQUARES = mq.integrate(lambda y: y[:, 0] ** 2, 2, **THREADS).estimates


@pytest.mark.parametrize(
    ("make", "vectorized"),
    [
        (lambda _: Stateful(1e-3), False),
        (lambda _: Stateful(0), False),
        (lambda _: Stateful(3e-3), True),
        (lambda _: with_buffer(), True),
        (lambda _: with_dict(), False),
        (with_file, False),
        (lambda _: with_work_array(), True),
        (lambda _: with_frame(), True),
    ],
    ids=["slow", "quick", "vectorised", "buffer", "dict", "file", "work array", "frame"],
)
def test_a_model_with_state_is_called_in_turns(make, vectorized, tmp_path, capsys):
    with dask.config.set(num_workers=8):
        r = mq.integrate(make(tmp_path), 2, vectorized=vectorized, **THREADS)
    np.testing.assert_allclose(r.estimates, SQUARES, rtol=1e-14)
    assert "take turns" in capsys.readouterr().err


def test_a_trial_in_which_a_thread_starts_late_is_made_again(tmp_path, capsys, monkeypatch):
    delays = [0.0, 0.2]

    class Late(threading.Barrier):
        def wait(self):
            super().wait()
            time.sleep(delays.pop() if delays else 0)

    monkeypatch.setattr(threading, "Barrier", Late)
    r = mq.integrate(with_file(tmp_path), 2, vectorized=False, **THREADS)
    np.testing.assert_allclose(r.estimates, SQUARES, rtol=1e-14)
    assert "take turns" in capsys.readouterr().err


def test_a_model_that_belongs_to_its_thread_stays_there():
    def model(y):  # A connection serves the thread that made it alone.
        return connection.execute("select ? * ?", (y[0], y[0])).fetchone()[0]

    with closing(sqlite3.connect(":memory:")) as connection, dask.config.set(num_workers=4):
        r = mq.integrate(model, 2, vectorized=False, **THREADS)
    np.testing.assert_allclose(r.estimates, SQUARES, rtol=1e-14)


def test_state_is_found_behind_a_plateau():
    def func(y):
        return model(y) > 4

    model, options = Stateful(2e-3), THREADS | {"vectorized": False}
    with dask.config.set(num_workers=8):
        r = mq.integrate(func, 2, **options)
    expected = mq.integrate(lambda y: y[0] ** 2 > 4, 2, **options)
    np.testing.assert_array_equal(r.estimates, expected.estimates)


def test_turns_hold_on_a_worker_in_graphs_and_in_a_study():
    def model(y):
        state["x"] = y[0]
        time.sleep(1e-3)
        return state["x"] * y[0]

    state, options = {}, THREADS | {"vectorized": False}
    with local_client(1, threads_per_worker=4) as client:
        results = [mq.integrate(model, 2, **options | {"scheduler": client})]
    graphs = [mq.integrate(model, 2, compute=False, **options | {"rng": x}) for x in (1, 2)]
    with dask.config.set(num_workers=4):
        results.append(dask.compute(*graphs)[0])
        ds = mq.run_study(model, 2, n_points=31, replicates=2, vectorized=False, rng=1)
    for estimates in (*(r.estimates for r in results), ds["estimates"][0, 0, 0]):
        np.testing.assert_allclose(estimates, SQUARES, rtol=1e-14)


class Bookkeeping:
    """It has state, but none that its values depend on."""

    def __init__(self, noise, seconds):
        self.noise, self.seconds, self.total, self.log, self.threads = (
            noise,
            seconds,
            0.0,
            [],
            set(),
        )

    def __call__(self, y):
        self.total += y[0]
        self.log.append(y)
        if threading.current_thread().name.startswith("medqmc_"):
            self.threads.add(threading.get_ident())
        time.sleep(self.seconds)
        return y[0] ** 2 + self.noise * np.random.default_rng().normal()


@pytest.mark.parametrize(("noise", "seconds"), [(0, 2e-3), (0, 1e-4), (1, 2e-3)])
def test_harmless_state_and_noise_keep_all_threads(noise, seconds, capsys):
    func = Bookkeeping(noise, seconds)
    with dask.config.set(num_workers=4):
        mq.integrate(func, 2, vectorized=False, **THREADS | {"n_points": 127})
    assert len(func.threads) > 1
    assert not capsys.readouterr().err


def test_noise_of_two_values_is_neither_a_race_nor_a_matter_of_rows(capsys):
    def coin(y):
        return generator.random(len(y)) < 0.5

    generator = np.random.default_rng(1)
    with dask.config.set(num_workers=2):
        for _ in range(300):
            mq.integrate(coin, 2, **THREADS | {"batch_size": None})
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    "size", [{"n_points": 31, "max_evaluations": 341}, {"max_evaluations": 100}]
)
def test_a_tight_budget_costs_a_fine_function_no_thread(size, capsys):
    weights = np.ones(2)
    with dask.config.set(num_workers=2):
        mq.integrate(
            lambda y: np.cos(y @ weights), 2, method="mc", scheduler="threads", rng=1, **size
        )
    assert not capsys.readouterr().err


def test_a_budget_without_room_for_the_trial_is_named_as_the_cause(capsys):
    def by_rows(y):
        sizes.append(len(y))
        return np.cos(y.view("f8, f8")["f0"][:, 0])  # It fails in Fortran order.

    sizes, options = [], {"method": "mc", "scheduler": "threads", "rng": 1}
    with dask.config.set(num_workers=2):
        mq.integrate(by_rows, 2, n_points=2, max_evaluations=26, **options)
    assert sum(sizes) <= 26
    assert "budget of evaluations" in capsys.readouterr().err


def test_parallel_numba_code_on_the_workqueue(tmp_path):
    code = """
        import dask, numba, numpy as np, medqmc_dask as mq

        @numba.njit(parallel=True, nogil=True)
        def squares(y):
            out = np.empty(len(y))
            for i in numba.prange(len(y)):
                out[i] = y[i, 0] ** 2
            return out

        dask.config.set(num_workers=4)
        options = {"n_points": 200_003, "method": "median", "rng": 1}
        print(mq.integrate(lambda y: squares(y), 2, scheduler="threads", **options).estimate)
        print(mq.integrate(squares, 2, compute=False, **options).compute().estimate)
    """
    out = run_script(code, tmp_path, env=os.environ | {"NUMBA_THREADING_LAYER": "workqueue"})
    assert [*map(float, out.split())] == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_process_that_the_integrand_forks_can_be_terminated():
    def func(y):
        child = multiprocessing.get_context("fork").Process(target=time.sleep, args=(60,))
        child.start()
        time.sleep(0.2)
        child.terminate()
        child.join()
        codes.append(child.exitcode)
        return growth(y)

    codes = []
    mq.integrate(func, 2, scheduler="synchronous", **FIXED | {"n_points": 31})
    assert codes == [-15, -15]


@pytest.fixture(scope="module")
def two_workers():
    with local_client(2) as client:
        yield client


def noisy(draw):
    return lambda y: y[:, 0] + draw(len(y))


@pytest.mark.parametrize(
    "draw",
    [
        np.random.default_rng(5).standard_normal,
        np.random.RandomState(5).standard_normal,
        stats.norm().rvs,
    ],
    ids=["generator", "legacy", "frozen"],
)
def test_a_generator_that_workers_would_copy_is_named(draw, two_workers):
    with pytest.warns(mq.AccuracyWarning, match="random generator of its own"):
        mq.integrate(noisy(draw), 2, scheduler=two_workers, **FIXED)
    mq.integrate(noisy(draw), 2, scheduler="threads", **FIXED)  # Threads share the one generator.


def test_a_seed_sequence_that_workers_would_copy_is_named(two_workers):
    def func(y):
        return np.random.default_rng(root.spawn(1)[0]).normal(size=len(y))

    root = np.random.SeedSequence(5)
    with pytest.warns(mq.AccuracyWarning, match="random generator of its own"):
        mq.integrate(func, 2, scheduler=two_workers, **FIXED)


def test_a_global_seed_at_the_top_of_a_script_repeats_no_noise(tmp_path):
    code = """
        import time
        import dask, numpy as np, medqmc_dask as mq

        np.random.seed(0)

        def noise(y):
            time.sleep(0.1)
            return np.random.randn(len(y))

        if __name__ == "__main__":
            dask.config.set(num_workers=2)
            options = {"n_points": 64, "batch_size": 64, "n_estimates": 41, "method": "mc"}
            print(len(set(mq.integrate(noise, 1, scheduler="processes", **options).estimates)))
            print(np.random.randn() in np.random.RandomState(0).randn(10_000))
    """
    assert run_script(code, tmp_path).split() == ["41", "True"]  # The caller's stream goes on.


@pytest.mark.parametrize(
    "func", [stats.multivariate_normal([0, 0]).pdf, lambda y: np.exp(y).squeeze()]
)
def test_a_lone_last_point_may_be_squeezed(func):
    options = {"n_points": 65, "n_estimates": 3, "method": "median", "rng": 1}
    with warnings.catch_warnings(action="ignore", category=mq.AccuracyWarning):
        cut, whole = (mq.integrate(func, 2, batch_size=n, **options) for n in (64, 65))
    np.testing.assert_allclose(cut.estimates, whole.estimates, rtol=1e-14)


def test_a_normal_inside_the_integrand_reaches_the_workers_whole(tmp_path):
    code = """
        from scipy import stats
        import medqmc_dask as mq

        if __name__ == "__main__":
            law, options = stats.Normal(mu=1, sigma=2), {"n_points": 1021, "rng": 1}
            r = mq.integrate(lambda y: law.cdf(y[:, 0]), 1, scheduler="processes", **options)
            print(r.estimate)
    """
    assert float(run_script(code, tmp_path)) == pytest.approx(
        NormalDist().cdf(-(5**-0.5)), abs=1e-4
    )


def test_the_remedy_for_noise_works_and_an_idle_generator_is_no_fault(two_workers):
    def func(y):
        return 0 * law.cdf(y[:, 0]) + np.random.default_rng().normal(size=len(y))

    law = stats.norm()  # It holds a generator.
    r = mq.integrate(func, 2, scheduler=two_workers, batch_size=1021, **FIXED)
    assert len(set(r.estimates)) == 11


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: [mpmath.mpf(value) for value in x],
        lambda x: [Decimal(value) for value in x],
        lambda x: [Fraction(value) for value in x],
        np.frompyfunc(float, 1, 1),
        lambda x: x.astype(np.longdouble),
        lambda x: x.astype(">f8"),
        lambda x: pd.Series(x, dtype="Float64"),
        lambda x: [np.ma.masked_invalid(value) for value in x],
    ],
)
def test_any_real_numbers_are_converted(convert):
    options = FIXED | {"n_points": 31}
    r = mq.integrate(lambda y: convert(growth(y)), 2, **options)
    assert r.estimate == mq.integrate(growth, 2, **options).estimate


def test_a_frame_of_mixed_columns_and_an_mpmath_number():
    r = mq.integrate(lambda y: pd.DataFrame({"a": y[:, 0] ** 2, "b": y[:, 0] > 1}), 1, **FIXED)
    np.testing.assert_allclose(r.estimate, [1, 1 - NormalDist().cdf(1)], atol=5e-3)
    r = mq.integrate(lambda y: mpmath.cos(y[0]), 1, vectorized=False, **FIXED | {"n_points": 127})
    assert r.estimate == pytest.approx(np.exp(-0.5), abs=0.01)


@pytest.mark.parametrize(
    ("value", "named"),
    [("1.5", "str"), (None, "None"), (mpmath.mpc(1, 1), "complex"), (np.complex128(1j), "complex")],
)
def test_what_is_no_real_number_is_named(value, named):
    with pytest.raises(mq.InputError, match=named):
        mq.integrate(lambda y: np.array([1.0, *[value] * (len(y) - 1)], object), 2)


@pytest.mark.parametrize(
    "hide",
    [
        lambda y: list(np.ma.masked_greater(y, 1)),
        lambda y: tuple(list(row) for row in np.ma.masked_greater(y, 1)),
        lambda y: np.ma.masked_greater(y, 1).astype(object),
        lambda y: np.ma.masked_greater(y, 1),
    ],
)
def test_masked_values_are_refused(hide):
    with pytest.raises(mq.IntegrandError, match="nan"):
        mq.integrate(hide, 2, **FIXED | {"n_points": 31})


def bump(offset):
    return lambda y: np.exp(offset - ((y - 0.5) ** 2).sum(axis=1))


@pytest.mark.parametrize("method", ["auto", "median", "mc"])
@pytest.mark.parametrize("offset", [-690, -708, -720])
def test_the_bar_of_tiny_values_is_to_scale(offset, method):
    exact = float(mpmath.exp(offset) * (mpmath.exp(-mpmath.mpf(1) / 12) / mpmath.sqrt(3)) ** 3)
    r = mq.integrate(bump(offset), 3, n_points=4099, method=method, confidence=0.999, rng=1)
    assert abs(r.estimate - exact) <= r.error < 0.1 * exact


@pytest.mark.parametrize("offset", [-740, -744, -800])
def test_values_that_underflow_are_warned_of(offset):
    with pytest.warns(mq.AccuracyWarning, match="underflow"):
        r = mq.integrate(bump(offset), 3, n_points=4099, rng=1)
    assert r.error > 0
