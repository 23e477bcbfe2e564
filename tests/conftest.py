import gc
import random
import secrets
from collections import Counter

import dask
import pytest
from dask.system import CPU_COUNT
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


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="run every case of the long sweeps")


def pytest_configure(config):
    config.addinivalue_line(
        "markers",
        "thorough(sample=None): needs --thorough. Without it, one case in `sample` still runs",
    )
    gc.set_threshold(20_000)  # By default, Python looks for garbage after a few hundred objects.


@pytest.fixture(autouse=True, scope="session")
def at_least_two_threads():
    """The tests of threads need a second one, even on a machine with one core."""
    with dask.config.set(num_workers=max(2, CPU_COUNT)):
        yield


def pytest_collection_modifyitems(config, items):
    """Thin out the long sweeps, unless all of their cases are asked for."""
    if config.getoption("--thorough"):
        return
    kept, left_out, places = [], [], Counter()
    for item in items:
        runs = True
        if marker := item.get_closest_marker("thorough"):
            sample = marker.kwargs.get("sample")
            runs = sample is not None and places[item.function] % sample == 0
            places[item.function] += 1
        (kept if runs else left_out).append(item)
    config.hook.pytest_deselected(items=left_out)
    items[:] = kept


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
