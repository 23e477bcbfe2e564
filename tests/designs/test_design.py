"""A design's estimate is that of ``integrate``, and its points are those of a study's cell."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.stats import qmc

import medqmc_dask as mq
from medqmc_dask.methods import CBC, Engine, Lattice, Median, Method, MonteCarlo, Sobol

SPACE = mq.Space(weights=[1, 1 / 4, 1 / 9], psi=mq.Psi.exponential(1 / 16))


class Strata(Method):
    def __init__(self):
        self.name = "strata"

    def points(self, n_points, dim, rng):
        cells = rng.permuted(np.tile(np.arange(n_points), (dim, 1)), axis=1).T
        return (cells + rng.random((n_points, dim))) / n_points


METHODS = {
    "median": "median",
    "tent": Median(tent=True),
    "screen": Median(screen=True),
    "widen": Median(widen=[1.5, 1.2]),
    "truncate": Median(truncate=[5, 5]),
    "narrow box": Median(truncate=1.5),
    "all options": Median(tent=True, screen=4, truncate=[6], widen=[1, 1.3]),
    "cbc": CBC(SPACE),
    "folded cbc": CBC(SPACE, tent=True, widen=1.1),
    "lattice": Lattice([1, 47, 55]),
    "sobol": "sobol",
    "linear": Sobol(scramble="linear", median=True, widen=1.2),
    "mc": "mc",
    "wide mc": MonteCarlo(widen=1.3),
    "halton": Engine(qmc.Halton),
    "unscrambled": Engine(qmc.Halton, scramble=False),
    "own": Strata(),
}


def smooth(y):
    """It rounds alike in any batch and memory order."""
    return 1 / (1 + y[:, 0] * y[:, 0]) + y[:, 1] * y[:, 2] / 8


def several(y):
    return np.c_[smooth(y), y[:, 0] > 1, y[:, 1] > 9, abs(y[:, 2])]


def with_warnings(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), [(each.category, str(each.message)) for each in caught]


def assert_same(func, dim, on_failure="raise", **options):
    """Returns the warnings."""
    handling = {"on_failure": on_failure}
    expected, doubts = with_warnings(lambda: mq.integrate(func, dim, rng=5, **options, **handling))
    d = mq.design(dim, rng=5, **options)
    found, own_doubts = with_warnings(lambda: d.estimate(func(d.points), **handling))
    np.testing.assert_equal(found.to_dict(), expected.to_dict())
    assert (type(found.estimate), own_doubts) == (type(expected.estimate), doubts)
    return doubts


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
@pytest.mark.parametrize(
    "options",
    [
        {"n_points": 127},
        {"n_points": 9001, "n_estimates": 3, "confidence": 0.9},
        {"n_points": 256, "density": stats.t(5), "batch_size": 100},
        {"n_evaluations": 1500, "log": True},
        {"n_points": 61, "n_estimates": 1, "density": [stats.uniform(), None, stats.expon()]},
    ],
    ids=["small", "long rules", "density", "budget of logs", "one rule"],
)
def test_the_result_is_that_of_integrate_to_the_bit(method, options):
    for func in (smooth, several):
        assert_same(func, 3, method=method, **options)


@pytest.mark.parametrize("name", ["median", "all options", "sobol", "own"])
def test_named_inputs(name):
    density = {
        "load": stats.gumbel_r(5),
        "parts": stats.poisson(3),
        "path": mq.inputs.BrownianMotion([1, 2, 3]),
        "pair": stats.multivariate_normal([0, 1], [[1, 0.5], [0.5, 2]]),
    }

    def func(x):
        return x["load"] / (1 + x["parts"]) + x["path"][:, 2] * x["pair"][:, 1]

    assert_same(func, None, density=density, method=METHODS[name], n_points=127)
    points = mq.design(density=density, n_points=127).points
    assert [x.shape for x in points.values()] == [(1397,), (1397,), (1397, 3), (1397, 2)]


def grid(y):
    return several(y)[:, [0, 3], None] * [1, 2, 3]


FORMS = {
    "array": grid,
    "dict": lambda y: {"price": smooth(y), "grid": grid(y)},
    "series": lambda y: pd.Series(smooth(y), name="price"),
    "frame": lambda y: pd.DataFrame({"a": smooth(y), "b": y[:, 0]}),
    "labelled": lambda y: xr.DataArray(grid(y), dims=["n", "i", "t"], coords={"t": [1, 2, 4]}),
    "lists": lambda y: grid(y).tolist(),
}


@pytest.mark.parametrize("func", FORMS.values(), ids=FORMS)
def test_values_keep_their_form(func):
    assert_same(func, 3, method="median", n_points=127)
    d = mq.design(3, n_points=127, rng=5)
    expected = mq.integrate(func, 3, method="median", n_points=127, rng=5)
    xr.testing.assert_equal(d.estimate(func(d.points)).to_xarray(), expected.to_xarray())


@pytest.mark.parametrize("name", ["median", "all options", "sobol", "wide mc"])
@pytest.mark.parametrize("on_failure", ["omit", 2.5])
@pytest.mark.parametrize("log", [False, True])
def test_failed_runs(name, on_failure, log):
    def fragile(y):
        return np.where(y[:, 1] > 1.5, np.nan, smooth(y))

    doubts = assert_same(fragile, 3, on_failure, method=METHODS[name], n_points=1021, log=log)
    assert any("conditional on success" in text for _, text in doubts) == (on_failure == "omit")


def test_a_list_of_single_runs_with_failures():
    def run(x):
        return None if x["a"] > 1 else {"sum": x["a"] + x["b"], "both": [x["a"], x["b"]]}

    options = {"density": {"a": None, "b": stats.expon()}, "n_points": 31, "method": "mc", "rng": 1}
    expected = mq.integrate(run, vectorized=False, on_failure=0, **options)
    d = mq.design(batch_size=64, **options)
    found = d.estimate([run(x) for x in pd.DataFrame(d.points).to_dict("records")], on_failure=0)
    np.testing.assert_equal(found.to_dict(), expected.to_dict())
    assert found.n_failed == np.count_nonzero(d.points["a"] > 1) > 0
    np.testing.assert_array_equal(found.failures["a"], d.points["a"][d.points["a"] > 1])


def test_it_warns_as_integrate_does():
    ((category, text),) = assert_same(lambda y: y[:, 0] > 9, 3, method="median", n_points=127)
    assert category is mq.AccuracyWarning
    assert "Don't trust" in text


def test_the_points_are_those_that_a_function_receives():
    seen = []

    def watched(y):
        seen.append(y.copy())
        return smooth(y)

    mq.integrate(watched, 3, n_points=127, method="median", rng=1, scheduler="synchronous")
    points = mq.design(3, n_points=127, rng=1).points
    np.testing.assert_array_equal(points, seen[-1])
    assert points.flags.c_contiguous


@pytest.mark.parametrize("name", ["median", "screen", "cbc", "lattice"])
def test_z_and_shifts_give_the_points(name):
    d = mq.design(3, n_points=127, n_estimates=5, method=METHODS[name], rng=2)
    assert d.z.shape == d.shifts.shape == (5, 3)
    cube = (np.arange(127)[:, None] * d.z[:, None] % 127 / 127 + d.shifts[:, None]) % 1
    np.testing.assert_allclose(stats.norm.cdf(d.points), cube.reshape(-1, 3), rtol=0, atol=1e-14)


@pytest.mark.parametrize("name", ["sobol", "linear", "mc", "halton", "own"])
def test_other_methods_have_no_z(name):
    d = mq.design(3, n_points=64, method=METHODS[name], rng=2)
    assert (d.z, d.shifts, d.points.shape) == (None, None, (704, 3))


@pytest.mark.parametrize("name", ["median", "widen", "all options", "wide mc"])
def test_the_weights_give_the_single_estimates(name):
    d = mq.design(3, n_points=1021, method=METHODS[name], rng=2)
    by_hand = 11 * (d.weights * smooth(d.points)).reshape(11, -1).sum(axis=1)
    np.testing.assert_allclose(d.estimate(smooth(d.points)).estimates, by_hand, rtol=1e-12)
    kept = mq.integrate(smooth, 3, n_points=1021, method=METHODS[name], rng=2, keep_samples=True)
    np.testing.assert_allclose(d.weights, kept.samples["weight"], rtol=1e-14)


def test_a_replicate_is_that_cell_of_a_study():
    methods = {name: METHODS[name] for name in ("median", "all options", "cbc", "linear", "own")}
    ds = mq.run_study(smooth, 3, n_points=251, methods=methods, replicates=3, rng=4)
    for label, method in methods.items():
        d = mq.design(3, n_points=251, method={label: method}, rng=4, replicate=2)
        result, _ = with_warnings(lambda d=d: d.estimate(smooth(d.points)))
        cell = ds.sel({"N": 251, "method": label, "replicate": 2})
        np.testing.assert_array_equal(result.estimates, cell["estimates"])
        assert result.estimate == cell["estimate"]


def test_a_result_names_its_design():
    r = mq.integrate(smooth, 3, n_evaluations=3000, method=Median(tent=True), n_estimates=5)
    d = mq.design(3, n_points=r.n_points, method=r.method, rng=r.seed)
    assert d.estimate(smooth(d.points)).estimate == r.estimate


def test_a_design_outlasts_a_pickle_and_changes_to_its_points():
    d = mq.design(3, n_points=127, method=METHODS["widen"])
    values = smooth(d.points)
    kept, first = values.copy(), d.estimate(values)
    d.points[:] = 0
    for again in (d, pickle.loads(pickle.dumps(d))):
        assert again.estimate(values.tolist()).to_dict() == first.to_dict()
    np.testing.assert_array_equal(values, kept)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "auto"}, "by the values that it has seen"),
        ({"n_points": None}, "needs n_points or n_evaluations"),
        ({"dim": None}, "dim is missing"),
        ({"dim": [2, 3]}, "dim must be an integer"),
        ({"n_estimates": 4}, "odd"),
        ({"replicate": -1}, "replicate must be at least 0"),
        ({"method": ["median", "mc"]}, "one method"),
    ],
)
def test_a_refusal_suggests_a_call_that_works(options, words):
    options = {"dim": 2, "n_points": 31} | options
    with pytest.raises(mq.InputError, match=words) as caught:
        mq.design(**options)
    assert len(mq.design(**options | caught.value.suggestion).points) > 31


@pytest.mark.parametrize("size", [{"n_points": 2**30}, {"n_evaluations": 10**12}])
def test_the_size_has_a_limit(size):
    with pytest.raises(mq.InputError, match="limit of 134217728 coordinates") as caught:
        mq.design(1000, **size)
    assert len(mq.design(1000, **caught.value.suggestion)) * 1000 <= 2**27


@pytest.mark.parametrize(
    "values", [np.ones(340), np.ones((11, 31)), np.ones((2, 341)), 1.0, [], ["a"] * 341, None]
)
def test_values_must_fit_the_points(values):
    with pytest.raises(mq.InputError, match=r"^values must"):
        mq.design(2, n_points=31).estimate(values)


def test_a_shuffled_table_is_refused():
    d = mq.design(3, n_points=31, rng=1)
    table = pd.DataFrame({"f": smooth(d.points)}).sort_values("f")
    for values in (table, table["f"], dict(table)):
        with pytest.raises(mq.InputError, match="sort_index"):
            d.estimate(values)
    from_iterator = d.estimate(iter(smooth(d.points)))
    assert d.estimate(table["f"].sort_index()).estimate == from_iterator.estimate


@pytest.mark.parametrize("label", [str, float, "run{}.out".format, lambda i: divmod(i, 31)])
def test_an_index_of_other_labels_shows_the_order_too(label):
    d = mq.design(3, n_points=31, rng=1)
    values = pd.Series(smooth(d.points), index=pd.Index([label(i) for i in range(len(d))]))
    right = d.estimate(smooth(d.points)).estimate
    assert d.estimate(values).estimate == right
    assert d.estimate(values.set_axis(d.points[:, 0])).estimate == right
    with pytest.raises(mq.InputError, match="index is shuffled"):
        d.estimate(values.loc[sorted(values.index, key=str)])


def test_a_bad_value_is_named_by_its_point():
    d = mq.design(3, n_points=1021)
    values = smooth(d.points)
    values[9000] = np.nan
    with pytest.raises(mq.IntegrandError, match="nan") as caught:
        d.estimate(values)
    np.testing.assert_array_equal(caught.value.point, d.points[9000])
