"""Reducers whose parts are arrays of floats, and which still give the same bits in any order.

Two parts are combined only if they are siblings in a binary tree over a rule's batches. So the
order of all roundings is fixed, and a stretch of n batches is held in at most 2 log₂ n parts.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import groupby
from typing import Any, TypeAlias

import numpy as np

from medqmc_dask._sampling.reducers import Batch, are_usable, decode_floats, encode_floats
from medqmc_dask._types import Floats

# By the first of their rules, their first batch, and their number of batches, a power of two.
Nodes: TypeAlias = dict[tuple[int, int, int], Floats]


@dataclass(frozen=True, eq=False)
class Tally(ABC):
    """Gives one array for each rule, stacked along the first axis."""

    batch_size: int

    @abstractmethod
    def tally(self, batch: Batch) -> Floats:
        """The arrays of one batch's rules."""

    @abstractmethod
    def combine(self, earlier: Floats, later: Floats) -> Floats:
        """The arrays of two stretches of the same rules together."""

    def chunk(self, batch: Batch) -> Nodes | None:
        if not are_usable(batch.values, log=False):
            return None
        return {(batch.rules.start, batch.start // self.batch_size, 1): self.tally(batch)}

    def merge(self, parts: Sequence[Nodes]) -> Nodes:
        nodes: Nodes = {}
        for part in parts:
            for node, array in part.items():
                self._insert(nodes, node, array)
        return nodes

    def _insert(self, nodes: Nodes, node: tuple[int, int, int], array: Floats) -> None:
        """Add a node. While its sibling is there, the two are replaced by their parent."""
        rule, first, count = node
        while True:
            is_later = (first // count) % 2 == 1
            other = first - count if is_later else first + count
            sibling = nodes.pop((rule, other, count), None)
            if sibling is None:
                break
            array = self.combine(sibling, array) if is_later else self.combine(array, sibling)
            first, count = min(first, other), 2 * count
        nodes[rule, first, count] = array

    def finish(self, total: Nodes) -> Floats:
        by_rule = groupby(sorted(total), key=lambda node: node[0])
        arrays = [reduce(self.combine, (total[node] for node in nodes)) for _, nodes in by_rule]
        return np.concatenate(arrays)

    def encode(self, total: Nodes) -> Any:
        return [[*node, array.shape, encode_floats(array)] for node, array in total.items()]

    def decode(self, stored: Any) -> Nodes:
        return {
            (rule, first, count): decode_floats(text).reshape(shape)
            for rule, first, count, shape, text in stored
        }
