"""The base class of the paper's examples, and the findings that each reports."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from medqmc_dask._estimators.request import Request
from medqmc_dask._report.blocks import Block
from medqmc_dask._report.records import Record

N_ESTIMATES = 11


@dataclass(frozen=True)
class Findings:
    """An example's results. ``details`` go into the report, but not to the terminal."""

    summary: Record
    full_size: bool
    comparison: list[Block]
    figure: Figure
    caption: str
    details: list[Block]


class Example(ABC):
    """One example of the paper: the work that it takes, and how its results compare.

    ``stores`` names its stores, in the order of its requests and datasets.
    """

    name: str
    title: str
    stores: tuple[str, ...]

    @abstractmethod
    def requests(self, folder: Path, quick: bool, seed: int) -> list[Request]:
        """The work for each store in ``folder``. Quick work is a part of the full work."""

    @abstractmethod
    def findings(self, datasets: Sequence[xr.Dataset]) -> Findings:
        """Compare the finished cells of the stores with the paper."""
