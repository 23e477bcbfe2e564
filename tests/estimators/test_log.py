"""``log=True``: the integrand returns logarithms, and so does the result."""

import json
import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import medqmc_dask as mq
from medqmc_dask._sampling.reducers import Batch, ExactLogSums, ExactSums, Values
from medqmc_dask._sampling.sums import pooled
from tests.methods.helpers import calls_of, integrate

SPACE = mq.Space(weights=[1.0, 0.5], psi=mq.Psi.exponential(1 / 16))
METHODS = [
    "median",
    "sobol",
    "mc",
    mq.methods.CBC(SPACE),
    mq.methods.Lattice([1, 76]),
    mq.methods.Median(tent=True, screen=True, widen=1.5),
]
LOG_MEAN = 2 * (-0.5 * math.log(2) - 1 / 16)  # Of exp(bump), by completing the square.
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def bump(y, offset=0.0):
    return offset - 0.5 * ((y - 0.5) ** 2).sum(axis=1)


def tail(y, edge=1.0):
    return np.where(y[:, 0] > edge, -1e5, -np.inf)


@pytest.mark.parametrize("offset", [0, -1e5, 1e5, 64.3])
@pytest.mark.parametrize("method", METHODS, ids=lambda method: getattr(method, "name", method))
def test_the_result_is_the_logarithm_of_the_linear_one(method, offset):
    options = {"method": method, "n_points": 257}
    linear = integrate(lambda y: np.exp(bump(y)), 2, **options)
    r = integrate(partial(bump, offset=offset), 2, log=True, **options)
    assert r.estimate - offset == pytest.approx(math.log(linear.estimate), abs=1e-10)
    assert r.estimates - offset == pytest.approx(np.log(linear.estimates), abs=1e-10)
    assert r.error == pytest.approx(-math.log1p(-linear.error / linear.estimate), rel=1e-4)
    assert abs(r.estimate - offset - LOG_MEAN) < 3 * r.error
    assert r.log
    assert "log scale" in repr(r)


@pytest.mark.parametrize("method", ["median", "mc"])
def test_estimates_that_lie_far_apart_keep_their_values(method):
    options = {"method": method, "n_points": 64, "batch_size": 16, "log": True}
    with pytest.warns(mq.AccuracyWarning, match="few samples"):
        r, calls = calls_of(lambda y: 1e5 * y[:, 0], 1, **options)
    expected = logsumexp(1e5 * np.concatenate(calls).reshape(11, 64), axis=1) - math.log(64)
    assert r.estimates == pytest.approx(expected, rel=1e-14)
    whole = np.median(expected) if method == "median" else logsumexp(expected) - math.log(11)
    assert r.estimate == pytest.approx(whole, rel=1e-14)
    assert r.error == math.inf


@pytest.mark.parametrize("spread", [1, 60, 300, 1e5, 1e200])
def test_sums_have_the_same_bits_however_they_are_merged_and_stored(spread):
    rng, reducer = np.random.default_rng(1), ExactLogSums((1600,))
    logs = spread * rng.normal(size=(200, 3, 1)) + rng.normal(size=(200, 3, 8)) + 64
    logs[::3, 0], logs[:, 2] = -np.inf, -np.inf
    parts = [reducer.chunk(Batch(range(1), 0, each, None)) for each in logs]
    whole = reducer.finish(reducer.merge(parts))
    expected = logsumexp(np.hstack(logs[:, :2]), axis=1) - math.log(1600)
    assert whole.log_estimates[0] == pytest.approx([*expected, -np.inf], rel=1e-14)
    for groups in (2, 7, 50):
        cuts = np.array_split(rng.permutation(200), groups)
        merged = [reducer.merge([parts[i] for i in cut]) for cut in cuts]
        texts = [json.dumps(reducer.encode(part), allow_nan=False) for part in merged]
        again = reducer.finish(reducer.merge([reducer.decode(json.loads(x)) for x in texts]))
        np.testing.assert_equal(vars(again), vars(whole))


def test_schedulers_agree():
    options = {"method": mq.methods.Sobol(widen=1.2), "n_points": 4096, "batch_size": 64}
    func, options = partial(bump, offset=65), options | {"log": True}
    here, threads = (integrate(func, 2, scheduler=x, **options) for x in ("synchronous", "threads"))
    graph = integrate(func, 2, compute=False, **options).compute(scheduler="synchronous")
    assert here.to_dict() == threads.to_dict() == graph.to_dict()


