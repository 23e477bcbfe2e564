"""Words for what was given in place of a store, and for what to give instead."""

import itertools
import json
import os
import zipfile
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

from medqmc_dask._store.file_kinds import kind_of
from medqmc_dask._store.layout import METADATA
from medqmc_dask._store.phrases import listed
from medqmc_dask._store.schema import FORMAT

ATTRIBUTE_FILES = (METADATA, ".zattrs")
LOST_DOTFILES = (
    f"It is a copy of one that has lost its hidden files, such as {METADATA} and .zattrs, whose "
    "names start with a dot. Copy or zip the folder itself, as in cp -r study.zarr DEST or "
    "zip -r study.zip study.zarr, and not study.zarr/*."
)
WEB_PAGE = "It is a web page, perhaps one that asks to log in or links to the download."
INCOMPLETE_ZIP = "It is a zip archive that is truncated or damaged. Download or copy it again."

_ARRAYS_OF_ALL = {"status", "replicate", "method", "N"}
_MOST_ENTRIES = 2000  # Of one folder, in the search for stores.
_USUAL = "A store is a folder that a run has made, such as study.zarr."
_ONLY_READ = "open_results, medqmc report and medqmc status can read, but a run can't write to"
_FILES = {
    "zip": f"It is a zip archive, which {_ONLY_READ}. Unpack it, and give the store's folder.",
    "tar": f"It is an archive, which {_ONLY_READ}. Unpack it, and give the store's folder.",
    "netcdf3": f"It is a netCDF file, which {_ONLY_READ}. {_USUAL}",
    "netcdf4": f"It is a netCDF file, which {_ONLY_READ}. {_USUAL}",
    "packed": "It is packed in another format than zip or tar. Unpack it, and give the folder.",
    "study": "It is a study file. medqmc run puts its results into a folder, which is the store: "
    "the one that the file names, or else the file's own name with .zarr.",
    "page": WEB_PAGE,
    "empty": "It is an empty file, as a failed download or copy leaves it.",
    "other": f"It is a file. {_USUAL}",
}


def not_a_store(name: object, cause: str = _USUAL) -> str:
    return f"{name} is not a store of {FORMAT}, and was left as it is. {cause}"


def has_stores_arrays(names: Collection[str]) -> bool:
    """Whether a folder with these entries looks like a store, even if one array is lost."""
    return len(_ARRAYS_OF_ALL.intersection(names)) >= len(_ARRAYS_OF_ALL) - 1


def holds_stores(names: Sequence[str], example: object) -> str:
    if len(names) == 1:
        return f"It holds the store {names[0]!r}. Give that: {example}"
    return f"It holds the stores {listed(names, 'in all')}. Give one of them, such as {example}"


def what_it_is(path: Path) -> str:
    """Say what is at a path that exists, but has no attributes of a store."""
    if _looks_like_store(path):
        return _without_attributes(path)
    if inside := _stores_in(path):
        return holds_stores([store.relative_to(path).as_posix() for store in inside], inside[0])
    if store := next(filter(_looks_like_store, path.parents[:3]), None):
        return f"It lies inside a store. Give the whole folder: {store}"
    if not path.is_file():
        return _USUAL
    kind = kind_of(path)
    return INCOMPLETE_ZIP if kind == "zip" and not zipfile.is_zipfile(path) else _FILES[kind]


def _looks_like_store(folder: Path) -> bool:
    # Path's own method raises where it has no permission.
    return has_stores_arrays([x for x in _ARRAYS_OF_ALL if os.path.isdir(folder / x)])  # noqa: PTH112


def _without_attributes(store: Path) -> str:
    files = [store / name for name in ATTRIBUTE_FILES if (store / name).is_file()]
    if not files:
        return LOST_DOTFILES
    for file in files:
        with suppress(ValueError, OSError):
            json.loads(file.read_bytes())
            return "It has the arrays of one, but another program has left out its attributes."
    return f"It has the arrays of one, but both {METADATA} and .zattrs are damaged or lost."


def _stores_in(folder: Path) -> list[Path]:
    """Find the stores one or two levels down."""
    stores: list[Path] = []
    others: list[Path] = []
    for child in _children(folder):
        (stores if _looks_like_store(child) else others).append(child)
    deeper = itertools.chain.from_iterable(map(_children, others))
    return stores + list(filter(_looks_like_store, itertools.islice(deeper, _MOST_ENTRIES)))


def _children(folder: Path) -> list[Path]:
    with suppress(OSError), os.scandir(folder) as entries:
        names = sorted(entry.name for entry in itertools.islice(entries, _MOST_ENTRIES))
        return [folder / name for name in names if not is_litter(name)]
    return []


def is_litter(name: str) -> bool:
    """Whether a folder is macOS's shadow of an archive, or a store that was never finished."""
    return name == "__MACOSX" or ".medqmc-draft-" in name
