"""The commands run, status, merge, report and reproduce, as they work on stores."""

from pathlib import Path

import pytest

import medqmc_dask as mq
from tests.cli.files import STUDY, assert_same_bits, payoff, write

FRAGILE = """
import os
import numpy as np

def payoff(y):
    if os.path.exists("broken") and (y > 3.6).any():
        raise ValueError("too far out")
    return np.exp(y.sum(axis=1) / 4)
"""


@pytest.fixture(scope="module")
def expected():
    return mq.run_study(payoff, 3, n_points=[31, 64], methods=["median", "mc"], replicates=3, rng=1)


def test_a_dry_run_counts_what_is_left_and_writes_nothing(medqmc):
    study = write("study.toml", STUDY)
    found = medqmc("run", study, "--dry-run", "--json", code=0).json
    each = 11 * (31 + 64) * 2
    assert (found["cells"], found["evaluations"], found["job_script"]) == (12, 3 * each, None)
    assert found["seconds"] > 0
    assert {path.name for path in Path().iterdir()} == {"model.py", "study.toml"}

    medqmc("run", study, code=0)
    write(study, STUDY.replace("replicates = 3", "replicates = 4"))
    assert f"{4 * each:,} ({each:,} left)" in medqmc("run", study, "--dry-run", code=0).out
    write(study, STUDY.replace("seed = 1", "seed = 2"))
    medqmc("run", study, "--dry-run").refused("seed")


def test_shards_merge_into_the_whole_study(medqmc, expected):
    study = write("study.toml", STUDY + '[cluster]\nkind = "slurm"')
    medqmc("run", study, "--shard", "0/3", code=0)
    medqmc("run", study, "--shard", "2/3", "--store", "just this", code=0)
    found = medqmc("status", "just this", "--json", code=0).json
    assert (found["shard"], found["state"]) == ("2/3", "finished")
    assert found["cells"] == {"total": 4, "done": 4, "failed": 0}

    parts = ["study.shard-0-of-3.zarr", "just this"]
    medqmc("merge", *parts, "--store", "all.zarr").refused("1/3")
    assert "shard 1/3: 4 of 4" in medqmc("run", study, "--shard", "1/3", code=0).out
    medqmc("merge", *parts, "study.shard-1-of-3.zarr", "--store", "all.zarr", code=0)
    assert_same_bits(mq.open_results("all.zarr"), expected)


@pytest.mark.parametrize("shard", ["3/3", "1", "-1/3", "0/0", "/3"])
def test_bad_shards_are_refused(medqmc, shard):
    medqmc("run", write("study.toml", STUDY), f"--shard={shard}").refused("Try 0/4")


def test_shards_need_a_seed(medqmc):
    study = write("study.toml", STUDY.replace("seed = 1", ""))
    medqmc("run", study, "--shard=0/2").refused("Try seed = 1.")


def test_failed_cells_are_shown_and_tried_again(medqmc, expected):
    write("model.py", FRAGILE)
    broken, study = write("broken", ""), write("study.toml", STUDY)
    failed = medqmc("run", study, "--json", code=1)
    assert 0 < failed.json["cells"]["failed"] < 12
    assert 'model.py", line 7, in payoff' in failed.err

    found = medqmc("status", "study.zarr", "--json", code=0).json
    assert (found["state"], found["cells"]) == ("failed", failed.json["cells"])
    assert "ValueError: too far out" in medqmc("status", "study.zarr", code=0).out
    assert "unfinished" in medqmc("merge", "study.zarr", "--store", "copy.zarr", code=1).err

    broken.unlink()
    medqmc("run", study, code=0)
    assert_same_bits(mq.open_results("study.zarr"), expected)


def test_a_report_has_the_tables_and_a_figure(medqmc):
    ran = medqmc("run", write("study.toml", STUDY + "reference = 1.0983"), code=0)
    report = medqmc("report", "study.zarr", "--out", "the report", code=0)
    assert "slope" in report.out
    assert ran.out.startswith(report.out)
    assert {"report.md", "figure.png"} <= {path.name for path in Path("the report").iterdir()}


@pytest.mark.parametrize("command", [["status"], ["report"], ["merge", "--store=all.zarr"]])
@pytest.mark.parametrize("store", ["absent.zarr", "model.py", "."])
def test_what_is_no_store_is_refused(medqmc, command, store):
    medqmc(*command, store).refused("store")


@pytest.mark.parametrize("url", ["s3://bucket/c.zarr", "gs://b/c", "simplecache::s3://b/c.zarr"])
def test_a_url_is_no_place_to_write_to(medqmc, url):
    medqmc("run", write("study.toml", STUDY), code=0)
    before = set(Path().iterdir())
    medqmc("merge", "study.zarr", "--store", url).refused("local")
    with pytest.raises(mq.InputError, match="local folder") as caught:
        mq.run_study(payoff, 3, n_points=31, store=Path(url))
    assert (caught.value.argument, caught.value.suggestion) == ("store", {"store": "study.zarr"})
    assert set(Path().iterdir()) == before


def test_reproduce(medqmc):
    medqmc("reproduce", "example4", "--out", "out").refused("example3")
    found = medqmc("reproduce", "Example3", "--out", "out", "--quick", "--json", code=0)
    assert "example3" in str(found.json)
    assert (mq.open_results("out/example3.zarr")["status"] == 1).all()
    assert Path("out/report.md").is_file()
