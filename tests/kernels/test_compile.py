"""The compile cache, on a small package of kernels that is compiled the way ours are."""

import os
import platform
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from medqmc_dask._kernels.elementary import exp
from medqmc_dask._kernels.locks import claim
from tests.support import run_script

PACKAGE = {
    "__init__": "",
    "constants": "OFFSET = 1",
    "helpers": """
from medqmc_dask._kernels.compile import inline
from toy import constants

@inline
def double(x):
    return 2 * x + constants.OFFSET
""",
    "loops": """
from medqmc_dask._kernels.compile import kernel
from toy.helpers import double

@kernel
def loop(x):
    return double(x)

@kernel
def tenth(values):
    return values[9]
""",
}
LOG = "import logging, sys\nlogging.basicConfig(stream=sys.stdout)"
CALL = "from toy.loops import loop\nprint(loop(10), 'cached' if loop.stats.cache_hits else 'new')"


class Toy:
    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache"
        (folder / "toy").mkdir()
        for name, source in PACKAGE.items():
            self.write(name, source)

    def write(self, name, source):
        """Every version of a file has the same time, as in a reproducible build."""
        file = self.folder / "toy" / f"{name}.py"
        file.write_text(source)
        os.utime(file, (1_700_000_000, 1_700_000_000))

    def run(self, code=CALL, **settings):
        env = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
        env |= {"NUMBA_CACHE_DIR": str(self.cache), "PYTHONDONTWRITEBYTECODE": "1", **settings}
        return run_script(code, self.folder, env=env).strip()

    def files(self):
        return {path for path in self.cache.rglob("*") if path.is_file()}


@pytest.fixture
def toy(tmp_path):
    return Toy(tmp_path)


def test_an_edit_of_a_helper_or_a_constant_is_compiled_and_replaces_the_old_files(toy):
    assert toy.run() == "21 new"
    files = toy.files()
    toy.write("helpers", PACKAGE["helpers"].replace("2 * x", "3 * x"))
    assert toy.run() == "31 new"
    toy.write("constants", "OFFSET = 2")
    assert toy.run() == "32 new"
    assert toy.run() == "32 cached"
    assert toy.files() == files
    assert not (toy.folder / "toy" / "__pycache__").exists()


def test_a_process_that_outlives_an_upgrade_leaves_no_old_code_for_the_next(toy):
    upgrade = "import toy.loops, pathlib\npathlib.Path('toy/constants.py').write_text('OFFSET = 5')"
    assert toy.run(f"{upgrade}\n{CALL}") == "21 new"
    assert toy.run() == "25 new"


@pytest.mark.skipif(platform.machine() != "x86_64", reason="The processors are of that family.")
def test_each_kind_of_processor_has_a_folder(toy):
    kinds = [
        {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": ""},
        {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+sse3"},
        {},
    ]
    assert [toy.run(**kind) for kind in kinds] == ["21 new"] * 3
    assert len({file.parent for file in toy.files()}) == 3
    assert toy.run(**kinds[0]) == "21 cached"


def test_bounds_are_checked_on_request_though_unchecked_code_is_cached(toy):
    code = """
        import numpy as np
        from toy.loops import tenth
        try:
            print(tenth(np.arange(20)[:5]))
        except IndexError:
            print("checked")
    """
    assert toy.run(code) == "9"
    assert toy.run(code, NUMBA_BOUNDSCHECK="1") == "checked"


def test_a_full_disk_or_quota_leaves_no_files_and_stops_nothing(toy):
    pytest.importorskip("resource")
    limit = "import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert toy.run(f"{limit}\n{CALL}") == "21 new"
    assert not toy.files()


@pytest.fixture
def blocked(toy):
    """Settings under which only the temporary folder is writable."""
    blocker = toy.folder / "toy" / "__pycache__"
    blocker.write_text("A file blocks the folder, even for root.")
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocker / "cache"))
    return folders | {"TMPDIR": str(toy.folder)}


def test_a_node_without_a_writable_home_shares_kernels_in_its_temporary_folder(toy, blocked):
    assert [toy.run(**blocked), toy.run(**blocked)] == ["21 new", "21 cached"]


def test_a_temporary_folder_that_others_may_write_to_is_neither_read_nor_written(toy, blocked):
    toy.run(**blocked)
    (toy.folder / f"medqmc-kernels-{os.getuid()}").chmod(0o777)
    code = f"{LOG}\n{CALL}\nprint(loop.stats.cache_path)"
    notice, *rest = toy.run(code, **blocked).splitlines()
    assert "Set NUMBA_CACHE_DIR" in notice
    assert rest == ["21 new", "None"]


