"""The commands that read results take them as colleagues send them."""

import shutil
from pathlib import Path

import pytest

import medqmc_dask as mq

RELEASED = Path(__file__).parents[1] / "store" / "version1" / "study.zarr"


@pytest.mark.parametrize("command", ["report", "status"])
def test_a_zip_a_netcdf_file_and_a_url(medqmc, command):
    shutil.make_archive("sent", "zip", RELEASED)
    mq.open_results(RELEASED).to_netcdf("sent.nc")
    expected = medqmc(command, RELEASED, "--json").json | {"store": None}
    assert "simulate" in str(expected)
    for source in ("sent.zip", "sent.nc", "zip://::sent.zip", RELEASED.as_uri()):
        assert medqmc(command, source, "--json").json | {"store": None} == expected
    medqmc(command, RELEASED.parent).refused("holds the stores", "survey.zarr")
