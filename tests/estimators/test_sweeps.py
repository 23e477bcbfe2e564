"""Sweeps, lists of dimensions and k as a function of N, in `run_study` and `integrate`."""

import json
import math
import pickle
import time
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import medqmc_dask as mq
from tests.support import assert_same_bits, growth, growth_mean, local_client

SWEEP = {"strike": [1.1, 0.9, 1], "kind": ["put", "call"]}
STUDY = {"n_points": [31, 67], "replicates": 2, "n_estimates": 3, "rng": 1}
SPACE = {"psi": mq.Psi.exponential(1 / 16)}


def option(y, spot, strike, kind):
    gain = spot * np.exp(0.2 * y.sum(axis=1) / np.sqrt(y.shape[1]) - 0.02) - strike
    return np.maximum(gain if kind == "call" else -gain, 0)


def black_scholes(spot, strike, kind):
    d = math.log(spot / strike) / 0.2 + 0.1
    call = spot * stats.norm.cdf(d) - strike * stats.norm.cdf(d - 0.2)
    return call if kind == "call" else call - spot + strike


PRICES = [[black_scholes(1.05, x, kind) for kind in SWEEP["kind"]] for x in SWEEP["strike"]]


def scaled(y, c=1.0):
    return c * growth(y)


def test_every_slice_is_the_study_of_its_values_alone():
    options = STUDY | {"methods": ["median", "sobol", "mc", "auto"], "density": stats.t(30)}
    ds = mq.run_study(option, [5, 2], args=(1.05,), sweep=SWEEP, **options)
    assert ds["estimate"].dims == ("s", "strike", "kind", "N", "method", "replicate")
    assert (ds["s"].values.tolist(), ds["strike"].values.tolist()) == ([5, 2], SWEEP["strike"])
    for s, strike, kind in [(2, 0.9, "put"), (5, 1, "call"), (2, 1.1, "call")]:
        alone = mq.run_study(partial(option, spot=1.05, strike=strike, kind=kind), s, **options)
        assert_same_bits(ds.sel(s=s, strike=strike, kind=kind, drop=True), alone)


@pytest.mark.parametrize("scheduler", ["threads", "processes", "cluster"])
def test_the_bits_are_the_same_on_every_scheduler(scheduler):
    options = STUDY | {"sweep": {"g": {"a": lambda x: x, "b": np.sqrt}, "c": [1, 2]}}

    def func(y, weights, g, c):
        return g(c * growth(y)) * weights[0]

    run = partial(mq.run_study, func, [2, 3], args=(np.ones(3),), **options)
    if scheduler == "cluster":
        with local_client(2) as client:
            ds = run(scheduler=client)
    else:
        ds = run(scheduler=scheduler)
    assert_same_bits(ds, run(scheduler="synchronous"))


def test_one_cbc_vector_serves_every_slice_with_its_leading_components(monkeypatch):
    weights, built = 1 / np.arange(1, 7) ** 2, []
    build = mq.methods.CBC.build_vector
    monkeypatch.setattr(mq.methods.CBC, "build_vector", lambda *x: built.append(x) or build(*x))
    method = mq.methods.CBC(mq.Space(weights, **SPACE))
    ds = mq.run_study(scaled, [3, 6], sweep={"c": [1, 2]}, methods=method, **STUDY)
    assert len(built) == 2
    small = mq.methods.CBC(mq.Space(weights[:3], **SPACE))
    alone = mq.run_study(partial(scaled, c=2), 3, methods=small, **STUDY)
    assert_same_bits(ds.sel(s=3, c=2, drop=True).isel(coordinate=slice(3)), alone)


def test_a_class_is_built_for_each_slice():
    options = STUDY | {"methods": ["median", "cbc"]}
    ds = mq.run_study(mq.problems.LognormalDiffusion, [2, 6], sweep={"x0": [0.25, 0.5]}, **options)
    alone = mq.run_study(mq.problems.LognormalDiffusion(6, x0=0.25), **options)
    assert_same_bits(ds.sel(s=6, x0=0.25, drop=True), alone)


