"""The folder of a reproduction: stores first, and then figures and a report from the stores."""

import os
import sys
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from medqmc_dask._errors import InputError
from medqmc_dask._estimators.forecast import forecast
from medqmc_dask._estimators.request import Request
from medqmc_dask._paper.convergence import DIFFUSION, OPTION
from medqmc_dask._paper.error_distribution import ErrorDistribution
from medqmc_dask._paper.example import Example, Findings
from medqmc_dask._report.blocks import Block, Heading, as_text
from medqmc_dask._report.progress import cell_counts
from medqmc_dask._report.records import Record
from medqmc_dask._report.report import make_folder, save_figure, save_markdown
from medqmc_dask._store.disk import is_vacant
from medqmc_dask._store.opening import open_results
from medqmc_dask._store.recognition import read_attrs

EXAMPLES = (ErrorDistribution(), OPTION, DIFFUSION)
_TITLE = Heading("Median QMC over R^s: the paper's examples", 1)


def compute(
    wanted: Collection[str],
    out: str | os.PathLike[str],
    quick: bool,
    seed: int,
    scheduler: Any,
    progress: bool | None,
) -> Path:
    """Fill the stores of the ``wanted`` examples, once all of them have accepted their work."""
    folder = make_folder(out)
    examples = [example for example in EXAMPLES if example.name in wanted]
    work = [item for example in examples for item in _checked(example, folder, quick, seed)]
    for store, request in work:
        if progress:
            print(f"Running {store.name}", file=sys.stderr)
        if not quick:
            _forget_quick_reference(store, request)
        request.run(store, scheduler=scheduler, progress=progress)
    return folder


def publish(wanted: Collection[str], folder: Path) -> tuple[str, Record]:
    """Write the figures and report.md. Return the text and the summary of the ``wanted``."""
    report: list[Block] = [_TITLE]
    text: list[Block] = []
    summary = {}
    for number, example in enumerate(EXAMPLES, 1):
        try:
            datasets = _stored(example, folder, check=example.name not in wanted)
            findings = example.findings(datasets)
        except InputError as error:
            if example.name in wanted:
                raise
            report += [Heading(example.title), f"Not shown. {error}"]
            continue
        blocks = [Heading(example.title), _state(findings, datasets), *findings.comparison]
        image = save_figure(findings.figure, folder, f"figure{number}", f"Figure {number}")
        report += [*blocks, image, findings.caption, *findings.details]
        if example.name in wanted:
            text += blocks
            summary[example.name] = {
                "stores": [str(folder / store) for store in example.stores],
                "figure": str(folder / image.file),
                "seed": datasets[0].attrs["seed"],
                "full_size": findings.full_size,
                **findings.summary,
            }
    path = save_markdown(report, folder)
    text.append(f"Report, with the figures and stores beside it: {path}")
    return as_text(text), {"report": str(path), "examples": summary}


def _checked(example: Example, folder: Path, quick: bool, seed: int) -> list[tuple[Path, Request]]:
    """Each store with its work. A store that holds something else raises `StoreError`."""
    stores = [folder / store for store in example.stores]
    work = list(zip(stores, example.requests(folder, quick, seed), strict=True))
    for store, request in work:
        if not is_vacant(store):
            forecast(request, store)
    return work


def _forget_quick_reference(store: Path, request: Request) -> None:
    """A full run is meant to replace a quick run's reference, so it has nothing to warn of."""
    if not is_vacant(store) and read_attrs(store).get("reference") == "given":
        with request.opened(store, "synchronous", False) as (_, recorder, _):
            blank = np.full(len(request.labels["output"]), np.nan)
            recorder.put_reference((), blank, blank)
            recorder.flush()


def _stored(example: Example, folder: Path, *, check: bool) -> list[xr.Dataset]:
    if any(is_vacant(folder / store) for store in example.stores):
        raise InputError(f"To add it, run medqmc reproduce {example.name} with this folder.")
    datasets = [open_results(folder / store) for store in example.stores]
    if check:
        _checked(example, folder, True, int(datasets[0].attrs["seed"]))
    return datasets


def _state(findings: Findings, datasets: list[xr.Dataset]) -> str:
    size = "At the paper's size" if findings.full_size else "Smaller than in the paper (--quick)"
    counts = [cell_counts(ds) for ds in datasets]
    done, total = (sum(count[key] for count in counts) for key in ("done", "total"))
    return f"{size}, with seed {datasets[0].attrs['seed']}: {done} of {total} cells done."
