import json
import pickle

import numpy as np
import pytest
from scipy import stats

import medqmc_dask as mq
from medqmc_dask._points.vectors import screened_vector
from medqmc_dask.methods import CBC, Lattice, Median, MonteCarlo, Sobol
from tests.integrands import SUITE
from tests.methods.helpers import integrate, mae, points_of, run

SPACE = mq.Space(weights=[1, 0.5], psi=mq.Psi.exponential(1 / 16))
LATTICES = {
    "median": Median,
    "cbc": lambda **options: CBC(SPACE, **options),
    "lattice": lambda **options: Lattice([1, 19], **options),
}
METHODS = LATTICES | {"sobol": Sobol, "mc": MonteCarlo}


@pytest.mark.parametrize("name", LATTICES)
def test_the_tent_folds_the_same_points(name):
    plain, folded = (
        points_of(LATTICES[name](tent=tent), 2, 64, density=stats.uniform())
        for tent in (False, True)
    )
    np.testing.assert_allclose(folded, 1 - abs(2 * plain - 1), rtol=0, atol=1e-15)


@pytest.mark.parametrize("name", METHODS)
def test_widening_scales_normal_points_and_weights_them_by_the_ratio_of_densities(name):
    wide = METHODS[name](widen=[1.5])
    y = points_of(wide, 2, 64)
    np.testing.assert_allclose(y, points_of(METHODS[name](), 2, 64) * [1.5, 1], rtol=1e-15)
    ratios = stats.norm.pdf(y[:, 0]) / stats.norm.pdf(y[:, 0], scale=1.5)
    r = integrate(lambda y: np.exp(y.sum(axis=1)), 2, n_points=64, n_estimates=1, method=wide)
    assert r.estimate == pytest.approx((np.exp(y.sum(axis=1)) * ratios).mean(), rel=1e-13)


@pytest.mark.parametrize(
    "density",
    [stats.uniform(2, 3), stats.expon(), stats.t(9), stats.beta(2, 0.7), stats.norm(1, 2)],
)
def test_widening_keeps_the_moments_and_the_support_of_any_density(density):
    method = Median(widen=1.8)
    r = integrate(lambda y: y ** [0, 1, 2], 1, n_points=4099, method=method, density=density)
    np.testing.assert_allclose(r.estimate, [density.moment(p) for p in range(3)], atol=1e-7)
    y = points_of(Median(widen=3), 1, 4099, density=density)
    low, high = density.support()
    assert np.isfinite(y).all()
    assert low <= y.min() < y.max() <= high


@pytest.mark.parametrize("n_points", [2, 4, 31, 60, 64])
def test_with_enough_candidates_each_component_is_the_best_by_brute_force(n_points):
    z = screened_vector(n_points, np.arange(4, dtype=np.uint64), 2000).tolist()
    units = [c for c in range(1, n_points) if np.gcd(c, n_points) == 1]

    def error(vector):
        u = np.outer(np.arange(n_points), vector) % n_points / n_points
        return (1 + 3 / np.arange(1, len(vector) + 1) ** 2 * (u * u - u + 1 / 6)).prod(1).mean()

    for j in range(4):
        assert z[j] in units
        assert error(z[: j + 1]) <= min(error([*z[:j], c]) for c in units) + 1e-13


@pytest.mark.parametrize(
    ("name", "method", "gain"),
    [
        ("asian-put", Median(tent=True), 3),
        ("keister-6", Median(screen=True), 1.2),
        ("exp-1", Median(widen=1.6), 100),
        ("exp-1", Sobol(widen=1.6), 30),
    ],
)
def test_each_option_helps_where_it_should(name, method, gain):
    options = {"n_points": 1024, "seeds": 40}
    case = SUITE[name]
    assert gain * mae(case, method=method, **options) < mae(case, method=method.name, **options)


def test_settings_survive_json_and_methods_survive_pickling():
    method = Median(tent=np.True_, screen=8.0, widen=np.array([1.5, 1]))
    settings = {"name": "median", "tent": True, "screen": 8, "widen": [1.5, 1.0]}
    assert json.loads(json.dumps(method.settings())) == method.settings() == settings
    assert pickle.loads(pickle.dumps(method)) == method


def test_screened_vectors_do_not_depend_on_the_batches():
    a, b = (
        run(SUITE["maximum"], n_points=100, method=Median(screen=4), batch_size=size)
        for size in (7, 1000)
    )
    np.testing.assert_allclose(a.estimates, b.estimates, rtol=1e-14)


@pytest.mark.parametrize(
    ("option", "value"),
    [
        *(("tent", value) for value in (1, "yes", None)),
        *(("screen", value) for value in (0, 2.5, "16", 10**6)),
        *(("widen", v) for v in (0.9, 4, np.nan, True, "2", [], [1.2, 0], [[1.2]], None, {1: 2})),
    ],
)
def test_a_bad_option_is_refused_by_name(option, value):
    with pytest.raises(mq.InputError, match=f"{option}.*Try {option}="):
        Median(**{option: value})


@pytest.mark.parametrize(
    ("method", "dim", "n_points", "message"),
    [
        (Sobol(widen=[1.2] * 3), 2, 64, "3 entries, but dim=2"),
        (Median(widen=1.5), 1000, 64, "too strong for 1000 coordinates"),
        (Median(screen=True), 2, 2**26, "limit of 33554432"),
    ],
)
def test_an_option_that_does_not_fit_the_problem_is_refused(method, dim, n_points, message):
    with pytest.raises(mq.InputError, match=message):
        integrate(lambda y: y[:, 0], dim, n_points=n_points, method=method)
