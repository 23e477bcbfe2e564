"""The figure of a survey."""

import math
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from medqmc_dask._report.datasets import apart, as_grid, cbc_errors, extra_dims, finished
from medqmc_dask._report.panels import check_panels, finish, new_figure, set_title
from medqmc_dask._types import Floats

_MOST_COLUMNS = 4
_CBC_LINE: dict[str, Any] = {"color": "#D55E00", "linestyle": "--"}
_QUANTILE_LINE: dict[str, Any] = {"color": "#000000", "linestyle": ":"}


def survey_figure(ds: xr.Dataset) -> Figure:
    """A histogram for each survey, N and method. A few N lie side by side, and many in a column."""
    surveys = [(name, survey, as_grid(finished(survey, "error"))) for name, survey in apart(ds)]
    count = sum(errors.sizes["N"] * errors.sizes["method"] for *_, errors in surveys)
    check_panels(count, ds, ["N", "method", *extra_dims(ds)])
    wide = all(errors.sizes["N"] <= _MOST_COLUMNS for *_, errors in surveys)
    columns = max(errors.sizes["N" if wide else "method"] for *_, errors in surveys)
    figure, panels = new_figure(count, columns, height=2.7)
    unused = iter(panels)
    for name, survey, errors in surveys:
        logs = np.log2(errors.where(errors > 0).values[:, :, 0])
        cbc = cbc_errors(survey).values
        cells = list(product(*map(range, cbc.shape)))
        for i, m in sorted(cells, key=lambda cell: cell[1]) if wide else cells:
            panel, method = next(unused), _method_name(survey, str(errors["method"].values[m]))
            _draw_histogram(panel, logs[i, m], logs[i], cbc[i, m])
            set_title(panel, name, f"N = {errors['N'].values[i]}, {method}")
            panel.set(xlabel=r"$\log_2 e^{\mathrm{sh}}$", ylabel="Count")
    finish(figure, ds, [("CBC vector", _CBC_LINE), ("90th percentile", _QUANTILE_LINE)], 0)
    return figure


def _draw_histogram(panel: Axes, logs: Floats, of_all_methods: Floats, cbc: float) -> None:
    """The panels of one N share their bins, so that they can be compared."""
    values = logs[~np.isnan(logs)]
    if cbc > 0:
        panel.axvline(math.log2(cbc), **_CBC_LINE)
    if len(values) == 0:
        panel.text(0.5, 0.5, "nothing to show yet", ha="center", transform=panel.transAxes)
        return
    low, high = np.nanmin(of_all_methods), np.nanmax(of_all_methods)
    margin = 0.5 if high - low < 1e-6 else 0.0
    edges = np.linspace(low - margin, high + margin, min(max(math.isqrt(len(values)), 10), 100) + 1)
    panel.stairs(np.histogram(values, edges)[0], edges, fill=True, color="#56B4E9")
    panel.axvline(float(np.quantile(values, 0.9)), **_QUANTILE_LINE)


def _method_name(survey: xr.Dataset, method: str) -> str:
    if method == "median":
        return f"median of {survey.attrs.get('n_estimates', 'k')} vectors"
    return "one random vector" if method == "random" else method
