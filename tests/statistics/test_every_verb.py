"""What all verbs beyond the mean have in common with ``integrate``."""

import os
import pickle
import runpy
import threading
import time
import warnings
from functools import partial
from typing import ClassVar

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import medqmc_dask as mq
from tests.support import Counted, assert_same_result, is_trial, local_client, started, wait_until

Z = float(stats.norm.ppf(0.99))
# For `line`, whose values are standard normal: the options, the truth, and a loose tolerance.
VERBS = {
    "probability": ({"above": Z}, 0.01, 1e-3),
    "quantile": ({"q": 0.99}, Z, 0.05),
    "expected_shortfall": ({"q": 0.99}, stats.norm.pdf(Z) / 0.01, 0.05),
    "moments": ({}, [0, 1], 0.05),
    "sobol_indices": ({}, [[0.36, 0.64]] * 2, 0.1),
}
SPACE = mq.Space([1, 0.5], mq.Psi.exponential(1 / 16))

pytestmark = pytest.mark.parametrize("verb", VERBS)


def line(y):
    return 0.6 * y[..., 0] + 0.8 * y[..., 1]


def curved(y):
    return np.abs(line(y)) + 0.1 * np.sin(3 * y[..., 0]) + 0.2 * y[..., 1]


def call(verb, func=line, dim=2, **options):
    result = getattr(mq, verb)(func, dim, **VERBS[verb][0] | {"rng": 1} | options)
    return getattr(result, "whole", result)


def assert_holds(verb, result):
    _, exact, within = VERBS[verb]
    assert np.all(np.abs(result.estimate - exact) <= 2 * result.error)
    assert np.all(result.error <= within)


class Stratified(mq.methods.Method):
    name: ClassVar[str] = "stratified for statistics"

    def points(self, n_points, dim, rng):
        return stats.qmc.LatinHypercube(dim, rng=rng).random(n_points)


METHODS = {
    "auto": "auto",
    "median": "median",
    "screened": mq.methods.Median(screen=True, tent=True, widen=1.1),
    "boxed": mq.methods.Median(truncate=[6.5]),
    "sobol": "sobol",
    "mc": "mc",
    "cbc": mq.methods.CBC(SPACE),
    "lattice": mq.methods.Lattice([1, 433, 229, 307]),
    "engine": mq.methods.Engine(stats.qmc.Halton),
    "own": Stratified(),
}


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_every_method_spends_a_budget(verb, method):
    func = Counted(line)
    result = call(verb, func, method=method, n_evaluations=30_000, scheduler="synchronous")
    assert_holds(verb, result)
    assert 0.9 * 30_000 <= result.n_evaluations <= 30_000
    assert 0 < func.points - result.n_evaluations < 50  # The fixed points.
    again = call(verb, method=result.method, n_points=result.n_points, rng=result.seed)
    assert_same_result(result, again)


def test_a_method_that_is_not_random_gets_no_bar(verb):
    method = mq.methods.Engine(stats.qmc.Halton, scramble=False)
    with pytest.warns(mq.AccuracyWarning, match="same values in every rule"):
        assert np.isinf(call(verb, method=method, n_points=500).error).all()


@pytest.mark.filterwarnings("ignore::medqmc_dask.AccuracyWarning")
def test_the_smallest_sizes_give_numbers(verb):
    for n_points, k in ((2, 11), (3, 2), (500, 1)):
        result = call(verb, n_points=n_points, n_estimates=k)
        assert np.isfinite(result.estimate).all()
        assert np.all(result.error >= 0)
    assert np.isinf(result.error).all()


@pytest.mark.parametrize("method", ["auto", "sobol"])
def test_a_tolerance(verb, method):
    atol = VERBS[verb][2] / 10
    result = call(verb, method=method, atol=atol)
    assert result.status == "converged"
    assert np.all(result.error <= atol)
    assert_holds(verb, result)
    again = call(verb, method=method, n_points=result.n_points)
    np.testing.assert_array_equal(again.estimate, result.estimate)


def test_no_size_and_no_tolerance(verb):
    assert_holds(verb, call(verb))


@pytest.mark.parametrize("budget", [700, 20_000])
def test_a_tolerance_keeps_to_its_budget(verb, budget, store):
    func = Counted(curved)
    with pytest.warns(mq.AccuracyWarning) as caught:
        result = call(verb, func, atol=1e-12, max_evaluations=budget, store=store)
    assert "The tolerance was not met" in str(caught[0].message)
    assert result.status == "not_converged"
    assert budget / 3 < result.n_evaluations <= func.points <= budget


