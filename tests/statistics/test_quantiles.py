import tracemalloc

import numpy as np
import pytest
from scipy import stats

import medqmc_dask as mq
from tests.integrands import LOSSES


def plane(y):
    return y.sum(axis=1) / np.sqrt(y.shape[1])


def first(y):
    return y[:, 0]


def assert_holds(result, exact, within):
    assert np.all(np.abs(result.estimate - exact) <= 2 * result.error)
    assert np.all(result.error <= within)


def shortfall_of(law, q):
    """Of a discrete law: the mean of its largest share 1 - q."""
    values = np.arange(law.ppf(1 - 1e-14) + 1)
    return values @ np.diff(np.maximum(law.cdf(np.r_[-1, values]), q)) / (1 - q)


@pytest.mark.parametrize("case", LOSSES.values(), ids=LOSSES)
def test_losses(case):
    options = {"q": 0.999, "density": case.density, "n_evaluations": 2**14}
    assert_holds(mq.quantile(case.func, case.dim, **options), case.quantile, 0.015 * case.quantile)
    result = mq.expected_shortfall(case.func, case.dim, **options)
    assert_holds(result, case.shortfall, 0.015 * case.shortfall)


def test_both_tails_and_the_middle_in_any_order():
    q = np.array([0.5, 1e-9, 0.999, 0.25, 1 - 1e-7, 0.999])
    result = mq.quantile(plane, 8, q=q, n_evaluations=40_000)
    assert_holds(result, stats.norm.ppf(q), 0.04)
    assert result.estimates.shape == (11, 6)
    assert result.to_xarray()["q"].values.tolist() == q.tolist()
    shortfall = mq.expected_shortfall(plane, 8, q=q, n_evaluations=40_000)
    assert_holds(shortfall, stats.norm.pdf(stats.norm.ppf(q)) / (1 - q), 0.04)


def test_many_quantiles_never_fall():
    q = np.linspace(0.005, 0.995, 199)
    result = mq.quantile(lambda y: (y * y).sum(axis=1), 4, q=q, n_evaluations=30_000)
    assert (np.diff(result.estimate) >= 0).all()
    assert_holds(result, stats.chi2.ppf(q, 4), 0.6)


@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-200), (-3e200, 1e200)])
def test_an_offset_or_a_scale_costs_nothing(offset, scale):
    def loss(y):
        return offset + scale * plane(y)

    z = stats.norm.ppf(0.99)
    assert_holds(mq.quantile(loss, 3, q=0.99, n_evaluations=9000), offset + scale * z, 0.01 * scale)
    exact = offset + scale * stats.norm.pdf(z) / 0.01
    assert_holds(mq.expected_shortfall(loss, 3, q=0.99, n_evaluations=9000), exact, 0.01 * scale)


def test_a_discrete_output_gets_its_own_values():
    law, q = stats.poisson(12), [0.02, 0.5, 0.9, 0.9999]
    options = {"q": q, "density": stats.poisson(4), "n_evaluations": 60_000}
    result = mq.quantile(lambda y: y.sum(axis=1), 3, **options)
    assert set(result.estimate) <= set(range(40))
    assert (np.abs(result.estimate - law.ppf(q)) <= result.error).all()
    assert result.estimate[1] == law.ppf(0.5)
    assert result.error[1] == 0
    shortfall = mq.expected_shortfall(lambda y: y.sum(axis=1), 3, **options)
    assert_holds(shortfall, [shortfall_of(law, each) for each in q], 0.2)


def test_a_level_on_a_step_of_the_distribution_gets_a_bar_over_both_values():
    result = mq.quantile(first, 1, density=stats.randint(1, 7), q=0.5, n_evaluations=5000)
    assert result.estimate in (3, 4)
    assert result.error == 1


def test_atoms_beside_a_continuous_part():
    def layer(y):
        return np.clip(plane(y) - 1, 0, 1.5)  # It is 0 up to q = 0.84, and 1.5 from 0.994 on.

    result = mq.quantile(layer, 3, q=[0.5, 0.95, 0.999], n_evaluations=20_000)
    assert result.estimate[[0, 2]].tolist() == [0, 1.5]
    assert result.error[[0, 2]].tolist() == [0, 0]
    assert_holds(result, [0, stats.norm.ppf(0.95) - 1, 1.5], 0.03)
    mean = stats.norm.expect(lambda x: np.clip(x - 1, 0, 1.5), points=[1, 2.5], lb=0, ub=10)
    shortfall = mq.expected_shortfall(layer, 3, q=[0.5, 0.999], n_evaluations=20_000)
    assert_holds(shortfall, [mean / 0.5, 1.5], 0.005)


