"""What kind of file this is, by its first bytes, since names get changed on the way."""

import re
from pathlib import Path
from typing import Literal

from medqmc_dask._errors import StoreError
from medqmc_dask._store import disk

Kind = Literal["zip", "tar", "netcdf3", "netcdf4", "packed", "study", "page", "empty", "other"]

# The results of the largest study take 2 GiB.
MAX_BYTES, MAX_FILES = 2**32, 2**20
SIZE_LIMIT = f"the limit of {MAX_BYTES >> 30} GiB"
LIMITS = f"{SIZE_LIMIT} in {MAX_FILES:,} files"

_HEAD = 4096
_MARKS: dict[Kind, bytes] = {
    "zip": rb"PK(\x03\x04|\x05\x06|\x07\x08)",
    "tar": rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|.{257}ustar",
    "netcdf3": rb"CDF[\x01\x02]",
    "netcdf4": rb"\x89HDF|CDF\x05",  # Only the library of netCDF4 reads the second.
    "packed": rb"7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd",
    "page": rb"\s*<(?i:!doctype html|html)",
    "study": rb"(.*\n)?(integrand|n_points) *=",
}


def kind_of(file: Path) -> Kind:
    """Tell a file's kind by its first bytes. Raises ``StoreError`` if it can't be read."""
    try:
        with disk.patiently(lambda: file.open("rb")) as stream:
            head = stream.read(_HEAD)
    except OSError as error:
        raise StoreError(f"Can't read {file}: {disk.reason(error)}.") from None
    for kind, mark in _MARKS.items():
        if re.match(mark, head, re.DOTALL):
            return kind
    if not head:
        return "empty"
    return "study" if file.suffix.lower() == ".toml" else "other"
