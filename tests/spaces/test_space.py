import json
import math

import cloudpickle
import numpy as np
import pytest
from scipy import special, stats

import medqmc_dask as mq
from tests.spaces.examples import example1, example2, example3

PSI = mq.Psi.exponential(0.1)


@pytest.mark.parametrize(
    "arguments",
    [
        {"weights": [1, 1, 1], "psi": PSI},
        {"weights": 0.5, "psi": PSI, "dim": 3},
        {"weights": 0.5, "psi": [PSI] * 3},
        {"weights": 0.5, "psi": mq.Psi.exponential([0.1, 0.2, 0.3])},
        {"weights": 0.5, "psi": PSI, "density": [stats.logistic()] * 3},
        {"weights": 0.5, "psi": PSI, "density": np.array([stats.logistic()] * 3)},
        {"weights": mq.PODWeights([1, 2, 6]), "psi": PSI},
        {"weights": mq.PODWeights([1], [1, 1, 1]), "psi": PSI},
        {"weights": mq.PODWeights([1] * 9, [1, 1, 1]), "psi": PSI},
        {"weights": {(0, 2): 1}, "psi": PSI},
        {"weights": {frozenset({1}): 1, (): 1}, "psi": PSI, "dim": 3},
    ],
)
def test_any_argument_may_tell_the_dimension(arguments):
    assert mq.Space(**arguments).dim == 3


def test_changing_the_callers_array_leaves_the_space_alone():
    gamma = np.ones(2)
    space = mq.Space(gamma, PSI)
    gamma[1] = 5
    assert mq.worst_case_error([1, 3], 7, space) == mq.worst_case_error(
        [1, 3], 7, mq.Space([1, 1], PSI)
    )


def test_order_weights_as_integers_floats_or_logarithms():
    sizes = np.arange(1, 9)
    forms = [
        mq.PODWeights([math.factorial(size) ** 2 for size in sizes], 0.1),
        mq.PODWeights(special.factorial(sizes) ** 2, 0.1),
        mq.PODWeights(log_order=2 * special.gammaln(sizes + 1), product=0.1),
    ]
    errors = [mq.worst_case_error(sizes, 17, mq.Space(form, PSI)) for form in forms]
    np.testing.assert_allclose(errors, errors[0], rtol=1e-13)


def test_settings_tell_spaces_apart():
    long = 1 / np.arange(1, 5001) ** 2
    spaces = [
        example1(),
        example1(a=1 / 32),
        example1(31),
        example2(),
        example3(),
        mq.Space(long, PSI),
        mq.Space(np.append(long[:-1], 0), PSI),
        mq.Space(long, mq.Psi.exponential(long)),
        mq.Space([1, 2], PSI),
        mq.Space([2, 1], PSI),
        mq.Space([1, 2], PSI, density=stats.logistic()),
        mq.Space([1, 2], mq.Psi.gaussian(0.1)),
        mq.Space([1, 2], lambda y: 1 / (1 + y * y)),
        mq.Space([1, 2], lambda y: 1 / (2 + y * y)),
        mq.Space(mq.PODWeights([1, 2], [1, 2]), PSI),
        mq.Space({(0,): 1, (1,): 2}, PSI),
        mq.Space({(0,): 1, (0, 1): 2}, PSI),
    ]
    texts = [json.dumps(space.settings(), allow_nan=False) for space in spaces]
    assert len(set(texts)) == len(spaces)
    assert max(map(len, texts)) < 500
    copies = cloudpickle.loads(cloudpickle.dumps(spaces))
    assert [space.settings() for space in copies] == [json.loads(text) for text in texts]


@pytest.mark.parametrize("direction", [0, 9])
def test_settings_ignore_the_last_bit(direction):
    """Another processor may round a power differently. 2^−15 has a tie at the eleventh digit."""
    gamma = np.concatenate([1 / np.arange(1, 600) ** 2, 0.5 ** np.arange(60)])
    nudged = np.nextafter(gamma, direction)
    assert mq.Space(gamma, PSI).settings() == mq.Space(nudged, PSI).settings()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mq.Space([], PSI), "weights must be a number or a list"),
        (lambda: mq.Space([[1, 2]], PSI), r"shape \(1, 2\)"),
        (lambda: mq.Space([1, -1], PSI), r"weights\[1\] must be finite and at least 0, got -1"),
        (lambda: mq.Space([1, np.nan], PSI), r"weights\[1\]"),
        (lambda: mq.Space([1, None], PSI), r"weights\[1\]"),
        (lambda: mq.Space([1j], PSI), "real numbers"),
        (lambda: mq.Space("1", PSI), "real numbers"),
        (lambda: mq.Space(lambda j: 1 / j, PSI), "real numbers"),
        (lambda: mq.Space(1, PSI), "dim=8"),
        (lambda: mq.Space(1, PSI, dim=0), "dim must be at least 1"),
        (lambda: mq.Space(np.ones(100_001), PSI), "limit of 100000"),
        (lambda: mq.Space([1, 1], PSI, dim=3), "2 entries.*3 coordinates"),
        (lambda: mq.Space([1, 1], mq.Psi.exponential([1, 1, 1])), "2 entries.*3 coordinates"),
        (lambda: mq.Space(1, [PSI] * 2, dim=3), "2 coordinates, but dim=3"),
        (lambda: mq.Space([1], []), "psi"),
        (lambda: mq.Space([1], 0.1), "psi must be a Psi"),
        (lambda: mq.Space([1], mq.Psi.exponential), "psi"),
        (lambda: mq.Space([1], [mq.Psi.exponential([1, 2])]), "one number"),
        (lambda: mq.Space([1], lambda y: math.exp(-abs(y))), "np.vectorize"),
        (lambda: mq.Space([1], lambda y: y), "psi must be positive"),
        (lambda: mq.Space([1], lambda y: y[:1] ** 2), "one value for each y"),
        (lambda: mq.Space([1], PSI, density=stats.poisson(-2)), "invalid parameters"),
        (lambda: mq.Space({}, PSI), "no subset"),
        (lambda: mq.Space({(1,): 1, (1, 2): 1}, PSI), "count from 0"),
        (lambda: mq.Space({(0, 3): 1}, PSI, dim=3), "coordinate 3"),
        (lambda: mq.Space({(0, 0): 1}, PSI), "different coordinates"),
        (lambda: mq.Space({"01": 1}, PSI), "different coordinates"),
        (lambda: mq.Space({(0, 1): 1, (1, 0): 2}, PSI), "more than one weight"),
        (lambda: mq.Space({(): 2, (0,): 1}, PSI), "empty subset"),
        (lambda: mq.Psi(0.5), "takes a function"),
        (lambda: mq.Psi.exponential(-1), "a must be finite and at least 0"),
        (lambda: mq.PODWeights(), "either order or log_order"),
        (lambda: mq.PODWeights(2), "order must be a list"),
        (lambda: mq.PODWeights([[1, 2], [3]]), "order must be a list"),
        (lambda: mq.PODWeights([1, -2]), r"order\[1\]"),
        (lambda: mq.PODWeights(special.factorial(np.arange(1, 200))), "log_order"),
        (lambda: example1().theta(np.inf), "u must be finite"),
        (lambda: example1().theta(0.5, j=30), "j=30"),
        (lambda: example1().fourier_coefficient(0.5), "integers"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(mq.InputError, match=message):
        call()
