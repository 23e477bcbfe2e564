"""Messages for whoever watches a run, and text that is safe to show."""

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


def printable(label: object) -> str:
    """A label on one line, with its control characters spelt out."""
    text = str(label)
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
