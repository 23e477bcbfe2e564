"""Whether a path is a store of this package, in a format that this release knows."""

import json
import os
import re
from pathlib import Path
from typing import Any

from medqmc_dask._errors import InputError, StoreError
from medqmc_dask._store import disk
from medqmc_dask._store.layout import METADATA
from medqmc_dask._store.schema import FORMAT, NEWEST_FORMAT

# A Path has turned s3://bucket into s3:/bucket. A single letter is a drive of Windows.
_URL = re.compile(r".*://|[a-z][a-z0-9+.:-]+:[/\\]", re.IGNORECASE)


def is_url(text: str) -> bool:
    return bool(_URL.match(text))


def store_path(path: object, argument: str = "store") -> Path:
    """The absolute path of a store, which the user gave as ``argument``."""
    if isinstance(path, str | os.PathLike) and not is_url(str(path)):
        text = os.fsdecode(path)
        if text.strip() and "\0" not in text:
            # Path's own methods raise on an unknown user and on a loop of links.
            return Path(os.path.realpath(os.path.expanduser(text)))  # noqa: PTH111
    shown = str(path) if isinstance(path, Path) else path
    advice = " Write to one, and upload it afterwards." if is_url(str(path)) else ""
    raise InputError(
        f"A store must be the path of a local folder, got {shown!r:.80}.{advice}",
        argument=argument,
        suggestion={"store": "study.zarr"} if argument == "store" else None,
    )


def read_attrs(path: Path) -> dict[str, Any]:
    """A store's attributes. This is where anything that is not ours is refused."""
    if not disk.exists(path):
        raise StoreError(f"There is no store at {path}.")
    copies = [consolidated(path).get(".zattrs"), load_json(path / ".zattrs")]
    ours = [attrs for attrs in copies if isinstance(attrs, dict) and attrs.get("format") == FORMAT]
    if not ours:
        from medqmc_dask._store.mistakes import not_a_store, what_it_is

        raise StoreError(not_a_store(path, what_it_is(path)))
    for attrs in ours:
        check_format_version(attrs, path)
    return ours[0]


def check_format_version(attrs: dict[str, Any], path: Path) -> None:
    if (found := attrs.get("format_version")) not in range(1, NEWEST_FORMAT + 1):
        raise StoreError(
            f"{path} has format version {found}, which is newer than the version "
            f"{NEWEST_FORMAT} that this release knows. Upgrade {FORMAT} to open it."
        )


def load_json(file: Path) -> Any:
    """Read a JSON file, or return None if it is missing or damaged."""
    return disk.load(file, json.loads)


def consolidated(path: Path) -> dict[str, Any]:
    """All JSON files of a store by name, from their consolidated copy. Empty if that is lost."""
    found = load_json(path / METADATA)
    files = found.get("metadata") if isinstance(found, dict) else None
    return files if isinstance(files, dict) else {}
