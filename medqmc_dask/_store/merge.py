"""``merge``: one store from several stores of a study, such as those of its shards."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from medqmc_dask._errors import InputError, StoreError, StoreWarning, warn
from medqmc_dask._messages import Name
from medqmc_dask._store import disk, revisions
from medqmc_dask._store.completion import is_finished
from medqmc_dask._store.counts import check_counts, counts_of, record_counts
from medqmc_dask._store.grid import Grid
from medqmc_dask._store.identity import Changes
from medqmc_dask._store.journal_file import StoredJournal
from medqmc_dask._store.opening import Source, local_folder, read_source
from medqmc_dask._store.recognition import is_url, read_attrs, store_path
from medqmc_dask._store.rows import sweep_of
from medqmc_dask._store.sameness import reconcile, refusal, tolerance_of
from medqmc_dask._store.schema import DONE, FAILED, VARIABLES
from medqmc_dask._store.shards import Shard
from medqmc_dask._store.sweeps import identities
from medqmc_dask._store.writer import Store

if TYPE_CHECKING:
    import xarray as xr


def merge(parts: Iterable[str | os.PathLike[str]], store: str | os.PathLike[str]) -> "xr.Dataset":
    """Copy the finished cells of several stores of one study into one store.

    The parts are only read. A cell that ``store`` has already finished is kept, so the same merge
    can be repeated as the parts grow.

    Parameters
    ----------
    parts
        The stores of all shards of a study, or of runs that each computed some of its N, methods or
        swept values. Each is a folder, an archive or a URL.
    store
        The folder to write. It is either new, or a store of the same study.

    Returns
    -------
    xarray.Dataset
        The merged results, as `open_results` would give them.

    Raises
    ------
    StoreError
        If a shard is missing, or a part can't be read or belongs to another study. Nothing has been
        written then.

    Warns
    -----
    StoreWarning
        If a shard is unfinished. It is named, and merged as far as it got. Also if two parts
        disagree in their integrand, their reference or the estimate of a cell.
    """
    if isinstance(parts, str | os.PathLike) or not isinstance(parts, Iterable):
        parts = [parts]
    return merge_stores(parts, store)


def merge_stores(parts: Iterable[Any], store: object) -> "xr.Dataset":
    sources = list(dict.fromkeys(local_folder(part, "parts") or part for part in parts))
    target = store_path(store)
    if not sources or target in sources:
        raise InputError(
            "Give the shards' stores as parts, and another path as ", Name("store"), "."
        )
    absent = [x for x in sources if not is_url(str(x)) and not disk.exists(store_path(x, "parts"))]
    found = {x: _attrs_of(x) for x in sources if x not in absent}
    _check_complete(found, [store_path(x) for x in absent])
    attrs = _whole(next(iter(found.values())))
    for path, own in found.items():
        attrs = _same_study(_whole(own), attrs, path)
    joined = _joined(list(found), attrs)
    with Store(target, lambda: _empty_like(joined, joined.attrs)) as merged:
        merged.grid.attrs = _same_study(merged.grid.attrs, _whole(joined.attrs), target)
        _make_room(joined, merged.grid, target)
        # It stores the revisions, before the cells that they describe.
        merged.start(StoredJournal({}))
        _copy(joined, merged.grid)
    ds = merged.grid.to_dataset()
    if not is_finished(ds, Shard()):
        _warn_of_unfinished(ds, found, target)
    return ds


def _warn_of_unfinished(
    merged: "xr.Dataset", parts: dict[Source, dict[str, Any]], target: Path
) -> None:
    """Name the shards that lag, if the ``parts`` with their attributes are shards."""
    shards = {path: Shard.parse(attrs.get("shard")) for path, attrs in parts.items()}
    lagging = {path: shard for path, shard in shards.items() if not is_finished(merged, shard)}
    if not lagging:
        return
    if all(shard.count == 1 for shard in lagging.values()):
        message = (
            "Some cells are unfinished, or in none of the parts. To fill them, run the whole "
            f"study on {target}."
        )
    else:
        named = ", ".join(f"{shard} ({path})" for path, shard in lagging.items())
        message = (
            f"These shards are unfinished: {named}. Run them again and merge again, or run the "
            f"whole study on {target}."
        )
    warn(StoreWarning(message))


def _attrs_of(part: Source) -> dict[str, Any]:
    """Read a part's attributes. Damage is reported later, when its cells are read."""
    if folder := local_folder(part):
        return read_attrs(folder)
    with warnings.catch_warnings(action="ignore", category=StoreWarning):
        return read_source(part, argument="parts").grid.attrs


