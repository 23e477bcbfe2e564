import pytest
import xarray as xr

import medqmc_dask as mq
from medqmc_dask._store.merge import merge_stores
from tests.support import PROBE, Counted, assert_same_bits, growth

SPACE = mq.Space(weights=[1, 1 / 4], psi=mq.Psi.exponential(1 / 16))
METHODS = {"median": "median", "cbc": mq.methods.CBC(SPACE)}
STUDY = {"n_points": [31, 67], "methods": METHODS, "replicates": 4, "reference": 1.7, "rng": 1}


def shards(folder, count, func=growth, **options):
    parts = [folder / f"part{index}.zarr" for index in range(count)]
    for index, part in enumerate(parts):
        mq.run_study(func, 2, store=part, shard=(index, count), **STUDY | options)
    return parts


@pytest.mark.parametrize("count", [1, 3, 7])
def test_shards_share_the_work_and_merge_to_the_whole(count, tmp_path, store):
    func, whole = Counted(), mq.run_study(growth, 2, **STUDY)
    merged = merge_stores(shards(tmp_path, count, func)[::-1], store)
    assert func.points == count * PROBE + 2 * 4 * 11 * (31 + 67)
    assert_same_bits(merged, whole)
    xr.testing.assert_equal(mq.run_study(growth, 2, store=store, **STUDY), merged)


def test_a_survey_merges(tmp_path, store):
    options, parts = (
        {"n_points": [16, 31], "replicates": 9, "rng": 1},
        [tmp_path / "0", tmp_path / "1"],
    )
    for index, part in enumerate(parts):
        mq.survey_errors(SPACE, store=part, shard=(index, 2), **options)
    assert_same_bits(merge_stores(parts, store), mq.survey_errors(SPACE, **options))


def test_missing_shards_are_named(tmp_path, store):
    parts = shards(tmp_path, 4)
    with pytest.raises(mq.StoreError, match="Missing shards: 1/4, 3/4"):
        merge_stores([parts[0], parts[2], tmp_path / "never-started.zarr"], store)
    assert not store.exists()


def test_a_shard_of_another_study_is_refused(tmp_path, store):
    ours, theirs = shards(tmp_path / "a", 2), shards(tmp_path / "b", 2, rng=2)
    with pytest.raises(mq.StoreError, match="the seed"):
        merge_stores([ours[0], theirs[1]], store)
    assert not store.exists()


def test_a_shard_that_lags_is_named_and_can_be_merged_again(tmp_path, store):
    parts, larger = shards(tmp_path, 2), STUDY | {"n_points": [13, 31, 67]}
    mq.run_study(growth, 2, store=parts[0], shard=(0, 2), **larger)
    with pytest.warns(mq.StoreWarning, match="unfinished: 1/2"):
        assert (merge_stores(parts, store)["status"] == 0).sum() == 4
    mq.run_study(growth, 2, store=parts[1], shard=(1, 2), **larger)
    assert_same_bits(merge_stores(parts, store), mq.run_study(growth, 2, **larger))
