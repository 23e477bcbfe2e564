"""`integrate` spells out its options for its readers, and the other verbs pass theirs on."""

import medqmc_dask as mq
from medqmc_dask._estimators.running import Options, plan, run


def test_all_verbs_have_the_options_and_defaults_of_integrate():
    own = mq.integrate.__kwdefaults__
    assert own == plan.__kwdefaults__ | run.__kwdefaults__
    assert own.keys() - {"log"} == Options.__annotations__.keys()