def _joined(paths: list[Source], attrs: dict[str, Any]) -> Grid:
    """The cells of all parts, in memory. One part is read at a time."""
    grid = None
    for path in paths:
        part = read_source(path, argument="parts").grid
        grid = grid or _empty_like(part, attrs)
        _make_room(part, grid, path)
        _copy(part, grid)
    assert grid is not None
    return grid


def _empty_like(part: Grid, attrs: dict[str, Any]) -> Grid:
    """A grid with the labels and the k of ``part``."""
    own = {name: x for name, x in _whole(attrs).items() if name != "n_estimates"}
    if "n_estimates" in part.attrs:
        own["n_estimates"] = part.attrs["n_estimates"]
    labels, names = part.contents()
    grid = Grid.create(own, labels | sweep_of(own), names)
    record_counts(grid, counts_of(part))
    return grid


def _make_room(part: Grid, grid: Grid, where: Source) -> None:
    check_counts(grid, counts_of(part), where)
    counts = {**counts_of(grid), **counts_of(part)}
    grid.make_room(*part.contents())
    grid.follow_outputs()
    record_counts(grid, counts)
    grid.attrs |= revisions.combined([grid, part], {})


def _same_study(stored: dict[str, Any], other: dict[str, Any], where: Source) -> dict[str, Any]:
    """Combine the attributes of two parts, or refuse them if they are of different studies."""
    if other.get("kind") == "study":  # Its k may vary, and is compared row by row.
        other = {name: value for name, value in other.items() if name != "n_estimates"}
    attrs = reconcile(stored, other, where)
    if changes := Changes.between(stored, other).edits:
        if identities(stored).keys().isdisjoint(identities(other)):  # No fixed point vouches.
            raise refusal(where, [f"the integrand ({'; '.join(changes[:5])})"])
        message = (
            f"The integrand of {where} differs from another part's ({'; '.join(changes[:5])}), "
            "though not at the fixed points. Run that shard again if its values differ."
        )
        warn(StoreWarning(message))
    return attrs


def _whole(attrs: dict[str, Any]) -> dict[str, Any]:
    """Drop the attributes that describe one part, and not the whole study."""
    own = ("shard", "labels", "failures", "revisions")
    return {key: value for key, value in attrs.items() if key not in own}


def _check_complete(found: dict[Source, dict[str, Any]], absent: list[Path]) -> None:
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


def _copy(part: Grid, grid: Grid) -> None:
    """Copy what ``grid`` lacks."""
    status, lacking = _placed(part, grid, "status"), grid.arrays["status"] != DONE
    new = lacking & (status == DONE)
    if pair := _conflict(part, grid, "reference"):
        warn(StoreWarning("The stores' references differ, and {1} replaces {0}.".format(*pair)))
    if "revisions" not in grid.attrs and (pair := _conflict(part, grid, "estimate")):
        message = "Two stores have finished one cell with other estimates, {} and {}. The first"
        warn(StoreWarning(message.format(*pair) + " is kept. They may be of different integrands."))
    with grid.lock:
        for name in part.cell_variables():
            grid.put_where(name, new, _placed(part, grid, name)[new])
        grid.put_where("status", new, DONE)
        grid.put_where("status", lacking & (status == FAILED), FAILED)
        for name in part.arrays.keys() & {"reference", "reference_error", "cbc_error"}:
            values = _placed(part, grid, name)
            grid.put_where(name, ~np.isnan(values), values[~np.isnan(values)])
        if "cbc_vector" in part.arrays:
            vectors = _placed(part, grid, "cbc_vector")
            is_built = np.asarray(vectors.any(axis=-1))
            grid.put_where("cbc_vector", is_built, vectors[is_built])
        grid.failures.messages |= part.failures.messages


def _conflict(part: Grid, grid: Grid, name: str) -> tuple[float, float] | None:
    """A value of ``grid``, and another that ``part`` has in its place."""
    if name not in part.arrays:
        return None
    ours, theirs = grid.arrays[name], _placed(part, grid, name)
    size = np.abs(ours[np.isfinite(ours)]).max(initial=0)
    is_close = np.isclose(ours, theirs, rtol=0, atol=tolerance_of(grid.attrs) * size)
    differ = ~(is_close | np.isnan(ours) | np.isnan(theirs))
    return (ours[differ][0], theirs[differ][0]) if differ.any() else None


def _placed(part: Grid, grid: Grid, name: str) -> NDArray[Any]:
    """A variable of ``part`` in the shape and order of ``grid``, and blank where it has no cell."""
    dims, own = grid.dims(name), part.dims(name)
    values = np.full_like(grid.arrays[name], VARIABLES[name].blank)
    places = np.ix_(*(grid.places(dim, part.labels(dim)) for dim in dims))
    values[places] = part.arrays[name].transpose([own.index(dim) for dim in dims])
    return values
