"""What all figures share: their panels, their legend, their colours, and labels that stay text."""

import io
import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Code
from medqmc_dask._report import latex
from medqmc_dask._report.progress import is_unfinished, progress
from medqmc_dask._text.terminal import printable

Style = dict[str, Any]
AS_TEXT: Style = {"parse_math": False, "usetex": False}
OUR_TITLE = "medqmc-title"
_LONGEST_LABEL = 40
_COMPACT: Style = {"fontsize": "small", "title_fontsize": "small", "labelspacing": 0.2}
# Okabe and Ito's colours. Markers repeat what colour says, for print in grey.
_COLOURS = ("#0072B2", "#D55E00", "#000000", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = "os^DvPX*"
_USUAL_METHODS = ("median", "cbc", "mc", "sobol", "auto")


@dataclass(frozen=True)
class Entry:
    """A line of a legend. Only the package's own labels are mathematics."""

    label: str
    style: Style
    is_maths: bool = False


class _Figure(Figure):
    """A figure that a notebook can show, though pyplot doesn't know of it."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_figure(count: int, columns: int, height: float = 3.3) -> tuple[Figure, list[Axes]]:
    """Make a figure with ``count`` empty panels, each ``height`` inches high."""
    rows = math.ceil(count / columns)
    size = (5.6, 4.4) if count == 1 else (4.2 * columns, height * rows + 0.5)
    figure = _Figure(figsize=size, layout=ConstrainedLayoutEngine(h_pad=0.08, w_pad=0.08))
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in panels:
        panel.grid(color="0.92")
        panel.set_axisbelow(True)
    return figure, panels


def given_axes(ax: object) -> list[Axes]:
    """The user's Axes, or those of an array or a list, row by row."""
    panels = np.ravel(np.array(ax, dtype=object)).tolist()
    if not panels or not all(isinstance(panel, Axes) for panel in panels):
        raise InputError.about(
            "ax",
            f"must be a matplotlib Axes or an array of them, got {ax!r:.80}.",
            example=Code("plt.subplots()[1]"),
        )
    return list(panels)


def method_styles(methods: Sequence[str], drawn: Sequence[Line2D] = ()) -> list[Style]:
    """Choose a colour and a marker for each method.

    The usual methods look the same in every figure, unless curves are already ``drawn`` in their
    colour.

    Others take the styles that are left.
    """
    colours = {to_hex(line.get_color()).upper() for line in drawn}
    taken = {index for index, colour in enumerate(_COLOURS) if colour in colours}
    usual = {x: i for i, x in enumerate(_USUAL_METHODS) if x in methods and i not in taken}
    spare = (index for index in itertools.count() if index not in {*taken, *usual.values()})
    indices = [usual[name] if name in usual else next(spare) for name in methods]
    return [
        {
            "color": _COLOURS[index % len(_COLOURS)],
            "marker": MARKERS[index % len(MARKERS)],
            "markersize": 4.5,
            "linewidth": 1.2,
        }
        for index in indices
    ]


def set_title(panel: Axes, *parts: str) -> None:
    """Title a panel, unless the user has. A long title gets a line for each part."""
    if panel.get_title() and panel.title.get_gid() != OUR_TITLE:
        return
    if shown := [shortened(part) for part in parts if part]:
        title = ", ".join(shown)
        title = title if len(title) <= _LONGEST_LABEL else "\n".join(shown)
        panel.set_title(title, fontsize="medium", gid=OUR_TITLE, **AS_TEXT)


def mark_empty(panel: Axes, reason: str = "nothing to show yet") -> None:
    """Say in the middle of a panel why it has no curves."""
    panel.text(0.5, 0.5, reason, ha="center", transform=panel.transAxes)


def finish(figure: Figure, ds: xr.Dataset, entries: Sequence[Entry]) -> None:
    """Give a figure of our own its legend, and say what is missing."""
    entries = _distinct(entries)
    labels = [shortened(entry.label) for entry in entries]
    inches = [0.58 + 0.078 * len(re.sub(r"[$^{}]", "", label)) for label in labels]
    width = figure.get_figwidth()
    legend = figure.legend(
        [Line2D([], [], **entry.style) for entry in entries],
        labels,
        loc="outside lower center",
        ncols=max(1, len(labels) if sum(inches) < width else int(width / max(inches))),
        frameon=False,
        columnspacing=1.2,
    )
    for text, entry in zip(legend.get_texts(), entries, strict=True):
        text.set(**({} if entry.is_maths else AS_TEXT))
    if is_unfinished(ds):
        figure.suptitle(f"Unfinished: {progress(ds)}", fontsize=10)


def finish_given(panels: Sequence[Axes], ds: xr.Dataset, entries: Sequence[Entry]) -> Figure:
    """Do what `finish` does inside the first of the user's Axes, and return their figure.

    Empty lines carry the entries, so the user's own curves and later calls of ``legend`` keep them.
    """
    panel = panels[0]
    known = panel.get_legend_handles_labels()[1]
    for entry in _distinct(entries):
        label = entry.label if entry.is_maths else literal(entry.label)
        label = f" {label}" if label.startswith("_") else label  # Or a legend would skip it.
        if label not in known:
            panel.add_line(Line2D([], [], label=label, **entry.style))
    title = f"Unfinished: {progress(ds)}" if is_unfinished(ds) else None
    if any(entry.label for entry in entries):
        legend = panel.legend(title=title, **_COMPACT)
        legend.set_in_layout(False)  # In small Axes it would push the others aside.
    return cast(Figure, panel.get_figure(root=True))


def _distinct(entries: Sequence[Entry]) -> list[Entry]:
    """Each label once, with the guides last."""
    found: dict[tuple[bool, str], Entry] = {}
    for entry in entries:
        found.setdefault((entry.is_maths, entry.label), entry)
    return sorted(found.values(), key=lambda entry: entry.is_maths)


def shortened(label: object, longest: int = _LONGEST_LABEL) -> str:
    """A label that fits a panel. Long ones often differ only at the end, so the middle goes."""
    text, half = printable(label), longest // 2
    return text if len(text) <= longest else f"{text[: half - 1]}…{text[-half:]}"


def literal(label: object, longest: int = _LONGEST_LABEL) -> str:
    """A label for text that matplotlib makes by itself, and so can't be given `AS_TEXT`."""
    text = shortened(label, longest)
    if matplotlib.rcParams["text.usetex"]:
        return latex.escape(text)
    return text.replace("$", r"\$") if matplotlib.rcParams["text.parse_math"] else text
