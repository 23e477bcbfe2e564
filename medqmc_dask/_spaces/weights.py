"""The weights γ_u, which say how much each subset u of the coordinates matters."""

import math
from collections.abc import Hashable, Iterable, Mapping, Set
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from medqmc_dask._checks import MAX_DIM
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Code, Either, Message, Name
from medqmc_dask._spaces.parameters import (
    ComparedByValue,
    Parameter,
    abridged,
    hashable,
    non_negative,
    real_array,
    recorded,
    shown,
    ten_digits,
)
from medqmc_dask._spaces.subsets import read_subsets, subset_dim
from medqmc_dask._types import Floats

MAX_POD_TERMS = 10**8  # Dimensions times orders.
_NEGLIGIBLE = -110 * math.log(2)  # Rounding error, times the least ratio of e² to its n = 0 term.

_WEIGHTS = Parameter("weights", {"weights": [1, 0.25, 0.1]})
_POD = {"weights": Code("PODWeights(order=[1, 2, 6], product=[1, 0.25, 0.1])")}
_ORDER = Parameter(
    "order",
    _POD,
    words=Either("order", "--order-weights", "order_weights"),
    advice=Either("", " Try --order-weights 1,2,6.", " Try order_weights = [1, 2, 6]."),
)
_LOG_ORDER = replace(
    _ORDER, name="log_order", words=Either("log_order", "--order-weights", "order_weights")
)
_PRODUCT = Parameter(
    "product",
    _POD,
    words=Either("product", "--weights", "weights"),
    advice=Either("", " Try --weights 1,0.25,0.1.", " Try weights = [1, 0.25, 0.1]."),
)


class PODWeights(ComparedByValue):
    """Product and order-dependent (POD) weights, for a `Space`.

    The weight of a subset u of the coordinates has one factor for its size, and one for each of its
    members::

        γ_u = Γ_|u| · Π_{j∈u} γ_j

    Parameters
    ----------
    order : array_like, optional
        The factors Γ₁, Γ₂, ..., so that ``order[0]`` is for subsets of size 1. Subsets of a size
        past the end of the list have no weight. Python integers may be of any size, such as
        ``math.factorial(500) ** 2``.
    product : float or array_like, optional
        The factors γ_j, one for all coordinates or one for each. The default gives weights that
        depend on the size alone.
    log_order : array_like, optional
        The natural logarithms of the Γ, for weights that no float can hold. Give either this or
        ``order``.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.special import gammaln
    >>> j = np.arange(1, 501)
    >>> weights = PODWeights(log_order=2 * gammaln(j + 1), product=0.1 / j**3)
    """

    def __init__(
        self,
        order: ArrayLike | None = None,
        product: ArrayLike = 1.0,
        *,
        log_order: ArrayLike | None = None,
    ) -> None:
        if (order is None) == (log_order is None):
            message = "PODWeights takes either order or log_order."
            raise InputError(message, argument="order", suggestion=_POD)
        given = _LOG_ORDER if order is None else _ORDER
        logs = real_array(given, log_order if order is None else _logarithms(order))
        if logs.ndim != 1 or logs.size == 0 or not np.all(logs < np.inf):
            raise given.refusal(
                Message(
                    "must be a list of finite numbers, one for each size of subset. ",
                    "Give weights past 1e308 as ",
                    Either("Python integers or log_order.", "a formula, such as factorial(l)**2."),
                )
            )
        logs.flags.writeable = False
        self.log_order = logs
        self.product = non_negative(_PRODUCT, product)

    def _identity(self) -> Hashable:
        return hashable(self.log_order), hashable(self.product)

    def __repr__(self) -> str:
        return f"PODWeights(log_order={shown(self.log_order)}, product={shown(self.product)})"


def _logarithms(order: ArrayLike) -> list[float]:
    def log(index: int, value: Any) -> float:
        if isinstance(value, int | Fraction) and value > 0:
            return math.log(value.numerator) - math.log(value.denominator)
        if isinstance(value, float) and value == math.inf:
            return value
        number = non_negative(_ORDER, value, index)
        if number.ndim:  # The caller refuses NaN.
            return math.nan
        return math.log(number) if number else -math.inf

    lone = isinstance(order, np.ndarray) and order.ndim == 0
    if not isinstance(order, Iterable) or isinstance(order, Mapping | Set | str | bytes) or lone:
        raise _ORDER.refusal(f"must be a list of numbers, got {order!r:.60}.")
    return [log(index, value) for index, value in enumerate(order)]


