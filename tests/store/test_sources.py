"""A store gives the same Dataset as an archive, as netCDF and from a URL."""

import http.server
import json
import shutil
import sys
import tarfile
import tempfile
import threading
import zipfile
from functools import partial
from pathlib import Path

import fsspec
import numpy as np
import pytest
import xarray as xr

import medqmc_dask as mq
from medqmc_dask._store import archives, netcdf, remote
from medqmc_dask._store.opening import local_folder, read_source
from tests.support import files_of, growth, run_script

RELEASED = Path(__file__).parent / "version1"
STUDY = {"n_points": [67, 31], "replicates": 2, "methods": {"médiane": "median", "mc": "mc"}}
ENGINES = {"netcdf4": "NETCDF4", "h5netcdf": "NETCDF4", "scipy": "NETCDF3_64BIT"}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Its N are stored out of order."""
    path = tmp_path_factory.mktemp("original") / "study.zarr"
    for more in ({}, {"n_points": 13}):
        mq.run_study(growth, 2, reference=1.7, rng=1, store=path, **STUDY | more)
    return path


@pytest.fixture
def store(original, tmp_path):
    return Path(shutil.copytree(original, tmp_path / "study.zarr"))


@pytest.fixture(autouse=True)
def _no_copy_is_left(tmp_path_factory, monkeypatch):
    scratch = tmp_path_factory.mktemp("scratch")
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    yield
    assert not list(scratch.iterdir())


class Handler(http.server.SimpleHTTPRequestHandler):
    """Files without listings. A function in the server's ``faults`` answers in place of a file."""

    def do_GET(self):
        self.server.requests.append(self.path)
        self.server.headers = self.headers
        self.server.faults.get(self.path, http.server.SimpleHTTPRequestHandler.do_GET)(self)

    def list_directory(self, path):
        if self.server.lists:
            return super().list_directory(path)
        return self.send_error(403)

    def log_message(self, *_):
        pass


class Server(http.server.ThreadingHTTPServer):
    request_queue_size = 64


@pytest.fixture
def server(tmp_path):
    with Server(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        server.requests, server.faults, server.lists = [], {}, False
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def zipped(file, *folders, prefix="{}/", separator="/", extra=()):
    with zipfile.ZipFile(file, "w") as archive:
        for folder in folders:
            for name, data in files_of(folder).items():
                member = prefix.format(folder.name) + name.as_posix()
                archive.writestr(member.replace("/", separator), data)
        for name in extra:
            archive.writestr(name, b"litter")
    return file


def assert_same(found, store):
    expected = mq.open_results(store)
    xr.testing.assert_identical(found, expected)
    for ours, theirs in ((found.data_vars, expected.data_vars), (found.coords, expected.coords)):
        assert [(x, ours[x].dtype) for x in ours] == [(x, theirs[x].dtype) for x in theirs]
    assert repr(found.attrs) == repr(expected.attrs)
    assert repr(found["status"].attrs) == repr(expected["status"].attrs)


def refused(source, *words):
    with pytest.raises(mq.StoreError) as caught:
        mq.open_results(source)
    assert all(str(word) in str(caught.value) for word in words), caught.value
    assert tempfile.tempdir not in str(caught.value)


@pytest.mark.parametrize(
    ("name", "how"),
    [
        ("contents.zip", {"prefix": ""}),
        ("STUDY.ZIP", {}),
        ("download", {"prefix": "./résultats/2026/{}/", "extra": ["résultats/notes.txt"]}),
        ("windows.zip", {"separator": "\\", "extra": ["study.zarr\\N\\desktop.ini"]}),
        ("above.zip", {"prefix": "../{}/"}),
        ("mac.zip", {"extra": [f"__MACOSX/study.zarr/{x}/._0" for x in ("N", "method", "status")]}),
    ],
)
def test_a_zip(name, how, store, tmp_path):
    file = zipped(tmp_path / name, store, **how)
    before = sorted(tmp_path.rglob("*"))
    assert_same(mq.open_results(file), store)
    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("form", ["zip", "tar", "gztar", "bztar", "xztar"])
def test_an_archive_whole_and_truncated(form, store, tmp_path):
    file = Path(shutil.make_archive(tmp_path / "sent", form, tmp_path, store.name))
    assert_same(mq.open_results(file), store)
    assert_same(read_source(file).grid.to_dataset(), store)
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2 + 100])
    refused(file, file, "truncated")


