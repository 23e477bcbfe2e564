import errno
import json
import os
import shutil

import numpy as np
import pytest
import xarray as xr

import medqmc_dask as mq
from medqmc_dask._store.writer import is_being_written
from tests.support import PROBE, Counted, assert_same_bits, files_of, growth

SPACE = mq.Space(weights=[1, 1 / 4], psi=mq.Psi.exponential(1 / 16))
METHODS = {"median": "median", "cbc": mq.methods.CBC(SPACE)}
STUDY = {"n_points": [31, 67], "methods": METHODS, "replicates": 3, "reference": 1.7, "rng": 1}


def flip_a_bit(file):
    data = bytearray(file.read_bytes())
    data[-6] ^= 4
    file.write_bytes(data)


HARM = {"emptied": lambda file: file.write_bytes(b""), "deleted": os.unlink, "flipped": flip_a_bit}


@pytest.mark.parametrize("harm", HARM)
@pytest.mark.parametrize(
    ("file", "cells"),
    [
        ("estimate/1.0.0", 3),
        ("estimates/1.1.0.0", 3),
        ("seconds/1.0.0", 3),
        ("status/1.1.0", 3),
        ("cbc_vector/0.1.0", 0),
        ("N/0", 0),
        ("method/0", 0),
        ("replicate/0", 0),
    ],
)
@pytest.mark.thorough(sample=5)
def test_a_damaged_chunk_is_named_and_restored(file, cells, harm, store):
    whole, func = mq.run_study(Counted(), 2, store=store, **STUDY), Counted()
    HARM[harm](store / file)
    with pytest.warns(mq.StoreWarning, match=f"damaged in {file}"):
        ds = mq.open_results(store)
    assert (ds["status"] == 0).sum() == cells
    xr.testing.assert_equal(ds["estimate"], whole["estimate"].where(ds["status"] == 1))
    with pytest.warns(mq.StoreWarning, match=file):
        mq.run_study(func, 2, store=store, **STUDY)
    assert func.points == PROBE + cells * 11 * 67
    assert_same_bits(mq.open_results(store), whole)
    assert_same_bits(xr.open_zarr(store).load(), whole)


@pytest.mark.parametrize("file", [".zattrs", ".zgroup", "status/.zarray"])
def test_metadata_is_restored_from_its_consolidated_copy(file, store):
    whole = mq.run_study(growth, 2, store=store, **STUDY)
    (store / file).write_bytes(b"")
    xr.testing.assert_identical(mq.run_study(growth, 2, store=store, **STUDY), whole)
    xr.testing.assert_equal(xr.open_zarr(store, consolidated=False).load(), whole)


@pytest.mark.parametrize("harm", ["emptied", "deleted"])
@pytest.mark.parametrize("file", [".zmetadata", "reference/0"])
def test_other_damaged_files_are_restored(file, harm, store):
    whole = mq.run_study(growth, 2, store=store, **STUDY)
    HARM[harm](store / file)
    with pytest.warns(mq.StoreWarning, match=file):
        mq.run_study(growth, 2, store=store, **STUDY)
    xr.testing.assert_equal(xr.open_zarr(store).load(), whole)


def test_a_damaged_journal_costs_only_time(store):
    first = mq.integrate(growth, 2, n_points=257, rng=1, store=store)
    flip_a_bit(store / "progress/sums.json.zst")
    assert mq.integrate(growth, 2, n_points=257, store=store).estimate == first.estimate


def test_a_damaged_header_is_not_taken_for_a_lack_of_memory(store):
    whole = mq.run_study(growth, 2, store=store, **STUDY)
    chunk = store / "estimate/1.0.0"
    chunk.write_bytes(chunk.read_bytes()[:4] + b"\xe4" + (2**60).to_bytes(8, "little") + bytes(20))
    with pytest.warns(mq.StoreWarning, match="damaged in estimate/1.0.0"):
        assert_same_bits(mq.run_study(growth, 2, store=store, **STUDY), whole)


def test_what_a_kill_left_behind_is_swept(store):
    mq.run_study(growth, 2, store=store, **STUDY)
    litter = store / "estimate/0.0.0.partial"
    litter.write_bytes(b"half")
    (draft := store.with_name(".study.zarr.medqmc-draft-1")).mkdir()
    mq.run_study(growth, 2, store=store, **STUDY)
    assert (litter.exists(), draft.exists(), is_being_written(store)) == (False, False, False)


