"""The subgroups of an integral's store, which hold its result's ``samples`` and ``failures``.

The journal has the values, so a group can always be written again. It counts as there once the
store's consolidated metadata lists it.
"""

import json
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from medqmc_dask._errors import InputError, StoreError
from medqmc_dask._store.chunks import chunk_files
from medqmc_dask._store.layout import json_bytes
from medqmc_dask._store.recognition import consolidated, read_attrs
from medqmc_dask._store.schema import VARIABLES, as_json

if TYPE_CHECKING:
    import xarray as xr

GROUPS = {
    "samples": "A run of integrate with keep_samples leaves them when it finishes.",
    "failures": "A run of integrate with on_failure leaves them, if evaluations have failed.",
}
_LONGEST_NAME = 100


def check_free(swept: Iterable[str]) -> None:
    """Refuse a swept parameter that is named like a subgroup, since both need a folder."""
    if taken := [name for name in swept if name.casefold() in GROUPS]:
        raise InputError.about(
            "sweep", f"has {taken[0]!r}, and the store needs that name for its own. Rename it."
        )


def is_array(folders: Sequence[str]) -> bool:
    """Whether an array of a store may lie in these folders, which can't lead out of the store."""
    *groups, name = folders
    is_placed = not groups or (len(groups) == 1 and groups[0] in GROUPS)
    return is_placed and (name.isidentifier() or name in VARIABLES)


def group_files(group: str, ds: "xr.Dataset") -> dict[str, bytes]:
    """Encode a Dataset as the files of a subgroup, by their paths in the store.

    A name that no folder can have gets a stand-in, and is kept in an attribute.
    """
    names = list(dict.fromkeys(map(str, (*ds.variables, *ds.dims))))
    firsts = {name.casefold(): name for name in reversed(names)}
    stand_ins = {
        name: f"variable_{number}"
        for number, name in enumerate(names)
        if not (name.isidentifier() and name.isascii() and len(name) <= _LONGEST_NAME)
        or firsts[name.casefold()] != name
        or name.casefold().startswith("variable_")
    }
    stored = ds.rename(stand_ins)
    stored.attrs = {"names": as_json({folder: name for name, folder in stand_ins.items()})}
    with tempfile.TemporaryDirectory(prefix="medqmc-") as scratch:
        stored.to_zarr(
            Path(scratch, group), zarr_format=2, consolidated=False, write_empty_chunks=True
        )
        files = (file for file in Path(scratch).rglob("*") if file.is_file())
        return {file.relative_to(scratch).as_posix(): file.read_bytes() for file in files}


def read_group(path: Path, group: str) -> "xr.Dataset":
    import xarray as xr
    from zarr.buffer.cpu import Buffer
    from zarr.storage import MemoryStore

    read_attrs(path)
    listed = (consolidated(path) or {}).items()
    own = {x.removeprefix(f"{group}/"): value for x, value in listed if x.startswith(f"{group}/")}
    if not own:
        raise StoreError(f"{path} holds no {group}. {GROUPS[group]}")
    try:
        files = {name: json_bytes(value) for name, value in own.items()}
        for name in (x.removesuffix("/.zarray") for x in own if x.endswith("/.zarray")):
            if is_array([group, name]):
                # Each chunk is read here, since zarr would silently fill in a lost one.
                for chunk in chunk_files(name, own[f"{name}/.zarray"]):
                    files[chunk] = (path / group / chunk).read_bytes()
        store = MemoryStore({name: Buffer.from_bytes(data) for name, data in files.items()})
        ds = xr.open_zarr(store, chunks=None, zarr_format=2, consolidated=False).load()
        renamed: xr.Dataset = ds.rename(json.loads(ds.attrs.pop("names")))
    except Exception as error:  # Each codec has errors of its own.
        raise StoreError(
            f"The {group} in {path} are damaged: {error!r:.200}. The same call of integrate "
            "writes them again."
        ) from None
    return renamed
