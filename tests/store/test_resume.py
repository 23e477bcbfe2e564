import json
from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import medqmc_dask as mq
from tests.support import PROBE, Counted, assert_same_bits, files_of, growth, journal_of

STUDY = {"n_points": [31, 67], "methods": ["median", "mc"], "replicates": 3, "rng": 1}


def test_plain_xarray_opens_what_the_run_returned(store, tmp_path):
    func = mq.problems.AsianOption()
    options = STUDY | {
        "methods": {"médiane": "median", "cbc": "cbc"},
        "reference": [0, 7, 0.1, 0.7],
    }
    ds = mq.run_study(func, store=store, **options)
    xr.testing.assert_identical(mq.open_results(store), ds)
    for consolidated in (None, False):
        plain = xr.open_zarr(store, consolidated=consolidated).load()
        xr.testing.assert_equal(plain, ds)
        assert plain["status"].dtype == np.int8
    mq.open_results(store).to_netcdf(tmp_path / "study.nc", engine="scipy")


def test_a_true_zero_stays_zero(store):
    mq.run_study(lambda y: np.zeros(len(y)), 1, store=store, **STUDY)
    assert (xr.open_zarr(store)["estimate"].values == 0).all()


def test_a_rerun_computes_and_changes_nothing(store):
    first = mq.run_study(Counted(), 2, store=store, **STUDY | {"rng": None})
    func, before = Counted(), files_of(store)
    xr.testing.assert_equal(mq.run_study(func, 2, store=store, **STUDY | {"rng": None}), first)
    assert func.points == PROBE
    changed = {str(name) for name, data in files_of(store).items() if data != before.get(name)}
    assert changed <= {".zattrs", ".zmetadata"}  # They name the function.


def test_extending_computes_only_the_new_cells(store):
    first, func = mq.run_study(Counted(), 2, store=store, **STUDY), Counted()
    larger = {"n_points": [13, 31, 67], "methods": ["sobol", "median", "mc"], "replicates": 300}
    ds = mq.run_study(func, 2, store=store, **STUDY | larger)
    assert func.points == PROBE + 11 * (3 * 300 * (13 + 31 + 67) - 2 * 3 * (31 + 67))
    xr.testing.assert_equal(ds.sel({dim: first[dim] for dim in first["status"].dims}), first)
    assert_same_bits(ds, mq.run_study(growth, 2, **STUDY | larger))
    xr.testing.assert_identical(mq.open_results(store), ds)
    xr.testing.assert_equal(xr.open_zarr(store).load().reindex_like(ds), ds)


def test_a_smaller_request_returns_its_own_cells_and_drops_none(store):
    first = mq.run_study(growth, 2, store=store, **STUDY)
    part = mq.run_study(growth, 2, n_points=67, methods="mc", replicates=2, store=store)
    assert part["status"].shape == (1, 1, 2)
    xr.testing.assert_identical(mq.open_results(store), first)


def test_many_sizes_share_chunks(store):
    options = {"n_estimates": 1, "replicates": 2, "rng": 1}
    mq.run_study(growth, 1, n_points=range(100, 300), store=store, **options)
    ds = mq.run_study(growth, 1, n_points=range(2, 300), store=store, **options)
    assert len(list((store / "status").iterdir())) < 150
    assert_same_bits(mq.open_results(store), ds)
    assert_same_bits(ds, mq.run_study(growth, 1, n_points=range(2, 300), **options))


@pytest.mark.parametrize("method", ["median", "auto"])
def test_finished_parts_of_a_long_cell_are_not_computed_again(method, store, capsys):
    options = {"n_points": 200_003, "method": method, "batch_size": 1000, "rng": 1}
    whole = mq.integrate(growth, 2, **options)
    with pytest.raises(KeyboardInterrupt):
        mq.integrate(Counted(limit=2_100_000), 2, store=store, scheduler="threads", **options)
    assert "resume" in capsys.readouterr().err
    ((*_, entry),) = journal_of(store)
    rules = [done for key, done, *_ in entry["rounds"] if key[0].startswith("fixed")]
    saved, func = sum(stop - start for start, stop in (*rules, entry["done"])[0]), Counted()
    resumed = mq.integrate(func, 2, store=store, **options | {"batch_size": None, "rng": None})
    assert saved > 0
    assert func.points - PROBE <= whole.n_evaluations - 1000 * (saved - 11)
    np.testing.assert_array_equal(resumed.estimates, whole.estimates)
    assert resumed.error == whole.error


def test_another_batch_size_drops_only_the_unfinished_parts(store):
    options = {"n_points": 100_003, "method": "mc", "rng": 1, "scheduler": "threads"}
    with pytest.raises(KeyboardInterrupt):
        mq.integrate(Counted(limit=10**6), 2, store=store, batch_size=1000, **options)
    resumed = mq.integrate(growth, 2, store=store, batch_size=300, **options)
    assert resumed.estimate == mq.integrate(growth, 2, batch_size=300, **options).estimate