def test_a_swept_argument_of_a_class_may_change_its_dimension_and_its_labels():
    sweep = {"n_steps": [4, 8], "strikes": [90, 100]}
    ds = mq.run_study(mq.problems.AsianOption, sweep=sweep, **STUDY)
    assert ds["output"].values.tolist() == ["put(…)", "cdf(…)"]
    alone = mq.run_study(mq.problems.AsianOption(n_steps=8, strikes=100), **STUDY)
    np.testing.assert_array_equal(ds["estimate"].sel(n_steps=8, strikes=100), alone["estimate"])


def test_each_dimension_takes_the_leading_densities():
    density = [stats.uniform(), stats.expon(), stats.norm(5)]
    r = mq.integrate(lambda y: y.sum(axis=1), [1, 2, 3], density=density, n_points=4099, rng=1)
    np.testing.assert_allclose(r.estimate, [0.5, 1.5, 6.5], rtol=1e-3)


def test_k_may_follow_n_and_differ_by_method():
    counts = {"growing": mq.choose_n_estimates, "few": 3}
    methods = dict.fromkeys(["growing", "few", "usual"], "median")
    ds = mq.run_study(growth, 2, methods=methods, **STUDY | {"n_estimates": counts})
    assert ds["n_estimates"].values.tolist() == [[19, 3, 11], [27, 3, 11]]
    assert (ds["estimates"].count("estimator") == ds["n_estimates"]).all()
    xr.testing.assert_equal(ds["estimates"].median("estimator").rename("estimate"), ds["estimate"])
    options = STUDY | {"n_points": 31, "n_estimates": 19}
    alone = mq.run_study(growth, 2, methods={"growing": "median"}, **options)
    own = ds.sel({"N": [31], "method": ["growing"]}).isel(estimator=slice(19))
    assert_same_bits(own.drop_vars("n_estimates"), alone)
    r = mq.integrate(growth, 2, n_points=67, n_estimates=mq.choose_n_estimates, rng=1)
    assert len(r.estimates) == 27


def references():
    labelled = xr.DataArray(PRICES, SWEEP)
    yield PRICES
    yield labelled.transpose().sortby("strike")
    yield labelled.to_series()
    yield labelled.to_pandas().T.iloc[::-1]
    yield labelled.to_pandas().rename_axis(index=None, columns=None).sort_index()
    yield labelled.assign_coords(strike=np.float32(SWEEP["strike"]))


@pytest.mark.parametrize("reference", [*references()])
def test_a_reference_is_matched_to_the_slices(reference):
    ds = mq.run_study(option, 2, args=[1.05], sweep=SWEEP, reference=reference, **STUDY)
    np.testing.assert_array_equal(ds["reference"], PRICES)
    errors = abs(ds["estimate"].values - np.reshape(PRICES, (3, 2, 1, 1, 1))).mean(axis=-1)
    np.testing.assert_allclose(mq.mae(ds), errors)
    np.testing.assert_allclose(mq.mae(ds.drop_vars("reference"), reference), errors)
    assert mq.convergence_rate(ds).dims == ("strike", "kind", "method")


def test_a_series_without_a_name_is_matched_by_its_labels_or_refused():
    run = partial(mq.run_study, scaled, 2, sweep={"c": {"low": 1, "high": 2}}, **STUDY)
    assert run(reference=pd.Series({"high": 4, "low": 2}))["reference"].values.tolist() == [2, 4]
    with pytest.raises(mq.InputError, match="Name their index"):
        run(reference=pd.Series({"hi": 4, "lo": 2}))


def test_a_swept_result_is_a_reference_with_its_standard_errors():
    r = mq.integrate(scaled, 2, sweep={"c": [3, 1, 2]}, n_points=257, method="mc", rng=2)
    ds = mq.run_study(scaled, 2, sweep={"c": [1, 2]}, reference=r, **STUDY)
    np.testing.assert_array_equal(ds["reference"], r.estimate[1:])
    np.testing.assert_allclose(ds["reference_error"], stats.sem(r.estimates)[1:])


