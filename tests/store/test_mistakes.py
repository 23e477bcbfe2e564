"""What is given in place of a store gets a message that says what it is, and stays as it was."""

import shutil
from pathlib import Path

import pytest

import medqmc_dask as mq
from tests.support import files_of, growth

RELEASED = Path(__file__).parent / "version1"


@pytest.fixture
def store(tmp_path):
    return Path(shutil.copytree(RELEASED / "study.zarr", tmp_path / "results" / "study.zarr"))


def run(path):
    mq.run_study(growth, 2, n_points=31, replicates=1, store=path)


def integrate(path):
    mq.integrate(growth, 2, n_evaluations=500, method="median", store=path)


def refused(path, folder, *words, uses=(mq.open_results, run, integrate)):
    before = sorted(folder.rglob("*")), files_of(folder)
    for use in uses:
        with pytest.raises(mq.StoreError) as caught:
            use(path)
        assert all(str(word) in str(caught.value) for word in (path, *words)), caught.value
    assert (sorted(folder.rglob("*")), files_of(folder)) == before


def test_a_parent_folder_names_its_stores(store, tmp_path):
    refused(store.parent, tmp_path, "holds the store 'study.zarr'", store)
    shutil.copytree(RELEASED / "survey.zarr", store.with_name("survey"))
    refused(tmp_path, tmp_path, "'results/study.zarr', 'results/survey'")


@pytest.mark.parametrize("inner", ["estimate", "progress", ".zmetadata", "status/0.0.0"])
def test_a_part_of_a_store_names_the_whole(inner, store, tmp_path):
    refused(store / inner, tmp_path, "inside a store", f"whole folder: {store}")


@pytest.mark.parametrize("pattern", [".*", "**/.*"], ids=["by-a-glob", "everywhere"])
def test_a_copy_without_dotfiles(pattern, store, tmp_path):
    for file in list(store.glob(pattern)):
        file.unlink()
    refused(store, tmp_path, "lost its hidden files", "cp -r")
    file = shutil.make_archive(tmp_path / "sent", "zip", store.parent)
    refused(file, tmp_path, "lost its hidden files", "zip -r", uses=[mq.open_results])


def test_damaged_dotfiles_are_not_called_lost_in_copying(store, tmp_path):
    for name in (".zmetadata", ".zattrs"):
        (store / name).write_text("{")
    refused(store, tmp_path, "damaged")


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("study.TOML", "seed = 1".encode("utf-16"), "a study file"),
        ("study.txt", b'# Mine\r\nintegrand = "model.py:f"', "a study file"),
        ("results.zip", b"", "an empty file"),
        ("results.zip", b"\n<!doctype HTML><p>Log in", "a web page"),
        ("results.7z", b"7z\xbc\xaf\x27\x1c", "Unpack it"),
        ("results.csv", b"N,estimate\n31,1.5", "It is a file"),
    ],
)
def test_other_files(name, data, words, tmp_path):
    (tmp_path / name).write_bytes(data)
    refused(tmp_path / name, tmp_path, words)


def test_a_run_writes_to_no_zip_and_no_netcdf(store, tmp_path):
    file = Path(shutil.make_archive(tmp_path / "sent", "zip", store))
    refused(file, tmp_path, "zip archive", "Unpack it", uses=[run, integrate])
    file.write_bytes(file.read_bytes()[:-100])
    refused(file, tmp_path, "truncated")
    mq.open_results(store).to_netcdf(tmp_path / "a.nc", engine="scipy")
    refused(tmp_path / "a.nc", tmp_path, "netCDF", "can't write", uses=[run, integrate])
