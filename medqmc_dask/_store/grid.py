"""Results in memory: labelled arrays that can grow, and that know which chunks have changed."""

import itertools
import json
import threading
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from medqmc_dask._store.schema import (
    DONE,
    FAILED,
    KEYS,
    VARIABLES,
    as_json,
    check_size,
    is_sparse,
)
from medqmc_dask._types import Ints

if TYPE_CHECKING:
    import xarray as xr

Chunk = tuple[str, tuple[int, ...]]  # An array's name, and a place in its grid of chunks.
CellKey = tuple[int, str, int]  # N, the method's label and the replicate.

MAX_MESSAGES = 200
_CHUNK_VALUES = 2**17
_CHUNK_CELLS = 2**14


class Grid:
    """Arrays over N × method × replicate. New labels are appended, so a cell keeps its place.

    A coordinate is an array named after its dimension. Hold ``lock`` to read from another thread.
    """

    def __init__(
        self, attrs: dict[str, Any], arrays: dict[str, NDArray[Any]], tile: tuple[int, ...]
    ) -> None:
        self.attrs, self.arrays = dict(attrs), arrays
        self.tile = tile  # The cells of one chunk, along N, method and replicate.
        self.failures: dict[CellKey, str] = {
            (entry["N"], entry["method"], entry["replicate"]): entry["message"]
            for entry in json.loads(self.attrs.pop("failures", "[]"))
        }
        self.changed: set[Chunk] = set()
        self.lock = threading.RLock()
        self._index()

    @classmethod
    def create(
        cls, attrs: dict[str, Any], labels: Mapping[str, Sequence[Any]], names: Iterable[str]
    ) -> Self:
        """A grid of pending cells, with these coordinates and variables."""
        sizes = {dim: len(values) for dim, values in labels.items()}
        width = sizes.get("estimator", 1) * sizes.get("output", 1)
        cells = min(max(_CHUNK_VALUES // width, 1), _CHUNK_CELLS)
        replicates = min(cells, max(256, sizes["replicate"]))
        tile = (max(1, min(sizes["N"] // 64, cells // replicates)), 1, replicates)
        grid = cls(attrs, {}, tile)
        grid.make_room(labels, names)
        return grid

    def _index(self) -> None:
        self._places = [
            {label: place for place, label in enumerate(self.labels(dim))} for dim in KEYS[:2]
        ]

    def labels(self, dim: str) -> list[Any]:
        return list(self.arrays[dim].tolist()) if dim in self.arrays else []

    def contents(self) -> tuple[dict[str, Sequence[Any]], list[str]]:
        """The arguments with which ``make_room`` would make room for this grid."""
        labels = {name: self.labels(name) for name in self.arrays if name not in VARIABLES}
        return dict(labels), [name for name in self.arrays if name in VARIABLES]

    def dims(self, name: str) -> tuple[str, ...]:
        if name not in VARIABLES:
            return (name,)
        dims = VARIABLES[name].dims[self.attrs["kind"] == "survey"]
        return tuple(dim for dim in dims if dim != "output" or dim in self.arrays)

    def chunk_shape(self, name: str) -> tuple[int, ...]:
        """Sizes never change along a dimension that can grow, so growing moves no value."""
        if name in KEYS:
            return (_CHUNK_CELLS if name == "replicate" else 256,)
        tile = dict(zip(KEYS, self.tile, strict=True))
        return tuple(tile.get(dim) or len(self.arrays[dim]) for dim in self.dims(name))

    def region(self, chunk: Chunk) -> tuple[Any, ...]:
        name, place = chunk
        pairs = zip(place, self.chunk_shape(name), strict=True)
        return (*(slice(i * size, (i + 1) * size) for i, size in pairs), ...)

    def chunks(self, name: str, **starts: int) -> list[Chunk]:
        """An array's chunks, from the given index of a dimension on."""
        axes = zip(self.dims(name), self.arrays[name].shape, self.chunk_shape(name), strict=True)
        grid = [range(starts.get(dim, 0) // size, -(-length // size)) for dim, length, size in axes]
        return [(name, place) for place in itertools.product(*grid)]

    def _set_coordinate(self, dim: str, labels: Sequence[Any]) -> None:
        self.arrays[dim] = as_labels(labels)
        self.changed.update(self.chunks(dim))
        self._index()

    def _add_variable(self, name: str) -> None:
        if name not in self.arrays:
            self.arrays[name] = self._blank(name)
            self._touch_new(name)

    def make_room(self, labels: Mapping[str, Sequence[Any]], names: Iterable[str]) -> None:
        """Append the labels that are new, and add the variables that are."""
        old = {name: len(array) for name, array in self.arrays.items() if name not in VARIABLES}
        merged = {
            dim: list(dict.fromkeys([*self.labels(dim), *given])) if dim in KEYS[:2] else given
            for dim, given in labels.items()
        }
        grown = {dim: given for dim, given in merged.items() if len(given) > old.get(dim, 0)}
        check_size(old | {dim: len(given) for dim, given in grown.items()})
        with self.lock:
            for dim, given in grown.items():
                self._set_coordinate(dim, given)
                self._pad(dim, old.get(dim, 0))
            for name in names:
                self._add_variable(name)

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
        if not is_sparse(name):
            self.changed.update(self.chunks(name, **starts))

    def _place(self, name: str, n_points: int, method: str) -> tuple[int, ...]:
        place = (self._places[0][n_points], self._places[1][method])
        return place[: sum(dim in self.dims(name) for dim in KEYS[:2])]

    def get(self, name: str, n_points: int, method: str) -> NDArray[Any]:
        """A view of what a variable holds for one N and method."""
        index: Any = (*self._place(name, n_points, method), ...)
        view: NDArray[Any] = self.arrays[name][index]
        return view

    def put(self, n_points: int, method: str, values: Mapping[str, Any]) -> None:
        """Set variables that have no replicates."""
        with self.lock:
            for name, value in values.items():
                self.get(name, n_points, method)[...] = value
                self._touch(name, self._place(name, n_points, method))

    def put_whole(self, values: Mapping[str, Any]) -> None:
        """Set variables that are keyed by neither N nor method."""
        with self.lock:
            for name, value in values.items():
                self._add_variable(name)
                self.arrays[name][...] = np.reshape(value, self.arrays[name].shape)
                self._touch(name, ())

    def put_cells(
        self, n_points: int, method: str, replicates: Ints, values: Mapping[str, Any]
    ) -> None:
        """Set the variables of some cells. Values have an axis for outputs, even for one."""
        place, step = self._place("status", n_points, method), self.tile[2]
        starts = (np.unique(replicates // step) * step).tolist()
        with self.lock:
            for name, value in values.items():
                row = self.arrays[name][place]
                row[replicates] = np.reshape(value, (-1, *row.shape[1:]))
                for start in starts:
                    self._touch(name, (*place, start))

    def fail(self, n_points: int, method: str, replicates: Ints, message: str) -> None:
        with self.lock:
            self.put_cells(n_points, method, replicates, {"status": FAILED})
            self._prune_failures()
            for replicate in replicates[:MAX_MESSAGES].tolist():
                key = (n_points, method, replicate)
                if key in self.failures or len(self.failures) < MAX_MESSAGES:
                    self.failures[key] = message

    def _prune_failures(self) -> None:
        self.failures = {
            (n, method, replicate): message
            for (n, method, replicate), message in self.failures.items()
            if self.get("status", n, method)[replicate] == FAILED
        }

    def _touch(self, name: str, index: tuple[int, ...]) -> None:
        place = tuple(i // size for i, size in zip(index, self.tile, strict=False))
        self.changed.add((name, place + (0,) * (self.arrays[name].ndim - len(place))))

    def clear_unfinished(self) -> None:
        """Drop values that reached a store without their status."""
        unfinished = self.arrays["status"] != DONE
        for name in self.cell_variables():
            self.arrays[name][unfinished] = VARIABLES[name].blank

    def cell_variables(self) -> list[str]:
        return [name for name in self.arrays if self.dims(name)[:3] == KEYS and name != "status"]

    def all_attrs(self) -> dict[str, Any]:
        with self.lock:
            self._prune_failures()
            keys = (*KEYS, "message")
            rows = [
                dict(zip(keys, (*cell, text), strict=True)) for cell, text in self.failures.items()
            ]
            return self.attrs | {"failures": as_json(rows)}

    def to_dataset(self) -> "xr.Dataset":
        """The whole grid, with N rising and the methods in the order in which they were asked."""
        import xarray as xr

        variables = {
            name: (self.dims(name), array, VARIABLES[name].attrs if name in VARIABLES else {})
            for name, array in self.arrays.items()
        }
        ds = xr.Dataset(variables, attrs=self.all_attrs())
        order = [m for m in json.loads(self.attrs["methods"]) if m in self._places[1]]
        wanted = {"N": sorted(self.labels("N")), "method": order}
        return ds.sel({dim: labels for dim, labels in wanted.items() if labels != self.labels(dim)})


def as_labels(labels: Sequence[Any]) -> NDArray[Any]:
    if isinstance(labels, range):
        return np.arange(len(labels))
    return np.array(labels, object if isinstance(labels[0], str) else np.int64)
