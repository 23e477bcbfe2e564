"""Retries, omitted evaluations and stand-ins, against closed forms and counts."""

import subprocess
import sys
import time
import warnings
from collections import Counter
from functools import partial

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.special import ndtr

import medqmc_dask as mq
from tests.support import examples, growth, growth_mean, is_trial, local_client

omits = pytest.mark.filterwarnings("ignore:.*failed and were omitted")
METHODS = ["auto", "median", "sobol", "mc", mq.methods.Median(widen=1.3)]
EDGE = 1.5


def mean_below(edge):
    """E[growth; y_0 < edge] in two dimensions."""
    return growth_mean(2) * ndtr(edge - 1)


def holed(y, edge=EDGE):
    return np.where(y[:, 0] < edge, growth(y), np.nan)


def raising(y):
    if (y[:, 0] >= EDGE).any():
        raise RuntimeError("diverged")
    return growth(y)


def by_point(failure):
    def model(y):
        if y[0] < EDGE:
            return growth(y[None])[0]
        if isinstance(failure, BaseException):
            raise failure.with_traceback(None)
        return failure

    return model


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_omitting_gives_the_conditional_mean_and_warns(method):
    with pytest.warns(mq.AccuracyWarning, match="conditional on success.*returned nan"):
        r = mq.integrate(holed, 2, n_points=2048, method=method, on_failure="omit", rng=1)
    exact = mean_below(EDGE) / ndtr(EDGE)
    assert abs(r.estimate - exact) <= 1.5 * r.error < 0.05 * exact
    assert (r.failures["y"][:, 0] >= EDGE).all()
    assert r.failures.sizes["sample"] == min(r.n_failed, 1000)
    assert r.samples is None


@omits
@pytest.mark.parametrize("method", ["auto", "median"])
@pytest.mark.parametrize("edge", [2.0, -1.0])
def test_the_bar_of_an_omitting_run_covers_a_large_offset_too(method, edge):
    exact, hits = 1e4 + mean_below(edge) / ndtr(edge), 0
    for seed in range(40):
        options = {"n_evaluations": 1500, "method": method, "on_failure": "omit", "rng": seed}
        r = mq.integrate(lambda y: 1e4 + holed(y, edge), 2, **options)
        hits += abs(r.estimate - exact) <= r.error < 0.2
    assert hits >= 35


@omits
def test_a_pilot_goes_on_where_whole_batches_fail():
    options = {"n_evaluations": 1500, "batch_size": 1, "on_failure": "omit", "rng": 1}
    with warnings.catch_warnings(action="ignore", category=mq.AccuracyWarning):
        r = mq.integrate(partial(holed, edge=-0.5), 2, **options)
    assert abs(r.estimate - mean_below(-0.5) / ndtr(-0.5)) <= 1.5 * r.error < 0.2


@omits
def test_the_mean_of_plain_points_is_that_of_those_that_succeeded():
    options = {"n_points": 100, "method": "mc", "batch_size": 32, "keep_samples": True}
    r = mq.integrate(holed, 2, on_failure="omit", rng=1, **options)
    values = holed(r.samples["y"].values)
    assert r.estimate == pytest.approx(np.nanmean(values), rel=1e-13)
    assert r.n_failed == np.isnan(values).sum()


@omits
@pytest.mark.parametrize("method", ["auto", "sobol"])
def test_logarithms_are_omitted_or_stood_in_for(method):
    options = {"log": True, "n_points": 1024, "method": method, "rng": 1}
    for on_failure, mean in [("omit", 1 / ndtr(EDGE)), (-np.inf, 1.0)]:
        r = mq.integrate(lambda y: np.log(holed(y)) - 5000, 2, on_failure=on_failure, **options)
        assert abs(r.estimate + 5000 - np.log(mean * mean_below(EDGE))) <= 1.5 * r.error < 0.02


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_a_number_stands_in_as_if_it_had_been_returned(method):
    options = {"n_points": 256, "method": method, "rng": 1}
    r = mq.integrate(holed, 2, on_failure=7, **options)
    filled = mq.integrate(lambda y: np.nan_to_num(holed(y), nan=7), 2, **options)
    assert (r.estimate, r.error) == (filled.estimate, filled.error)
    assert r.n_failed > 0
    assert f"{r.n_failed:,} failed" in repr(r)
    assert r.to_dict()["n_failed"] == r.n_failed


@pytest.mark.parametrize("method", ["auto", "median"])
def test_nothing_changes_where_nothing_fails(method):
    plain = mq.integrate(growth, 3, rtol=1e-3, method=method, rng=1)
    options = {"retries": 2, "on_failure": "omit", "keep_samples": True}
    r = mq.integrate(growth, 3, rtol=1e-3, method=method, rng=1, **options)
    assert (r.estimate, r.error, r.n_failed, r.failures) == (plain.estimate, plain.error, 0, None)


