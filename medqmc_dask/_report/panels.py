"""What all figures share: their panels, their legend, and labels that stay text."""

import io
import math
import re
from collections.abc import Hashable, Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Code
from medqmc_dask._report.blocks import printable
from medqmc_dask._report.datasets import cell_counts, progress

MAX_PANELS = 36
_LONGEST_LABEL = 40
_AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


class _Figure(Figure):
    """A figure that a notebook can show, though pyplot doesn't know of it."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def check_panels(count: int, ds: xr.Dataset, dims: Sequence[Hashable]) -> None:
    """Refuse too many panels. ``dims`` are the dimensions of ``ds`` that call for them."""
    if count > MAX_PANELS:
        longest = max(dims, key=lambda dim: ds.sizes.get(dim, 1))
        fewer = f"{longest}=slice(2)" if str(longest).isidentifier() else {longest: slice(2)}
        raise InputError.about(
            "ds",
            f"needs {count} panels, past the limit of {MAX_PANELS}.",
            example=Code(f"ds.isel({fewer})"),
        )


def new_figure(count: int, columns: int, height: float = 3.3) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(count / columns)
    size = (5.6, 4.4) if count == 1 else (4.2 * columns, height * rows + 0.5)
    figure = _Figure(figsize=size, layout=ConstrainedLayoutEngine(h_pad=0.08, w_pad=0.08))
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def set_title(panel: Axes, *lines: str) -> None:
    panel.set_title("\n".join(_label(line) for line in lines if line), fontsize=11, **_AS_TEXT)


def finish(
    figure: Figure, ds: xr.Dataset, entries: Sequence[tuple[str, dict[str, Any]]], from_user: int
) -> None:
    """Add the legend, whose first ``from_user`` labels are plain text, and say what is missing."""
    labels = [_label(label) for label, _ in entries]
    inches = [0.6 + 0.08 * len(re.sub(r"[$^{}]", "", label)) for label in labels]
    width = figure.get_figwidth()
    legend = figure.legend(
        [Line2D([], [], **style) for _, style in entries],
        labels,
        loc="outside lower center",
        ncols=len(labels) if sum(inches) < width else max(1, int(width / max(inches))),
        frameon=False,
        columnspacing=1.2,
    )
    for text in legend.get_texts()[:from_user]:
        text.set(**_AS_TEXT)
    counts = cell_counts(ds)
    if counts["done"] < counts["total"]:
        figure.suptitle(f"Unfinished: {progress(ds)}", fontsize=10)


def _label(label: object) -> str:
    """A label that fits a panel. Long ones often differ only at the end, so the middle goes."""
    text, half = printable(label), _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}"