def test_compiling_is_announced_once_and_loading_is_not(toy):
    code = f"{LOG}\n{CALL}\nloop(0.5)"
    notice, result = toy.run(code).splitlines()
    assert ("compiling" in notice, result) == (True, "21 new")
    assert toy.run(code) == "21 cached"


def test_of_processes_that_start_together_only_one_compiles(toy):
    code = f"""
import pathlib, os, time, toy.loops
pathlib.Path(f"ready-{{os.getpid()}}").touch()
while len([*pathlib.Path().glob("ready-*")]) < 3:
    time.sleep(0.001)
{CALL}"""
    with ThreadPoolExecutor(3) as pool:
        assert sorted(pool.map(toy.run, [code] * 3)) == ["21 cached", "21 cached", "21 new"]
    assert {file.suffix for file in toy.files()} == {".bin"}


def test_a_lock_is_given_up_on_after_a_while_and_ends_with_its_holder(tmp_path):
    with claim(tmp_path / "lock") as first, claim(tmp_path / "lock", 0.05) as second:
        assert (first is not None, second) == (True, None)
    code = """
        import os, pathlib
        from medqmc_dask._kernels.locks import claim
        with claim(pathlib.Path("lock")):
            os._exit(0)
    """
    run_script(code, tmp_path)
    with claim(tmp_path / "lock") as third:
        assert third is not None


def test_a_helper_refuses_a_call_from_python():
    with pytest.raises(TypeError, match="only be called from a kernel"):
        exp(1.0)


def test_helper_processes_compile_just_what_the_default_method_needs(toy):
    """They are waited for here, so whatever the call then compiles is missing from their list."""
    code = """
        import threading, numpy as np, medqmc_dask as mq, medqmc_dask.methods
        from numba.core import event
        from medqmc_dask._kernels import first_call

        first_call._idle_cores = lambda: 1
        first_call._start_helpers()
        (waiter,) = (each for each in threading.enumerate() if each.name == "medqmc-helper")
        waiter.join()
        with event.install_recorder("numba:compile") as recorder:
            mq.integrate(lambda y: np.exp(y @ 0.5 ** np.arange(20)), 20, n_points=4099, rng=1)
        print([each.data["dispatcher"] for _, each in recorder.buffer])
        print([kernel for kernel in first_call._expected if not kernel.signatures])
    """
    assert toy.run(code).split() == ["[]", "[]"]


def test_the_folder_may_vanish_or_become_unreadable_during_a_run(toy):
    code = """
        import pathlib, shutil
        from toy.loops import loop
        print(loop(10))
        shutil.rmtree("cache")
        print(loop(0.5))
        shutil.rmtree("cache")
        pathlib.Path("cache").write_text("This is no folder.")
        print(loop(1j))
    """
    assert toy.run(code).split() == ["21", "2.0", "(1+2j)"]


@pytest.mark.parametrize(
    "damage",
    [lambda data: data[: len(data) // 2], lambda data: data[:900] + bytes(200) + data[1100:]],
    ids=["truncated", "overwritten"],
)
def test_damaged_files_are_replaced(toy, damage):
    toy.run()
    for file in toy.files():
        file.write_bytes(damage(file.read_bytes()))
    assert [toy.run(), toy.run()] == ["21 new", "21 cached"]


def test_two_processes_that_write_different_signatures_at_once_both_keep_theirs(toy):
    """Neither sees the other's files, and whoever writes a file last wins."""
    other = toy.folder / "other"
    toy.run()
    toy.run(CALL.replace("10", "0.25"), NUMBA_CACHE_DIR=str(other))
    shutil.copytree(other, toy.cache, dirs_exist_ok=True)
    both = "from toy.loops import loop\nprint(loop(10), loop(0.25), len(loop.stats.cache_hits))"
    assert toy.run(both) == "21 1.5 2"


def test_the_users_own_functions_keep_numbas_cache_and_settings(toy):
    code = """
        import numba
        before = dict(vars(numba.config))
        from toy.loops import loop

        @numba.njit(cache=True)
        def own(x):
            return x + 1

        changed = [name for name in before if "CACHE" in name
                   and getattr(numba.config, name) != before[name]]
        print(loop(10), own(1), changed)
    """
    assert toy.run(code) == "21 2 []"
    [index] = toy.cache.rglob("*own*.nbi")
    assert index.parent.parent == toy.cache


def test_disabling_the_jit_disables_it_for_the_users_functions_alone(toy):
    code = """
        import numba, numpy as np
        from medqmc_dask._kernels.normal import normal_quantile

        u = np.array([0.975])
        normal_quantile(u)
        print(u[0].round(6), type(numba.njit(lambda x: x)).__name__)
    """
    assert toy.run(code, NUMBA_DISABLE_JIT="1") == "1.959964 function"