def _log(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(values)


class ProductWeights:
    """Product weights, γ_u = Π γ_j. The other two kinds of weights have the same methods."""

    def __init__(self, product: Floats) -> None:
        self.product = product

    def singles(self) -> Floats:
        """The weights of the subsets of size 1."""
        return self.product

    def log_sum(self, log_factors: Floats, power: float = 1.0) -> float:
        """log Σ_{u≠∅} γ_u^power Π_{j∈u} factor_j, which never overflows."""
        total = float(np.logaddexp(0.0, power * _log(self.product) + log_factors).sum())
        return total + math.log(-math.expm1(-total)) if total else -math.inf

    def settings(self) -> dict[str, Any]:
        """What a store records."""
        return {"weights": recorded(self.product)}

    def identity(self) -> Hashable:
        """What equal spaces share."""
        return hashable(self.product)


class OrderWeights:
    """``PODWeights`` in a known dimension."""

    def __init__(self, log_order: Floats, product: Floats) -> None:
        self.log_order, self.product = log_order[: len(product)], product
        if len(self.log_order) * len(product) > MAX_POD_TERMS:
            raise InputError(
                f"{len(self.log_order)} orders in {len(product)} dimensions are past the limit of "
                f"{MAX_POD_TERMS:.0e} for their product. Try a shorter list of order weights.",
                argument="weights",
            )

    def singles(self) -> Floats:
        singles: Floats = np.exp(self.log_order[0] + _log(self.product))
        return singles

    def log_sum(self, log_factors: Floats, power: float = 1.0) -> float:
        return float(np.logaddexp.reduce(self._log_sums_by_size(log_factors, power)))

    def settings(self) -> dict[str, Any]:
        # A logarithm near 0 has few significant digits.
        logs = np.round(self.log_order, 10)
        return {"weights": recorded(self.product), "log_order_weights": recorded(logs)}

    def identity(self) -> Hashable:
        return hashable(self.log_order), hashable(self.product)

    def recursion(self, log_constants: Floats) -> Floats:
        """Two rows with a column for each size of subset: Γ_l/Γ_{l−1}, and whether Γ_l counts.

        Sums that carry their Γ_l stay of the size of their share in e², however large Γ_l is. A
        zero Γ_l borrows the one before and doesn't count. Since C_j bounds θ_j, the largest sizes
        can often be shown to change no bit of e², and are then left out.
        """
        shares = self._log_sums_by_size(log_constants, 1.0)
        needed = np.flatnonzero(shares > shares.max() + _NEGLIGIBLE)
        logs = np.append(0.0, self.log_order[: needed.max(initial=0) + 2])
        counts = np.isfinite(logs)
        scales = logs[np.maximum.accumulate(np.arange(len(logs)) * counts)]
        if np.abs(np.diff(scales)).max() > 500:
            raise InputError(
                "Neighbouring order weights differ by a factor past e^500. "
                "Move a common factor from ",
                Either(
                    "order into product",
                    "--order-weights into --weights",
                    "order_weights into weights",
                ),
                ", or set the small ones to 0.",
                argument="weights",
            )
        return np.array([np.exp(np.diff(scales)), counts[1:]])

    def _log_sums_by_size(self, log_factors: Floats, power: float) -> Floats:
        terms = power * _log(self.product) + log_factors
        sums = np.empty(len(self.log_order))
        smaller = np.zeros(len(terms) + 1)  # Of the subsets one smaller, among the first j terms.
        for index in range(len(sums)):
            smaller = np.logaddexp.accumulate(smaller[:-1] + terms[index:])
            sums[index] = smaller[-1]
        return sums + power * self.log_order


class SubsetWeights:
    """A weight for each listed subset, and none for the others."""

    def __init__(self, subsets: dict[tuple[int, ...], float], dim: int) -> None:
        self.dim = dim
        self.subsets = {subset: gamma for subset, gamma in sorted(subsets.items()) if gamma}
        self.values = np.array(list(self.subsets.values()), np.float64)
        self.members = np.full((len(self.subsets), max(map(len, subsets))), -1, np.int64)
        for row, subset in zip(self.members, self.subsets, strict=True):
            row[: len(subset)] = subset
        self.reused = {j for subset in self.subsets for j in subset[:-1]}

    def singles(self) -> Floats:
        return np.array([self.subsets.get((j,), 0.0) for j in range(self.dim)])

    def log_sum(self, log_factors: Floats, power: float = 1.0) -> float:
        terms = power * _log(self.values) + np.append(log_factors, 0.0)[self.members].sum(axis=1)
        return float(np.logaddexp.reduce(terms))

    def settings(self) -> dict[str, Any]:
        texts = [f"{subset}: {ten_digits(gamma)}" for subset, gamma in self.subsets.items()]
        return {"weights": abridged(texts)}

    def identity(self) -> Hashable:
        return frozenset(self.subsets.items())


Weights = ProductWeights | OrderWeights | SubsetWeights


def as_weights(weights: object, dim: int | None) -> tuple[Weights, int]:
    """Read ``Space``'s argument. ``dim`` is what the other arguments say, if anything."""
    if isinstance(weights, Mapping):
        subsets = read_subsets(weights)
        dim = subset_dim(subsets, dim)
        return SubsetWeights(subsets, dim), dim
    if isinstance(weights, PODWeights):
        lone = weights.product.ndim == 0
        product = _spread(weights.product, dim or (len(weights.log_order) if lone else None))
        return OrderWeights(weights.log_order, product), len(product)
    product = _spread(non_negative(_WEIGHTS, weights), dim)
    return ProductWeights(product), len(product)


def _spread(product: Floats, dim: int | None) -> Floats:
    if product.ndim == 0:
        if dim is None:
            raise InputError("One weight doesn't tell the dimension.", suggestion={"dim": 8})
        return np.broadcast_to(product, dim)
    if len(product) > MAX_DIM:
        raise InputError(
            f"{len(product)} weights are past the limit of {MAX_DIM} dimensions.",
            argument="weights",
        )
    if dim not in (None, len(product)):
        raise InputError.about(
            "weights",
            f"has {len(product)} entries, but ",
            Name("dim"),
            ", ",
            Name("psi"),
            " or ",
            Name("density"),
            f" has {dim} coordinates. Give one weight for each coordinate.",
        )
    return product
