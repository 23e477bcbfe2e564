"""A first call with an empty compile cache: say so, and let idle cores share the compiling.

Helper processes compile the kernels that the call will soon need, the last one first, and leave
them in the cache. Nothing depends on them: the caller compiles whatever it doesn't find there.
"""

import atexit
import importlib
import logging
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.sigutils import normalize_signature

from medqmc_dask._kernels.locks import claim

_MOST_HELPERS = 3
_FEWEST_FOR_HELPERS = 4  # Fewer kernels are done before a helper has started.
_HELPER = f"""import gc, sys
gc.disable()
sys.path[:] = sys.argv[2:]
from {__name__} import help_with
help_with(sys.argv[1])"""
_NOTICE = "medqmc is compiling its kernels for a few seconds."

_expected: dict[Any, str] = {}


def expect(kernels: Mapping[Any, Sequence[str]]) -> None:
    """Name the kernels of a usual call in the order of need, each with its arguments' types."""
    _expected.update({kernel: ", ".join(types) for kernel, types in kernels.items()})


def begin(kernel: Any) -> None:
    """This kernel is about to be compiled, since the cache lacks it."""
    _announce(is_kept=kernel.stats.cache_path is not None)
    if kernel in _expected and kernel.stats.cache_path:
        with suppress(Exception):  # Without helpers it only takes longer.
            _start_helpers()


@cache
def _announce(*, is_kept: bool) -> None:
    ending = "They are kept for next time." if is_kept else "Set NUMBA_CACHE_DIR to keep them."
    # A progress bar that is showing makes way for the line.
    bars = getattr(sys.modules.get("tqdm"), "tqdm", None)
    with bars.external_write_mode(sys.stderr, nolock=True) if bars else nullcontext():
        logging.getLogger("medqmc_dask").warning("%s %s", _NOTICE, ending)


def _types(text: str) -> Any:
    return normalize_signature(f"({text},)")[0]


def _idle_cores() -> int:
    from dask.system import CPU_COUNT  # It heeds a container's limits. Helpers don't need it.

    return int(CPU_COUNT) - 1


@cache
def _start_helpers() -> None:
    """Of many workers that start at once, only the first does so."""
    missing = [
        kernel for kernel, text in _expected.items() if not kernel._cache.holds(_types(text))
    ]
    is_python = Path(sys.executable or "").name.startswith("python")  # A frozen program is not.
    if len(missing) < _FEWEST_FOR_HELPERS or not is_python:
        return
    with claim(Path(missing[0].stats.cache_path, "helpers.lock"), keep=True) as lock:
        if lock is None:
            return
        jobs = [f"{each.__module__} {each.__name__} {_expected[each]}" for each in missing[::-1]]
        for _ in range(min(_idle_cores(), _MOST_HELPERS)):
            helper = subprocess.Popen(
                [sys.executable, "-c", _HELPER, "\n".join(jobs), *map(str, sys.path)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[lock],  # So the lock is held for as long as a helper lives.
            )
            threading.Thread(target=helper.wait, name="medqmc-helper", daemon=True).start()
            atexit.register(helper.terminate)


def help_with(jobs: str) -> None:
    """What a helper runs. It passes over a kernel that another process is compiling."""
    for job in jobs.splitlines():
        module, name, text = job.split(maxsplit=2)
        kernel, types = getattr(importlib.import_module(module), name), _types(text)
        if not kernel._cache.is_taken(types) and not kernel._cache.holds(types):
            kernel.compile(types)