@pytest.mark.parametrize("into_header", [0, 100])
def test_a_tar_that_is_cut_between_members(into_header, store, tmp_path):
    file = Path(shutil.make_archive(tmp_path / "sent", "tar", store))
    with tarfile.open(file) as archive:
        end = archive.getmembers()[-1].offset + into_header
    file.write_bytes(file.read_bytes()[:end])
    refused(file, "truncated")


def test_the_checksum_of_a_compressed_tar_is_compared(store, tmp_path):
    """Uncompressed blocks let a changed seed pass every other check."""
    with tarfile.open(tmp_path / "a.tgz", "w:gz", compresslevel=0) as archive:
        archive.add(store, "study.zarr")
    data = (tmp_path / "a.tgz").read_bytes()
    (tmp_path / "a.tgz").write_bytes(data.replace(b'"seed": "1"', b'"seed": "2"'))
    refused(tmp_path / "a.tgz", "damaged")


def test_several_stores_are_named_and_one_can_be_chosen(tmp_path, server):
    file = zipped(tmp_path / "all.zip", RELEASED / "study.zarr", RELEASED / "survey.zarr")
    refused(file, "'study.zarr', 'survey.zarr'", f"zip://study.zarr::{file}")
    refused(f"zip://other.zarr::{file}", "other.zarr", "'survey.zarr'")
    for outer in (file, file.as_uri(), f"{server.url}/all.zip"):
        assert_same(mq.open_results(f"zip://survey.zarr::{outer}"), RELEASED / "survey.zarr")
    refused(zipped(tmp_path / "none.zip", extra=["results.nc"]), "without a store", "results.nc")


def test_no_member_is_unpacked_outside_the_temporary_folder(store, tmp_path):
    outside = ["../../0", "N/../../../0", "../0", str(tmp_path / "0"), "C:/0"]
    file = zipped(tmp_path / "a.zip", store, prefix="", extra=outside)
    assert_same(mq.open_results(file), store)
    assert not (tmp_path / "0").exists()
    (store / "seconds/0.0.0").rename(tmp_path / "elsewhere")
    (store / "seconds/0.0.0").symlink_to(tmp_path / "elsewhere")
    with tarfile.open(tmp_path / "a.tar", "w") as archive:
        archive.add(store, "study.zarr")
    with pytest.warns(mq.StoreWarning, match="seconds/0.0.0"):
        mq.open_results(tmp_path / "a.tar")


def test_sizes_are_limited(store, tmp_path, server, monkeypatch):
    mq.open_results(store).to_netcdf(tmp_path / "a.nc", engine="scipy")
    tar = shutil.make_archive(tmp_path / "a", "gztar", store)
    for module in (archives, netcdf, remote):
        monkeypatch.setattr(module, "MAX_BYTES", 1000)
    monkeypatch.setattr(archives, "_extract", None)
    for source in (zipped(tmp_path / "a.zip", store), tar, tmp_path / "a.nc"):
        refused(source, "limit of 4 GiB")
    refused(f"{server.url}/a.zip", "limit of 4 GiB")
    refused(f"{server.url}/study.zarr", "limit of 4 GiB")


def test_too_many_chunks_are_not_asked_for(store, server):
    whole = json.loads((store / ".zmetadata").read_text())
    whole["metadata"]["estimate/.zarray"]["shape"][0] = 10**12
    (store / ".zmetadata").write_text(json.dumps(whole))
    refused(f"{server.url}/study.zarr", "limit")
    assert not any("estimate" in path for path in server.requests)


@pytest.mark.parametrize("lost", ["estimate/0.0.0", "N/0", ".zmetadata"])
def test_damage_is_reported_as_for_a_folder(lost, store, tmp_path, server):
    (store / lost).unlink()
    with pytest.warns(mq.StoreWarning) as of_folder:
        expected = mq.open_results(store)
    for source in (zipped(tmp_path / "a.zip", store), f"{server.url}/study.zarr"):
        with pytest.warns(mq.StoreWarning) as caught:
            xr.testing.assert_identical(mq.open_results(source), expected)
        assert str(caught[0].message) == str(of_folder[0].message).replace(str(store), str(source))
        assert caught[0].filename == of_folder[0].filename == __file__


