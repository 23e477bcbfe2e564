"""Which cells each job of a job array computes."""

import zlib
from dataclasses import dataclass
from typing import Any, Self

from medqmc_dask import _checks
from medqmc_dask._errors import InputError

MAX_SHARDS = 100_000


@dataclass(frozen=True)
class Shard:
    """Shard ``index`` of ``count``. A cell's shard follows from its keys, so a study can grow."""

    index: int = 0
    count: int = 1

    @classmethod
    def parse(cls, value: Any) -> Self:
        """Check None, ``(I, COUNT)`` or ``"I/COUNT"``."""
        if value is None:
            return cls()
        try:
            index, count = map(int, value.split("/")) if isinstance(value, str) else value
        except (TypeError, ValueError):
            raise InputError(
                f"shard must be (I, COUNT), got {value!r}. Try shard=(0, 4)."
            ) from None
        count = _checks.integer("the shard's COUNT", count, 1, MAX_SHARDS, example=4)
        return cls(_checks.integer("the shard's I", index, 0, count - 1, example=0), count)

    @property
    def has_reference(self) -> bool:
        return self.index == 0

    def replicates(self, n_points: int, method: str, replicates: int) -> range:
        offset = zlib.crc32(f"{n_points}/{method}".encode())
        return range((self.index + offset) % self.count, replicates, self.count)

    def __str__(self) -> str:
        return f"{self.index}/{self.count}"
