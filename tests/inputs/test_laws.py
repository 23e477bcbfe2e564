"""Named, discrete and dependent inputs, against closed forms and SciPy."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.special import ndtr, ndtri

import medqmc_dask as mq
from medqmc_dask.inputs import BrownianMotion, GaussianCopula
from medqmc_dask.inputs._densities import as_density, fixed_dim
from medqmc_dask.inputs._variables import as_variables, each_array, one_point

COVARIANCE = np.array([[4.0, 1.2, -0.3], [1.2, 1.0, 0.1], [-0.3, 0.1, 0.25]])
UNEVEN = np.cumsum(np.random.default_rng(0).exponential(size=90) ** 3) / 500


def assembled(density, y):
    return as_density(density, y.shape[1]).assemble(np.asfortranarray(y))


def factor(density):
    """The matrix of a linear law: one row for each coordinate."""
    dim = fixed_dim(density)
    return (assembled(density, np.eye(dim)) - assembled(density, np.zeros((1, dim)))).reshape(
        dim, -1
    )


def mixed():
    return {
        "load": stats.gumbel_r(5),
        "parts": stats.poisson(3),
        "w": BrownianMotion(np.arange(1, 41) / 40),
        "pair": stats.multivariate_normal([1, 2], [[1, 0.5], [0.5, 2]]),
        "joint": GaussianCopula({"u": stats.uniform(), "k": stats.bernoulli(0.5)}, 0.6),
    }


def model(x):
    product = x["pair"][..., 0] * x["pair"][..., 1]
    return (
        x["load"] + x["parts"] + x["w"][..., -1] ** 2 + product + x["joint"]["u"] * x["joint"]["k"]
    )


# P(Z' < Z, Z'' > 0) is an orthant probability with the correlation 0.6 / √2.
MEAN = 5 + np.euler_gamma + 3 + 1 + 2.5 + 0.25 + np.arcsin(0.6 / np.sqrt(2)) / (2 * np.pi)


@pytest.mark.parametrize(
    "method",
    [
        "auto",
        "median",
        "sobol",
        "mc",
        mq.methods.Median(widen=[1.2, 1.2], tent=True),
        mq.methods.Median(truncate=[6, 6]),
        mq.methods.CBC(mq.Space(1 / np.arange(1, 47) ** 2, mq.Psi.exponential(1 / 16))),
    ],
    ids=str,
)
def test_every_method_integrates_a_mixed_dict(method):
    result = mq.integrate(model, density=mixed(), method=method, n_points=16381, rng=1)
    assert abs(result.estimate - MEAN) < 2 * result.error < 0.15


def test_the_bits_are_the_same_everywhere():
    options = {"density": mixed(), "n_points": 257, "rng": 2}
    expected = mq.integrate(model, scheduler="synchronous", **options).estimate
    assert mq.integrate(model, scheduler="processes", **options).estimate == expected
    assert mq.integrate(model, compute=False, **options).compute().estimate == expected


@pytest.mark.parametrize(
    "density",
    [
        mixed(),
        BrownianMotion(UNEVEN, COVARIANCE),
        BrownianMotion(np.arange(102) / 101),
        stats.multivariate_normal(cov=np.eye(23) + 0.3),
    ],
)
def test_a_point_does_not_depend_on_its_batch(density):
    dim = fixed_dim(density)
    law, y = as_density(density, dim), np.random.default_rng(1).normal(size=(dim, 600)).T
    whole, copy = as_variables(law, y), pickle.loads(pickle.dumps(law))
    for part in (slice(0, 8), slice(3, 4), slice(599, 600), slice(40, 341)):
        assert as_variables(copy, y[part]).equals(whole.isel(sample=part))


def test_a_function_of_one_point_gets_python_numbers():
    def run(x):
        assert [type(x["load"]), type(x["parts"]), type(x["joint"]["k"])] == [float, int, int]
        assert (x["w"].shape, x["pair"].shape) == ((40,), (2,))
        return model(x)

    options = {"density": mixed(), "method": "median", "n_points": 31, "rng": 1}
    one_by_one = mq.integrate(run, vectorized=False, **options).estimates
    assert one_by_one == pytest.approx(mq.integrate(model, **options).estimates, rel=1e-13)


def test_a_dict_of_continuous_laws_has_the_points_of_a_list():
    laws, options = [stats.t(5), stats.uniform(1, 2)], {"n_points": 101, "rng": 1}
    listed = mq.integrate(lambda y: y[:, 0] ** 2 * y[:, 1], density=laws, **options)
    named = dict(zip(["a b", 7], laws, strict=True))
    assert mq.integrate(lambda x: x["a b"] ** 2 * x[7], density=named, **options).estimate == (
        listed.estimate
    )


def test_coordinates_are_interleaved_by_importance():
    density = {"w": BrownianMotion(np.arange(1, 65)), "v": BrownianMotion([1, 2]), "x": None}
    moved = each_array(lambda x: x.reshape(67, -1).any(axis=1), assembled(density, np.eye(67)))
    assert [np.flatnonzero(moved[name])[:2].tolist() for name in "wvx"] == [[0, 4], [1, 3], [2]]


def test_awkward_names_become_distinct_variables():
    density = {"sample": None, "value": None, "w": [None, None], "w_0": None, 3: {"a": None}}
    ds = as_variables(as_density(density, 6), np.arange(6.0)[None], taken=["value"])
    found = {name: x.values.ravel().tolist() for name, x in ds.items()}
    assert found == {"input_sample": [0], "input_value": [1], "w": [2, 3], "w_0": [4], "3.a": [5]}


class Triangular(stats.rv_discrete):
    def _pmf(self, k):
        return k / 55


DISCRETE = [
    stats.poisson(3),
    stats.poisson(1e9),
    stats.poisson(2, loc=-4),
    stats.binom(n=20, p=0.3),
    stats.bernoulli(0),
    stats.randint(-3, 10**12),
    stats.geom(1e-7),
    stats.skellam(3, 4),
    stats.dlaplace(0.01),
    stats.betabinom(30, 2, 3),
    stats.hypergeom(50, 20, 10),
    stats.yulesimon(2.5),
    stats.logser(0.9),
    stats.poisson_binom([0.1, 0.6, 0.7]),
    stats.rv_discrete(values=([7, -2, 0], [0.5, 0.2, 0.3])),
    Triangular(a=1, b=10),
    *([stats.Binomial(n=12, p=0.4)] if hasattr(stats, "Binomial") else []),
]


@pytest.mark.parametrize("law", DISCRETE)
def test_a_discrete_law_is_the_inverse_of_its_distribution_function(law):
    z = np.random.default_rng(1).normal(size=200) * 1.7
    k = assembled({"k": law}, z[:, None])["k"]
    assert (law.cdf(k - 1) < ndtr(z) + 1e-14).all()
    assert (law.cdf(k) >= ndtr(z) - 1e-14).all()
    assert assembled([law, None], np.c_[z, z]).tolist() == np.c_[k, z].tolist()


@pytest.mark.parametrize(
    ("law", "in_arrays", "alone"),
    [
        (stats.poisson(3), np.int64, int),
        (stats.skellam(3, 4), np.int64, int),
        (stats.randint(-(2**15), 2**15 + 1), np.int64, int),
        (stats.rv_discrete(values=([0, 7], [0.5, 0.5])), np.int64, int),
        (stats.poisson(1e5), np.float64, int),
        (stats.poisson(3, loc=-(10**5)), np.float64, int),
        (stats.zipf(3), np.float64, int),
        (stats.rv_discrete(values=([0, 5 * 10**9], [1 - 1e-9, 1e-9])), np.float64, int),
        (stats.rv_discrete(values=([0.0, 7.0], [0.5, 0.5])), np.float64, float),
    ],
)
def test_only_small_integers_come_as_numpys(law, in_arrays, alone):
    density = as_density({"k": law, "c": GaussianCopula({"k": law}, [[1]])}, 2)
    x, point = density.assemble(np.zeros((3, 2))), one_point(density, np.zeros(2))
    assert x["k"].dtype == x["c"]["k"].dtype == in_arrays
    assert type(point["k"]) is type(point["c"]["k"]) is alone


@pytest.mark.parametrize(
    ("law", "power", "moment"),
    [
        (stats.rv_discrete(values=([0, 10**6, 5 * 10**9], [0.9, 0.09, 0.01])), 2, 2.5e17),
        (stats.poisson(1e5), 4, 1.00006e20),
    ],
)
def test_powers_of_large_integers_do_not_overflow(law, power, moment):
    result = mq.integrate(lambda x: x["k"] ** power, density={"k": law}, rtol=0.01, rng=1)
    assert result.estimate == pytest.approx(moment, rel=0.02)


@pytest.mark.parametrize(
    ("masses", "costs"),
    [
        ([0.6, 1e-4, 0.3999], [1, 1e4, 2]),
        ([0.5, 1e-4, 0.2998, 1e-4, 0.2], [1, 1e4, 2, 2e4, 3]),
    ],
)
def test_a_rare_value_between_common_ones_is_found(masses, costs):
    density = {"s": stats.rv_discrete(values=(range(len(masses)), masses))}
    result = mq.integrate(lambda x: np.array(costs)[x["s"]], density=density, rtol=0.01, rng=1)
    assert result.estimate == pytest.approx(np.dot(masses, costs), rel=0.02)


def test_rare_values_keep_their_masses_and_in_a_copula_their_order():
    masses = [1e-4, 0.5, 1e-3, 0.2, 2e-3, 5e-4, 0.2962, 2e-4]
    law, z = stats.rv_discrete(values=(range(8), masses)), ndtri(np.arange(0.5, 10**4) / 10**4)
    free = assembled({"k": law}, z[:, None])["k"]
    assert np.bincount(free) / 10**4 == pytest.approx(masses)
    assert list(dict.fromkeys(free)) == [0, 2, 1, 3, 6, 4, 5, 7]
    tied = assembled(GaussianCopula({"k": law}, [[1]]), z[:, None])["k"]
    assert tied.tolist() == sorted(free)


def test_a_heavy_discrete_tail_is_searched():
    # The tail of zipf(2) beyond k is 6 / (π² k), but for a term in 1 / k².
    k = assembled(stats.zipf(2), -ndtri(np.array([[1e-9]])))
    assert k.item() == pytest.approx(6e9 / np.pi**2, abs=2)


def test_discrete_values_that_are_not_whole_stay_floats():
    table = stats.rv_discrete(values=([0.5, 2.25], [0.25, 0.75]))
    x = assembled({"a": table, "b": stats.bernoulli(0.5, loc=0.1)}, np.array([[-1.0, -1], [0, 1]]))
    assert (x["a"].tolist(), x["b"].tolist()) == ([0.5, 2.25], [0.1, 1.1])


@pytest.mark.parametrize(
    ("density", "event", "chance"),
    [
        ({"k": stats.poisson(3)}, lambda x: x["k"] > 18, stats.poisson(3).sf(18)),
        (BrownianMotion(np.arange(1, 65) / 64), lambda w: w[:, -1] > 5, ndtr(-5)),
        (GaussianCopula([stats.expon()] * 2, 0.5), lambda y: y[:, 1] > 16, np.exp(-16)),
    ],
)
def test_auto_drifts_to_a_rare_event(density, event, chance):
    result = mq.integrate(event, density=density, rtol=0.02, rng=1)
    assert result.choices["drift"] > 3
    assert result.estimate == pytest.approx(chance, rel=0.04)


@pytest.mark.parametrize(("size", "sides"), [(np.positive, 1), (np.abs, 2)])
@pytest.mark.thorough(sample=2)
def test_auto_finds_a_rare_event_on_a_long_path(size, sides):
    path = BrownianMotion(np.arange(1, 501) / 500)
    result = mq.integrate(lambda w: size(w[:, -1]) > 4.5, density=path, n_evaluations=2**16, rng=1)
    assert result.estimate == pytest.approx(sides * ndtr(-4.5), rel=0.1)


@pytest.mark.parametrize(
    "covariance",
    [
        COVARIANCE,
        np.ones((4, 4)),
        np.diag([1.0, 0, 3]),
        0.3 + 0.7 * np.eye(9),
        COVARIANCE * np.outer([1e10, 1, 1e-6], [1e10, 1, 1e-6]),
    ],
)
def test_a_multivariate_normal_has_its_covariance_by_principal_components(covariance):
    mean = np.zeros(len(covariance))
    rows = factor(stats.multivariate_normal(mean, covariance, allow_singular=True))
    deviations = np.sqrt(np.diag(covariance))
    assert (abs(rows.T @ rows - covariance) <= 1e-13 * np.outer(deviations, deviations)).all()
    expected = np.linalg.eigvalsh(covariance)[::-1]
    assert (rows**2).sum(axis=1) == pytest.approx(expected, abs=1e-11 * expected[0])


def test_the_basis_among_equal_components_survives_rounding():
    covariance, noise = 0.3 + 0.7 * np.eye(9), np.random.default_rng(1).normal(size=(9, 9))
    nudged = stats.multivariate_normal(cov=covariance + 1e-15 * (noise + noise.T))
    assert factor(nudged) == pytest.approx(factor(stats.multivariate_normal(cov=covariance)))
    assert factor(stats.multivariate_normal(cov=np.eye(5))) == pytest.approx(np.eye(5))


@pytest.mark.parametrize("covariance", [None, 0.04, [[2.0]], COVARIANCE, np.ones((2, 2))])
@pytest.mark.parametrize(
    "times",
    [[2.0], [0, 1, 3], np.arange(1, 98) / 97, np.linspace(0, 2, 65), UNEVEN, 1.5 ** np.arange(60)],
)
def test_a_brownian_motion_has_its_covariance(times, covariance):
    motion = BrownianMotion(times, covariance)
    rows, in_time = factor(motion), np.minimum.outer(times, times)
    expected = np.kron(in_time, 1.0 if covariance is None else covariance)
    assert (
        abs(rows.T @ rows - expected) <= 1e-12 * np.sqrt(np.outer(*[expected.diagonal()] * 2))
    ).all()
    shape = assembled(motion, np.zeros((5, motion.dim))).shape
    assert shape == (5, len(times), *np.shape(covariance)[:1])
    leading = np.linalg.eigvalsh(expected)[::-1][:6].cumsum()
    assert (rows[:6] ** 2).sum(axis=1).cumsum() == pytest.approx(leading, rel=1e-3)


def test_a_very_long_uneven_path_needs_no_matrix():
    times = np.linspace(0.1, 1, 50_000) ** 2
    w = assembled(BrownianMotion(times), np.random.default_rng(1).normal(size=(2, 50_000)))
    steps = np.diff(w, prepend=0) / np.sqrt(np.diff(times, prepend=0))
    assert stats.kstest(steps.ravel(), "norm").pvalue > 1e-3


@pytest.mark.parametrize("kind", [pd.DataFrame, xr.DataArray])
def test_a_labelled_correlation_is_matched_by_name(kind):
    matrix = np.array([[1, 0.8, 0], [0.8, 1, -0.3], [0, -0.3, 1]])
    frame = pd.DataFrame(matrix, list("abc"), list("abc")).loc[list("cab"), list("bca")]
    x = assembled(GaussianCopula(dict.fromkeys("abc", stats.norm()), kind(frame)), np.eye(3))
    rows = np.transpose(list(x.values()))
    assert rows.T @ rows == pytest.approx(matrix)


def test_a_copula_reaches_beyond_the_rounding_of_its_probabilities():
    y = assembled(GaussianCopula([stats.pareto(2)], [[1]]), np.array([[12.0], [0.3]]))
    assert y[:, 0] == pytest.approx(ndtr([-12, -0.3]) ** -0.5)


def copula(correlation):
    return GaussianCopula({"a": None, "b": None}, correlation)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: copula([[1, 0.5], [0.4, 1]]), r"correlation is not symmetric: \[0, 1\] is 0.5"),
        (lambda: copula(1.001), "correlation has a negative eigenvalue"),
        (lambda: copula(np.nan), "correlation must be finite"),
        (lambda: copula(np.eye(3)), "correlation is 3 by 3, but there are 2"),
        (lambda: copula(2 * np.eye(2)), "correlation must have ones"),
        (lambda: copula([[1, 0], [0]]), "correlation must be an array of real"),
        (lambda: copula(pd.DataFrame(np.eye(2), [*"ax"], [*"ax"])), "correlation has the columns"),
        (lambda: GaussianCopula([None, 3], 0), r"marginals\[1\] must be a discrete or"),
        (lambda: GaussianCopula([], 0), "marginals must be a list"),
        (lambda: BrownianMotion([1], [[1e9, 40], [40, 1e-6]]), "covariance has a negative eigen"),
        (lambda: BrownianMotion([1], -1), "covariance has a negative eigenvalue"),
        (lambda: BrownianMotion([1], [1, 2]), "covariance must be a square matrix"),
        (lambda: BrownianMotion([1], np.broadcast_to(1.0, (10**5, 10**5))), "past the limit"),
        (lambda: BrownianMotion([1, 3, 2]), "times must rise, but 3 is followed by 2"),
        (lambda: BrownianMotion([-1, 2]), "times must be positive"),
        (lambda: BrownianMotion(252), "times must be a list"),
        (lambda: BrownianMotion(np.arange(60_000), np.eye(2)), "past the limit"),
        (lambda: stats.multivariate_normal(cov=[[1, 0.9], [0, 1]]), "covariance that is not symm"),
        (lambda: {"a": {"b": stats.poisson(-1)}}, r"\['a'\]\['b'\] has invalid parameters"),
        (lambda: {"a": stats.poisson}, "lacks its parameters"),
        (lambda: {"a": stats.poisson([1, 2])}, "arrays for parameters"),
        (lambda: {"a": stats.zipf(1.01)}, r"beyond 2\^53"),
        (lambda: {"a": Triangular(a=1, b=9)}, "have the mass 0.818"),
        (lambda: {"a": stats.poisson("3")}, "parameters that are no numbers"),
        (lambda: [BrownianMotion([1])], "or as a value of a dict"),
        (lambda: {"g": 9.81}, r"density\['g'\] must be a discrete or"),
        (lambda: {"r": 0.05}, r"in args, or through a closure\.$"),
        (lambda: {"r": stats.norm(3, 0)}, r"in args, or through a closure\.$"),
        (lambda: stats.multivariate_t([0, 0]), "density must be a discrete or"),
        (lambda: GaussianCopula([None] * 3, 0.5), "correlation must be a 3 by 3 matrix"),
        (lambda: {1: None, "1": None}, "2 names that read '1'"),
        (dict, "density is empty"),
    ],
)
def test_bad_laws_are_refused_by_name(make, words):
    with pytest.raises(mq.InputError, match=words):
        mq.integrate(lambda y: 0, density=make())


@pytest.mark.parametrize(
    "law", [{"n": stats.norm()}, stats.norm(), [stats.Normal()], BrownianMotion([1])]
)
def test_a_law_in_the_place_of_dim_is_pointed_to_density(law):
    with pytest.raises(mq.InputError, match="as density="):
        mq.integrate(model, law)


def test_a_dim_that_disagrees_is_refused():
    with pytest.raises(mq.InputError, match="fixes the dimension at 46, but dim=5"):
        mq.integrate(model, 5, density=mixed())


@pytest.mark.parametrize("budget", [130, 200, 300, 500, 700])
def test_the_short_pilot_of_a_long_path_spends_a_small_budget(budget):
    motion = BrownianMotion(np.arange(1, 101) / 100)
    result = mq.integrate(lambda w: np.cos(w[:, -1]), density=motion, n_evaluations=budget, rng=1)
    assert 0.95 * budget <= result.n_evaluations <= budget
    assert abs(result.estimate - np.exp(-0.5)) < 2 * result.error
