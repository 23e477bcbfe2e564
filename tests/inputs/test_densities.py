"""Densities as a user meets them: the values, the cost of setting up, and refusals."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
from scipy import special, stats

import medqmc_dask as mq

SMALL = {"n_points": 31, "rng": 1, "scheduler": "synchronous"}


def first(y):
    return y[:, 0]


def points_under(density, n_points=257, **options):
    seen = []

    def record(y):
        seen.append(y[:, 0].copy())
        return np.arange(len(y)) % 2

    options = SMALL | {"n_points": n_points, "method": "median"} | options
    mq.integrate(record, 1, density=density, **options)
    return np.concatenate(seen)


def counted(family, method):
    """A user's copy of a family of SciPy, and a list with the size of each call of a method."""
    sizes, kind = [], type(family)

    def count(self, x, *shapes):
        sizes.append(np.size(x))
        return getattr(kind, method)(self, x, *shapes)

    return type("Counted", (kind,), {method: count})(a=family.a, shapes=family.shapes), sizes


def test_a_log_uniform_density_over_300_powers_of_ten():
    density = stats.loguniform(1e-300, 1)
    r = mq.integrate(lambda y: np.log10(y[:, 0]), 1, density=density, rtol=1e-4, rng=1)
    assert r.estimate == pytest.approx(-150, rel=1e-4)


@pytest.mark.parametrize(
    ("density", "exact"),
    [
        (stats.gamma(0.06), lambda u: special.gammaincinv(0.06, u)),
        (stats.lognorm(30), lambda u: np.exp(30 * special.ndtri(u))),
        (stats.powerlaw(0.02, scale=1e100), lambda u: 1e100 * u**50),
        (stats.weibull_max(0.05), lambda u: -((-np.log(u)) ** 20)),
        (stats.exp(50 * stats.Normal()), lambda u: np.exp(50 * special.ndtri(u))),
        (stats.truncexpon(1e-12), lambda u: -np.log1p(u * np.expm1(-1e-12))),
    ],
    ids=["gamma", "lognormal", "power", "upper end", "new style", "short support"],
)
def test_points_near_a_finite_end_have_their_own_digits(density, exact):
    u = points_under(stats.uniform())
    np.testing.assert_allclose(points_under(density), exact(u), rtol=1e-11)


@pytest.mark.parametrize("bound", [5, 7.5, 9, 40])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.thorough(sample=3)
def test_a_normal_truncated_far_out(bound, sign):
    limits = {"lb": bound} if sign > 0 else {"ub": -bound}
    y = sign * points_under(stats.truncate(stats.Normal(), **limits), 7, n_estimates=3)
    u = points_under(stats.uniform(), 7, n_estimates=3)
    beyond = [float(mpmath.ncdf(-each) / mpmath.ncdf(-bound)) for each in y]
    np.testing.assert_allclose(beyond, 1 - u if sign > 0 else u, rtol=1e-8)


@pytest.mark.parametrize(("family", "shape"), [(stats.exponnorm, 1.5), (stats.vonmises, 2)])
def test_a_small_run_makes_few_calls_where_scipy_searches_for_each_quantile(family, shape):
    copy, sizes = counted(family, "_cdf")
    r = mq.integrate(first, 1, density=copy(shape), **SMALL)
    assert abs(r.estimate - family.mean(shape)) < 0.1
    calls = len(sizes)
    copy.ppf(np.linspace(0.01, 0.99, 31), shape)
    assert calls < 3 * (len(sizes) - calls)  # The run has eleven times as many points.


def test_the_quantiles_that_a_run_takes_grow_as_the_logarithm_of_its_size():
    for n_points, most in [(31, 600), (2**16, 1200)]:
        copy, sizes = counted(stats.gamma, "_ppf")
        upper, upper_sizes = counted(copy, "_isf")
        points_under(upper(2.5), n_points)
        assert 0 < sum(sizes) + sum(upper_sizes) < most


def test_a_quantile_with_noise_in_its_last_digits_is_still_tabulated():
    sizes = []

    class Searched(stats.rv_continuous):
        def _ppf(self, q):
            sizes.append(q.size)
            return special.logit(q) * (1 + 1e-11 * np.sin(1e9 * q))

    y = points_under(Searched()(), 2**14)
    np.testing.assert_allclose(y, points_under(stats.logistic(), 2**14), rtol=1e-9, atol=1e-10)
    assert sum(sizes) < 1500