def test_a_stored_integral_serves_another_confidence(store):
    options, func = {"n_points": 257, "rng": 1}, Counted()
    mq.integrate(Counted(), 2, store=store, **options)
    wide = mq.integrate(func, 2, store=store, confidence=0.99, **options)
    assert func.points == PROBE
    assert wide.error == mq.integrate(growth, 2, confidence=0.99, **options).error
    assert mq.open_results(store)["error"].item() == wide.error


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"func": lambda y: growth(y) * (1 + 1e-6)}, "the integrand"),
        ({"func": lambda y: np.minimum(growth(y), 12)}, "the integrand"),
        ({"func": lambda y: np.c_[growth(y), growth(y)]}, "the outputs"),
        ({"rng": 2}, r"the seed \(1 there, 2 here\)"),
        ({"dim": 3}, r"dim \(2 there, 3 here\)"),
        ({"n_estimates": 5}, r"n_estimates \(k\) \(11 there, 5 here\)"),
        ({"density": stats.logistic()}, "the density.*logistic"),
        ({"methods": {"median": "mc"}}, "the method 'median'"),
        ({"shard": (0, 2)}, "the shard"),
    ],
)
def test_another_study_is_refused_with_what_differs(change, named, store):
    options = {"func": growth, "dim": 2, "store": store} | STUDY
    mq.run_study(**options)
    before = files_of(store)
    with pytest.raises(mq.StoreError, match=named):
        mq.run_study(**options | change)
    assert files_of(store) == before


def digital(y, strike=1.0, delay=0.0):
    return growth(y) + (abs(y[:, 0] - strike) < 0.005)


class Digital:
    def __init__(self, strike):
        self.terms, self.calls = {"strike": np.array([strike])}, 0

    def __call__(self, y):
        self.calls += 1
        return digital(y, *self.terms["strike"])


def closure(strike):
    return lambda y: digital(y, strike)


@pytest.mark.parametrize("method", ["median", "auto"])
@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        (digital, partial(digital, strike=1.1), "strike: 1.0 there, 1.1 here"),
        (closure(1.0), closure(1.1), "strike: 1.0 there, 1.1 here"),
        (Digital(1.0), Digital(1.1), "func.terms"),
        (lambda y: digital(y, 1.0), lambda y: digital(y, 1.1), "the code of <lambda>"),
    ],
)
def test_an_edit_that_the_fixed_points_miss_is_refused(old, new, named, method, store):
    options = {"n_points": 4099, "method": method, "store": store}
    mq.integrate(old, 2, rng=1, **options)
    before = files_of(store)
    with pytest.raises(mq.StoreError, match=rf"the integrand \({named}"):
        mq.integrate(new, 2, **options)
    assert files_of(store) == before


def test_a_parameter_that_changes_no_value_costs_one_cell(store):
    first = mq.run_study(Counted(partial(digital, delay=0.5)), 2, store=store, **STUDY)
    for extra in (11 * 67, 0):
        func = Counted(digital)
        assert_same_bits(mq.run_study(func, 2, store=store, **STUDY), first)
        assert func.points == PROBE + extra


def test_parts_of_an_edited_integrand_are_dropped(store):
    options = {"n_points": 100_003, "method": "mc", "rng": 1, "batch_size": 1000}
    with pytest.raises(KeyboardInterrupt):
        mq.integrate(Counted(closure(1.0), 10**6), 2, store=store, scheduler="threads", **options)
    resumed = mq.integrate(Counted(closure(1.1)), 2, store=store, **options)
    assert resumed.estimate == mq.integrate(closure(1.1), 2, **options).estimate


def test_rounding_and_a_new_name_are_no_change(store):
    first = mq.run_study(growth, 2, store=store, **STUDY)
    again = mq.run_study(
        lambda y: growth(y) * (1 + 1e-14), 2, store=store, density=stats.norm(), **STUDY
    )
    assert_same_bits(again, first)


def test_an_integral_does_not_take_over_a_study(store):
    mq.run_study(growth, 2, store=store, **STUDY)
    with pytest.raises(mq.StoreError, match="study there, integral here"):
        mq.integrate(growth, 2, n_points=31, rng=1, store=store)


def test_the_attributes_rebuild_a_rule(store):
    """By the recipe in docs/store.md, with NumPy's generator in place of ours."""
    import hashlib

    ds = mq.run_study(growth, 3, n_points=67, replicates=3, rng=2**70 + 3, store=store)
    assert json.loads(ds.attrs["methods"]) == {"median": {"name": "median"}}
    text = f"{ds.attrs['seed']}/67/median".encode()
    key = int.from_bytes(hashlib.blake2b(text, digest_size=16).digest(), "little")

    def block(index, purpose, estimator=4, replicate=2):
        counter = index + (purpose << 64) + (estimator << 128) + (replicate << 192)
        return np.random.Philox(counter=counter - 1, key=key).random_raw(4).tolist()

    candidates = [
        [word % 128 for attempt in range(9) for word in block(j, attempt)] for j in range(3)
    ]
    z = [next(value for value in own if 0 < value < 67) for own in candidates]
    u = (np.outer(range(67), z) / 67 + np.array(block(0, 2**32)[:3]) / 2**64) % 1
    assert ds["estimates"][0, 0, 2, 4] == pytest.approx(growth(stats.norm.ppf(u)).mean(), rel=1e-12)