def test_each_slice_gets_its_sobol_reference():
    ds = mq.run_study(scaled, 1, sweep={"c": [1, 2]}, reference="sobol", **STUDY)
    np.testing.assert_allclose(ds["reference"], growth_mean(1) * np.array([1, 2]), rtol=1e-5)


@pytest.mark.parametrize(
    "size", [{"n_points": 257}, {"n_evaluations": 3000}, {"rtol": 1e-3}, {"atol": 1e-3}]
)
@pytest.mark.parametrize("method", ["auto", "median"])
def test_integrate_treats_each_slice_as_it_would_alone(size, method):
    options = size | {"method": method, "rng": 1}
    r = mq.integrate(option, 3, args=(1.05,), sweep=SWEEP, **options)
    assert (r.estimate.shape, r.error.shape, r.estimates.shape[1:]) == ((3, 2),) * 3
    assert (abs(r.estimate - PRICES) < 2 * r.error).all()
    alone = mq.integrate(partial(option, spot=1.05, strike=0.9, kind="call"), 3, **options)
    assert (r.estimate[1, 1], r.error[1, 1], r.status) == (
        alone.estimate,
        alone.error,
        alone.status,
    )
    assert r.sel(kind="call", strike=0.9).to_dict() == alone.to_dict()
    assert r.n_evaluations == sum(each.n_evaluations for each in r.slices)


def test_a_swept_result_shows_and_keeps_its_labels():
    def func(y, c):
        return np.c_[c * growth(y), y[:, 0] + c]

    r = mq.integrate(func, 2, sweep={"c": [1, 2.5, 4]}, n_points=257, rng=1)
    assert r.estimate.shape == (3, 2)
    assert repr(r).splitlines()[3].startswith("c=2.5, 1: 2.")
    assert json.loads(json.dumps(r.to_dict()))["sweep"] == {"c": [1, 2.5, 4]}
    np.testing.assert_array_equal(r.to_dataset()["estimate"].squeeze(), r.estimate)
    assert pickle.loads(pickle.dumps(r)).sel(c=4).estimate.tolist() == r.estimate[2].tolist()
    with pytest.raises(mq.InputError, match="no label 3"):
        r.sel(c=3)


@pytest.mark.parametrize("method", ["auto", "median"])
def test_a_swept_graph_gives_the_same(method):
    run = partial(mq.integrate, option, 3, args=1.05, sweep=SWEEP, n_points=257, method=method)
    found = run(rng=1, compute=False).compute(scheduler="processes", num_workers=2)
    np.testing.assert_array_equal(found.estimates, run(rng=1).estimates)


def test_a_warning_names_its_slice():
    options = {"rtol": 1e-3, "max_evaluations": 20_000, "method": "mc", "rng": 1}
    with pytest.warns(mq.AccuracyWarning, match="With c=0: .*not met"):
        r = mq.integrate(lambda y, c: y[:, 0] + c, 1, sweep={"c": [1000, 0]}, **options)
    assert [r.status, r.sel(c=1000).status] == ["not_converged", "converged"]


@pytest.mark.parametrize("bad", [1, 2, 3])
def test_a_value_that_fails_leaves_the_others_whole(bad):
    def func(y, c):
        if c == bad:
            raise RuntimeError("diverged")
        return c * growth(y)

    with pytest.raises(mq.FailedCellsError, match=f"c={bad}, N=31.*diverged") as raised:
        mq.run_study(func, 2, sweep={"c": [1, 2, 3]}, **STUDY)
    status = raised.value.dataset["status"]
    assert (status == xr.where(status["c"] == bad, 2, 1)).all()
    with pytest.raises(RuntimeError, match="diverged") as error:
        mq.integrate(func, 2, sweep={"c": [1, 2, 3]}, n_points=31)
    assert f"c={bad}" in error.value.__notes__[-1]


@pytest.mark.parametrize("values", [[1, 2, 3, 4], [0.5, 1.5, 2.5], [False, True]])
def test_a_model_that_keeps_its_parameter_takes_turns(values, capsys):
    model = SimpleNamespace()

    def func(y, c):
        model.c = c
        time.sleep(0.001 * (len(y) > 7))
        return model.c + growth(y)

    run = partial(mq.run_study, func, 2, sweep={"c": values}, **STUDY | {"replicates": 10})
    assert_same_bits(run(scheduler="threads"), run(scheduler="synchronous"))
    assert "take turns" in capsys.readouterr().err


