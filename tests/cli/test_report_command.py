"""What ``medqmc report --out`` says that it wrote."""

import pytest

import medqmc_dask as mq
from tests.support import growth


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n_points": 31, "reference": 1.7}, "no figure, since a single estimate"),
        ({"n_points": [31, 61]}, "no figure, since one replicate without a reference"),
        ({"n_points": [31, 61], "reference": 1.7}, "figure.png and figure.pdf beside it"),
    ],
)
def test_the_message_tells_whether_there_is_a_figure(medqmc, options, words, tmp_path):
    mq.run_study(growth, 2, replicates=1, rng=1, store="s.zarr", **options)
    assert words in medqmc("report", "s.zarr", "--out", "out", code=0).err
    figures = {"figure.png", "figure.pdf", "report-slopes.csv"} if "figure.png" in words else set()
    files = {path.name for path in (tmp_path / "out").iterdir()}
    assert files == {"report.md", "report.tex", "report.csv", *figures}


def test_a_folder_that_cannot_be_made_gets_an_option_to_try(medqmc):
    mq.run_study(growth, 2, n_points=31, replicates=1, rng=1, store="s.zarr")
    medqmc("report", "s.zarr", "--out", "model.py").refused("'model.py'", "Try --out results.")
