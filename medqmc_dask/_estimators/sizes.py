"""How the arguments of a verb decide k, and the N of each stage."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

from medqmc_dask import _checks
from medqmc_dask._errors import InputError, StoreError
from medqmc_dask._estimators.arguments import count_at
from medqmc_dask._estimators.binding import Bound, distinct
from medqmc_dask._estimators.family import Family
from medqmc_dask._estimators.mean import is_about_size
from medqmc_dask._estimators.request import StorePath
from medqmc_dask._estimators.stages import Stages
from medqmc_dask._estimators.statistic import Statistic
from medqmc_dask._estimators.tolerance import Tolerance
from medqmc_dask._messages import Message, Name
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._store.disk import is_vacant
from medqmc_dask._store.recognition import read_attrs, store_path
from medqmc_dask._store.rows import Slice
from medqmc_dask.methods._base import Method, MethodName
from medqmc_dask.methods._budget import USUAL_ESTIMATES
from medqmc_dask.methods._lattice import Lattice

_MOST_EVALUATIONS = 2**43


@dataclass(frozen=True)
class Aim:
    """How much work the user asks for: a size, a budget or a tolerance.

    ``k`` is None where a budget is to choose it.
    """

    n_points: int | None
    n_evaluations: object
    tolerance: Tolerance | None
    max_evaluations: object
    k: int | None
    is_stored: bool  # Whether k is the store's.

    @classmethod
    def of(
        cls,
        n_points: object,
        n_evaluations: object,
        atol: Any,
        rtol: Any,
        max_evaluations: Any,
        n_estimates: object,
        store: StorePath,
        method: object,
    ) -> Self:
        _check_one_aim(n_points, n_evaluations, atol, rtol)
        size = None if n_points is None else _checks.point_count(n_points)
        if callable(n_estimates) and size is None:
            raise InputError.about(
                "n_estimates", "can be a function of N only where ", Name("n_points"), " gives N."
            )
        if n_estimates is None:
            k = stored_attr(store, "n_estimates")
        else:
            k = count_at(n_estimates, size or 0)
        is_stored = n_estimates is None and k is not None
        tolerance = None
        if size is not None:
            k = k or (method.n_estimates if isinstance(method, MethodName) else USUAL_ESTIMATES)
        elif n_evaluations is None:
            k = k or USUAL_ESTIMATES
            tolerance = Tolerance.parse(atol, rtol, max_evaluations, k)
        return cls(size, n_evaluations, tolerance, max_evaluations, k, is_stored)

    def stages(
        self, statistic: Statistic, family: Family, bound: Bound, seed: int, confidence: float
    ) -> dict[Slice, Stages]:
        """The stages of each slice. The first slice settles k for all."""
        aim, planned = self, {}
        for at, methods in distinct(bound).items():
            (method,), integrand = methods.values(), family.integrands[at]
            sizes, k = aim._sizes(statistic, method, integrand)
            aim = replace(aim, k=k)
            stages = Stages(method, sizes, k, seed, confidence, self.tolerance, statistic=statistic)
            planned[id(methods)] = stages.with_sizes(sizes, integrand)
        return {at: replace(planned[id(methods)], at=at) for at, methods in bound.items()}

    def _sizes(
        self, statistic: Statistic, method: Method, integrand: Integrand
    ) -> tuple[list[int], int]:
        n, k = self.n_points, self.k
        if self.n_evaluations is not None:
            budget = _checks.integer(
                "n_evaluations", self.n_evaluations, 2, _MOST_EVALUATIONS, example=10_000
            )
            n, k = statistic.split(budget, method, integrand, k, is_stored=self.is_stored)
        assert k is not None
        if n is None:
            assert self.tolerance is not None
            sizes = _stage_sizes(statistic, self.tolerance, method, integrand, k)
        else:
            sizes, cost = [n], statistic.cost(method, integrand, [n], k)
            if self.max_evaluations is not None:
                _checks.integer("max_evaluations", self.max_evaluations, cost, 2**62, example=cost)
        statistic.check(method, integrand, sizes[0], k)
        return sizes, k


def _check_one_aim(n_points: object, n_evaluations: object, atol: object, rtol: object) -> None:
    """A size, a budget and a tolerance exclude each other."""
    if n_points is not None and n_evaluations is not None:
        size, budget = Name("n_points"), Name("n_evaluations")
        raise InputError("Give ", budget, " or ", size, ", not both. Try leaving out ", size, ".")
    if atol is None and rtol is None:
        return
    if n_points is not None:
        name = Name("n_points")
        raise InputError("Give ", name, " or a tolerance, not both. Try leaving out ", name, ".")
    if n_evaluations is not None:
        raise InputError(
            Message("Give ", Name("n_evaluations"), " or a tolerance, not both."),
            Message(" The budget of a tolerance is ", Name("max_evaluations"), "."),
        )


def stored_attr(store: StorePath, name: str) -> Any:
    """An attribute of a store, or None if the store doesn't exist or can't be read.

    What is wrong with a store is reported later, when it is opened.
    """
    if store is not None:
        with suppress(StoreError):
            if not is_vacant(path := store_path(store)):
                return read_attrs(path).get(name)
    return None


def _stage_sizes(
    statistic: Statistic, tolerance: Tolerance, method: Method, integrand: Integrand, k: int
) -> list[int]:
    try:
        return statistic.sizes(tolerance, method, integrand, k)
    except InputError as error:
        if isinstance(method, Lattice) and (error.argument == "z" or is_about_size(error)):
            built_for = getattr(method.vector, "n_points", None)
            raise InputError(
                Name("n_points"),
                " is missing. This generating vector doesn't suit the sizes that a run would try "
                "by itself, so give the N that it was built for, and no tolerance.",
                argument="n_points",
                suggestion={"n_points": built_for} if built_for else None,
            ) from None
        if not is_about_size(error):
            raise
        raise InputError.about(
            "n_points", "is missing, and the first guess fails. ", error.message
        ) from None
