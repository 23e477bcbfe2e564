"""Stores of format version 2: they extend, resume, shard and merge along every dimension."""

import json
import shutil
from datetime import UTC, datetime
from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import medqmc_dask as mq
from tests.support import assert_same_bits, files_of, growth, journal_of

STUDY = {"n_points": [31, 67], "replicates": 2, "n_estimates": 3, "rng": 1}
SWEEP = {"c": [1, 2], "kind": ["plain", "root"]}


@pytest.fixture
def store(tmp_path):
    return tmp_path / "study.zarr"


def model(y, c=1, kind="plain"):
    return c * (np.sqrt(growth(y)) if kind == "root" else growth(y))


def rule_points(run):
    """The evaluations that ``run`` makes, beside those at the fixed points."""
    counts = []

    def func(y, c=1, kind="plain"):
        counts.append(len(y))
        return model(y, c, kind)

    result = run(func)
    return result, sum(n for n in counts if n > 24)


def refused(store, message, func=model, dim=2, **options):
    before = files_of(store)
    with pytest.raises(mq.StoreError, match=message):
        mq.run_study(func, dim, store=store, **STUDY | options)
    assert files_of(store) == before


def test_it_extends_along_every_dimension_and_opens_in_plain_xarray(store):
    options = STUDY | {"n_estimates": mq.choose_n_estimates, "store": store}
    first = options | {"n_points": [67], "replicates": 1, "sweep": {"c": [2], "kind": ["root"]}}
    rule_points(lambda f: mq.run_study(f, [3], **first))
    sweep = {"kind": ["plain", "root"], "c": [0.5, 2]}
    options |= {"n_points": [31, 67, 257], "sweep": sweep}
    ds, points = rule_points(lambda f: mq.run_study(f, [2, 3], **options))
    assert points == 8 * 2 * (31 * 19 + 67 * 27 + 257 * 35) - 67 * 27
    whole = mq.run_study(model, [2, 3], **options | {"store": None})
    assert_same_bits(ds, whole)
    assert_same_bits(mq.open_results(store).transpose(*whole["estimates"].dims), whole)
    plain = xr.open_zarr(store).load()
    assert plain.attrs["format_version"] == 2
    plain = plain.sel({dim: whole[dim] for dim in ("s", "kind", "c", "N")})
    assert_same_bits(plain.transpose(*whole["estimates"].dims), whole)
    assert rule_points(lambda f: mq.run_study(f, [2, 3], **options))[1] == 0


def test_a_study_that_needs_nothing_new_stays_version_1(store):
    options = STUDY | {"n_estimates": lambda n: 5, "args": (2,), "sweep": {}}
    ds = mq.run_study(model, 2, store=store, **options)
    assert (ds.attrs["format_version"], ds.attrs["n_estimates"]) == (1, 5)
    assert json.loads(ds.attrs["arguments"]) == {"c": "2"}
    refused(store, "the integrand", args=(3,), n_estimates=5)


def test_version_1_refuses_a_sweep_untouched(store):
    mq.run_study(model, 2, store=store, **STUDY)
    refused(store, r"what is swept \(nothing there, c here\)", sweep={"c": [1, 2]})
    refused(store, r"what is swept \(nothing there, s here\)", dim=[2, 3])
    refused(store, r"of 'median' at N=31 \(3 there, 19", n_estimates=mq.choose_n_estimates)


def test_version_1_is_migrated_whole_when_a_method_brings_another_k(store):
    before = mq.run_study(model, 2, store=store, reference=1.7, **STUDY)
    options = STUDY | {"methods": {"median": "median", "growing": "median"}, "reference": 1.7}
    options["n_estimates"] = {"median": 3, "growing": mq.choose_n_estimates}
    mq.run_study(model, 2, store=store, **options)
    after = mq.open_results(store)
    assert (after.attrs["format_version"], "n_estimates" in after.attrs) == (2, False)
    assert_same_bits(after, mq.run_study(model, 2, **options))
    xr.testing.assert_equal(after["seconds"].isel(method=[0]), before["seconds"])
    again = mq.run_study(model, 2, store=store, **STUDY)
    xr.testing.assert_equal(again.drop_vars("n_estimates"), before)


