"""The commands show outputs with their shapes and names."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import medqmc_dask as mq
from tests.outputs import EXACT, greeks, surface


def test_integrate_prints_names_and_nested_json(medqmc):
    call = ["integrate", "tests.outputs:greeks", "--dim", 2, "--rtol", 1e-3, "--seed", 1]
    assert "delta[strike=110, maturity=2]: 1.17" in medqmc(*call, code=0).out
    record = medqmc(*call, "--json", code=0).json
    assert_allclose(record["estimate"]["price"], EXACT, rtol=2e-3)
    assert record["axes"]["delta"][1] == {"name": "maturity", "coords": {"maturity": [0.5, 2]}}


@pytest.mark.parametrize("func", [surface, greeks])
@pytest.mark.parametrize("is_flat", [True, False])
def test_report_takes_a_reference_in_the_order_of_its_rows(func, is_flat, medqmc):
    ds = mq.run_study(func, 2, n_points=[31], replicates=2, store="s.zarr", rng=1)
    flat = np.arange(ds["estimate"][0, 0, 0].size)
    typed = flat if is_flat else flat.reshape(ds["estimate"].shape[3:])
    record = medqmc("report", "s.zarr", "--reference", typed.tolist(), "--json", code=0).json
    assert [each["reference"] for each in record["results"]] == flat.tolist()
    assert "2 of 2 cells done" in medqmc("status", "s.zarr", code=0).out
