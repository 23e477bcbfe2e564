"""Replacing a file in one step, so that no reader and no crash meets half of it."""

import uuid
from pathlib import Path


def replace_file(file: Path, data: bytes) -> None:
    """Several writers may do so at once. Nothing is synced: a store has ``_store/disk.py``."""
    draft = file.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        draft.write_bytes(data)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)
