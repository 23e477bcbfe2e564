"""SciPy's engines as methods."""

import json
import pickle
from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import medqmc_dask as mq
from medqmc_dask._points.stream import Stream
from medqmc_dask.methods import Engine
from tests.methods.helpers import integrate, points_of
from tests.support import assert_same_bits, growth, growth_mean


class Uniform(qmc.QMCEngine):
    """It knows only ``seed``, as engines from before SciPy 1.15 do."""

    def __init__(self, d, seed=None):
        super().__init__(d=d, seed=seed)

    def _random(self, n=1, *, workers=1):
        return self.rng.random((n, self.d))


ENGINES = [
    (qmc.Halton, {}, 100),
    (qmc.Sobol, {"bits": 52}, 128),
    (qmc.LatinHypercube, {"strength": 2}, 121),
    (qmc.LatinHypercube, {"optimization": "random-cd"}, 20),
    (Uniform, {}, 100),
]


@pytest.mark.parametrize(("kind", "options", "n"), ENGINES)
def test_the_points_are_those_of_one_call_of_the_engine_however_they_are_cut(kind, options, n):
    method = Engine(kind, **options)
    rng = Stream(1, method.name, n, 0).generator(0)
    expected = kind(3, **{"seed" if kind is Uniform else "rng": rng}, **options).random(n)
    found = points_of(method, 3, n, density=stats.uniform(), batch_size=16)
    np.testing.assert_array_equal(found[-n:], expected)


@pytest.mark.parametrize(
    "method",
    [
        Engine(qmc.Halton),
        Engine(qmc.Sobol, median=True, widen=[1.5]),
        Engine(lambda d, rng: qmc.Halton(d, rng=rng)),
    ],
)
def test_a_tolerance_is_met_and_the_result_repeats_it(method):
    r = integrate(growth, 3, rtol=2e-3, method=method)
    assert r.status == "converged"
    assert r.estimate == pytest.approx(growth_mean(3), rel=2e-3)
    name = pickle.loads(pickle.dumps(r.method))
    assert integrate(growth, 3, n_points=r.n_points, method=name).estimate == r.estimate


def test_labels_and_settings_tell_engines_apart(store):
    methods = ["sobol", Engine(qmc.Sobol), Engine(qmc.Halton), Engine(Uniform)]
    methods += [Engine(partial(qmc.Sobol, bits=40), median=True)]
    study = {"n_points": 64, "methods": methods, "replicates": 2, "rng": 1}
    ds = mq.run_study(growth, 2, store=store, **study)
    assert json.loads(ds.attrs["methods"]) == {
        "sobol": {"name": "sobol"},
        "engine(Sobol)": {"name": "engine", "engine": "Sobol"},
        "engine(Halton)": {"name": "engine", "engine": "Halton"},
        "engine(Uniform)": {"name": "engine", "engine": "Uniform"},
        "engine(Sobol, bits=40)": {"name": "engine", "engine": "Sobol", "median": True, "bits": 40},
    }
    assert mq.run_study(growth, 2, store=store, **study)["seconds"].equals(ds["seconds"])
    assert_same_bits(ds, mq.run_study(growth, 2, scheduler="processes", **study))


def test_a_store_refuses_an_edited_engine(store):
    def edited(self, n=1, *, workers=1):
        return 1 - self.rng.random((n, self.d))

    integrate(growth, 2, n_points=31, method=Engine(Uniform), store=store)
    other = type("Uniform", (Uniform,), {"_random": edited})
    with pytest.raises(mq.StoreError, match="the code of the method"):
        integrate(growth, 2, n_points=31, method=Engine(other), store=store)


def test_a_stored_engine_vouches_for_an_edited_integrand(store):
    study = {"n_points": 1024, "replicates": 2, "store": store, "rng": 1}
    mq.run_study(lambda y: 1.0 * (y[:, 0] > 0.50), 2, methods=[Engine(qmc.Halton)], **study)
    with pytest.raises(mq.StoreError, match="the integrand") as refusal:
        mq.run_study(lambda y: 1.0 * (y[:, 0] > 0.51), 2, methods=["mc"], **study)
    assert "no stored rule" not in str(refusal.value)


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (Engine(qmc.Halton, scramble=False), "same values"),
        (Engine(qmc.Sobol, scramble=False), "same values"),
        (Engine(qmc.LatinHypercube, scramble=False), "same values"),
        (Engine(qmc.LatinHypercube, optimization="random-cd"), "not uniformly distributed"),
        (Engine(qmc.PoissonDisk), "not uniformly distributed"),
    ],
)
def test_an_engine_with_a_bias_gets_a_warning_and_no_bar(method, words):
    with pytest.warns(mq.AccuracyWarning, match=words):
        r = integrate(growth, 2, n_points=16, method=method)
    assert np.isfinite(r.estimate)
    assert r.error == np.inf


def test_an_optimised_design_is_indeed_biased():
    method = Engine(qmc.LatinHypercube, optimization="random-cd")
    with pytest.warns(mq.AccuracyWarning, match="bias"):
        r = integrate(lambda y: y.prod(axis=1) ** 2, 2, n_points=32, method=method)
    assert r.estimates.max() < 1  # The integral.


@pytest.mark.parametrize(
    ("engine", "options", "dim", "words"),
    [
        (qmc.Halton(2), {}, 2, "the class Halton.* not an object"),
        (3, {}, 2, "must be a class"),
        ("Haltn", {}, 2, "Did you mean 'Halton'"),
        (qmc.Halton, {"strength": 2}, 2, "strength"),
        (partial(qmc.Halton, rng=1), {}, 2, "gets its rng from the run"),
        (lambda d: qmc.Halton(d), {}, 2, r"can't be called with \(dim, rng=rng\)"),
        (lambda d, rng: qmc.Halton(d), {}, 2, "don't come from"),
        (lambda d, rng: d, {}, 2, "must make an engine"),
        (qmc.Halton, {"optimization": "best"}, 2, "can't be made"),
        (qmc.LatinHypercube, {"strength": 2}, 2, "can't give 50 points.* prime"),
        (qmc.PoissonDisk, {"radius": 0.4}, 2, r"only \d of 50 points"),
        (qmc.PoissonDisk, {}, 5, "larger radius"),
    ],
)
def test_what_cannot_work_is_refused(engine, options, dim, words):
    with pytest.raises(mq.InputError, match=words):
        integrate(growth, dim, n_points=50, method=Engine(engine, **options))
