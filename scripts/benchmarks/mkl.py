"""Intel MKL's Sobol' normals, through ctypes. They have 32 bits, and are not randomised."""

import ctypes
from collections.abc import Callable
from functools import cache
from importlib import metadata

import numpy as np

from medqmc_dask._points.directions import direction_numbers

_SOBOL, _INVERSE_CDF, _SEQUENTIAL = 6291456, 2, 1
_GIVEN_DIRECTIONS = (1, 4)  # Flags: direction numbers follow, since MKL's end at 40 dimensions.


@cache
def library() -> ctypes.CDLL | None:
    """MKL's runtime, or None where PyPI's ``mkl`` is not installed."""
    try:
        files = metadata.files("mkl") or []
    except metadata.PackageNotFoundError:
        return None
    runtimes = [file.locate() for file in files if "mkl_rt." in file.name]
    if not runtimes:
        return None
    mkl = ctypes.CDLL(str(runtimes[0]))
    mkl.MKL_Set_Threading_Layer(_SEQUENTIAL)
    return mkl


def sobol_mean(func: Callable[[np.ndarray], np.ndarray], dim: int, n: int, batch: int) -> float:
    """The mean of ``func`` over the first n points, which are drawn ``batch`` at a time."""
    mkl, stream, y = library(), ctypes.c_void_p(), np.empty((batch, dim))
    directions = direction_numbers(dim, 32)[:, :32] >> np.uint64(32)
    settings = np.r_[dim, _GIVEN_DIRECTIONS, directions.ravel().astype(int)].astype(np.uint32)
    address = ctypes.c_void_p(settings.ctypes.data)
    _check(mkl.vslNewStreamEx(ctypes.byref(stream), _SOBOL, settings.size, address))
    total, out = 0.0, ctypes.c_void_p(y.ctypes.data)
    mean, sigma = ctypes.c_double(0.0), ctypes.c_double(1.0)
    for _ in range(n // batch):
        _check(mkl.vdRngGaussian(_INVERSE_CDF, stream, y.size, out, mean, sigma))
        total += func(y).sum()
    _check(mkl.vslDeleteStream(ctypes.byref(stream)))
    return total / n


def _check(status: int) -> None:
    if status:
        raise RuntimeError(f"MKL failed with status {status}.")
