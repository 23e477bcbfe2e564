"""Checks of generating vectors."""

from itertools import product
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from medqmc_dask._errors import InputError
from medqmc_dask._kernels.integers import prime_factors
from medqmc_dask._messages import Name, Setting
from medqmc_dask._types import Ints

_PIECE = 2**14


def as_integers(z: ArrayLike) -> Ints:
    """Return ``z`` as int64, of any shape. Whole floats count, as ``numpy.loadtxt`` gives them."""
    try:
        array: NDArray[Any] = np.asarray(z)
    except ValueError:
        raise InputError.about(
            "z", "must be an array of integers, but its rows differ in length."
        ) from None
    if array.dtype.kind == "f":
        whole = bool(np.all((np.abs(array) <= 2.0**53) & (array == np.rint(array))))
    elif array.dtype.kind in "uO":
        whole = array.dtype.kind == "u" or all(isinstance(x, Integral) for x in array.flat)
        whole = whole and bool(np.all(np.abs(array) <= 2**63 - 1))
    else:
        whole = array.dtype.kind == "i"
    if not whole:
        raise InputError.about(
            "z", f"must hold integers of at most 63 bits, got {z!r:.80}.", example=[1, 76]
        )
    return array.astype(np.int64, copy=False)


def as_units(z: Ints, n_points: int) -> Ints:
    """Return ``z`` modulo N, copied only if need be. Refuses a component not coprime to N."""
    units = np.require(z, requirements=("C", "W"))
    if units.size and units.view(np.uint64).max() >= n_points:  # Negative ones are large here.
        units = units % n_points
    flat = units.ravel()
    for prime, first in product(prime_factors(n_points), range(0, z.size, _PIECE)):
        piece = flat[first : first + _PIECE]
        # NumPy vectorises this, but not a remainder.
        shared = piece == (0 if prime == n_points else piece // prime * prime)
        if shared.any():
            index = np.unravel_index(first + shared.argmax(), z.shape)
            raise InputError(
                f"z[{', '.join(map(str, index))}] = {z[index]} shares the factor {prime} with ",
                Setting("n_points", n_points),
                ", so that coordinate would repeat its values. Every component must be coprime to ",
                Name("n_points"),
                ": use the N that the vector was built for.",
                argument="z",
            )
    return units
