"""Results in memory: labelled arrays that can grow, and that know which chunks have changed."""

import itertools
import json
import threading
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from medqmc_dask._store.failures import Failures
from medqmc_dask._store.output_forms import dataset_form, needs_version_2, with_form
from medqmc_dask._store.rows import Row, Slice, all_slices, label_text, slice_of, sweep_of
from medqmc_dask._store.schema import (
    DONE,
    FAILED,
    KEYS,
    N_FAILED,
    STATISTICS,
    VARIABLES,
    check_size,
)
from medqmc_dask._store.summary import summary_text
from medqmc_dask._store.tiles import chunks_needed, first_tile
from medqmc_dask._types import Ints

if TYPE_CHECKING:
    import xarray as xr

Chunk = tuple[str, tuple[int, ...]]  # An array's name, and a place in its grid of chunks.

_COORDINATE_CHUNKS = {"replicate": 2**14}
_LABELS_A_CHUNK = 256


class Grid:
    """Arrays over the swept dimensions × N × method × replicate.

    New labels are appended, so a cell keeps its place. A coordinate is an array named after its
    dimension. ``tile`` is the size of a chunk along each dimension. It never changes, so growing
    moves no value. Hold ``lock`` to read from another thread.
    """

    def __init__(
        self, attrs: dict[str, Any], arrays: dict[str, NDArray[Any]], tile: dict[str, int]
    ) -> None:
        self.attrs, self.arrays, self.tile = dict(attrs), arrays, tile
        self.swept = tuple(sweep_of(attrs))
        self.cell_dims = (*self.swept, *KEYS)
        self.failures = Failures(self.attrs.pop("failures", "[]"), self._has_failed)
        self.changed: set[Chunk] = set()
        self.lock = threading.RLock()
        self._places = {dim: self._index(dim) for dim in self.cell_dims[:-1]}

    @classmethod
    def create(
        cls, attrs: dict[str, Any], labels: Mapping[str, Sequence[Any]], names: Iterable[str]
    ) -> Self:
        """A grid of pending cells, with these coordinates and variables."""
        sizes = {dim: len(values) for dim, values in labels.items()}
        grid = cls(attrs, {}, first_tile(sizes, list(sweep_of(attrs))))
        grid.make_room(labels, names)
        return grid

    def _index(self, dim: str) -> dict[str, int]:
        return {label_text(label): place for place, label in enumerate(self.labels(dim))}

    def labels(self, dim: str) -> list[Any]:
        return list(self.arrays[dim].tolist()) if dim in self.arrays else []

    def places(self, dim: str, labels: Sequence[Any]) -> list[int]:
        """Where these labels lie along a dimension."""
        if dim not in self._places:
            return list(range(len(labels)))
        return [self._places[dim][label_text(label)] for label in labels]

    def contents(self) -> tuple[dict[str, Sequence[Any]], list[str]]:
        """The arguments with which ``make_room`` would make room for this grid."""
        labels = {name: self.labels(name) for name in self.arrays if name not in VARIABLES}
        return dict(labels), [name for name in self.arrays if name in VARIABLES]

    def slices(self) -> list[Slice]:
        return all_slices({dim: self.labels(dim) for dim in self.swept})

    def rows_where(self, cells: NDArray[np.bool_]) -> list[Row]:
        """The rows that have a marked cell."""
        labels, rows = [self.labels(dim) for dim in self.cell_dims[:-1]], []
        for place in np.argwhere(cells.any(axis=-1)).tolist():
            *swept, n_points, method = (each[i] for each, i in zip(labels, place, strict=True))
            rows.append(Row(n_points, method, slice_of(dict(zip(self.swept, swept, strict=True)))))
        return rows

    def dims(self, name: str) -> tuple[str, ...]:
        if name not in VARIABLES:
            return (name,)
        variable = VARIABLES[name]
        dims = variable.dims(self.attrs["kind"])
        own = tuple(dim for dim in dims if dim != "output" or dim in self.arrays)
        return self.swept + own if variable.follows_sweep else own

    def chunk_shape(self, name: str) -> tuple[int, ...]:
        if name in self.cell_dims:
            return (_COORDINATE_CHUNKS.get(name, _LABELS_A_CHUNK),)
        return tuple(self.tile[dim] for dim in self.dims(name))

    def region(self, chunk: Chunk) -> tuple[Any, ...]:
        name, place = chunk
        pairs = zip(place, self.chunk_shape(name), strict=True)
        return (*(slice(i * size, (i + 1) * size) for i, size in pairs), ...)

    def chunks(self, name: str, **starts: int) -> list[Chunk]:
        """An array's chunks, from the given index of a dimension on."""
        axes = zip(self.dims(name), self.arrays[name].shape, self.chunk_shape(name), strict=True)
        grid = [
            range(starts.get(dim, 0) // size, chunks_needed(length, size))
            for dim, length, size in axes
        ]
        return [(name, place) for place in itertools.product(*grid)]

    def chunks_at(self, name: str, indices: Iterable[Sequence[int]]) -> list[Chunk]:
        """The chunks that hold these indices, each of which fixes the array's leading axes."""
        sizes, shape = self.chunk_shape(name), self.arrays[name].shape
        counts = [
            range(chunks_needed(length, size)) for length, size in zip(shape, sizes, strict=True)
        ]
        starts = {tuple(i // size for i, size in zip(x, sizes, strict=False)) for x in indices}
        return [
            (name, start + rest)
            for start in starts
            for rest in itertools.product(*counts[len(start) :])
        ]

    def make_room(self, labels: Mapping[str, Sequence[Any]], names: Iterable[str]) -> None:
        """Append the labels that are new, and add the variables that are."""
        old = {name: len(array) for name, array in self.arrays.items() if name not in VARIABLES}
        merged = {dim: self._with(dim, given) for dim, given in labels.items()}
        grown = {dim: given for dim, given in merged.items() if len(given) > old.get(dim, 0)}
        check_size(old | {dim: len(given) for dim, given in grown.items()}, self.swept)
        with self.lock:
            for dim, given in grown.items():
                self._set_coordinate(dim, given)
                self._pad(dim, old.get(dim, 0))
            for name in names:
                if name not in self.arrays:
                    self.arrays[name] = self._blank(name)
                    self._touch_new(name)

    def follow_outputs(self) -> None:
        """Take the labels of the attribute ``outputs``, which a new slice may have changed."""
        labels = json.loads(self.attrs.get("outputs", "null"))
        if self.swept and labels and labels != self.labels("output"):
            self._set_coordinate("output", labels)

    def _with(self, dim: str, given: Sequence[Any]) -> Sequence[Any]:
        if dim not in self._places:
            return given
        return [*self.labels(dim), *(x for x in given if label_text(x) not in self._places[dim])]

    def _set_coordinate(self, dim: str, labels: Sequence[Any]) -> None:
        values = as_labels(labels, self.arrays[dim].dtype if dim in self.arrays else None)
        is_dimension = dim == "s" and "dim" not in self.attrs
        if dim in self.swept and values.dtype.kind == "i" and not is_dimension:
            values = values.astype(np.float64)  # 92.5 may join 90, and a stored type can't change.
        self.arrays[dim] = values
        self.tile.setdefault(dim, len(values))
        self.changed.update(self.chunks(dim))
        if dim in self._places:
            self._places[dim] = self._index(dim)

    def _pad(self, dim: str, length: int) -> None:
        for name, old in self.arrays.items():
            if name != dim and dim in self.dims(name):
                self.arrays[name] = self._blank(name)
                self.arrays[name][tuple(map(slice, old.shape))] = old
                self._touch_new(name, **{dim: length})

    def _blank(self, name: str) -> NDArray[Any]:
        shape = [len(self.arrays[dim]) for dim in self.dims(name)]
        return np.full(shape, VARIABLES[name].blank, VARIABLES[name].dtype)

    def _touch_new(self, name: str, **starts: int) -> None:
        """Mark an array's new chunks as changed, unless a store leaves its blank chunks out."""
        if not VARIABLES[name].is_sparse:
            self.changed.update(self.chunks(name, **starts))

    def _place(self, name: str, row: Row) -> tuple[int, ...]:
        texts = dict(row.at, N=str(row.n_points), method=row.label)
        return tuple(self._places[dim][texts[dim]] for dim in self.dims(name) if dim in texts)

    def get(self, name: str, row: Row) -> NDArray[Any]:
        """A view of what a variable holds for one row."""
        index: Any = (*self._place(name, row), ...)
        view: NDArray[Any] = self.arrays[name][index]
        return view

    def put(self, row: Row, values: Mapping[str, Any]) -> None:
        """Set variables that have no replicates. A short vector fills the leading places."""
        with self.lock:
            for name, value in values.items():
                self.get(name, row).flat[: np.size(value)] = value
                self.changed.update(self.chunks_at(name, [self._place(name, row)]))

    def put_cells(self, row: Row, replicates: Ints, values: Mapping[str, Any]) -> None:
        """Set the variables of some cells. A row of a smaller k fills the leading places."""
        place, step = self._place("status", row), self.tile["replicate"]
        starts = [(*place, start * step) for start in set((replicates // step).tolist())]
        with self.lock:
            for name, value in values.items():
                cells = self.arrays[name][place]
                if name == "estimates":
                    cells = cells[:, : np.size(value) // (len(replicates) * cells[0, 0].size)]
                cells[replicates] = np.reshape(value, (-1, *cells.shape[1:]))
                self.changed.update(self.chunks_at(name, starts))

    def put_where(self, name: str, marked: NDArray[np.bool_], values: Any) -> None:
        """Set a variable to ``values`` at the places that are marked on its leading axes."""
        with self.lock:
            self.arrays[name][marked] = values
            self.changed.update(self.chunks_at(name, np.argwhere(marked).tolist()))

    def fail(self, row: Row, replicates: Ints, message: str) -> None:
        with self.lock:
            self.put_cells(row, replicates, {"status": FAILED})
            self.failures.add(row, replicates, message)

    def _has_failed(self, row: Row, replicate: int) -> bool:
        return bool(self.get("status", row)[replicate] == FAILED)

    def clear_unfinished(self) -> None:
        """Drop values that reached a store without their status."""
        unfinished = self.arrays["status"] != DONE
        for name in self.cell_variables():
            self.arrays[name][unfinished] = VARIABLES[name].blank

    def cell_variables(self) -> list[str]:
        of_cells = (name for name in self.arrays if "replicate" in self.dims(name))
        return [name for name in of_cells if name not in ("status", "replicate")]

    def _format_version(self) -> int:
        """The oldest format that can hold these results, so that older releases read them too."""
        needs_2 = (
            self.swept
            or "n_estimates" in self.arrays
            or needs_version_2(self.attrs)
            or self.attrs["kind"] in STATISTICS
            or self.attrs.keys() & {"on_failure", "keep_samples"}
        )
        return 2 if needs_2 else 1

    def all_attrs(self) -> dict[str, Any]:
        """``attrs``, with those that follow from the grid."""
        with self.lock:
            version = self._format_version()
            attrs = self.attrs | {"format_version": version, "failures": self.failures.as_json()}
        attrs.pop("summary", None)
        return {"summary": summary_text(attrs)} | attrs

    def to_dataset(self, labels: Mapping[str, Sequence[Any]] | None = None) -> "xr.Dataset":
        """The cells with these ``labels``, or else all, in the order in which they were asked.

        N rises. Swept labels have the types that they were given in, and outputs their form.
        """
        import xarray as xr

        variables = {
            name: (self.dims(name), array, VARIABLES[name].attrs if name in VARIABLES else {})
            for name, array in self.arrays.items()
        }
        ds = xr.Dataset(variables, attrs=self.all_attrs())
        if N_FAILED in ds and "n_failed" not in ds.variables:
            ds = ds.rename({N_FAILED: "n_failed"})
        methods = [m for m in json.loads(self.attrs["methods"]) if m in self._places["method"]]
        labels = labels or sweep_of(self.attrs) | {"N": sorted(self.labels("N")), "method": methods}
        places = {dim: self.places(dim, own) for dim, own in labels.items()}
        ds = ds.isel({dim: x for dim, x in places.items() if x != [*range(ds.sizes[dim])]})
        swept = [dim for dim in labels if dim in self.swept]
        ds = ds.assign_coords({dim: as_labels(labels[dim]) for dim in swept})
        ds = ds.transpose(*swept, ...) if tuple(swept) != self.swept else ds
        return with_form(ds, dataset_form(self.attrs))


def as_labels(labels: Sequence[Any], dtype: np.dtype[Any] | None = None) -> NDArray[Any]:
    """Make the array of a coordinate. It holds text if ``dtype`` or any label is text."""
    if isinstance(labels, range):
        return np.arange(len(labels))
    if dtype == np.dtype(object) or any(isinstance(label, str) for label in labels):
        return np.array([label_text(label) for label in labels], object)
    return np.array(labels, dtype)
