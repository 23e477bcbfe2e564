"""Which revision of "auto" made each cell. The released stores are of revision 1."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import medqmc_dask as mq
from medqmc_dask._report.report import format_tables
from medqmc_dask._store.merge import merge_stores
from tests.store.test_version1 import copy_released, two_outputs
from tests.support import PROBE, Counted, growth

RELEASED = Path(__file__).with_name("version1")
AUTO = {"n_points": 1024, "methods": "auto"}
PRESENT = mq.methods.Auto.revision


def revisions(ds):
    return json.loads(ds.attrs["revisions"])["auto"]


def test_a_new_store_names_the_revision_and_stays_version_1(store):
    ds = mq.run_study(growth, 2, n_points=31, methods=["auto", "mc"], reference=1.7, store=store)
    assert json.loads(ds.attrs["revisions"]) == {"auto": {"present": PRESENT, "others": []}}
    assert ds.attrs["format_version"] == 1
    assert mq.mae(ds).notnull().all()


def test_an_unfinished_cell_starts_again_and_the_analysis_names_the_mixed_row(store):
    shutil.copytree(RELEASED / "auto-study.zarr", store)
    func, fresh = Counted(two_outputs), Counted(two_outputs)
    with pytest.warns(mq.StoreWarning, match="an earlier revision"):  # Of the wrapper's code.
        ds = mq.run_study(func, 2, replicates=4, store=store, **AUTO)
    for count, sign in ((4, 1), (2, -1)):
        before = fresh.points
        mq.run_study(fresh, 2, replicates=count, rng=1, **AUTO)
        fresh.points = before + sign * (fresh.points - before)
    assert func.points - PROBE >= fresh.points
    assert revisions(ds) == {"present": PRESENT, "others": [[1024, 1, 0, 2]]}
    message = f"'auto' mixes its revisions 1 and {PRESENT} at N=1024"
    with pytest.warns(mq.AccuracyWarning, match=message):
        mq.mae(ds)
    assert message in " ".join(format_tables(ds).split())
    for one_revision in ([0, 1], [2, 3], 3):
        assert mq.mae(ds.isel(replicate=one_revision)).notnull().all()
    again = mq.run_study(two_outputs, 2, replicates=5, store=store, **AUTO)
    assert revisions(again) == revisions(ds)


def test_a_rate_across_revisions_says_so(store):
    copy_released("auto-study.zarr", store)
    ds = mq.run_study(
        two_outputs, 2, n_points=[64, 1024], methods="auto", replicates=2, store=store
    )
    with pytest.warns(mq.AccuracyWarning, match="between its values of N"):
        mq.convergence_rate(ds)


def test_a_merge_keeps_the_revision_of_each_cell(store, tmp_path):
    old = shutil.copytree(RELEASED / "auto-study.zarr", tmp_path / "old.zarr")
    mq.run_study(two_outputs, 2, replicates=1, rng=1, store=store, **AUTO)
    with pytest.warns(mq.StoreWarning):
        ds = merge_stores([old], store)
    assert revisions(ds) == {"present": PRESENT, "others": [[1024, 1, 1, 2]]}


def test_a_finished_stage_of_another_revision_is_never_overwritten(store, monkeypatch):
    first = mq.integrate(growth, 2, n_points=257, rng=1, store=store)
    (store / "progress/sums.json.zst").unlink()
    course = mq.methods.Auto.course

    def other_course(self, cell, place):
        return course(self, cell.at(1), place)

    monkeypatch.setattr(mq.methods.Auto, "revision", PRESENT + 1)
    monkeypatch.setattr(mq.methods.Auto, "course", other_course)
    assert mq.integrate(growth, 2, n_points=257, store=store).estimate != first.estimate
    np.testing.assert_array_equal(mq.open_results(store)["estimates"].squeeze(), first.estimates)