class OnlyPdf(stats.rv_continuous):
    def _pdf(self, x):
        return np.exp(-x)


class OnlyCdf(stats.rv_continuous):
    def _cdf(self, x):
        return 1 - np.exp(-x)


class Holed(type(stats.expon)):
    """Its quantile function fails in three ways."""

    def _ppf(self, q):
        if (abs(q - 0.2) < 0.01).any():
            raise RuntimeError("The search failed.")
        return np.select([abs(q - 0.3) < 0.01, q < 0.01], [np.nan, -np.inf], -np.log1p(-q))


@pytest.mark.parametrize("kind", [OnlyPdf, OnlyCdf, Holed])
def test_a_users_class_with_a_missing_or_broken_quantile(kind):
    u = points_under(stats.uniform(), 31)
    np.testing.assert_allclose(points_under(kind(a=0)(), 31), -np.log1p(-u), rtol=1e-9)


def test_a_stable_distribution_keeps_its_parameterization():
    from medqmc_dask.inputs._densities import as_density

    density = stats.levy_stable(1.5, 0.5)
    density.parameterization = "S0"
    [marginal] = as_density(density, 1).marginals
    assert density.cdf(marginal.ppf(0.3)) == pytest.approx(0.3)


@pytest.mark.parametrize("make", [lambda: OnlyCdf(a=0)(), lambda: stats.abs(stats.Normal(mu=1))])
def test_a_points_bits_depend_on_neither_history_nor_batches_nor_threads(make):
    from medqmc_dask.inputs._densities import as_density

    def mapped(density, u):
        y = u[None].copy()
        density.quantile(y)
        return y[0]

    u = np.append(np.random.default_rng(0).random(60), [2.0**-30, 2.0**-50, 0.5, 1 - 2.0**-45])
    whole, density = mapped(as_density(make(), 1), u), as_density(make(), 1)
    mapped(density, u[-9:])
    density = pickle.loads(pickle.dumps(density))
    with ThreadPoolExecutor(4) as pool:
        parts = list(pool.map(lambda part: mapped(density, part), np.array_split(u, 32)))
    np.testing.assert_array_equal(np.concatenate(parts), whole)


def test_a_normal_inside_another_distribution_keeps_its_parameters_in_other_processes():
    density = stats.Mixture([stats.Normal(mu=5, sigma=2), stats.exp(stats.Normal(mu=1))])
    options = {"density": density, "n_points": 4099, "method": mq.methods.Median(widen=2), "rng": 1}
    far = mq.integrate(lambda y: y[:, 0], 1, scheduler="processes", **options)
    near = mq.integrate(lambda y: y[:, 0], 1, scheduler="synchronous", **options)
    np.testing.assert_array_equal(far.estimates, near.estimates)
    assert far.estimate == pytest.approx((5 + np.exp(1.5)) / 2, rel=1e-4)


class Contradictory(type(stats.expon)):
    def _ppf(self, q):
        return 2 * q

    def _cdf(self, x):
        return np.minimum(x / 3, 1)


@pytest.mark.parametrize(
    ("density", "cause"),
    [
        (stats.gamma(-1), "invalid parameters"),
        (stats.Normal(sigma=-1), "invalid parameters"),
        (stats.pareto(0.001), "beyond the largest floating-point number"),
        (stats.norm(0, 1e308), "beyond the largest floating-point number"),
        (stats.t(0.02), "beyond 1e150"),
        (stats.norm(1e20, 1), r"on the one number 1e\+20"),
        (Contradictory(a=0)(), "agrees with its density"),
    ],
)
def test_a_refusal_names_the_cause(density, cause):
    with pytest.raises(mq.InputError, match=cause) as caught:
        mq.integrate(first, 2, density=[None, density], **SMALL)
    assert caught.value.argument == "density"
    assert str(caught.value).startswith("density[1] ")


def subclass(a=None, b=None, **functions):
    methods = {name: staticmethod(function) for name, function in functions.items()}
    return type("Own", (stats.rv_continuous,), methods)(a=a, b=b)


