"""A run whose pilot chooses other points than the one before it, as on another processor.

Another number in the pilot's tuning stands in for the rounding that tips a choice.
"""

import json
import time
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import medqmc_dask as mq
from medqmc_dask._estimators.indices import pilot
from medqmc_dask._estimators.tails import edges
from medqmc_dask._store import layout
from medqmc_dask.methods._auto import design
from medqmc_dask.methods._tails import search
from tests.integrands import LOSSES, MARGINS
from tests.support import Counted, assert_same_result, journal_of

VERBS = {
    "integrate": {},
    "probability": {"above": 9},
    "quantile": {"q": 0.999},
    "expected_shortfall": {"q": 0.999},
    "sobol_indices": {},
}
NOTE = "has chosen other points"


def loss(y):
    return np.exp(y[..., :3] @ [0.5, 0.4, 0.3]) + np.abs(y[..., 3])


def call(verb, func=loss, **options):
    options = {"rng": 3, "n_evaluations": 20_000, "batch_size": 500} | VERBS[verb] | options
    result = getattr(mq, verb)(func, 4, **{"scheduler": "synchronous"} | options)
    return getattr(result, "whole", result)


def tip_the_choices(monkeypatch):
    monkeypatch.setattr(search, "TUNING", replace(search.TUNING, first_scale=2.5))
    monkeypatch.setattr(design, "TUNING", replace(design.TUNING, first_weight=0.01))
    monkeypatch.setattr(pilot, "_FIRST_WEIGHT", 0.01)


@pytest.mark.parametrize("verb", VERBS)
@pytest.mark.thorough(sample=2)
def test_a_stopped_run_goes_on_as_a_fresh_one_would(verb, store, monkeypatch, capsys):
    before = call(verb)
    with pytest.raises(KeyboardInterrupt):
        call(verb, Counted(loss, 12_000), store=store)
    tip_the_choices(monkeypatch)
    resumed = call(verb, Counted(loss), store=store)
    assert capsys.readouterr().err.count(NOTE) == 1
    assert_same_result(resumed, call(verb))
    assert not np.array_equal(resumed.estimate, before.estimate)
    assert_same_result(call(verb, again := Counted(loss), store=store), resumed)
    assert again.points < 50
    assert NOTE not in capsys.readouterr().err


def test_histograms_are_not_read_against_other_edges(store, monkeypatch):
    first, guess = call("expected_shortfall", Counted(loss), store=store), edges._SortedTail.guess
    monkeypatch.setattr(edges._SortedTail, "guess", lambda *given: np.add(guess(*given), [0.2, 0]))
    second = call("expected_shortfall", func := Counted(loss), store=store)
    assert_same_result(second, call("expected_shortfall"))
    assert abs(second.estimate - first.estimate) < first.error
    assert func.points < first.n_evaluations  # The search's values still serve.
    assert mq.open_results(store)["estimate"].item() == second.estimate


def test_a_slow_batch_holds_no_values_of_other_points(store, monkeypatch):
    def slow(y):
        time.sleep(0.005)
        return loss(y)

    options = {"n_evaluations": 400, "vectorized": False}
    with pytest.raises(KeyboardInterrupt):
        call("sobol_indices", Counted(slow, 4 * 253), store=store, **options)
    assert any(key[-1] == "portions" for *_, x in journal_of(store) for key, *_ in x["rounds"])
    tip_the_choices(monkeypatch)
    resumed = call("sobol_indices", Counted(slow), store=store, **options)
    assert_same_result(resumed, call("sobol_indices", **options))


@pytest.mark.parametrize("verb", ["integrate", "expected_shortfall"])
def test_a_graph_whose_waves_run_on_different_processors(verb, monkeypatch):
    counted, tipped = Counted(loss), []

    def func(y):
        if counted.points > 12_000 and not tipped:
            tipped.append(tip_the_choices(monkeypatch))
        return counted(y)

    graph = getattr(mq, verb)(func, 4, rng=3, n_evaluations=20_000, compute=False, **VERBS[verb])
    assert_same_result(graph.compute(scheduler="synchronous"), call(verb, batch_size=None))


@pytest.mark.parametrize("verb", VERBS)
@pytest.mark.parametrize("law", [stats.norm, stats.t(30, 0, 0.5)], ids=["normal", "student"])
@pytest.mark.thorough(sample=3)
def test_points_that_differ_by_rounding_are_not_paid_for_again(verb, law, store, monkeypatch):
    first = call(verb, Counted(loss), density=law, store=store)
    monkeypatch.setattr(search, "TUNING", replace(search.TUNING, first_scale=3 + 1e-13))
    second = call(verb, func := Counted(loss), density=law, store=store)
    np.testing.assert_allclose(second.estimate, first.estimate, rtol=1e-10)
    assert func.points < 50


def test_a_journal_without_marks_is_taken_at_its_names(store):
    first, entries = call("integrate", Counted(loss), store=store), journal_of(store)
    for *_, entry in entries:
        del entry["marks"]
    (store / layout.JOURNAL).write_bytes(layout.CODEC.encode(json.dumps(entries).encode()))
    assert_same_result(call("integrate", func := Counted(loss), store=store), first)
    assert func.points < 50


@pytest.mark.parametrize(
    ("case", "q"),
    [(LOSSES["lognormal-sum"], 0.999), (LOSSES["short-gamma"], 0.999), (MARGINS["loads-8"], 1e-6)],
)
@pytest.mark.thorough(sample=3)
def test_the_search_does_not_hang_on_the_last_bits(case, q, monkeypatch):
    """Those decide the signs of eigenvectors, and the order of equal shares."""

    def estimates():
        options = {"q": q, "n_evaluations": 8000, "density": case.density}
        return [mq.quantile(case.func, case.dim, rng=x, **options).estimate for x in range(4)]

    expected = estimates()
    monkeypatch.setattr(search, "TUNING", replace(search.TUNING, first_scale=3 + 1e-14))
    np.testing.assert_allclose(estimates(), expected, rtol=1e-8)
