"""Spaces, their parts and the built-in problems compare by what they were made from."""

import pickle

import numpy as np
import pytest
from scipy import stats

import medqmc_dask as mq
from medqmc_dask.problems import AsianOption, Keister, LognormalDiffusion

PSI = mq.Psi.exponential(1)
MAKERS = {
    "psi": lambda x: mq.Psi.exponential(np.array([1, x])),
    "psi of a function": lambda x: mq.Psi(np.cosh if x == 0.25 else np.exp),
    "order": lambda x: mq.PODWeights(np.array([1, 0, x])),
    "product": lambda x: mq.PODWeights([1, 2], np.array([1, x])),
    "space by weights": lambda x: mq.Space(np.array([1, x]), PSI),
    "space by orders": lambda x: mq.Space(mq.PODWeights([1, x]), PSI),
    "space by subsets": lambda x: mq.Space({(0,): 1, (0, 1): x}, PSI),
    "space by psi": lambda x: mq.Space(1, mq.Psi.exponential([1, x])),
    "space by density": lambda x: mq.Space(1, PSI, stats.norm(0, x), dim=2),
    "method": lambda x: mq.methods.CBC(mq.Space(np.array([1, x]), PSI)),
    "option": lambda x: AsianOption(strikes=np.array([1, x])),
    "diffusion": lambda x: LognormalDiffusion(x0=np.array([0.1, x])),
    "keister": lambda x: Keister(int(1 / x)),
}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_the_same_arguments_make_equal_objects(make):
    one, other = make(0.25), make(0.5)
    assert len({one, make(0.25), pickle.loads(pickle.dumps(one))}) == 1
    assert one != other
    assert one != 0.25


def test_a_problem_that_has_been_used_still_equals_a_new_one():
    used = AsianOption()
    used(np.zeros((1, used.space.dim)))
    assert used == AsianOption()


@pytest.mark.parametrize(
    "text",
    [
        "Psi.exponential([1, 1])",
        "Psi.gaussian(0.125)",
        "PODWeights(log_order=[0, 0], product=[0.5, 0.5])",
        "PODWeights(log_order=[0, 1], product=0.5)",
    ],
)
def test_a_repr_keeps_the_length_of_its_lists(text):
    assert repr(eval(text, {"Psi": mq.Psi, "PODWeights": mq.PODWeights})) == text
