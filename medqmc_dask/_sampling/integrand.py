"""The user's function behind one calling convention, with its results checked."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from medqmc_dask._errors import IntegrandError
from medqmc_dask._sampling.work import Stopped, Stopwatch, stopwatch
from medqmc_dask._types import Floats
from medqmc_dask.inputs._densities import Density


@dataclass(frozen=True)
class Integrand:
    """``func`` on R^dim under ``density``. ``shape`` is that of one value: () or (m,).

    ``guess`` and ``call_seconds`` are what the probe saw of its cost, as ``Work`` defines them.
    """

    func: Callable[..., Any]
    dim: int
    density: Density
    vectorized: bool
    batch_size: int
    shape: tuple[int, ...]
    guess: float = 0.0
    call_seconds: float = 0.0

    @property
    def n_outputs(self) -> int:
        return self.shape[0] if self.shape else 1

    @property
    def shared(self) -> list[object]:
        """Its parts that are the user's, and that travel to each worker once."""
        return [self.func, self.density]

    def __call__(self, y: Floats) -> Floats:
        """Values at up to ``batch_size`` points ``(n, dim)``, as C-ordered ``(outputs, n)``.

        ``func`` may keep or change ``y``, and the result may be its own array: don't write to it.
        """
        n, watch, began = len(y), stopwatch.get(), time.perf_counter()
        values = call(self.func, y, self.vectorized, watch)
        if watch:
            watch.seconds += time.perf_counter() - began
        if values.shape != (n, *self.shape):
            raise IntegrandError(
                f"func returned shape {values.shape} for {n} points, where its first call "
                f"promised {(n, *self.shape)}. It must return shape (n,) or (n, m) for every n."
            )
        values = np.ascontiguousarray(values.T if self.shape else values[None])
        return values if values.flags.writeable else values.copy()


def call(
    func: Callable[..., Any], y: Floats, vectorized: bool, watch: Stopwatch | None = None
) -> Floats:
    """``func`` at the rows of ``y``, in double precision, in whatever shape it returns."""
    values = []
    for argument in (y,) if vectorized else np.ascontiguousarray(y):
        if watch and watch.stop.is_set():
            raise Stopped
        value = _as_floats(func(argument))
        if vectorized:
            return value
        values.append(value.copy())  # A simulator may return the same buffer every time.
    if len({value.shape for value in values}) > 1:
        raise IntegrandError("func must return the same number of values at every point.")
    return np.array(values)


def _as_floats(result: object) -> Floats:
    if type(result) is np.ndarray and result.dtype == np.float64:
        return result
    if isinstance(result, float):
        return np.array(result, np.float64)
    try:
        values = np.asanyarray(result)
    except ValueError as error:
        raise IntegrandError(f"func must return an array of numbers: {error}") from None
    if values.dtype.kind == "c":
        raise IntegrandError(
            "func returned complex values. Return their parts as two outputs: "
            "np.stack([z.real, z.imag], axis=1)."
        )
    if values.dtype.kind not in "biuf":
        kind = "None" if result is None else f"values of dtype {values.dtype}"
        raise IntegrandError(f"func must return real numbers, but returned {kind}.")
    return np.asarray(np.ma.filled(values.astype(np.float64), np.nan))