def test_a_higher_confidence_gives_a_wider_bar(verb):
    low, high = (call(verb, curved, n_evaluations=9000, confidence=x) for x in (0.8, 0.99))
    np.testing.assert_array_equal(low.estimate, high.estimate)
    assert np.all(high.error > 1.3 * low.error)


def test_one_point_at_a_time_with_named_inputs(verb):
    inputs = {"a": stats.norm(0, 0.6), "b": stats.norm(0, 0.8)}
    options = {"density": inputs, "vectorized": False, "n_evaluations": 6000}
    assert_holds(verb, call(verb, lambda x: x["a"] + x["b"], None, **options))


def test_shaped_outputs_and_a_sweep(verb):
    def func(y, sign):
        grid = xr.DataArray(np.outer(line(sign * y), [1, 1]), {"t": [5, 7]}, ("point", "t"))
        return {"grid": grid, "number": -line(y)}

    result = call(verb, func, sweep={"sign": [1, -1]}, n_evaluations=20_000)
    ds = result.to_xarray()
    assert ds["t"].values.tolist() == [5, 7]
    for sign in (1, -1):
        own = ds.sel(sign=sign)
        for name, each in (("grid", own.sel(t=5)), ("grid", own.sel(t=7)), ("number", own)):
            assert np.all(
                abs(each[name].values - VERBS[verb][1]) <= 2 * each[f"{name}_error"].values
            )
    assert_same_result(result.sel(sign=-1), call(verb, func, args=(-1,), n_evaluations=20_000))


def test_omitted_failures_give_the_statistic_conditional_on_success(verb):
    def func(y):
        return np.where(np.sin(1e4 * y[:, 0] + 1e3 * y[:, 1]) > 0.95, np.nan, line(y))

    with pytest.warns(mq.AccuracyWarning, match="failed and were omitted"):
        result = call(verb, func, on_failure="omit", n_evaluations=60_000)
    assert_holds(verb, result)
    assert result.n_failed / result.n_evaluations == pytest.approx(0.101, abs=0.02)
    assert result.failures.sizes["sample"] == 1000


def test_a_number_stands_in_for_failures(verb):
    def clipped(y, fails):
        return np.where(y[:, 0] < -1, np.nan if fails else -3.0, line(y))

    options = {"n_evaluations": 9000, "keep_samples": True}
    result = call(verb, clipped, args=(True,), on_failure=-3, **options)
    other = call(verb, clipped, args=(False,), **options)
    assert_same_result(result, other)
    assert result.samples.sizes["sample"] == result.n_evaluations
    np.testing.assert_allclose(
        result.samples["value"], clipped(result.samples["y"].values, False), atol=1e-14
    )
    with pytest.raises(mq.IntegrandError, match="returned nan"):
        call(verb, clipped, args=(True,), n_evaluations=9000)


def test_a_model_that_always_fails_is_named(verb):
    with pytest.raises((mq.IntegrandError, mq.InputError), match="failed"):
        call(verb, lambda y: np.full(len(y), np.nan), on_failure="omit", n_evaluations=3000)


def test_an_unknown_option_is_named(verb):
    with pytest.raises(TypeError, match=f"{verb}.*'n_evaluation'. Did you mean 'n_evaluations'"):
        call(verb, n_evaluation=100)
    with pytest.raises(TypeError, match="'log'"):
        call(verb, log=True)


@pytest.fixture(scope="module")
def client():
    with local_client(2) as client:
        yield client


@pytest.mark.parametrize("method", ["auto", "median"])
@pytest.mark.thorough(sample=4)
def test_the_same_bits_on_every_scheduler(verb, method, client):
    options = {"method": method, "n_evaluations": 150_000, "batch_size": 256}
    expected = call(verb, curved, scheduler="synchronous", **options)
    with dask.config.set(num_workers=5):
        assert_same_result(call(verb, curved, scheduler="threads", **options), expected)
    assert_same_result(call(verb, curved, scheduler=client, **options), expected)
    graph = getattr(mq, verb)(curved, 2, compute=False, rng=1, **VERBS[verb][0], **options)
    computed = pickle.loads(pickle.dumps(graph.compute(scheduler=client)))
    assert_same_result(getattr(computed, "whole", computed), expected)