def test_what_differs_is_refused(store):
    mq.run_study(model, 2, sweep=SWEEP, store=store, **STUDY)
    refused(store, r"what is swept \(c, kind there, nothing here\)")
    refused(store, r"what is swept \(c, kind there, c here\)", sweep={"c": [1]})
    refused(store, r"values of c \(numbers there, text here\)", sweep=SWEEP | {"c": [1, "2.5"]})
    refused(store, r"dim \(2 there, 3 here\)", dim=3, sweep=SWEEP)


def with_limit(limit):
    def func(y, c, kind="plain"):
        return np.where((c == 2) & (growth(y) > limit), 0, model(y, c, kind))

    return func


@pytest.mark.parametrize("asked", [[1, 2, 3], [2]])
def test_an_edit_that_shows_in_one_slice_alone_is_refused(asked, store):
    options = {"n_points": 1021, "replicates": 1}
    mq.run_study(with_limit(20), 2, sweep={"c": [1, 2, 3]}, store=store, **STUDY | options)
    refused(
        store, "limit: 20 there, 15 here.* with c=2", with_limit(15), sweep={"c": asked}, **options
    )


def test_new_values_alone_still_show_an_edit(store):
    mq.run_study(with_limit(20), 2, sweep={"c": [2]}, store=store, **STUDY | {"n_points": 1021})
    refused(store, "with c=2", with_limit(15), sweep={"c": [7]})
    refused(store, "at a fixed point with c=2", lambda y, c: y[:, 0], sweep={"c": [7]})
    mq.run_study(with_limit(20), 2, sweep={"c": [7]}, store=store, **STUDY)
    assert mq.open_results(store)["c"].values.tolist() == [2, 7]


def test_another_object_under_a_stored_label_is_refused(store):
    named = {f"case {i}": np.float64([i + 1]) for i in range(12)}
    mq.run_study(model, 2, sweep={"c": named}, store=store, **STUDY)
    refused(store, "with c=case 10", sweep={"c": named | {"case 10": np.float64([0.5])}})


@pytest.mark.parametrize("method", ["auto", "median"])
def test_a_swept_integral_resumes_and_tightens(method, store):
    options = {"method": method, "rng": 1, "store": store, "sweep": {"c": [1, 30]}}
    rule_points(lambda f: mq.integrate(f, [2, 3], atol=3e-2, **options))
    one = options | {"sweep": {"c": [1]}}
    rule_points(lambda f: mq.integrate(f, [2], atol=3e-2, **one))
    assert rule_points(lambda f: mq.integrate(f, [2, 3], atol=3e-2, **options))[1] == 0
    r, _ = rule_points(lambda f: mq.integrate(f, [2, 3], atol=1e-2, **options))
    fresh = mq.integrate(model, [2, 3], atol=1e-2, **options | {"store": None})
    np.testing.assert_array_equal(r.estimates, fresh.estimates)
    own = fresh.sel(s=3, c=30)
    stored = mq.open_results(store).sel(s=3, c=30, N=own.n_points)
    assert (stored["estimate"].item(), stored["error"].item()) == (own.estimate, own.error)
    assert len({tag for _, tag, _, _ in journal_of(store)}) == 4
    with pytest.raises(mq.StoreError, match=r"confidence \(0.95 there, 0.99 here\)"):
        mq.integrate(model, [2, 3], atol=1e-2, confidence=0.99, **options)


def test_references_are_kept_by_slice(store):
    run = partial(mq.run_study, model, 2, store=store, **STUDY)
    run(sweep={"c": [1, 2]}, reference=[1.7, 3.4])
    run(sweep={"c": [3]}, reference=5.1)
    with pytest.warns(mq.StoreWarning, match=r"\[3.4\] at c=2"):
        run(sweep={"c": [1, 2]}, reference=[1.7, 3.5])
    ds = run(sweep={"c": [1, 2, 3, 4]})
    np.testing.assert_array_equal(ds["reference"], [1.7, 3.5, 5.1, np.nan])