def test_a_member_that_fails_its_checksum_costs_only_its_cells(store, tmp_path):
    file, chunk = zipped(tmp_path / "a.zip", store), (store / "estimate/0.0.0").read_bytes()
    file.write_bytes(file.read_bytes().replace(chunk, bytes(len(chunk))))
    with pytest.warns(mq.StoreWarning, match=r"a\.zip is damaged in estimate/0\.0\.0\."):
        assert (mq.open_results(file)["status"] == 1).sum() == 10


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", ["new", "study", "survey", "integral"])
def test_netcdf(engine, name, store, tmp_path):
    store = store if name == "new" else RELEASED / f"{name}.zarr"
    mq.open_results(store).to_netcdf(tmp_path / "a.nc", engine=engine, format=ENGINES[engine])
    assert_same(mq.open_results(tmp_path / "a.nc"), store)
    data = (tmp_path / "a.nc").read_bytes()
    (tmp_path / "cut.nc").write_bytes(data[:-50])
    refused(tmp_path / "cut.nc", "cut.nc", "truncated")


@pytest.mark.parametrize("engine", ENGINES)
def test_netcdf_of_a_selection_and_of_plain_xarray(engine, store, tmp_path):
    part = mq.open_results(store).sel({"method": "médiane", "N": [67, 31]})
    part.to_netcdf(tmp_path / "part.nc", engine=engine)
    xr.testing.assert_identical(mq.open_results(tmp_path / "part.nc"), part)
    xr.open_zarr(store).load().to_netcdf(tmp_path / "plain.nc", engine=engine)
    xr.testing.assert_identical(mq.open_results(tmp_path / "plain.nc"), mq.open_results(store))


def test_netcdf4_with_either_engine_or_none(store, tmp_path, monkeypatch):
    mq.open_results(store).to_netcdf(tmp_path / "a.nc", engine="netcdf4")
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    assert_same(mq.open_results(tmp_path / "a.nc"), store)
    monkeypatch.setitem(sys.modules, "h5py", None)
    refused(tmp_path / "a.nc", "pip install netCDF4")


def test_netcdf_that_is_foreign_or_newer(store, tmp_path):
    xr.Dataset({"estimate": ("N", [1.0])}).to_netcdf(tmp_path / "foreign.nc")
    refused(tmp_path / "foreign.nc", "attributes are not those")
    mq.open_results(store).assign_attrs(format_version=99).to_netcdf(tmp_path / "newer.nc")
    refused(tmp_path / "newer.nc", "format version 99", "Upgrade")
    with pytest.raises(mq.StoreError, match="only for analysis"):
        read_source(tmp_path / "newer.nc")


def test_urls_of_this_machine(store, tmp_path):
    spaced = Path(shutil.copytree(store, tmp_path / "my results.zarr"))
    for url in (spaced.as_uri(), f"file://{spaced}"):
        assert_same(mq.open_results(url), store)
        assert local_folder(url) == spaced
    memory, root = fsspec.filesystem("memory"), f"memory://{tmp_path.name}"
    memory.put(str(store), f"{root}/a.zarr", recursive=True)
    memory.put(str(zipped(tmp_path / "a.zip", store)), f"{root}/a.zip")
    for url in (f"{root}/a.zarr", f"{root}/a.zip", f"zip://::{root}/a.zip"):
        assert_same(mq.open_results(url), store)
        assert local_folder(url) is None
    assert local_folder(tmp_path / "a.zip") is None
    refused(root, "holds the store 'a.zarr'")
    refused(f"{root}/b.zarr", "There is no store")
    memory.rm(root, recursive=True)


def test_http_without_listings(store, tmp_path, server):
    zipped(tmp_path / "a.zip", store)
    mq.open_results(store).to_netcdf(tmp_path / "a.nc")
    shutil.copytree(RELEASED / "study.zarr", tmp_path / "unfinished.zarr")
    assert_same(mq.open_results(f"{server.url}/unfinished.zarr"), RELEASED / "study.zarr")
    for name in ("study.zarr", "study.zarr/", "a.zip", "a.nc", "a.zip?dl=1", "study.zarr?key=1"):
        server.requests.clear()
        options = {"headers": {"X-Key": "mine"}}
        assert_same(mq.open_results(f"{server.url}/{name}", storage_options=options), store)
        assert server.headers["X-Key"] == "mine"
    assert all(path.endswith("?key=1") for path in server.requests)


