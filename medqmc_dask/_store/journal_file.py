"""The journal on disk: an entry for each cell that is under way, and for each stage of an integral.

An entry has the cell's plan and sums in the fields of format version 1. All other work of the cell,
such as its pilot's, is listed under ``rounds``, which the first release passes over.
"""

import json
from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, Self

from medqmc_dask._sampling.batches import count_batches
from medqmc_dask._sampling.journal import Journal, Progress
from medqmc_dask._sampling.work import Key, Work
from medqmc_dask._store import disk, layout
from medqmc_dask._store.chunks import decompress
from medqmc_dask._store.rows import Row, Slice
from medqmc_dask._text.terminal import note

# A cell that has no plan yet is written as one of a batch size that no run has.
_UNPLANNED = {"plan": {"sizes": [1]}, "batch_size": 2**62, "seconds": 0, "done": [], "sums": None}
_OTHER_POINTS = (
    "This run has chosen other points than the one that filled the store, as it may where rounding "
    "differs, such as on another processor. What was stored of those is computed again."
)


class StoredJournal(Journal):
    """A journal that is read from a store and written to it.

    ``batch_sizes`` has the batch size of each slice of this run.

    The entries of other slices stay in the file as they are.
    """

    is_stored = True

    def __init__(self, batch_sizes: Mapping[Slice, int]) -> None:
        super().__init__()
        self._batch_sizes, self._others = batch_sizes, list[Any]()
        self._has_discarded = False

    def resume(self, key: Key, work: Work) -> Progress:
        _ = work.mark  # It may call the user's density, which is not for the thread that writes.
        return super().resume(key, work)

    def discard(self, key: Key) -> None:
        super().discard(key)
        if not self._has_discarded:
            note(_OTHER_POINTS)
        self._has_discarded = True

    def _row(self, n_points: Any, text: Any) -> Row:
        return Row.from_key(n_points, text, is_swept=() not in self._batch_sizes)

    def read(self, path: Path, revised: Collection[str]) -> Self:
        """Take what this run can go on from. A damaged journal costs only time.

        Unfinished cells of the methods with the labels ``revised`` start again.
        """
        for *cell, entry in disk.load(path / layout.JOURNAL, _decode) or []:
            row = self._row(*cell[:2])
            if row.label in revised and not _is_finished(entry):
                continue
            if row.at not in self._batch_sizes:
                self._others.append([*cell, entry])
                continue
            for key, progress in _records(entry, self._batch_sizes[row.at]).items():
                self.put((*cell, *key), progress)
        return self

    def write(self, path: Path, records: Mapping[Key, Progress], drafts: Path) -> None:
        cells: dict[Key, dict[Key, list[Any]]] = defaultdict(dict)
        for key, progress in records.items():
            if (total := progress.encoded()) is not None:
                done = [[items.start, items.stop] for items in progress.done]
                cells[key[:3]][key[3:]] = [done, total, progress.seconds, progress.mark]
        entries = self._others + [
            [*cell, _entry(own, self._batch_sizes[self._row(*cell[:2]).at])]
            for cell, own in cells.items()
        ]
        if entries:
            data = bytes(layout.CODEC.encode(json.dumps(entries).encode()))
            disk.write_files(path, {layout.JOURNAL: data}, drafts)
        else:
            disk.delete_file(path / layout.JOURNAL, drafts)


def holds_unfinished_work(path: Path) -> bool:
    """Whether the store in this folder has saved a part of a cell that is not done."""
    entries = disk.load(path / layout.JOURNAL, _decode) or []
    return not all(_is_finished(entry) for *_, entry in entries)


def _all_batches(entry: dict[str, Any], batch_size: int) -> list[list[int]]:
    return [[0, count_batches(tuple(entry["plan"]["sizes"]), batch_size)]]


def _is_finished(entry: dict[str, Any]) -> bool:
    return bool(entry["done"] == _all_batches(entry, entry["batch_size"]))


def _records(entry: dict[str, Any], batch_size: int) -> dict[Key, Progress]:
    """The work of one cell that holds at this batch size."""
    records: dict[Key, Progress] = {}
    if _is_finished(entry):
        entry |= {"batch_size": batch_size, "done": _all_batches(entry, batch_size)}
    if entry["batch_size"] == batch_size:
        plan, sums, seconds = entry["plan"], entry["sums"], entry["seconds"]
        records[("plan",)] = _progress([[0, 1]], plan, 0 if sums else seconds)
        if sums:
            records[("sums",)] = _progress(entry["done"], {"plan": plan, "sums": sums}, seconds)
    if entry.get("rounds_batch_size") == batch_size:
        marks = entry.get("marks") or [()] * len(entry["rounds"])
        for (key, done, total, seconds), mark in zip(entry["rounds"], marks, strict=True):
            records[tuple(key)] = _progress(done, total, seconds, mark)
    return records


def _decode(data: bytes) -> Any:
    return json.loads(bytes(decompress(layout.CODEC, data)))


def _progress(done: list[list[int]], total: Any, seconds: float, mark: Any = ()) -> Progress:
    return Progress(None, tuple(range(*items) for items in done), total, seconds, tuple(mark))


def _entry(records: dict[Key, Any], batch_size: int) -> dict[str, Any]:
    entry: dict[str, Any] = _UNPLANNED
    if pilot := records.pop(("plan",), None):
        entry = entry | {"plan": pilot[1], "seconds": pilot[2], "batch_size": batch_size}
    if rules := records.pop(("sums",), None):
        done, plan_and_sums, seconds, _ = rules
        entry = plan_and_sums | {"done": done, "seconds": entry["seconds"] + seconds}
        entry["batch_size"] = batch_size
    rounds = [[key, *record] for key, (*record, _) in records.items()]
    marks = [mark for *_, mark in records.values()]
    return entry | {"rounds": rounds, "marks": marks, "rounds_batch_size": batch_size}
