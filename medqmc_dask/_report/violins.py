"""The figure of a survey: the distributions of the worst-case error, side by side against N."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from medqmc_dask._report.datasets import as_grid, cbc_errors, finished
from medqmc_dask._report.panels import Entry, Style, mark_empty, set_title
from medqmc_dask._report.ticks import name_ticks, space_ticks
from medqmc_dask._types import Floats

LOG_ERROR = r"$\log_2 e^{\mathrm{sh}}$"
_COLOURS = {"random": "#56B4E9", "median": "#0072B2"}
_CBC: Style = {"color": "#D55E00", "marker": "D", "markersize": 4.5, "linestyle": "none"}
_QUANTILE: Style = {"color": "#000000", "linewidth": 1.2}
_FILLED = 0.86  # The share of the room between two N that their shapes take.


def draw_survey(panel: Axes, name: str, survey: xr.Dataset) -> list[Entry]:
    """Draw one survey, and return the entries of its legend."""
    errors = as_grid(finished(survey, "error"))
    logs = np.log2(errors.where(errors > 0).values[:, :, 0])
    methods = [str(method) for method in errors["method"].values]
    width, entries = _FILLED / len(methods), []
    places = np.arange(len(logs))[:, None] + width * (np.arange(len(methods)) + 0.5) - _FILLED / 2
    for j, method in enumerate(methods):
        colour = _COLOURS.get(method, "0.6")
        _draw_shapes(panel, places[:, j].tolist(), logs[:, j], width, colour)
        entries.append(Entry(method_name(survey, method), {"color": colour, "linewidth": 7}))
    cbc = cbc_errors(survey).values
    cbc = np.log2(np.where(cbc > 0, cbc, np.nan))
    if np.array_equal(cbc, np.broadcast_to(cbc[:, :1], cbc.shape), equal_nan=True):
        places, cbc = np.arange(float(len(cbc))), cbc[:, 0]  # Only a join has several for an N.
    panel.plot(places.ravel(), cbc.ravel(), **_CBC)
    if np.isnan(logs).all():
        mark_empty(panel)
    name_ticks(panel.xaxis, [str(n) for n in errors["N"].values])
    space_ticks(panel.yaxis)
    panel.set(xlabel="Points, $N$", ylabel=LOG_ERROR, xlim=(-0.55, len(logs) - 0.45))
    set_title(panel, name)
    return [*entries, Entry("90th percentile", _QUANTILE), Entry("CBC vector", _CBC)]


def method_name(survey: xr.Dataset, method: str) -> str:
    if method == "median":
        return f"median of {survey.attrs.get('n_estimates', 'k')} vectors"
    return "one random vector" if method == "random" else method


def _draw_shapes(panel: Axes, places: list[float], logs: Floats, width: float, colour: str) -> None:
    """A histogram of each row of ``logs``, mirrored about its place. Its outline shows the tail."""
    outlines, marks = [], []
    for place, row in zip(places, logs, strict=True):
        if len(values := row[~np.isnan(row)]):
            bins = min(max(math.isqrt(len(values)), 5), 60)
            is_flat = np.ptp(values) < 1e-6
            span = (values[0] - 0.01, values[0] + 0.01) if is_flat else None
            counts, edges = np.histogram(values, bins, span)
            half, y = np.repeat(counts / counts.max() * 0.47 * width, 2), np.repeat(edges, 2)[1:-1]
            outlines.append(np.c_[place + np.r_[half, -half[::-1]], np.r_[y, y[::-1]]])
            marks.append((np.quantile(values, 0.9), place - 0.35 * width, place + 0.35 * width))
    if outlines:
        panel.add_collection(PolyCollection(outlines, color=colour, linewidth=0.6))
        panel.hlines(*np.transpose(marks), **_QUANTILE)
