"""Joining the stores of a study's shards."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from medqmc_dask._errors import InputError, StoreError, StoreWarning
from medqmc_dask._messages import Name
from medqmc_dask._sampling.journal import Journal
from medqmc_dask._store import disk, revisions
from medqmc_dask._store.grid import Grid
from medqmc_dask._store.identity import Changes
from medqmc_dask._store.reader import read_store
from medqmc_dask._store.recognition import read_attrs, store_path
from medqmc_dask._store.schema import DONE, FAILED, reconcile
from medqmc_dask._store.shards import Shard
from medqmc_dask._store.writer import Store

if TYPE_CHECKING:
    import xarray as xr


def merge_stores(
    parts: Sequence[str | os.PathLike[str]], store: str | os.PathLike[str]
) -> "xr.Dataset":
    """Copy the finished cells of ``parts`` into ``store``, which is new or holds the same study.

    Raises ``StoreError``, before anything is written, if a shard is missing, can't be read or
    belongs to another study. An unfinished shard is merged as far as it got, and named in a
    ``StoreWarning``.
    """
    paths = list(dict.fromkeys(store_path(part, argument="parts") for part in parts))
    target = store_path(store)
    if not paths or target in paths:
        raise InputError(
            "Give the shards' stores as parts, and another path as ", Name("store"), "."
        )
    found = {path: read_attrs(path) for path in paths if disk.exists(path)}
    _check_complete(found, [path for path in paths if path not in found])
    attrs = _whole(next(iter(found.values())))
    for path, own in found.items():
        attrs = _same_study(_whole(own), attrs, path)
    joined = _joined(list(found), attrs)
    with Store(target, lambda: Grid.create(attrs, *joined.contents())) as merged:
        merged.grid.attrs = _same_study(merged.grid.attrs, attrs, target)
        _make_room(joined, merged.grid)
        merged.start(Journal())  # It stores the revisions, before the cells that they describe.
        _copy(joined, merged.grid)
    shards = {path: Shard.parse(own.get("shard")) for path, own in found.items()}
    lagging = {path: s for path, s in shards.items() if not _is_finished(merged.grid, s)}
    if unfinished := [f"{shard} ({path})" for path, shard in lagging.items()]:
        message = (
            f"These shards are unfinished: {', '.join(unfinished)}. Run them again and merge "
            f"again, or run the whole study on {target}."
        )
        warnings.warn(StoreWarning(message), stacklevel=2)
    return merged.grid.to_dataset()


def _joined(paths: list[Path], attrs: dict[str, Any]) -> Grid:
    """The cells of all parts, in memory. One part is read at a time."""
    grid = None
    for path in paths:
        part = read_store(path).grid
        grid = grid or Grid.create(attrs, *part.contents())
        _make_room(part, grid)
        _copy(part, grid)
    assert grid is not None
    return grid


def _make_room(part: Grid, grid: Grid) -> None:
    grid.make_room(*part.contents())
    grid.attrs |= revisions.combined([grid, part], {})


def _same_study(stored: dict[str, Any], other: dict[str, Any], where: Path) -> dict[str, Any]:
    attrs = reconcile(stored, other, where)
    if changes := Changes.between(stored, other).edits:
        message = (
            f"The integrand of {where} differs from another part's ({'; '.join(changes[:5])}), "
            "though not at the fixed points. Run that shard again if its values differ."
        )
        warnings.warn(StoreWarning(message), stacklevel=3)
    return attrs


def _whole(attrs: dict[str, Any]) -> dict[str, Any]:
    own = ("shard", "labels", "failures", "revisions")
    return {key: value for key, value in attrs.items() if key not in own}


def _check_complete(found: dict[Path, dict[str, Any]], absent: list[Path]) -> None:
    shards = [Shard.parse(attrs.get("shard")) for attrs in found.values()]
    counts = sorted({shard.count for shard in shards})
    if len(counts) > 1:
        raise StoreError(f"The parts come from splits into {counts} shards. Merge one split.")
    have = {shard.index for shard in shards}
    missing = [f"{i}/{count}" for count in counts for i in range(count) if i not in have]
    if missing or absent:
        problems = [f"Missing shards: {', '.join(missing)}."] if missing else []
        problems += [f"There is no store at {path}." for path in absent]
        raise StoreError(f"{' '.join(problems)} Nothing was merged. Run each with --shard I/COUNT.")


def _is_finished(grid: Grid, shard: Shard) -> bool:
    if shard.has_reference and np.isnan(grid.arrays.get("reference", 0.0)).any():
        return False
    count = len(grid.arrays["replicate"])
    return all(
        (grid.get("status", n, method)[shard.replicates(n, method, count)] == DONE).all()
        for n in grid.labels("N")
        for method in grid.labels("method")
    )


def _copy(part: Grid, grid: Grid) -> None:
    """Copy what ``grid`` lacks."""
    if "reference" in part.arrays:
        reference = {name: part.arrays[name] for name in ("reference", "reference_error")}
        if not np.isnan(list(reference.values())).any():
            grid.put_whole(reference)
    for n in part.labels("N"):
        for method in part.labels("method"):
            status = part.get("status", n, method)
            missing = grid.get("status", n, method)[: len(status)] != DONE
            new = np.flatnonzero(missing & (status == DONE))
            names = [*part.cell_variables(), "status"]
            grid.put_cells(n, method, new, {x: part.get(x, n, method)[new] for x in names})
            grid.put_cells(
                n, method, np.flatnonzero(missing & (status == FAILED)), {"status": FAILED}
            )
            if "cbc_vector" in part.arrays and part.get("cbc_vector", n, method).any():
                built = part.arrays.keys() & {"cbc_vector", "cbc_error"}
                grid.put(n, method, {x: part.get(x, n, method) for x in built})
    with grid.lock:
        grid.failures |= part.failures
