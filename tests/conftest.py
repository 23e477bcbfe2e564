import random
import secrets

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Derive the fresh seeds of calls without ``rng`` from the test's name, in its fixtures too.

    They differ from call to call, but not from run to run. A child process needs its own ``rng``.
    """
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(secrets, "randbits", random.Random(item.nodeid).getrandbits)
        return (yield)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "study.zarr"
