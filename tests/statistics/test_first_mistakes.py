"""Calls of the tail verbs that would give a plausible answer to another question."""

import numpy as np
import pytest

import medqmc_dask as mq


def margin(y):
    return 1 - y[:, 0]


@pytest.mark.parametrize(
    ("threshold", "stand_in", "words", "better"),
    [
        ({}, -np.inf, "must be finite", -1),
        ({"above": [2, 5]}, np.inf, "must be finite", 10),
        ({}, 0, "equals the threshold", -1),
        ({"below": [-3, 2]}, 2.0, "equals the threshold", -6),
    ],
)
def test_a_refused_stand_in_is_sent_beyond_the_threshold(threshold, stand_in, words, better):
    with pytest.raises(mq.InputError, match=words) as caught:
        mq.probability(margin, 2, on_failure=stand_in, **threshold)
    assert caught.value.suggestion == {"on_failure": better}


@pytest.mark.parametrize("verb", ["quantile", "expected_shortfall", "moments", "sobol_indices"])
def test_no_verb_without_log_speaks_of_it(verb):
    level = {"q": 0.9} if verb in ("quantile", "expected_shortfall") else {}
    with pytest.raises(mq.InputError, match="must be finite") as caught:
        getattr(mq, verb)(margin, 2, on_failure=-np.inf, **level)
    assert "log" not in str(caught.value)
    assert ("beyond the quantile" in str(caught.value)) == bool(level)


@pytest.mark.parametrize(
    ("func", "options", "words"),
    [
        (lambda y: y[:, 0] > 0, {}, "below=0.0 the event is impossible"),
        (lambda y: y > 0, {"above": [0.5, 1]}, "above=1.0 the event is impossible"),
        (lambda y: {"fails": y[:, 0] > 0}, {"below": 2}, "certain"),
        (lambda y: bool(y[0] > 0), {"vectorized": False, "on_failure": "omit"}, "impossible"),
    ],
)
def test_an_indicator_needs_a_threshold_between_its_values(func, options, words):
    with pytest.raises(mq.InputError, match=f"{words}.*margin.*above=0.5"):
        mq.probability(func, 2, **options)


@pytest.mark.parametrize("threshold", [{"above": 0.5}, {"above": 0}, {"below": 1}])
def test_an_indicator_with_such_a_threshold(threshold):
    r = mq.probability(lambda y: y[:, 0] > 0, 2, n_evaluations=3000, rng=1, **threshold)
    assert r.estimate == pytest.approx(0.5, abs=0.05)


@pytest.mark.filterwarnings("ignore::medqmc_dask.AccuracyWarning")
def test_a_relative_tolerance_of_an_estimate_of_zero():
    with pytest.warns(mq.AccuracyWarning, match="allows none while the estimate is 0.*give atol"):
        mq.probability(lambda y: 1 + y[:, 0] ** 2, 2, rtol=0.05, max_evaluations=5000, rng=1)