@pytest.mark.thorough(sample=3)
def test_a_slow_model_is_spread_over_the_threads(verb):
    lock, running, seen = threading.Lock(), [0], []

    def slow(y):
        with lock:
            running[0] += 1
            seen.extend([] if is_trial() else running)
        time.sleep(0.01)
        with lock:
            running[0] -= 1
        return curved(y)

    options = {"n_evaluations": 2500, "vectorized": False}
    with dask.config.set(num_workers=16), warnings.catch_warnings(action="ignore"):
        assert_same_result(call(verb, slow, **options), call(verb, curved, **options))
    assert np.median(seen) > 8


@pytest.mark.thorough(sample=2)
def test_a_stopped_run_resumes_to_the_same_bits_and_pays_once(verb, store):
    options = {"n_evaluations": 40_000, "batch_size": 500, "scheduler": "synchronous"}
    paid = 0
    for limit in (2500, 20_000):
        with pytest.raises(KeyboardInterrupt):
            call(verb, stopped := Counted(curved, limit), store=store, **options)
        paid += stopped.points
    resumed = call(verb, last := Counted(curved), store=store, **options)
    assert_same_result(resumed, call(verb, curved, **options))
    assert last.points < 40_000
    assert_same_result(call(verb, again := Counted(curved), store=store, **options), resumed)
    assert again.points < 50


@pytest.mark.thorough(sample=3)
def test_a_killed_process_resumes_to_the_same_bits(verb, tmp_path, monkeypatch, capfd):
    code = f"""
        import os, time
        import numpy as np
        import medqmc_dask as mq

        def model(y):
            time.sleep(float(os.environ["PAUSE"]))
            os.write(1, b".")
            return np.abs(0.6 * y[0] + 0.8 * y[1]) + 0.1 * y[0]

        options = dict(n_evaluations=4000, vectorized=False, rng=1, **{VERBS[verb][0]!r})
        result = mq.{verb}(model, 2, store=os.environ["STORE"] or None, **options)
        print(getattr(result, "whole", result).estimates.tobytes().hex())
    """

    def run(pause, store):
        return started(code, tmp_path, env=os.environ | {"PAUSE": pause, "STORE": store})

    with run("0.005", "s.zarr") as process:
        assert len(process.stdout.read(2000)) == 2000
        wait_until((tmp_path / "s.zarr/progress/sums.json.zst").exists)
    with run("0", "s.zarr") as process:
        resumed = process.communicate()[0]
    monkeypatch.setenv("PAUSE", "0")
    monkeypatch.setenv("STORE", "")
    runpy.run_path(str(tmp_path / "script.py"))
    fresh = capfd.readouterr().out
    assert resumed.lstrip(".") == fresh.lstrip(".") != ""
    assert resumed.count(".") < fresh.count(".")


@pytest.mark.thorough(sample=3)
def test_a_tighter_tolerance_goes_on_from_the_store(verb, store):
    atol = VERBS[verb][2] / 10
    loose = call(verb, Counted(curved), atol=atol, store=store)
    tight = call(verb, func := Counted(curved), atol=atol / 4, store=store)
    assert_same_result(tight, call(verb, curved, atol=atol / 4))
    assert func.points < tight.n_evaluations - loose.n_evaluations + 50  # The fixed points.


def test_the_store_holds_the_result_and_refuses_another_statistic(verb, store):
    result = call(verb, n_evaluations=5000, store=store)
    ds = mq.open_results(store)
    assert (ds.attrs["kind"], ds.attrs["format_version"]) == (verb, 2)
    np.testing.assert_array_equal(
        ds["estimate"].squeeze(["N", "method", "replicate"]), result.estimate
    )
    np.testing.assert_array_equal(
        xr.open_zarr(store)["error"].values.ravel(), np.ravel(result.error)
    )
    with pytest.raises(mq.StoreError, match="the kind of run"):
        mq.integrate(line, 2, n_evaluations=5000, store=store)
    other = {
        "probability": {"above": 2},
        "sobol_indices": {"groups": [1, 0]},
        "moments": {"rng": 2},
    }
    with pytest.raises(mq.StoreError, match="holds other results"):
        call(verb, n_evaluations=5000, store=store, **other.get(verb, {"q": 0.9}))


def test_a_store_notices_an_edit_that_the_fixed_points_do_not_show(verb, store):
    def model(y, bump, delay):
        return line(y) + bump * (np.abs(np.abs(y[:, 1]) - 2.013) < 0.01)

    options = {"n_evaluations": 9000, "store": store}
    first = call(verb, partial(model, bump=0.0, delay=0), **options)
    assert_same_result(call(verb, partial(model, bump=0.0, delay=1), **options), first)
    with pytest.raises(mq.StoreError, match="bump"):
        call(verb, partial(model, bump=3.0, delay=1), **options)
