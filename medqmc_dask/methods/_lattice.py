"""Shifted lattice rules with a given generating vector."""

import math
import os
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from medqmc_dask._checks import MAX_ESTIMATES
from medqmc_dask._errors import InputError
from medqmc_dask._kernels.integers import power_of_two_below
from medqmc_dask._messages import Either, Setting
from medqmc_dask._points.point_sets import Points, lattice_rules
from medqmc_dask._points.vectors import prime_below
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._spaces.vector_files import fit_vector, read_vector
from medqmc_dask.methods._base import Cell, Plan
from medqmc_dask.methods._budget import best_split, spends
from medqmc_dask.methods._options import Foldable

_FEWEST_SHIFTS = 8  # A budget is split into at least so many, where the vector allows it.


@dataclass(frozen=True, eq=False)
class Lattice(Foldable):
    """The mean of k random shifts of a lattice whose generating vector you give.

    Each rule has the N points ``(i * z / N + shift) % 1``, with the same vector z and a uniform
    shift of its own. The estimate is unbiased.

    Parameters
    ----------
    vector : sequence of int, path or the result of `read_vector`
        The generating vector, or a file that holds it. Its first ``dim`` components are used, each
        modulo N. Where a file states the N that it was built for, the run must use that N or a
        divisor of it.
    tent : bool, optional
        If True, each coordinate of the unit cube is folded by the tent map, as for `Median`.
    widen : float or sequence of float, optional
        A factor from 1 to 3 by which the tails are stretched, as for `Median`.

    Examples
    --------
    >>> Lattice([1, 374, 428], tent=True).settings()
    {'name': 'lattice', 'tent': True, 'vector': [1, 374, 428]}
    """

    name: ClassVar[str] = "lattice"
    vector: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.vector, str | os.PathLike):
            object.__setattr__(self, "vector", read_vector(self.vector))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    @property
    def _content(self) -> tuple[Any, ...]:
        z = tuple(np.ravel(self._z).tolist())
        return z, getattr(self.vector, "n_points", None), self.tent, self.widen

    @property
    def _z(self) -> Any:
        return getattr(self.vector, "z", self.vector)

    def bind(self, integrand: Integrand) -> Self:
        try:
            z = np.array(self._z)
        except ValueError:  # Rows of different lengths.
            z = np.array(self._z, object)
        if z.ndim != 1 or z.dtype.kind not in "iu":
            raise InputError(
                f"vector must be a flat sequence of integers, got shape {z.shape} and dtype "
                f"{z.dtype}. Try ",
                Either(
                    "mq.methods.Lattice([1, 3])", "--method 'lattice([1, 3])'", '"lattice([1, 3])"'
                ),
                ".",
                argument="vector",
            )
        return self if hasattr(self.vector, "z") else replace(self, vector=z)

    def check(self, integrand: Integrand, n_points: int, n_estimates: int) -> None:
        super().check(integrand, n_points, n_estimates)
        fit_vector(self._z, n_points, integrand.dim)
        built_for = getattr(self.vector, "n_points", None)
        if built_for and built_for % n_points:
            raise InputError(
                f"The vector was built for N = {built_for}, and is arbitrary at ",
                Setting("n_points", n_points),
                Either(". To insist, pass Lattice(vector.z).", "."),
                suggestion={"n_points": built_for},
            )

    def split_budget(self, budget: int, n_estimates: int | None) -> tuple[int, int]:
        """Choose N among the divisors of the N that the vector was built for.

        If that is unknown, N is a power of two where all components are odd, and else a prime.
        """
        built_for = getattr(self.vector, "n_points", None)
        if not built_for:
            powers = [power_of_two_below] if (np.asarray(self._z) % 2).all() else []
            return best_split(budget, n_estimates, [*powers, prime_below])
        sizes = _divisors(built_for)
        if n_estimates is not None:
            return next((n for n in sizes if n * n_estimates <= budget), sizes[-1]), n_estimates
        every = [(n, min(max(1, budget // n), MAX_ESTIMATES)) for n in sizes]
        good = [split for split in every if spends(budget, *split)]
        enough = [(n, k) for n, k in good if k >= _FEWEST_SHIFTS]
        if enough:
            return enough[0]  # The largest N that leaves enough shifts.
        return good[-1] if good else every[-1]  # The smallest N, which has the most shifts.

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"vector": np.asarray(self._z).tolist()}

    def rules(self, cell: Cell, plan: Plan, estimators: range) -> Points:
        dim = cell.integrand.dim
        z = self._z[:dim].astype(np.int64) % cell.n_points
        shifts = cell.stream.words(estimators, dim)
        return self._adjusted(lattice_rules(cell.integrand.density, z, cell.n_points, shifts))


def _divisors(n: int) -> list[int]:
    """The divisors of n above 1, from the largest down."""
    trial = np.arange(1, math.isqrt(n) + 1)
    small = trial[n % trial == 0].tolist()
    return sorted({*small, *(n // divisor for divisor in small)} - {1}, reverse=True)
