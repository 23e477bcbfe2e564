import json
import math
from dataclasses import asdict

import numpy as np
import pytest
from scipy import special, stats
from threadpoolctl import threadpool_limits

import medqmc_dask as mq
from medqmc_dask._points.stream import Stream
from medqmc_dask._points.transforms import PLAIN_REACH, Rotation
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.work import run_here
from medqmc_dask.inputs._densities import as_density
from medqmc_dask.methods._base import Cell, Plan
from tests.integrands import CLASSIC, SUITE, Case, exponential
from tests.methods.helpers import calls_of, integrate, mae, run

GROWTH = exponential("growth", "", np.array([0.5, 0.1, 1.0]))


@pytest.mark.parametrize("name", CLASSIC)
def test_every_known_value_is_found(name):
    case = SUITE[name]
    r = run(case, n_points=2048, confidence=0.999)
    assert np.all(abs(r.estimate - case.exact) <= r.error)
    assert np.all(r.error < 0.05 * abs(case.exact))


@pytest.mark.parametrize(
    ("name", "gain"),
    [("exp-100", 100), ("product-last", 5), ("square-t", 1.5), ("half-space", 1.5)],
)
def test_it_beats_sobol_points(name, gain):
    case = SUITE[name]
    assert gain * mae(case, n_points=4096) < mae(case, n_points=4096, method="sobol")


@pytest.mark.parametrize("dim", [12, 600])
def test_the_coordinates_that_matter_are_found_in_any_order(dim):
    def func(y):
        return np.cos(2 * y[:, 9]) + np.abs(y[:, -1]) / 2 + y[:, 2] ** 2 / 100

    r = integrate(func, dim, n_points=4096, density=stats.laplace(), n_estimates=21)
    assert set(r.choices["leading"][:2]) == {9, dim - 1}
    assert set(r.choices["leading"]) == {2, 9, dim - 1}


@pytest.mark.parametrize(
    ("func", "density", "expected"),
    [
        (lambda y: np.exp(y.sum(axis=1) / 2), None, {"rotated": 1, "widen": [1.8]}),
        (lambda y: np.sin(y).sum(axis=1) ** 3, None, {"antithetic": True}),
        (lambda y: (y[:, :3] > 0).all(axis=1), None, {"points": "sobol", "rotated": 0}),
        (lambda y: np.exp(y.sum(axis=1) / 4), stats.uniform(), {"tent": True, "widen": []}),
        (
            lambda y: np.exp(np.sin(2 * np.pi * y + 1).sum(axis=1) / 2),
            stats.uniform(),
            {"points": "lattice", "tent": False, "widen": []},
        ),
    ],
    ids=["ridge", "odd", "dyadic", "smooth", "periodic"],
)
def test_it_chooses_what_theory_favours(func, density, expected):
    choices = integrate(func, 4, n_points=8192, density=density).choices
    assert {name: choices[name] for name in expected} == expected


@pytest.mark.parametrize(
    ("n_points", "k"), [(2, 1), (3, 2), (257, 11), (750, 11), (128, 64), (9000, 1), (5000, 2)]
)
@pytest.mark.parametrize("dim", [1, 3])
def test_every_evaluation_is_counted_and_within_the_budget(n_points, k, dim):
    options = {"n_points": n_points, "n_estimates": k, "batch_size": 100}
    r, calls = calls_of(lambda y: np.exp(y.mean(axis=1) / 2), dim, **options)
    assert 0.9 * k * n_points <= r.n_evaluations == sum(map(len, calls)) <= k * n_points
    assert max(map(len, calls)) <= 100
    assert r.estimates.shape == (k,)


def test_sobol_points_keep_the_budget_and_come_in_powers_of_two():
    r, calls = calls_of(lambda y: (y > 0).all(axis=1), 3, n_points=3000, batch_size=2**13)
    assert (r.choices["points"], r.estimate) == ("sobol", 1 / 8)
    assert 0.95 * 33_000 < r.n_evaluations == sum(map(len, calls)) <= 33_000


def test_no_point_of_the_pilot_is_used_again():
    _, calls = calls_of(GROWTH.func, 3, n_points=1024)
    final = np.concatenate(calls[-4:])  # One call for each size of lattice.
    assert len(final) > 9000
    assert not np.isin(final[:, 0], np.concatenate(calls[:-4])[:, 0]).any()


def test_the_estimate_is_unbiased():
    case = Case(
        "kink", "", 2, lambda y: np.exp(y).max(axis=1), 2 * math.e**0.5 * special.ndtr(0.5**0.5)
    )
    errors = [run(case, n_points=750, rng=seed).estimate - case.exact for seed in range(100)]
    assert abs(np.mean(errors)) < 3 * stats.sem(errors)


def test_the_bits_do_not_depend_on_threads_or_on_what_func_does_with_its_points():
    kept = []

    def careless(y):
        values = GROWTH.func(y)
        kept.append(y)
        y[:] = np.nan
        return values

    expected = run(GROWTH, n_points=2048)
    with threadpool_limits(2):
        r = integrate(careless, 3, n_points=2048, scheduler="threads")
    assert (r.estimates.tolist(), r.choices) == (expected.estimates.tolist(), expected.choices)
    assert all(np.isnan(y).all() for y in kept)


