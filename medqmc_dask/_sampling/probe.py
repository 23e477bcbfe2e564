"""A first look at the integrand, at fixed points: its shape, its labels and its cost."""

import hashlib
import inspect
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
from scipy.special import ndtr, ndtri

from medqmc_dask import _checks
from medqmc_dask._errors import InputError, IntegrandError
from medqmc_dask._kernels.integers import power_of_two_below
from medqmc_dask._sampling.integrand import Integrand, call
from medqmc_dask._sampling.sum_kernel import MAX_BATCH
from medqmc_dask._types import Floats
from medqmc_dask.inputs._densities import as_density

MAX_OUTPUTS = 100_000
_CENTRAL, FIXED_POINTS = 7, 31  # Stored fingerprints depend on these points, so they are fixed.
_CACHED_VALUES, _MOST_VALUES = 2**18, 2**25
_SECONDS_A_COORDINATE = 2e-9  # What drawing the points adds.
_HINT = (
    "func gets n points at once, as the rows of y with shape (n, dim), and must return shape (n,) "
    "or (n, m): write y[:, 0] for the first coordinate. If it takes one point, pass "
    "vectorized=False."
)


def describe_integrand(
    func: Any, dim: object, density: object, vectorized: object, batch_size: object
) -> Integrand:
    """Check what can be checked without a call. The shape is a stand-in until it is probed."""
    if not callable(func) or inspect.isclass(func):
        fix = f"{func.__name__}()" if inspect.isclass(func) else "lambda y: np.exp(y[:, 0])"
        raise InputError(f"func must be a function of y, got {func!r:.60}. Try func={fix}.")
    own = getattr(func, "dim", None)
    own = None if callable(own) else own
    if dim is None and own is None:
        raise InputError("dim is missing, and func has no attribute dim. Try dim=16.")
    dim = _checks.dimension(own if dim is None else dim)
    if own is not None and own != dim:
        raise InputError(f"dim={dim}, but func.dim is {own}. Try dim={own}.")
    if batch_size is None:
        batch = 0
    else:
        batch = _checks.integer("batch_size", batch_size, 1, 2**63, example=1024)
        batch = min(batch, MAX_BATCH, _MOST_VALUES // dim)
    vectorized = bool(_checks.flag("vectorized", vectorized))
    return Integrand(func, dim, as_density(density, dim), vectorized, batch, ())


def shaped(
    integrand: Integrand, shape: tuple[int, ...], guess: float = 0.0, call_seconds: float = 0.0
) -> Integrand:
    """Fill in the shape, and the default batch: a power of two whose points stay in the cache."""
    width = max((integrand.dim, *shape))
    fitting = power_of_two_below(_CACHED_VALUES // width)
    default = min(max(fitting, 16), 8192 if integrand.vectorized else 64)
    batch_size = integrand.batch_size or default
    return replace(
        integrand, batch_size=batch_size, shape=shape, guess=guess, call_seconds=call_seconds
    )


@dataclass(frozen=True)
class Probe:
    """``integrand`` has its shape and cost filled in, and ``values`` is ``(points, outputs)``."""

    integrand: Integrand
    outputs: tuple[Any, ...] | None
    values: Floats

    @classmethod
    def of(cls, integrand: Integrand) -> Self:
        """Call the function at a few central points. An exception of its own passes through."""
        n = _CENTRAL if integrand.vectorized else 2
        n = min(n, integrand.batch_size or n)
        if n == integrand.dim and n > 1:  # A function of (dim, n) would pass on a square array.
            n -= 1
        y = fixed_points(integrand, 0, n)
        began = time.perf_counter()
        try:
            values = call(integrand.func, y, integrand.vectorized)
        except IntegrandError as error:
            raise InputError(str(error)) from None
        except (IndexError, TypeError, ValueError) as error:
            if integrand.vectorized:
                error.add_note(f"y had shape {(n, integrand.dim)}, in Fortran order. {_HINT}")
            raise
        seconds = time.perf_counter() - began
        _check_shape(values.shape, n, integrand)
        guess = seconds / n + _SECONDS_A_COORDINATE * integrand.dim
        call_seconds = seconds if integrand.vectorized else 0.0
        integrand = shaped(integrand, values.shape[1:], guess, call_seconds)
        return cls(integrand, _output_labels(integrand), values.reshape(n, -1).copy())


@lru_cache(maxsize=4)
def _cube_points(dim: int) -> Floats:
    """Central points, then points spread widely, but within three standard deviations."""
    words = np.frombuffer(hashlib.shake_128(b"medqmc").digest(4 * FIXED_POINTS * dim), "<u4")
    u: Floats = (words.reshape(FIXED_POINTS, dim) + 0.5) / 2**32
    u[:_CENTRAL] = 0.05 + 0.9 * u[:_CENTRAL]
    u[_CENTRAL:] = ndtr(2.9 * np.tanh(0.8 * ndtri(u[_CENTRAL:])))
    return u


def fixed_points(integrand: Integrand, start: int, stop: int) -> Floats:
    points = _cube_points(integrand.dim)[start:stop].T.copy()
    integrand.density.quantile(points)
    return points.T


def _check_shape(shape: tuple[int, ...], n: int, integrand: Integrand) -> None:
    if not integrand.vectorized and len(shape) > 2:
        raise InputError(
            f"func returned shape {shape[1:]} for one point, but must return a number or shape "
            "(m,). Try returning value.ravel()."
        )
    if shape[:1] != (n,) or len(shape) > 2:
        raise InputError(
            f"func returned shape {shape} for y of shape {(n, integrand.dim)}, where {(n,)} or "
            f"({n}, m) is wanted. {_HINT}"
        )
    if not 1 <= (count := shape[1] if shape[1:] else 1) <= MAX_OUTPUTS:
        raise InputError(f"func returned {count} outputs, but must return 1 to {MAX_OUTPUTS}.")


def _output_labels(integrand: Integrand) -> tuple[Any, ...] | None:
    given: Iterable[Any] | Callable[..., Any] | None = getattr(integrand.func, "outputs", None)
    if not integrand.shape:
        return None
    if not isinstance(given, Iterable):
        return tuple(range(integrand.n_outputs))
    labels = [given] if isinstance(given, str) else list(given)
    whole = all(isinstance(label, int | np.integer) for label in labels)
    labels = [int(label) if whole else str(label) for label in labels]
    if len(set(labels)) != len(labels) or len(labels) != integrand.n_outputs:
        raise InputError(
            f"func returns {integrand.n_outputs} outputs, so func.outputs must hold as many "
            f"different labels, got {labels!r:.200}."
        )
    if not whole and not all(map(_checks.is_label, labels)):
        raise InputError(f"func.outputs must hold printable labels, got {labels!r:.200}.")
    return tuple(labels)
