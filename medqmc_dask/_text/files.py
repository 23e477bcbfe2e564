"""The one place that turns a user's file into text."""

import codecs
import os
from pathlib import Path

from medqmc_dask._errors import InputError

MAX_BYTES = 2**24
_BLOCK = 2**20

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def as_path(path: object) -> Path:
    """Check that ``path`` names a file, and expand a leading ``~``."""
    if not isinstance(path, str | os.PathLike):
        raise InputError.about(
            "path", f"must be a file name, got {path!r:.60}.", example="vector.txt"
        )
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's own raises on an unknown user)


def local_path(path: object) -> Path:
    """`as_path`, but a URL is refused: ``Path`` would make the folder ``s3:`` of ``s3://``."""
    if isinstance(path, str) and "://" in path:
        raise InputError(
            f"{path!r:.80} is a URL, but must be the path of a local folder or file.",
            argument="path",
        )
    return as_path(path)


def read_text(path: str | os.PathLike[str], *, lossy: bool = False) -> str:
    """Read UTF-8, UTF-16 or UTF-32 text, with ``\\n`` for every line end and no byte-order mark.

    A legacy code page can't be told from its bytes, so it is refused. With ``lossy``, such bytes
    become U+FFFD instead, which suits formats where only comments hold more than ASCII.

    Raises ``InputError`` if the file is missing, unreadable, too large or not text.
    """
    file = local_path(path)
    return _decoded(file, _read_bytes(file, MAX_BYTES), "replace" if lossy else "strict")


def read_sheet_text(path: Path, limit: int) -> tuple[str, bool]:
    """`read_text` for what Excel saves, and whether it is in a legacy code page.

    Bytes that aren't UTF-8 are taken as Windows-1252. Its no-break space, apostrophe and euro sign
    are those of most of Windows' other code pages too.
    """
    file = local_path(path)
    data = _read_bytes(file, limit)
    errors = "surrogateescape" if _encoding(data) == "utf-8" else "replace"
    text = escaped = _decoded(file, data, errors)
    for byte in range(0x80, 0x100):
        text = text.replace(chr(0xDC00 + byte), bytes([byte]).decode("cp1252", "replace"))
    return text, text != escaped or "\ufffd" in text


def _decoded(file: Path, data: bytearray, errors: str) -> str:
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, errors)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{file}, line {line}: the byte 0x{data[error.start]:02x} is not valid "
            f"{encoding.upper()}. Save the file as UTF-8."
        ) from None
    if "\0" in text:
        raise InputError(f"{file} is not a text file. Unpack it, or save it as UTF-8 text.")
    # Joined files hold further marks, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _read_bytes(file: Path, limit: int) -> bytearray:
    data = bytearray()
    try:
        with file.open("rb") as stream:
            size = os.fstat(stream.fileno()).st_size  # A pipe has none.
            while max(size, len(data)) <= limit and (block := stream.read(_BLOCK)):
                data += block
    except (OSError, ValueError) as error:
        raise InputError(f"Can't read {file}: {getattr(error, 'strerror', error)}.") from None
    if max(size, len(data)) > limit:
        raise InputError(f"{file} is past the limit of {limit >> 20} MiB for a text file.")
    return data


def _encoding(data: bytearray) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte that goes with each ASCII character.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if 4 * max(even, odd) > len(data):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def locate(path: str, folder: Path) -> Path:
    """A path as the user wrote it, counted from ``folder``."""
    if not path.strip() or any(ord(character) < 32 for character in path):
        raise InputError(
            f"The path {path!r:.200} is empty or holds a control character. In TOML a backslash "
            "starts an escape, so write paths with / or in single quotes."
        )
    return folder / local_path(path)