def test_the_status_is_fetched_before_the_values(store, server):
    mq.open_results(f"{server.url}/study.zarr")
    is_status = ["/status/" in path for path in server.requests if path[-1].isdigit()]
    assert is_status[0]
    assert is_status == sorted(is_status, reverse=True)


def cut_short(handler):
    handler.send_response(200)
    handler.send_header("Content-Length", "100")
    handler.end_headers()
    handler.wfile.write(b"only this")


@pytest.mark.parametrize("file", ["estimate/0.0.0", "status/0.0.0", ".zmetadata"])
@pytest.mark.parametrize(
    "fault",
    [lambda h: h.send_error(503), lambda h: h.send_error(403), lambda h: None, cut_short],
    ids=["busy", "forbidden", "silent", "cut"],
)
def test_a_failed_fetch_is_no_absent_file(file, fault, store, server):
    server.faults[f"/study.zarr/{file}"] = fault
    refused(f"{server.url}/study.zarr", "Can't fetch", file)


def test_urls_that_name_no_store(store, tmp_path, server):
    refused(f"{server.url}/other.zarr", "There is no store", "other.zarr")
    refused(f"{server.url}/study.zarr/estimate", "inside a store")
    (tmp_path / "login").write_text("<!DOCTYPE html><title>Log in</title>")
    refused(f"{server.url}/login", "web page", server.url)
    server.lists = True
    refused(server.url, f"{server.url}/study.zarr")
    for name in (".zmetadata", ".zattrs"):
        (store / name).unlink()
    refused(f"{server.url}/study.zarr", "hidden files")


def test_a_missing_package_is_named(tmp_path, server):
    code = f"""
        import sys
        sys.modules.update(aiohttp=None, s3fs=None)
        import medqmc_dask as mq
        for url in ("{server.url}/a.zarr", "s3://bucket/a.zarr", "nosuch://a.zarr"):
            try:
                mq.open_results(url)
            except mq.StoreError as error:
                print(error)
    """
    http, s3, unknown = run_script(code, tmp_path).splitlines()
    assert "pip install aiohttp" in http
    assert "s3fs" in s3
    assert "not known: nosuch" in unknown


def test_bad_arguments():
    with pytest.raises(mq.InputError, match="as a string"):
        mq.open_results(Path("memory://a.zarr"))
    with pytest.raises(mq.InputError, match="storage_options"):
        mq.open_results("memory://a.zarr", storage_options="anon")
    with pytest.raises(mq.InputError, match="upload it afterwards"):
        mq.run_study(np.sin, 1, store="memory://a.zarr", **STUDY)


def test_a_folder_needs_none_of_this(store, tmp_path):
    code = f"""
        import sys, medqmc_dask as mq
        mq.open_results({str(store)!r})
        print([name for name in ("archives", "remote", "netcdf", "mistakes")
               if f"medqmc_dask._store.{{name}}" in sys.modules])
    """
    assert run_script(code, tmp_path).strip() == "[]"


def swept_store(path, name):
    mq.run_study(
        lambda y, flag, side, **scale: scale[name] * y[:, 0] ** 2 + flag + len(side),
        [1, 2],
        sweep={name: [0.5, 0.25], "flag": [True, False], "side": ["é", "long"]},
        n_estimates=mq.choose_n_estimates,
        store=path,
        **STUDY | {"methods": ["mc"]},
    )
    return path


def test_a_swept_store_as_netcdf(tmp_path):
    store = swept_store(tmp_path / "swept.zarr", "scale")
    for engine in ENGINES:
        mq.open_results(store).to_netcdf(tmp_path / f"{engine}.nc", engine=engine)
        assert_same(mq.open_results(tmp_path / f"{engine}.nc"), store)


def test_a_swept_store_zipped_and_served(tmp_path, server):
    store = swept_store(tmp_path / "swept.zarr", "σ")
    assert_same(mq.open_results(zipped(tmp_path / "a.zip", store)), store)
    assert_same(mq.open_results(f"{server.url}/swept.zarr"), store)
    expected = mq.open_results(store)
    (store / ".zmetadata").unlink()
    with pytest.warns(mq.StoreWarning, match=r"damaged in \.zmetadata\. "):
        xr.testing.assert_identical(mq.open_results(f"{server.url}/swept.zarr"), expected)
