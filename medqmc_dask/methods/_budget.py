"""Ways to split a budget of evaluations into k rules of N points."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

from medqmc_dask._checks import MAX_POINTS
from medqmc_dask._errors import InputError
from medqmc_dask._kernels.integers import power_of_two_below
from medqmc_dask._points.vectors import prime_below

Split: TypeAlias = tuple[int, int]  # N and k.
Rounding: TypeAlias = Callable[[int], int]  # The largest N of some kind, up to a given one.

USUAL_ESTIMATES = 11
LEAST_PERCENT = 95  # A split must spend at least this much of its budget.

# The values of k, best first. From 19 on, whole rules of any one size can spend enough.
_COUNTS = (USUAL_ESTIMATES, 12, 10, 13, 9, 14, 8, 15, *range(16, 40))
_FEW_COUNTS = (7, 6, 5, 4, 3, 2, 1)


def spends(budget: int, n_points: int, n_estimates: int) -> bool:
    """Whether k rules of N points spend nearly all of the budget, and no more."""
    is_enough = 100 * n_points * n_estimates >= LEAST_PERCENT * budget
    return is_enough and n_points * n_estimates <= budget and 2 <= n_points <= MAX_POINTS


def splits(
    budget: int, n_estimates: int | None, roundings: Sequence[Rounding], *, odd: bool = False
) -> Iterator[Split]:
    """The splits that spend the budget, best first. An earlier rounding beats a better k."""
    for counts in [_COUNTS, _FEW_COUNTS] if n_estimates is None else [(n_estimates,)]:
        allowed = [k for k in counts if k % 2 == 1] if odd else counts
        for rounding in roundings:
            for k in allowed:
                most = min(budget // k, MAX_POINTS)
                if most >= 2 and spends(budget, rounding(most), k):
                    yield rounding(most), k


def best_split(
    budget: int, n_estimates: int | None, roundings: Sequence[Rounding], *, odd: bool = False
) -> Split:
    """The best split, with any N if need be. Where none spends the budget, the plain quotient."""
    k = n_estimates or USUAL_ESTIMATES
    return next(splits(budget, n_estimates, [*roundings, any_size], odd=odd), (budget // k, k))


def require_odd(n_estimates: int) -> None:
    if n_estimates % 2 == 0:
        raise InputError.about(
            "n_estimates",
            f"must be odd for the median, got {n_estimates}.",
            example=n_estimates + 1,
        )


def any_size(most: int) -> int:
    """The rounding of a method that takes any N."""
    return most


def leading_bits(count: int) -> Rounding:
    """The rounding that keeps the first ``count`` binary digits of N, and clears the others."""

    def rounding(most: int) -> int:
        unit = 1 << max(0, most.bit_length() - count)
        return most - most % unit

    return rounding


EVERY_ROUNDING = (prime_below, power_of_two_below, any_size)
