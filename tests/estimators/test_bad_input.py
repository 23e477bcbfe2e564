import numpy as np
import pytest
from scipy import stats

import medqmc_dask as mq
from tests.support import PROBE, Counted, growth

SHARED = [
    ({"n_estimates": 10}, "n_estimates must be odd.*n_estimates=11"),
    ({"n_estimates": 0}, "n_estimates must be at least 1"),
    ({"n_points": 1}, "n_points must be at least 2.*Try n_points="),
    ({"n_points": 2**40 + 1}, "n_points=.* past the limit"),
    ({"n_points": 100.5}, "n_points must be an integer"),
    ({"n_points": "257"}, "n_points must be an integer"),
    ({"dim": 0}, "dim must be at least 1"),
    ({"dim": 10**9}, "dim=.* past the limit"),
    ({"dim": None}, "dim is missing"),
    ({"func": 3}, "func must be a function"),
    ({"func": mq.problems.Keister}, r"func=Keister\(\)"),
    ({"func": mq.problems.Keister(6)}, "dim=2, but func.dim is 6"),
    ({"func": lambda y: 1.0}, r"shape \(\).*vectorized=False"),
    ({"func": lambda y: y.T}, r"shape \(2, 7\)"),
    ({"func": lambda y: y.T[:, :, None]}, r"first axis must be that of the 7 points"),
    ({"func": lambda y: y[:, :0]}, "0 outputs"),
    ({"func": lambda y: None}, "returned None"),
    ({"density": stats.poisson(-3)}, "density has invalid parameters"),
    ({"density": [stats.norm()] * 3}, "3 entries, but dim=2"),
    ({"density": stats.t}, r"lacks its parameters \(df\)"),
    ({"density": stats.norm(0, -1)}, "invalid parameters"),
    ({"density": stats.dirichlet([1, 1])}, "of one variable"),
    ({"density": "normal"}, "continuous SciPy distribution"),
    ({"batch_size": 0}, "batch_size must be at least 1"),
    ({"vectorized": "no"}, "vectorized must be True or False"),
    ({"rng": -1}, "rng must be"),
    ({"rng": 1.5}, "rng must be"),
    ({"scheduler": "tread"}, "scheduler must be"),
    ({"scheduler": "distributed"}, "needs a Client"),
    ({"progress": "yes"}, "progress must be"),
    ({"store": 3}, "store must be"),
    ({"store": "s3://bucket/study.zarr"}, "local folder"),
]
INTEGRATE = [
    ({"method": "meddian"}, "Try method='median'"),
    ({"method": "cbc"}, "needs a space"),
    ({"method": mq.methods.Lattice([[1, 2], [3]])}, "flat sequence"),
    ({"confidence": 10**400}, "confidence must be"),
    ({"confidence": 95}, "confidence must be"),
    ({"atol": 1e-3}, "n_points or a tolerance"),
    ({"max_evaluations": 100}, "max_evaluations must be at least 2827"),
    ({"n_points": None, "atol": -1}, "atol must be"),
    ({"n_points": None, "atol": 0}, "must be positive"),
    ({"n_points": None, "rtol": [1e-3] * 2}, "rtol has 2 values"),
    ({"compute": False}, "takes no store"),
]
STUDY = [
    ({"methods": []}, "methods must hold"),
    ({"methods": {3: "mc"}}, "labels"),
    ({"methods": ["mc", "MC"]}, "two methods called 'mc'"),
    ({"n_points": []}, "n_points must hold"),
    ({"n_points": range(2, 10**12)}, "n_points must hold"),
    ({"replicates": 0}, "replicates must be at least 1"),
    ({"replicates": 10**8}, "past the limit.*replicates="),
    ({"reference": "exact"}, "reference must be"),
    ({"reference": [1.0, 2.0]}, "reference must be"),
    ({"reference": np.nan}, "reference must be"),
    ({"shard": (2, 2), "rng": 1}, "shard's I"),
    ({"shard": (0, 2)}, "same seed"),
]


def assert_refused(entry, options, message, store):
    func = Counted()
    with pytest.raises(mq.InputError, match=message):
        entry(**{"func": func, "dim": 2, "n_points": 257, "store": store} | options)
    assert func.points <= PROBE
    assert not list(store.parent.iterdir())


@pytest.mark.parametrize(("options", "message"), SHARED + INTEGRATE)
def test_integrate_refuses_before_any_work(options, message, store):
    assert_refused(mq.integrate, {"method": "median"} | options, message, store)


@pytest.mark.parametrize(("options", "message"), SHARED + STUDY)
def test_run_study_refuses_before_any_work(options, message, store):
    assert_refused(mq.run_study, options, message, store)


def test_a_function_of_one_point_gets_a_hint_on_its_own_error():
    with pytest.raises(ValueError, match="ambiguous") as caught:
        mq.integrate(lambda y: max(y[0], 0), 2)
    assert "vectorized=False" in caught.value.__notes__[0]


def test_labels_must_fit_the_outputs():
    def func(y):
        return y

    func.outputs = ["a", "b", "c"]
    with pytest.raises(mq.InputError, match="returns 2 outputs"):
        mq.integrate(func, 2)


def test_a_shape_that_changes_later_is_an_error():
    with pytest.raises(mq.IntegrandError, match="first call"):
        mq.integrate(lambda y: growth(y)[:7], 2, n_points=257)