def test_a_long_sweep_calls_few_slices_before_it_starts():
    from medqmc_dask._estimators.study import plan_study

    seen = set()

    def func(y, c):
        seen.add(c)
        return c * growth(y)

    plan_study(func, 2, sweep={"c": range(1000)}, **STUDY)
    assert seen == {0, 999}


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        (np.float32([0.1, 0.2]), [0.1, 0.2]),
        ({3, 1}, [1, 3]),
        ([None, 120], ["None", "120"]),
        ([math.inf, 1], [math.inf, 1]),
        ([(1, 2), np.array([3, 4])], ["(1, 2)", "[3, 4]"]),
        ([np.sin, np.cos], ["sin", "cos"]),
        ([2**60, 2**60 + 1], [str(2**60), str(2**60 + 1)]),
        ({"fine": object(), "coarse": object()}, ["fine", "coarse"]),
        (xr.DataArray([5, 6]), [5, 6]),
        ((x for x in "ab"), ["a", "b"]),
    ],
)
def test_labels(values, labels, tmp_path):
    ds = mq.run_study(lambda y, c: growth(y), 2, sweep={"c": values}, store=tmp_path / "s", **STUDY)
    assert ds["c"].values.tolist() == labels
    xr.testing.assert_identical(mq.open_results(tmp_path / "s"), ds)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sweep": [1, 2]}, "must map names"),
        ({"sweep": {"c": 1}}, "must be a list"),
        ({"sweep": {"c": "ab"}}, "must be a list"),
        ({"sweep": {"c": []}}, "must hold 1 to"),
        ({"sweep": {"c": range(10**12)}}, "must hold 1 to"),
        ({"sweep": {"c": [1, 1.0]}}, "has 1 twice"),
        ({"sweep": {"c": [math.nan]}}, "NaN"),
        ({"sweep": {"c": [object()]}}, "no short label"),
        ({"sweep": {"c": [np.ones(10**6)]}}, "no short label"),
        ({"sweep": {"cc": [1]}}, "Did you mean 'c'"),
        ({"sweep": {"dim": [1]}}, "give dim as a list"),
        ({"sweep": {"method": [1]}}, "use for something else"),
        ({"sweep": {"../x": [1]}}, "must name keyword"),
        ({"sweep": {"c": range(1000)}, "dim": range(1, 1001)}, "1000000 combinations"),
        ({"sweep": {"c": [1]}, "args": (1,)}, "multiple values"),
        ({"args": (1, 2)}, "too many positional"),
        ({"dim": [2, 0]}, "dim must be at least 1"),
        ({"dim": [2, 3], "func": mq.problems.Keister(2)}, "such as Keister itself"),
        ({"dim": [1, 2], "func": lambda y: y}, "same outputs"),
        ({"sweep": {"c": [1, 2]}, "reference": [1, 2, 3]}, r"lists of shape \(2,\)"),
        ({"sweep": {"c": [1, 2]}, "reference": xr.DataArray([1], {"c": [1]})}, "no value for c 2"),
        ({"n_estimates": lambda n: n - 1}, "must be odd"),
        ({"n_estimates": lambda n: n / 2}, "At N=31: n_estimates must be an integer"),
        ({"n_estimates": {"mdian": 3}}, "has 'mdian'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(mq.InputError, match=message):
        mq.run_study(**{"func": scaled, "dim": 2} | STUDY | options)


def test_a_parameter_called_s_is_not_taken_for_the_dimension():
    ds = mq.run_study(lambda y, s: s * growth(y), 3, sweep={"s": [90, 100.5]}, **STUDY)
    assert "s = 3" in ds.attrs["summary"]
    assert "Swept s: 90, 100.5" in ds.attrs["summary"]
    assert mq.plot(ds, x="s").axes[0].get_xlabel() == "s"
