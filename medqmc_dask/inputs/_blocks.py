"""Which inputs depend on which coordinates, as Sobol' indices need to know."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from medqmc_dask._types import Ints


@dataclass(frozen=True)
class Blocks:
    """The scalar inputs fall into independent blocks, each made from coordinates of its own.

    ``places`` says where the integrand finds each input: a column's number, or a dict's key as
    text, for each level. ``of_inputs`` and ``of_coordinates`` are the numbers of their blocks.
    """

    places: Sequence[tuple[int | str, ...]]
    of_inputs: Ints
    of_coordinates: Ints

    @classmethod
    def of_columns(cls, count: int) -> Self:
        """Independent columns, each of which is its own coordinate."""
        return cls([(j,) for j in range(count)], np.arange(count), np.arange(count))

    @classmethod
    def of_names(cls, named: dict[Hashable, "Blocks"], rows: Sequence[Ints]) -> Self:
        """Independent laws by name, whose coordinates are in these ``rows``."""
        places: list[tuple[int | str, ...]] = []
        of_inputs, of_coordinates = [], np.empty(sum(map(len, rows)), np.int64)
        for (name, blocks), own in zip(named.items(), rows, strict=True):
            of_inputs.append(len(places) + blocks.of_inputs)
            of_coordinates[own] = len(places) + blocks.of_coordinates
            places += [(str(name), *place) for place in blocks.places]
        return cls(places, np.concatenate(of_inputs), of_coordinates)
