"""Figures of studies and surveys."""

import io
import math
import re
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from medqmc_dask._errors import InputError
from medqmc_dask._report import analysis
from medqmc_dask._report.blocks import printable
from medqmc_dask._types import Floats

MAX_PANELS = 36
_LONGEST_LABEL = 40

# Okabe and Ito's colours. Markers and dashes repeat what colour says, for print in grey.
_COLOURS = ("#0072B2", "#D55E00", "#000000", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "os^DvPX*"
_USUAL_METHODS = ("median", "cbc", "mc", "sobol", "auto")
_GUIDES: tuple[tuple[float, str, dict[str, Any]], ...] = (
    (-0.5, "$N^{-1/2}$", {"color": "0.5", "linewidth": 1, "linestyle": ":"}),
    (-1.0, "$N^{-1}$", {"color": "0.5", "linewidth": 1, "linestyle": "--"}),
)
_CBC_LINE: dict[str, Any] = {"color": "#D55E00", "linestyle": "--"}
_QUANTILE_LINE: dict[str, Any] = {"color": "#000000", "linestyle": ":"}
_AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


class _Figure(Figure):
    """A figure that a notebook can show, though pyplot doesn't know of it."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def plot(ds: xr.Dataset, reference: analysis.Reference = None) -> Figure:
    """Draw a study, a survey or a stored integral, or a selection, using its finished cells.

    A study gives `mae` against N on log-log axes, with bars of one standard error, guides of slope
    −1/2 and −1, and a panel per output. ``reference`` is that of `mae`. With no reference, a
    study gives the standard deviation of its replicates, and an integral the error bar of each
    stage. A survey gives histograms of log₂ e^sh, with lines at the CBC vector's error and at the
    90th percentile. The limit is 36 panels.

    The figure needs no display and is not registered with pyplot. Save it with ``savefig``, or
    make it the last expression of a notebook cell.
    """
    if analysis.is_survey(ds):
        return _survey_figure(ds)
    measurable = reference is not None or analysis.has_reference(ds)
    spread = None if measurable else analysis.measure_spread(ds)
    return convergence_figure(ds, analysis.mae(ds, reference) if spread is None else spread)


def convergence_figure(
    ds: xr.Dataset, errors: xr.DataArray, legend: Mapping[str, str] | None = None
) -> Figure:
    """Draw ``errors``, with its coordinate ``standard_error``. ``legend`` renames methods."""
    grid = analysis.as_grid(errors)
    count = grid.sizes["output"]
    figure, panels = _panels(count, math.ceil(math.sqrt(count)) if count > 3 else count, "output")
    methods = [str(label) for label in grid["method"].values]
    styles = _styles(methods)
    for index, panel in enumerate(panels):
        _draw_errors(panel, grid.isel(output=index), styles)
        title = analysis.output_name(grid["output"].values[index])
        panel.set_title(_label(title), fontsize=11, **_AS_TEXT)
        panel.set(xlabel="Points per estimate, $N$", ylabel=errors.long_name.capitalize())
    names = [(legend or {}).get(method, method) for method in methods]
    entries = [*zip(names, styles, strict=True), *(guide[1:] for guide in _GUIDES)]
    _finish(figure, ds, entries, from_user=len(methods))
    return figure


def _draw_errors(panel: Axes, errors: xr.DataArray, styles: Sequence[dict[str, Any]]) -> None:
    n = errors["N"].values.astype(float)
    values = errors.where(errors > 0).values
    known = np.isfinite(values)
    panel.set(xscale="log", yscale="log", xlim=(n[0] / 1.4, n[-1] * 1.4))
    if not known.any():
        panel.set(ylim=(0.1, 1))
        note = "every error is zero" if (errors == 0).any() else "nothing to show yet"
        panel.text(0.5, 0.5, note, ha="center", transform=panel.transAxes)
        return
    for column, style in enumerate(styles):
        shown = known[:, column]
        if shown.any():
            bars = np.nan_to_num(errors["standard_error"].values[shown, column])
            panel.errorbar(n[shown], values[shown, column], bars, elinewidth=0.7, **style)
    _draw_guides(panel, n[known.any(axis=1)], values[known.any(axis=1)])
    panel.grid(color="0.92")
    for axis, (low, high) in ((panel.xaxis, panel.get_xlim()), (panel.yaxis, panel.get_ylim())):
        if high > 100 * low:  # Two decades have labels, and ticks take most of the drawing time.
            axis.set_minor_locator(NullLocator())


def _draw_guides(panel: Axes, n: Floats, values: Floats) -> None:
    """The shallow guide passes above every point, and the steep one below."""
    for (slope, _, style), side in zip(_GUIDES, (1, -1), strict=True):
        heights = np.log(values) - slope * np.log(n)[:, None]
        height = side * (np.nanmax(side * heights) + 0.4)
        panel.plot(n[[0, -1]], np.exp(height + slope * np.log(n[[0, -1]])), **style)


def _styles(methods: Sequence[str]) -> list[dict[str, Any]]:
    """The usual methods look the same in every figure. Others take the styles that are left."""
    usual = {name: index for index, name in enumerate(_USUAL_METHODS) if name in methods}
    spare = (index for index in range(len(methods) + len(usual)) if index not in usual.values())
    indices = [usual[name] if name in usual else next(spare) for name in methods]
    return [
        {
            "color": _COLOURS[index % len(_COLOURS)],
            "marker": _MARKERS[index % len(_MARKERS)],
            "markersize": 4.5,
            "linewidth": 1.2,
        }
        for index in indices
    ]


def _survey_figure(ds: xr.Dataset) -> Figure:
    errors = analysis.as_grid(analysis.finished(ds, "error")).isel(output=0)
    errors = xr.apply_ufunc(np.log2, errors.where(errors > 0))
    sizes, methods = errors["N"].values.tolist(), errors["method"].values.tolist()
    cells = [(n, method) for method, n in product(methods, sizes)]
    wide = len(sizes) <= 4
    cells = cells if wide else list(product(sizes, methods))
    figure, panels = _panels(len(cells), len(sizes if wide else methods), "N", height=2.7)
    cbc = analysis.cbc_errors(ds)
    for panel, (n, method) in zip(panels, cells, strict=True):
        mark = math.log2(cbc[n]) if cbc[n] > 0 else math.nan
        _draw_histogram(panel, errors.sel(N=n), method, mark)
        panel.set_title(f"N = {n}, {_survey_label(ds, method)}", fontsize=11, **_AS_TEXT)
        panel.set(xlabel=r"$\log_2 e^{\mathrm{sh}}$", ylabel="Count")
    _finish(figure, ds, [("CBC vector", _CBC_LINE), ("90th percentile", _QUANTILE_LINE)], 0)
    return figure


def _draw_histogram(panel: Axes, errors: xr.DataArray, method: str, cbc: float) -> None:
    """The panels of one N share their bins, so that they can be compared."""
    values = errors.sel({"method": method}).dropna("replicate").values
    if math.isfinite(cbc):
        panel.axvline(cbc, **_CBC_LINE)
    if len(values) == 0:
        panel.text(0.5, 0.5, "nothing to show yet", ha="center", transform=panel.transAxes)
        return
    low, high = float(errors.min()), float(errors.max())
    margin = 0.5 if high - low < 1e-6 else 0.0
    edges = np.linspace(low - margin, high + margin, min(max(math.isqrt(len(values)), 10), 100) + 1)
    panel.stairs(np.histogram(values, edges)[0], edges, fill=True, color="#56B4E9")
    panel.axvline(float(np.quantile(values, 0.9)), **_QUANTILE_LINE)


def _survey_label(ds: xr.Dataset, method: str) -> str:
    if method == "median" and "n_estimates" in ds.attrs:
        return f"median of {ds.attrs['n_estimates']} vectors"
    return "one random vector" if method == "random" else _label(method)


def _label(label: object) -> str:
    """A label that fits a panel. Long ones often differ only at the end, so the middle goes."""
    text, half = printable(label), _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}"


def _panels(count: int, columns: int, over: str, height: float = 3.3) -> tuple[Figure, list[Axes]]:
    if count > MAX_PANELS:
        raise InputError(
            f"ds needs {count} panels, past the limit of {MAX_PANELS}. "
            f"Try plot(ds.isel({over}=slice(4)))."
        )
    rows = math.ceil(count / columns)
    size = (5.6, 4.4) if count == 1 else (4.2 * columns, height * rows + 0.5)
    figure = _Figure(figsize=size, layout=ConstrainedLayoutEngine(h_pad=0.08, w_pad=0.08))
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def _finish(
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
    counts = analysis.cell_counts(ds)
    if counts["done"] < counts["total"]:
        figure.suptitle(f"Unfinished: {analysis.progress(ds)}", fontsize=10)