@omits
@pytest.mark.parametrize(
    ("func", "vectorized", "message"),
    [
        (raising, True, "RuntimeError: diverged"),
        (lambda y: np.ma.masked_invalid(holed(y)), True, "returned nan"),
        (by_point(KeyError("x")), False, "KeyError: 'x'"),
        (by_point(SystemExit(3)), False, "SystemExit: 3"),
        (by_point(None), False, "returned None"),
        (by_point(np.inf), False, "returned inf"),
    ],
)
def test_every_kind_of_failure_counts_alike(func, vectorized, message, tmp_path):
    options = {"n_points": 61, "method": "median", "on_failure": "omit", "rng": 1}
    r = mq.integrate(func, 2, vectorized=vectorized, store=tmp_path / "s", **options)
    nans = mq.integrate(holed, 2, **options)
    assert r.estimate == pytest.approx(nans.estimate, rel=1e-13)
    xr.testing.assert_equal(r.failures["y"], nans.failures["y"])
    assert all(message in text for text in r.failures["message"].values)


@omits
def test_one_bad_output_omits_the_whole_point():
    def pair(y):
        return np.stack([y[:, 0], holed(y)], axis=1)

    r = mq.integrate(pair, 2, n_points=2048, method="sobol", on_failure="omit", rng=1)
    assert r.estimate[0] == pytest.approx(stats.truncnorm(-np.inf, EDGE).mean(), abs=2e-3)
    assert r.failures["message"][0] == "returned nan in output 1"


@omits
@pytest.mark.parametrize("failure", [np.nan, None, OSError("gone")], ids=repr)
def test_the_form_comes_from_the_first_point_that_succeeds(failure):
    def model(x):
        if x["u"] > 0.2 and isinstance(failure, Exception):
            raise OSError("gone")
        return {"u": x["u"], "twice": 2 * x["u"]} if x["u"] <= 0.2 else failure

    options = {"vectorized": False, "n_evaluations": 1000, "on_failure": "omit", "rng": 1}
    r = mq.integrate(model, density={"u": stats.uniform()}, **options)
    assert r.estimate["twice"] == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("how", ["raises", "nan"])
def test_retries_give_the_answer_of_a_model_that_never_fails(vectorized, how):
    tries = Counter()

    def flaky(y):
        rows = np.atleast_2d(y)
        keys = [row.tobytes() for row in rows]
        tries.update(set(keys))
        fails = np.array([tries[key] <= 2 for key in keys]) & (rows[:, 1] > -0.5)
        values = np.where(fails, np.nan, growth(rows))
        y[...] = 0  # A retry gets its point as it was.
        if how == "raises" and fails.any():
            raise OSError("no licence")
        return values if vectorized else values[0]

    options = {"n_points": 31, "method": "median", "rng": 1, "scheduler": "synchronous"}
    r = mq.integrate(flaky, 2, vectorized=vectorized, retries=2, **options)
    assert r.estimate == pytest.approx(mq.integrate(growth, 2, **options).estimate, rel=1e-14)
    assert r.n_failed == 0
    if not vectorized:
        assert set(tries.values()) == {1, 3}
    tries.clear()
    with pytest.raises(OSError if how == "raises" else mq.IntegrandError):
        mq.integrate(flaky, 2, vectorized=vectorized, retries=1, **options)


def test_an_error_names_the_inputs():
    density, options = {"load": stats.norm(), "parts": stats.poisson(3)}, {"rng": 1}
    with pytest.raises(mq.IntegrandError, match=r"'load': .*'parts': \d.*on_failure") as caught:
        mq.integrate(lambda x: np.where(x["load"] > 1, np.nan, 0), density=density, **options)
    assert caught.value.point["load"] > 1
    with pytest.raises(ZeroDivisionError) as raised:
        mq.integrate(lambda x: 1 / x["parts"], density=density, vectorized=False, **options)
    assert "'parts': 0}" in raised.value.__notes__[0]


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("on_failure", ["omit", 0.0])
def test_a_function_that_always_raises_is_not_passed_over(vectorized, on_failure):
    with pytest.raises(AttributeError):
        mq.integrate(lambda y: y.typo, 2, vectorized=vectorized, on_failure=on_failure)


@pytest.mark.parametrize("method", ["auto", "median"])
def test_nothing_is_left_if_all_is_omitted(method):
    with pytest.raises(mq.IntegrandError, match=r"failed too often.*returned nan"):
        mq.integrate(lambda y: y[:, 0] * np.nan, 2, n_points=61, method=method, on_failure="omit")


