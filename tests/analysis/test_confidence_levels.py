"""Each error bar of a stored integral is reported at its own level."""

import json

import pytest

import medqmc_dask as mq
from medqmc_dask._report.report import format_tables, summary, write_report
from medqmc_dask._report.rounding import with_error
from tests.analysis.datasets import concat
from tests.support import growth

LEVELS = {257: 0.5, 521: 0.999}


@pytest.fixture(scope="module")
def two_runs(tmp_path_factory):
    """The store after both runs, and the error bar of each."""
    store = tmp_path_factory.mktemp("levels") / "i.zarr"
    options = {"method": "median", "rng": 1, "store": store}
    results = [
        mq.integrate(growth, 2, n_points=n, confidence=level, **options)
        for n, level in LEVELS.items()
    ]
    return mq.open_results(store), [result.error for result in results]


def listing(ds, *rows):
    return ds.assign_attrs(confidences=json.dumps(rows))


@pytest.mark.parametrize(("level", "words"), [(0.5, "(50%)"), (None, "(level not known)")])
def test_a_listed_row_has_its_level_and_the_others_the_last_runs(two_runs, level, words, tmp_path):
    ds, (first, second) = listing(two_runs[0], [257, "median", level]), two_runs[1]
    facts = json.loads(json.dumps(summary(ds), allow_nan=False))
    (method,) = facts["results"][0]["methods"]
    assert (method["error"], method["confidence"]) == ([first, second], [level, 0.999])
    assert (facts["confidence"], facts["n_evaluations"]) == (None, 11 * 521)
    for text in (format_tables(ds), write_report(ds, tmp_path).read_text("utf-8")):
        assert f"{with_error(method['mean'][0], first)} {words}" in text
        assert f"{with_error(method['mean'][1], second)} (99.9%)" in text
        assert "bars are at" not in text
        assert "The last run: complete after 5,731 evaluations." in " ".join(text.split())
    assert [note.get_text() for note in mq.plot(ds).axes[0].texts] == [words[1:-1], "99.9%"]


def test_a_level_that_all_bars_share_is_said_once(two_runs):
    ds = listing(two_runs[0], [257, "median", 0.9999999], [521, "mc", 0.5])
    assert summary(ds.sel(N=521))["confidence"] == 0.999
    assert summary(ds.sel(N=257))["confidence"] == 0.9999999
    assert "Error bars are at 99.99999% confidence." in format_tables(ds.sel(N=257))
    assert not mq.plot(listing(ds)).axes[0].texts


def test_joined_integrals_do_not_borrow_the_first_ones_level(two_runs):
    ds = concat([two_runs[0]] * 2, "s")
    assert [each["confidence"] for each in summary(ds)["studies"]] == [None, None]
    assert "%" not in format_tables(ds)
    assert "evaluations" not in format_tables(ds)
