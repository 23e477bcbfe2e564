"""Whether a vectorised integrand takes its points' memory to be in C order.

Points are drawn in Fortran order, which is faster. Compiled code that reads them by rows then gets
wrong points without noticing. A call that holds some points twice shows it: such twins get
different values in Fortran order, and equal ones in C order.
"""

from dataclasses import replace

import numpy as np

from medqmc_dask._errors import AccuracyWarning, warn
from medqmc_dask._sampling.anatomy import is_plain
from medqmc_dask._sampling.fixed_points import Allowance, disagreement, size_of, values_at
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._types import Floats

_MOST_ROWS, _FEWEST_ROWS, _SECONDS = 256, 32, 0.1  # Of the larger call for a flat function.
_CLEARLY = 100  # How much better the twins must agree in C order.
# Shares of the values' spread and size: what rounding may do in double precision, and in single.
_SUSPECT, _CERTAIN = (1e-4, 1e-12), (1e-2, 1e-4)


def twin_rows(n: int) -> list[int]:
    """The numbers of n fixed points, whose second half repeats the first in another order.

    >>> twin_rows(7)
    [0, 1, 2, 3, 2, 1, 0]
    """
    return [min(row, n - 1 - row) for row in range(n)]


def reads_by_rows(
    integrand: Integrand, rows: list[int], values: Floats, allowance: Allowance
) -> bool:
    """Whether to change to C order, given the ``values`` of a first call at these ``rows``."""
    if not integrand.vectorized or integrand.order == "C":
        return False
    if rows != (twins := twin_rows(len(rows))):
        if not allowance.take(len(rows)):
            return False
        rows, values = twins, values_at(integrand, twins)
    distinct = {row.tobytes() for row in values}
    if len(distinct) <= max(rows) and (more := _more_rows(integrand, allowance)):
        rows, values = more, values_at(integrand, more)
    if not (suspects := _split_twins(values, *_SUSPECT)).size:
        return False
    allowance.left -= len(rows)  # No budget is worth a wrong number.
    in_c_order = values_at(replace(integrand, order="C"), rows)
    if not np.isfinite(in_c_order).any():
        return False
    gaps, gaps_in_c = (disagreement(each, each[::-1])[suspects] for each in (values, in_c_order))
    if (_CLEARLY * gaps_in_c < gaps).all():
        return True
    is_repeated = disagreement(values, in_c_order)[suspects] <= 1e-6 * gaps
    if is_repeated.any() and _depends_on_row(integrand, allowance):
        warn(
            AccuracyWarning.about(
                "func",
                "gives equal points different values, by their row in y. It may work along the "
                "wrong axis, or seed a random generator in each call, which repeats its noise. "
                "Take random numbers from further coordinates of y.",
            )
        )
    return False


def _depends_on_row(integrand: Integrand, allowance: Allowance) -> bool:
    """Whether twins differ alike in two calls, large enough that noise can't do so by chance."""
    rows = twin_rows(min(_MOST_ROWS // 2, integrand.batch_size))
    if not allowance.take(2 * len(rows)):
        return False
    first, second = (values_at(integrand, rows) for _ in range(2))
    split = _split_twins(first, *_CERTAIN)
    return bool((disagreement(first, second)[split] <= 1e-9 * size_of(first)[split]).any())


def _more_rows(integrand: Integrand, allowance: Allowance) -> list[int]:
    """The twins for a larger call, or none if the function can't read memory directly.

    A few twins may all lie on a plateau of the function, where they agree in any order.
    """
    if is_plain(integrand.model):
        return []
    quick = max(_FEWEST_ROWS, _SECONDS / integrand.guess)
    n = int(min(_MOST_ROWS, quick, integrand.batch_size, allowance.left / 4))
    return twin_rows(n) if n > 1 and allowance.take(n) else []


def _split_twins(values: Floats, of_spread: float, of_size: float) -> np.ndarray:
    """The outputs in which twins differ by more than these shares."""
    with np.errstate(all="ignore"):  # The usual case, which a small run must not wait for.
        if (abs(values - values[::-1]) <= of_size * abs(values)).all():
            return np.empty(0, np.int64)
    allowed = of_spread * disagreement(values, values[:1]) + of_size * size_of(values)
    return np.flatnonzero(disagreement(values, values[::-1]) > allowed)
