"""The weights γ_u, which say how much each subset u of the coordinates matters."""

import math
from collections.abc import Iterable, Mapping, Set
from fractions import Fraction
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from medqmc_dask._checks import MAX_DIM
from medqmc_dask._errors import InputError
from medqmc_dask._spaces.parameters import abridged, non_negative, real_array, recorded, ten_digits
from medqmc_dask._types import Floats

MAX_SUBSETS = 2**16
MAX_SUBSET_SIZE = 64
MAX_POD_TERMS = 10**8  # Dimensions times orders.
_NEGLIGIBLE = -110 * math.log(2)  # Rounding error, times the least ratio of e² to its n = 0 term.


class PODWeights:
    """Product and order-dependent weights: γ_u = Γ_|u| · Π_{j∈u} γ_j.

    Parameters
    ----------
    order
        Γ₁, Γ₂, ...: ``order[0]`` is for subsets of size 1. Subsets larger than the list is long
        have no weight. Python integers may be of any size, such as ``math.factorial(500) ** 2``.
    product
        γ_j, one for each coordinate or one for all. The default gives order-dependent weights.
    log_order
        The natural logarithms of Γ in place of ``order``, for weights that no float can hold.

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
        example = "PODWeights(order=[1, 2, 6], product=[1, 0.25, 0.1])"
        if (order is None) == (log_order is None):
            raise InputError(f"PODWeights takes either order or log_order. Try {example}.")
        name = "log_order" if order is None else "order"
        if order is not None:
            log_order = _logarithms(order, example)
        logs = real_array(name, log_order, example=example)
        if logs.ndim != 1 or logs.size == 0 or not np.all(logs < np.inf):
            raise InputError(
                f"{name} must be a list of finite numbers, one for each size of subset. "
                f"Try {example}; for weights past 1e308, Python integers or log_order."
            )
        logs.flags.writeable = False
        self.log_order = logs
        self.product = non_negative("product", product, example=example)

    def __repr__(self) -> str:
        return (
            f"PODWeights(log_order=[{recorded(self.log_order)}], "
            f"product=[{recorded(self.product)}])"
        )


def _logarithms(order: ArrayLike, example: str) -> list[float]:
    def log(index: int, value: Any) -> float:
        if isinstance(value, int | Fraction) and value > 0:
            return math.log(value.numerator) - math.log(value.denominator)
        if isinstance(value, float) and value == math.inf:
            return value
        number = non_negative(f"order[{index}]", value, example=example)
        return math.nan if number.ndim else math.log(number) if number else -math.inf

    lone = isinstance(order, np.ndarray) and order.ndim == 0
    if not isinstance(order, Iterable) or isinstance(order, Mapping | Set | str | bytes) or lone:
        raise InputError(f"order must be a list of numbers, got {order!r:.60}. Try {example}.")
    return [log(index, value) for index, value in enumerate(order)]


def _log(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(values)


class ProductWeights:
    """γ_u = Π γ_j. The other two kinds of weights have the same methods."""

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


class OrderWeights:
    """``PODWeights`` in a known dimension."""

    def __init__(self, log_order: Floats, product: Floats) -> None:
        self.log_order, self.product = log_order[: len(product)], product
        if len(self.log_order) * len(product) > MAX_POD_TERMS:
            raise InputError(
                f"{len(self.log_order)} orders in {len(product)} dimensions are past the limit of "
                f"{MAX_POD_TERMS:.0e} for their product. Try a shorter list of order weights."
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

    def recursion(self, log_constants: Floats) -> Floats:
        """Two rows with a column for each size of subset: Γ_l/Γ_{l−1}, and whether Γ_l counts.

        Sums that carry their Γ_l stay of the size of their share in e², however large Γ_l is. A
        zero Γ_l borrows the one before and doesn't count. Since |θ_j| ≤ C_j, the largest sizes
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
                "Move a common factor from order into product, or set the small ones to 0."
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


Weights = ProductWeights | OrderWeights | SubsetWeights


def as_weights(weights: object, dim: int | None) -> tuple[Weights, int]:
    """Read ``Space``'s argument. ``dim`` is what the other arguments say, if anything."""
    if isinstance(weights, Mapping):
        subsets = _read_subsets(weights)
        dim = _subset_dim(subsets, dim)
        return SubsetWeights(subsets, dim), dim
    if isinstance(weights, PODWeights):
        lone = weights.product.ndim == 0
        product = _spread(weights.product, dim or (len(weights.log_order) if lone else None))
        return OrderWeights(weights.log_order, product), len(product)
    product = _spread(non_negative("weights", weights, example="weights=[1, 0.25, 0.1]"), dim)
    return ProductWeights(product), len(product)


def _spread(product: Floats, dim: int | None) -> Floats:
    if product.ndim == 0:
        if dim is None:
            raise InputError(
                f"One weight doesn't tell the dimension. Try weights={product}, dim=8."
            )
        return np.broadcast_to(product, dim)
    if len(product) > MAX_DIM:
        raise InputError(f"{len(product)} weights are past the limit of {MAX_DIM} dimensions.")
    if dim not in (None, len(product)):
        raise InputError(
            f"weights has {len(product)} entries, but dim, psi or density has {dim} coordinates. "
            "Give one weight for each coordinate."
        )
    return product


def _read_subsets(weights: Mapping[Any, Any]) -> dict[tuple[int, ...], float]:
    example = "weights={(0,): 1, (1,): 0.5, (0, 1): 0.1}"
    if len(weights) > MAX_SUBSETS:
        raise InputError(
            f"weights lists {len(weights)} subsets, past the limit of {MAX_SUBSETS}. "
            "Try PODWeights."
        )
    subsets: dict[tuple[int, ...], float] = {}
    for key, value in weights.items():
        members = list(key) if isinstance(key, Iterable) else [key]
        valid = all(isinstance(j, Integral) and 0 <= int(j) < MAX_DIM for j in members)
        if not valid or len(set(members)) < len(members) or len(members) > MAX_SUBSET_SIZE:
            raise InputError(
                f"A key of weights must be up to {MAX_SUBSET_SIZE} different coordinates, counted "
                f"from 0, got {key!r:.60}. Try {example}."
            )
        subset = tuple(sorted(map(int, members)))
        gamma = non_negative(f"weights[{key!r}]", value, example=example)
        if subset in subsets or gamma.ndim:
            raise InputError(f"weights has more than one weight for {subset}. Try {example}.")
        subsets[subset] = float(gamma)
    if subsets.pop((), 1.0) != 1.0:
        raise InputError(f"The weight of the empty subset is always 1. Try {example}.")
    if not subsets:
        raise InputError(f"weights lists no subset. Try {example}.")
    return subsets


def _subset_dim(subsets: dict[tuple[int, ...], float], dim: int | None) -> int:
    last = max(subset[-1] for subset in subsets)
    if dim is None and min(subsets)[0] > 0:
        raise InputError(
            "No subset in weights holds coordinate 0, and coordinates count from 0. "
            f"Lower each by one, or pass dim={last + 1} if the first coordinate has no weight."
        )
    if dim is not None and last >= dim:
        raise InputError(
            f"weights names coordinate {last}, but with dim={dim} they count from 0 to {dim - 1}."
        )
    return dim or last + 1
