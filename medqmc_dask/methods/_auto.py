"""The method that chooses for itself."""

from dataclasses import dataclass, replace
from typing import ClassVar

from medqmc_dask.methods._base import Cell, Method, Plan, Rules
from medqmc_dask.methods._rules import lattice_rules


@dataclass(frozen=True)
class Auto(Method):
    """The mean of k folded lattice rules."""

    name: ClassVar[str] = "auto"

    @property
    def has_pilot(self) -> bool:
        return True

    def plan(self, cell: Cell) -> Plan:
        return Plan((cell.n_points,) * cell.n_estimates, choices={"points": "lattice", "tent": True})

    def rules(self, cell: Cell, plan: Plan, estimators: range) -> Rules:
        dim = cell.integrand.dim
        z = cell.stream.units(estimators, dim, cell.n_points)
        shifts = cell.stream.words(estimators, dim)
        return replace(lattice_rules(cell.integrand.density, z, cell.n_points, shifts), tent=True)
