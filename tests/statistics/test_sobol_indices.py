import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from scipy import stats

import medqmc_dask as mq
from medqmc_dask._engine.parcel import Parcel
from medqmc_dask._points.pick_freeze import PairDensity
from medqmc_dask.inputs._densities import as_density
from tests.integrands import SENSITIVITIES

ISHIGAMI = SENSITIVITIES["ishigami"]


def assert_holds(s, first, total, within=0.05):
    for result, exact in ((s.first_order, first), (s.total_order, total)):
        assert np.all(np.abs(result.estimate - exact) <= 2 * result.error + 1e-7)
        assert np.all(result.error <= within)


def model(y):
    """The variance is 1 + 4 + 4: of the first input, the second, and the last two together."""
    return y[:, 0] + 2 * y[:, 1] + 2 * y[:, 2] * y[:, 3]


@pytest.mark.parametrize("case", SENSITIVITIES.values(), ids=SENSITIVITIES)
def test_known_indices(case):
    s = mq.sobol_indices(
        case.func, case.dim, density=case.density, n_evaluations=4096 * (case.dim + 2)
    )
    assert_holds(s, case.first_order, case.total_order)
    assert s.inputs == tuple(range(case.dim))


def test_the_bars_cover():
    exact, options = [ISHIGAMI.first_order, ISHIGAMI.total_order], {"density": ISHIGAMI.density}
    runs = [
        mq.sobol_indices(ISHIGAMI.func, 3, n_evaluations=5000, rng=s, **options) for s in range(60)
    ]
    covered = [np.abs(s.whole.estimate - exact) <= s.whole.error for s in runs]
    assert np.sum(covered, axis=0).min() >= 54


def test_rows_that_agree_by_accident_get_no_tiny_bar():
    """Here all rows can be exact for sin² but for one frequency, which they share."""
    for seed in range(20):
        d = mq.design(3, kind="sobol_indices", density=ISHIGAMI.density, n_points=128, rng=seed)
        total = d.estimate(ISHIGAMI.func(d.points)).total_order
        assert abs(total.estimate[1] - ISHIGAMI.total_order[1]) <= 3 * total.error[1]


@pytest.mark.parametrize("pairs", [64, 128])
def test_many_inputs_on_a_small_lattice_get_no_tiny_bar(pairs):
    """There are more coordinates than the lattice has components."""
    slopes = np.linspace(1, 0.1, 30)
    for seed in range(40):
        s = mq.sobol_indices(lambda y: y @ slopes, 30, n_evaluations=32 * pairs, rng=seed)
        misses = np.abs(s.total_order.estimate - slopes**2 / (slopes @ slopes))
        assert np.all(misses <= 10 * s.total_order.error)


def test_the_pilot_ranks_the_inputs_and_finds_the_periodic_ones():
    def func(u):
        return 0.01 * u[:, 0] + np.sin(2 * np.pi * u[:, 1]) + 30 * u[:, 2]

    choices = mq.sobol_indices(func, 3, density=stats.uniform(), n_points=101).whole.choices
    assert choices == {"leading": [2, 1, 0], "periodic": [1]}


def test_an_offset_costs_nothing_and_an_unused_input_gets_zero():
    s = mq.sobol_indices(lambda y: 1e10 + model(y), 5, n_evaluations=40_000, batch_size=100)
    assert_holds(s, np.array([1, 4, 0, 0, 0]) / 9, np.array([1, 4, 4, 4, 0]) / 9)
    assert s.first_order.estimate[4] == s.total_order.estimate[4] == 0


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_values_without_a_square_get_a_warning_and_no_bar(scale):
    with pytest.warns(mq.AccuracyWarning, match="scale them"):
        s = mq.sobol_indices(lambda y: scale * model(y), 4, n_evaluations=4000)
    assert np.isinf(s.total_order.error).all()
    assert np.isfinite(s.total_order.estimate).all()


def test_a_rare_event_gets_a_warning_and_a_mild_tail_none():
    with pytest.warns(mq.AccuracyWarning, match="a few points carry the variance"):
        mq.sobol_indices(lambda y: y[:, 1] / 100 + (y[:, 0] > 3), 2, n_evaluations=4000, rng=1)
    assert_holds(
        mq.sobol_indices(lambda y: y[:, 0] ** 2, 2, n_evaluations=8000), [1, 0], [1, 0], 0.1
    )


@pytest.mark.parametrize(("chance", "size"), [(1e-4, 1e3), (1e-5, -1e3), (9e-5, 60)])
def test_a_rare_input_that_no_pair_meets_gets_a_warning(chance, size):
    inputs = {"z": stats.norm(), "d": stats.bernoulli(chance)}
    for seed in range(6):
        with pytest.warns(mq.AccuracyWarning, match="no pair has met|a few points carry"):
            mq.sobol_indices(
                lambda x: x["z"] + size * x["d"], density=inputs, n_evaluations=20_000, rng=seed
            )


