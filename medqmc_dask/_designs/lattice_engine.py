"""Shifted lattices as an engine of ``scipy.stats.qmc``."""

from typing import Any, Self

import numpy as np
from scipy.stats import qmc

from medqmc_dask import _checks
from medqmc_dask._designs.design import Design
from medqmc_dask._designs.entry import MAX_COORDINATES, design, fixed_method
from medqmc_dask._errors import AccuracyWarning, InputError, warn
from medqmc_dask._estimators.arguments import root_seed
from medqmc_dask._messages import Code, Setting
from medqmc_dask._types import Floats
from medqmc_dask.inputs._densities import standard_density
from medqmc_dask.methods import CBC, Lattice, Median
from medqmc_dask.methods._base import Method


class LatticeEngine(qmc.QMCEngine):  # type: ignore[misc]
    """Randomly shifted lattices in the open unit cube, as an engine of ``scipy.stats.qmc``.

    ``random(n)`` returns the next n points, as an array of shape ``(n, d)``. When one lattice is
    used up, a new one follows. A part of a lattice is spread unevenly, so ``random`` gives an
    `AccuracyWarning` unless it returns whole lattices. Give SciPy's ``qmc_quad`` the same
    ``n_points`` as the engine.

    Parameters
    ----------
    d
        The dimension. N·d may be at most 2^27.
    n_points
        N, the number of points in each lattice. By default each call of ``random`` returns one
        lattice, of as many points as it asks for.
    method
        Where the generating vectors come from: a ``Median``, ``CBC`` or ``Lattice`` of
        ``mq.methods``, without the options ``widen`` and ``truncate``. The default is
        ``Median(screen=True)``, which screens out bad vectors. SciPy takes the mean of its
        estimates, and one bad vector would spoil that.
    rng
        The seed, as in `integrate`.
    seed
        Another name for ``rng``, by which SciPy passes it. Give at most one of the two.

    Examples
    --------
    >>> from scipy.integrate import qmc_quad
    >>> engine = LatticeEngine(2, n_points=1021, rng=1)
    >>> result = qmc_quad(lambda x: x[0] * x[1], [0, 0], [1, 1], n_points=1021, qrng=engine)
    >>> round(float(result.integral), 2)
    0.25
    """

    def __init__(
        self,
        d: int,
        *,
        n_points: int | None = None,
        method: str | Method | None = None,
        rng: Any = None,
        seed: Any = None,
    ) -> None:
        if rng is not None and seed is not None:
            raise InputError("Give rng or seed, not both.", argument="seed")
        self._seed = root_seed(seed if rng is None else rng)
        super().__init__(_checks.dimension(d), rng=np.random.default_rng(self._seed))
        self.n_points = None if n_points is None else _checks.point_count(n_points)
        self.method = Median(screen=True) if method is None else _lattice_method(method)
        self._init_quad = {"d": self.d, "n_points": self.n_points, "method": self.method}
        self._calls = 0
        self._latest = self._lattice(0, self.n_points) if self.n_points else None

    def _lattice(self, index: int, n_points: int) -> Design:
        return design(
            self.d,
            n_points=n_points,
            n_estimates=1,
            method=self.method,
            density=standard_density([True] * self.d),
            rng=self._seed,
            replicate=index,
        )

    def _random(self, n: int = 1, *, workers: int = 1) -> Floats:
        n = _checks.integer("n", n, 0, MAX_COORDINATES // self.d, example=self.n_points or 1021)
        if not n:
            return np.empty((0, self.d))
        if self._latest is None:
            points: Floats = self._lattice(self._calls, max(n, 2)).points[:n]
            self._calls += 1
            return points
        size, first = self._latest.n_points, int(self.num_generated)
        if first % size or n % size:
            warn(_not_whole(first, n, size))
        parts = []
        for index in range(first // size, (first + n - 1) // size + 1):
            if self._latest.replicate != index:
                self._latest = self._lattice(index, size)
            start = first - index * size
            parts.append(self._latest.points[max(start, 0) : start + n])
        return np.concatenate(parts)

    def reset(self) -> Self:
        """Go back to the first point, and return the engine."""
        super().reset()
        self._calls = 0
        return self

    def fast_forward(self, n: int) -> Self:
        """Skip the points of ``random(n)`` without drawing them, and return the engine."""
        n = _checks.integer("n", n, 0, _checks.MAX_POINTS, example=self.n_points or 1021)
        self.num_generated += n
        if n:
            self._calls += 1
        return self


def _lattice_method(method: object) -> Method:
    _, chosen = fixed_method(method)
    has_weights = getattr(chosen, "widen", 1) != 1 or getattr(chosen, "truncate", None)
    if has_weights or not isinstance(chosen, Median | CBC | Lattice):
        raise InputError.about(
            "method",
            "must give lattices whose points have equal weights.",
            example=Code("mq.methods.Median(screen=True, tent=True)"),
        )
    return chosen


def _not_whole(first: int, n: int, size: int) -> AccuracyWarning:
    return AccuracyWarning(
        f"Points {first} to {first + n - 1} are not whole lattices of ",
        Setting("n_points", size),
        f", and a part of a lattice is spread unevenly. Draw {size} points at a time, as qmc_quad "
        f"does with n_points={size}, or make the engine without n_points.",
    )
