"""The paper's three examples: run them, draw their figures, and compare with what it prints."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from medqmc_dask._errors import InputError

EXAMPLES = ("example1", "example2", "example3")


@dataclass(frozen=True)
class Reproduction:
    """The main results, as text for a terminal and as values ready for JSON."""

    text: str
    summary: dict[str, Any]


def reproduce(
    examples: Sequence[str],
    out: str | os.PathLike[str],
    *,
    quick: bool,
    seed: int = 1,
    scheduler: Any = None,
    progress: bool | None = None,
) -> Reproduction:
    """Run ``examples``, or all three if there are none, into the folder ``out``.

    Only what the folder's stores lack is computed. A ``quick`` run is a part of the full one, so
    either may follow the other. The figures and report.md show all that the stores hold, with the
    examples of earlier runs; the result speaks only of those that were asked for.
    """
    wanted = {name.strip().lower() for name in examples} or set(EXAMPLES)
    if unknown := sorted(wanted.difference(EXAMPLES)):
        message = f"{unknown[0]!r} is not an example. Choose from {', '.join(EXAMPLES)}."
        raise InputError(message, argument="examples")

    from medqmc_dask._paper import folder  # `medqmc --help` loads nothing heavy.

    path = folder.compute(wanted, out, quick, seed, scheduler, progress)
    return Reproduction(*folder.publish(wanted, path))
