"""What a newcomer is likely to type: it works, or the message says what would."""

import inspect
import pickle

import numpy as np
import pytest
from scipy import stats

import medqmc_dask as mq
from tests.support import growth

SMALL = {"n_points": 31, "method": "mc", "rng": 1}


@pytest.mark.parametrize(
    ("verb", "name", "hint"),
    [
        (mq.integrate, "seed", "Did you mean 'rng'"),
        (mq.integrate, "tol", "Did you mean 'atol' or 'rtol'"),
        (mq.run_study, "method", "Did you mean 'methods'"),
        (mq.run_study, "space", r"CBC\(space\) in 'methods'"),
    ],
)
def test_an_unknown_keyword_gets_a_hint(verb, name, hint):
    with pytest.raises(TypeError, match=f"{verb.__name__}.*{name!r}.*{hint}"):
        verb(growth, 2, n_points=31, **{name: 1})
    assert "n_points" in inspect.signature(verb).parameters
    assert pickle.loads(pickle.dumps(verb)) is verb


def test_a_result_takes_the_format_of_a_number():
    r = mq.integrate(growth, 2, **SMALL)
    assert (f"{r:.3f}", f"{r}") == (f"{r.estimate:.3f}", str(r))
    with pytest.raises(TypeError, match="2 estimates"):
        format(mq.integrate(lambda y: y, 2, **SMALL), ".3f")


def test_a_label_is_found_despite_rounding():
    def swept(values):
        return mq.integrate(lambda y, a: a + y[:, 0], 1, sweep={"a": values}, **SMALL)

    r = swept(np.arange(0.9, 1.25, 0.1) * 100)
    assert r.sel(a=110) is r.slices[2]
    r = swept(np.arange(-0.3, 0.35, 0.1))
    assert r.sel(a=0) is r.slices[3]
    r = swept([1e-20, 1 - 1e-15, 1 + 1e-15])
    assert r.sel(a=1 + 1e-15) is r.slices[2]
    for absent in (0, 1, 1.001, np.inf, np.nan, 10**400, "one"):
        with pytest.raises(mq.InputError, match="has no label"):
            r.sel(a=absent)


def test_the_worst_case_error_of_a_vector_from_a_file(tmp_path):
    mq.write_vector(tmp_path / "z.txt", [1, 35, 48], 127)
    space = mq.Space([1, 0.5], mq.Psi.exponential(1 / 16))
    error = mq.worst_case_error(mq.read_vector(tmp_path / "z.txt"), 127, space)
    assert error == mq.worst_case_error([1, 35], 127, space)


def test_a_vector_without_a_size(tmp_path):
    mq.write_vector(tmp_path / "z.txt", [1, 48], 127)
    for vector, suggestion in [([1, 48], {}), (tmp_path / "z.txt", {"n_points": 127})]:
        with pytest.raises(mq.InputError, match=r"^n_points is missing.*built for") as caught:
            mq.integrate(growth, 2, method=mq.methods.Lattice(vector))
        assert "512" not in str(caught.value)
        assert caught.value.suggestion == suggestion


def test_another_joint_distribution_is_told_the_supported_ones():
    with pytest.raises(mq.InputError, match=r"multivariate_t.*GaussianCopula") as caught:
        mq.integrate(growth, 2, density=stats.multivariate_t([0, 0]))
    assert not caught.value.suggestion