def test_a_rare_loss_behind_an_atom():
    def loss(y):
        return np.maximum(plane(y) - 4, 0)

    z = stats.norm.isf(1e-6)
    assert_holds(mq.quantile(loss, 5, q=[0.99, 1 - 1e-6], n_evaluations=20_000), [0, z - 4], 0.02)
    exact = (stats.norm.pdf(4) - 4 * stats.norm.sf(4)) / 0.01
    assert_holds(mq.expected_shortfall(loss, 5, q=0.99, n_evaluations=20_000), exact, 0.1 * exact)


def test_a_heavy_tail():
    law = stats.t(3)
    result = mq.expected_shortfall(first, 2, density=law, q=0.999, n_evaluations=20_000)
    assert_holds(result, law.expect(lambda x: x, lb=law.ppf(0.999)) / 0.001, 0.1)


def test_the_median_between_heavy_tails():
    assert_holds(mq.quantile(first, 1, density=stats.cauchy(), q=0.5, n_evaluations=9000), 0, 0.02)


def test_an_infinite_shortfall_gets_a_warning():
    with pytest.warns(mq.AccuracyWarning):
        mq.expected_shortfall(first, 1, density=stats.cauchy(), q=0.99, n_evaluations=20_000)


def test_it_inverts_the_distribution_function_of_its_own_weighted_samples():
    options = {"q": 0.99, "n_evaluations": 3000, "keep_samples": True, "rng": 1}
    result = mq.quantile(lambda y: np.exp(y).sum(axis=1), 3, **options)
    values, weights = (result.samples[name].values for name in ("value", "weight"))
    order = np.argsort(-values)
    place = weights[order].cumsum().searchsorted(0.01)
    assert values[order[place + 3]] <= result.estimate <= values[order[place - 3]]
    shortfall = mq.expected_shortfall(lambda y: np.exp(y).sum(axis=1), 3, **options)
    values, weights = (shortfall.samples[name].values for name in ("value", "weight"))
    least = min(t + weights @ np.maximum(values - t, 0) / 0.01 for t in values)
    assert shortfall.estimate == pytest.approx(least, abs=shortfall.error / 20)


@pytest.mark.parametrize("verb", [mq.quantile, mq.expected_shortfall])
@pytest.mark.thorough(sample=2)
def test_the_bars_cover(verb):
    law = stats.chi2(5)
    t = law.ppf(0.99)
    exact = t if verb is mq.quantile else law.expect(lambda x: x, lb=t) / 0.01
    runs = [
        verb(lambda y: (y * y).sum(axis=1), 5, q=0.99, n_evaluations=5000, rng=s) for s in range(40)
    ]
    assert sum(abs(run.estimate - exact) <= run.error for run in runs) >= 36


def test_what_is_held_does_not_grow_with_the_points():
    """Eight million values and their weights would take 128 MB."""
    options = {"q": 0.999, "method": "mc", "scheduler": "synchronous", "rng": 1}
    mq.quantile(first, 1, n_evaluations=2000, **options)
    tracemalloc.start()
    try:
        result = mq.quantile(first, 1, n_evaluations=8_000_000, **options)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 32e6
    assert_holds(result, stats.norm.ppf(0.999), 1e-3)


@pytest.mark.parametrize("verb", [mq.quantile, mq.expected_shortfall])
@pytest.mark.parametrize("q", [0, 1, 99.9, -0.1, np.nan, None, "0.5", [], [[0.5]], [0.5, 1]])
def test_a_bad_level(verb, q):
    with pytest.raises(mq.InputError, match="q must be a number between 0 and 1"):
        verb(plane, 2, q=q)


def test_too_many_outputs_are_refused():
    with pytest.raises(mq.InputError, match="limits are 2,048 outputs"):
        mq.quantile(lambda y: y.repeat(3000, axis=1), 1, q=0.5)


@pytest.mark.parametrize(
    ("func", "law", "q", "exact", "share"),
    [
        (first, stats.expon(), 1e-6, -np.log1p(-1e-6), 4e-4),
        (lambda y: np.maximum(y[:, 0], 0), None, 0.999, stats.norm.ppf(0.999), 3e-5),
    ],
)
def test_a_distant_atom_sets_no_floor_to_the_bar(func, law, q, exact, share):
    """The finest bin is over twice as wide as this share of the quantile."""
    result = mq.quantile(func, 1, density=law, q=q, n_evaluations=400_000)
    assert_holds(result, exact, share * exact)


def test_a_constant_is_called_one():
    with pytest.warns(mq.AccuracyWarning, match="the same value"):
        assert mq.quantile(lambda y: 0 * y[:, 0] + 2, 2, q=0.99, n_evaluations=5000).estimate == 2


def test_hints_name_what_was_meant():
    with pytest.raises(TypeError, match="Did you mean 'rng'"):
        mq.quantile(first, 1, q=0.9, seed=1)
    with pytest.raises(mq.InputError, match=r"q=0\.999\b"):
        mq.quantile(first, 1, q=99.9)
