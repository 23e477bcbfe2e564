"""The numbers of a study or an integral as plain arrays, for every table, file and figure.

A *case* is one integral: an output at one place along every extra dimension. Nothing here goes
through the cases one by one, so 10,000 of them take little longer than one.
"""

import math
from collections.abc import Container, Hashable
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from medqmc_dask._report import analysis, datasets, recorded
from medqmc_dask._report.blocks import label_texts
from medqmc_dask._report.labels import (
    is_fixed,
    label_list,
    labels_along,
    names_of_numbered,
    output_name,
)
from medqmc_dask._report.references import has_reference
from medqmc_dask._store.schema import DONE
from medqmc_dask._types import Floats, Ints


class Measures:
    """Arrays over (case, N, method), with NaN for what isn't known, of a `loaded` dataset.

    ``slope`` and ``slope_standard_error`` lack the axis N. ``reference`` and ``reference_error``
    are over the cases alone. ``dims`` are the dimensions that make the cases, in row-major order,
    and ``labels`` has each case's label by name, even of a dimension that a selection has fixed.
    ``texts`` has the same for people to read, and ``coordinates`` all that a file is to keep.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        self.ds = ds
        swept = datasets.swept_dims(ds)
        outputs = datasets.output_dims(ds)
        self.dims = {dim: ds.sizes[dim] for dim in (*datasets.joined_dims(ds), *swept, *outputs)}
        self._sizes = self.dims | {dim: ds.sizes.get(dim, 1) for dim in ("N", "method")}
        self.count = math.prod(self.dims.values())
        self.labels = self._labels()
        self.texts = {name: label_texts(labels) for name, labels in self.labels.items()}
        self.methods = [str(label) for label in self._methods()]
        self.n_points = self._flat(ds["N"].variable)
        self.is_integral = "error" in ds

        estimates = datasets.finished(ds, "estimate")
        self.mean, self.standard_deviation, self.replicates = map(
            self._flat, analysis.moments(estimates)
        )
        status = ds["status"].variable
        is_padding = (status == DONE) & estimates.variable.isnull()  # An output of another study.
        self.cells = self._flat((status.notnull() & ~is_padding).sum("replicate"))
        self.error = self._mean_of("error")
        levels = self._flat(recorded.confidences(ds))
        self.confidence = np.where(np.isnan(self.error), np.nan, levels)
        self.reference, self.reference_error = map(self._by_case, ("reference", "reference_error"))

        self.mae = self.mae_standard_error = np.full(self.mean.shape, np.nan)
        self.slope = self.slope_standard_error = self.mae[:, 0]
        if has_reference(ds):
            errors = analysis.measure_mae(ds)
            self.mae, self.mae_standard_error = self._with_standard_error(errors)
            if "N" in errors.dims:
                slopes, slope_errors = self._with_standard_error(analysis.fit_slopes(errors))
                self.slope, self.slope_standard_error = slopes[:, 0], slope_errors[:, 0]

    @cached_property
    def seconds(self) -> Floats:
        """The median compute time of a finished cell. The first may also have built tables."""
        if "seconds" not in self.ds:
            return np.full(self.mean.shape, np.nan)
        times = datasets.finished(self.ds, "seconds").compute()
        is_begun = times.notnull().any("replicate")
        return np.asarray(self._flat(times.where(is_begun, 0).median("replicate").where(is_begun)))

    @cached_property
    def n_estimates(self) -> Floats:
        """k. It is NaN where the replicates differ in it."""
        counts = xr.Dataset({"k": recorded.estimate_counts(self.ds)})
        return np.asarray(self._flat(datasets.agreed(counts, "k", list(self._sizes))))

    @cached_property
    def last(self) -> Ints:
        """The position of the largest finished N, over (case, method). The last if none is."""
        done = self.replicates > 0
        return np.asarray(done.shape[1] - 1 - done[:, ::-1].argmax(axis=1))

    @cached_property
    def levels(self) -> set[float | None]:
        """The levels of confidence that the error bars have, with None for one that isn't known."""
        levels = np.unique(self.confidence[~np.isnan(self.error)]).tolist()
        return {None if math.isnan(level) else level for level in levels}

    def name(self, case: int, without: Container[Hashable] = ()) -> str:
        """Words for a case, such as "s = 8, u(1/3)", from all labels but those ``without``."""
        return ", ".join(
            output_name(labels[case]) if name == "output" else f"{name} = {self.texts[name][case]}"
            for name, labels in self.labels.items()
            if name not in without
        )

    @cached_property
    def coordinates(self) -> dict[Hashable, list[Any]]:
        """``labels``, with every coordinate of the outputs as the dataset has it."""
        ds, cases = self.ds, set(self.dims)
        own = [x for x in datasets.output_names(ds) if x in ds.coords and cases >= set(ds[x].dims)]
        return self.labels | {
            name: label_list(datasets.spread(ds[name], self.dims).values) for name in own
        }

    def _labels(self) -> dict[Hashable, list[Any]]:
        ds, found = self.ds, dict[Hashable, list[Any]]()
        fixed: dict[Hashable, Any] = {
            name: ds[name].values
            for name in (*datasets.sweep(ds), *datasets.output_names(ds))
            if is_fixed(ds, name)
        }
        if "output" in fixed and (named := names_of_numbered(ds)):
            fixed = {x: fixed[x] for x in datasets.sweep(ds) if x in fixed} | named
        for name, label in fixed.items():
            found[name] = label_list(label) * self.count
        for axis, dim in enumerate(self.dims):
            positions = np.unravel_index(np.arange(self.count), list(self.dims.values()))[axis]
            for name, labels in labels_along(ds, dim).items():
                is_time = labels.dtype.kind in "mM" and name not in datasets.output_names(ds)
                found[name] = label_list((labels.astype(str) if is_time else labels)[positions])
        last = {name: place for place, name in enumerate(datasets.output_names(ds), 1)}
        return dict(sorted(found.items(), key=lambda item: last.get(str(item[0]), 0)))

    def _methods(self) -> list[Any]:
        if "method" in self.ds.dims:
            return list(self.ds["method"].values)
        is_fixed = "method" in self.ds.coords and not self.ds["method"].dims
        return [self.ds["method"].item() if is_fixed else ""]

    def _flat(self, values: xr.DataArray | xr.Variable) -> Any:
        variable = values.variable if isinstance(values, xr.DataArray) else values
        wide = variable.set_dims(self._sizes).values  # type: ignore[no-untyped-call]
        return np.broadcast_to(wide, list(self._sizes.values())).reshape(-1, *wide.shape[-2:])

    def _with_standard_error(self, values: xr.DataArray) -> tuple[Floats, Floats]:
        return self._flat(values), self._flat(values["standard_error"])

    def _mean_of(self, name: str) -> Floats:
        if name not in self.ds:
            return np.full(self.mean.shape, np.nan)
        values = datasets.finished(self.ds, name).compute()
        count = values.count("replicate")
        return np.asarray(self._flat(values.sum("replicate") / count.where(count > 0)))

    def _by_case(self, name: str) -> Floats:
        return np.asarray(self._flat(datasets.agreed(self.ds, name, list(self.dims)))[:, 0, 0])