@pytest.mark.parametrize(
    "options",
    [{"retries": x} for x in (-1, 1.5, True, 101)]
    + [{"on_failure": x} for x in ("skip", None, True, np.nan, np.inf, -np.inf, 10**400, [0])]
    + [{"keep_samples": "yes"}],
    ids=lambda options: repr(options)[:30],
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(mq.InputError, match=next(iter(options))):
        mq.integrate(growth, 2, **options)


@omits
@pytest.mark.parametrize("method", ["auto", "median"])
def test_every_scheduler_gives_the_same_failures_and_samples(method):
    options = {"n_points": 400, "method": method, "batch_size": 64, "rng": 1}
    options |= {"on_failure": "omit", "keep_samples": True}
    here = mq.integrate(raising, 2, scheduler="synchronous", **options)
    with local_client(2, processes=False) as client:
        others = [mq.integrate(raising, 2, scheduler=x, **options) for x in ("threads", client)]
    for r in (*others, mq.integrate(raising, 2, compute=False, **options).compute()):
        assert (r.estimate, r.error, r.n_failed) == (here.estimate, here.error, here.n_failed)
        xr.testing.assert_identical(r.failures, here.failures)
        xr.testing.assert_identical(r.samples, here.samples)


def test_a_study_counts_by_cell(tmp_path):
    options = {"n_points": [61, 251], "replicates": 3, "on_failure": "omit", "rng": 1}
    with pytest.warns(mq.AccuracyWarning, match="conditional on success"):
        ds = mq.run_study(holed, 2, store=tmp_path / "s", **options)
    expected = 11 * ds["N"] * (1 - ndtr(EDGE))
    assert (abs(ds["n_failed"] - expected) <= 11).all()  # A shifted lattice is off by 1 at most.
    assert abs(ds["estimate"] - mean_below(EDGE) / ndtr(EDGE)).max() < 0.05
    xr.testing.assert_equal(mq.open_results(tmp_path / "s"), ds)
    xr.testing.assert_equal(mq.merge([tmp_path / "s"], tmp_path / "merged"), ds)


@omits
def test_a_time_limit_is_a_failure():
    def model(y):
        script = "import time; print('stuck', flush=True); time.sleep(60)"
        if y[0] > 1.7:
            subprocess.run([sys.executable, "-Sc", script], timeout=0.5, capture_output=True)
        return y[0]

    options = {"n_points": 23, "n_estimates": 3, "method": "median", "on_failure": "omit"}
    r = mq.integrate(model, 1, vectorized=False, rng=1, **options)
    assert r.n_failed >= 3
    assert all("TimeoutExpired" in text for text in r.failures["message"].values)


def test_the_manuals_outside_program(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    solver, recipe, *_ = examples("simulators.md")
    assert len([line for line in recipe.splitlines() if line]) <= 10
    with pytest.warns(mq.AccuracyWarning, match="conditional on success"):
        exec(solver + recipe, names := {})
    r, laws = names["r"], names["beam"]
    heights = (0.1004**-2 - 0.12**-2) / 2 / (0.12 - 0.1004)
    exact = 4 * laws["load"].mean() * laws["span"].moment(3) * heights
    exact = exact * np.exp(0.1**2 / 2) / 2e11 * np.log(0.06 / 0.05) / 0.01 + 1e-3
    assert abs(r.estimate - exact) <= r.error < 0.01 * exact
    assert 475 <= r.n_evaluations == r.samples.sizes["sample"] <= 500
    assert r.n_failed == (r.samples["h"] < 0.1004).sum() > 0
    assert set(r.failures) == {*laws, "message"}
    assert r.failures["message"].item(0).endswith("the mesh is degenerate")


def test_an_error_shows_the_last_words_of_the_program():
    def model(y):
        subprocess.run(
            "echo diverged; echo >&2; exit 3", shell=True, check=True, capture_output=True
        )

    with pytest.raises(subprocess.CalledProcessError) as raised:
        mq.integrate(model, 1, vectorized=False)
    assert "Its output ends: diverged" in raised.value.__notes__


@pytest.mark.parametrize(("failures", "takes_turns"), [(3, False), (99, True)])
def test_occasional_failures_are_not_taken_for_a_race(failures, takes_turns, capsys):
    left = list(range(failures))

    def model(y):
        time.sleep(0.005)
        if is_trial() and left:
            raise OSError(f"no licence {left.pop()}")
        return y[0]

    options = {"n_points": 7, "method": "median", "scheduler": "threads", "rng": 1}
    with dask.config.set(num_workers=2):
        mq.integrate(model, 1, vectorized=False, retries=2, **options)
    assert ("take turns" in capsys.readouterr().err) == takes_turns
