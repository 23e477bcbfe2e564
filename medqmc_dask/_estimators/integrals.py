"""The request for a grid of integrals. A study makes one, and so does a verb with a store."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from medqmc_dask._engine.schedulers import Sharing
from medqmc_dask._errors import AccuracyWarning, warn
from medqmc_dask._estimators.attributes import recognition_attrs, settings_attrs
from medqmc_dask._estimators.binding import Bound
from medqmc_dask._estimators.cells import Cells, Estimates, Variables, with_vector
from medqmc_dask._estimators.mean import MEAN
from medqmc_dask._estimators.precautions import take_precautions
from medqmc_dask._estimators.probed import Probed, shared_by
from medqmc_dask._estimators.recheck import Recheck
from medqmc_dask._estimators.request import Request
from medqmc_dask._estimators.samples import omission_words
from medqmc_dask._estimators.statistic import Statistic
from medqmc_dask._estimators.stored_cells import Budget, StoredCells
from medqmc_dask._estimators.sweep import DIMENSION
from medqmc_dask._points.stream import Stream
from medqmc_dask._sampling.log_scale import standard_error_of
from medqmc_dask._sampling.work import FAULTS, Rounds
from medqmc_dask._store import revisions
from medqmc_dask._store.counts import Counts
from medqmc_dask._store.grid import Grid
from medqmc_dask._store.identity import identity
from medqmc_dask._store.journal_file import StoredJournal
from medqmc_dask._store.recorder import Recorder, Reference
from medqmc_dask._store.rows import Row, Slice, reference_row, sweep_of
from medqmc_dask._store.sameness import refusal
from medqmc_dask._store.schema import N_FAILED, common_attrs, density_attr
from medqmc_dask._store.sweeps import identities
from medqmc_dask._types import Ints
from medqmc_dask.methods import Sobol
from medqmc_dask.methods._base import Cell, Method

if TYPE_CHECKING:
    import xarray as xr

REFERENCE_ESTIMATES = 10  # The paper's reference is the mean of 10 scramblings.


@dataclass(frozen=True)
class Integrals(Request):
    """A `Request` whose cells are estimates for the slices of one family of integrands.

    ``methods`` are as the user gave them, and ``bound`` as fitted to each slice. The ``budget``
    limits the stored rules that are computed again to check a store.
    """

    probed: Probed
    methods: dict[str, Method]
    bound: Bound
    row_counts: Counts
    reference: Reference = None
    statistic: Statistic = MEAN
    budget: Budget = field(default_factory=Budget)

    @classmethod
    def of(
        cls,
        kind: str,
        probed: Probed,
        methods: dict[str, Method],
        bound: Bound,
        counts: Counts,
        *,
        replicates: int,
        seed: int,
        given: dict[str, Any],
        settings: dict[str, Any],
        reference: Reference = None,
        statistic: Statistic = MEAN,
    ) -> Self:
        """Work out the attributes, labels and variables of the grid.

        ``kind`` is "study", or "integral" for any statistic. A store may supply what is None in
        ``given``. ``settings`` become attributes, unless they are None.
        """
        labels: dict[str, Sequence[Any]] = {**probed.family.labels}
        labels |= {"N": sorted({n for n, _ in counts}), "method": list(methods)}
        labels |= {"replicate": range(replicates), "estimator": range(max(counts.values()))}
        variables = ["estimate", "estimates", "status", "seconds"]
        if probed.outputs:
            labels["output"] = probed.outputs
        if statistic.is_made_of_means and any(method.builds_vector for method in methods.values()):
            labels["coordinate"] = range(probed.dims[-1])
            variables.append("cbc_vector")
        if kind == "integral":
            variables.append("error")
        elif probed.first.integrand.handling.goes_on:
            variables.append(N_FAILED)
        first = next(iter(bound.values()))
        attrs = common_attrs(kind, seed) | settings_attrs(probed, methods, first)
        attrs |= recognition_attrs(probed, methods if probed.family.axes else first)
        attrs |= {name: value for name, value in settings.items() if value is not None}
        left_open = frozenset(name for name, value in given.items() if value is None)
        own = probed, methods, bound, counts, reference, statistic
        return cls(attrs, labels, tuple(variables), left_open, *own)

    @property
    def counts(self) -> Counts:
        return self.row_counts

    @cached_property
    def slices(self) -> list[Slice]:
        """The largest dimension comes first, since each task is cut by the cost of the last."""
        integrands = self.probed.integrands
        return sorted(integrands, key=lambda at: -integrands[at].dim)

    @property
    def shared(self) -> list[object]:
        methods = {id(x): x for own in self.bound.values() for x in own.values()}
        return [*shared_by(self.probed.integrands.values()), *methods.values()]

    def review(self, ds: "xr.Dataset") -> None:
        if self.probed.first.integrand.handling.omits:
            counts = ds[N_FAILED if N_FAILED in ds else "n_failed"]
            if n_failed := int(counts.sum()):
                cells = f"in {int((counts > 0).sum()):,} of {counts.size:,} cells"
                warn(AccuracyWarning(omission_words(f"{n_failed:,} evaluations {cells}")))

    def prepare(self, sharing: Sharing) -> bool:
        return take_precautions(self.probed, sharing)

    def cells(self, row: Row, replicates: Sequence[range], recorder: Recorder) -> Cells:
        """The work on these cells. The slice doesn't enter the seed, so all share their points."""
        k = REFERENCE_ESTIMATES if row.is_reference else self.counts[row.n_points, row.label]
        stream = Stream(self.seed, row.label, row.n_points, 0)
        cell = Cell(self.probed.integrands[row.at], row.n_points, k, stream)
        if row.is_reference:
            return _SobolReference(Sobol(), cell, row, replicates, recorder)
        return Estimates(self.bound[row.at][row.label], cell, row, replicates, recorder)

    def wanted(self, recorder: Recorder) -> list[Cells]:
        own = filter(self.shard.has_reference, self.slices if self.reference == "sobol" else [])
        lacking = (reference_row(at) for at in own if not recorder.has_sobol_reference(at))
        return [self.cells(row, [range(1)], recorder) for row in lacking] + super().wanted(recorder)

    def estimator(self, wanted: list[Any], recorder: Recorder) -> Rounds[None]:
        if self.reference != "sobol" or any(map(self.shard.has_reference, self.slices)):
            recorder.choose_reference(self.reference)
        by_vector = defaultdict(list)
        for cells in (cells for cells in wanted if cells.method.builds_vector):
            by_vector[id(cells.method), cells.row.n_points].append(cells)
        ready = [cells for cells in wanted if not cells.method.builds_vector]
        yield [*(_fill(rows, recorder) for rows in by_vector.values()), *ready]

    def meeting(self, grid: Grid) -> Self:
        request = super().meeting(grid)
        probed = self.probed.with_batch_size(request.attrs.get("batch_size"))
        request = replace(request, probed=probed)
        stored = sweep_of(grid.attrs)
        if not stored or stored.keys() != probed.family.axes.keys():
            return request
        if self.reference is None and grid.attrs.get("reference") == "sobol":
            request = replace(request, reference="sobol")  # New slices get theirs.
        # The store's witnesses are compared too. If this run has none of them, one is built.
        known = list(identities(grid.attrs))
        more = {at: probed.family.integrands[at] for at in known if at in probed.integrands}
        for at in known:
            if not more and (integrand := probed.family.rebuilt(at, grid.attrs)):
                more[at] = integrand
        more = {at: integrand for at, integrand in more.items() if at not in probed.witnesses}
        probed = probed.with_witnesses(more, identity)
        attrs = request.attrs | recognition_attrs(probed, self.methods) | self._density(grid.attrs)
        return replace(request, probed=probed, attrs=attrs)

    def _density(self, attrs: dict[str, Any]) -> dict[str, str]:
        """A list of densities is compared and stored as far as the dimensions of ``attrs`` go."""
        family, dims = self.probed.family, sweep_of(attrs).get(DIMENSION)
        if not family.sweeps_dim or "dim" in attrs or not dims:
            return {}
        settings = family.whole_density(int(max(dims))).settings()
        return {"density": density_attr(settings, log=self.probed.first.integrand.log)}

    def _check_reference(self, grid: Grid, path: Path) -> None:
        """A store has one kind of reference, so another kind must replace every value."""
        kind = "sobol" if self.reference == "sobol" else "given"
        if self.reference is None or grid.attrs.get("reference", kind) == kind:
            return
        others = (reference_row(at) for at in grid.slices() if at not in self.probed.integrands)
        if any(not np.isnan(grid.get("reference", row)).all() for row in others):
            stored = grid.attrs["reference"]
            change = f"the kind of reference ({stored} there, {kind} here, for only some slices)"
            raise refusal(path, [change])

    def resumed(self, grid: Grid, attrs: dict[str, Any], path: Path) -> Rounds[StoredJournal]:
        self._check_reference(grid, path)
        present = {label: method.revision for label, method in self.methods.items()}
        stored = revisions.Revisions(grid.attrs).present
        revised = [label for label in present if stored.get(label, 1) != present[label]]
        attrs |= revisions.combined([grid], present) | self._density(attrs)
        batch_sizes = {at: each.batch_size for at, each in self.probed.integrands.items()}
        journal = StoredJournal(batch_sizes).read(path, revised)
        cells = StoredCells(
            grid,
            self.seed,
            self.probed.integrands,
            self.bound,
            journal,
            self.budget,
            self.statistic,
        )
        for at, probe in self.probed.witnesses.items():
            if at not in self.bound:
                cells = cells.with_stand_in(at, probe.integrand, self.methods)
        may_keep_parts = yield from Recheck(cells, path, list(self.methods)).run(self.attrs)
        return journal if may_keep_parts else StoredJournal(batch_sizes)


def _fill(rows: list[Estimates], recorder: Recorder) -> Rounds[None]:
    """Fill rows of one N, after building the one vector that their method needs for all."""
    built = None
    try:
        for cells in rows:
            step = with_vector(cells.method, cells.cell, cells.row, recorder, built)
            cells.cell, built = yield from step
    except FAULTS as error:
        for cells in rows:
            for replicates in cells.items or [range(0)]:
                cells.merge(None, cells.recover(replicates, error))
    else:
        yield rows


class _SobolReference(Estimates):
    """The one cell of ``reference="sobol"``, which is recorded with its standard error."""

    def record(self, replicates: Ints, variables: Variables) -> None:
        error = standard_error_of(variables["estimates"][0], log=self.cell.integrand.log)
        self.recorder.put_reference(self.row.at, variables["estimate"], error)
