"""Shifted lattice rules with a vector built component by component."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Either, Setting
from medqmc_dask._points.point_sets import Points, lattice_rules
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._spaces.cbc import check_cbc_size, construct_cbc
from medqmc_dask._spaces.space import Space
from medqmc_dask._types import Ints
from medqmc_dask.methods._base import Cell, Plan
from medqmc_dask.methods._options import Foldable


@dataclass(frozen=True)
class CBC(Foldable):
    """The mean of k random shifts of one lattice, whose vector is built for a weighted space.

    The generating vector is built component by component (CBC), as by `construct_cbc`: each
    component minimises the worst-case error in the space, given those before it. That happens once
    for each N, and all rules and replicates share the vector. The estimate is unbiased. A tolerance
    or a budget takes primes for N. The string ``"cbc"`` stands for this method without options.

    Parameters
    ----------
    space : Space, optional
        The space for which the vector is built. It must have the integrand's dimension. By default
        it is the integrand's attribute ``space``, and a run that finds none raises `InputError`.
    tent : bool, optional
        If True, each coordinate of the unit cube is folded by the tent map, as for `Median`.
    widen : float or sequence of float, optional
        A factor from 1 to 3 by which the tails are stretched, as for `Median`.

    Examples
    --------
    >>> import medqmc_dask as mq
    >>> space = mq.Space(weights=[1, 1 / 4, 1 / 9], psi=mq.Psi.exponential(1 / 16))
    >>> CBC(space, tent=True).name
    'cbc'
    """

    name: ClassVar[str] = "cbc"
    builds_vector: ClassVar[bool] = True
    prefers_primes: ClassVar[bool] = True
    space: Space | None = None

    def bind(self, integrand: Integrand) -> Self:
        space = getattr(integrand.func, "space", None) if self.space is None else self.space
        if not isinstance(space, Space):
            weights = f"1 / np.arange(1, {integrand.dim + 1}) ** 2"
            raise InputError(
                "method 'cbc' needs a space",
                Either(
                    f", from its argument or from func.space, got {space!r}. Try mq.methods.CBC("
                    f"mq.Space(weights={weights}, psi=mq.Psi.exponential(1 / 16))).",
                    ". Try --weights '1/j**2' --psi 'exponential(1/16)'.",
                    '. Add [space] with weights = "1/j**2" and psi = "exponential(1/16)".',
                ),
                argument="space",
            )
        if space.dim != integrand.dim:
            raise InputError(
                f"The space of method 'cbc' has {space.dim} dimensions, but ",
                Setting("dim", integrand.dim),
                f". Give it {integrand.dim} weights.",
                argument="space",
            )
        return replace(self, space=space)

    @property
    def _space(self) -> Space:
        assert self.space is not None, "bind comes first"
        return self.space

    def check(self, integrand: Integrand, n_points: int, n_estimates: int) -> None:
        super().check(integrand, n_points, n_estimates)
        check_cbc_size(n_points, self._space)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"space": self._space.settings()}

    def build_vector(self, n_points: int) -> Ints:
        return construct_cbc(n_points, self._space)

    def rules(self, cell: Cell, plan: Plan, estimators: range) -> Points:
        assert cell.vector is not None
        shifts = cell.stream.words(estimators, cell.integrand.dim)
        return self._adjusted(
            lattice_rules(cell.integrand.density, cell.vector, cell.n_points, shifts)
        )
