"""Telling the user's own code from Python's and from installed packages."""

import sysconfig

_STANDARD = sysconfig.get_path("stdlib")


def is_local_file(file: str) -> bool:
    """Whether this is the user's own code, and no part of Python or an installed package."""
    return not (file.startswith(_STANDARD) or "site-packages" in file or "dist-packages" in file)