@pytest.mark.parametrize("log", [False, True])
def test_pooled_blocks_are_summarised_as_their_union(log):
    logs = np.random.default_rng(1).normal(size=(3, 2, 40))  # Outputs, rules and points.
    if log:
        logs[0, 0] -= 1e4
        logs[1] -= 1e5
        logs[1, :, :10] = logs[2] = -np.inf

    def summary(values):
        reducer = (ExactLogSums if log else ExactSums)((values.shape[2],) * 2)
        return reducer.finish(reducer.chunk(Batch(range(2), 0, values.reshape(3, -1), None)))

    both, whole = pooled([summary(logs[..., :10]), summary(logs[..., 10:])], [1, 3]), summary(logs)
    for name, value in vars(whole).items():
        assert getattr(both, name) == (value if value is None else pytest.approx(value, rel=1e-9))


def test_a_pilot_gets_the_logarithms_as_they_are():
    batch, reducer = Batch(range(1), 0, np.array([[-np.inf, -1e5]]), None, log=True), Values()
    values, _ = reducer.finish(reducer.decode(reducer.encode(reducer.chunk(batch))))
    assert values.tolist() == [[-np.inf, -1e5]]
    assert reducer.chunk(replace(batch, log=False)) is None


def test_minus_infinity_is_zero():
    r = integrate(tail, 1, method="sobol", n_points=1024, log=True)
    assert abs(r.estimate + 1e5 - stats.norm.logsf(1)) < 2 * r.error < 0.02


@pytest.mark.parametrize("aim", [{"n_points": 67}, {"rtol": 0.1, "max_evaluations": 20_000}])
def test_nothing_but_zeros(aim):
    with pytest.warns(mq.AccuracyWarning) as caught:
        r = integrate(partial(tail, edge=50), 1, method="median", log=True, **aim)
    assert "every sample was zero" in str(caught[-1].message)
    assert (r.estimate, r.error) == (-math.inf, math.inf)
    assert r.status != "converged"
    assert json.loads(json.dumps(r.to_dict(), allow_nan=False))["estimates"] == [None] * 11
    assert repr(r).startswith("-inf ± inf")


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_other_values_that_are_not_finite_are_errors(bad):
    with pytest.raises(mq.IntegrandError, match=f"returned {bad} at") as caught:
        integrate(lambda y: np.where(y[:, 0] > 2, bad, -np.inf), 1, method="mc", log=True)
    assert caught.value.point[0] > 2


@pytest.mark.parametrize(("aim", "allowed"), [({}, 1e-4), ({"atol": 1e-3}, 1e-3)])
def test_tolerances_are_on_the_log_scale(aim, allowed):
    r = integrate(partial(bump, offset=-1e5), 2, method="sobol", log=True, **aim)
    assert r.status == "converged"
    assert allowed / 10 < r.error < allowed
    assert abs(r.estimate + 1e5 - LOG_MEAN) < allowed


@pytest.mark.parametrize("log", [False, True])
def test_a_store_resumes_and_refuses_the_other_scale(store, log):
    options = {"method": "median", "n_points": 257, "store": store}
    first = integrate(bump, 2, log=log, **options)
    assert integrate(bump, 2, log=log, **options).to_dict() == first.to_dict()
    with pytest.raises(mq.StoreError, match=rf"log \({log} there"):
        integrate(bump, 2, log=not log, **options)
    attrs = mq.open_results(store).attrs
    assert attrs["format_version"] == 1
    assert ("log" in json.loads(attrs["density"])) == log


def test_a_store_checks_an_edited_integrand_on_the_log_scale(store):
    def func(y, edge, unused):
        return np.stack([tail(y, edge), tail(y, 50)], axis=1)

    options = {"n_points": 4099, "replicates": 2, "store": store, "log": True, "rng": 1}
    first = mq.run_study(partial(func, edge=3.0, unused=1), 1, **options)
    again = mq.run_study(partial(func, edge=3.0, unused=2), 1, **options)
    assert again["estimate"].equals(first["estimate"])
    with pytest.raises(mq.StoreError, match="the integrand"):
        mq.run_study(partial(func, edge=3.3, unused=2), 1, **options)


def test_references_are_on_the_log_scale():
    func, options = partial(bump, offset=1e5), {"n_points": 67, "replicates": 3, "rng": 1}
    ds = mq.run_study(func, 2, log=True, reference="sobol", scheduler="synchronous", **options)
    assert abs(ds["reference"] - 1e5 - LOG_MEAN) < 5 * ds["reference_error"] < 1e-6
    assert 0 < mq.mae(ds).item() < 0.05
    r = integrate(func, 2, method="mc", n_points=1000, log=True)
    values = np.exp(r.estimates - 1e5)
    ds = mq.run_study(func, 2, log=True, reference=r, **options)
    assert ds["reference_error"].item() == pytest.approx(stats.sem(values) / values.mean())
    with pytest.raises(mq.InputError, match="reference is a result with log=True"):
        mq.run_study(func, 2, reference=r, **options)
