"""The journal on disk: an entry for each cell that is under way, and for each stage of an integral.

An entry has the cell's plan and sums in the fields of format version 1. All other work of the cell,
such as its pilot's, is listed under ``rounds``, which the first release passes over.
"""

import json
from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from medqmc_dask._sampling.batches import count_batches
from medqmc_dask._sampling.journal import Progress
from medqmc_dask._sampling.work import Key
from medqmc_dask._store import disk, layout
from medqmc_dask._store.chunks import decompress

# A cell that has no plan yet is written as one of a batch size that no run has.
_UNPLANNED = {"plan": {"sizes": [1]}, "batch_size": 2**62, "seconds": 0, "done": [], "sums": None}


def read_journal(path: Path, batch_size: int, revised: Collection[str]) -> dict[Key, Progress]:
    """What a run with this batch size can go on from. A damaged journal costs only time.

    Unfinished cells of the methods with the labels ``revised`` start again.
    """
    rows = disk.load(path / layout.JOURNAL, _decode) or []
    records: dict[Key, Progress] = {}
    for n_points, label, replicate, entry in rows:
        cell, sizes = (n_points, label, replicate), tuple(entry["plan"]["sizes"])
        finished = entry["done"] == [[0, count_batches(sizes, entry["batch_size"])]]
        if finished:
            entry |= {"batch_size": batch_size, "done": [[0, count_batches(sizes, batch_size)]]}
        elif label in revised:
            continue
        if entry["batch_size"] == batch_size:
            plan, sums, seconds = entry["plan"], entry["sums"], entry["seconds"]
            records[*cell, "plan"] = _progress([[0, 1]], plan, 0 if sums else seconds)
            if sums:
                total = {"plan": plan, "sums": sums}
                records[*cell, "sums"] = _progress(entry["done"], total, seconds)
        if entry.get("rounds_batch_size") == batch_size:
            records |= {(*cell, *key): _progress(*record) for key, *record in entry["rounds"]}
    return records


def _decode(data: bytes) -> Any:
    return json.loads(bytes(decompress(layout.CODEC, data)))


def _progress(done: list[list[int]], total: Any, seconds: float) -> Progress:
    return Progress(None, tuple(range(*items) for items in done), total, seconds)


def write_journal(
    path: Path, records: Mapping[Key, Progress], batch_size: int, drafts: Path
) -> None:
    cells: dict[Key, dict[Key, list[Any]]] = defaultdict(dict)
    for key, progress in records.items():
        if (total := progress.encoded()) is not None:
            done = [[items.start, items.stop] for items in progress.done]
            cells[key[:3]][key[3:]] = [done, total, progress.seconds]
    if not cells:
        disk.delete_file(path / layout.JOURNAL, drafts)
        return
    text = json.dumps([[*cell, _entry(own, batch_size)] for cell, own in cells.items()])
    disk.write_files(path, {layout.JOURNAL: bytes(layout.CODEC.encode(text.encode()))}, drafts)


def _entry(records: dict[Key, Any], batch_size: int) -> dict[str, Any]:
    entry: dict[str, Any] = _UNPLANNED
    if pilot := records.pop(("plan",), None):
        entry = entry | {"plan": pilot[1], "seconds": pilot[2], "batch_size": batch_size}
    if rules := records.pop(("sums",), None):
        done, plan_and_sums, seconds = rules
        entry = plan_and_sums | {"done": done, "seconds": entry["seconds"] + seconds}
        entry["batch_size"] = batch_size
    rounds = [[key, *record] for key, record in records.items()]
    return entry | {"rounds": rounds, "rounds_batch_size": batch_size}