def test_a_failure_far_out_does_not_end_the_run():
    def func(y):
        if np.abs(y).max() > 4.7:
            raise OverflowError
        return model(y)

    assert_holds(
        mq.sobol_indices(func, 4, n_points=101), [1 / 9, 4 / 9, 0, 0], [1 / 9, *[4 / 9] * 3], 0.2
    )


def test_omitted_pairs_get_a_word_on_independence():
    with pytest.warns(mq.AccuracyWarning) as caught:
        mq.sobol_indices(
            lambda y: np.where(y[:, 0] > y[:, 1], np.nan, y[:, 0]),
            2,
            on_failure="omit",
            n_points=301,
        )
    assert any("no longer independent" in str(each.message) for each in caught)


def test_groups_may_overlap_and_leave_inputs_out():
    s = mq.sobol_indices(model, 4, groups={"pair": [2, 3], "mixed": [1, 2]}, n_evaluations=40_000)
    assert s.inputs == ("pair", "mixed")
    assert_holds(s, [4 / 9, 4 / 9], [4 / 9, 8 / 9])
    assert mq.sobol_indices(model, 4, groups=[[0, 1], 3], n_points=31).inputs == ("0+1", "3")


def test_named_inputs_come_in_their_order_and_a_law_of_several_is_one_input():
    inputs = {
        "path": mq.inputs.BrownianMotion([1, 2, 3]),
        "count": stats.poisson(2),
        "pair": mq.inputs.GaussianCopula({"u": stats.norm(), "v": stats.norm()}, 0.5),
        "parts": [stats.norm(), stats.norm(0, 2)],
    }

    def func(x):
        return (
            x["path"][:, 2] + x["count"] + x["pair"]["u"] + x["pair"]["v"] + x["parts"].sum(axis=1)
        )

    s = mq.sobol_indices(func, density=inputs, n_evaluations=40_000)
    assert s.inputs == tuple(inputs)
    assert_holds(s, *[np.array([3, 2, 3, 5]) / 13] * 2)
    assert s.first_order.to_pandas().index.tolist() == list(inputs)
    s = mq.sobol_indices(
        func, density=inputs, groups=["parts[1]", ["pair.u", "pair.v"]], n_points=999
    )
    assert_holds(s, *[np.array([4, 3]) / 13] * 2)
    with pytest.raises(mq.InputError, match=r"splits the inputs 'pair\.u', 'pair\.v'"):
        mq.sobol_indices(func, density=inputs, groups=["pair.u"])


@pytest.mark.parametrize("scales", [[1, 1, 1, 1], [1e-5, 3, 1e4, 1]])
def test_blocks_of_a_covariance_are_groups(scales):
    """With equal scales, the two blocks have equal principal components."""
    correlation = np.eye(4) + 0.6 * np.eye(4)[[2, 3, 0, 1]]
    law = stats.multivariate_normal(cov=correlation * np.outer(scales, scales), allow_singular=True)

    def func(y):
        return (y / scales) @ [1, 1, 1, -1]

    s = mq.sobol_indices(func, density=law, groups=[[0, 2], [1, 3]], n_evaluations=20_000)
    assert_holds(s, [0.8, 0.2], [0.8, 0.2])
    for groups in (None, [[0, 1], [2, 3]]):
        with pytest.raises(mq.InputError, match="0, 2, which are correlated") as caught:
            mq.sobol_indices(func, density=law, groups=groups)
        assert caught.value.argument == "groups"


def test_the_steps_of_a_path_have_no_indices_of_their_own():
    with pytest.raises(mq.InputError, match="All inputs are correlated"):
        mq.sobol_indices(lambda w: w[:, 0], density=mq.inputs.BrownianMotion([1, 2]))


@pytest.mark.parametrize(
    ("groups", "words"),
    [
        ([[0, 4]], "the inputs are 0 to 3"),
        ([[-1]], "the inputs are 0 to 3"),
        (["load"], "the inputs are 0 to 3"),
        ({"a": []}, "no input in the group 'a'"),
        ([], "is empty"),
        ([0, 0], "different, printable labels"),
        ("01", "must be a dict"),
        (3, "must be a dict"),
    ],
)
def test_bad_groups(groups, words):
    with pytest.raises(mq.InputError, match=words) as caught:
        mq.sobol_indices(model, 4, groups=groups)
    assert caught.value.argument == "groups"


def test_too_many_inputs_and_several_dimensions_are_refused():
    with pytest.raises(mq.InputError, match="past the limit"):
        mq.sobol_indices(model, 5000)
    with pytest.raises(mq.InputError, match="must be one number"):
        mq.sobol_indices(model, [4, 5])


