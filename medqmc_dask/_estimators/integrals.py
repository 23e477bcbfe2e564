"""A grid of integrals of one integrand, as a study and a stored integral both are."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from medqmc_dask._engine.schedulers import Sharing
from medqmc_dask._estimators.cells import Cells, Estimates, Variables, shared_vector
from medqmc_dask._estimators.precautions import take_precautions
from medqmc_dask._estimators.recheck import Budget, Recheck
from medqmc_dask._estimators.request import Request
from medqmc_dask._points.stream import Stream
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.journal import Journal
from medqmc_dask._sampling.log_scale import standard_error_of
from medqmc_dask._sampling.probe import Probe
from medqmc_dask._sampling.work import FAULTS, Rounds
from medqmc_dask._store import revisions
from medqmc_dask._store.grid import Grid
from medqmc_dask._store.identity import method_classes
from medqmc_dask._store.journal_file import read_journal
from medqmc_dask._store.recorder import REFERENCE, Recorder, Reference, Row
from medqmc_dask._store.schema import as_json, common_attrs, density_attr
from medqmc_dask._types import Ints
from medqmc_dask.methods import Sobol
from medqmc_dask.methods._base import Cell, Method

REFERENCE_ESTIMATES = 10  # The paper's reference is the mean of 10 scramblings.


@dataclass(frozen=True)
class Integrals(Request):
    """The ``budget`` limits the stored rules that are computed again to check a store."""

    probe: Probe
    methods: dict[str, Method]
    reference: Reference = None
    budget: Budget = field(default_factory=Budget)

    @classmethod
    def of(
        cls,
        kind: str,
        probe: Probe,
        methods: dict[str, Method],
        sizes: Sequence[int],
        n_estimates: int,
        *,
        replicates: int,
        seed: int,
        given: dict[str, Any],
        version: str | None,
        reference: Reference = None,
    ) -> Self:
        """``kind`` is "study" or "integral". A store may supply what is None in ``given``."""
        labels: dict[str, Sequence[Any]] = {"N": sizes, "method": list(methods)}
        labels |= {"replicate": range(replicates), "estimator": range(n_estimates)}
        variables = ["estimate", "estimates", "status", "seconds"]
        if probe.outputs:
            labels["output"] = probe.outputs
        if any(method.builds_vector for method in methods.values()):
            labels["coordinate"] = range(probe.integrand.dim)
            variables.append("cbc_vector")
        if kind == "integral":
            variables.append("error")
        attrs = common_attrs(kind, seed) | describe(probe, methods, n_estimates) | probe.identity
        attrs["classes"] = as_json(method_classes(methods))
        if version is not None:
            attrs["version"] = version
        left_open = frozenset(name for name, value in given.items() if value is None)
        return cls(attrs, labels, tuple(variables), left_open, probe, methods, reference)

    @cached_property
    def integrand(self) -> Integrand:
        return replace(self.probe.integrand, batch_size=self.attrs["batch_size"])

    @property
    def shared(self) -> list[object]:
        return [*self.integrand.shared, *self.methods.values()]

    def prepare(self, sharing: Sharing) -> bool:
        return take_precautions(self.probe, sharing)

    def first_cell(self, row: Row) -> Cell:
        k = REFERENCE_ESTIMATES if row == REFERENCE else self.attrs["n_estimates"]
        return Cell(self.integrand, row.n_points, k, Stream(self.seed, row.label, row.n_points, 0))

    def cells(self, row: Row, replicates: Sequence[range], recorder: Recorder) -> Cells:
        if row.label == REFERENCE.label:
            return _SobolReference(Sobol(), self.first_cell(row), replicates, recorder)
        return Estimates(self.methods[row.label], self.first_cell(row), replicates, recorder)

    def wanted(self, recorder: Recorder) -> list[Cells]:
        asked = self.reference == "sobol" and self.shard.has_reference
        if asked and not recorder.has_sobol_reference():
            return [self.cells(REFERENCE, [range(1)], recorder), *super().wanted(recorder)]
        return super().wanted(recorder)

    def estimator(self, wanted: list[Any], recorder: Recorder) -> Rounds[None]:
        if self.shard.has_reference or self.reference != "sobol":
            recorder.choose_reference(self.reference)
        yield [_fill(cells, recorder) for cells in wanted]

    def resumed(self, grid: Grid, attrs: dict[str, Any], path: Path) -> Rounds[Journal]:
        present = {label: method.revision for label, method in self.methods.items()}
        stored = revisions.Revisions(grid.attrs).present
        revised = [label for label in present if stored.get(label, 1) != present[label]]
        attrs |= revisions.combined([grid], present)
        journal = Journal(read_journal(path, self.integrand.batch_size, revised))
        recheck = Recheck(grid, path, self.methods, self.first_cell, journal, self.budget)
        may_keep_parts = yield from recheck.run(attrs)
        return journal if may_keep_parts else Journal()


def _fill(cells: Estimates, recorder: Recorder) -> Rounds[None]:
    try:
        cells.cell = yield from shared_vector(cells.method, cells.cell, recorder)
    except FAULTS as error:
        for replicates in cells.items or [range(0)]:
            cells.merge(None, cells.recover(replicates, error))
    else:
        yield cells


class _SobolReference(Estimates):
    def record(self, replicates: Ints, variables: Variables) -> None:
        error = standard_error_of(variables["estimates"][0], log=self.cell.integrand.log)
        self.recorder.put_reference(variables["estimate"], error)


def bind_methods(
    methods: dict[str, Method], integrand: Integrand, sizes: Sequence[int], n_estimates: int
) -> dict[str, Method]:
    bound = {label: method.bind(integrand) for label, method in methods.items()}
    for method in bound.values():
        for n_points in sizes:
            method.check(integrand, n_points, n_estimates)
    return bound


def describe(probe: Probe, methods: dict[str, Method], n_estimates: int) -> dict[str, Any]:
    """The attributes that say what was computed."""
    integrand = probe.integrand
    func = getattr(integrand.func, "func", integrand.func)  # Inside a partial.
    built_in = type(func).__module__.startswith("medqmc_dask.problems")
    name = repr(func) if built_in else getattr(func, "__name__", type(func).__name__)
    return {
        "integrand": str(name)[:500],
        "dim": integrand.dim,
        "outputs": as_json(probe.outputs),
        "density": density_attr(integrand.density.settings(), log=integrand.log),
        "batch_size": integrand.batch_size,
        "n_estimates": n_estimates,
        "methods": as_json({label: method.settings() for label, method in methods.items()}),
        **revisions.as_attrs({label: method.revision for label, method in methods.items()}),
    }