def test_shards_share_the_slices_and_merge(tmp_path, store):
    options = STUDY | {"sweep": {"c": range(1, 7)}, "replicates": 1, "reference": range(6)}
    options |= {"n_estimates": mq.choose_n_estimates}
    parts = [tmp_path / f"{i}.zarr" for i in range(3)]
    for i, part in enumerate(parts):
        ds = mq.run_study(model, 2, shard=(i, 3), store=part, **options)
        assert 0 < (ds["status"] == 1).sum() < 12
    parts[1] = shutil.make_archive(tmp_path / "sent", "zip", parts[1])
    with pytest.raises(mq.StoreError, match="Missing shards: 2/3"):
        mq.merge(parts[:2], store)
    assert_same_bits(mq.merge(iter(parts), store), mq.run_study(model, 2, **options))
    assert_same_bits(mq.open_results(store), mq.run_study(model, 2, store=store, **options))


def test_runs_of_different_values_and_k_merge(tmp_path, store):
    options = STUDY | {"n_estimates": mq.choose_n_estimates}
    runs = [([3], {"c": [2, 1], "kind": ["root"]}), ([2, 3], {"kind": SWEEP["kind"], "c": [1, 2]})]
    parts = []
    for n in STUDY["n_points"]:
        for dims, sweep in runs:
            parts.append(tmp_path / f"{len(parts)}.zarr")
            mq.run_study(model, dims, sweep=sweep, store=parts[-1], **options | {"n_points": n})
    ds, whole = mq.merge(parts, store), mq.run_study(model, [2, 3], sweep=SWEEP, **options)
    assert_same_bits(ds.sel(SWEEP).transpose(*whole["estimates"].dims), whole)


@pytest.mark.parametrize("file", ["estimates/0.0.1.0.0.1", "n_estimates/1.0", "c/0", "kind/0"])
def test_damage_is_named_and_mended(file, store):
    options = STUDY | {"sweep": SWEEP, "n_estimates": mq.choose_n_estimates, "store": store}
    mq.run_study(model, 2, **options | {"n_points": 31})
    whole = mq.run_study(model, 2, **options)
    (store / file).unlink()
    with pytest.warns(mq.StoreWarning, match=file):
        ds = mq.run_study(model, 2, **options)
    assert_same_bits(ds, whole)
    assert_same_bits(mq.open_results(store), whole)


def test_cells_of_an_earlier_revision_are_known_by_slice(store, monkeypatch):
    options = STUDY | {"methods": "auto", "n_points": 31, "reference": 1.7, "store": store}
    mq.run_study(model, 2, sweep={"c": [1]}, **options)
    monkeypatch.setattr(mq.methods.Auto, "revision", mq.methods.Auto.revision + 1)
    ds = mq.run_study(model, 2, sweep={"c": [1, 2]}, **options)
    with pytest.warns(mq.AccuracyWarning, match="mixes its revisions"):
        mq.mae(ds)
    assert mq.mae(ds.sel(c=2)).notnull().all()


def test_a_store_says_when_and_keeps_no_secret(store):
    def func(y, rate, kind, api_token, table):
        return growth(y)

    before = datetime.now(UTC).replace(microsecond=0)
    given = {"rate": 0.5, "kind": "put", "api_token": "horse", "table": np.ones((9, 9))}
    ds = mq.run_study(partial(func, **given), 2, store=store, **STUDY)
    shown = {"rate": "0.5", "kind": "'put'", "api_token": "<text>"}
    assert json.loads(ds.attrs["arguments"]) == shown | {"table": "<array of shape (9, 9)>"}
    created, updated = (datetime.fromisoformat(ds.attrs[name]) for name in ("created", "updated"))
    assert before <= created <= updated <= datetime.now(UTC)
    assert not any(b"horse" in data for data in files_of(store).values())


def test_a_merge_of_other_values_notices_another_integrand(tmp_path, store):
    parts = [tmp_path / "a.zarr", tmp_path / "b.zarr"]
    for part, limit in zip(parts, [20, 15], strict=True):
        mq.run_study(with_limit(limit), 2, sweep={"c": [limit]}, store=part, **STUDY)
    with pytest.raises(mq.StoreError, match="limit: 15 there, 20 here"):
        mq.merge(parts, store)


def test_a_merge_names_references_that_differ(tmp_path, store):
    parts = [tmp_path / "a.zarr", tmp_path / "b.zarr"]
    for part, reference in zip(parts, [1.7, 3.0], strict=True):
        mq.run_study(model, 2, store=part, reference=reference, **STUDY)
    with pytest.warns(mq.StoreWarning, match="3.0 replaces 1.7"):
        mq.merge(parts, store)