def test_a_constant_output_gets_a_message_and_the_others_their_indices():
    def table(y):
        ones = np.sin(y[:, 0]) ** 2 + np.cos(y[:, 0]) ** 2  # Constant but for rounding.
        return pd.DataFrame({"moves": y[:, 1], "fixed": 0.1, "rounded": ones})

    with pytest.warns(mq.AccuracyWarning, match="constant: 'fixed', 'rounded'"):
        s = mq.sobol_indices(table, 2, atol=0.02)
    assert s.status == "converged"
    assert_holds(s, *[[[0, 1], [0, 0], [0, 0]]] * 2)
    with pytest.warns(mq.AccuracyWarning, match="The output is constant"):
        s = mq.sobol_indices(lambda y: np.zeros(len(y)), 2, n_points=31)
    assert s.total_order.estimate.tolist() == [0, 0]


def test_a_call_has_no_more_points_than_the_batch_size():
    sizes = []

    def func(y):
        sizes.append(len(y))
        return model(y)

    small = mq.sobol_indices(func, 4, n_points=31, batch_size=4, rng=1)
    assert max(sizes) == 4
    large = mq.sobol_indices(model, 4, n_points=31, rng=1)
    np.testing.assert_allclose(small.whole.estimate, large.whole.estimate, atol=1e-12)


@pytest.mark.parametrize("method", ["median", "sobol", "mc", mq.methods.Median(widen=1.2)], ids=str)
def test_a_design_gives_the_bits_of_the_verb(method):
    options = {"n_points": 1024, "method": method, "groups": [0, 1, [2, 3]], "rng": 1}
    d = mq.design(4, kind="sobol_indices", **options)
    ours, theirs = d.estimate(model(d.points)), mq.sobol_indices(model, 4, **options)
    assert len(d) == len(d.points) == theirs.n_evaluations == 11 * 1024 * 5
    pd.testing.assert_frame_equal(ours.to_pandas(), theirs.to_pandas(), check_exact=True)


def test_a_design_lists_each_pair_and_then_its_variations():
    d = mq.design(3, kind="sobol_indices", n_evaluations=1000)
    a, b, *varied = np.moveaxis(d.points.reshape(-1, 5, 3), 1, 0)
    for j, points in enumerate(varied):
        np.testing.assert_array_equal(points, np.where(np.arange(3) == j, b, a))
    assert 900 <= len(d) <= 1000


@pytest.mark.parametrize(
    "options",
    [{"kind": "quantile"}, {"kind": "integral", "groups": [0]}, {"groups": [0], "log": True}],
)
def test_bad_designs(options):
    with pytest.raises(mq.InputError):
        mq.design(3, n_points=31, **options)


def bars_of(axes):
    return [[bar.get_width() for bar in x] for x in axes.containers if isinstance(x, BarContainer)]


def test_the_plot_shows_both_indices_with_bars_and_names_stay_text(store):
    inputs = {"$a_$": stats.norm(), "b": stats.norm()}

    def func(x):
        return {"sum": x["$a_$"] + 2 * x["b"], "curve": np.outer(x["b"], [1, 2])}

    s = mq.sobol_indices(func, density=inputs, n_points=101, store=store)
    for figure in (s.plot(), mq.plot(s), mq.plot(mq.open_results(store))):
        assert isinstance(figure, Figure)
        assert figure._repr_png_()
        first, *others = figure.axes
        assert (first.get_title(), len(others)) == ("sum", 2)
        assert [label.get_text() for label in first.get_yticklabels()] == list(inputs)
        np.testing.assert_allclose(bars_of(first), s.whole.estimate["sum"])
        (low, _), (high, _) = first.collections[0].get_segments()[0]
        assert high - low == pytest.approx(2 * s.first_order.error["sum"][0])


def test_the_plot_takes_the_users_axes_and_the_largest_of_many_inputs():
    s = mq.sobol_indices(lambda y: y[:, 39] + y.sum(axis=1) / 10, 40, n_points=31)
    axes = Figure().subplots()
    assert s.plot(axes) is axes.figure
    labels = [label.get_text() for label in axes.get_yticklabels()]
    assert (len(labels), labels[-1]) == (30, "39")


def test_a_task_does_not_carry_the_tables_of_the_users_density():
    density = as_density([stats.lognorm(0.25), stats.gumbel_r()], 2)
    pairs = PairDensity(density)
    pairs.quantile(np.full((4, 3), 0.3))
    assert len(Parcel([density]).dumps(pairs)) < 1000
    pickle.loads(pickle.dumps(pairs)).quantile(y := np.full((4, 1), 0.3))
    expected = np.repeat([stats.lognorm(0.25).ppf(0.3), stats.gumbel_r.ppf(0.3)], 2)
    np.testing.assert_allclose(y[:, 0], expected, rtol=1e-9)
