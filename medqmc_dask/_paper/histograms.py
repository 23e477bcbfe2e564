"""The paper's Figure 1: a histogram of the worst-case error for each N and method."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from medqmc_dask._report.datasets import finished
from medqmc_dask._report.panels import Entry, finish, mark_empty, new_figure, set_title
from medqmc_dask._report.violins import LOG_ERROR, method_name
from medqmc_dask._types import Floats

_CBC_LINE: dict[str, Any] = {"color": "#D55E00", "linestyle": "--"}
_QUANTILE_LINE: dict[str, Any] = {"color": "#000000", "linestyle": ":"}


def histograms(survey: xr.Dataset) -> Figure:
    """A row for each method, and a column for each N."""
    logs = np.log2(finished(survey, "error").transpose("N", "method", "replicate").values)
    sizes, methods = survey["N"].values, survey["method"].values
    figure, panels = new_figure(len(methods) * len(sizes), len(sizes), height=2.7)
    for panel, (m, i) in zip(panels, np.ndindex(len(methods), len(sizes)), strict=True):
        _draw_histogram(panel, logs[i, m], logs[i], survey["cbc_error"].values[i])
        set_title(panel, f"N = {sizes[i]}, {method_name(survey, methods[m])}")
        panel.set(xlabel=LOG_ERROR, ylabel="Count")
        panel.grid(False)
    entries = [Entry("CBC vector", _CBC_LINE), Entry("90th percentile", _QUANTILE_LINE)]
    finish(figure, survey, entries)
    return figure


def _draw_histogram(panel: Axes, logs: Floats, of_all_methods: Floats, cbc: float) -> None:
    """The panels of one N share their bins, so that they can be compared."""
    values = logs[~np.isnan(logs)]
    if cbc > 0:
        panel.axvline(math.log2(cbc), **_CBC_LINE)
    if len(values) == 0:
        mark_empty(panel)
        return
    low, high = np.nanmin(of_all_methods), np.nanmax(of_all_methods)
    margin = 0.5 if high - low < 1e-6 else 0.0
    edges = np.linspace(low - margin, high + margin, min(max(math.isqrt(len(values)), 10), 100) + 1)
    panel.stairs(np.histogram(values, edges)[0], edges, fill=True, color="#56B4E9")
    panel.axvline(float(np.quantile(values, 0.9)), **_QUANTILE_LINE)
