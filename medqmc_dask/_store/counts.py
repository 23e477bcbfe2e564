"""Where results keep k: in an attribute, or in a variable over N and method if it varies."""

from collections.abc import Mapping
from typing import TypeAlias

from medqmc_dask._store.grid import Grid
from medqmc_dask._store.rows import Row
from medqmc_dask._store.sameness import refusal

Counts: TypeAlias = Mapping[tuple[int, str], int]  # k, by N and the method's label.


def count_in(grid: Grid, row: Row) -> int:
    return int(grid.attrs.get("n_estimates") or grid.get("n_estimates", row))


def counts_of(grid: Grid) -> Counts:
    """The k of every N and method that a run has asked for."""
    pairs = ((n, label) for n in grid.labels("N") for label in grid.labels("method"))
    return {pair: k for pair in pairs if (k := count_in(grid, Row(*pair)))}


def check_counts(grid: Grid, asked: Counts, where: object) -> None:
    """Refuse another k for a row of the store."""
    for (n, label), k in counts_of(grid).items():
        if (other := asked.get((n, label), k)) != k:
            change = f"n_estimates (k) of {label!r} at N={n} ({k} there, {other} here)"
            raise refusal(where, [change])


def record_counts(grid: Grid, counts: Counts) -> None:
    """Keep the k of every row. A grid that had one k for all becomes one of format version 2."""
    if set(counts.values()) <= {grid.attrs.get("n_estimates")}:
        return
    with grid.lock:
        grid.attrs.pop("n_estimates", None)
        grid.make_room({}, ["n_estimates"])
        for (n, label), k in counts.items():
            if count_in(grid, Row(n, label)) != k:
                grid.put(Row(n, label), {"n_estimates": k})
