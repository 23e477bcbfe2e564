"""Messages for whoever watches a run."""

import sys
from contextlib import suppress


def note(line: str) -> None:
    """Write a line to standard error, above the progress bar if there is one.

    A terminal that has gone away stops no clean-up.
    """
    from tqdm import tqdm

    with suppress(OSError):
        tqdm.write(line, file=sys.stderr)
        sys.stderr.flush()
