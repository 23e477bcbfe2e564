"""A DataFrame, a Series or a DataArray gives what it gave before outputs had a form."""

import json
import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import medqmc_dask as mq
from tests.released import labelled
from tests.support import PROBE, Counted

HERE = Path(__file__).parent


@pytest.mark.parametrize("name", labelled.CALLS)
def test_values_types_and_labels_stay(name):
    now, then = labelled.outcome(name), json.loads((HERE / "labelled.json").read_text())[name]
    for (kind, values), (old_kind, old) in zip(
        now.pop("values").values(), then.pop("values").values(), strict=True
    ):
        assert kind == old_kind
        assert_allclose(values, old, rtol=1e-9, strict=True)
    assert now == then


def test_a_store_resumes_stays_version_1_and_learns_the_names(tmp_path):
    shutil.unpack_archive(HERE / "frame.zip", store := tmp_path / "frame.zarr")
    before, func = mq.open_results(store), Counted(labelled.frame)
    assert "output_name" not in before.coords
    ds = mq.run_study(func, 2, n_points=[31, 61], store=store, **labelled.STUDY)
    assert func.points < PROBE + 2 * 3 * (31 + 61)
    assert ds["estimate"].sel(N=[31]).values.tolist() == before["estimate"].values.tolist()
    assert ds["output"].values.tolist() == [0, 1]
    assert mq.open_results(store)["output_name"].values.tolist() == ["b", "a"]
    assert ds.attrs["format_version"] == 1