@pytest.mark.parametrize(
    ("density", "mass"),
    [
        (subclass(_pdf=lambda x: np.exp(-x * x / 2)), "2.506628"),
        (subclass(0, 1, _pdf=lambda x: 3 * x), "1.5"),
        (subclass(0, 1, _pdf=lambda x: x)(loc=2, scale=3), "0.5"),
        (subclass(0, 1, _pdf=lambda x: 2.02 * x), "1.01"),
        (subclass(_pdf=lambda x: stats.norm._pdf(x) + stats.norm._pdf(x - 50)), "2"),
        (subclass(0, 1, _cdf=lambda x: 1.5 * x * x), "1.5"),
        (subclass(0, 1, _cdf=lambda x: x / 2), "0.5"),
        (subclass(0, _cdf=lambda x: special.ndtr(x)), "0.5"),
        (subclass(0, _cdf=lambda x: -2 * np.expm1(-x)), "2"),
    ],
)
def test_a_density_that_is_not_normalised_is_refused(density, mass):
    with pytest.raises(mq.InputError, match=f"total mass is {mass}, not 1") as caught:
        mq.integrate(first, 1, density=density, **SMALL)
    assert caught.value.argument == "density"


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="This form needs SciPy 1.16.")
def test_a_new_style_density_must_be_normalised_too():
    class Ramp:
        __make_distribution_version__ = "1.16.0"

        def __init__(self):
            self.parameters, self.support = {"k": (0, np.inf)}, (0, 1)

        def pdf(self, x, k):
            return k * x

    ramp = stats.make_distribution(Ramp())
    r = mq.integrate(first, 1, density=ramp(k=2), **SMALL)
    assert r.estimate == pytest.approx(2 / 3, abs=0.02)
    with pytest.raises(mq.InputError, match=r"total mass is 1\.5"):
        mq.integrate(first, 1, density=ramp(k=3), **SMALL)


def test_a_rounded_constant_gets_a_warning():
    with pytest.warns(mq.AccuracyWarning, match="total mass is 1.0001"):
        mq.integrate(first, 1, density=subclass(0, 1, _pdf=lambda x: 2.0002 * x), **SMALL)


@pytest.mark.parametrize(
    "density",
    [
        subclass(_pdf=lambda x: stats.norm._pdf(x - 300)),
        subclass(_pdf=lambda x: 1e8 * stats.norm._pdf(1e8 * x)),
        subclass(_pdf=lambda x: 1e-12 * stats.norm._pdf(1e-12 * x)),
        subclass(_pdf=lambda x: np.exp(x) / (1 + np.exp(x)) ** 2),
        subclass(_pdf=lambda x: 1 / 1.001 if 0 < x < 1.001 else 0.0),
        subclass(_pdf=lambda x: np.sinc(x) ** 2),
        subclass(1, _pdf=lambda x: 0.1 * x**-1.1),
        subclass(0, 1, _pdf=lambda x: 0.1 * (1 - x) ** -0.9),
        subclass(0, 1, _cdf=lambda x: 1 - (1 - x) ** 0.02),
        subclass(0, 1, _ppf=lambda q: q**0.5, _pdf=lambda x: x),
    ],
    ids=["far", "narrow", "wide", "NaN", "jump", "waves", "heavy", "pole", "cdf", "own quantile"],
)
def test_a_mass_of_one_passes_though_it_is_hard_to_integrate(density):
    from medqmc_dask.inputs._subclasses import total_mass
    from medqmc_dask.inputs._tails import quietly

    with quietly(), np.errstate(all="ignore"):
        assert total_mass(density, ()) == 1


@pytest.mark.parametrize("name", ["_logpdf", "pdf"])
def test_a_class_that_scipy_can_derive_nothing_from_is_refused_before_any_call(name):
    calls = []
    with pytest.raises(mq.InputError, match="add a _pdf"):
        mq.integrate(first, 1, density=subclass(0, **{name: calls.append}), **SMALL)
    assert not calls


@pytest.mark.parametrize(
    "make",
    [
        lambda: stats.Normal(mu=0, sigma=-1),
        lambda: stats.Uniform(a=2, b=1),
        lambda: stats.make_distribution(stats.gamma)(a=-1),
    ],
)
def test_parameters_that_scipy_has_discarded_are_not_invented(make):
    with pytest.raises(mq.InputError, match="invalid parameters") as caught:
        mq.integrate(first, 1, density=make(), **SMALL)
    assert "nan" not in str(caught.value)


def test_a_density_that_raises_is_not_said_to_have_no_mass():
    with pytest.raises(mq.InputError, match="raised TypeError"):
        mq.integrate(first, 1, density=subclass(0, 1, _pdf=lambda x: x + "1"), **SMALL)