def test_a_function_of_one_point():
    r = integrate(lambda y: math.exp(y[0] + y[1]), 2, n_points=750, vectorized=False)
    assert r.choices["widen"]
    assert abs(r.estimate - math.e) <= r.error < 1e-2


def test_a_nan_in_the_pilot_is_reported_with_its_point():
    with pytest.raises(mq.IntegrandError, match="nan") as caught:
        integrate(lambda y: np.where(y[:, 1] > 2, np.nan, y[:, 0]), 2, n_points=2048)
    assert caught.value.point[1] > 2


def refusing(y):
    if y.max() > 6:
        raise ValueError("outside the table")
    return np.exp(y[:, 0])


@pytest.mark.parametrize(
    ("func", "density", "exact"),
    [
        (refusing, None, math.e**0.5),
        (lambda y: np.exp(y[:, 0]) + 0 * np.exp(120 * y[:, 0]), None, math.e**0.5),
        (lambda y: -np.log1p(-special.ndtr(y.sum(axis=1) / 2**0.5)), None, 1),
        (lambda y: np.log(y[:, 0] - 1), stats.uniform(1, 1), -1),
    ],
    ids=["raises", "overflows", "copula", "singular"],
)
def test_widening_stops_short_of_where_func_fails(func, density, exact):
    for seed in range(5):
        r = integrate(func, 2, n_points=4096, density=density, rng=seed, confidence=0.999)
        assert abs(r.estimate - exact) <= r.error


def test_no_point_lies_beyond_the_reach_of_plain_sampling():
    r, calls = calls_of(lambda y: np.exp(y.sum(axis=1)), 2, n_points=8192)
    assert r.choices["widen"][0] == 1.8
    assert abs(np.concatenate(calls)).max() <= PLAIN_REACH
    assert pytest.approx(-special.ndtri(2.0**-53), rel=1e-15) == PLAIN_REACH


@pytest.mark.parametrize("scale", [2.0**-900, 2.0**900])
def test_the_scale_of_func_changes_no_choice(scale):
    plain = run(GROWTH, n_points=2048)
    scaled = integrate(lambda y: scale * GROWTH.func(y), 3, n_points=2048)
    assert scaled.choices == plain.choices
    assert scaled.error / scale == pytest.approx(plain.error, rel=1e-3)


def test_a_constant_output_stays_exact_beside_a_widened_one():
    r = integrate(lambda y: np.c_[GROWTH.func(y), np.full(len(y), 0.1)], 3, n_points=2048)
    assert r.choices["widen"]
    assert abs(r.estimate[1] - 0.1) <= r.error[1] < 1e-15


def test_a_large_output_does_not_drown_a_small_one():
    def func(y):
        return np.c_[1e9 * np.exp(y[:, 0]), np.exp(y[:, 5])]

    r = integrate(func, 8, n_points=4096)
    assert set(r.choices["leading"]) == {0, 5}
    assert (r.error < 1e-4 * r.estimate).all()


def test_more_coordinates_than_the_pilot_has_evaluations():
    r = integrate(lambda y: np.exp(y[:, -1] / 2), 5000, n_points=750, confidence=0.999)
    assert min(r.choices["leading"]) > 4900
    assert abs(r.estimate - math.exp(1 / 8)) <= r.error < 2e-3


@pytest.mark.parametrize("n_points", [1024, 2**40])
def test_a_plan_survives_json_and_gives_a_whole_lattice_at_any_size(n_points):
    integrand = Integrand(lambda y: np.exp(y[:, 0]), 2, as_density(None, 2), True, 4096, ())
    cell, auto = (
        Cell(integrand, n_points, 3 if n_points > 1024 else 9, Stream(1, "auto", n_points, 0)),
        mq.methods.Auto(),
    )
    plan = run_here(auto.pilot(cell))
    stored = json.loads(json.dumps(asdict(plan)))
    assert Plan(**stored | {"sizes": tuple(stored["sizes"])}) == plan
    assert 0.95 < plan.n_evaluations / (n_points * cell.n_estimates) <= 1
    for size, z in plan.details["vectors"].items():
        assert math.gcd(math.prod(z), int(size)) == 1
    points = np.empty((2, 5))
    auto.rules(cell, plan, range(1)).draw(points, plan.sizes[0] - 5)
    assert abs(points).max() <= PLAIN_REACH


@pytest.mark.parametrize(("rank", "dim"), [(1, 2), (2, 3), (3, 8), (4, 7)])
def test_a_rotation_is_the_product_of_its_reflections(rank, dim):
    rng = np.random.default_rng(0)
    v, x = rng.normal(size=(rank, dim)), rng.normal(size=(dim, 700))
    v *= np.sqrt(2 / (v * v).sum(axis=1, keepdims=True))
    expected = x
    for row in v[::-1]:
        expected = expected - np.outer(row, row @ expected)
    y = x.copy()
    Rotation(v).apply(y)
    np.testing.assert_allclose(y, expected, atol=1e-13)
    Rotation(v).undo(y)
    np.testing.assert_allclose(y, x, atol=1e-13)
