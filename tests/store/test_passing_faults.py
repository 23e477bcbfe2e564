"""A file that can't be read or replaced just now is not damaged."""

import errno
import io
import os
from contextlib import contextmanager
from fnmatch import fnmatch

import pytest
import xarray as xr

import medqmc_dask as mq
from medqmc_dask._store.merge import merge_stores
from tests.support import PROBE, Counted, assert_same_bits, files_of, growth

STUDY = {"n_points": [31], "methods": ["median"], "replicates": 20, "rng": 1}
LARGER = STUDY | {"n_points": [31, 67]}
NEW_POINTS = PROBE + 20 * 11 * 67
READ, LIST, STAT = [(io, "open")], [(os, "listdir"), (os, "scandir")], [(os, "stat")]
CODES = ("EIO", "ESTALE", "EACCES", "EMFILE", "ETIMEDOUT", "ENOENT")
ERRORS = {code: OSError(getattr(errno, code), os.strerror(getattr(errno, code))) for code in CODES}
ERRORS |= {"timeout": TimeoutError(), "memory": MemoryError()}
FILES = ["estimate/0.0.0", "status/0.0.0", "N/0", "method/0", ".zmetadata", ".zattrs"]
PLACES = [(READ, file) for file in FILES] + [(LIST, "estimate"), (STAT, "")]
FOREVER = 10**9


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr("medqmc_dask._store.disk.sleep", lambda _: None)


@contextmanager
def failing(functions, pattern, times, error=ERRORS["EIO"]):
    """The first calls with a path like ``pattern`` fail. At least one must come."""
    calls = []

    def faulty(function):
        def call(*arguments, **options):
            if any(fnmatch(str(argument), str(pattern)) for argument in arguments[:2]):
                calls.append(arguments)
                if len(calls) <= times:
                    raise error
            return function(*arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for module, name in functions:
            patch.setattr(module, name, faulty(getattr(module, name)))
        yield
    assert calls


def assert_extends(store, first):
    func = Counted()
    ds = mq.run_study(func, 2, store=store, **LARGER)
    assert func.points == NEW_POINTS
    xr.testing.assert_equal(ds.sel(N=[31]), first)
    xr.testing.assert_equal(xr.open_zarr(store).load(), ds)


@pytest.mark.parametrize("error", ERRORS)
def test_two_passing_errors_on_a_chunk_lose_nothing(error, store):
    first = mq.run_study(Counted(), 2, store=store, **STUDY)
    with failing(READ, store / "estimate/0.0.0", 2, ERRORS[error]):
        assert_extends(store, first)


@pytest.mark.parametrize(("functions", "name"), PLACES)
def test_passing_errors_anywhere_are_tried_again(functions, name, store, tmp_path):
    first = mq.run_study(Counted(), 2, store=store, **STUDY)
    with failing(functions, store / name, 4):
        xr.testing.assert_identical(mq.open_results(store), first)
    with failing(functions, store / name, 4):
        xr.testing.assert_equal(merge_stores([store], tmp_path / "merged.zarr"), first)
    with failing(functions, store / name, 4):
        mq.run_study(func := Counted(), 2, store=store, **LARGER)
    assert func.points == NEW_POINTS


@pytest.mark.parametrize(
    ("functions", "name"), [(LIST, ""), (LIST, "progress"), ([(os, "open")], "progress/lock")]
)
def test_passing_errors_while_a_run_takes_the_store_are_tried_again(functions, name, store):
    first = mq.run_study(Counted(), 2, store=store, **STUDY)
    with failing(functions, store / name, 4):
        assert_extends(store, first)


@pytest.mark.parametrize("error", ["EIO", "memory"])
@pytest.mark.parametrize(("functions", "name"), PLACES)
def test_a_lasting_error_is_named_and_changes_nothing(functions, name, error, store):
    first = mq.run_study(Counted(), 2, store=store, **STUDY)
    before = files_of(store), set(store.rglob("*"))
    for use in (mq.open_results, lambda path: mq.run_study(growth, 2, store=path, **LARGER)):
        with (
            failing(functions, store / name, FOREVER, ERRORS[error]),
            pytest.raises(mq.StoreError, match=rf"Can't read {store / name}: (Input/|Out of mem)"),
        ):
            use(store)
    assert (files_of(store), set(store.rglob("*"))) == before
    assert_extends(store, first)


def test_a_reading_that_comes_back_short_is_repeated(store, monkeypatch):
    first, real, short = mq.run_study(Counted(), 2, store=store, **STUDY), io.open, [b"", b"(\xb5"]

    def opened(file, *arguments, **options):
        if short and file == store / "estimate/0.0.0":
            return io.BytesIO(short.pop())
        return real(file, *arguments, **options)

    monkeypatch.setattr(io, "open", opened)
    assert_extends(store, first)
    assert not short


def test_a_journal_that_cannot_be_read_is_kept(store):
    options = {"n_points": 4099, "method": "median", "batch_size": 512, "rng": 1, "store": store}
    options["scheduler"] = "synchronous"
    first, journal = mq.integrate(growth, 2, **options), store / "progress/sums.json.zst"
    before = files_of(store)
    with failing(READ, journal, FOREVER), pytest.raises(mq.StoreError, match=r"sums\.json"):
        mq.integrate(growth, 2, **options)
    assert files_of(store) == before
    with failing(READ, journal, 2):
        assert mq.integrate(growth, 2, **options).error == first.error
    assert journal.exists()


@pytest.mark.parametrize("exists", [False, True])
def test_merge_writes_nothing_if_a_part_cannot_be_read(exists, store, tmp_path):
    parts = [tmp_path / "0.zarr", tmp_path / "1.zarr"]
    for index, part in enumerate(parts):
        mq.run_study(growth, 2, store=part, shard=(index, 2), **LARGER)
    if exists:
        mq.run_study(growth, 2, store=store, **STUDY)
    before = files_of(tmp_path)
    with (
        failing(READ, parts[1] / "estimate/1.0.0", FOREVER),
        pytest.raises(mq.StoreError, match=r"Can't read .*1\.zarr"),
    ):
        merge_stores(parts, store)
    assert files_of(tmp_path) == before


IN_USE = PermissionError(errno.EACCES, "The file is being used by another process")
CHANGE = [(os, name) for name in ("replace", "rename", "unlink", "rmdir")]


@pytest.mark.parametrize("name", ["", "status/0.0.0", ".zmetadata", "progress/writer-*"])
def test_a_file_that_windows_holds_open_is_tried_again(name, store):
    with failing(CHANGE, store / name, 5, IN_USE):
        mq.run_study(growth, 2, store=store, **STUDY)
        mq.run_study(growth, 2, store=store, **LARGER)
    assert_same_bits(mq.open_results(store), mq.run_study(growth, 2, **LARGER))
    assert {path.name for path in (store / "progress").iterdir()} == {".zgroup", "lock"}


def test_a_journal_that_windows_holds_open_is_deleted_later(store):
    mq.run_study(growth, 2, store=store, **STUDY)
    (journal := store / "progress/sums.json.zst").write_bytes(b"damaged")
    with failing(CHANGE, journal, 5, IN_USE):
        mq.run_study(growth, 2, store=store, **STUDY)
    assert not journal.exists()


def test_a_file_that_stays_open_ends_the_run_and_loses_nothing(store):
    first = mq.run_study(Counted(), 2, store=store, **STUDY)
    with (
        failing(CHANGE, store / "N/0", FOREVER, IN_USE),
        pytest.raises(OSError, match=r"another process.*resume"),
    ):
        mq.run_study(Counted(), 2, store=store, **LARGER)
    assert_extends(store, first)
