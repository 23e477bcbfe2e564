import numpy as np
import pytest
from scipy import stats

import medqmc_dask as mq
from tests.integrands import SPREADS


def assert_holds(result, exact, within):
    assert np.all(np.abs(result.estimate - exact) <= 2 * result.error)
    assert np.all(result.error <= within)


@pytest.mark.parametrize("case", SPREADS.values(), ids=SPREADS)
def test_known_moments(case):
    options = {"density": case.density, "n_evaluations": 2**14}
    runs = [mq.moments(case.func, case.dim, rng=seed, **options).whole for seed in range(10)]
    covered = [np.abs(run.estimate - [case.mean, case.std]) <= run.error for run in runs]
    assert np.sum(covered, axis=0).min() >= 8
    assert max(run.error.max() for run in runs) <= 0.01 * case.std


@pytest.mark.parametrize("method", ["auto", "sobol", mq.methods.Median(widen=1.5)], ids=str)
@pytest.mark.parametrize(("offset", "scale"), [(1e12, 1), (0, 1e-200), (5e200, 1e200)])
def test_an_offset_or_a_scale_costs_nothing(offset, scale, method):
    m = mq.moments(lambda y: offset + scale * np.sin(y[:, 0]), 2, n_evaluations=9000, method=method)
    assert_holds(m.mean, offset, 0.01 * scale)
    assert_holds(m.std, scale * np.sqrt((1 - np.exp(-2)) / 2), 0.01 * scale)


def test_a_plain_rule_gives_the_moments_of_its_samples():
    options = {"n_points": 500, "method": "mc", "keep_samples": True, "rng": 1}
    m = mq.moments(lambda y: 100 + np.tanh(y).sum(axis=1), 2, **options)
    used = m.mean.samples.where(m.mean.samples["weight"] > 0, drop=True)
    np.testing.assert_allclose(
        used["value"], 100 + np.tanh(used["y"].values).sum(axis=1), rtol=1e-15
    )
    assert m.mean.estimate == pytest.approx(float(used["value"].mean()), rel=1e-14)
    assert m.std.estimate == pytest.approx(float(used["value"].std()), rel=1e-11)


def test_a_rare_event():
    p = stats.norm.sf(4)
    m = mq.moments(lambda y: 7.0 + (y[:, 0] > 4), 3, n_evaluations=20_000)
    assert_holds(m.mean, 7 + p, 0.05 * p)
    assert_holds(m.std, np.sqrt(p * (1 - p)), 0.05 * np.sqrt(p))


def test_a_constant_has_no_spread_and_gets_a_warning():
    with pytest.warns(mq.AccuracyWarning, match="same value"):
        m = mq.moments(lambda y: np.full(len(y), 0.1), 2, n_evaluations=2000)
    assert (m.mean.estimate, m.std.estimate) == (0.1, 0)
    assert m.std.error < 1e-15


def test_an_infinite_variance_gets_a_warning():
    with pytest.warns(mq.AccuracyWarning):
        mq.moments(lambda y: y[:, 0], 1, density=stats.t(1.5), n_evaluations=20_000)


def test_a_tolerance_for_each_output_holds_for_both_results():
    def pair(y):
        return {"wide": 100 * np.abs(y[:, 0]), "narrow": np.abs(y[:, 1])}

    m = mq.moments(pair, 2, atol={"wide": 0.1, "narrow": 1e-4})
    assert m.status == m.mean.status == "converged"
    for result, exact in ((m.mean, np.sqrt(2 / np.pi)), (m.std, np.sqrt(1 - 2 / np.pi))):
        assert result.estimate["wide"] == pytest.approx(100 * exact, abs=0.2)
        assert result.estimate["narrow"] == pytest.approx(exact, abs=2e-4)
        assert result.error["narrow"] <= 1e-4


def test_each_part_is_a_plain_result():
    m = mq.moments(lambda y: 2 + 3 * y[:, 0], 1, n_evaluations=2000)
    assert isinstance(m.mean, mq.Result)
    assert (float(m.mean), float(m.std)) == pytest.approx((2, 3), abs=0.01)
    assert m.std.estimates.shape == (11,)
    assert m.to_pandas().index.tolist() == ["mean", "std"]
    assert m.to_dict()["std"]["estimate"] == m.std.estimate == m.std.to_dataset()["estimate"].item()
