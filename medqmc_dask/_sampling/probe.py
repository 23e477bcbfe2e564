"""A first look at the integrand, at fixed points: its shape, its cost and its fingerprint."""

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
from medqmc_dask._estimators.arguments import flag, is_label
from medqmc_dask._sampling.integrand import Integrand, call
from medqmc_dask._sampling.sum_kernel import MAX_BATCH
from medqmc_dask._store.parameters import parameters
from medqmc_dask._store.schema import as_json
from medqmc_dask._types import Floats
from medqmc_dask.inputs._densities import as_density

MAX_OUTPUTS = 100_000
_CENTRAL, _POINTS = 7, 31  # Stored fingerprints depend on these points, so they are fixed.
_GROUPS = 32
_FINGERPRINT_SECONDS = 2.0
_CACHED_VALUES, _MOST_VALUES = 2**18, 2**25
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
    vectorized = bool(flag("vectorized", vectorized))
    return Integrand(func, dim, as_density(density, dim), vectorized, batch, ())


def shaped(integrand: Integrand, shape: tuple[int, ...]) -> Integrand:
    """Fill in the shape, and the default batch: a power of two whose points stay in the cache."""
    width = max((integrand.dim, *shape))
    fitting = 1 << (_CACHED_VALUES // width).bit_length() >> 1
    default = min(max(fitting, 16), 8192 if integrand.vectorized else 64)
    return replace(integrand, shape=shape, batch_size=integrand.batch_size or default)


@dataclass(frozen=True)
class Probe:
    """``values`` is ``(points, outputs)``, and ``cost`` a high guess of the seconds a point."""

    integrand: Integrand
    outputs: tuple[Any, ...] | None
    values: Floats
    cost: float

    @classmethod
    def of(cls, integrand: Integrand) -> Self:
        """Call the function at a few central points. An exception of its own passes through."""
        n = _CENTRAL if integrand.vectorized else 2
        n = min(n, integrand.batch_size or n)
        n -= n == integrand.dim > 1  # So that a function of (dim, n) can't pass.
        y = _points(integrand, 0, n)
        began = time.perf_counter()
        try:
            values = call(integrand.func, y, integrand.vectorized)
        except IntegrandError as error:
            raise InputError(str(error)) from None
        except (IndexError, TypeError, ValueError) as error:
            if integrand.vectorized:
                error.add_note(f"y had shape {(n, integrand.dim)}, in Fortran order. {_HINT}")
            raise
        cost = (time.perf_counter() - began) / n + 2e-9 * integrand.dim
        _check_shape(values.shape, n, integrand)
        integrand = shaped(integrand, values.shape[1:])
        return cls(integrand, _output_labels(integrand), values.reshape(n, -1).copy(), cost)

    def identity(self) -> dict[str, str]:
        """The attributes by which a store knows the integrand."""
        before = parameters(self.integrand.func)
        fingerprint = self._fingerprint()
        # What a call changes, such as a counter, is no parameter.
        steady = {k: v for k, v in parameters(self.integrand.func).items() if before.get(k) == v}
        return {"fingerprint": fingerprint, "parameters": as_json(steady)}

    def _fingerprint(self) -> str:
        """The values at the fixed points, as JSON. Points far out tell two strikes apart."""
        integrand, blocks = self.integrand, [self.values]
        deadline = time.perf_counter() + _FINGERPRINT_SECONDS
        step = integrand.batch_size if integrand.vectorized else 1
        for first in range(len(self.values), _POINTS, step):
            y = _points(integrand, first, min(first + step, _POINTS))
            try:
                with np.errstate(all="ignore"):
                    blocks.append(integrand(y).T.copy())
            except Exception:  # If it fails at the run's own points, the run reports it.
                blocks.append(np.full((len(y), integrand.n_outputs), np.nan))
            if time.perf_counter() > deadline:
                break
        values = np.concatenate(blocks)
        with np.errstate(all="ignore"):
            groups = range(min(_GROUPS, integrand.n_outputs))
            sums = np.transpose([values[:, group::_GROUPS].sum(axis=1) for group in groups])
        return as_json(np.where(np.isfinite(sums), sums, np.array(None)).tolist())


@lru_cache(maxsize=4)
def _cube_points(dim: int) -> Floats:
    """Central points, then points spread widely, but within three standard deviations."""
    words = np.frombuffer(hashlib.shake_128(b"medqmc").digest(4 * _POINTS * dim), "<u4")
    u: Floats = (words.reshape(_POINTS, dim) + 0.5) / 2**32
    u[:_CENTRAL] = 0.05 + 0.9 * u[:_CENTRAL]
    u[_CENTRAL:] = ndtr(2.9 * np.tanh(0.8 * ndtri(u[_CENTRAL:])))
    return u


def _points(integrand: Integrand, start: int, stop: int) -> Floats:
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
    if not whole and not all(map(is_label, labels)):
        raise InputError(f"func.outputs must hold printable labels, got {labels!r:.200}.")
    return tuple(labels)
