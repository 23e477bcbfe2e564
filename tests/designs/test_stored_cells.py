"""The points behind a stored cell give its estimates again."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import medqmc_dask as mq
from tests.designs.test_design import METHODS, smooth
from tests.store.test_version1 import two_outputs
from tests.store.test_version2 import model

STORES = Path(__file__).parents[1] / "store"
pytestmark = pytest.mark.filterwarnings("ignore:Don't trust the error bar")  # The rules are tiny.


def finished_cells(ds):
    status = ds["status"]
    for index in np.argwhere(status.values == 1):
        yield ds.isel(dict(zip(status.dims, index, strict=True)))


def assert_repeats(cell, d, func):
    result = d.estimate(func(d.points))
    np.testing.assert_allclose(result.estimate, cell["estimate"], rtol=1e-10)
    np.testing.assert_allclose(result.estimates, cell["estimates"][: d.n_estimates], rtol=1e-10)


@pytest.mark.parametrize(("name", "count"), [("study", 8), ("median-stages", 2)])
def test_the_stores_of_version_1(name, count):
    store = STORES / "version1" / f"{name}.zarr"
    cells = list(finished_cells(mq.open_results(store)))
    assert len(cells) == count
    for cell in cells:
        place = {name: cell[name].item() for name in ("method", "replicate")}
        assert_repeats(
            cell, mq.design(store=store, n_points=cell["N"].item(), **place), two_outputs
        )
        assert_repeats(cell, mq.design(store=cell), two_outputs)


def test_a_sweep_of_dimensions_with_a_varying_k():
    ds = mq.open_results(STORES / "version2" / "study.zarr")
    cells = list(finished_cells(ds))
    assert len(cells) == 16
    for cell in cells:
        place = {name: cell[name].item() for name in ("method", "replicate")}
        d = mq.design(cell["s"].item(), store=ds, n_points=cell["N"].item(), **place)
        assert_repeats(cell, d, lambda y, c=cell: model(y, 2, c["scale"].item(), c["kind"].item()))


@pytest.mark.parametrize(
    "options",
    [
        {"density": stats.t(5, loc=1, scale=1 / 3), "log": True},
        {"density": [stats.gumbel_r(5), stats.gumbel_r(5), stats.uniform(-1, 2)]},
        {"density": [None, stats.Normal(mu=1, sigma=2), stats.beta(2, 3)], "dim": [3, 2]},
        {"density": [stats.poisson(3), stats.binom(5, 0.5), None]},
        {"density": stats.poisson(3), "dim": [2, 3]},
        {"density": {"load": stats.gumbel_r(5), "parts": [stats.poisson(3), None]}, "dim": None},
    ],
)
def test_methods_and_densities_are_rebuilt(options):
    def func(y):
        y = np.column_stack(list(y.values())) if isinstance(y, dict) else y
        return np.cos(y).sum(axis=1)

    names = ("all options", "lattice", "linear", "halton")
    methods = {name: METHODS[name] for name in names}
    ds = mq.run_study(func, n_points=64, methods=methods, replicates=2, **{"dim": 3} | options)
    for cell in finished_cells(ds):
        assert_repeats(cell, mq.design(store=cell), func)


def test_a_stored_integral_gives_its_error_bar_again(store):
    r = mq.integrate(smooth, 3, n_points=251, method=METHODS["cbc"], confidence=0.8, store=store)
    d = mq.design(store=store)
    again = d.estimate(smooth(d.points))
    assert (again.estimate, again.error) == (r.estimate, r.error)


def test_what_a_store_cannot_describe_is_asked_for_and_checked():
    law, own = stats.rv_histogram(([1, 2], [0, 1, 2])), METHODS["own"]
    ds = mq.run_study(smooth, 3, n_points=31, methods={"mine": own}, density=law, replicates=1)
    for options, words in [
        ({"density": law}, "your own method 'mine'"),
        ({"method": own}, "density is missing"),
        ({"method": own, "density": stats.uniform(0, 2)}, "density differs"),
        ({"method": METHODS["tent"], "density": law}, "none of the store's"),
    ]:
        with pytest.raises(mq.InputError, match=words):
            mq.design(store=ds, **options)
    assert_repeats(ds.squeeze(), mq.design(store=ds, method=own, density=law), smooth)


def test_joined_studies_are_refused():
    studies = [mq.run_study(smooth, 3, n_points=31, replicates=1, rng=seed) for seed in (1, 2)]
    for dim in ("replicate", "run"):
        with pytest.raises(mq.InputError, match="joins studies"):
            mq.design(store=xr.concat(studies, dim, data_vars="all"))


def test_a_path_is_asked_for_and_checked():
    path = mq.inputs.BrownianMotion([1, 2, 4])
    ds = mq.run_study(smooth, n_points=31, density=path, replicates=1)
    with pytest.raises(mq.InputError, match="density is missing"):
        mq.design(store=ds)
    with pytest.raises(mq.InputError, match="density differs"):
        mq.design(store=ds, density=mq.inputs.BrownianMotion([1, 3, 4]))
    assert_repeats(ds.squeeze(), mq.design(store=ds, density=path), smooth)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("study", {"method": "mc"}, r"n_points is missing, and the store has \[31, 1009\]"),
        ("study", {"n_points": 31}, "method is missing"),
        ("study", {"n_points": 32, "method": "mc"}, "n_points is 32"),
        ("study", {"n_points": 31, "method": "mc", "replicate": 2}, "replicate is 2"),
        ("study", {"n_points": 31, "method": "mc", "rng": 2}, "The store has rng=1"),
        ("study", {"n_points": 31, "method": "mc", "dim": 3}, "dim is 3"),
        ("integral", {}, "'auto' places its points"),
        ("survey", {}, "a study or an integral"),
    ],
)
def test_a_cell_that_is_not_there_is_refused(name, options, words):
    with pytest.raises(mq.InputError, match=words):
        mq.design(store=STORES / "version1" / f"{name}.zarr", **options)
