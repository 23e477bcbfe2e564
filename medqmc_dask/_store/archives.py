"""Unpacking the store that a zip or tar archive holds."""

import gzip
import lzma
import shutil
import tarfile
import unicodedata
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

from medqmc_dask._errors import StoreError
from medqmc_dask._store import disk, mistakes
from medqmc_dask._store.file_kinds import LIMITS, MAX_BYTES, MAX_FILES, kind_of
from medqmc_dask._store.groups import GROUPS, is_array
from medqmc_dask._store.layout import METADATA, PROGRESS
from medqmc_dask._store.phrases import listed

Parts = tuple[str, ...]

_ENCRYPTED, _UTF8_NAMES = 0x1, 0x800  # Flags of a member of a zip.
_CORRUPT = (zipfile.BadZipFile, tarfile.TarError, gzip.BadGzipFile, zlib.error, lzma.LZMAError)


class _Member(NamedTuple):
    parts: Parts
    size: int
    open: Callable[[], IO[bytes] | None]


def unpack(archive: Path, inner: str, folder: Path, name: str) -> None:
    """Fill ``folder`` with the only store at or below the archive's path ``inner``.

    ``name`` is the archive as the user knows it.
    """
    kind = kind_of(archive)
    try:
        with (_zip_members if kind == "zip" else _tar_members)(archive, name) as members:
            root = _root([member.parts for member in members], _parts(inner), name, kind)
            own = [member for member in members if _is_read(member.parts, root)]
            _check_size(sum(member.size for member in own), len(own), name)
            folder.mkdir()
            for member in own:
                _extract(member, folder.joinpath(*member.parts[len(root) :]))
    except StoreError:
        raise
    except NotImplementedError as error:
        raise StoreError(f"Can't unpack {name}: {error}. Unpack it yourself.") from None
    except (*_CORRUPT, EOFError, ValueError):
        cause = "It is truncated or damaged, or a compressed file that is no tar archive."
        cause = mistakes.INCOMPLETE_ZIP if kind == "zip" else cause
        raise StoreError(mistakes.not_a_store(name, cause)) from None
    except OSError as error:
        raise StoreError(
            f"Can't unpack {name} into a temporary folder: {disk.reason(error)}."
        ) from None


@contextmanager
def _zip_members(archive: Path, name: str) -> Iterator[list[_Member]]:
    def opened(info: zipfile.ZipInfo) -> IO[bytes]:
        if info.flag_bits & _ENCRYPTED:
            raise StoreError(f"{name} has a password. Unpack it yourself, and give the folder.")
        return file.open(info)

    with zipfile.ZipFile(archive) as file:
        yield [
            _Member(_parts(_zip_name(info)), info.file_size, partial(opened, info))
            for info in file.infolist()
            if not info.filename.endswith(("/", "\\"))
        ]


def _zip_name(info: zipfile.ZipInfo) -> str:
    """Decode a member's name. Many programs write UTF-8 without saying so."""
    if not info.flag_bits & _UTF8_NAMES:
        with suppress(UnicodeError):
            return info.filename.encode("cp437").decode()
    return info.filename


@contextmanager
def _tar_members(archive: Path, name: str) -> Iterator[list[_Member]]:
    """List a tar's files, without its links.

    To list a tar is to decompress it, so the limits of size hold for all of it.
    """
    with tarfile.open(archive) as file:
        members, size = [], 0
        for count, info in enumerate(file, 1):
            size += info.size
            _check_size(size, count, name)
            if info.isfile():
                members.append(
                    _Member(_parts(info.name), info.size, partial(file.extractfile, info))
                )
        _check_end(file, name)
        yield members


def _check_end(file: tarfile.TarFile, name: str) -> None:
    """Read the archive to its end, to find damage that tarfile would miss.

    It takes a broken header for the end, and a stream's checksum comes only after that.
    """
    stream: Any = file.fileobj
    stream.seek(file.offset)
    if stream.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
        raise EOFError
    while stream.read(2**20):
        _check_size(stream.tell(), 0, name)


def _parts(name: str) -> Parts:
    """Split a member's path. Windows may use backslashes, and macOS detaches accents."""
    text = unicodedata.normalize("NFC", name).replace("\\", "/")
    return tuple(part for part in text.split("/") if part not in ("", "."))


def _root(files: list[Parts], inner: Parts, name: str, kind: str) -> Parts:
    """The folder of the one store among these files."""
    entries: dict[Parts, set[str]] = defaultdict(set)
    for parts in files:
        if not any(map(mistakes.is_litter, parts)):
            for depth in range(max(len(parts) - 2, 0), len(parts)):
                entries[parts[:depth]].add(parts[depth])
    stores = [root for root, names in entries.items() if mistakes.has_stores_arrays(names)]
    stores = sorted(stores or (root for root, names in entries.items() if METADATA in names))
    chosen = [root for root in stores if root[: len(inner)] == inner]
    if len(chosen) == 1 or (inner and inner in chosen):
        return chosen[0]
    if names := ["/".join(root) for root in chosen or stores]:
        cause = mistakes.holds_stores(names, f"{kind}://{names[0]}::{name}")
    else:
        held = listed(["/".join(parts) for parts in files], "files") or "nothing"
        cause = f"It is an archive without a store's folder. It holds {held}."
    given = f"{kind}://{'/'.join(inner)}::{name}" if inner else name
    raise StoreError(mistakes.not_a_store(given, cause))


def _is_read(parts: Parts, root: Parts) -> bool:
    """Whether a member is one of the store's own files, whose names can't lead out of it."""
    if parts[: len(root)] != root:
        return False
    match parts[len(root) :]:
        case [file]:
            return file in mistakes.ATTRIBUTE_FILES
        case [group, array, file] if group in GROUPS and array.isidentifier():
            return _is_read((array, file), ())
        case [array, *place]:
            is_chunk = all(number.isdecimal() for number in ".".join(place).split("."))
            is_own = is_chunk or place in ([".zarray"], [".zattrs"])
            return is_own and is_array([array]) and array != PROGRESS
    return False


def _check_size(size: int, count: int, name: str) -> None:
    if size > MAX_BYTES or count > MAX_FILES:
        raise StoreError(f"{name} unpacks to more than {LIMITS}. Unpack it yourself.")


def _extract(member: _Member, file: Path) -> None:
    """A member that fails its checksum is left empty, so that the reader names it as damaged."""
    file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("wb") as target:
        try:
            if source := member.open():
                with source:
                    shutil.copyfileobj(source, target)
        except (zipfile.BadZipFile, zlib.error):
            target.truncate(0)
