"""SciPy's two kinds of distribution behind one interface, and one tail at a time."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from medqmc_dask._types import Floats

Mask = NDArray[np.bool_]

_NEW_STYLE_NAMES = {"ppf": "icdf", "isf": "iccdf", "sf": "ccdf"}
VAST, _SOME_MASS = 1e150, 1e-12  # Farther out, a square in SciPy's formulas would overflow.
FAILURES = (ArithmeticError, ValueError, TypeError, RuntimeError, AttributeError)
# SciPy lays its warnings at its own door, at that of np.vectorize, or at its caller's.
_IGNORE_SCIPY = ("ignore", None, Warning, re.compile(rf"scipy\.|numpy\.lib|{__name__}"), 0)


def function_of(source: Any, name: str) -> Any:
    """A distribution's method, by the name that a frozen distribution has for it."""
    return getattr(source, name if hasattr(source, name) else _NEW_STYLE_NAMES.get(name, name))


@contextmanager
def quietly() -> Iterator[None]:
    """Silence SciPy's warnings about values that are checked afterwards.

    ``warnings.catch_warnings`` would swap the filters of all threads, and mix them up.
    """
    filters: Any = warnings.filters
    filters.insert(0, _IGNORE_SCIPY)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        with suppress(ValueError):
            filters.remove(_IGNORE_SCIPY)


class Tail:
    """A distribution as seen from one end. The upper tail of Y is the lower tail of −Y.

    ``source`` is a new-style distribution, or else an ``rv_continuous`` with its ``shapes``.
    The functions take flat arrays, and give NaN where SciPy raises.
    """

    def __init__(self, source: Any, shapes: tuple[float, ...], upper: bool) -> None:
        from scipy import stats

        self._source, self._shapes = source, shapes
        self.sign = -1.0 if upper else 1.0
        self.failure = ""  # The last exception, for a message.
        with quietly():
            ends = source.support(*shapes)
        if isinstance(source, type(stats.vonmises)):  # Its quantiles lie within one period.
            ends = (-math.pi, math.pi)
        self.low, self.high = sorted(self.sign * float(end) for end in ends)
        # SciPy's stand-ins are a root search for each value, and an integral or a
        # difference quotient for each value.
        self.has_quantile = defines(source, "ppf") or (upper and defines(source, "isf"))
        self.has_mass = defines(source, "cdf")
        self.has_pdf = defines(source, "pdf") or defines(source, "logpdf")
        self.has_far_mass = defines(source, "sf" if upper else "cdf")  # 1 − cdf ends at 1e-16.

    def quantile(self, p: Floats) -> Floats:
        return self.sign * self._call("ppf" if self.sign > 0 else "isf", p)

    def mass(self, y: Floats) -> Floats:
        """The probability between this end and y."""
        return self._call("cdf" if self.sign > 0 else "sf", self.sign * y)

    def pdf(self, y: Floats) -> Floats:
        values = self._call("pdf", self.sign * y)
        lost = ~np.isfinite(values) | (values == 0)  # Its factors may overflow or underflow.
        logarithms = self._call("logpdf", self.sign * y[lost])
        values[lost] = np.where(np.isnan(logarithms), values[lost], np.exp(logarithms))
        return values

    @cached_property
    def is_vast(self) -> bool:
        """Whether the tail has mass so far out that a quantile may truly overflow."""
        with quietly():
            return self.has_pdf and bool(_SOME_MASS < VAST * self.pdf(np.array([-VAST]))[0] < 1)

    def _call(self, name: str, x: Floats) -> Floats:
        if not x.size:
            return x.copy()
        try:
            return np.array(function_of(self._source, name)(x, *self._shapes), np.float64)
        except FAILURES as error:
            self.failure = f"{name} raised {type(error).__name__}: {error}"
        if x.size == 1:
            return np.full(1, np.nan)
        # One value must not change what the others of its batch become.
        return np.concatenate([self._call(name, half) for half in np.array_split(x, 2)])


class ComplementTail(Tail):
    """The upper tail by way of ``ppf`` and ``cdf``, for when ``isf`` and ``sf`` lose digits."""

    def __init__(self, source: Any, shapes: tuple[float, ...]) -> None:
        super().__init__(source, shapes, upper=True)
        self.has_quantile, self.has_far_mass = defines(source, "ppf"), False

    def quantile(self, p: Floats) -> Floats:
        return -self._call("ppf", 1 - p)

    def mass(self, y: Floats) -> Floats:
        return 1 - self._call("cdf", -y)


def defines(source: Any, name: str) -> bool:
    """Whether a distribution has this function of its own, and not SciPy's stand-in."""
    from scipy.stats import rv_continuous

    if not isinstance(source, rv_continuous):
        return True
    methods = {each: getattr(source, each) for each in (name, f"_{name}")}
    return any(
        getattr(method, "__func__", method) is not getattr(rv_continuous, each)
        for each, method in methods.items()
    )
