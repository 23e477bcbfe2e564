"""``plot``, and the figure of errors against N."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from medqmc_dask._report import analysis, attributes, datasets
from medqmc_dask._report.histograms import survey_figure
from medqmc_dask._report.panels import check_panels, finish, new_figure, set_title
from medqmc_dask._report.references import Reference, require_reference, with_reference
from medqmc_dask._types import Floats

# Okabe and Ito's colours. Markers and dashes repeat what colour says, for print in grey.
_COLOURS = ("#0072B2", "#D55E00", "#000000", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "os^DvPX*"
_USUAL_METHODS = ("median", "cbc", "mc", "sobol", "auto")
_GUIDES: tuple[tuple[float, str, dict[str, Any]], ...] = (
    (-0.5, "$N^{-1/2}$", {"color": "0.5", "linewidth": 1, "linestyle": ":"}),
    (-1.0, "$N^{-1}$", {"color": "0.5", "linewidth": 1, "linestyle": "--"}),
)


def plot(ds: xr.Dataset, reference: Reference = None) -> Figure:
    """Draw a study, a survey or a stored integral, or a selection, using its finished cells.

    A study gives `mae` against N on log-log axes, with bars of one standard error, guides of slope
    −1/2 and −1, and a panel per output. ``reference`` is that of `mae`. With no reference, a
    study gives the standard deviation of its replicates, and an integral the error bar of each
    stage. A survey gives histograms of log₂ e^sh, with lines at the CBC vector's error and at the
    90th percentile. Along any extra dimension, each study gets the panels that it would get
    alone. The limit is 36 panels.

    The figure needs no display and is not registered with pyplot. Save it with ``savefig``, or
    make it the last expression of a notebook cell.
    """
    datasets.require(ds, "status", "N")
    ds = datasets.loaded(ds if datasets.is_survey(ds) else with_reference(ds, reference))
    figure = draw(ds)
    analysis.warn_of_doubts(ds)
    return figure


def draw(ds: xr.Dataset) -> Figure:
    """`plot` of a `loaded` dataset, without its warnings."""
    extra = datasets.extra_dims(ds)
    check_panels(
        int(ds["status"].notnull().any(set(ds["status"].dims) - {*extra}).sum()), ds, extra
    )
    if datasets.is_survey(ds):
        return survey_figure(ds)
    studies = [(name, study, analysis.measure_best(study)) for name, study in datasets.apart(ds)]
    drawn = [(name, _with_levels(study, x)) for name, study, x in studies if x is not None]
    if not drawn:
        require_reference(ds)
    return convergence_figure(ds, drawn)


def _with_levels(study: xr.Dataset, errors: xr.DataArray) -> xr.DataArray:
    """Error bars at different levels of confidence can't be compared, so each gets its level."""
    if errors.long_name != analysis.ERROR_BAR or len(attributes.distinct_confidences(study)) < 2:
        return errors
    return datasets.as_grid(errors).assign_coords(level=attributes.confidences(study).variable)


def convergence_figure(
    ds: xr.Dataset,
    studies: Sequence[tuple[str, xr.DataArray]],
    legend: Mapping[str, str] | None = None,
) -> Figure:
    """Draw each named study's errors, with their ``standard_error``. ``legend`` renames methods."""
    grids = [(name, datasets.as_grid(errors)) for name, errors in studies]
    count = sum(grid.sizes["output"] for _, grid in grids)
    check_panels(count, ds, ["output", *datasets.extra_dims(ds)])
    figure, panels = new_figure(count, math.ceil(math.sqrt(count)) if count > 3 else count)
    methods = list(dict.fromkeys(label for _, grid in grids for label in _method_labels(grid)))
    styles = dict(zip(methods, _styles(methods), strict=True))
    outputs = [(name, grid[..., k]) for name, grid in grids for k in range(grid.sizes["output"])]
    for panel, (name, errors) in zip(panels, outputs, strict=True):
        _draw_errors(panel, errors, [styles[label] for label in _method_labels(errors)])
        set_title(panel, name, datasets.output_name(errors["output"].item()))
        panel.set(xlabel="Points per estimate, $N$", ylabel=errors.long_name.capitalize())
    entries = [((legend or {}).get(method, method), style) for method, style in styles.items()]
    finish(figure, ds, [*entries, *(guide[1:] for guide in _GUIDES)], from_user=len(methods))
    return figure


def _method_labels(errors: xr.DataArray) -> list[str]:
    """A label that a join has repeated is numbered from its second use on."""
    labels, uses = [], Counter[str]()
    for label in map(str, errors["method"].values):
        uses[label] += 1
        labels.append(label if uses[label] == 1 else f"{label} ({uses[label]})")
    return labels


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
    for i, column in np.argwhere(known) if "level" in errors.coords else ():
        level = errors["level"].values[i, column]
        text = "level not known" if np.isnan(level) else attributes.percent(level)
        panel.annotate(text, (n[i], values[i, column]), (4, 4), textcoords="offset points")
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