@pytest.mark.parametrize("option", [{"widen": [1.0, 1.5, 1.2]}, {"truncate": [6, 7, 5]}])
def test_a_list_for_the_leading_coordinates_is_cut_to_each_dimension(option, store):
    run = partial(mq.run_study, model, methods=mq.methods.Median(**option), store=store, **STUDY)
    run([1])
    ds = run([1, 2, 4])
    for s in (1, 2, 4):
        own = mq.methods.Median(**{name: values[:s] for name, values in option.items()})
        assert_same_bits(ds.sel(s=s, drop=True), mq.run_study(model, s, methods=own, **STUDY))


class Scaled:
    def __init__(self, factor, c=1):
        self.factor, self.c = factor, c

    def __call__(self, y, d=1):
        return self.factor * self.c * d * growth(y)


@pytest.mark.parametrize(
    ("make", "name"),
    [(lambda x: partial(Scaled, x), "c"), (Scaled, "d"), (lambda x: partial(model, c=x), "kind")],
)
def test_other_named_values_are_no_way_in_for_another_model(make, name, tmp_path, store):
    first, second, other = {name: {"low": 1}}, {name: {"high": 2}}, tmp_path / "other.zarr"
    mq.run_study(make(2), 2, sweep=first, store=store, **STUDY)
    refused(store, "2 there, 6 here", make(6), sweep=second)
    mq.run_study(make(6), 2, sweep=second, store=other, **STUDY)
    with pytest.raises(mq.StoreError, match="the integrand"):
        mq.merge([store, other], tmp_path / "both.zarr")
    mq.run_study(make(2), 2, sweep=second, store=store, **STUDY)
    assert mq.open_results(store)[name].values.tolist() == ["low", "high"]


@pytest.mark.parametrize("step", [1, -1])
def test_a_label_that_comes_to_mean_another_value_is_refused(step, store):
    plain, named = list(range(1, 13)), {x: x for x in range(1, 13)} | {10: 200}
    first, second = [plain, named][::step]
    mq.run_study(model, 2, sweep={"c": first}, store=store, **STUDY)
    refused(store, "with c=10", sweep={"c": second})


def test_labels_of_outputs_that_show_a_swept_value_extend_and_merge(tmp_path, store):
    run, other = partial(mq.run_study, mq.problems.AsianOption, **STUDY), tmp_path / "other.zarr"
    for strikes, where in (([90], store), ([100], store), ([90], store), ([110], other)):
        run(sweep={"strikes": strikes}, store=where)
    assert mq.open_results(store)["output"].values.tolist() == ["put(…)", "cdf(…)"]
    merged = mq.merge([other, store], tmp_path / "all.zarr")
    assert_same_bits(merged, run(sweep={"strikes": [90, 100, 110]}))


def test_another_kind_of_reference_for_some_slices_is_refused(store):
    mq.run_study(model, 2, sweep={"c": [1]}, reference=1.7, store=store, **STUDY)
    refused(store, "given there, sobol here", sweep={"c": [2]}, reference="sobol")


def test_a_list_of_densities_grows_with_the_dimensions(store):
    density = [stats.norm(), stats.uniform(), stats.expon(), stats.logistic()]
    mq.run_study(model, [1, 2], density=density[:2], store=store, **STUDY)
    refused(store, "the density", dim=[4], density=density[::-1])
    ds = mq.run_study(model, [2, 4], density=density, store=store, **STUDY)
    assert_same_bits(ds, mq.run_study(model, [2, 4], density=density, **STUDY))
    refused(store, "the density", dim=[2], density=[*density[:3], stats.norm()])


def test_a_merge_names_the_cells_that_no_part_has(tmp_path, store):
    parts = [tmp_path / "a.zarr", tmp_path / "b.zarr"]
    for part, c, n in zip(parts, [1, 2], [31, 67], strict=True):
        mq.run_study(model, 2, sweep={"c": [c]}, store=part, **STUDY | {"n_points": n})
    with pytest.warns(mq.StoreWarning, match="in none of the parts"):
        assert (mq.merge(parts, store)["status"] == 1).sum() == 4
