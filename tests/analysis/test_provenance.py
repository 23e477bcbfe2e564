"""Results say what was computed, and nothing that isn't so."""

import json
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import medqmc_dask as mq
from medqmc_dask._report.provenance import provenance
from medqmc_dask._store.summary import summary_text

RELEASED = Path(__file__).parents[1] / "store" / "version1"
SMALL = {"n_points": [31, 67], "replicates": 2, "rng": 7}


def payoff(y, strike=100):
    return np.maximum(100 + y.sum(axis=1) - strike, 0)


@dataclass(frozen=True)
class Mine(mq.methods.Median):
    twist: int = 0


def said(ds):
    pairs = provenance(ds)
    assert len(dict(pairs)) == len(pairs)
    assert all(f"{heading}{text}".isprintable() for heading, text in pairs)
    return dict(pairs)


@pytest.fixture(scope="module")
def study():
    methods = {
        "folded": mq.methods.Median(tent=True),
        "given": mq.methods.Lattice(np.arange(1, 21)),
        "two\nlines": Mine(twist=2),
    }
    return mq.run_study(
        partial(payoff, strike=90),
        20,
        methods=methods,
        density=[stats.t(5, 1, 2)] + [stats.norm()] * 19,
        reference=11.5,
        version="mesh 2",
        **SMALL,
    )


def test_a_study_says_what_was_computed(study):
    words = said(study)
    expected = {
        "Computed": "a study of payoff",
        "Version": "mesh 2",
        "Dimension": "s = 20",
        "Density": "independent coordinates: 1 × t(5, loc=1, scale=2), 19 × standard normal",
        "N": "31, 67",
        "Replicates": "2",
        "k": "11",
        "Method folded": "median of k random lattice rules, tent=True",
        "Method two\\nlines": "the user's class Mine, twist=2",
        "Reference": "11.5; given by the user",
        "Seed": "7",
        "Software": f"medqmc-dask {mq.__version__}",
    }
    assert {heading: words[heading] for heading in expected} == expected
    assert words["Method given"].endswith("vector=[1, 2, 3, …, 20 (20 values)]")
    assert "strike=90" in str(words)
    assert "strike=100" not in str(words)


def test_the_log_scale_is_named():
    ds = mq.run_study(lambda y: y[:, 0], 1, log=True, methods=["mc"], **SMALL)
    assert "logarithms" in said(ds)["Scale"]


def test_times_are_in_utc_and_stay_out_of_the_summary(study):
    dated = study.assign_attrs(
        created="2026-03-01T09:30:12+00:00", updated="2026-03-02T01:00:00+02:00"
    )
    assert said(dated)["Made"] == "2026-03-01 09:30 UTC"
    assert said(dated)["Last result"] == "2026-03-01 23:00 UTC"
    assert summary_text(dated.attrs) == summary_text(study.attrs)
    assert summary_text(study.attrs).startswith("a study of payoff; s = 20")


def test_a_selection_says_what_it_holds(study):
    words = said(study.sel({"method": "folded", "N": 67}).isel(replicate=[0]))
    assert (words["N"], words["Replicates"], words["Seed"]) == ("67", "1", "7")
    assert [heading for heading in words if "Method" in heading] == ["Method folded"]


def test_a_join_claims_nothing_that_is_one_parts_alone(study):
    other = mq.run_study(payoff, 3, methods=["mc"], **SMALL | {"rng": 8})
    joined = xr.concat([study, other], "case", join="outer").assign_coords(case=["a", "b"])
    for ds in (joined, joined.sel(case="b"), xr.concat([study, other], "method", data_vars="all")):
        assert said(ds).keys().isdisjoint({"Seed", "Dimension", "Density", "Version"})
        assert "payoff" not in str(said(ds))
    assert said(joined)["Along case"] == "'a', 'b'"


def test_missing_and_garbled_attributes_are_left_out(study):
    assert said(study.drop_attrs()).keys() == {"N", "Replicates", "Methods", "Reference"}
    assert said(xr.Dataset()) == {}
    for name in study.attrs:
        for value in ("{", "[1]", '{"a": 1}', 3.5):
            assert said(study.assign_attrs({name: value}))["N"] == "31, 67"


def test_stores_of_the_first_release():
    words = {path.stem: said(mq.open_results(path)) for path in RELEASED.glob("*.zarr")}
    assert not any("Made" in each or "Parameters" in each for each in words.values())
    assert words["median-stages"]["Numbers"].startswith("_limit=13650 (")
    assert words["integral"]["Computed"] == "the expectation of two_outputs"
    assert "weights 1, 0.25" in words["study"]["Method cbc"]
    assert words["survey"]["Space"] == "weights 1, 0.25; ψ = Psi.exponential(0.0625)"
    assert "worst-case errors" in words["survey"]["Method median"]


def test_a_digest_of_digits_is_no_parameter():
    ds = mq.open_results(RELEASED / "median-stages.zarr")
    parts = {"the code of f": "12345678", "name": "text 00112233", "rate": "1e-05"}
    assert said(ds.assign_attrs(parameters=json.dumps(parts)))["Numbers"].startswith("rate=1e-05 (")


def test_the_variants_of_methods():
    methods = {
        "linear": mq.methods.Sobol(scramble="linear", median=True),
        "box": mq.methods.Median(truncate=[6]),
        "halton": mq.methods.Engine(stats.qmc.Halton, optimization=None),
    }
    words = said(mq.run_study(payoff, 2, methods=methods, **SMALL))
    assert [words[f"Method {label}"] for label in methods] == [
        "median of k linear scramblings of Sobol' points",
        "median of k random lattice rules, truncated to a box of half-widths [6.0]",
        "mean of k point sets of the QMC engine Halton, optimization=None",
    ]


def option(y, scale, strike, kind):
    return scale * np.maximum((y.sum(axis=1) - strike) * (1 if kind == "call" else -1), 0)


@pytest.fixture(scope="module")
def swept():
    return mq.run_study(
        option,
        [2, 4],
        args=(1.5,),
        sweep={"strike": list(range(10)), "kind": ["put", "call"]},
        methods=["median", "mc"],
        n_estimates={"median": mq.choose_n_estimates, "mc": 3},
        **SMALL,
    )


def test_a_sweep_and_a_varying_k(swept):
    words = said(swept)
    assert words["Parameters"] == "scale=1.5"
    assert words["Dimension"] == "s = 2, 4"
    assert words["Swept strike"] == "0, 1, 2, …, 9 (10 values)"
    assert words["Swept kind"] == "'put', 'call'"
    assert words["k"] == "median: 19, 27 at N = 31, 67; mc: 3"
    assert "n_estimates" in summary_text(swept.attrs)


def test_slices_of_a_sweep_and_their_joins(swept):
    words = said(swept.sel({"s": 4, "strike": [3, 5], "method": "median", "N": 67}))
    assert words["Dimension"] == "s = 4, selected from 2"
    assert (words["Swept strike"], words["k"]) == ("3, 5, selected from 10", "27")
    other = swept.assign_coords(strike=swept["strike"] + 10)
    for part in (swept, other):
        assert "Seed" not in said(xr.concat([swept, part], "strike", data_vars="minimal"))
