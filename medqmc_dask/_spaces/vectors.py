"""Checks of generating vectors."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from medqmc_dask._errors import InputError
from medqmc_dask._kernels.integers import prime_factors
from medqmc_dask._types import Ints


def as_integers(z: ArrayLike) -> Ints:
    """Return ``z`` as int64, of any shape. Whole floats count, as ``numpy.loadtxt`` gives them."""
    try:
        array: NDArray[Any] = np.asarray(z)
    except ValueError:
        raise InputError("z must be an array of integers, but its rows differ in length.") from None
    if array.dtype.kind == "f":
        whole = bool(np.all((np.abs(array) <= 2.0**53) & (array == np.rint(array))))
    elif array.dtype.kind in "uO":
        whole = array.dtype.kind == "u" or all(isinstance(x, Integral) for x in array.flat)
        whole = whole and bool(np.all(np.abs(array) <= 2**63 - 1))
    else:
        whole = array.dtype.kind == "i"
    if not whole:
        raise InputError(f"z must hold integers of at most 63 bits, got {z!r:.80}. Try z=[1, 76].")
    return array.astype(np.int64, copy=False)


def as_units(z: Ints, n_points: int) -> Ints:
    """Return a copy of ``z`` modulo N, and refuse a component that shares a factor with N."""
    units = np.array(z, order="C")
    if units.size and not 0 <= units.min() <= units.max() < n_points:
        units %= n_points
    for prime in prime_factors(n_points):
        shared = units // prime * prime == units  # NumPy vectorises this, but not a remainder.
        if shared.any():
            index = np.unravel_index(shared.argmax(), z.shape)
            raise InputError(
                f"z[{', '.join(map(str, index))}] = {z[index]} shares the factor {prime} with "
                f"n_points={n_points}, so that coordinate would repeat its values. Every component "
                "must be coprime to n_points: use the N that the vector was built for."
            )
    return units
