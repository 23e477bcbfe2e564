"""The messages of failed cells, which the attribute ``failures`` holds."""

import json
from collections.abc import Callable

from medqmc_dask._store.rows import Row, slice_of
from medqmc_dask._store.schema import as_json
from medqmc_dask._types import Ints

MAX_MESSAGES = 200


class Failures:
    """The messages of up to ``MAX_MESSAGES`` failed cells, starting with those ``stored``.

    A message is forgotten once ``has_failed(row, replicate)`` is false for its cell.
    """

    def __init__(self, stored: str, has_failed: Callable[[Row, int], bool]) -> None:
        self._has_failed = has_failed
        self.messages: dict[tuple[Row, int], str] = {}
        for entry in json.loads(stored):
            row = Row(entry["N"], entry["method"], slice_of(entry.get("sweep", {})))
            self.messages[row, entry["replicate"]] = entry["message"]

    def add(self, row: Row, replicates: Ints, message: str) -> None:
        for replicate in replicates[:MAX_MESSAGES].tolist():
            if (row, replicate) in self.messages or self._has_room():
                self.messages[row, replicate] = message

    def _has_room(self) -> bool:
        """Only the oldest message is looked at, so that a run of many failures stays quick."""
        oldest = next(iter(self.messages), None)
        if oldest and not self._has_failed(*oldest):
            del self.messages[oldest]
        return len(self.messages) < MAX_MESSAGES

    def as_json(self) -> str:
        self.messages = {x: text for x, text in self.messages.items() if self._has_failed(*x)}
        return as_json(
            [
                {"N": row.n_points, "method": row.label, "replicate": replicate, "message": text}
                | ({"sweep": dict(row.at)} if row.at else {})
                for (row, replicate), text in self.messages.items()
            ]
        )
