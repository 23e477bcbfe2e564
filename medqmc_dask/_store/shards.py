"""Which cells each job of a job array computes."""

import zlib
from dataclasses import dataclass
from typing import Any, Self

from medqmc_dask import _checks
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Code, Either
from medqmc_dask._store.rows import Row, Slice, slice_words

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
            count = _checks.integer("shard", count, 1, MAX_SHARDS, example=1)
            return cls(_checks.integer("shard", index, 0, count - 1, example=0), count)
        except (TypeError, ValueError):
            raise InputError.about(
                "shard",
                "must be ",
                Either("(I, COUNT)", "I/COUNT"),
                f", got {value!r:.60}. A shard's I runs from 0 to COUNT - 1, and COUNT is at most "
                f"{MAX_SHARDS}.",
                example=Code("(0, 4)", "0/4"),
            ) from None

    def has_reference(self, at: Slice) -> bool:
        """Whether it computes this slice's reference. Without a sweep, shard 0 does."""
        return zlib.crc32(slice_words(at).encode()) % self.count == self.index

    def replicates(self, row: Row, replicates: int) -> range:
        offset = zlib.crc32("{}/{}".format(*row.key).encode())
        return range((self.index + offset) % self.count, replicates, self.count)

    def __str__(self) -> str:
        return f"{self.index}/{self.count}"
