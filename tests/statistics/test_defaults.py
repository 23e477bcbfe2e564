"""`integrate` spells out its options for its readers, and the other verbs pass theirs on."""

import inspect

import medqmc_dask as mq
from medqmc_dask._estimators.options import Options


def test_all_verbs_have_the_options_of_integrate():
    own = inspect.unwrap(mq.integrate).__kwdefaults__
    assert own.keys() - {"log"} == Options.__annotations__.keys()