def test_metadata_that_a_kill_left_ahead_is_set_back(store):
    whole = mq.run_study(growth, 2, store=store, **STUDY)
    array = json.loads((store / "N/.zarray").read_text())
    (store / "N/.zarray").write_text(json.dumps(array | {"shape": [3]}))
    mq.run_study(growth, 2, store=store, **STUDY)
    xr.testing.assert_equal(xr.open_zarr(store, consolidated=False).load(), whole)


@pytest.mark.parametrize("room", [0, 3, 11, 25, 40])
def test_a_full_disk_loses_nothing(room, store, monkeypatch):
    def fsync(descriptor, calls=iter(range(room))):  # noqa: B008
        if next(calls, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    first, larger = (
        mq.run_study(growth, 2, store=store, **STUDY),
        STUDY | {"n_points": [31, 67, 99]},
    )
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"No space left.*resume"):
            mq.run_study(growth, 2, store=store, **larger | {"replicates": 300})
    xr.testing.assert_equal(xr.open_zarr(store).isel(N=[0, 1], replicate=[0, 1, 2]).load(), first)
    assert not list(store.rglob("*.partial"))
    other = STUDY | {"n_points": [31, 67, 13]}
    assert_same_bits(
        mq.run_study(growth, 2, store=store, **other), mq.run_study(growth, 2, **other)
    )


@pytest.mark.parametrize("kind", ["folder", "file", "zarr"])
def test_what_is_not_our_store_is_never_touched(kind, store):
    if kind == "zarr":
        xr.Dataset({"estimate": ("N", [1.0])}).to_zarr(store, zarr_format=2)
    elif kind == "folder":
        store.mkdir()
        (store / "thesis.tex").write_text("precious")
    else:
        store.write_text("precious")
    before = sorted(store.parent.rglob("*")), files_of(store.parent)
    for use in (mq.open_results, lambda path: mq.run_study(growth, 2, store=path, **STUDY)):
        with pytest.raises(mq.StoreError, match="not a store"):
            use(store)
    assert (sorted(store.parent.rglob("*")), files_of(store.parent)) == before


def test_an_empty_folder_a_new_parent_and_a_link_are_fine(tmp_path):
    (tmp_path / "empty").mkdir()
    (tmp_path / "link").symlink_to(tmp_path / "target")
    for name in ("empty", "new/déjà vu/a [1].zarr", "link"):
        ds = mq.run_study(growth, 2, store=tmp_path / name, **STUDY)
        xr.testing.assert_identical(mq.open_results(tmp_path / name), ds)
    assert (tmp_path / "link").is_symlink()


def test_the_working_folder_is_not_replaced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(mq.StoreError, match="working folder"):
        mq.run_study(growth, 2, store=".", **STUDY)
    assert os.listdir() == []  # noqa: PTH208


def test_a_newer_format_is_refused(store):
    mq.run_study(growth, 2, store=store, **STUDY)
    metadata = json.loads((store / ".zmetadata").read_text())
    metadata["metadata"][".zattrs"]["format_version"] = 3
    (store / ".zmetadata").write_text(json.dumps(metadata))
    before = files_of(store)
    for use in (mq.open_results, lambda path: mq.run_study(growth, 2, store=path, **STUDY)):
        with pytest.raises(mq.StoreError, match=r"format version 3.*Upgrade"):
            use(store)
    assert files_of(store) == before


def test_a_copy_opens_and_resumes(store, tmp_path):
    ds = mq.run_study(growth, 2, store=store, **STUDY)
    shutil.copytree(store, tmp_path / "copy", ignore=shutil.ignore_patterns("progress"))
    xr.testing.assert_identical(mq.run_study(growth, 2, store=tmp_path / "copy", **STUDY), ds)


def test_a_store_that_xarray_wrote_opens_but_is_not_written_to(store):
    ds = mq.run_study(growth, 2, **STUDY)
    ds.to_zarr(store, zarr_format=2)
    xr.testing.assert_equal(mq.open_results(store), ds)
    with pytest.raises(mq.StoreError, match="medqmc merge"):
        mq.run_study(growth, 2, store=store, **STUDY)
    assert np.array_equal(xr.open_zarr(store)["estimate"], ds["estimate"])
